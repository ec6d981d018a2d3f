"""The release, as stored fits and reports record it."""

VERSION = "0.2.0"
