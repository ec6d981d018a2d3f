"""The completely standardized solution (lavaan's `std.all`), R-squared and ICCs, draw by draw."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from semspec.core.arrays import Array
from semspec.posterior.definitions import complete
from semspec.posterior.draws import Posterior
from semspec.summaries.blocks import Block, blocks
from semspec.summaries.integration import factors
from semspec.summaries.moments import Implied
from semspec.summaries.summary import Quantity
from semspec.summaries.table import Place
from semspec_parser.expressions import ONE, Expr
from semspec_parser.graph import ModelGraph, Parameter, RandomSlope

# Budgets, in numbers worked on, beyond which the draws are thinned.
QUICK = 40_000_000
THOROUGH = 250_000_000
_FEWEST_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Standardized:
    values: Array  # (chain, draw, row)
    # What all arithmetic works on, under `:=` or asked for later. It differs from `values` only
    # for random slopes, which are scaled as regressions throughout: in `ma*mb + cab`, the
    # covariance must have the units of the product, and not be a correlation.
    operands: Array
    r_squared: list[Quantity]
    icc: list[Quantity]
    slopes: list[Quantity]  # each random slope's standardized mean, in each class


def thinned(posterior: Posterior, implied: list[Implied], budget: int | None) -> Array:
    """Evenly spaced draws of each chain, as many as the budget pays for.

    Without a budget, only a model that needs numerical integration is thinned.
    """
    values = posterior.values
    if budget is None and not any(part.is_costly for part in implied):
        return values
    cost = sum(part.cost for part in implied)
    return evenly_spaced(values, cost, THOROUGH if budget is None else budget)


def evenly_spaced(values: Array, cost: int, budget: int) -> Array:
    """As many of `values[chain, draw]` as the budget pays for, at `cost` a draw."""
    affordable = max(budget // max(cost, 1), _FEWEST_DRAWS)
    return values[:, :: max(1, -(-values.shape[0] * values.shape[1] // affordable))]


def standardize(posterior: Posterior, budget: int | None = None) -> Standardized:
    graph = posterior.graph
    if graph.is_state_space:
        return _within_series(posterior, quick=budget is not None)
    implied = [Implied(block) for block in blocks(posterior)]
    values = thinned(posterior, implied, budget)
    flat = values.reshape(-1, values.shape[2])
    scales = {part.block.place: _NodeSDs(part, flat) for part in implied}
    r_squared: list[Quantity] = []
    icc: list[Quantity] = []
    slopes: list[Quantity] = []
    with np.errstate(all="ignore"):
        result = operands = complete(graph, _scaled(graph, flat, scales))
        for part in implied:
            here, (group, klass, level) = scales[part.block.place], part.block.place
            r_squared += here.r_squared()
            higher = [scales[_place(graph, group, klass, k)] for k in graph.levels[level:]]
            icc += here.icc(higher, klass)
            if (means := part.mean_slopes(flat)) is not None:
                slopes += [
                    ({"slope": s}, part.block.place, means[:, own].sum(1) * here.slope_factor(s))
                    for s, own in part.block.whole_slopes.items()
                ]
        if graph.slopes:
            operands = complete(graph, _scaled(graph, flat, _with_slopes_as_paths(scales, True)))
            # A slope's mean or intercept is a regression coefficient in the table too.
            means = operands
            if {s.name for s in graph.slopes} & {s.equation for s in graph.slopes}:
                means = _scaled(graph, flat, _with_slopes_as_paths(scales))
            for row, p in enumerate(graph.parameters):
                if p.kind == "defined":
                    result[:, row] = operands[:, row]
                elif p.kind == "intercept" and any(s.name == p.lhs for s in graph.slopes):
                    result[:, row] = means[:, row]
    shape = values.shape
    return Standardized(result.reshape(shape), operands.reshape(shape), r_squared, icc, slopes)


def _within_series(posterior: Posterior, quick: bool) -> Standardized:
    """Level 1 is standardized in each series, and then averaged."""
    from semspec.summaries.within import AverageScales, within

    graph, found, scales = posterior.graph, within(posterior, quick), dict[Place, Any]()
    flat, r_squared, icc, slopes = found.flat, [], list[Quantity](), list[Quantity]()
    shifts: dict[tuple[str, int | None], Array] = {}
    with np.errstate(all="ignore"):
        for moments in found.groups:
            group = moments.model.group
            here = scales[group, 0, 1] = AverageScales(Block(posterior, group, 0, 1), moments)
            r_squared += here.r_squared()
            if graph.n_levels == 1:
                continue
            part = Implied(Block(posterior, group, 0, 2))
            above = scales[group, None, 2] = _NodeSDs(part, flat)
            r_squared += above.r_squared()
            icc += [({"variable": n}, (group, 0, None), x) for n, x in here.icc(above).items()]
            means = part.spread(flat)[0]
            for slope in here.block.slopes:
                mean = means[:, part.block.index[slope.name]] * here.slope_factor(slope)
                shifts[slope.name, group] = shift = here.slope_shift(slope)
                slopes.append(({"slope": slope}, here.block.place, mean + shift))
        result = _scaled(graph, flat, scales)
        operands = _scaled(graph, flat, _with_slopes_as_paths(scales))
        for row, p in enumerate(graph.parameters):
            if p.kind == "intercept" and (p.lhs, p.group) in shifts:
                result[:, row] = operands[:, row] = operands[:, row] + shifts[p.lhs, p.group]
        operands, defined = (
            complete(graph, operands),
            [p.kind == "defined" for p in graph.parameters],
        )
    result[:, defined], shape = operands[:, defined], (*found.positions.shape, -1)
    return Standardized(result.reshape(shape), operands.reshape(shape), r_squared, icc, slopes)


def table_and_operands(posterior: Posterior, standardized: bool) -> tuple[Array, Array]:
    """The draws that a parameter's own row shows, and those that arithmetic works on."""
    if not standardized:
        return posterior.values, posterior.values
    found = posterior.cached(standardize)
    return found.values, found.operands


