"""Results within each series of a model with lags or random variances.

A series' own coefficients give its variables their stationary SDs. Standardizing by those, and
then averaging over the series, follows Schuurman, Ferrer, de Boer-Sonnenschein and Hamaker (2016).
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from semspec.core.arrays import Array, Indices
from semspec.core.errors import ModelError
from semspec.core.joint_normal import Value
from semspec.core.state_space import Key, Process, Source, Weight
from semspec.likelihood.budget import thinned
from semspec.likelihood.series import CANDIDATES, SeriesGroup, series_groups
from semspec.posterior.access import generator, require_data
from semspec.posterior.draws import Posterior
from semspec.summaries.blocks import Block
from semspec.summaries.random_parts import slope_names
from semspec.summaries.summary import Quantity, TableOptions
from semspec.summaries.table import place_columns
from semspec_parser.expressions import ONE, Expr
from semspec_parser.graph import ModelGraph, Parameter, RandomSlope
from semspec_parser.state_space import obstacles

_FEWEST, _MOST, _SECONDS = 200, 2000, 6.0  # draws for which each series' effects are drawn
_MOST_NUMBERS = 400_000  # draws times series
_FOR_EVER = 14  # doublings of the occasions, after which even a root of 0.999 has settled
_NOTABLE = 0.05  # a share of draws that are not stationary


class SeriesMoments:
    """Of one group. Arrays are by draw and series, or by draw alone if all series are alike."""

    def __init__(self, own: SeriesGroup, flat: Array, effects: Array) -> None:
        model, graph = own.model, own.model.graph
        self.model, self.equations, self.flat = model, model.within, flat
        self.effects = dict(zip(model.effects, effects.swapaxes(0, 1), strict=False))
        self.shape = len(flat), len(model.panel) if model.effects else 1
        self._process = Process(model.within, self.value)
        self._covariates = model.panel.pooled(within=graph.has_lags and graph.n_levels > 1)
        self.mean: dict[Source, Value] = {}
        self.variance: dict[Source, Value] = {}

        def visit(key: Key) -> None:
            self.mean[key[0]] = joint.mean[key]
            self.variance[key[0]] = np.broadcast_to(joint.covariance(key, key), self.shape)

        with np.errstate(all="ignore"):
            joint = self._process.start(self._covariates, self._covariates, _FOR_EVER)
            self._process.advance(joint, self._covariates, visit)

    def value(self, weight: Weight) -> Array:
        return self.effects[weight] if isinstance(weight, str) else self.flat[:, [weight]]

    @cached_property
    def largest_root(self) -> Array:
        """The largest modulus of the transition matrix's eigenvalues; below 1 if stationary."""
        keys = self._process.state(self._covariates)
        nodes = [k for k, (source, _) in enumerate(keys) if isinstance(source, str)]
        if not nodes:
            return np.zeros(self.shape)
        a = self._process.transition(self._covariates)
        entries = np.broadcast_arrays(*(np.atleast_2d(a[i][j]) for i in nodes for j in nodes))
        matrices = np.stack(entries, axis=-1).reshape(*entries[0].shape, len(nodes), len(nodes))
        roots = matrices[..., 0] if len(nodes) == 1 else np.linalg.eigvals(matrices)
        return np.broadcast_to(np.abs(roots).max(axis=-1), self.shape)

    def stationary(self, x: Value) -> Array:
        """NaN where a series has no stationary distribution."""
        return np.where(self.largest_root < 1, x, np.nan)

    def average(self, x: Value) -> Array:
        """By draw, over the series that are stationary in it."""
        with warnings.catch_warnings(action="ignore"):  # NaN in a draw that has none
            return np.asarray(np.nanmean(self.stationary(x), axis=1))

    def residual(self, name: str) -> Value:
        return self._process.residuals.get(name, {}).get(name, 0.0)

    def unexplained(self, name: str) -> Array:
        return np.asarray(self.residual(name) / self.variance[name])

    def path_factor(self, equation: str, term: Expr) -> Array:
        """What a coefficient is multiplied by to standardize it."""
        above = 1.0 if term == ONE else self.variance[self.equations.key(term)[0]]
        return np.asarray(np.sqrt(above / np.where((v := self.variance[equation]) > 0, v, np.nan)))

    def factor(self, p: Parameter) -> Array:
        """Likewise for any parameter of level 1."""
        if p.kind == "variance" and p.nodes[0] in self.equations.log_variances:
            return self.unexplained(p.nodes[0])
        if p.kind == "variance":
            return np.asarray(1 / self.variance[p.nodes[0]])
        if p.kind == "covariance":
            rows = [self.equations.residuals[name].get(name) for name in p.nodes]
            a, b = (0.0 if row is None else self.value(row) for row in rows)
            return np.asarray(1 / np.sqrt(a * b))
        return self.path_factor(*p.paths[0])

    def standardized_slope(self, slope: RandomSlope) -> Array:
        return np.asarray(self.effects[slope.name] * self.path_factor(slope.equation, slope.term))


