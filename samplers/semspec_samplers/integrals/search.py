"""A normal approximation to a unit's integrand, on which the rules are centred.

Newton's method with differences half an SD wide (Naylor and Smith 1982 adapt their rule
likewise). It needs no derivatives, so it serves a cluster, whose integrand holds its rows'
integrals, as it does a row. For a Gaussian integrand one step is exact.
"""

from __future__ import annotations

import math

from semspec_samplers.integrals.density import HEIGHT, adopt
from semspec_samplers.integrals.stage import BATCH, Stage
from semspec_samplers.native.compiling import call, inner, kernel
from semspec_samplers.native.lanes import load, spread, store

_UP, _STEP, _BEND = range(3)
_FLATTEST = 0.2  # the least curvature that a step trusts


@inner
def place(st: Stage, d: int, n: int) -> None:
    """x = centre + root y, at n points. The root is upper triangular."""
    x, y, root = st.x, st.y, st.root
    for a in range(d):
        for p in range(0, n, 4):
            value = spread(st.centre[a])
            for b in range(a, d):
                value += root[a, b] * load(y, b, p)
            store(x, a, p, value)


@inner
def _along(st: Stage, i: int, d: int, length: float, measure: bool) -> float:
    """Go that far along the step from the centre. Gives the height there, if it is to `measure`."""
    for a in range(d):
        store(st.y, a, 0, spread(length * st.sides[_STEP, a]))
    place(st, d, 1)
    if measure:
        call(st.density, (st, i, 1))
    return float(st.work[HEIGHT, 0])


@inner
def _around(st: Stage, i: int, d: int, h: float) -> None:
    """Fill `heights`, for each axis: a step down it, up it, and up it and each earlier one."""
    x, root, centre, done, n = st.x, st.root, st.centre, 0, 0
    for a in range(d):
        for b in range(-2, a):
            own = -h if b == -2 else h
            for k in range(d):
                x[k, n] = centre[k] + own * root[k, a] + (h * root[k, b] if b >= 0 else 0.0)
            n += 1
            if n == BATCH or (a == d - 1 and b == a - 1):
                call(st.density, (st, i, n))
                for p in range(n):
                    st.heights[done + p] = st.work[HEIGHT, p]
                done, n = done + n, 0


@inner
def _differences(st: Stage, i: int, d: int, here: float) -> bool:
    """The slope and curvature in y. Narrows the root and gives false if they were too wide."""
    h, sides, curvature, usable = 1.0 if st.linear else 0.5, st.sides, st.curvature, True
    _around(st, i, d, h)
    for a in range(d):
        first = a * (a + 3) // 2
        down, up = st.heights[first], st.heights[first + 1]
        sides[_UP, a], sides[_STEP, a] = up, (up - down) / (2.0 * h)
        sides[_BEND, a] = (2.0 * here - up - down) / (h * h)
        if not st.linear and not sides[_BEND, a] < 400.0:
            usable = False
            for k in range(d):
                st.root[k, a] *= 0.1
        for b in range(a):
            both = st.heights[first + 2 + b]
            mixed = (sides[_UP, a] + sides[_UP, b] - both - here) / (h * h)
            curvature[b, a] = mixed if math.isfinite(mixed) else 0.0
    return usable


@inner
def _factor(st: Stage, d: int, ridge: float) -> bool:
    """Put the Cholesky factor of the curvature plus a ridge below its diagonal, if there is one."""
    lower = st.curvature
    for a in range(d):
        for b in range(a + 1):
            value = lower[b, a] if b < a else st.sides[_BEND, a] + ridge
            for k in range(b):
                value -= lower[a, k] * lower[b, k]
            if b == a and not value > 0.0:
                return False
            lower[a, b] = value / lower[b, b] if b < a else math.sqrt(value)
    return True


@kernel
def search(st: Stage, i: int, d: int, rough: int) -> float:
    """Set `centre` and `root`. Rough coordinates keep their prior."""
    lower, step, root = st.curvature, st.sides[_STEP], st.root
    for a in range(d + rough):
        step[a] = st.centre[a] = 0.0
        for b in range(d + rough):
            root[a, b] = a == b
        for p in range(BATCH if a >= d else 0):
            st.x[a, p] = 0.0
    if not d:
        return 0.0
    st.searching, here = 1, -math.inf
    for attempt in range(9):  # a term such as log(x) may have no value at the start
        if here == -math.inf:
            for a in range(d):
                st.centre[a] = 0.4 * attempt * (1 - 2 * (attempt % 2))
            here = _along(st, i, d, 0.0, True)
    adopt(st, 0)
    st.searching = 2
    for _ in range(25 if here > -math.inf else 0):
        if not _differences(st, i, d, here):
            continue
        ridge, gain = 0.0, 0.0
        while ridge < 1e9 and not _factor(st, d, ridge - _FLATTEST):
            ridge = 2.0 * ridge + _FLATTEST
        if not _factor(st, d, ridge):
            break
        settled = ridge == 0.0
        for a in range(d):
            settled = settled and 0.7 < lower[a, a] < 1.4
            for b in range(a):
                step[a] -= lower[a, b] * step[b]
            step[a] /= lower[a, a]
            gain += step[a] * step[a]
            for k in range(a + 1):
                for b in range(k, a):
                    root[k, a] -= root[k, b] * lower[a, b]
                root[k, a] /= lower[a, a]
        done, length = st.linear or (settled and gain < 0.5), 1.0
        for _ in range(12):
            there = _along(st, i, d, length, not done)
            if done or there >= here - 0.05:
                here = there
                for a in range(d):
                    st.centre[a] = st.x[a, 0]
                break
            length *= 0.4
        if done:
            break
    st.searching = 0
    return 0.0
