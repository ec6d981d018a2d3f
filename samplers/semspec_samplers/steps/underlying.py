"""Antithetic updates of underlying responses and nominal contrasts, at one level.

Rows are independent there, so the step copies a batch of one block's rows into columns, and
updates four rows at a time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from semspec_samplers.layout import Layout
from semspec_samplers.native.choices import if_above, sqrt
from semspec_samplers.native.compiling import inline, inner, kernel
from semspec_samplers.native.lanes import exp, load, positive, store
from semspec_samplers.native.records import Entries, Indices, Matrix, Record
from semspec_samplers.normal import truncated
from semspec_samplers.state import State
from semspec_samplers.terms import bounds

_ROWS = 256
# Rows of `Underlying.work`. Bounds and values are in SDs from the mean, once that is known.
_MEAN, _LOW, _HIGH, _OLD, _NEW, _JITTER, _CHANCE, _ODDS = range(_WORK := 8)
_EDGE = 4.8  # of the support of `_cdf`; this makes it close to the standard normal's
_TAIL = 2.0  # an interval that starts further out takes an exact draw
_WIDTH = 0.3  # of the jitter in a reflected rank
_JITTERS = 65536  # the leading bits of a uniform draw choose one; the rest are a uniform again
_FRESH = 0.05  # the chance that a batch's draws ignore its present values


class Underlying(Record):
    """The columns that the step updates, where their item's category is observed."""

    TUNED: ClassVar[tuple[str, ...]] = ("settling",)

    column: Indices
    item: Indices
    group_start: Indices  # each group's first row, and the end
    settling: int  # sweeps left that ignore the present values, which are only starting values
    rows: Entries  # those of the batch, in its one line
    columns: Matrix  # their values, by column
    limits: Matrix  # by category of one item: its lower and upper threshold
    work: Matrix


def new_underlying(layout: Layout, column: Sequence[int], item: Sequence[int]) -> Underlying:
    rows = layout.rows
    return Underlying(
        column=column,
        item=item,
        group_start=rows.group_start(),
        rows=np.zeros((1, _ROWS)),
        columns=np.zeros((layout.gaussian.n_columns, _ROWS)),
        limits=np.zeros((rows.item_size.max() + 2, 2)),
        work=np.zeros((_WORK, _ROWS)),
    )


@inline
def _inside(z: Any) -> Any:
    return if_above(z, _EDGE, _EDGE, if_above(z, -_EDGE, z, -_EDGE))


@inline
def _cdf(z: Any) -> Any:
    """G(z), whose odds are ((c + z) / (c - z))^4 on (-c, c). Square roots invert it."""
    below, above = (_EDGE + z) * (_EDGE + z), (_EDGE - z) * (_EDGE - z)
    return below * below / (below * below + above * above)


@inner
def _find_limits(s: State, own: Underlying, target: int, block: int, count: int) -> None:
    """Set the batch's bounds. A missing category's are NaN, so that nothing lies within."""
    rows, work, limits, batch = s.layout.rows, own.work, own.limits, own.rows
    item, codes = own.item[target], rows.codes
    if rows.item_reference[item] >= 0:
        for j in range(count):
            low, high = bounds(s, item, own.column[target], batch[0, j])
            known = codes[item, batch[0, j]] >= 0
            work[_LOW, j], work[_HIGH, j] = low if known else math.nan, high
        return
    size, start = rows.item_size[item], rows.item_threshold[block, item]
    limits[0, 0], limits[1, 0], limits[size + 1, 1] = math.nan, -math.inf, math.inf
    for k in range(size):
        limits[k + 1, 1] = limits[k + 2, 0] = s.tape.registers[rows.threshold[start + k]]
    for j in range(count):
        category = max(codes[item, batch[0, j]] + 1, 0)
        work[_LOW, j], work[_HIGH, j] = limits[category, 0], limits[category, 1]


@inner
def _standardise(s: State, own: Underlying, column: int, block: int, count: int) -> float:
    """Set the batch's conditional means, and express all else in SDs from them; gives that SD."""
    work, columns, q = own.work, own.columns, s.row_precision[block]
    root = math.sqrt(q[column, column])
    for j in range(0, count, 4):
        store(work, _OLD, j, q[column, 0] * load(columns, 0, j))
    for k in range(1, s.layout.gaussian.n_columns):
        weight = q[column, k]
        for j in range(0, count, 4):
            store(work, _OLD, j, load(work, _OLD, j) + weight * load(columns, k, j))
    sd = 1.0 / root
    for j in range(0, count, 4):
        z = sd * load(work, _OLD, j)
        mean = load(columns, column, j) - sd * z
        store(work, _OLD, j, z)
        store(work, _MEAN, j, mean)
        store(work, _LOW, j, (load(work, _LOW, j) - mean) * root)
        store(work, _HIGH, j, (load(work, _HIGH, j) - mean) * root)
    return sd


