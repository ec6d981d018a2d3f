"""From the rows to their cross-products, and back after the parameters have moved."""

from __future__ import annotations

import math

from numpy import uint64

from semspec_samplers.categories import ordered_category
from semspec_samplers.layout import CENTRED, DEVIATION, ORDINAL, PRODUCT
from semspec_samplers.linear import add_row, clear
from semspec_samplers.native.compiling import call, inner, kernel
from semspec_samplers.native.lanes import load, spread, store, total
from semspec_samplers.native.records import Matrix, Record
from semspec_samplers.posterior import refresh
from semspec_samplers.state import State

_CHUNK = 256  # rows that stay in the cache together


class Nothing(Record):
    """The record of a step that needs none."""


@inner
def _sort(s: State) -> None:
    """Give each row its position in the basis, by block, and copy the links' data there."""
    start, block, position, count = s.block_start, s.block, s.position, s.count
    for b in range(len(start) - 1):
        count[b] = 0.0
    for i in range(len(block)):
        position[i] = int(count[block[i]])
        count[block[i]] += 1.0
    for b in range(len(start) - 1):
        start[b + 1] = start[b] + (int(count[b]) + 3) // 4 * 4
        for i in range(start[b] + int(count[b]), start[b + 1]):
            for k in range(len(s.basis)):
                s.basis[k, i] = 0.0
            for k in range(len(s.response)):
                s.sorted_response[k, i] = s.sorted_weight[k, i] = 0.0
    for i in range(len(block)):
        position[i] += start[block[i]]
    weight = s.layout.links.weight
    for k in range(len(s.response)):
        for i in range(len(block)):
            s.sorted_response[k, position[i]] = s.response[k, i]
            s.sorted_weight[k, position[i]] = weight[k, i]


@inner
def _centre(s: State, element: int) -> None:
    """Set each group's coordinate for a DEVIATION element to the mean of the values it moves."""
    rows, values = s.layout.rows, s.values
    column, mask = rows.basis[element, 1], rows.basis[element, 2]
    sums, count = 0.0, 0.0
    for i in range(len(values)):
        sums += values[i, column] * values[i, mask]
        count += values[i, mask]
        if i + 1 == len(values) or rows.group[i + 1] != rows.group[i]:
            coordinate = rows.shift[rows.group[i], element]
            if coordinate >= 0:
                s.tape.registers[coordinate] = sums / count
            sums, count = 0.0, 0.0


@inner
def _regress(s: State, k: int) -> None:
    """Regress a level-2 latent's residuals on its equation's terms, by least squares.

    The fit, in units of the spread about it, becomes the coordinates of the next move. They do not
    change when the residuals are stretched, which is what keeps that move reversible.
    """
    rows, r, values, work = s.layout.rows, s.tape.registers, s.values, s.predictors
    own, axes = rows.regression[k], rows.regression_axes
    terms, first, size = rows.regression_term, own[3], own[4] - own[3]
    count, squares = own[2] - own[1], 0.0
    for a in range(size):
        work[0, a] = 0.0
    for cluster in range(own[1], own[2]):
        i = rows.cluster_start[cluster]
        residual = values[i, own[0]]
        for a in range(first, first + size):
            residual -= r[terms[a, 1]] * values[i, terms[a, 0]]
        squares += residual * residual / count
        for a in range(size):
            work[0, a] += residual * values[i, terms[first + a, 0]] / count
    for b in range(size):
        work[1, b] = 0.0
        for a in range(size):
            work[1, b] += axes[first + a, b] * work[0, a]
        squares -= work[1, b] * work[1, b]
    r[own[5]] = math.sqrt(squares) if squares > 0.0 else 1.0  # zero only at a chain's start
    for a in range(size):
        r[own[6] + a] = work[1, a] / r[own[5]]
        r[terms[first + a, 2]] = r[terms[first + a, 1]]
        for b in range(size):
            r[terms[first + a, 2]] += axes[first + a, b] * work[1, b]


