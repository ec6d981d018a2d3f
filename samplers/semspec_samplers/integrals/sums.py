"""A unit's likelihood: a sum over classes, missing categories and the points of a rule.

Each class and set of missing categories has one integral over x, which is found in one of three
ways.

- Exactly, if there is no x or the integrand is Gaussian in it: one point is then enough.
- By adaptive Gauss-Hermite quadrature (Liu and Pierce 1994), for up to four smooth coordinates.
- Otherwise by importance sampling from a logistic proposal, at Sobol' points with a digital shift
  that depends on the unit's data and the stream. A defensive rule mixes in points that cover the
  prior of x (Hesterberg 1995).
"""

from __future__ import annotations

import math
from typing import Any

from semspec_samplers.integrals.density import LOG_DENSITY, WEIGHT, select_point
from semspec_samplers.integrals.search import place
from semspec_samplers.integrals.stage import (
    AVERAGE,
    BATCH,
    DRAW,
    MODE_ONLY,
    MOMENTS,
    N_NONSMOOTH,
    N_SMOOTH,
    SUMMED,
    Stage,
)
from semspec_samplers.native.choices import size
from semspec_samplers.native.compiling import call, inline, inner, kernel
from semspec_samplers.native.lanes import exp, load, log, spread, store, total
from semspec_samplers.native.records import Matrix
from semspec_samplers.normal import LOG_ROOT_TAU

SCALE = 0.58  # of the logistic that is closest to a standard normal
_GOLDEN = 0x1E3779B97F4A7C15


@inline
def digital_shift(seed: int, stream: int, coordinate: int) -> int:
    """A 32-bit hash, which randomises one coordinate of a unit's Sobol' points."""
    word = seed + _GOLDEN * (stream * 4099 + coordinate)
    for _ in range(3):
        word = (word ^ ((word >> 29) & 0x7FFFFFFFF)) * _GOLDEN
    return (word >> 24) & 0xFFFFFFFF


@inline
def _logistic(y: Any) -> Any:
    """The density of the standardised proposal."""
    tail = exp(size(y) * (-1.0 / SCALE))
    return tail / (SCALE * (1.0 + tail) * (1.0 + tail))


@inner
def _sample(st: Stage, count: int, first: int, n: int, d: int, log_det: float) -> None:
    """Go to n quasi-random points, and set their log weights. Beyond `count` they are defensive."""
    rule, batch, normal = st.rule, st.batch, st.normal
    x, y, root, work, points = batch.x, batch.y, normal.root, batch.work, rule.points
    own, start = first < count, first % count
    for p in range(0, n, 4):
        store(work, WEIGHT, p, spread(1.0))
    for a in range(d):
        shift, line, target = batch.shift[a], points[a, start:], y if own else x
        for p in range(n):
            target[a, p] = ((line[p] ^ shift) + 0.5) / 4294967296.0
        for p in range(0, n, 4):
            u = load(target, a, p)
            store(target, a, p, SCALE * log(u / (1.0 - u)))
            store(work, WEIGHT, p, load(work, WEIGHT, p) * u * (1.0 - u) * (1.0 / SCALE))
    if own:
        place(st, d, n)
    shares = float(count), count // 4 * math.exp(log_det) if rule.defensive else 0.0
    for p in range(0, n, 4):
        other = spread(1.0)  # the density of the half of the mixture that the point is not from
        for a in range(d - 1 if rule.defensive else -1, -1, -1):
            value = load(x, a, p)
            if not own:
                value -= normal.centre[a]
                for b in range(a + 1, d):
                    value -= root[a, b] * load(y, b, p)
                value /= root[a, a]
                store(y, a, p, value)
            other *= _logistic(value)
        mixture = shares[1 - own] * load(work, WEIGHT, p) + shares[int(own)] * other
        store(work, WEIGHT, p, log_det - log(mixture + 1e-300))
    st.steps += d * n // 8


