"""The likelihood of ordered items that measure one factor, which a quadrature integrates out.

With the factor standardised, item j has P(y_j <= k | z) = F(c_jk - a_j z), where F is the normal
or the logistic distribution function. A response pattern has the probability

    P = integral of phi(z) prod_j P(y_j | z) dz,

and equal rows count once (Bock and Aitkin 1981). The rule is the trapezoidal one, whose error falls
exponentially for such an integrand (Trefethen and Weideman 2014). Its spacing is the least SD that
z's posterior can have, and its range grows until the ends have no weight. So it follows the
parameters, and a pattern's relative error stays near 1e-8.

A *line* holds a function of z at the rule's nodes. Line 0 is the rule's weights, and line 1 is one,
for a missing answer. Then come each category's probability, and products that patterns share.
"""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np

from semspec_samplers.linear import add_row
from semspec_samplers.native.choices import if_above, size
from semspec_samplers.native.compiling import address, inline, inner, kernel
from semspec_samplers.native.lanes import exp, load, spread, store, total
from semspec_samplers.native.records import Entries, Indices, Matrix, Record, Table, Vector
from semspec_samplers.normal import LOG_ROOT_TAU
from semspec_samplers.normal_tail import normal_tail
from semspec_samplers.state import State

WEIGHTS, ONE, FIRST_CATEGORY = range(3)
MOST_NODES = 4096  # slopes that need more, of about 300, count as a divergence
_PANEL = 64  # nodes that are worked on together
_REACH = 5.5  # of the rule, in SDs, for a single row
_LEFT_OUT = 1e-6  # rows' worth of posterior weight that the two end nodes may have
_LOGIT_SPACING = 0.7  # times 1 / slope, since the logistic has poles at a distance of pi
# Rows of `Quadrature.work`: the nodes, a pattern's integrand, and F's argument and nearer tail.
_Z, _INTEGRAND, _ARGUMENT, _TAIL = range(_WORK := 4)


class Patterns(Record):
    """The response patterns of all groups."""

    first: Indices  # by item: the line of its lowest category; and then the first product's
    logit: Indices  # by item
    slope: Table  # registers, by group and item
    cut: Table  # registers, by group and line: the threshold above a category
    product: Entries  # the two earlier lines of which each further one is the product
    product_start: Indices  # by group
    factors: Entries  # by pattern: the lines whose product is its integrand
    frequency: Vector
    pattern_start: Indices  # by group


class Quadrature(Record):
    TUNED: ClassVar[tuple[str, ...]] = ("operations",)

    data: Patterns
    operations: float  # lines times nodes, so far
    line: Matrix
    expected: Matrix  # by line and node: the rows whose integrand has that line, in expectation
    density: Matrix  # F' at the threshold above each category
    work: Matrix
    probability: Vector  # by pattern
    by_slope: Vector  # a group's gradient
    by_cut: Vector


def connect(s: State, data: Patterns) -> Quadrature:
    """Make this the state's likelihood. The caller keeps the result alive as long as the state."""
    categories = data.first[-1]
    lines = np.ones((categories + np.diff(data.product_start).max(), _PANEL))
    own = Quadrature(
        data=data,
        line=lines,
        expected=np.zeros_like(lines),
        density=np.zeros((categories, _PANEL)),
        work=np.zeros((_WORK, _PANEL)),
        probability=np.zeros(len(data.frequency)),
        by_slope=np.zeros(len(data.logit)),
        by_cut=np.zeros(categories),
    )
    s.summed_likelihood, s.summed_argument = address(log_likelihood, s, own), own.pointer
    return own


@inline
def _logistic_tail(x: Any) -> tuple[Any, Any]:
    small = exp(0.0 - size(x))
    tail = small / (1.0 + small)
    return tail, tail * (1.0 - tail)


@inner
def _categories(s: State, own: Quadrature, group: int, item: int, width: int) -> None:
    """Set an item's lines. Each is a difference of two tails on one side, so keeps its digits."""
    data, work, line, r = own.data, own.work, own.line, s.tape.registers
    slope, last = r[data.slope[group, item]], data.first[item + 1] - 1
    for j in range(0, width, 4):
        store(work, _ARGUMENT, j, spread(-1.0))
        store(work, _TAIL, j, spread(0.0))
    for k in range(data.first[item], last + 1):
        cut = r[data.cut[group, k]]
        for j in range(0, width, 4):
            high, tail, density = spread(1.0), spread(0.0), spread(0.0)
            if k < last:
                high = cut - slope * load(work, _Z, j)
                tail, density = _logistic_tail(high) if data.logit[item] else normal_tail(high)
            before = load(work, _TAIL, j)
            mass = if_above(high, 0.0, 1.0 - tail, tail) - before
            mass = if_above(load(work, _ARGUMENT, j), 0.0, before - tail, mass)
            store(line, k, j, if_above(1e-300, mass, 1e-300, mass))
            store(own.density, k, j, density)
            store(work, _ARGUMENT, j, high)
            store(work, _TAIL, j, tail)


@inner
def _lines(s: State, own: Quadrature, group: int, start: float, spacing: float, width: int) -> None:
    """Set all lines for a panel of nodes, and clear what is expected of them."""
    data, work, line, product = own.data, own.work, own.line, own.data.product
    for j in range(width):
        work[_Z, j] = start + j * spacing
    for j in range(0, width, 4):
        z = load(work, _Z, j)
        store(line, WEIGHTS, j, spacing * exp(-0.5 * z * z - LOG_ROOT_TAU))
    for item in range(len(data.logit)):
        _categories(s, own, group, item, width)
    k = data.first[-1]
    for at in range(data.product_start[group], data.product_start[group + 1]):
        left, right = product[at, 0], product[at, 1]
        for j in range(0, width, 4):
            store(line, k, j, load(line, left, j) * load(line, right, j))
        k += 1
    expected = own.expected
    for own_line in range(k):
        for j in range(0, width, 4):
            store(expected, own_line, j, spread(0.0))


