"""Integrals over what a row or a cluster lacks, at given parameter values."""