def _place(graph: ModelGraph, group: int | None, klass: int | None, level: int) -> Place:
    """The `Block.place` of a class's equations at a level."""
    return group, (klass or 0) if level <= graph.class_level else None, level


def _scaled(graph: ModelGraph, flat: Array, scales: Mapping[Place, _NodeSDs]) -> Array:
    result = flat.copy()
    for row, p in enumerate(graph.parameters):
        if p.group is None or (not p.free and not p.value):
            continue
        levels = [scales[_place(graph, p.group, p.klass, level)] for level in graph.levels]
        if p.kind == "threshold" and graph.variables[p.nodes[0]].has_link:
            continue  # on the logit scale, where only predictors are standardized
        if p.kind == "threshold":  # it cuts the sum of all levels' parts
            result[:, row] /= np.sqrt(sum(_by_level(p.nodes[0], levels)))
        else:
            result[:, row] *= levels[p.level - 1].factor(p)
    return result


def _by_level(equation: str, levels: Sequence[_NodeSDs]) -> list[Array]:
    """The variance of a sum of parts, at each of these levels. Random slopes add to those above."""
    lowest, *above = levels
    found = lowest.variances_above(equation, above) if above else []
    return [lowest.variance(equation), *found]


def _with_slopes_as_paths(
    scales: Mapping[Place, _NodeSDs], chained: bool = False
) -> dict[Place, _NodeSDs]:
    """The same, but a random slope's unit is sd(outcome) / sd(predictor), and not its own SD.

    If `chained`, an outcome that is a random slope itself has that unit already.
    """
    changed = dict(scales)
    for level in sorted({here.block.level for here in scales.values()}):
        found: dict[tuple[Place, str], list[Array | float]] = {}
        for (group, klass, _), here in (changed if chained else scales).items():
            for slope in here.block.slopes if here.block.level == level else ():
                above = _place(here.block.graph, group, klass, slope.part)
                found.setdefault((above, slope.name), []).append(here.slope_factor(slope))
        for (above, name), each in found.items():
            changed[above] = changed[above].with_unit(name, 1 / _common(each))
    return changed


def _common(found: Sequence[Array | float]) -> Array | float:
    """One coefficient that serves variables with different SDs has no single standardized value."""
    agree = all(np.allclose(found[0], other, rtol=1e-6, atol=0) for other in found[1:])
    return found[0] if agree else np.nan