@inner
def _reflect(s: State, own: Underlying, column: int, sd: float, count: int) -> None:
    """The antithetic Metropolis step. Short loops let the processor overlap their rows."""
    work, columns, rng = own.work, own.columns, s.rng
    for j in range(count):
        u = rng.random() * _JITTERS
        whole = float(int(u))
        work[_JITTER, j], work[_CHANCE, j] = whole, u - whole
    for j in range(0, count, 4):
        low, high = _cdf(_inside(load(work, _LOW, j))), _cdf(_inside(load(work, _HIGH, j)))
        was = _cdf(_inside(load(work, _OLD, j)))
        jitter = (load(work, _JITTER, j) - 0.5 * (_JITTERS - 1)) * (_WIDTH / _JITTERS)
        now = low + high - was + jitter * (high - low)
        now += 2.0 * (positive(low - now) - positive(now - high))  # folded back into the interval
        store(work, _NEW, j, now)
        store(work, _ODDS, j, was * (1.0 - was))
    for j in range(0, count, 4):
        now, old = load(work, _NEW, j), load(work, _OLD, j)
        ratio = sqrt(sqrt(now / (1.0 - now)))
        new = _EDGE * (ratio - 1.0) / (ratio + 1.0)
        store(work, _NEW, j, new)
        # G's density is in proportion to G (1 - G) / (c^2 - z^2).
        forth = now * (1.0 - now) * positive(_EDGE * _EDGE - old * old)
        store(work, _CHANCE, j, load(work, _CHANCE, j) * forth)
        store(work, _ODDS, j, load(work, _ODDS, j) * (_EDGE * _EDGE - new * new))
    for j in range(0, count, 4):
        old, new, kept = load(work, _OLD, j), load(work, _NEW, j), load(columns, column, j)
        back = load(work, _ODDS, j) * exp(0.5 * (old * old - new * new))
        value = if_above(back, load(work, _CHANCE, j), load(work, _MEAN, j) + sd * new, kept)
        value = if_above(new, load(work, _LOW, j), value, kept)
        store(columns, column, j, if_above(load(work, _HIGH, j), new, value, kept))


@inner
def _update(s: State, own: Underlying, block: int, count: int) -> None:
    """Each target in turn, for the `count` rows of the batch."""
    rows, values, columns, work, batch = s.layout.rows, s.values, own.columns, own.work, own.rows
    for k in range(s.layout.gaussian.n_columns):
        for j in range(count):
            columns[k, j] = values[batch[0, j], k]
    for target in range(len(own.column)):
        column, item = own.column[target], own.item[target]
        if s.row_precision[block, column, column] == 0.0 or (
            rows.item_reference[item] < 0 and rows.item_threshold[block, item] < 0
        ):  # the group lacks the item
            continue
        _find_limits(s, own, target, block, count)
        sd = _standardise(s, own, column, block, count)
        fresh = own.settling > 0 or s.rng.random() < _FRESH
        if not fresh:
            _reflect(s, own, column, sd, count)
        tail = -math.inf if fresh else _TAIL
        for j in range(count):
            low, high = work[_LOW, j], work[_HIGH, j]
            if ((low >= tail) | (high <= -tail)) and low == low:
                columns[column, j] = work[_MEAN, j] + sd * truncated(s.rng, low, high)
            values[batch[0, j], column] = columns[column, j]


@kernel
def draw_underlying(s: State, own: Underlying) -> float:
    """Underlying responses and nominal contrasts of observed categories, one column at a time.

    Target: the value's normal conditional given the rest of its row, truncated to its category
    (Albert and Chib 1993; McCulloch and Rossi 1994). Let z be the standardised value.

    Proposal: the antithetic z' = G^-1(1 - G(z) + a symmetric jitter, folded into (0, 1)), where G
    is close to the standard normal's distribution function, and truncated to the category (after
    Green and Han 1992).

    Acceptance: min(1, phi(z') g(z) / (phi(z) g(z'))), with g the density of G.

    A category far in a tail takes an exact draw instead, as do all in a random share of updates.
    """
    classes, batch = s.layout.rows.n_classes, own.rows
    for group in range(len(own.group_start) - 1):
        for block in range(group * classes, group * classes + s.active):
            count, blocks = 0, s.block
            for i in range(own.group_start[group], own.group_start[group + 1]):
                batch[0, count] = i
                count += blocks[i] == block
                if count == _ROWS:
                    _update(s, own, block, count)
                    count = 0
            if count:
                _update(s, own, block, count)
    own.settling = max(own.settling - 1, 0)
    return 0.0
