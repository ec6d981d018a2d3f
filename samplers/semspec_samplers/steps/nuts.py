"""Hamiltonian Monte Carlo for many parameters at once, with Gaussian latents integrated out."""

from __future__ import annotations

import math
from typing import ClassVar

import numpy as np

from semspec_samplers.arrowhead import pattern_of
from semspec_samplers.linear import add_row, copy_row, dot
from semspec_samplers.native.compiling import address, call, inner, kernel
from semspec_samplers.native.lanes import load, spread, store, total
from semspec_samplers.native.records import Indices, Matrix, Record, padded
from semspec_samplers.posterior import is_outside, refresh
from semspec_samplers.sparse_matrices import SparseMatrix, apply_sparse, from_dense
from semspec_samplers.state import State

MAX_DEPTH = 10
# A normal that the metric fits turns back after a time of pi. Where trajectories are about that
# short, most sweeps take a cheaper one of a set length.
_REGULAR, _FIXED_SHARE = 6.0, 0.9
_NARROW = 0.12  # the share of sweeps with a much shorter step
_LONG_SHARE = 0.75  # of sweeps, that take `Nuts.long_step` if there is one
_LONGEST_STEP = -0.3  # as a log; longer ones bounce off the steep side of a skewed posterior
_BOUNCES = 4  # reflections in one leapfrog step; a point still outside ends the trajectory
_DIVERGENT = 1000.0  # an energy error that large is a divergence (Hoffman and Gelman 2014)
# Rows of `Nuts.work`. A point is five rows: position, momentum, velocity, gradient, acceleration.
_X, _P, _V, _G, _A = range(5)
_BEHIND, _AHEAD = 0, 5
_CHOSEN, _CANDIDATE, _SUM, _SCRATCH, _LAST_V, _LAST_SUM = range(10, 16)
# Then a checkpoint for each open subtree: the velocity at its first leaf and at the leaf before,
# and the momenta summed up to and through its first leaf, and up to the leaf before.
_CHECKPOINTS, _STRIDE = 16, 5
_FIRST_V, _EARLIER_V, _UP_TO, _THROUGH, _UP_TO_EARLIER = range(_STRIDE)
_STRAIGHT, _BRANCH_TURNED, _TREE_TURNED = range(3)


class Nuts(Record):
    TUNED: ClassVar[tuple[str, ...]] = (
        "coordinates",
        "covariance",
        "root",
        "work",
        "step_size",
        "duration",
        "shortest",
        "long_step",
    )

    coordinates: Indices
    only: int  # the class that they all belong to, or -1
    covariance: Matrix  # the inverse of the mass matrix
    root: Matrix  # root' root is the mass matrix
    # If `root` is mostly zeros, `compress` sets these, which are then used in place of those two.
    apply_sparse: int  # that kernel, or 0
    sparse_root: SparseMatrix
    back: SparseMatrix  # its inverse
    back_transposed: SparseMatrix
    work: Matrix
    step_size: float
    max_depth: int
    divergences: int
    duration: float  # of recent no-U-turn trajectories, while adapting
    shortest: float  # duration of a set length
    # If positive, the step size of extra trajectories of a set length. The sweeps that take
    # `step_size` are exact on their own, so an extra that diverges is only rejected.
    long_step: float
    # If no other step changes the density, its last value and gradient can be used again.
    alone: int
    density: float
    stamp: int  # `State.gradients` when they were found
    # Dual averaging of the step size, during warm-up.
    target: float
    tuned: int
    centre: float
    shortfall: float
    average: float
    # While adapting, positions and their gradients are written here in turn.
    history: Matrix
    written: int


def new_nuts(coordinates: Indices, alone: bool = False) -> Nuts:
    own = Nuts(only=-1, step_size=0.1, max_depth=MAX_DEPTH, target=0.89, alone=alone, stamp=-1)
    # Beside row steps, overshooting the mean counters their slow drift (Adler 1981).
    own.duration, own.shortest = 2 * _REGULAR, 1.6 if alone else 2.0
    return aim(own, coordinates)


def be_thorough(own: Nuts) -> None:
    """Use the no-U-turn rule in every sweep from now on."""
    own.duration = math.inf


