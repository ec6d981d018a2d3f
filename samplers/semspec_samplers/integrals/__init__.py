"""Compiled integrals over what is unobserved in a row or a cluster, at given parameter values.

Start with `stage`, which defines the terms, and then `sums`. `semspec.likelihood` drives them.
`lattice` stands apart, and serves factor models of ordered items alone.
"""
