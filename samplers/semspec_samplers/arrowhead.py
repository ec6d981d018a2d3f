"""Matrices with blocks on the diagonal and a dense border, in any order of the coordinates.

The curvature of a model with many groups is one: given the coordinates that the groups share, each
group's own are independent of the others'. Eliminating the blocks first fills in no zeros, so the
work is linear in their number. A dense matrix is the case of a border alone.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.int64]

_LARGE = 200  # coordinates, beyond which it pays to look for blocks


@dataclass(frozen=True)
class Arrowhead:
    """Where such a matrix may be other than zero."""

    blocks: list[Indices]
    shared: Indices

    def cholesky(self, matrix: Array) -> Array:
        """R with R'R = matrix, which is upper triangular if the shared coordinates are put last."""
        root, border = np.zeros(matrix.shape), np.ix_(self.shared, self.shared)
        rest, diagonal = matrix[border], np.diag(matrix)
        for own in self.blocks:
            square, edge = np.ix_(own, own), np.ix_(own, self.shared)
            lower = cholesky(matrix[square], diagonal[own])
            root[square], root[edge] = lower.T, np.linalg.solve(lower, matrix[edge])
            rest -= root[edge].T @ root[edge]
        root[border] = cholesky(rest, diagonal[self.shared]).T
        return root

    def invert(self, root: Array) -> Array:
        """The inverse of a matrix with the zero blocks of `cholesky`, which it has too."""
        back, border = np.zeros(root.shape), np.ix_(self.shared, self.shared)
        back[border] = last = np.linalg.inv(root[border])
        for own in self.blocks:
            square, edge = np.ix_(own, own), np.ix_(own, self.shared)
            back[square] = inverse = np.linalg.inv(root[square])
            back[edge] = -inverse @ root[edge] @ last
        return back

    def square(self, back: Array) -> Array:
        """back back', for a matrix with those zero blocks."""
        edge = back[:, self.shared]
        out = np.asarray(edge @ edge.T)
        for own in self.blocks:
            square = np.ix_(own, own)
            out[square] += back[square] @ back[square].T
        return out


def cholesky(matrix: Array, scale: Array) -> Array:
    """The lower factor. A ridge, in proportion to `scale`, makes up for what rounding has lost."""
    for ridge in (1e-13, 1e-9, 1e-5):
        with suppress(np.linalg.LinAlgError):
            return np.asarray(np.linalg.cholesky(matrix + np.diag(ridge * scale)), np.float64)
    return np.asarray(np.linalg.cholesky(matrix + np.diag(scale)), np.float64)


def dense(size: int) -> Arrowhead:
    return Arrowhead([], np.arange(size))


def pattern_of(matrix: Array) -> Arrowhead:
    """Of a symmetric matrix, or of its Cholesky factor."""
    if len(matrix) <= _LARGE:
        return dense(len(matrix))
    pattern = matrix != 0
    pattern |= pattern.T
    return find_pattern(len(matrix), lambda given: pattern[given].any(axis=0))


def find_pattern(size: int, coupled: Callable[[Indices], Mask]) -> Arrowhead:
    """`coupled` marks the coordinates that are coupled with any of those given.

    It is asked about one coordinate of each block, and then about halves of the blocks, to confirm
    that they are apart. Without blocks that are much smaller than the whole, the result is dense.
    """
    if size <= _LARGE:
        return dense(size)
    wide, covered = np.zeros(size, bool), np.zeros(size, bool)
    near: dict[int, Indices] = {}
    doubtful = np.arange(size)[::-1]  # shared parameters tend to come first
    while len(doubtful):
        for k in doubtful.tolist():
            if covered[k]:
                continue
            found = np.union1d(np.flatnonzero(coupled(np.array([k]))), [k])
            if len(found) <= size / 2:
                near[k], covered[found] = found, True
                continue
            wide[k] = True
            if wide.sum() > size / 4:
                return dense(size)
        label = _label(near, wide)
        counts = np.bincount(label + 1)
        if counts[0] + counts[1:].max(initial=0) > size / 2:
            return dense(size)
        crossed = np.zeros(size, bool)
        for bit in range(int(label.max()).bit_length()):  # any two labels differ in some bit
            for side in (0, 1):
                half = (label >= 0) & ((label >> bit) & 1 == side)
                crossed |= coupled(np.flatnonzero(half)) & ~half & (label >= 0)
        doubtful, covered[:] = np.setdiff1d(np.flatnonzero(crossed), list(near)), False
        if crossed.any() and not len(doubtful):
            return dense(size)
    shared, *blocks = np.split(np.argsort(label, kind="stable"), np.cumsum(counts)[:-1])
    return Arrowhead(blocks, shared)


def _label(near: dict[int, Indices], wide: Mask) -> Indices:
    """Each coordinate's block; -1 if it is `wide`, or in most of the sets. Sets that meet merge."""
    size = len(wide)
    shared = wide | (np.bincount(np.concatenate([*near.values()]), minlength=size) > len(near) / 2)
    label = np.arange(size)
    for found in near.values():
        own = np.unique(label[found[~shared[found]]])
        label[np.isin(label, own)] = own[:1]
    label[shared] = -1
    label[~shared] = np.unique(label[~shared], return_inverse=True)[1]
    return label
