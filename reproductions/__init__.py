"""The papers' simulation studies, run with semspec. See docs/reproductions.md."""
