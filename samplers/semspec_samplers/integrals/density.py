"""A unit's density at a batch of points of its coordinates.

Bounded values follow the GHK construction (Geweke 1989; Hajivassiliou and McFadden 1998; Keane
1994): each gives the chance of its interval, and is drawn within it only if a later step needs it.
"""

from __future__ import annotations

import math
from typing import Any

from semspec_samplers.families import GAMMA, PROBIT, log_constant, log_kernel, score
from semspec_samplers.integrals.ordering import winner
from semspec_samplers.integrals.stage import (
    ACTIVE,
    CATEGORY,
    KNOWN,
    LINEAR,
    N_SMOOTH,
    PREFIX,
    ROUGH,
    SMOOTH,
    SUM,
    Stage,
)
from semspec_samplers.integrals.tails import count_quantile, interval, within
from semspec_samplers.linear import dot
from semspec_samplers.native.choices import if_above, size
from semspec_samplers.native.compiling import call, inline, inner, kernel
from semspec_samplers.native.lanes import load, log, spread, store
from semspec_samplers.normal import LOG_ROOT_TAU, ROOT_HALF
from semspec_samplers.tape import MULTIPLY, operate

# Lines of `Stage.work`: the log integrand, a factor of it that awaits its log, a step's mean, and
# the rule's weight.
HEIGHT, _CHANCE, _MEAN, WEIGHT = range(4)


@inline
def _column(st: Stage, column: int, p: int) -> Any:
    """At four points from p, or if p is negative at the adopted one. Below zero is a constant."""
    if column < 0:
        return spread(st.constants[-column - 1])
    return load(st.w, column, p) if p >= 0 and st.varies[column] else spread(st.t[0, column])


@inline
def _set(st: Stage, column: int, p: int, value: Any) -> None:
    """A point at which the value is not finite has no density."""
    work = st.work
    store(st.w, column, p, if_above(math.inf, size(value), value, 0.0))
    store(work, HEIGHT, p, if_above(math.inf, size(value), load(work, HEIGHT, p), -math.inf))


@inner
def category(st: Stage, item: int, p: int) -> Any:
    if st.code[item] >= 0:
        return spread(st.code[item])
    first, reference = st.item_slot[item], st.item_reference[item]
    found, top = spread(max(reference, 0)), spread(0.0)
    for k in range(st.item_size[item]):
        value = _column(st, st.column[first if reference < 0 else first + k], p)
        if reference < 0:
            found += if_above(value, st.cuts[st.block, item, k + 1], 1.0, 0.0)
        else:
            found = if_above(value, top, float(k + (k >= reference)), found)
            top = if_above(value, top, value, top)
    return found


@kernel
def compute(st: Stage, line: int, n: int) -> float:
    """Run a line of the program at n points."""
    op, a, b = st.program[line, 0], st.program[line, 1], st.program[line, 2]
    for p in range(0, n, 4):
        if op == CATEGORY:
            value = category(st, a, p)
        elif op == LINEAR:
            value = spread(0.0)
            for column in range(st.t.shape[1]):
                if st.pi[st.block, a, column] != 0.0:
                    value += st.pi[st.block, a, column] * _column(st, column, p)
        elif op == MULTIPLY:
            value = _column(st, a, p) * _column(st, b, p)
        else:
            store(st.work, _MEAN, 0, _column(st, a, p))
            store(st.work, _MEAN, 4, _column(st, b, p))
            for k in range(min(n - p, 4)):
                st.work[_MEAN, k] = operate(op, st.work[_MEAN, k], st.work[_MEAN, 4 + k])[0]
            value = load(st.work, _MEAN, 0)
        _set(st, st.program[line, 3], p, value)
    return 0.0


@inner
def _link(st: Stage, i: int, source: int, role: int, coordinate: int, n: int) -> None:
    """A known response's log density but for its constant, or an unknown one's with its map's."""
    link, work, column = source - st.n_slots, st.work, st.column[source]
    family, weight, y = st.family[link], st.weight[i, link], st.response[i, link]
    a, b = st.shape[st.block, link, 0], st.shape[st.block, link, 1]
    if role == KNOWN and family != PROBIT:
        for p in range(0, n, 4):
            found = score(family, spread(y), spread(weight), load(work, _MEAN, p), a, b)[0]
            store(work, HEIGHT, p, load(work, HEIGHT, p) + found)
        return
    st.steps += n
    for p in range(n):
        eta, x = work[_MEAN, p], st.x[coordinate, p]
        if role == ROUGH:
            y, u = st.t[0, column], min(0.5 * math.erfc(-x * ROOT_HALF), 1.0 - 1e-15)
            if st.searching < 2 and work[HEIGHT, p] > -math.inf:
                y = count_quantile(family, weight, eta, a, u)
            work[HEIGHT, p] -= 0.5 * x * x + LOG_ROOT_TAU
        elif role == SMOOTH:  # gamma or Student; sinh tames their tails
            bend, scale = min(1.0 / math.sqrt(a), 0.8), math.sqrt(1.0 / a if family == GAMMA else b)
            y = eta + scale * math.sinh(bend * x) / bend
            y = math.exp(y) if family == GAMMA else y
            work[HEIGHT, p] += math.log(scale * math.cosh(bend * x))
            work[HEIGHT, p] += log_constant(family, y, a, b)[0]
            work[HEIGHT, p] -= 0.0 if family == GAMMA else 0.5 * math.log(math.pi)
        if role != KNOWN:
            st.w[column, p] = y if abs(y) < 1e150 else 0.0
            work[HEIGHT, p] -= 0.0 if abs(y) < 1e150 else math.inf
        if role != ROUGH:
            work[HEIGHT, p] += log_kernel(family, y, weight, eta, a, b)


