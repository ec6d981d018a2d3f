"""The collapsed step: many parameters at once, by Hamiltonian dynamics."""

from __future__ import annotations

import math

import numpy as np

from semspec_samplers.linear import add_row, copy_row, dot
from semspec_samplers.native.compiling import call, inner, kernel
from semspec_samplers.native.lanes import load, spread, store
from semspec_samplers.native.records import Indices, Matrix, Record, padded
from semspec_samplers.posterior import refresh
from semspec_samplers.state import State

MAX_DEPTH = 10
# Rows of `Nuts.work`. A point is five rows: position, momentum, velocity, gradient, acceleration.
_X, _P, _V, _G, _A = range(5)
_BACK, _FRONT = 0, 5
_CHOSEN, _CANDIDATE, _SUM, _BRANCH_SUM, _SCRATCH = range(10, 15)
_CHECKPOINTS = 15  # two rows a depth: a velocity, and the momenta summed before it


class Nuts(Record):
    coordinates: Indices
    only: int  # the class that they all belong to, or -1
    covariance: Matrix  # the inverse of the mass matrix
    root: Matrix  # root' root is the mass matrix
    work: Matrix
    step_size: float
    max_depth: int
    divergences: int
    # Dual averaging of the step size, during warm-up.
    target: float
    tuned: int
    centre: float
    shortfall: float
    average: float
    # While adapting, positions and their gradients are written here in turn.
    history: Matrix
    written: int


def new_nuts(coordinates: Indices) -> Nuts:
    return aim(Nuts(only=-1, step_size=0.1, max_depth=MAX_DEPTH, target=0.85), coordinates)


def aim(own: Nuts, coordinates: Indices) -> Nuts:
    """Give the step other coordinates, with the identity as metric."""
    size = padded(len(coordinates))
    own.coordinates, own.covariance, own.root = coordinates.copy(), np.eye(size), np.eye(size)
    own.work = np.zeros((_CHECKPOINTS + 2 * MAX_DEPTH + 2, size))
    own.history, own.written = np.zeros((0, size)), 0
    return own


@inner
def apply(work: Matrix, out: int, matrix: Matrix, given: int) -> None:
    """work[out] = matrix' work[given]."""
    size = len(matrix)
    for j in range(0, size, 4):
        store(work, out, j, spread(0.0))
    for k in range(0, size, 4):
        a, b, c, d = work[given, k], work[given, k + 1], work[given, k + 2], work[given, k + 3]
        for j in range(0, size, 4):
            top = a * load(matrix, k, j) + b * load(matrix, k + 1, j)
            bottom = c * load(matrix, k + 2, j) + d * load(matrix, k + 3, j)
            store(work, out, j, load(work, out, j) + (top + bottom))


@inner
def _evaluate(s: State, own: Nuts, point: int) -> float:
    work, coordinates = own.work, own.coordinates
    for k in range(len(coordinates)):
        s.tape.registers[coordinates[k]] = work[point + _X, k]
    density = call(s.density, (s, own.only))
    for k in range(len(coordinates)):
        work[point + _G, k] = s.tape.adjoints[coordinates[k]]
    apply(work, point + _A, own.covariance, point + _G)
    return density  # type: ignore[no-any-return]


@inner
def _leap(s: State, own: Nuts, point: int, step: float) -> float:
    """One leapfrog step; gives minus the energy."""
    work, size, density = own.work, own.work.shape[1], 0.0
    for half in range(2):
        add_row(work, point + _P, 0.5 * step, work, point + _G, size)
        add_row(work, point + _V, 0.5 * step, work, point + _A, size)
        if half == 0:
            add_row(work, point + _X, step, work, point + _V, size)
            density = _evaluate(s, own, point)
    return density - 0.5 * dot(work, point + _P, work, point + _V, size)


@inner
def _turned(work: Matrix, momenta: int, one: int, other: int) -> bool:
    size = work.shape[1]
    return dot(work, momenta, work, one, size) <= 0 or dot(work, momenta, work, other, size) <= 0


