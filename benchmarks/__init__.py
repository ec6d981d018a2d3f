"""Speed measurements. docs/speed.md says how to run them, and holds the results."""
