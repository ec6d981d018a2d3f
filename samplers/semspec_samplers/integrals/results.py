"""What a point says of a unit's nodes, responses, class and categories."""

from __future__ import annotations

import math

from semspec_samplers.families import BINOMIAL, STUDENT, draw
from semspec_samplers.integrals.density import category
from semspec_samplers.integrals.stage import ACTIVE, BOUNDED, PICK, PREFIX, SKIPPED, Stage
from semspec_samplers.integrals.tails import cdf, interval, mean_within, within
from semspec_samplers.linear import dot
from semspec_samplers.native.compiling import call, inline, inner, kernel
from semspec_samplers.native.lanes import spread, total


@inner
def _node(st: Stage, source: int) -> float:
    c, k = st.entry, st.place[st.entry, source]
    value = dot(st.pi[st.block], source, st.t, 0, st.t.shape[1])
    return value + dot(st.lower[c], k, st.z, 0, k) + float(st.sd[c, k] * st.z[0, k])


@inner
def _response(st: Stage, i: int, source: int, mode: int) -> float:
    link = source - st.n_slots
    if st.role[st.pattern[i], source] != SKIPPED:
        column = st.column[source]
        return float(st.t[0, column] if column >= 0 else st.response[i, link])
    family, trials, shape = st.family[link], st.weight[i, link], st.shape[st.block]
    eta = dot(st.pi[st.block], source, st.t, 0, st.t.shape[1])
    if mode == PICK:
        return draw(st.rng, family, trials, eta, shape[link, 0], shape[link, 1])
    if family == BINOMIAL:
        return float(trials / (1.0 + math.exp(-eta)))
    return eta if family == STUDENT else math.exp(eta)


@inline
def _blend(st: Stage, i: int, at: int, value: float, share: float) -> None:
    st.results[i, at] = value if share == 1.0 else st.results[i, at] * (1.0 - share) + share * value


@kernel
def harvest(st: Stage, i: int, mode: int, share: float) -> float:
    """Give the adopted point this share in the unit's results.

    Nodes that were integrated out are normal given the rest: at their mean, or with PICK drawn.
    """
    c, z, roles = st.entry, st.z, st.role[st.pattern[i]]
    active = st.counts[c, ACTIVE]
    for k in range(st.counts[c, PREFIX], st.n_sources):
        noise = st.rng.standard_normal() if mode == PICK else 0.0
        if k >= active:
            z[0, k] = noise
        elif roles[st.order[c, k]] == BOUNDED and not st.drawn[c, k]:
            low, high = spread(st.edges[2 * k, st.point]), spread(st.edges[2 * k + 1, st.point])
            if mode == PICK:
                mass, depth, under, over, sign = interval(low, high, True)
                z[0, k] = total(within(mass, depth, under, over, sign, spread(noise))) / 4
            elif st.informs[c, k]:
                z[0, k] = total(mean_within(low, high)) / 4
    at = 0
    for source in st.wanted:
        linked = st.n_slots <= source < st.n_slots + st.n_links
        _blend(st, i, at, _response(st, i, source, mode) if linked else _node(st, source), share)
        at += 1
    for klass in range(st.n_classes):
        _blend(st, i, at, 1.0 * (klass == st.block % st.n_classes), share)
        at += 1
    for item in st.wanted_items:
        first, size, variance = st.item_slot[item], st.item_size[item], 0.0
        if roles[first] == SKIPPED:
            for slot in range(first, first + (size if st.item_reference[item] >= 0 else 1)):
                st.t[0, st.column[slot]] = _node(st, slot)
            if mode != PICK and st.item_reference[item] < 0:
                k = st.place[c, first]
                variance = st.sd[c, k] ** 2
                for j in range(active, k):
                    variance += st.lower[c, k, j] ** 2
        found, below = total(category(st, item, -1)) / 4, 0.0
        for k in range(size + 1):
            upto = 1.0 if found <= k else 0.0
            if variance > 0.0:
                gap = st.cuts[st.block, item, k + 1] - st.t[0, st.column[first]]
                upto = total(cdf(spread(gap / math.sqrt(variance)))) / 4
            _blend(st, i, at, upto - below, share)
            at, below = at + 1, upto
    st.steps += at + st.n_sources // 2
    if st.rows and st.row_means.shape[1]:
        for row in range(st.row_start[i], st.row_start[i + 1]):
            call(st.integrate, (st.rows, row, mode))
            for k in range(st.row_means.shape[1]):
                kept = 0.0 if share == 1.0 else (1.0 - share) * st.row_means[row, k]
                st.row_means[row, k] = kept + share * st.row_results[row, k]
    return 0.0
