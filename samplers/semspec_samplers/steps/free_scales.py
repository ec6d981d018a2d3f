"""A Metropolis step for a binary item's free residual variance, with its underlying responses
integrated out."""

from __future__ import annotations

import math

from semspec_samplers.linear import add_row, copy_row
from semspec_samplers.native.choices import if_above
from semspec_samplers.native.compiling import inner, kernel
from semspec_samplers.native.lanes import load, log, spread, total
from semspec_samplers.native.records import Indices, Matrix, Record, Vector
from semspec_samplers.normal import truncated
from semspec_samplers.normal_tail import normal_tail
from semspec_samplers.posterior import refresh
from semspec_samplers.state import State
from semspec_samplers.steps.thresholds import log_prior
from semspec_samplers.steps.unobserved import conditional
from semspec_samplers.terms import bounds

_MEAN, _MARGIN = range(WORK := 2)  # rows of `FreeScales.work`
_TRIES = 3
_CERTAIN = 1e100  # the margin of a missing answer


class FreeScales(Record):
    """Arrays run by variance, each of which is that of one item in one group."""

    parameter: Indices  # its coordinate, on which no other parameter depends
    unit: Vector  # a large change in that
    item: Indices
    group: Indices
    group_start: Indices  # each group's first row, and the end
    rate: float  # the chance that a sweep updates a variance
    work: Matrix  # a column for each of the group's rows
    line: Matrix  # one line of a precision matrix


@inner
def _log_density(s: State, own: FreeScales, n: int, variance: float) -> float:
    """Of the coordinates, where the underlying responses have this conditional variance."""
    r, sums, per_sd = s.tape.registers, spread(0.0), 1.0 / math.sqrt(variance)
    for j in range(0, n, 4):
        margin = per_sd * load(own.work, _MARGIN, j)
        tail = normal_tail(margin)[0]
        sums += log(if_above(margin, 0.0, 1.0 - tail, tail))
    result = total(sums) + log_prior(s)
    for register in s.layout.jacobian:
        result += r[register]
    return result if variance > 0.0 and r[s.layout.boundary] >= 0.0 else -math.inf


@inner
def _update(s: State, own: FreeScales, which: int) -> None:
    rows, r, work, rng = s.layout.rows, s.tape.registers, own.work, s.rng
    item, group, coordinate = own.item[which], own.group[which], own.parameter[which]
    column, first, last = rows.item_column[item], own.group_start[group], own.group_start[group + 1]
    cut, codes = r[rows.threshold[rows.item_threshold[group, item]]], rows.codes[item]
    for i in range(first, last):
        mean = work[_MEAN, i - first] = conditional(s, column, i)[0]
        work[_MARGIN, i - first] = (2 * codes[i] - 1) * (mean - cut) if codes[i] >= 0 else _CERTAIN
    for j in range(last - first, (last - first + 3) // 4 * 4):
        work[_MARGIN, j] = _CERTAIN
    q, register = s.row_precision[group], s.tape.outputs[coordinate]
    before, variance = r[register], 1.0 / q[column, column]
    rest, here = variance - before, _log_density(s, own, last - first, variance)
    for _ in range(_TRIES):
        old = r[coordinate]
        r[coordinate] += (
            own.unit[which] * math.exp(1.0 - 3.0 * rng.random()) * rng.standard_normal()
        )
        refresh(s)
        there = _log_density(s, own, last - first, rest + r[register])
        if there - here > -rng.standard_exponential():
            here = there
        else:
            r[coordinate] = old
    refresh(s)
    if r[register] == before:
        return
    sd = math.sqrt(rest + r[register])
    for i in range(first, last):
        (low, high), mean = bounds(s, item, column, i), work[_MEAN, i - first]
        s.values[i, column] = mean + sd * truncated(rng, (low - mean) / sd, (high - mean) / sd)
    # The rows' precision changes in the one square that has this response.
    copy_row(own.line, 0, q, column)
    change = variance * variance * (1.0 / (sd * sd) - 1.0 / variance)
    for k in range(len(q)):
        add_row(q, k, change * own.line[0, k], own.line, 0, q.shape[1])


@kernel
def draw_free_scales(s: State, own: FreeScales) -> float:
    """Free residual variances v of binary items, each with the item's underlying responses.

    Those say far more about v than the answers do, and so hold it in place. Given the rest of its
    row, one is normal with a mean m that does not depend on v, and the variance u + v.

    Target: p(v) prod Phi(+-(m - threshold) / sqrt(u + v)), in which they are integrated out
    (van Dyk and Park 2008).

    Proposal: normal steps of random widths in v's coordinate, which are symmetric.

    Acceptance: min(1, the ratio of targets). If v has moved, the responses are drawn anew.
    """
    for which in range(len(own.parameter)):
        if s.rng.random() < own.rate:
            _update(s, own, which)
    return 0.0
