"""Stored fits, and writing any file safely."""
