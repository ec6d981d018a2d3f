"""The kinds of jump in K, which results can name without loading numba."""

MOVES = ("birth", "death", "split", "merge", "spawn", "absorb")
BIRTH, DEATH, SPLIT, MERGE, SPAWN, ABSORB = range(len(MOVES))
