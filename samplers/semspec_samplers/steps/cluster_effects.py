"""Metropolis updates of random intercepts and slopes that enter the rows through links alone.

Given the parameters the clusters are independent, so one pass over the rows serves them all, and
the links' densities are worked out for many rows at a time.
"""

from __future__ import annotations

import math

import numpy as np

from semspec_samplers.families import is_vectorised, scalar_score, score
from semspec_samplers.layout import Layout
from semspec_samplers.linear import dot
from semspec_samplers.native.compiling import inline, inner, kernel
from semspec_samplers.native.lanes import load, store
from semspec_samplers.native.records import Indices, Matrix, Record
from semspec_samplers.responses.batch import GENERAL, N_PREDICTORS, ROWS, evaluate
from semspec_samplers.state import State
from semspec_samplers.steps.unobserved import UnobservedValues
from semspec_samplers.terms import compute, load_data, load_parameters, predictor

# Rows of `ClusterEffects.work`, which has a column for each cluster. The Gaussian part's log
# density at a shift d is -d (PULL + PRECISION d / 2). The last four are of the whole log density.
_PULL, _PRECISION, _OLD, _SHIFT, _FORTH, _VALUE, _SLOPE, _MEAN, _CURVATURE = range(_WORK := 9)
_NUDGE = 1e-3  # in SDs of the Gaussian part: the step of a finite difference


class ClusterEffects(Record):
    unobserved: UnobservedValues
    group_start: Indices  # each group's first row, and the end
    predictor: Matrix  # by linear predictor and row
    raised: Matrix  # the same, with the effect raised by one
    weight: Matrix  # of a batch of rows, in its one line
    work: Matrix


def new_cluster_effects(layout: Layout, unobserved: UnobservedValues) -> ClusterEffects:
    rows = layout.rows
    return ClusterEffects(
        unobserved=unobserved,
        group_start=rows.group_start(),
        predictor=np.zeros((len(layout.links.family), len(rows.group))),
        raised=np.zeros((len(layout.links.family), len(rows.group))),
        weight=np.zeros((1, ROWS)),
        work=np.zeros((_WORK, len(rows.cluster_cell))),
    )


@inline
def _n_predictors(s: State, link: int) -> int:
    links = s.layout.links
    return int(links.form[link, N_PREDICTORS]) if links.family[link] == GENERAL else 1


@inner
def _put(s: State, own: ClusterEffects, target: int, cluster: int, value: float) -> None:
    """Give a cluster's effect this value, and bring its terms and their sums up to date."""
    unobserved, values, start = own.unobserved, s.values, s.layout.rows.cluster_start
    first = unobserved.changes_start[target]
    for d in range(first, unobserved.changes_start[target + 1]):
        column, sums = unobserved.changes[d], 0.0
        for i in range(start[cluster], start[cluster + 1]):
            if d == first:
                values[i, column] = value
            else:
                compute(s, i, column)
            sums += values[i, column]
        s.sums[cluster, column] = sums


@inner
def _predict(s: State, own: ClusterEffects, target: int, out: Matrix) -> None:
    unobserved = own.unobserved
    for at in range(unobserved.links_start[target], unobserved.links_start[target + 1]):
        link = unobserved.links[at]
        for k in range(link, link + _n_predictors(s, link)):
            for i in range(len(s.values)):
                out[k, i] = predictor(s, i, s.block[i], k)


@inner
def _hold(s: State, own: ClusterEffects, target: int) -> None:
    """Set the Gaussian part and the predictors. The effects are left one above their values."""
    rows, work, column = s.layout.rows, own.work, own.unobserved.column[target]
    _predict(s, own, target, own.predictor)
    for c in range(work.shape[1]):
        first, width = rows.cluster_start[c], s.sums.shape[1]
        size = rows.cluster_start[c + 1] - first
        row, mean = s.row_precision[s.block[first]], s.row_precision[rows.cluster_cell[c]]
        pull = dot(row, column, s.sums, c, width) + size * dot(mean, column, s.sums, c, width)
        work[_PULL, c], work[_SHIFT, c] = pull, 0.0
        work[_PRECISION, c] = size * (row[column, column] + size * mean[column, column])
        _put(s, own, target, c, s.values[first, column] + 1.0)
    _predict(s, own, target, own.raised)