def aim_at_a_quarter_orbit(own: Nuts) -> None:
    """Stop overshooting, which helps a mean but makes the distances from it persist."""
    own.shortest = 0.5 * math.pi - 0.3


def aim(own: Nuts, coordinates: Indices) -> Nuts:
    """Give the step other coordinates, with the identity as metric."""
    size = padded(len(coordinates))
    own.coordinates, own.covariance, own.root = coordinates.copy(), np.eye(size), np.eye(size)
    own.work = np.zeros((_CHECKPOINTS + _STRIDE * (MAX_DEPTH + 1), size))
    own.history, own.written, own.apply_sparse = np.zeros((0, size)), 0, 0
    return own


def compress(own: Nuts) -> None:
    """Use the zero blocks of `root`, if it has any. Call this whenever it has been set."""
    size = len(own.coordinates)
    root = own.root[:size, :size]
    pattern, own.apply_sparse = pattern_of(root), 0
    if not pattern.blocks or np.delete(root[pattern.shared], pattern.shared, axis=1).any():
        return
    try:
        back = pattern.invert(root)
    except np.linalg.LinAlgError:  # only a damaged stored fit has a singular root
        return
    own.sparse_root, own.back, own.back_transposed = map(from_dense, (root, back, back.T))
    own.apply_sparse = address(apply_sparse, own.work, 0, own.back, 0)


def metric_operations(own: Nuts) -> float:
    """Roughly the nanoseconds that the metric adds to a gradient."""
    if own.apply_sparse:
        return float(len(own.back.row) + len(own.back_transposed.row))
    return 0.15 * own.covariance.size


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
    """The log density at a point's position. Sets its gradient and acceleration."""
    work, coordinates = own.work, own.coordinates
    for k in range(len(coordinates)):
        s.tape.registers[coordinates[k]] = work[point + _X, k]
    density = call(s.density, (s, own.only))
    for k in range(len(coordinates)):
        work[point + _G, k] = s.tape.adjoints[coordinates[k]]
    if own.apply_sparse:
        call(own.apply_sparse, (work, _SCRATCH, own.back, point + _G))
        call(own.apply_sparse, (work, point + _A, own.back_transposed, _SCRATCH))
    else:
        apply(work, point + _A, own.covariance, point + _G)
    return density  # type: ignore[no-any-return]


@inner
def _drift(s: State, own: Nuts, point: int, time: float) -> None:
    """Beyond a constraint boundary, reflect the velocity and drift on (Skilling 2012)."""
    work, size = own.work, own.work.shape[1]
    for _ in range(_BOUNCES):
        add_row(work, point + _X, time, work, point + _V, size)
        own.density = _evaluate(s, own, point)
        if not s.tape.registers[s.layout.boundary] < 0.0:
            return
        along = dot(work, point + _G, work, point + _V, size)
        push = -2.0 * along / dot(work, point + _G, work, point + _A, size)
        add_row(work, point + _P, push, work, point + _G, size)
        add_row(work, point + _V, push, work, point + _A, size)


@inner
def _leapfrog(s: State, own: Nuts, point: int, step: float) -> None:
    """One leapfrog step, with coefficients that make it exact for a normal that the metric fits.

    The error then comes from what is not normal, and not from the number of coordinates.
    """
    work, size, kick = own.work, own.work.shape[1], math.tan(0.5 * step)
    for half in range(2):
        add_row(work, point + _P, kick, work, point + _G, size)
        add_row(work, point + _V, kick, work, point + _A, size)
        if half == 0:
            _drift(s, own, point, 2.0 * kick / (1.0 + kick * kick))


@inner
def _log_joint(own: Nuts, point: int) -> float:
    """Minus the energy of the point last evaluated."""
    work = own.work
    return own.density - 0.5 * dot(work, point + _P, work, point + _V, work.shape[1])


@inner
def _has_failed(s: State, own: Nuts, gain: float) -> bool:
    """Whether the energy error, -gain, is too large or not finite, which ends the trajectory.

    That counts as a divergence, unless the trajectory has merely left the parameter space.
    """
    if gain > -_DIVERGENT:
        return False
    own.divergences += not is_outside(s)
    return True


