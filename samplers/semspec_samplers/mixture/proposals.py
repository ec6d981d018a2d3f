"""Student-t approximations to the pooled rows' posterior, and annealing from them to it."""

from __future__ import annotations

import math

import numpy as np

from semspec_samplers.linear import add_row, clear, copy_row, dot
from semspec_samplers.mixture.pool import Pool
from semspec_samplers.native.compiling import call, inner, kernel
from semspec_samplers.native.records import Matrix, Record, Vector, padded
from semspec_samplers.steps.nuts import apply

DF = 30.0
# Rows of `Proposal.work`. White coordinates v stand for the point mode + back' v.
MODE, POINT, WHITE = range(3)
_SLOPE, PULL, _NEW, _NEW_PULL, STEP, _SPARE = range(3, 9)


class Proposal(Record):
    pool: Pool
    count: int  # of classes
    size: int  # of coordinates
    units: Vector  # a large change in each
    work: Matrix
    curvature: Matrix  # minus the Hessian; its Cholesky factor after `factor`
    back: Matrix  # the inverse of that factor
    inverse: Matrix  # BFGS's estimate of the inverse Hessian in white coordinates
    log_det: float  # of the factor
    height: float  # of the log density at the mode


def new_proposal(pool: Pool, count: int, units: Vector) -> Proposal:
    size = count * len(units)
    room = padded(size)
    return Proposal(
        pool=pool,
        count=count,
        size=size,
        units=np.tile(units, count),
        work=np.zeros((_SPARE + 1, room)),
        curvature=np.zeros((room, room)),
        back=np.zeros((room, room)),
        inverse=np.zeros((room, room)),
    )


@inner
def height_at(own: Proposal, white: int, pull: int) -> float:
    """The log density and its gradient, in white coordinates."""
    work, width = own.work, own.work.shape[1]
    apply(work, POINT, own.back, white)
    add_row(work, POINT, 1.0, work, MODE, width)
    value = call(own.pool.evaluate, (own.pool, own.count, work, POINT, _SLOPE))
    for k in range(own.size):
        work[pull, k] = dot(own.back, k, work, _SLOPE, width)
    return value  # type: ignore[no-any-return]


@inner
def _cholesky(matrix: Matrix, lower: Matrix, size: int, ridge: float, units: Vector) -> bool:
    clear(lower)
    for a in range(size):
        for b in range(a):
            lower[a, b] = (matrix[a, b] - dot(lower, a, lower, b, b)) / lower[b, b]
        extra = ridge * (abs(matrix[a, a]) + 1.0 / units[a] ** 2)
        left = matrix[a, a] + extra - dot(lower, a, lower, a, a)
        if not 0.02 / units[a] ** 2 < left < math.inf:
            return False
        lower[a, a] = math.sqrt(left)
    return True


@kernel
def factor(own: Proposal) -> float:
    """From `curvature` to `back`, with as small a ridge as makes it positive definite."""
    lower, back, ridge = own.inverse, own.back, 0.0
    while not _cholesky(own.curvature, lower, own.size, ridge, own.units):
        ridge = max(4.0 * ridge, 0.005)
        if ridge > 1e4:
            clear(own.curvature)
    clear(back)
    own.log_det = 0.0
    for a in range(own.size):
        back[a, a] = 1.0 / lower[a, a]
        for b in range(a):
            add_row(back, a, -lower[a, b] / lower[a, a], back, b, b + 1)
        own.log_det += math.log(lower[a, a])
    for a in range(own.size):
        copy_row(own.curvature, a, lower, a)
    return 0.0


@kernel
def measure(own: Proposal) -> float:
    """Set the curvature at the mode, by finite differences."""
    work, pool, curvature = own.work, own.pool, own.curvature
    call(pool.evaluate, (pool, own.count, work, MODE, PULL))
    for a in range(own.size):
        copy_row(work, POINT, work, MODE)
        step = 1e-5 * own.units[a]
        work[POINT, a] += step
        inside = math.isfinite(call(pool.evaluate, (pool, own.count, work, POINT, _SLOPE)))
        for b in range(own.size):
            curvature[a, b] = (work[PULL, b] - work[_SLOPE, b]) / step if inside else 0.0
        if pool.chain.stop:
            break
    return 0.0


