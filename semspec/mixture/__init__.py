"""Mixtures: which classes are interchangeable, their labels, and the number of them."""
