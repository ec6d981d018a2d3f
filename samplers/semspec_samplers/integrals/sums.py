"""A unit's likelihood: a sum over classes, missing categories and the points of a rule.

Few smooth coordinates take adaptive Gauss-Hermite quadrature (Liu and Pierce 1994). The rest take
importance sampling from logistic tails, at Sobol' points with a digital shift that depends on the
unit's data alone. A defensive rule adds points from the coordinates' prior (Hesterberg 1995).
"""

from __future__ import annotations

import math
from typing import Any

from semspec_samplers.integrals.density import HEIGHT, WEIGHT, adopt
from semspec_samplers.integrals.search import place
from semspec_samplers.integrals.stage import (
    AVERAGE,
    BATCH,
    EVERY,
    LEARN,
    N_ROUGH,
    N_SMOOTH,
    PICK,
    Stage,
)
from semspec_samplers.native.choices import size
from semspec_samplers.native.compiling import call, inline, inner, kernel
from semspec_samplers.native.lanes import exp, load, log, spread, store, total
from semspec_samplers.native.records import Matrix
from semspec_samplers.normal import LOG_ROOT_TAU

_SCALE = 0.58  # of the logistic that is closest to a standard normal
_GOLDEN = 0x1E3779B97F4A7C15


@inline
def _scramble(word: int) -> int:
    for _ in range(3):
        word = (word ^ ((word >> 29) & 0x7FFFFFFFF)) * _GOLDEN
    return (word >> 24) & 0xFFFFFFFF


@inline
def _logistic(y: Any) -> Any:
    tail = exp(size(y) * (-1.0 / _SCALE))
    return tail / (_SCALE * (1.0 + tail) * (1.0 + tail))


@inner
def _sample(st: Stage, count: int, first: int, n: int, d: int, volume: float) -> None:
    """Go to n quasi-random points, and set their log weights. Beyond `count` they are defensive."""
    x, y, root, work, points = st.x, st.y, st.root, st.work, st.points
    own, start = first < count, first % count
    for p in range(0, n, 4):
        store(work, WEIGHT, p, spread(1.0))
    for a in range(d):
        shift, line, target = st.shift[a], points[a, start:], y if own else x
        for p in range(n):
            target[a, p] = ((line[p] ^ shift) + 0.5) / 4294967296.0
        for p in range(0, n, 4):
            u = load(target, a, p)
            store(target, a, p, _SCALE * log(u / (1.0 - u)))
            store(work, WEIGHT, p, load(work, WEIGHT, p) * u * (1.0 - u) * (1.0 / _SCALE))
    if own:
        place(st, d, n)
    shares = float(count), count // 4 * math.exp(volume) if st.defensive else 0.0
    for p in range(0, n, 4):
        other = spread(1.0)  # the density of the half of the mixture that the point is not from
        for a in range(d - 1 if st.defensive else -1, -1, -1):
            value = load(x, a, p)
            if not own:
                value -= st.centre[a]
                for b in range(a + 1, d):
                    value -= root[a, b] * load(y, b, p)
                value /= root[a, a]
                store(y, a, p, value)
            other *= _logistic(value)
        mixture = shares[1 - own] * load(work, WEIGHT, p) + shares[int(own)] * other
        store(work, WEIGHT, p, volume - log(mixture + 1e-300))
    st.steps += d * n // 8


@inner
def _centre(st: Stage, i: int, part: int, mode: int) -> float:
    """Place the rule; gives the log determinant of its root."""
    smooth, rough, volume = st.counts[st.entry, N_SMOOTH], st.counts[st.entry, N_ROUGH], 0.0
    if not st.learned:
        call(st.search, (st, i, smooth, rough))
    for a in range(smooth + rough):
        if st.learned:
            st.centre[a] = st.centres[part, a]
            for b in range(a, smooth + rough):
                st.root[a, b] = st.roots[part, a, b]
        elif mode == LEARN:
            st.centres[part, a] = st.centre[a]
            for b in range(a, smooth + rough):
                st.roots[part, a, b] = st.root[a, b]
        volume += math.log(st.root[a, a])
    return volume


@kernel
def learn(st: Stage, part: int, d: int, n: int, shrink: float) -> float:
    """Add the batch to the moments, whose old weights must shrink by this factor."""
    moments, x, work = st.moments[part], st.x, st.work
    moments[0, 1] *= shrink * shrink
    for p in range(n):
        moments[0, 1] += work[WEIGHT, p] * work[WEIGHT, p]
    for a in range(d + 1):
        for b in range(a + 1):
            sums = spread(0.0)
            for p in range(0, n, 4):
                value = load(work, WEIGHT, p)
                value = value * load(x, a - 1, p) if a else value
                sums += value * load(x, b - 1, p) if b else value
            moments[a, b] = shrink * moments[a, b] + total(sums)
    return 0.0


