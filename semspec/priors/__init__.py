"""Priors: what the user wrote, completed by defaults that are scaled to the data."""

from semspec.priors.resolve import resolve

__all__ = ["resolve"]