@inner
def _patterns(own: Quadrature, group: int, width: int, adds: bool, is_complete: bool) -> None:
    """If `adds`, add the panel to each pattern's probability. Once that is complete, share out
    the pattern's rows among the panel's nodes."""
    data, work, line, expected = own.data, own.work, own.line, own.expected
    factors, probability, frequency = data.factors, own.probability, data.frequency
    for p in range(data.pattern_start[group], data.pattern_start[group + 1]):
        one, other, sums = factors[p, 0], factors[p, 1], spread(0.0)
        for j in range(0, width, 4):
            value = load(line, one, j) * load(line, other, j)
            for k in range(2, factors.shape[1]):
                value *= load(line, factors[p, k], j)
            store(work, _INTEGRAND, j, value)
            sums += value
        if adds:
            probability[p] += total(sums)
        if is_complete:
            share = frequency[p] / probability[p]
            for k in range(factors.shape[1]):
                add_row(expected, factors[p, k], share, work, _INTEGRAND, width)


@inner
def _differentiate(own: Quadrature, group: int, width: int) -> None:
    """Add a panel's part of the gradient, which is that of its expected counts (Fisher 1925)."""
    data, line, expected, product = own.data, own.line, own.expected, own.data.product
    first = data.product_start[group]
    for at in range(data.product_start[group + 1] - 1, first - 1, -1):
        for side in range(2):
            add_row(expected, product[at, side], 1.0, expected, data.first[-1] + at - first, width)
    for item in range(len(data.logit)):
        for k in range(data.first[item], data.first[item + 1] - 1):
            by_cut = by_slope = spread(0.0)
            for j in range(0, width, 4):
                below = load(expected, k, j) / load(line, k, j)
                above = load(expected, k + 1, j) / load(line, k + 1, j)
                part = load(own.density, k, j) * (below - above)
                by_cut, by_slope = by_cut + part, by_slope - part * load(own.work, _Z, j)
            own.by_cut[k] += total(by_cut)
            own.by_slope[item] += total(by_slope)


@inner
def _integrate(s: State, own: Quadrature, group: int, spacing: float, nodes: int) -> float:
    """Set the patterns' probabilities and the gradient; gives the rows at the two end nodes.

    The panels are taken upwards until the probabilities are complete, and then down again.
    """
    data = own.data
    for p in range(data.pattern_start[group], data.pattern_start[group + 1]):
        own.probability[p] = 0.0
    for k in range(len(own.by_cut)):
        own.by_cut[k] = 0.0
    for item in range(len(own.by_slope)):
        own.by_slope[item] = 0.0
    top, at_ends = (nodes - 1) // _PANEL, 0.0
    for turn in range(-top, top + 1):
        first = (top - abs(turn)) * _PANEL
        width = min(_PANEL, nodes - first)
        _lines(s, own, group, (first - 0.5 * (nodes - 1)) * spacing, spacing, width)
        _patterns(own, group, width, turn <= 0, turn >= 0)
        if turn >= 0:
            _differentiate(own, group, width)
            at_ends += own.expected[WEIGHTS, width - 1] if turn == 0 else 0.0
        patterns = data.pattern_start[group + 1] - data.pattern_start[group]
        own.operations += width * (patterns * data.factors.shape[1] + 12.0 * data.first[-1])
    return at_ends + own.expected[WEIGHTS, 0]  # type: ignore[no-any-return]


@inner
def _spacing(s: State, data: Patterns, group: int) -> float:
    """The log of a category's probability bends by at most a^2, or a^2 / 2 for the logit."""
    curvature, finest = 1.0, 1.0
    for item in range(len(data.logit)):
        slope = abs(s.tape.registers[data.slope[group, item]])
        curvature += slope * slope * (0.5 if data.logit[item] else 1.0)
        if data.logit[item] and slope * finest > _LOGIT_SPACING:
            finest = _LOGIT_SPACING / slope
    return min(1.0 / math.sqrt(curvature), finest)


@kernel
def log_likelihood(s: State, own: Quadrature) -> float:
    """Of all groups. Adds its derivatives to the adjoints."""
    data, adjoints, result = own.data, s.tape.adjoints, 0.0
    for group in range(len(data.slope)):
        first, last, rows = data.pattern_start[group], data.pattern_start[group + 1], 1.0
        for p in range(first, last):
            rows += data.frequency[p]
        spacing, reach = _spacing(s, data, group), math.sqrt(_REACH**2 + 2.0 * math.log(rows))
        while True:
            if not 2.0 * reach < (MOST_NODES - 4) * spacing:
                return -math.inf
            nodes = 4 * (int(0.5 * reach / spacing + 0.25) + 1)
            if not _integrate(s, own, group, spacing, nodes) > _LEFT_OUT:
                break
            reach *= 1.3
        for p in range(first, last):
            result += data.frequency[p] * math.log(own.probability[p])
        for item in range(len(data.logit)):
            adjoints[data.slope[group, item]] += own.by_slope[item]
            for k in range(data.first[item], data.first[item + 1] - 1):
                adjoints[data.cut[group, k]] += own.by_cut[k]
    return result
