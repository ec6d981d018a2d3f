"""The order of a unit's steps, and the Cholesky factor in that order."""

from __future__ import annotations

import math

from semspec_samplers.integrals.stage import (
    ACTIVE,
    BOUNDED,
    FEEDING,
    KNOWN,
    N_ROUGH,
    N_SMOOTH,
    PREFIX,
    ROUGH,
    SMOOTH,
    Stage,
)
from semspec_samplers.linear import clear, dot
from semspec_samplers.native.compiling import inline, kernel
from semspec_samplers.normal import LOG_ROOT_TAU

_TURNS = 6


@inline
def winner(st: Stage, item: int) -> int:
    """The slot of a nominal item's largest contrast, or -1 if all are negative."""
    code, reference = st.code[item], st.item_reference[item]
    if reference < 0 or code < 0 or code == reference:
        return -1
    return int(st.item_slot[item] + code - (code > reference))


@inline
def _turn(st: Stage, pattern: int, source: int) -> int:
    """Known values come as early as they can, so that the unknown ones are drawn given them."""
    role = st.role[pattern, source]
    if role == KNOWN:
        for other in range(len(st.causal)):
            if st.reads[source, other] and SMOOTH <= st.role[pattern, other] <= FEEDING:
                return 2
        return 0
    if role == BOUNDED:
        return 3 if winner(st, st.item[source]) == source else 4
    return 1 if role >= SMOOTH else 5


@kernel
def arrange(st: Stage, pattern: int) -> float:
    """Fill the cache's current entry."""
    c, k = st.entry, 0
    order, place, counts = st.order[c], st.place[c], st.counts[c]
    roles, causal = st.role[pattern], st.causal
    for source in causal:
        place[source] = _turn(st, pattern, source)
    for turn in range(_TURNS):
        if turn == 1:
            counts[PREFIX] = k
        counts[ACTIVE] = k
        for source in causal:
            if place[source] == turn:
                order[k] = source
                k += 1
    for source in range(k, st.n_sources):
        order[source] = source
    for k in range(st.n_sources):
        place[order[k]] = k
    for line in range(len(st.program)):
        due, made_from = -1, st.made_from[line]
        for source in range(len(causal)):
            if made_from[source] and SMOOTH <= roles[source] <= FEEDING:
                due = max(due, place[source])
        st.due[c, line] = due

    active, lower, sd, sigma = counts[ACTIVE], st.lower[c], st.sd[c], st.sigma[st.block]
    size, log_scale = st.n_sources if st.harvest else active, 0.0
    clear(lower)
    for k in range(size):
        for j in range(k):
            if sd[j] > 0.0:
                lower[k, j] = (sigma[order[k], order[j]] - dot(lower, k, lower, j, j)) / sd[j]
        whole = sigma[order[k], order[k]]
        left = whole - dot(lower, k, lower, k, k)
        sd[k] = math.sqrt(left) if left > 1e-13 * whole else 0.0
        if k < active and order[k] < st.n_slots:
            if roles[order[k]] == KNOWN:
                log_scale -= math.log(sd[k]) + LOG_ROOT_TAU if sd[k] > 0.0 else math.inf
            elif not left >= -1e-8 * whole:
                log_scale = -math.inf
    st.log_scale[c] = log_scale
    st.steps += size * size // 4

    counts[N_SMOOTH] = counts[N_ROUGH] = 0
    for k in range(active):
        role, needed = roles[order[k]], False
        if role == BOUNDED:
            item = st.item[order[k]]
            needed = st.item_size[item] > 1 and winner(st, item) == order[k]
            for j in range(k + 1, size):
                # The chances of a missing category are not linear in this value either.
                asked = len(st.wanted_items) > 0 and order[j] < st.n_slots
                if j < active or (asked and st.item[order[j]] >= 0):
                    needed = needed or abs(lower[j, k]) > 1e-7 * sd[j]
        st.informs[c, k] = 0
        for source in st.wanted:
            j = place[source]
            st.informs[c, k] |= j == k or abs(lower[j, k]) > 1e-7 * sd[j]
        st.drawn[c, k] = needed or role == FEEDING
        counts[N_SMOOTH] += st.drawn[c, k] + (role == SMOOTH)
        counts[N_ROUGH] += role == ROUGH
    return 0.0