@inner
def stands_for_unit(s: State, item: int, i: int) -> bool:
    """Whether an item's underlying response counts in row i, the first of a unit of its level."""
    rows, g = s.layout.rows, s.layout.gaussian
    if rows.cluster_start[rows.cluster[i]] != i:
        return False
    slot = 0
    while g.slot_column[slot] != rows.item_column[item]:
        slot += 1
    return bool(g.cell_mask[rows.cluster_cell[rows.cluster[i]], slot])


@inner
def _split(s: State, element: int, first: int, last: int) -> None:
    """Write underlying responses as weights on their two thresholds, plus a tail beyond an end.

    The item's elements are zero on entry. The categories follow no pattern, so nothing branches
    on them, and unsigned indices spare a test for a negative one.
    """
    rows, r, basis, values = s.layout.rows, s.tape.registers, s.basis, s.values
    item, position, blocks, powers = rows.basis[element, 1], s.position, s.block, s.jacobian_powers
    column, size, cuts = rows.item_column[item], rows.item_size[item], rows.threshold
    codes, by_row = rows.codes[item], rows.item_level[item] == 1
    block, start, jacobian, per_unit = -1, -1, -1, 1.0
    for i in range(first, last):
        if blocks[i] != block:
            block = blocks[i]
            start, jacobian = rows.item_threshold[block, item], rows.item_jacobian[block, item]
            if start >= 0:  # the unit of both tails, which is mostly 1
                log_unit = r[s.layout.gaussian.log_jacobians[jacobian]]
                per_unit = math.exp(-log_unit) if log_unit else 1.0
        if start < 0:
            continue
        at, y, category = uint64(position[i]), values[uint64(i), uint64(column)], int(codes[i])
        if category < 0:
            category = ordered_category(y, r, cuts, start, size)
        below, above = category - (category > 0), category - (category == size)
        low, high = r[uint64(cuts[uint64(start + below)])], r[uint64(cuts[uint64(start + above)])]
        outer = 1.0 - (above - below)
        share = (y - low) / (high - low + outer) * (1.0 - outer) + outer
        basis[uint64(element + below), at] = 1.0 - share
        basis[uint64(element + above), at] = share
        basis[uint64(element), at] = outer * (y - low) * per_unit
        if by_row or stands_for_unit(s, item, i):
            powers[uint64(jacobian + category)] += 1.0


@inner
def _fill(s: State, first: int, last: int) -> None:
    """Compute the basis of a range of rows."""
    rows, basis, values, position = s.layout.rows, s.basis, s.values, s.position
    for k in range(len(rows.basis)):
        kind, a, b = rows.basis[k, 0], rows.basis[k, 1], rows.basis[k, 2]
        if kind == CENTRED:
            origin = rows.origin[k]
            for i in range(first, last):
                basis[k, position[i]] = (values[i, a] - origin) * values[i, b]
        elif kind == DEVIATION:
            for i in range(first, last):
                coordinate = rows.shift[rows.group[i], k]
                origin = s.tape.registers[coordinate] if coordinate >= 0 else 0.0
                basis[k, position[i]] = (values[i, a] - origin) * values[i, b]
        elif kind == PRODUCT:
            for i in range(first, last):
                basis[k, position[i]] = basis[a, position[i]] * basis[b, position[i]]
        elif kind == ORDINAL:
            _split(s, k, first, last)


@inner
def add_products(out: Matrix, basis: Matrix, first: int, last: int) -> None:
    """Add the lower triangle of basis basis' over a range of positions."""
    for begin in range(first, last, _CHUNK):
        end = min(begin + _CHUNK, last)
        for a in range(0, len(out), 2):
            for b in range(0, a + 2, 4):
                s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = spread(0.0)
                for i in range(begin, end, 4):
                    u, v = load(basis, a, i), load(basis, a + 1, i)
                    x0, x1 = load(basis, b, i), load(basis, b + 1, i)
                    x2, x3 = load(basis, b + 2, i), load(basis, b + 3, i)
                    s0, s1, s2, s3 = s0 + u * x0, s1 + u * x1, s2 + u * x2, s3 + u * x3
                    t0, t1, t2, t3 = t0 + v * x0, t1 + v * x1, t2 + v * x2, t3 + v * x3
                for k, (top, bottom) in enumerate(((s0, t0), (s1, t1), (s2, t2), (s3, t3))):
                    out[a, b + k] += total(top)
                    out[a + 1, b + k] += total(bottom)


