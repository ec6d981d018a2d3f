"""The log posterior density of the unconstrained parameters, given the basis of every row."""

from __future__ import annotations

import math

import semspec_samplers.gaussian as gaussian
import semspec_samplers.links as links
import semspec_samplers.sparse_cells as sparse_cells
from semspec_samplers.native.compiling import address, call, inline, inner, kernel
from semspec_samplers.native.records import Indices, Matrix, Vector
from semspec_samplers.state import State
from semspec_samplers.tape import backward, forward, violates


@inline
def refresh(s: State) -> None:
    """Bring the registers up to date with the coordinates."""
    last = len(s.tape.segments) - 1
    call(s.forward, (s.tape, 0, s.active + 1))
    call(s.forward, (s.tape, last - 1, last))


@kernel
def log_density(s: State, only: int) -> float:
    """The log posterior up to a constant. Its gradient is left in the tape's first adjoints.

    Where `Layout.boundary` is negative, the gradient is that register's: the boundary's normal.
    With `only` >= 0, just the terms that the coordinates of that class alone can change, for
    a model in which no constraint joins classes.
    """
    tape, layout = s.tape, s.layout
    r, adjoints, joint = tape.registers, tape.adjoints, len(tape.segments) - 2
    first, last = (0, s.active + 1) if only < 0 else (only + 1, only + 2)
    s.gradients += 1
    call(s.forward, (tape, first, last))
    call(s.forward, (tape, joint, joint + 1))
    for k in range(len(adjoints)):
        adjoints[k] = 0.0
    if r[layout.boundary] < 0.0:
        adjoints[layout.boundary] = 1.0
        backward(tape, first, last)
        return -math.inf
    result = 0.0
    for k in range(first, last + 1):
        segment = joint if k == last else k
        result += r[layout.prior[segment]] + r[layout.jacobian[segment]]
        adjoints[layout.prior[segment]] += 1.0
        adjoints[layout.jacobian[segment]] += 1.0
    if not math.isfinite(result):
        return -math.inf
    if s.item_probabilities:
        call(s.item_probabilities, (s, only))
    if s.summed_likelihood:
        result += call(s.summed_likelihood, (s, s.summed_argument))
    else:
        for part in (s.gaussian, s.links, s.item_likelihood):
            if part:
                result += call(part, (s, only))
    backward(tape, joint, joint + 1)
    backward(tape, first, last)
    return result if math.isfinite(result) else -math.inf


@inner
def is_outside(s: State) -> bool:
    """Whether the point last evaluated breaks a constraint, and so has no density by design."""
    tape, joint = s.tape, len(s.tape.segments) - 2
    broken = violates(tape, 0, s.active + 1) or violates(tape, joint, joint + 1)
    return bool(broken or tape.registers[s.layout.boundary] < 0.0)


@kernel
def probe(s: State, coordinates: Indices, points: Matrix, values: Vector, only: int) -> float:
    """Evaluate at each row of `points`, and overwrite the row with its gradient."""
    for i in range(len(points)):
        for k in range(len(coordinates)):
            s.tape.registers[coordinates[k]] = points[i, k]
        values[i] = -math.inf if s.stop else call(s.density, (s, only))
        for k in range(len(coordinates)):
            points[i, k] = s.tape.adjoints[coordinates[k]]
    return 0.0


def connect(s: State) -> None:
    """Compile the parts of the density that this model has."""
    s.forward = address(forward, s.tape, 0, 0)
    s.gaussian = address(gaussian.log_likelihood, s, 0)
    if len(s.layout.gaussian.cell_is_sparse):
        s.sparse_cell = address(sparse_cells.cell_likelihood, s, 0)
    s.density = address(log_density, s, 0)
    if len(s.layout.links.family) or s.layout.links.classes_vary:
        s.links = address(links.log_likelihood, s, 0)
