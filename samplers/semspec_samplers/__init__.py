"""Compiled samplers: arrays in, draws out. Knows no names."""
