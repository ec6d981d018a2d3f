"""Bayesian structural equation modelling from one lavaan-style string."""

from semspec import datasets
from semspec.data.files import read_data
from semspec.data.moments import Moments
from semspec.simulation.frames import simulate

__all__ = ["Moments", "datasets", "read_data", "simulate"]