@inner
def _turned(work: Matrix, start: int, end: int, one: int, other: int) -> bool:
    """Whether either velocity points against the momenta between two running sums."""
    a = b = spread(0.0)
    for k in range(0, work.shape[1], 4):
        momenta = load(work, end, k) - load(work, start, k)
        a, b = a + momenta * load(work, one, k), b + momenta * load(work, other, k)
    return bool(total(a) <= 0 or total(b) <= 0)


@inner
def _note_leaf(work: Matrix, point: int) -> None:
    copy_row(work, _LAST_V, work, point + _V)
    copy_row(work, _LAST_SUM, work, _SUM)
    add_row(work, _LAST_SUM, -1.0, work, point + _P, work.shape[1])


@inner
def _add_leaf(work: Matrix, point: int, leaf: int) -> int:
    """Test each subtree that a leaf completes (Phan et al. 2019), counting from the far end.

    Each half is also tested with the nearest leaf of the other, as in Stan. Without that, an
    orbit that closes in about a power of two steps is followed round many times.
    """
    row, rest = _CHECKPOINTS, leaf >> 1
    while rest:
        row += _STRIDE * (rest & 1)
        rest >>= 1
    if leaf & 1 == 0:
        copy_row(work, row + _FIRST_V, work, point + _V)
        copy_row(work, row + _EARLIER_V, work, _LAST_V)
        copy_row(work, row + _UP_TO, work, _SUM)
        copy_row(work, row + _UP_TO_EARLIER, work, _LAST_SUM)
    add_row(work, _SUM, 1.0, work, point + _P, work.shape[1])
    if leaf & 1 == 0:
        copy_row(work, row + _THROUGH, work, _SUM)
    else:
        _note_leaf(work, point)
    right = -1
    while leaf & 1:
        turned = _turned(work, row + _UP_TO, _SUM, row + _FIRST_V, point + _V)
        if right >= 0 and not turned:
            turned = _turned(
                work, row + _UP_TO, right + _THROUGH, row + _FIRST_V, right + _FIRST_V
            ) or _turned(work, right + _UP_TO_EARLIER, _SUM, right + _EARLIER_V, point + _V)
        if turned:
            return _TREE_TURNED if leaf == 1 else _BRANCH_TURNED
        leaf, right, row = leaf >> 1, row, row - _STRIDE
    return _STRAIGHT


@inner
def _adapt(own: Nuts, acceptance: float) -> None:
    """One step of dual averaging for the step size (Hoffman and Gelman 2014)."""
    own.tuned += 1
    own.shortfall += (own.target - acceptance - own.shortfall) / (own.tuned + 10.0)
    log_step = min(own.centre - math.sqrt(own.tuned) * own.shortfall / 0.15, _LONGEST_STEP)
    own.average += (log_step - own.average) * own.tuned**-0.75
    own.step_size = math.exp(log_step)


@inner
def _tree(s: State, own: Nuts, start: float, step: float) -> float:
    """A no-U-turn trajectory. Sets `_CHOSEN`, and gives the mean acceptance."""
    work, rng = own.work, s.rng
    copy_row(work, _SUM, work, _BEHIND + _P)
    weight, acceptance, leaps = 1.0, 0.0, 0
    for depth in range(own.max_depth):
        point = _AHEAD if rng.random() < 0.5 else _BEHIND
        # The tree so far is the first half of the doubled one; its `_UP_TO` stays zero.
        copy_row(work, _CHECKPOINTS + _FIRST_V, work, _AHEAD - point + _V)
        _note_leaf(work, point)
        branch, turn = 0.0, _STRAIGHT
        for leaf in range(1 << depth, 2 << depth):
            _leapfrog(s, own, point, step if point == _AHEAD else -step)
            gain = _log_joint(own, point) - start
            leaps += 1
            if _has_failed(s, own, gain):
                turn = _BRANCH_TURNED
                break
            chance = math.exp(min(gain, 600.0))
            acceptance += min(chance, 1.0)
            branch += chance
            if rng.random() * branch < chance:
                copy_row(work, _CANDIDATE, work, point + _X)
            turn = _BRANCH_TURNED if s.stop else _add_leaf(work, point, leaf)
            if turn != _STRAIGHT:
                break
        if turn == _BRANCH_TURNED:
            break
        if rng.random() * weight < branch:
            copy_row(work, _CHOSEN, work, _CANDIDATE)
        weight += branch
        if turn == _TREE_TURNED:
            break
    if s.adapting:
        own.duration += 0.1 * (leaps * step - own.duration)
    return acceptance / leaps


