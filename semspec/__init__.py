"""Bayesian structural equation modelling from one lavaan-style string."""
