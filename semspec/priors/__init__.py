"""Priors: what the user wrote, completed by defaults that are scaled to the data."""