@inner
def _gather(st: Stage, i: int, mode: int, n: int, before: float, added: float) -> None:
    """Give the batch its share in the results, when earlier points weigh `before`."""
    left = st.rng.random() * (before + added) if mode == PICK else 0.0
    for p in range(n):
        weight = st.work[WEIGHT, p]
        before, left = before + weight, left - weight
        if left < 0.0 if mode == PICK else weight > 1e-12 * before + 1e-300:
            adopt(st, p)
            call(st.harvest, (st, i, mode, 1.0 if mode == PICK else weight / before))
            if mode == PICK:
                return


@inner
def _add_part(
    st: Stage, i: int, part: int, mode: int, top: float, mass: float
) -> tuple[float, float]:
    """Add the integral that was taken up to a sum of `mass` times exp(`top`)."""
    work, rough = st.work, st.counts[st.entry, N_ROUGH]
    d = st.counts[st.entry, N_SMOOTH] + rough
    volume = _centre(st, i, part, mode) if d else 0.0
    single = d == 0 or st.linear
    on_grid = not (rough or st.defensive or mode == PICK) and d < len(st.grid_start) - 1
    first, last, batch, count = 0, 1, BATCH, st.sizes[part] if st.learned else st.points.shape[1]
    if on_grid and not single:
        first, last = st.grid_start[d], st.grid_start[d + 1]
    elif not single:
        last = count + (count // 4 if st.defensive else 0)
        batch, salt = min(BATCH, count), st.salt + st.salts[st.draw]
        for a in range(d):
            st.shift[a] = _scramble(st.seed[i] + _GOLDEN * (salt * 4099 + a))
    for start in range(first, last, batch):
        n = min(batch, last - start)
        if single or on_grid:
            for p in range(n):
                work[WEIGHT, p] = volume + (d * LOG_ROOT_TAU if single else st.grid[start + p, 0])
                for a in range(d):
                    if single:
                        st.y[a, p] = st.rng.standard_normal() if mode == PICK else 0.0
                        work[WEIGHT, p] += 0.5 * st.y[a, p] * st.y[a, p]
                    else:
                        st.y[a, p] = st.grid[start + p, a + 1]
            place(st, d, n)
        else:
            _sample(st, count, start, n, d, volume)
        call(st.density, (st, i, n))
        highest, added = top, 0.0
        for p in range(n):
            work[WEIGHT, p] += work[HEIGHT, p]
            highest = work[WEIGHT, p] if work[WEIGHT, p] > highest else highest
        if highest == -math.inf:
            continue
        for p in range(0, n, 4):
            store(work, WEIGHT, p, exp(load(work, WEIGHT, p) - highest))
        for p in range(n):
            added += work[WEIGHT, p]
        shrink = math.exp(top - highest) if highest > top and mass else 1.0
        if mode == LEARN and not single:
            call(st.learn, (st, part, d, n, shrink))
        elif mode >= AVERAGE:
            _gather(st, i, mode, n, mass * shrink, added)
        top, mass = highest, mass * shrink + added
    return top, mass


@inner
def _next_categories(st: Stage, i: int) -> bool:
    for item in range(len(st.code)):
        if st.codes[i, item] == EVERY:
            st.code[item] = (st.code[item] + 1) % (st.item_size[item] + 1)
            if st.code[item]:
                return True
    return False


@kernel
def integrate(st: Stage, i: int, mode: int) -> float:
    """Unit i's log likelihood, but for constants of the data. Other modes also set its results."""
    top, mass, part = -math.inf, 0.0, st.part[i]
    for item in range(len(st.code)):
        st.code[item] = 0 if st.codes[i, item] == EVERY else st.codes[i, item]
    for klass in range(st.n_classes):
        more = st.klass[i] < 0 or st.klass[i] == klass
        while more:
            call(st.take_up, (st, i, klass))
            if st.base > -math.inf:
                top, mass = _add_part(st, i, part, mode, top, mass)
            more, part = _next_categories(st, i), part + 1
    return top if mass == 1.0 else top + math.log(mass)


@kernel
def run(st: Stage, rows: Stage, mode: int, out: Matrix, means: Matrix, row_means: Matrix) -> float:
    """Fill `out[draw, unit]`, and add each draw's results to the means."""
    for draw in range(len(out)):
        st.draw = rows.draw = draw
        for entry in range(len(st.tag)):
            st.tag[entry] = -1
        for entry in range(len(rows.tag)):
            rows.tag[entry] = -1
        for i in range(out.shape[1]):
            out[draw, i] = call(st.integrate, (st, i, mode))
        for i in range(len(means)):
            for k in range(means.shape[1]):
                means[i, k] += st.results[i, k]
        for i in range(len(row_means)):
            for k in range(row_means.shape[1]):
                row_means[i, k] += st.row_means[i, k]
        if mode >= AVERAGE:  # fresh points for each draw, so that their errors average out
            st.salt += 1
            rows.salt = st.salt
    return 0.0
