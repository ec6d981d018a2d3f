"""A normal approximation to a unit's integrand, on which the rules are centred.

Newton's method with differences half an SD wide (Naylor and Smith 1982 adapt their rule
likewise). It needs no derivatives, so it serves a cluster, whose integrand holds its rows'
integrals, as it does a row. For a Gaussian integrand one step is exact.
"""

from __future__ import annotations

import math

from semspec_samplers.integrals.density import density
from semspec_samplers.integrals.stage import Stage
from semspec_samplers.native.compiling import inner

_UP, _STEP, _BEND = range(3)
_FLATTEST = 0.2  # the least curvature that a step trusts


@inner
def place(st: Stage, d: int) -> None:
    """x = centre + root y. The root is upper triangular."""
    for a in range(d):
        value = st.centre[a]
        for b in range(a, d):
            value += st.root[a, b] * st.y[b]
        st.x[a] = value


@inner
def _beside(st: Stage, i: int, d: int, a: int, b: int, h: float) -> float:
    for k in range(d):
        st.x[k] = st.centre[k] + h * (st.root[k, a] + (st.root[k, b] if b >= 0 else 0.0))
    return density(st, i)


@inner
def _differences(st: Stage, i: int, d: int, here: float) -> bool:
    """The slope and curvature in y. Narrows the root and gives false if they were too wide."""
    h, sides, curvature, usable = 1.0 if st.linear else 0.5, st.sides, st.curvature, True
    for a in range(d):
        up, down = _beside(st, i, d, a, -1, h), _beside(st, i, d, a, -1, -h)
        sides[_UP, a], sides[_STEP, a] = up, (up - down) / (2.0 * h)
        sides[_BEND, a] = (2.0 * here - up - down) / (h * h)
        if not st.linear and not sides[_BEND, a] < 400.0:
            usable = False
            for k in range(d):
                st.root[k, a] *= 0.1
    for a in range(d if usable else 0):
        for b in range(a):
            both = _beside(st, i, d, a, b, h)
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


@inner
def search(st: Stage, i: int, d: int) -> None:
    """Set `centre` and `root` for d smooth coordinates."""
    lower, step, root = st.curvature, st.sides[_STEP], st.root
    for a in range(d):
        st.centre[a] = st.x[a] = 0.0
        for b in range(d):
            root[a, b] = a == b
    st.searching = 1
    here = density(st, i)
    for attempt in range(1, 9):  # a term such as log(x) may have no value at the start
        if here == -math.inf:
            for a in range(d):
                st.centre[a] = st.x[a] = 0.4 * attempt * (-1.0) ** attempt
            here = density(st, i)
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
            for a in range(d):
                st.y[a] = length * step[a]
            place(st, d)
            there = here if done else density(st, i)
            if there >= here - 0.05:
                here = there
                for a in range(d):
                    st.centre[a] = st.x[a]
                break
            length *= 0.4
        if done:
            break
    st.searching = 0