def _effects(own: SeriesGroup, flat: Array, rng: np.random.Generator) -> Array:
    if not (q := len(own.model.effects)):
        return np.zeros((len(flat), 0, len(own.panel)))
    return own.effects(flat, rng)[:, :q].copy()


class Within:
    """Every group's `SeriesMoments`, at `positions[chain, draw]` of the posterior."""

    def __init__(self, posterior: Posterior, count: float) -> None:
        rng = generator(posterior, 30)
        self.positions: Indices = thinned(posterior, count)
        self.flat = flat = posterior.flat[self.positions.ravel()]
        groups = series_groups(posterior)
        self.groups = [SeriesMoments(own, flat, _effects(own, flat, rng)) for own in groups]

    @property
    def not_stationary(self) -> float:
        """The share of draws, over all series."""
        shares = [(own.largest_root >= 1).mean() for own in self.groups]
        return float(np.average(shares, weights=[len(own.model.panel) for own in self.groups]))


def within(posterior: Posterior, quick: bool = False) -> Within:
    return posterior.cached(_quick if quick else _thorough)


def _quick(posterior: Posterior) -> Within:
    has_effects = any(own.model.effects for own in series_groups(posterior))
    return Within(posterior, _FEWEST) if has_effects else within(posterior)


def _thorough(posterior: Posterior) -> Within:
    groups = [own for own in series_groups(posterior) if own.model.effects]
    if not groups:
        return Within(posterior, 2 * _MOST)
    by_time = _SECONDS / sum(own.seconds(CANDIDATES) for own in groups)
    by_size = _MOST_NUMBERS / sum(len(own.panel) for own in groups)
    return Within(posterior, max(min(by_time, by_size, _MOST), _FEWEST))


def series_columns(posterior: Posterior, group: int, units: Indices) -> dict[str, Any]:
    """The columns that name series: `group` and the cluster column, as far as there are any."""
    spec, sample = posterior.spec, posterior.spec.sample
    columns = place_columns(spec, posterior.graph, [(group, None, None)] * len(units))
    columns.pop("level", None)
    if sample.groupings:
        labels = sample.labels(2)
        columns[str(labels.names[-1])] = labels.get_level_values(-1)[units]
    return columns


def in_data_order(parts: list[tuple[Indices, pd.DataFrame]]) -> pd.DataFrame:
    """One table from several, each with the series of its rows."""
    order = np.argsort(np.concatenate([units for units, _ in parts]), kind="stable")
    table = pd.concat([part for _, part in parts], ignore_index=True)
    return table.iloc[order].reset_index(drop=True)


def named(columns: dict[str, Any], rest: dict[str, Any]) -> pd.DataFrame:
    """A column of the data that has the name of one of the `rest` gets an underscore."""
    return pd.DataFrame({name + "_" * (name in rest): x for name, x in columns.items()} | rest)


def _own_values(
    own: SeriesMoments, standardized: bool
) -> Iterator[tuple[tuple[str, str, str], Array]]:
    graph, group = own.model.graph, own.model.group
    for slope in (s for s in graph.slopes if s.group == group):
        names = slope_names(graph, slope)
        yield names, own.standardized_slope(slope) if standardized else own.effects[slope.name]
    for name in own.equations.log_variances:
        yield (name, "~~", name), own.unexplained(name) if standardized else own.residual(name)
    for name in () if standardized else own.equations.split:
        yield (name, "~1", ""), own.effects[name]
    for row in graph.block(group) if standardized else ():
        p = graph.parameters[row]
        if p.kind in ("regression", "loading") and (p.free or p.value) and not p.auxiliary:
            yield (p.lhs, p.op, p.rhs), own.value(row) * own.factor(p)


def require_clusters(graph: ModelGraph, what: str) -> None:
    if graph.n_levels == 1:
        raise ModelError(f"{what} gives each cluster's own, and needs 'level:' blocks.")
    for obstacle in obstacles(graph):
        raise ModelError(
            f"{what} is not available for a model with {obstacle.what}. "
            "scores(level=2, intercepts=True) gives the clusters' random effects."
        )