@inner
def _branch_turned(work: Matrix, point: int, leaf: int) -> bool:
    """Add a leaf to the branch, and test each subtree that it completes (Phan et al. 2019)."""
    size, open_trees, rest = work.shape[1], 0, leaf >> 1
    while rest:
        open_trees += rest & 1
        rest >>= 1
    row = _CHECKPOINTS + 2 * open_trees
    if leaf & 1 == 0:
        copy_row(work, row, work, point + _V)
        copy_row(work, row + 1, work, _BRANCH_SUM)
    add_row(work, _BRANCH_SUM, 1.0, work, point + _P, size)
    while leaf & 1:
        copy_row(work, _SCRATCH, work, _BRANCH_SUM)
        add_row(work, _SCRATCH, -1.0, work, row + 1, size)
        if _turned(work, _SCRATCH, row, point + _V):
            return True
        leaf >>= 1
        row -= 2
    return False


@inner
def _adapt(own: Nuts, acceptance: float) -> None:
    own.tuned += 1
    own.shortfall += (own.target - acceptance - own.shortfall) / (own.tuned + 10.0)
    log_step = own.centre - math.sqrt(own.tuned) * own.shortfall / 0.15
    own.average += (log_step - own.average) * own.tuned**-0.75
    own.step_size = math.exp(min(log_step, 0.5))


@kernel
def nuts(s: State, own: Nuts) -> float:
    """The coordinates given the rows' basis, with the other Gaussian nodes integrated out.

    The no-U-turn sampler (Hoffman and Gelman 2014) with multinomial selection (Betancourt 2017).
    Shifts and stretches of sampled columns are coordinates too, which makes this a generalised
    Gibbs move on those columns (Liu and Sabatti 2000).
    """
    work, rng, coordinates, size = own.work, s.rng, own.coordinates, own.work.shape[1]
    if size == 0:
        return 0.0
    for k in range(len(coordinates)):
        work[_BACK + _X, k] = s.tape.registers[coordinates[k]]
        work[_SCRATCH, k] = rng.standard_normal()
    apply(work, _BACK + _P, own.root, _SCRATCH)
    apply(work, _BACK + _V, own.covariance, _BACK + _P)
    start = _evaluate(s, own, _BACK) - 0.5 * dot(work, _BACK + _P, work, _BACK + _V, size)
    if s.adapting and own.written + 2 <= len(own.history):
        copy_row(own.history, own.written, work, _BACK + _X)
        copy_row(own.history, own.written + 1, work, _BACK + _G)
        own.written += 2
    for k in range(5):
        copy_row(work, _FRONT + k, work, _BACK + k)
    copy_row(work, _CHOSEN, work, _BACK + _X)
    copy_row(work, _SUM, work, _BACK + _P)
    # Varying the step avoids orbits whose period hides the turn.
    step = own.step_size * (0.8 + 0.4 * rng.random())
    weight, acceptance, leaps = 1.0, 0.0, 0
    for depth in range(own.max_depth):
        point = _FRONT if rng.random() < 0.5 else _BACK
        for k in range(size):
            work[_BRANCH_SUM, k] = 0.0
        branch, ended = 0.0, False
        for leaf in range(1 << depth):
            gain = _leap(s, own, point, step if point == _FRONT else -step) - start
            leaps += 1
            if not gain > -1000.0:
                own.divergences += math.isfinite(gain)  # the edge of a constraint is no fault
                ended = True
                break
            chance = math.exp(min(gain, 600.0))
            acceptance += min(chance, 1.0)
            branch += chance
            if rng.random() * branch < chance:
                copy_row(work, _CANDIDATE, work, point + _X)
            if s.stop or _branch_turned(work, point, leaf):
                ended = True
                break
        if ended:
            break
        if rng.random() * weight < branch:
            copy_row(work, _CHOSEN, work, _CANDIDATE)
        weight += branch
        add_row(work, _SUM, 1.0, work, _BRANCH_SUM, size)
        if _turned(work, _SUM, _BACK + _V, _FRONT + _V):
            break
    for k in range(len(coordinates)):
        s.tape.registers[coordinates[k]] = work[_CHOSEN, k]
    refresh(s)
    if s.adapting and own.only < 0:
        _adapt(own, acceptance / leaps)
    return 0.0
