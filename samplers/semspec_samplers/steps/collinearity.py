"""Shorter Hamiltonian steps while binary items' underlying responses are nearly collinear."""

from __future__ import annotations

import math
from typing import ClassVar

from semspec_samplers.linear import clear, invert
from semspec_samplers.native.compiling import kernel
from semspec_samplers.native.records import Indices, Matrix, Record
from semspec_samplers.state import State

_TOLERATED = 1.5  # times the usual inflation
_MOST = 1e4
_MEMORY = 100.0  # sweeps, of the average in warm-up


class Collinearity(Record):
    TUNED: ClassVar[tuple[str, ...]] = ("usual", "seen")

    elements: Indices  # of the basis: the constant, and each response's distance from its threshold
    usual: Matrix  # by group and element: the mean log variance inflation factor in warm-up
    seen: int
    products: Matrix
    used: Matrix


@kernel
def measure_collinearity(s: State, own: Collinearity) -> float:
    """Set `State.stiffness`, from the cross-products. Draws nothing.

    Where free residual variances come near zero, each underlying response is nearly a combination
    of the others. The density's curvature in its stretch then grows with its variance inflation
    factor, and a step of the usual size diverges. The Hamiltonian step only rescales these
    elements, which leaves those factors as they are, so its size may depend on them.
    """
    elements, products, size = own.elements, own.products, len(own.elements)
    own.seen += s.adapting
    s.stiffness = 1.0
    for group in range(len(own.usual)):
        moments = s.moments[group]
        if s.count[group] <= size:
            continue
        clear(products)
        for a in range(size):
            own.used[0, a] = moments[elements[a], elements[a]] > 0.0
            for b in range(size):
                products[a, b] = moments[elements[a], elements[b]]
        invert(products, own.used, 0)
        for a in range(1, size):
            inflation = moments[elements[a], elements[a]] * products[a, a]
            if not 0.0 < inflation < math.inf:
                continue
            excess = math.log(inflation) - own.usual[group, a]
            if s.adapting:
                own.usual[group, a] += excess / min(own.seen, _MEMORY)
            s.stiffness = max(s.stiffness, min(math.exp(excess) / _TOLERATED, _MOST))
    return 0.0