@inner
def _bounded(st: Stage, k: int, source: int, coordinate: int, n: int) -> None:
    """Take the chance of a step's interval, and leave its standardised value in `w`."""
    item, work, w, edges = st.item[source], st.work, st.w, st.edges
    line, scale, drawn = st.t.shape[1] + k, 1.0 / st.sd[st.entry, k], st.drawn[st.entry, k]
    low, high, top = -math.inf, 0.0, winner(st, item)
    if st.item_reference[item] < 0:
        low = st.cuts[st.block, item, st.code[item]]
        high = st.cuts[st.block, item, st.code[item] + 1]
    elif top == source:
        low, high, top = 0.0, math.inf, -1
    closed = math.isfinite(low + high)
    for p in range(0, n, 4):
        mean = load(work, _MEAN, p)
        a = (low - mean) * scale
        b = ((load(w, st.column[top], p) if top >= 0 else spread(high)) - mean) * scale
        mass, depth, below, above, sign = interval(a, b, closed)
        store(work, _CHANCE, p, load(work, _CHANCE, p) * mass)
        store(work, HEIGHT, p, if_above(mass, 1e-35, load(work, HEIGHT, p) - depth, -math.inf))
        store(edges, 2 * k, p, a)
        store(edges, 2 * k + 1, p, b)
        value = spread(0.0)
        if drawn:
            value = within(mass, depth, below, above, sign, load(st.x, coordinate, p))
        store(w, line, p, value)


@inner
def _take_logs(st: Stage, n: int) -> None:
    work = st.work
    for p in range(0, n, 4):
        store(work, HEIGHT, p, load(work, HEIGHT, p) + log(load(work, _CHANCE, p)))
        store(work, _CHANCE, p, spread(1.0))


@inner
def _walk(st: Stage, i: int, n: int) -> None:
    c, w, work, lines, weights = st.entry, st.w, st.work, st.term_line, st.term_weight
    smooth, rough, factors = 0, st.counts[c, N_SMOOTH], 0
    for k in range(st.counts[c, PREFIX], st.counts[c, ACTIVE]):
        source, sd, line = st.order[c, k], st.sd[c, k], st.t.shape[1] + k
        role, column, offset = st.role[st.pattern[i], source], st.column[source], st.offset[k]
        first, last = st.term_start[k], st.term_start[k + 1]
        for p in range(0, n, 4):
            mean = spread(offset)
            for term in range(first, last):
                mean += weights[term] * load(w, lines[0, term], p)
            store(work, _MEAN, p, mean)
        coordinate = rough if role == ROUGH else smooth
        rough += role == ROUGH
        smooth += role == SMOOTH or st.drawn[c, k]
        if source >= st.n_slots:
            _link(st, i, source, role, coordinate, n)
        elif role == KNOWN:
            known, scale = st.t[0, column], 1.0 / sd
            for p in range(0, n, 4):
                z = (known - load(work, _MEAN, p)) * scale
                store(w, line, p, z)
                store(work, HEIGHT, p, load(work, HEIGHT, p) - 0.5 * z * z)
        else:
            if role > ROUGH:
                _bounded(st, k, source, coordinate, n)
                factors += 1
                if factors % 8 == 0:  # before their product can underflow
                    _take_logs(st, n)
            held = role == ROUGH and st.searching == 2
            for p in range(0, n if st.varies[column] else 0, 4):
                x = load(st.x, coordinate, p)
                z = load(w, line, p) if role > ROUGH else x
                store(w, line, p, z)
                store(work, HEIGHT, p, load(work, HEIGHT, p) - (0.5 * x * x + LOG_ROOT_TAU))
                value = spread(st.t[0, column]) if held else load(work, _MEAN, p) + sd * z
                _set(st, column, p, value)
        for own in range(len(st.program) if role != KNOWN else 0):
            if st.due[c, own] == k:
                call(st.compute, (st, own, n))
    if factors % 8:
        _take_logs(st, n)


@inner
def adopt(st: Stage, p: int) -> None:
    """Put a point of the batch into `t` and `z`."""
    t, z, w, st.point = st.t, st.z, st.w, p
    for k in range(st.n_varying):
        t[0, st.varying[k]] = w[st.varying[k], p]
    for k in range(st.counts[st.entry, PREFIX], st.counts[st.entry, ACTIVE]):
        z[0, k] = w[t.shape[1] + k, p]


@kernel
def density(st: Stage, i: int, n: int) -> float:
    """The log integrand at the first n points of `x`; minus infinity where it has no value."""
    work, steps = st.work, st.counts[st.entry, ACTIVE] - st.counts[st.entry, PREFIX]
    for p in range(0, n, 4):
        store(work, HEIGHT, p, spread(st.base))
        store(work, _CHANCE, p, spread(1.0))
    if steps:
        _walk(st, i, n)
    st.steps += 1 + steps * ((n + 7) // 4)
    for p in range(n if st.classes_vary or st.rows else 0):
        adopt(st, p)
        if st.classes_vary:
            t, first, mass = st.t, st.block - st.block % st.n_classes, 0.0
            own = dot(st.pi[st.block], st.n_sources, t, 0, t.shape[1])
            for block in range(first, first + st.n_classes):
                mass += math.exp(dot(st.pi[block], st.n_sources, t, 0, t.shape[1]) - own)
            work[HEIGHT, p] -= math.log(mass)
            st.steps += 2
        if st.rows and work[HEIGHT, p] > -math.inf:
            for row in range(st.row_start[i], st.row_start[i + 1]):
                work[HEIGHT, p] += st.row_count[row] * call(st.integrate, (st.rows, row, SUM))
    for p in range(0, n, 4):
        height = load(work, HEIGHT, p)
        store(work, HEIGHT, p, if_above(math.inf, size(height), height, -math.inf))
    return 0.0
