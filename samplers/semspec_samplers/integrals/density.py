"""A unit's density at one point of its coordinates.

Bounded values follow the GHK construction (Geweke 1989; Hajivassiliou and McFadden 1998; Keane
1994): each gives the chance of its interval, and is drawn within it only if a later step needs it.
"""

from __future__ import annotations

import math

from semspec_samplers.families import GAMMA, log_constant, log_kernel
from semspec_samplers.integrals.ordering import arrange, winner
from semspec_samplers.integrals.stage import (
    ACTIVE,
    CATEGORY,
    KNOWN,
    LINEAR,
    PREFIX,
    ROUGH,
    SMOOTH,
    SUM,
    Stage,
)
from semspec_samplers.integrals.tails import cdf, count_quantile, log_between, quantile, within
from semspec_samplers.linear import copy_row, dot
from semspec_samplers.native.compiling import call, inline, inner, kernel
from semspec_samplers.normal import LOG_ROOT_TAU
from semspec_samplers.tape import MULTIPLY, operate


@inner
def category(st: Stage, item: int) -> int:
    if st.code[item] >= 0:
        return int(st.code[item])
    first, reference = st.item_slot[item], st.item_reference[item]
    found, top = max(reference, 0), 0.0
    for k in range(st.item_size[item]):
        if reference < 0:
            found += st.t[0, st.column[first]] > st.cuts[st.block, item, k + 1]
        elif st.t[0, st.column[first + k]] > top:
            found, top = k + (k >= reference), st.t[0, st.column[first + k]]
    return int(found)


@inner
def _compute(st: Stage, step: int) -> bool:
    """Work out the columns that are due after a step; false if one has no finite value."""
    program, t, due = st.program, st.t, st.due[st.entry]
    for line in range(len(program)):
        if due[line] != step:
            continue
        op, a, b = program[line, 0], program[line, 1], program[line, 2]
        if op == CATEGORY:
            value = float(category(st, a))
        elif op == LINEAR:
            value = dot(st.pi[st.block], a, t, 0, t.shape[1])
        else:
            left = t[0, a] if a >= 0 else st.constants[-a - 1]
            right = t[0, b] if b >= 0 else st.constants[-b - 1]
            value = left * right if op == MULTIPLY else operate(op, left, right)[0]
        if not math.isfinite(value):
            return False
        t[0, program[line, 3]] = value
    return True


@inner
def _link(st: Stage, i: int, source: int, role: int, eta: float, coordinate: float) -> float:
    """A known response's log density but for its constant, or an unknown one's with its map's."""
    link = source - st.n_slots
    family, weight = st.family[link], st.weight[i, link]
    a, b = st.shape[st.block, link, 0], st.shape[st.block, link, 1]
    if role == ROUGH:
        if st.searching < 2:
            st.t[0, st.column[source]] = count_quantile(family, weight, eta, a, coordinate)
        return 0.0
    y, result = st.response[i, link], 0.0
    if role == SMOOTH:  # gamma or Student; sinh tames their tails
        bend, scale = min(1.0 / math.sqrt(a), 0.8), math.sqrt(1.0 / a if family == GAMMA else b)
        y = eta + scale * math.sinh(bend * coordinate) / bend
        y = math.exp(y) if family == GAMMA else y
        if not abs(y) < 1e150:
            return -math.inf
        st.t[0, st.column[source]] = y
        result = math.log(scale * math.cosh(bend * coordinate)) + log_constant(family, y, a, b)[0]
        result -= 0.0 if family == GAMMA else 0.5 * math.log(math.pi)
    return result + log_kernel(family, y, weight, eta, a, b)


@inline
def _bounds(st: Stage, source: int) -> tuple[float, float]:
    item = st.item[source]
    if st.item_reference[item] < 0:
        code = st.code[item]
        return st.cuts[st.block, item, code], st.cuts[st.block, item, code + 1]
    top = winner(st, item)
    if top == source:
        return 0.0, math.inf
    return -math.inf, 0.0 if top < 0 else st.t[0, st.column[top]]