@kernel
def climb(own: Proposal, steps: int) -> float:
    """Move the mode uphill by BFGS, starting from the metric `back`; gives the height gained."""
    work, inverse, width = own.work, own.inverse, own.work.shape[1]
    clear(inverse)
    for k in range(own.size):
        inverse[k, k], work[WHITE, k] = 1.0, 0.0
    start = height = height_at(own, WHITE, PULL)
    for _ in range(steps):
        apply(work, STEP, inverse, PULL)
        rise = dot(work, STEP, work, PULL, width)
        if not rise > 0.05 or own.pool.chain.stop:
            break
        apply(work, _SPARE, own.back, STEP)
        share = 1.0
        for k in range(own.size):
            share = min(share, own.units[k] / (abs(work[_SPARE, k]) + 1e-300))
        value = -math.inf
        for _ in range(12):
            copy_row(work, _NEW, work, WHITE)
            add_row(work, _NEW, share, work, STEP, width)
            value = height_at(own, _NEW, _NEW_PULL)
            if value > height + 1e-4 * share * rise:
                break
            share *= 0.3
        if not value > height:
            break
        height = value
        for k in range(own.size):
            work[STEP, k] = work[_NEW, k] - work[WHITE, k]
            work[PULL, k] -= work[_NEW_PULL, k]
        bend = dot(work, STEP, work, PULL, width)
        if bend > 0.0:
            apply(work, _SPARE, inverse, PULL)
            extra = 1.0 + dot(work, _SPARE, work, PULL, width) / bend
            for k in range(own.size):
                add_row(
                    inverse,
                    k,
                    (extra * work[STEP, k] - work[_SPARE, k]) / bend,
                    work,
                    STEP,
                    width,
                )
                add_row(inverse, k, -work[STEP, k] / bend, work, _SPARE, width)
        copy_row(work, WHITE, work, _NEW)
        copy_row(work, PULL, work, _NEW_PULL)
    apply(work, _SPARE, own.back, WHITE)
    add_row(work, MODE, 1.0, work, _SPARE, width)
    own.height = height
    return height - start


@inner
def whiten(own: Proposal) -> float:
    """Set WHITE from POINT; gives its squared length."""
    work, width = own.work, own.work.shape[1]
    copy_row(work, _SPARE, work, POINT)
    add_row(work, _SPARE, -1.0, work, MODE, width)
    apply(work, WHITE, own.curvature, _SPARE)
    return dot(work, WHITE, work, WHITE, width)


@inner
def _log_t(own: Proposal, white: int) -> tuple[float, float]:
    """The proposal's log density, and its gradient as a multiple of the white coordinates."""
    d, length = own.size, dot(own.work, white, own.work, white, own.work.shape[1])
    constant = (
        math.lgamma(0.5 * (DF + d)) - math.lgamma(0.5 * DF) - 0.5 * d * math.log(DF * math.pi)
    )
    value = constant + own.log_det - 0.5 * (DF + d) * math.log1p(length / DF)
    return value, -(DF + d) / (DF + length)


@kernel
def anneal(own: Proposal, stages: int, upward: int) -> float:
    """The log weight of an annealed path between the proposal and the target (Neal 2001).

    Upward it starts from a draw of the proposal and leaves its end in POINT; downward it starts
    from POINT. Each stage is one Hamiltonian step on a geometric mean of the two.
    """
    work, rng, width = own.work, own.pool.chain.rng, own.work.shape[1]
    if upward:
        stretch = math.sqrt(0.5 * DF / rng.standard_gamma(0.5 * DF))
        for k in range(own.size):
            work[WHITE, k] = stretch * rng.standard_normal()
    else:
        whiten(own)
    target = height_at(own, WHITE, PULL)
    result = target - _log_t(own, WHITE)[0]
    for stage in range(stages if math.isfinite(target) else 0):
        heat = (stage + 1 if upward else stages - stage) / (stages + 1)
        step = (0.4 + 0.9 * rng.random()) * (own.size + 4.0) ** -0.25
        for k in range(own.size):
            work[STEP, k] = rng.standard_normal()
        copy_row(work, _NEW, work, WHITE)
        copy_row(work, _NEW_PULL, work, PULL)
        value, (proposal, inward) = target, _log_t(own, _NEW)
        before = heat * value + (1.0 - heat) * proposal - 0.5 * dot(work, STEP, work, STEP, width)
        for half in range(8):
            add_row(work, STEP, 0.5 * step * heat, work, _NEW_PULL, width)
            add_row(work, STEP, 0.5 * step * (1.0 - heat) * inward, work, _NEW, width)
            if half % 2 == 0:
                add_row(work, _NEW, step, work, STEP, width)
                value, (proposal, inward) = height_at(own, _NEW, _NEW_PULL), _log_t(own, _NEW)
            if value == -math.inf:
                break
        after = heat * value + (1.0 - heat) * proposal - 0.5 * dot(work, STEP, work, STEP, width)
        if after - before > -rng.standard_exponential():
            target = value
            copy_row(work, WHITE, work, _NEW)
            copy_row(work, PULL, work, _NEW_PULL)
        result += target - _log_t(own, WHITE)[0]
        if own.pool.chain.stop:
            return math.nan
    apply(work, POINT, own.back, WHITE)
    add_row(work, POINT, 1.0, work, MODE, width)
    return result / (stages + 1)