@inner
def _add_rows(s: State, own: ClusterEffects, link: int, first: int, n: int) -> None:
    """Add a link's log density in a batch of rows, and its slope, to those of their clusters."""
    links, batch, work, cluster = s.layout.links, s.batch, own.work, s.layout.rows.cluster
    family, block, weight = links.family[link], s.block[first], links.weight[link]
    at_zero, at_one, predictors = own.predictor, own.raised, batch.predictors
    for j in range(n):
        load_data(s, link, first + j, j)
        own.weight[0, j] = weight[first + j]
    for k in range(_n_predictors(s, link)):
        for i in range(first, first + n):
            slope = at_one[link + k, i] - at_zero[link + k, i]
            predictors[k, i - first] = at_zero[link + k, i] + slope * work[_SHIFT, cluster[i]]
    value, by_predictor, r = batch.value, batch.by_predictor, s.tape.registers
    if family == GENERAL:
        load_parameters(s, block, link)
        evaluate(batch, link, (n + 3) // 4 * 4)
    elif is_vectorised(family):
        a, b = r[links.dispersion[block, link]], r[links.scale[block, link]]
        for j in range(0, n, 4):
            y, w = load(batch.data, 0, j), load(own.weight, 0, j)
            parts = score(family, y, w, load(predictors, 0, j), a, b)
            store(value, 0, j, parts[0])
            store(by_predictor, 0, j, parts[1])
    else:
        for j in range(n):
            found = scalar_score(family, batch.data[0, j], weight[first + j], predictors[0, j])
            value[0, j], by_predictor[0, j] = found
    for k in range(_n_predictors(s, link)):
        for i in range(first, first + n):
            if weight[i] != 0.0:
                slope = at_one[link + k, i] - at_zero[link + k, i]
                work[_VALUE, cluster[i]] += 0.0 if k else value[0, i - first]
                work[_SLOPE, cluster[i]] += slope * by_predictor[k, i - first]


@inner
def _evaluate(s: State, own: ClusterEffects, target: int) -> None:
    """Each cluster's log density at its shift, and the slope there."""
    unobserved, work, start = own.unobserved, own.work, own.group_start
    for c in range(work.shape[1]):
        shift = work[_SHIFT, c]
        work[_VALUE, c] = -shift * (work[_PULL, c] + 0.5 * work[_PRECISION, c] * shift)
        work[_SLOPE, c] = -work[_PULL, c] - work[_PRECISION, c] * shift
    for at in range(unobserved.links_start[target], unobserved.links_start[target + 1]):
        for group in range(len(start) - 1):
            for first in range(start[group], start[group + 1], ROWS):
                _add_rows(s, own, unobserved.links[at], first, min(ROWS, start[group + 1] - first))


@inner
def _approximate(s: State, own: ClusterEffects, target: int) -> None:
    """As `_evaluate`, and set the normal approximation that one Newton step gives from there."""
    work = own.work
    for c in range(work.shape[1]):
        work[_MEAN, c] = work[_SHIFT, c]
        work[_SHIFT, c] += _NUDGE / math.sqrt(work[_PRECISION, c])
    _evaluate(s, own, target)
    for c in range(work.shape[1]):
        work[_CURVATURE, c], work[_SHIFT, c] = work[_SLOPE, c], work[_MEAN, c]
    _evaluate(s, own, target)
    for c in range(work.shape[1]):
        bend = (work[_SLOPE, c] - work[_CURVATURE, c]) * math.sqrt(work[_PRECISION, c]) / _NUDGE
        work[_CURVATURE, c] = max(bend, work[_PRECISION, c])
        work[_MEAN, c] += work[_SLOPE, c] / work[_CURVATURE, c]


@inline
def _log_flow(work: Matrix, c: int, to: float) -> float:
    """The log of the target's density at the shift, times that of proposing `to` from there."""
    error, precision = to - work[_MEAN, c], work[_CURVATURE, c]
    return float(work[_VALUE, c] + 0.5 * (math.log(precision) - precision * error * error))


@kernel
def draw_cluster_effects(s: State, own: ClusterEffects) -> float:
    """Level-2 latents on which the links' predictors depend linearly, one column at a time.

    Target: p(u | the rest of its cluster, the parameters).

    Proposal q: the normal that one Newton step from u gives (Gamerman 1997).

    Acceptance: min(1, p(u') q(u | u') / (p(u) q(u' | u))) (Hastings 1970).
    """
    unobserved, work, start = own.unobserved, own.work, s.layout.rows.cluster_start
    for target in range(len(unobserved.column)):
        column = unobserved.column[target]
        for c in range(work.shape[1]):
            work[_OLD, c] = s.values[start[c], column]
        _hold(s, own, target)
        _approximate(s, own, target)
        for c in range(work.shape[1]):
            shift = work[_MEAN, c] + s.rng.standard_normal() / math.sqrt(work[_CURVATURE, c])
            work[_FORTH, c] = _log_flow(work, c, shift)
            work[_SHIFT, c] = shift
        _approximate(s, own, target)
        for c in range(work.shape[1]):
            gain = _log_flow(work, c, 0.0) - work[_FORTH, c]
            moves = unobserved.unknown[target, start[c]] and gain > -s.rng.standard_exponential()
            _put(s, own, target, c, work[_OLD, c] + (work[_SHIFT, c] if moves else 0.0))
    return 0.0