@inner
def _single_point(st: Stage, d: int, mode: int, log_det: float) -> None:
    """Go to the mode of a Gaussian integrand, or to a draw from it, and set the log weight."""
    y, log_weight = st.batch.y, log_det + d * LOG_ROOT_TAU
    for a in range(d):
        y[a, 0] = st.rng.standard_normal() if mode == DRAW else 0.0
        log_weight += 0.5 * y[a, 0] * y[a, 0]
    st.batch.work[WEIGHT, 0] = log_weight
    place(st, d, 1)


@inner
def _grid_points(st: Stage, first: int, n: int, d: int, log_det: float) -> None:
    """Go to n points of the Gauss-Hermite grid, and set their log weights."""
    y, work, grid = st.batch.y, st.batch.work, st.rule.grid[first:]
    for p in range(n):
        work[WEIGHT, p] = log_det + grid[p, 0]
    for a in range(d):
        for p in range(n):
            y[a, p] = grid[p, a + 1]
    place(st, d, n)


@inner
def _centre(st: Stage, i: int, part: int, mode: int) -> float:
    """Centre and scale the rule, by a search or as learned. Gives the root's log determinant."""
    rule, moments = st.rule, st.moments
    cache, unit, normal = st.cache, st.unit, st.normal
    smooth, nonsmooth = cache.counts[unit.entry, N_SMOOTH], cache.counts[unit.entry, N_NONSMOOTH]
    log_det = 0.0
    if not rule.learned:
        call(st.kernels.search, (st, i, smooth, nonsmooth))
    for a in range(smooth + nonsmooth):
        if rule.learned:
            normal.centre[a] = rule.centres[part, a]
            for b in range(a, smooth + nonsmooth):
                normal.root[a, b] = rule.roots[part, a, b]
        elif mode == MOMENTS:
            moments.centres[part, a] = normal.centre[a]
            for b in range(a, smooth + nonsmooth):
                moments.roots[part, a, b] = normal.root[a, b]
        log_det += math.log(normal.root[a, a])
    return log_det


@kernel
def add_moments(st: Stage, part: int, d: int, n: int, shrink: float) -> float:
    """Add the batch to the moments, whose old weights must shrink by this factor."""
    batch = st.batch
    products, x, work = st.moments.sums[part], batch.x, batch.work
    products[0, 1] *= shrink * shrink
    for p in range(n):
        products[0, 1] += work[WEIGHT, p] * work[WEIGHT, p]
    for a in range(d + 1):
        for b in range(a + 1):
            sums = spread(0.0)
            for p in range(0, n, 4):
                value = load(work, WEIGHT, p)
                value = value * load(x, a - 1, p) if a else value
                sums += value * load(x, b - 1, p) if b else value
            products[a, b] = shrink * products[a, b] + total(sums)
    return 0.0


@inner
def _add_results(st: Stage, i: int, mode: int, n: int, before: float, added: float) -> None:
    """Give the batch its share in the results, when earlier points weigh `before`."""
    left = st.rng.random() * (before + added) if mode == DRAW else 0.0
    for p in range(n):
        weight = st.batch.work[WEIGHT, p]
        before, left = before + weight, left - weight
        if left < 0.0 if mode == DRAW else weight > 1e-12 * before + 1e-300:
            select_point(st, p)
            call(st.results.add_point, (st, i, mode, 1.0 if mode == DRAW else weight / before))
            if mode == DRAW:
                return