class _NodeSDs:
    """The SDs of one block's nodes in each draw."""

    def __init__(self, implied: Implied, flat: Array) -> None:
        self.block: Block = implied.block
        self.sd = np.empty((len(flat), self.block.size))
        higher = self.block.graph.levels[self.block.level :] if self.block.slopes else ()
        self.between = [np.empty_like(self.sd) for _ in higher]
        for part, moments in implied.slices(flat):
            self.sd[part] = np.sqrt(moments.variance)
            for variance, cov in zip(self.between, moments.between, strict=True):
                variance[part] = np.diagonal(cov, axis1=1, axis2=2)
        self.residual = np.zeros_like(self.sd)
        for row, i, j in self.block.residuals:
            if i == j:
                self.residual[:, i] = flat[:, row]

    def variance(self, equation: str) -> Array:
        i = self.block.index.get(equation)
        return np.zeros(len(self.sd)) if i is None else self.sd[:, i] ** 2

    def variances_above(self, equation: str, above: Sequence[_NodeSDs]) -> list[Array]:
        """By level: the variance of the clusters' means, to which random slopes add."""
        if not self.between or equation not in self.block.index:
            return _by_level(equation, above)
        return [variance[:, self.block.index[equation]] for variance in self.between]

    def factor(self, p: Parameter) -> Array | float:
        """What the parameter's value is multiplied by."""
        if p.kind == "variance":
            return 1 / self.variance(p.nodes[0])
        if p.kind == "covariance":
            first, second = (self.residual[:, self.block.index[name]] for name in p.nodes)
            return 1 / np.sqrt(first * second)
        if not p.paths:
            return 1.0
        return _common([self._predictor(p, eq, term) / self._outcome(eq) for eq, term in p.paths])

    def slope_factor(self, slope: RandomSlope) -> Array:
        return self._term_sd(slope.term) / self._outcome(slope.equation)

    def with_unit(self, equation: str, unit: Array | float) -> _NodeSDs:
        """A copy that scales one variable, and its residual, by `unit`."""
        other, i = copy(self), self.block.index[equation]
        other.sd, other.residual = self.sd.copy(), self.residual.copy()
        other.sd[:, i], other.residual[:, i] = unit, unit**2
        return other

    def _outcome(self, equation: str) -> Array | float:
        if equation in self.block.links or equation not in self.block.index:
            return 1.0
        sd = self.sd[:, self.block.index[equation]]
        # A zero part without a random intercept keeps its log odds, as it does at one level.
        is_zero_part = any(v.zero_part == equation for v in self.block.graph.variables.values())
        return np.where(sd > 0, sd, 1.0 if is_zero_part else np.nan)

    def _predictor(self, p: Parameter, equation: str, term: Expr) -> Array | float:
        if term == ONE:
            return 1.0
        if p.kind == "logit" and self.block.is_read_off_the_data(equation, term):
            return float(np.prod([self.block.observed_moments(part)[1] for part in factors(term)]))
        return self._term_sd(term)

    def _term_sd(self, term: Expr) -> Array:
        return np.asarray(self.sd[:, [self.block.index[x] for x in factors(term)]].prod(axis=1))

    def r_squared(self) -> list[Quantity]:
        block = self.block
        explained = {i for row, i, _ in block.paths if not block.graph.parameters[row].auxiliary}
        explained |= {i for i, _ in block.slope_paths}
        return [
            ({"variable": name}, block.place, 1 - self.residual[:, i] / self.sd[:, i] ** 2)
            for i, name in enumerate(block.equations)
            if i in explained and name not in block.links
        ]

    def icc(self, above: Sequence[_NodeSDs], klass: int | None) -> list[Quantity]:
        """The higher levels' shares in the variance of each variable whose lowest part is here."""
        block, found = self.block, list[Quantity]()
        for name in block.equations:
            v = block.posterior.equations.variable[name]
            if v.role == "latent" or v.levels[0] != block.level or name in block.links:
                continue
            parts = _by_level(name, [self, *above]) if v.is_split else []
            for level, part in enumerate(parts[1:], block.level + 1):
                if level in v.levels or part.any():
                    place = block.group, klass, level if block.graph.n_levels > 2 else None
                    found.append(({"variable": name}, place, part / sum(parts)))
        return found
