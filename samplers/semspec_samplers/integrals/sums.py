"""A unit's likelihood: a sum over classes, missing categories and the points of a rule.

Few smooth coordinates take adaptive Gauss-Hermite quadrature (Liu and Pierce 1994). The rest take
importance sampling from logistic tails, at Sobol' points with a digital shift that depends on the
unit's data alone. A defensive rule adds points from the coordinates' prior (Hesterberg 1995).
"""

from __future__ import annotations

import math

from semspec_samplers.integrals.density import density, load
from semspec_samplers.integrals.search import place, search
from semspec_samplers.integrals.stage import EVERY, N_ROUGH, N_SMOOTH, PICK, SUM, Stage
from semspec_samplers.native.compiling import call, inline, inner, kernel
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
def _logistic(y: float) -> float:
    tail = math.exp(-abs(y) / _SCALE)
    return tail / (_SCALE * (1.0 + tail) ** 2)


@inner
def _sampled(st: Stage, point: int, d: int, rough: int, volume: float) -> float:
    """Go to a quasi-random point; gives its log weight. The last fifth may be defensive."""
    n, height = len(st.points), 1.0
    for a in range(d + rough):
        u = ((st.points[point % n, a] ^ st.shift[a]) + 0.5) / 4294967296.0
        if a >= d:
            st.u[a - d] = u
        else:
            st.y[a] = _SCALE * math.log(u / (1.0 - u))
            height *= u * (1.0 - u) / _SCALE
    if point < n:
        place(st, d)
    if not st.defensive or not d:
        return volume - math.log(n * height)
    prior, height = 1.0, 1.0
    for a in range(d - 1, -1, -1):
        if point >= n:
            st.x[a] = st.y[a]
            value = st.x[a] - st.centre[a]
            for b in range(a + 1, d):
                value -= st.root[a, b] * st.y[b]
            st.y[a] = value / st.root[a, a]
        prior *= _logistic(st.x[a])
        height *= _logistic(st.y[a]) / st.root[a, a]
    return -math.log(n * height + (n // 4) * prior)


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
    top, mass = -math.inf, 0.0
    for item in range(len(st.code)):
        st.code[item] = 0 if st.codes[i, item] == EVERY else st.codes[i, item]
    for klass in range(st.n_classes):
        more = st.klass[i] < 0 or st.klass[i] == klass
        while more:
            load(st, i, klass)
            d, rough = st.counts[st.entry, N_SMOOTH], st.counts[st.entry, N_ROUGH]
            first, count, volume = 0, int(st.base > -math.inf), 0.0
            single = d + rough == 0 or st.linear
            on_grid = not (rough or st.defensive or mode == PICK) and d < len(st.grid_start) - 1
            if d and count:
                search(st, i, d)
                for a in range(d):
                    volume += math.log(st.root[a, a])
            if count and not single and on_grid:
                first, count = st.grid_start[d], st.grid_start[d + 1] - st.grid_start[d]
            elif count and not single:
                count = len(st.points) + (len(st.points) // 4 if st.defensive and d else 0)
                for a in range(d + rough):
                    st.shift[a] = _scramble(st.seed[i] + _GOLDEN * (st.salt * 4099 + a))
            for point in range(first, first + count):
                if single:
                    value = volume
                    for a in range(d):
                        st.y[a] = st.rng.standard_normal() if mode == PICK else 0.0
                        value += LOG_ROOT_TAU + 0.5 * st.y[a] * st.y[a]
                    place(st, d)
                elif on_grid:
                    value = volume + st.grid[point, 0]
                    for a in range(d):
                        st.y[a] = st.grid[point, a + 1]
                    place(st, d)
                else:
                    value = _sampled(st, point, d, rough, volume)
                value += density(st, i)
                if not value > -math.inf:
                    continue
                if value > top:
                    mass, top, weight = mass * math.exp(top - value) if mass else 0.0, value, 1.0
                else:
                    weight = math.exp(value - top)
                mass += weight
                share = weight / mass
                if mode == PICK:
                    share = 1.0 if st.rng.random() < share else 0.0
                if mode != SUM and share > 1e-12:
                    call(st.harvest, (st, i, mode, share))
            more = _next_categories(st, i)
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
        if mode != SUM:  # fresh points for each draw, so that their errors average out
            st.salt += 1
            rows.salt = st.salt
    return 0.0
