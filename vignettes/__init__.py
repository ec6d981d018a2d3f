"""Worked analyses. `python -m vignettes` runs them and writes their pages."""