@inner
def _fixed_length(s: State, own: Nuts, start: float, step: float) -> float:
    """Between a quarter and a half of an orbit; gives the chance to accept its end, at `_FRONT`."""
    leaps = min(int((own.shortest + 0.8 * s.rng.random()) / step + 0.5), 1 << own.max_depth)
    gain = 0.0
    for _ in range(leaps):
        _leapfrog(s, own, _AHEAD, step)
        gain = _log_joint(own, _AHEAD) - start
        if _has_failed(s, own, gain):
            return 0.0
    return math.exp(min(gain, 0.0))


@kernel
def nuts(s: State, own: Nuts) -> float:
    """Hamiltonian Monte Carlo (Duane et al. 1987) on the step's coordinates x.

    Target: p(x | the rows' basis), with the other Gaussian nodes integrated out. Shifts and
    stretches of sampled columns are coordinates too, which makes this a generalised Gibbs move on
    those columns (Liu and Sabatti 2000).

    Proposal: a momentum m ~ N(0, M), then leapfrog steps on H = -log p(x) + m' M^-1 m / 2, either
    for a random length that does not depend on x, or until a U-turn (Hoffman and Gelman 2014).

    Acceptance: the end of a set length with probability min(1, exp(H_start - H_end)). Under the
    no-U-turn rule, each doubling offers one of its points, chosen in proportion to exp(-H), and
    that is taken with probability min(1, W_new / W_old), where W sums exp(-H) over the new and the
    old half (Betancourt 2017).
    """
    work, rng, coordinates = own.work, s.rng, own.coordinates
    if len(coordinates) == 0:
        return 0.0
    for k in range(len(coordinates)):
        work[_BEHIND + _X, k] = s.tape.registers[coordinates[k]]
        work[_SCRATCH, k] = rng.standard_normal()
    if own.apply_sparse:
        call(own.apply_sparse, (work, _BEHIND + _P, own.sparse_root, _SCRATCH))
        call(own.apply_sparse, (work, _BEHIND + _V, own.back_transposed, _SCRATCH))
    else:
        apply(work, _BEHIND + _P, own.root, _SCRATCH)
        apply(work, _BEHIND + _V, own.covariance, _BEHIND + _P)
    if not own.alone or own.stamp != s.gradients:
        own.density = _evaluate(s, own, _BEHIND)
    start = _log_joint(own, _BEHIND)
    if s.adapting and own.written + 2 <= len(own.history):
        copy_row(own.history, own.written, work, _BEHIND + _X)
        copy_row(own.history, own.written + 1, work, _BEHIND + _G)
        own.written += 2
    for k in range(5):
        copy_row(work, _AHEAD + k, work, _BEHIND + k)
    copy_row(work, _CHOSEN, work, _BEHIND + _X)
    extra, divergences = own.long_step > 0.0 and rng.random() < _LONG_SHARE, own.divergences
    fixed = extra or (own.duration < _REGULAR and rng.random() < _FIXED_SHARE)
    # Varying the step avoids orbits whose period hides the turn, and lets it out of narrow places.
    narrow = rng.random() < _NARROW
    step = own.long_step if extra else own.step_size
    step /= math.sqrt(max(s.stiffness, 1.0))
    step *= 0.15 + 0.45 * rng.random() if narrow else 0.8 + 0.4 * rng.random()
    acceptance = _fixed_length(s, own, start, step) if fixed else _tree(s, own, start, step)
    if extra:
        own.divergences = divergences
    if fixed and rng.random() < acceptance:
        copy_row(work, _BEHIND + _G, work, _AHEAD + _G)
        copy_row(work, _BEHIND + _A, work, _AHEAD + _A)
        own.stamp = -1 if s.adapting else s.gradients
    else:
        for k in range(len(coordinates)):
            s.tape.registers[coordinates[k]] = work[_CHOSEN, k]
        refresh(s)
    if s.adapting and own.only < 0 and not narrow:
        _adapt(own, acceptance)
    return 0.0
