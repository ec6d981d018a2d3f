"""The little that the samplers add to numba: a sound cache, records and four-wide vectors."""
