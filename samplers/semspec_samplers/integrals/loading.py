"""Taking up a unit: all of its density that is the same at every point."""

from __future__ import annotations

import math

from semspec_samplers.families import log_constant, log_kernel
from semspec_samplers.integrals.density import HEIGHT
from semspec_samplers.integrals.ordering import arrange
from semspec_samplers.integrals.stage import ACTIVE, BOUNDED, KNOWN, PREFIX, Stage
from semspec_samplers.linear import clear, copy_row, dot
from semspec_samplers.native.compiling import call, inline, inner, kernel


@inline
def _vary(st: Stage, column: int) -> None:
    st.varies[column], st.varying[st.n_varying], st.t[0, column] = 1, column, 0.0
    st.n_varying += 1


@inner
def _columns(st: Stage, i: int) -> float:
    """Fill in those that are constant, and list the others. Minus infinity if one has no value."""
    c, t = st.entry, st.t
    copy_row(t, 0, st.data, i)
    for column in st.inherited:
        t[0, column] = st.above[0, column]
    for k in range(st.n_varying):
        st.varies[st.varying[k]] = 0
    st.n_varying, st.work[HEIGHT, 0] = 0, 0.0
    for line in range(len(st.program)):
        if st.due[c, line] < 0:
            call(st.compute, (st, line, 1))
            t[0, st.program[line, 3]] = st.w[st.program[line, 3], 0]
    for line in range(len(st.program)):
        if st.due[c, line] >= 0:
            _vary(st, st.program[line, 3])
    for k in range(st.counts[c, PREFIX], st.counts[c, ACTIVE]):
        role = st.role[st.pattern[i], st.order[c, k]]
        if role != KNOWN and (role != BOUNDED or st.drawn[c, k]):
            _vary(st, st.column[st.order[c, k]])
    return float(st.work[HEIGHT, 0])


@inner
def _steps(st: Stage, i: int) -> float:
    """The log density of the steps that no coordinate changes; and the terms of the others."""
    c, t, z, width, result, count = st.entry, st.t, st.z, st.t.shape[1], 0.0, 0
    pi, lower, prefix = st.pi[st.block], st.lower[c], st.counts[c, PREFIX]
    lines, weights, varying = st.term_line, st.term_weight, st.varying
    clear(z)
    for k in range(st.counts[c, ACTIVE]):
        source, sd = st.order[c, k], st.sd[c, k]
        mean = dot(pi, source, t, 0, width) + dot(lower, k, z, 0, min(k, prefix))
        link = source - st.n_slots
        if link >= 0 and st.role[st.pattern[i], source] == KNOWN:
            a, b, y = st.shape[st.block, link, 0], st.shape[st.block, link, 1], st.response[i, link]
            result += log_constant(st.family[link], y, a, b)[0]
            if k < prefix:
                result += log_kernel(st.family[link], y, st.weight[i, link], mean, a, b)
        elif k < prefix:
            z[0, k] = (t[0, st.column[source]] - mean) / sd
            result -= 0.5 * z[0, k] * z[0, k]
        if k < prefix:
            continue
        st.offset[k], st.term_start[k] = mean, count
        for j in range(st.n_varying):
            lines[0, count], weights[count] = varying[j], pi[source, varying[j]]
            count += weights[count] != 0.0
        for j in range(prefix, k):
            lines[0, count], weights[count] = width + j, lower[k, j]
            count += abs(weights[count]) > 1e-13 * sd  # or else it is rounding error
        st.term_start[k + 1] = count
    st.steps += 1 + st.counts[c, ACTIVE]
    return result


@kernel
def take_up(st: Stage, i: int, klass: int) -> float:
    """A unit in one class, with the categories in `code`."""
    st.block = st.draw * st.n_blocks + st.group[i] * st.n_classes + klass
    key = st.pattern[i] * st.n_classes + klass
    for item in range(len(st.code)):
        if st.item_reference[item] >= 0:
            key = (key * 1_000_003 + st.code[item] + 1) & 0x3FFFFFFFFFFFFFFF
    st.entry = key & (len(st.tag) - 1)
    if st.tag[st.entry] != key:
        arrange(st, st.pattern[i])
        st.tag[st.entry] = key
    base = st.log_scale[st.entry] + _columns(st, i)
    if st.n_classes > 1 and not st.classes_vary:
        base += st.pi[st.block, st.n_sources, 0]
    st.base = base + _steps(st, i) if base > -math.inf else -math.inf
    return 0.0