@inner
def _add_integral(
    st: Stage, i: int, part: int, mode: int, top: float, mass: float
) -> tuple[float, float]:
    """Add the current unit's integral to a running sum, which is `mass` times exp(`top`)."""
    rule, cache, unit, batch = st.rule, st.cache, st.unit, st.batch
    work, nonsmooth = batch.work, cache.counts[unit.entry, N_NONSMOOTH]
    d = cache.counts[unit.entry, N_SMOOTH] + nonsmooth
    log_det = _centre(st, i, part, mode) if d else 0.0
    if mode == MODE_ONLY:
        return 0.0, 1.0
    single = d == 0 or st.model.linear
    on_grid = not (nonsmooth or rule.defensive or mode == DRAW) and d < len(rule.grid_start) - 1
    first, last = 0, 1
    most, count = BATCH, rule.sizes[part] if rule.learned else rule.points.shape[1]
    if on_grid and not single:
        first, last = rule.grid_start[d], rule.grid_start[d + 1]
    elif not single:
        last = count + (count // 4 if rule.defensive else 0)
        most, stream = min(BATCH, count), st.stream + st.streams[st.draw]
        for a in range(d):
            batch.shift[a] = digital_shift(st.units.seed[i], stream, a)
    for start in range(first, last, most):
        n = min(most, last - start)
        if single:
            _single_point(st, d, mode, log_det)
        elif on_grid:
            _grid_points(st, start, n, d, log_det)
        else:
            _sample(st, count, start, n, d, log_det)
        call(st.kernels.density, (st, i, n))
        highest, added = top, 0.0
        for p in range(n):
            work[WEIGHT, p] += work[LOG_DENSITY, p]
            highest = work[WEIGHT, p] if work[WEIGHT, p] > highest else highest
        if highest == -math.inf:
            continue
        for p in range(0, n, 4):
            store(work, WEIGHT, p, exp(load(work, WEIGHT, p) - highest))
        for p in range(n):
            added += work[WEIGHT, p]
        shrink = math.exp(top - highest) if highest > top and mass else 1.0
        if mode == MOMENTS and not single:
            call(st.moments.add_moments, (st, part, d, n, shrink))
        elif mode >= AVERAGE:
            _add_results(st, i, mode, n, mass * shrink, added)
        top, mass = highest, mass * shrink + added
    return top, mass


@inner
def first_categories(st: Stage, i: int) -> None:
    codes, code = st.units.codes, st.unit.code
    for item in range(len(code)):
        code[item] = 0 if codes[i, item] == SUMMED else codes[i, item]


@inner
def next_categories(st: Stage, i: int) -> bool:
    """Go to the next combination of the categories that are summed over; false after the last."""
    unit = st.unit
    for item in range(len(unit.code)):
        if st.units.codes[i, item] == SUMMED:
            unit.code[item] = (unit.code[item] + 1) % (st.model.item_size[item] + 1)
            if unit.code[item]:
                return True
    return False


@kernel
def integrate(st: Stage, i: int, mode: int) -> float:
    """Unit i's log likelihood, but for constants of the data. Other modes also set its results."""
    units, unit = st.units, st.unit
    top, mass, part = -math.inf, 0.0, units.part[i]
    first_categories(st, i)
    for klass in range(st.model.n_classes):
        more = units.klass[i] < 0 or units.klass[i] == klass
        while more:
            call(st.kernels.load_unit, (st, i, klass))
            if unit.base > -math.inf:
                top, mass = _add_integral(st, i, part, mode, top, mass)
            more, part = next_categories(st, i), part + 1
    return top if mass == 1.0 else top + math.log(mass)


@inner
def _add_to(sums: Matrix, values: Matrix) -> None:
    for i in range(len(sums)):
        for k in range(sums.shape[1]):
            sums[i, k] += values[i, k]


@kernel
def run(
    st: Stage,
    rows: Stage,
    deep: Stage,
    mode: int,
    out: Matrix,
    means: Matrix,
    row_means: Matrix,
    deep_means: Matrix,
) -> float:
    """Fill `out[draw, unit]`, and add each draw's results to the means.

    With fewer than three levels, the lowest stage is given more than once.
    """
    results = st.results
    for draw in range(len(out)):
        for own in (st, rows, deep):
            own.draw = draw
            for entry in range(len(own.cache.tag)):
                own.cache.tag[entry] = -1
        for i in range(out.shape[1]):
            out[draw, i] = call(st.kernels.integrate, (st, i, mode))
        _add_to(means, results.values)
        _add_to(row_means, results.row_means)
        _add_to(deep_means, results.deep_means)
        if mode >= AVERAGE:  # fresh points for each draw, so that their errors average out
            st.stream += 1
            rows.stream = deep.stream = st.stream
    return 0.0