@inner
def _walk(st: Stage, i: int, first: int, last: int) -> float:
    c, t, z, table = st.entry, st.t, st.z, st.table
    pi, lower, roles, order = st.pi[st.block], st.lower[c], st.role[st.pattern[i]], st.order[c]
    result, chance, smooth, rough, width = 0.0, 1.0, 0, 0, t.shape[1]
    st.steps += last - first + 1
    for k in range(first, last):
        source = order[k]
        role, mean, sd = roles[source], dot(pi, source, t, 0, width), st.sd[c, k]
        coordinate = 0.0
        if role == ROUGH:
            coordinate = 0.5 if st.searching else st.u[rough]
            rough += 1
        elif role == SMOOTH or st.drawn[c, k]:
            coordinate = st.x[smooth]
            smooth += 1
        if source >= st.n_slots:
            result += _link(st, i, source, role, mean, coordinate)
        else:
            mean += dot(lower, k, z, 0, k)
            column = st.column[source]
            if role == KNOWN:
                z[0, k] = (t[0, column] - mean) / sd
                result -= 0.5 * z[0, k] * z[0, k]
                continue
            if role == ROUGH:
                value = quantile(table, coordinate)
            elif role == SMOOTH:
                value = coordinate
                result -= 0.5 * coordinate * coordinate + LOG_ROOT_TAU
            else:
                low, high = _bounds(st, source)
                low, high = (low - mean) / sd, (high - mean) / sd
                st.edges[0, k], st.edges[1, k] = low, high
                a, b = (-high, -low) if low + high > 0.0 else (low, high)
                if b > -7.0 and chance > 1e-200:
                    chance *= cdf(table, b) - cdf(table, a)
                else:
                    result += log_between(a, b)
                if not st.drawn[c, k]:
                    z[0, k] = 0.0
                    continue
                value = within(table, low, high, coordinate)
                result -= 0.5 * coordinate * coordinate + LOG_ROOT_TAU
            if not math.isfinite(mean + value):
                return -math.inf
            z[0, k] = value
            if role != ROUGH or st.searching < 2:
                t[0, column] = mean + sd * value
        if role != KNOWN and len(st.program) and not _compute(st, k):
            return -math.inf
    return result if chance == 1.0 else result + math.log(chance)


@inner
def load(st: Stage, i: int, klass: int) -> None:
    """Take up a unit in one class, with the categories in `code`."""
    st.block = st.draw * st.n_blocks + st.group[i] * st.n_classes + klass
    t, pattern = st.t, st.pattern[i]
    key = pattern * st.n_classes + klass
    for item in range(len(st.code)):
        if st.item_reference[item] >= 0:
            key = (key * 1_000_003 + st.code[item] + 1) & 0x3FFFFFFFFFFFFFFF
    st.entry = key & (len(st.tag) - 1)
    if st.tag[st.entry] != key:
        arrange(st, pattern)
        st.tag[st.entry] = key
    copy_row(t, 0, st.data, i)
    for column in st.inherited:
        t[0, column] = st.above[0, column]
    base = st.log_scale[st.entry]
    if base == -math.inf or (len(st.program) and not _compute(st, -1)):
        st.base = -math.inf
        return
    for link in range(st.n_links):
        if st.role[pattern, st.n_slots + link] == KNOWN:
            a, b = st.shape[st.block, link, 0], st.shape[st.block, link, 1]
            base += log_constant(st.family[link], st.response[i, link], a, b)[0]
    if st.n_classes > 1 and not st.classes_vary:
        base += st.pi[st.block, st.n_sources, 0]
    for k in range(st.z.shape[1]):
        st.z[0, k] = 0.0
    st.base = base + _walk(st, i, 0, st.counts[st.entry, PREFIX])


@kernel
def density(st: Stage, i: int) -> float:
    """The log integrand at `x` and `u`; minus infinity where the model has no value."""
    result = st.base + _walk(st, i, st.counts[st.entry, PREFIX], st.counts[st.entry, ACTIVE])
    if st.classes_vary:
        t, first, mass = st.t, st.block - st.block % st.n_classes, 0.0
        own = dot(st.pi[st.block], st.n_sources, t, 0, t.shape[1])
        for block in range(first, first + st.n_classes):
            mass += math.exp(dot(st.pi[block], st.n_sources, t, 0, t.shape[1]) - own)
        result -= math.log(mass)
    if st.rows and result > -math.inf:
        for row in range(st.row_start[i], st.row_start[i + 1]):
            result += st.row_count[row] * call(st.integrate, (st.rows, row, SUM))
    return result if math.isfinite(result) else -math.inf
