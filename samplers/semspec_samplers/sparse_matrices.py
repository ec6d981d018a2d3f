"""Matrices that are mostly zeros, held as the lanes that are not."""

from __future__ import annotations

import numpy as np

from semspec_samplers.native.compiling import kernel
from semspec_samplers.native.lanes import load, spread, store
from semspec_samplers.native.records import Indices, Matrix, Record, padded


class SparseMatrix(Record):
    lanes: Matrix
    row: Indices  # of each lane
    start: Indices  # by four columns


def from_dense(matrix: Matrix) -> SparseMatrix:
    """Of a square matrix."""
    rows, columns = np.nonzero(matrix)
    size = padded(len(matrix))
    places, lane = np.unique(columns // 4 * size + rows, return_inverse=True)
    lanes = np.zeros((len(places), 4))
    lanes[lane, columns % 4] = matrix[rows, columns]
    start = np.searchsorted(places, size * np.arange(size // 4 + 1))
    return SparseMatrix(lanes=lanes, row=places % size, start=start)


@kernel
def apply_sparse(work: Matrix, out: int, matrix: SparseMatrix, given: int) -> float:
    """work[out] = matrix' work[given]."""
    lanes, row, start = matrix.lanes, matrix.row, matrix.start
    for j in range(len(start) - 1):
        sums = spread(0.0)
        for k in range(start[j], start[j + 1]):
            sums += work[given, row[k]] * load(lanes, k, 0)
        store(work, out, 4 * j, sums)
    return 0.0
