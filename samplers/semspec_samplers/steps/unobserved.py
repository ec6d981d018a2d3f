"""Updates of unobserved values on which terms or links depend, each given the rest of its row.

Unobserved values are latent scores, missing values, underlying responses and nominal contrasts.
A `target` numbers one column of them, with the rows in which it is unobserved.
"""

from __future__ import annotations

import math
from typing import ClassVar

import numpy as np

from semspec_samplers.families import draw
from semspec_samplers.linear import dot
from semspec_samplers.native.compiling import inline, inner, kernel
from semspec_samplers.native.records import Codes, Indices, Matrix, Record
from semspec_samplers.normal import truncated
from semspec_samplers.responses.batch import GENERAL, first_draw
from semspec_samplers.state import State
from semspec_samplers.terms import bounds, compute, link_density, load_row, predictor

CHUNK = 256
# Over-relaxation (Adler 1981) pushes a value past its mean, against the parameters' slow drift.
_RELAX = -0.6
_FRESH = math.sqrt(1.0 - _RELAX**2)


class UnobservedValues(Record):
    """The columns that a step updates. Arrays run by target."""

    TUNED: ClassVar[tuple[str, ...]] = ("settling",)

    column: Indices
    item: Indices  # the categorical item that bounds it, or -1
    level: Indices  # a higher level's value is marked on its unit's first row
    outer_end: Indices  # by cluster: the row at which its level-3 unit ends
    unknown: Codes  # by target and row
    changes: Indices  # its own column, then the terms made from it, in order
    changes_start: Indices
    links: Indices  # whose predictors it changes
    links_start: Indices
    own_link: Indices  # the link whose response it is, or -1
    gaussian: Indices  # whether its conditional is normal, but for the bounds
    traded: int  # whether each target's second column moves by as much the other way
    skipped: float  # the chance that a sweep leaves `draw_linked` out
    settling: int  # sweeps left in which it is not, because the values are only starting values
    # Rows by changed columns, with one more row for each cluster's sums.
    before: Matrix
    pull: Matrix  # precision times values: minus the gradient of the Gaussian log density
    delta: Matrix  # the present row's change, then that of each cluster's sums


@inline
def conditional(s: State, column: int, i: int) -> tuple[float, float]:
    """The mean and precision of a level-1 value, were no term or link to depend on it."""
    rows, values, row_precision = s.layout.rows, s.values, s.row_precision[s.block[i]]
    precision = row_precision[column, column]
    pull = dot(row_precision, column, values, i, values.shape[1])
    if len(s.sums):
        row_precision = s.row_precision[rows.cluster_cell[rows.cluster[i]]]
        precision += row_precision[column, column]
        pull += dot(row_precision, column, s.sums, rows.cluster[i], values.shape[1])
    return values[i, column] - pull / precision, precision


@inline
def relaxed(rng: np.random.Generator, old: float, mean: float, sd: float) -> float:
    """An over-relaxed draw, which leaves N(mean, sd^2) unchanged (Adler 1981)."""
    return mean + _RELAX * (old - mean) + _FRESH * sd * rng.standard_normal()


@inline
def log_relaxed(new: float, old: float, mean: float, precision: float) -> float:
    """The log density of that draw, but for a term in the precision alone."""
    error = (new - mean - _RELAX * (old - mean)) / _FRESH
    return -0.5 * precision * error * error


@inline
def _clusters(s: State, first: int, last: int) -> tuple[int, int]:
    """The first cluster that a range of rows lies in, and how many it spans."""
    cluster = s.layout.rows.cluster
    return (cluster[first], cluster[last - 1] + 1 - cluster[first]) if len(s.sums) else (0, 0)