def coefficients(posterior: Posterior, standardized: bool, options: TableOptions) -> pd.DataFrame:
    """Each cluster's own intercepts, coefficients and variances."""
    require_data(posterior, "coefficients()")
    require_clusters(posterior.graph, "coefficients()")
    parts = []
    for own in within(posterior).groups:
        units = own.model.panel.units
        series = series_columns(posterior, own.model.group, units)
        with np.errstate(all="ignore"):
            found = list(_own_values(own, standardized))
        for names, draws in found:
            draws = own.stationary(draws) if standardized else draws
            draws = np.broadcast_to(draws, (len(draws), len(units)))
            naming = dict(zip(("lhs", "op", "rhs"), names, strict=True))
            parts.append((units, named(series, naming | describe_defined(draws, options))))
    if not parts:
        raise ModelError("No intercept, coefficient or variance differs between the clusters.")
    return in_data_order(parts)


def describe_defined(draws: Array, options: TableOptions) -> dict[str, Array]:
    """`options.describe` of each column's draws that are not NaN."""
    found = options.describe(draws)
    for k in np.flatnonzero(np.isnan(draws).any(axis=0)):
        for name, x in options.describe(draws[~np.isnan(draws[:, k])][:, [k]]).items():
            found[name][k] = x[0]
    return found


def require_lags(posterior: Posterior, what: str) -> None:
    if not posterior.graph.has_lags:
        raise ModelError(f"{what} needs a model with a lagged variable, such as 'y ~ lag(y)'.")


def stationarity(posterior: Posterior, options: TableOptions) -> pd.DataFrame:
    """Each series' largest root, and the share of draws in which that is 1 or more."""
    require_lags(posterior, "stationarity()")
    parts = []
    for own in within(posterior).groups:
        units = own.model.panel.units
        roots = np.broadcast_to(own.largest_root, (own.shape[0], len(units)))
        numbers = {**options.describe(roots), "not_stationary": (roots >= 1).mean(axis=0)}
        parts.append((units, named(series_columns(posterior, own.model.group, units), numbers)))
    return in_data_order(parts)


def stationarity_advice(posterior: Posterior) -> list[str]:
    if not posterior.graph.has_lags:
        return []
    if (share := within(posterior, quick=True).not_stationary) < _NOTABLE:
        return []
    return [
        f"The process is not stationary in {share:.0%} of the draws, over all series: its lagged "
        "effects do not die out. Standardized values leave those out. Look for a trend that the "
        "model lacks; fit.stationarity() lists the series."
    ]


class AverageScales:
    """Stands in for the SDs of level 1 in `standardize`: each factor is a mean over the series."""

    def __init__(self, block: Block, moments: SeriesMoments) -> None:
        self.block, self.moments = block, moments

    def variance(self, equation: str) -> Array:
        return self.moments.average(self.moments.variance[equation])

    def variances_above(self, equation: str, above: Sequence[Any]) -> list[Array]:
        return [self._variance_above(equation, above[0])]

    def _variance_above(self, equation: str, above: Any) -> Array:
        """That of the series' means, to which their own coefficients add."""
        own = self.moments
        part = own.stationary(own.effects.get(equation, 0.0))
        with warnings.catch_warnings(action="ignore"):
            added = np.nanvar(part + own.mean[equation], axis=1) - np.nanvar(part, axis=1)
        return np.asarray(np.maximum(above.variance(equation) + added, 0))

    def factor(self, p: Parameter) -> Array:
        return self.moments.average(self.moments.factor(p))

    def slope_factor(self, slope: RandomSlope) -> Array:
        return self.moments.average(self.moments.path_factor(slope.equation, slope.term))

    def slope_shift(self, slope: RandomSlope) -> Array:
        """The covariance of a slope with its factor, which the product of their means lacks."""
        own = self.moments
        product = own.average(own.effects[slope.name]) * self.slope_factor(slope)
        return np.asarray(own.average(own.standardized_slope(slope)) - product)

    def r_squared(self) -> list[Quantity]:
        own, variables = self.moments, self.block.graph.variables
        names = (n for n in self.block.equations if own.equations.parents.get(n))
        return [
            ({"variable": name}, self.block.place, 1 - own.average(own.unexplained(name)))
            for name in names
            if variables[name].role != "modelled covariate"
        ]

    def icc(self, above: Any) -> dict[str, Array]:
        split = (name for name in self.block.equations if name in self.moments.equations.split)
        between = {name: self._variance_above(name, above) for name in split}
        return {name: x / (x + self.variance(name)) for name, x in between.items()}