@inner
def _clusters(s: State) -> None:
    """Add each cluster's mean to the cross-products of its cell."""
    rows, mean, size = s.layout.rows, s.predictors, len(s.basis)
    for j in range(len(rows.cluster_cell)):
        first, last, cell = rows.cluster_start[j], rows.cluster_start[j + 1], rows.cluster_cell[j]
        for k in range(size):
            sums = 0.0
            for i in range(first, last):
                sums += s.basis[k, s.position[i]]
            mean[0, k] = sums / (last - first)
        between, within = s.moments[cell], s.moments[s.block[first]]
        for k in range(size):
            add_row(between, k, mean[0, k], mean, 0, k + 1)
            if rows.pooled:
                add_row(within, k, (first - last) * mean[0, k], mean, 0, k + 1)
        s.count[cell] += 1.0
        s.count[s.block[first]] -= rows.pooled


@kernel
def gather(s: State, own: Nothing) -> float:
    """Express the rows in the basis, and add up each cell's cross-products. Draws nothing."""
    rows, g, n = s.layout.rows, s.layout.gaussian, len(s.values)
    for cell in range(g.n_row_cells):
        clear(s.moments[cell])
        s.count[cell] = 0.0
    _sort(s)
    if s.count_items:
        call(s.count_items, (s,))
    for k in range(len(rows.stretch)):
        s.tape.registers[rows.stretch[k]] = 0.0
    for k in range(len(rows.basis)):
        if rows.basis[k, 0] == DEVIATION:
            _centre(s, k)
        elif rows.basis[k, 0] >= ORDINAL:
            clear(s.basis[k : k + 1])
    for block in range(len(rows.item_jacobian)):
        for item in range(rows.item_jacobian.shape[1]):
            start = rows.item_jacobian[block, item]
            for k in range(rows.item_size[item] + 1 if start >= 0 else 0):
                s.jacobian_powers[start + k] = 0.0
    refresh(s)
    for k in range(len(rows.regression)):
        _regress(s, k)
    for k in range(len(rows.held)):
        s.tape.registers[rows.held[k, 1]] = s.tape.registers[rows.held[k, 0]]
    if len(rows.regression) or len(rows.held):
        refresh(s)
    for first in range(0, n, _CHUNK):
        _fill(s, first, min(first + _CHUNK, n))
    for block in range(len(s.block_start) - 1):
        add_products(s.moments[block], s.basis, s.block_start[block], s.block_start[block + 1])
    _clusters(s)
    for cell in range(g.n_row_cells):
        moments = s.moments[cell]
        for a in range(g.n_basis if s.count[cell] > 0.0 else 0):
            for b in range(a):
                moments[b, a] = moments[a, b]
    return 0.0


@kernel
def scatter(s: State, own: Nothing) -> float:
    """Rewrite the columns that moved with the parameters: t = M b. Draws nothing."""
    g, moved, out, basis = s.layout.gaussian, s.layout.rows.moved, s.predictors, s.basis
    start, values, position, e = s.block_start, s.values, s.position, g.mapping
    for column in moved:
        for block in range(len(start) - 1):
            for i in range(start[block], start[block + 1], 4):
                store(out, 0, i, spread(0.0))
            if start[block] == start[block + 1]:
                continue
            for k in range(g.mapping_start[block], g.mapping_start[block + 1]):
                if e[k, 0] == column:
                    element, factor = e[k, 1], s.tape.registers[e[k, 2]]
                    for i in range(start[block], start[block + 1], 4):
                        store(out, 0, i, load(out, 0, i) + factor * load(basis, element, i))
        for i in range(len(values)):
            values[i, column] = out[0, position[i]]
    return 0.0