@inner
def _hold(s: State, own: UnobservedValues, target: int, first: int, last: int) -> float:
    """Set `before` and `pull` for the columns that may change; gives the links' log density."""
    rows, values, before, pull = s.layout.rows, s.values, own.before, own.pull
    changes, start, width = own.changes, own.changes_start[target], values.shape[1]
    size, result = own.changes_start[target + 1] - start, 0.0
    for i in range(first, last):
        row_precision = s.row_precision[s.block[i]]
        for d in range(size):
            before[i - first, d] = values[i, changes[start + d]]
            pull[i - first, d] = dot(row_precision, changes[start + d], values, i, width)
        for k in range(own.links_start[target], own.links_start[target + 1]):
            result += link_density(s, i, own.links[k])
    base, spanned = _clusters(s, first, last)
    for c in range(spanned):
        row_precision = s.row_precision[rows.cluster_cell[base + c]]
        for d in range(size):
            column = changes[start + d]
            pull[last - first + c, d] = dot(row_precision, column, s.sums, base + c, width)
    return result


@inner
def _move(
    s: State, own: UnobservedValues, target: int, first: int, last: int, value: float
) -> float:
    """Put a value in place; gives the log density, on the scale of `_hold`."""
    rows, values, delta, pull = s.layout.rows, s.values, own.delta, own.pull
    changes, start = own.changes, own.changes_start[target]
    size, result = own.changes_start[target + 1] - start, 0.0
    base, spanned = _clusters(s, first, last)
    for c in range(spanned):
        for d in range(size):
            delta[1 + c, d] = 0.0
    for i in range(first, last + spanned):
        if i < last:
            row_precision, which = s.row_precision[s.block[i]], 0
            sums = 1 + (rows.cluster[i] - base if spanned > 1 else 0)
            values[i, changes[start]] = value
            if own.traded:
                before = own.before[i - first]
                values[i, changes[start + 1]] = before[1] - (value - before[0])
            for d in range(size):
                if d:
                    compute(s, i, changes[start + d])
                delta[0, d] = values[i, changes[start + d]] - own.before[i - first, d]
                delta[sums, d] += delta[0, d]
            for k in range(own.links_start[target], own.links_start[target + 1]):
                result += link_density(s, i, own.links[k])
        else:
            row_precision, which = s.row_precision[rows.cluster_cell[base + i - last]], 1 + i - last
        for d in range(size):
            column = changes[start + d]
            slope = pull[i - first, d] + 0.5 * row_precision[column, column] * delta[which, d]
            for e in range(d):
                slope += row_precision[column, changes[start + e]] * delta[which, e]
            result -= slope * delta[which, d]
    return result


@inline
def _add_to_sums(
    s: State, own: UnobservedValues, target: int, first: int, last: int, sign: float
) -> None:
    """Add what the last `_move` changed to the clusters' sums, or take it away."""
    start, (base, spanned) = own.changes_start[target], _clusters(s, first, last)
    for c in range(spanned):
        for d in range(own.changes_start[target + 1] - start):
            s.sums[base + c, own.changes[start + d]] += sign * own.delta[1 + c, d]


@inner
def _update(s: State, own: UnobservedValues, target: int, first: int, last: int) -> None:
    rows, links, rng = s.layout.rows, s.layout.links, s.rng
    column, link, block = own.column[target], own.own_link[target], s.block[first]
    old, here = s.values[first, column], _hold(s, own, target, first, last)
    if link >= 0:
        if links.family[link] == GENERAL:
            load_row(s, first, link)
            new = first_draw(s.batch, link)
        else:
            r, eta = s.tape.registers, predictor(s, first, block, link)
            a, b = r[links.dispersion[block, link]], r[links.scale[block, link]]
            new = draw(rng, links.family[link], links.weight[link, first], eta, a, b)
        if _move(s, own, target, first, last, new) - here > -rng.standard_exponential():
            s.response[link, first] = new
        else:
            _move(s, own, target, first, last, old)
        return
    low, high = bounds(s, own.item[target], column, first)
    # A scale that does not depend on the current value.
    precision, (base, spanned) = 0.0, _clusters(s, first, last)
    for i in range(first, last):
        precision += s.row_precision[s.block[i], column, column]
    for c in range(base, base + spanned):
        size = min(last - first, rows.cluster_start[c + 1] - rows.cluster_start[c])
        precision += size * size * s.row_precision[rows.cluster_cell[c], column, column]
    sd = 1.0 / math.sqrt(precision)
    if own.gaussian[target]:
        up = _move(s, own, target, first, last, old + sd)
        down = _move(s, own, target, first, last, old - sd)
        curvature = -(up + down)
        mean, sd = old + 0.5 * sd * (up - down) / curvature, sd / math.sqrt(curvature)
        if own.item[target] < 0:
            new = relaxed(rng, old, mean, sd)
        else:
            new = mean + sd * truncated(rng, (low - mean) / sd, (high - mean) / sd)
        _move(s, own, target, first, last, new if math.isfinite(new) else old)
        return
    level, left = here - rng.standard_exponential(), old - 8.0 * sd * rng.random()
    low, high = max(low, left), min(high, left + 8.0 * sd)
    for _ in range(100):
        new = low + (high - low) * rng.random()
        if _move(s, own, target, first, last, new) > level:
            return
        low, high = (new, high) if new < old else (low, new)
    _move(s, own, target, first, last, old)


@kernel
def draw_linked(s: State, own: UnobservedValues) -> float:
    """Values that terms or links depend on, one at a time.

    Target: p(v | the rest of its row and cluster, the parameters), within its category if any.

    Proposal and acceptance:
    - A missing link response is proposed from its family, given its predictor. It is accepted with
      probability min(1, L(v') / L(v)), where L is the density of the rest (Hastings 1970).
    - A factor of a product is normal given the other factors. It takes an over-relaxed draw
      (Adler 1981), or an exact one if it is bounded; both are always accepted.
    - Any other takes a slice step (Neal 2003): a randomly placed interval, eight SDs of the
      Gaussian part wide, shrinks towards v until a uniform point in it lies within the slice.

    A `traded` level-3 part moves against its clusters' level-2 parts, so that their sums stay put.
    That is a translation, whose conditional is normal (Liu and Sabatti 2000).
    """
    skips = s.rng.random() < own.skipped and own.settling == 0
    rows, n, own.settling = s.layout.rows, 0 if skips else len(s.values), max(own.settling - 1, 0)
    for first in range(0, n, CHUNK):
        for target in range(len(own.column)):
            for i in range(first, min(first + CHUNK, n)):
                if not own.unknown[target, i]:
                    continue
                last = i + 1 if own.level[target] == 1 else rows.cluster_start[rows.cluster[i] + 1]
                last = own.outer_end[rows.cluster[i]] if own.level[target] == 3 else last
                _update(s, own, target, i, last)
                _add_to_sums(s, own, target, i, last, 1.0)
    return 0.0


@kernel
def draw_categorised(s: State, own: UnobservedValues) -> float:
    """The underlying response or contrast of a missing category, where only the category predicts.

    Target: p(v | the rest of its row and cluster), which is normal within each category.

    Proposal q: an over-relaxed draw (Adler 1981) from the normal of the present category.

    Acceptance: always within that category, and otherwise with probability
    min(1, p(v') q(v | v') / (p(v) q(v' | v))) (Hastings 1970).
    """
    values, rng, clusters = s.values, s.rng, s.layout.rows.cluster
    for first in range(0, len(values), CHUNK):
        for target in range(len(own.column)):
            column, code = own.column[target], own.changes[own.changes_start[target] + 1]
            for i in range(first, min(first + CHUNK, len(values))):
                if not own.unknown[target, i]:
                    continue
                mean, precision = conditional(s, column, i)
                old, category = values[i, column], values[i, code]
                new = values[i, column] = relaxed(rng, old, mean, 1.0 / math.sqrt(precision))
                compute(s, i, code)
                if values[i, code] == category:
                    if len(s.sums):
                        s.sums[clusters[i], column] += new - old
                    continue
                values[i, column], values[i, code] = old, category
                here = _hold(s, own, target, i, i + 1) + log_relaxed(new, old, mean, precision)
                there = _move(s, own, target, i, i + 1, new)
                _add_to_sums(s, own, target, i, i + 1, 1.0)
                there += log_relaxed(old, new, conditional(s, column, i)[0], precision)
                if not there - here > -rng.standard_exponential():
                    _add_to_sums(s, own, target, i, i + 1, -1.0)
                    _move(s, own, target, i, i + 1, old)
    return 0.0
