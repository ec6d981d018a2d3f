"""The likelihood of a latent class model, whose responses are independent within a class.

A row's log density in a class is then a sum of entries of one table: the log probability of each
answer, and for a normal response a quadratic in its value. So one sparse product gives it for all
rows, classes and draws, and nothing is integrated or compiled.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from semspec.compiler.layout.counted import find_counted, intercepts, isolated, variance_row
from semspec.core.arrays import Array, Indices
from semspec.core.equations import Equations, Key
from semspec.core.errors import DataError
from semspec.core.probit import multinomial_probit, ordered_probit
from semspec.core.progress import tracked
from semspec.data.sample import Sample
from semspec.likelihood.accuracy import rule_for_rows
from semspec.likelihood.general import general_likelihood
from semspec.likelihood.integral import CLASSES, Likelihood
from semspec.likelihood.rules import IntegrationRule
from semspec.likelihood.units import first_of, hashed
from semspec_parser.graph import CLASS, ModelGraph, Variable

_BATCH_NUMBERS = 300_000
_UNUSED = IntegrationRule()


def likelihood_of(graph: ModelGraph, sample: Sample, **options: Any) -> Likelihood:
    """In closed form if the model allows it. The `options` are those of `Likelihood`."""
    general = general_likelihood(graph, sample, **options)
    closed = options.get("known") is None and _applies(general)
    return TableLikelihood(general) if closed else general


def _applies(general: Likelihood) -> bool:
    """Whether the model has only counted items, profiles of classes and complete covariates."""
    level, sample = general.levels[0], general.sample
    network = level.network
    if general.clustered or level.links or not all(map(level.columns.fixed, level.by_links)):
        return False
    items = find_counted(network, sample).variables
    profiles = [v for v in isolated(network, sample) if v.family == "normal"]
    own = {equation for v in (*items, *profiles) for equation in v.equations}
    return (bool(items) or level.n_classes > 1) and own == network.variable.keys()


class TableLikelihood(Likelihood):
    """It needs no rule. Only questions about underlying responses go to the `general` one."""

    def __init__(self, general: Likelihood) -> None:
        super().__init__(general.graph, general.sample)
        level, sample = self.levels[0], self.sample
        self._general = general
        self._general_rule: IntegrationRule | None = None
        self._blocks, self._terms = level.blocks, sorted(level.by_links, key=str)
        responses = dict.fromkeys(level.network.variable.values())
        self._responses = {self.key(v.name): v for v in responses}
        terms = [
            level.columns.data(key, sample, slice(None)) * np.ones(len(sample))
            for key in self._terms
        ]
        values = [sample.values[v.name] for v in responses]
        self._pattern = pd.factorize(hashed([sample.group, *terms, *values]))[0]
        first = first_of(self._pattern)
        self._frequency, self._group = np.bincount(self._pattern), sample.group[first]
        self._values = {v.name: sample.values[v.name][first] for v in responses}
        # Centred, so that the quadratic loses no digits.
        self._centre = {
            name: np.nansum(x) / max(np.isfinite(x).sum(), 1) for name, x in self._values.items()
        }
        # The chances of the classes are worked out once for each group and set of covariates.
        setting = pd.factorize(hashed([sample.group, *terms]))[0]
        self._setting, rows = setting[first], first_of(setting)
        covariates = np.column_stack([np.ones(len(rows)), *(x[rows] for x in terms)])
        self._covariates = self._by_group(covariates, sample.group[rows])

    def _by_group(self, columns: Array, group: Indices) -> Any:
        """A sparse matrix with a set of these columns for each group."""
        from scipy.sparse import csr_array

        (row, column), width = np.nonzero(columns), columns.shape[1]
        at, shape = (row, group[row] * width + column), (len(group), self.graph.n_groups * width)
        return csr_array((columns[row, column], at), shape=shape)

    @cached_property
    def _design(self) -> Any:
        """By pattern: an indicator for each category, or 1, y and y^2. 0 if y is missing."""
        parts = []
        for v in self._responses.values():
            y = self._values[v.name][:, None]
            if v.categories:
                parts.append(y == np.arange(len(v.categories)))
            else:
                parts.append(np.nan_to_num(y - self._centre[v.name]) ** [0, 1, 2] * ~np.isnan(y))
        return self._by_group(np.hstack(parts, dtype=np.float64), self._group)

    def _parameters(self, v: Variable, values: Array) -> Array:
        """By group, class and draw: its categories' probabilities, or its mean and variance."""

        def mean(block: Equations, equation: str) -> Array:
            return np.asarray(values[:, intercepts(block, equation)].sum(axis=1))

        def defining(block: Equations) -> Array:
            if v.family == "nominal":
                return np.column_stack([mean(block, equation) for equation in v.equations])
            centre, variance = mean(block, v.name), values[:, variance_row(block, v.name)]
            if v.family == "normal":
                return np.column_stack([centre, variance])
            cuts = values[:, block.threshold_rows(v.name)]
            return np.asarray((cuts - centre[:, None]) / np.sqrt(variance)[:, None])

        found = np.vstack([defining(block) for block in self._blocks])
        if v.categories:
            nominal = v.family == "nominal"
            found = multinomial_probit(found, v.reference) if nominal else ordered_probit(found)
        return found.reshape(self.graph.n_groups, self.graph.n_classes, len(values), -1)

    def _entries(self, v: Variable, parameters: Array) -> Array:
        """The coefficients of its columns in `_design`."""
        if v.categories:
            return np.log(parameters)
        mean, variance = parameters[..., 0] - self._centre[v.name], parameters[..., 1]
        constant = -0.5 * (np.log(2 * np.pi * variance) + mean**2 / variance)
        return np.stack([constant, mean / variance, -0.5 / variance], axis=-1)

    def _logit_slopes(self, values: Array) -> Array:
        """The coefficients of the classes' log odds, by group, class, draw and covariate."""
        slopes = np.zeros((len(self._blocks), len(values), 1 + len(self._terms)))
        for own, block in zip(slopes, self._blocks, strict=True):
            if block.weight is not None:
                own[:, 0] = np.log(values[:, block.weight])
            for row, key in block.links.get(CLASS, ()):
                own[:, 1 + self._terms.index(key)] += 1.0 if row is None else values[:, row]
        return slopes.reshape(self.graph.n_groups, self.graph.n_classes, *slopes.shape[1:])

    def _log_shares(self, values: Array) -> Array:
        """log P(class | covariates), by setting, class and draw."""
        logits = _product(self._covariates, self._logit_slopes(values))
        return np.asarray(logits - _normalise(logits.copy())[:, None])

    def _evaluate(
        self, values: Array, patterns: Indices | slice = slice(None)
    ) -> tuple[Array, Array, dict[Key, Array]]:
        """The log likelihood and P(class | data), by pattern and lastly draw; and `_parameters`."""
        design = self._design if isinstance(patterns, slice) else self._design[patterns]
        with np.errstate(all="ignore"):  # a point outside the parameter space gives -inf
            found = {key: self._parameters(v, values) for key, v in self._responses.items()}
            table = [self._entries(v, found[key]) for key, v in self._responses.items()]
            joint = _product(design, np.concatenate(table, axis=-1))
            joint += self._log_shares(values)[self._setting[patterns]]
            total = _normalise(joint)
        return np.where(np.isnan(total), -np.inf, total), joint, found

    def _parts(self, values: Array, n_patterns: int) -> Iterator[slice]:
        size = _BATCH_NUMBERS // (n_patterns * self.graph.n_classes + self._design.shape[1]) + 8
        starts = range(0, len(values), size)
        return (slice(start, start + size) for start in tracked(starts, "Likelihood"))

    @property
    def exact(self) -> bool:
        return True

    def units(
        self, values: Array, rule: IntegrationRule = _UNUSED, only: Indices | None = None
    ) -> Array:
        wanted = self._pattern if only is None else self._pattern[only]
        needed, place = np.unique(wanted, return_inverse=True)
        out = np.empty((len(values), len(place)))
        for part in self._parts(values, len(needed)):
            out[part] = self._evaluate(values[part], needed)[0][place].T
        return out

    def total(self, values: Array, rule: IntegrationRule = _UNUSED) -> Array:
        out = np.empty(len(values))
        for part in self._parts(values, len(self._frequency)):
            out[part] = self._frequency @ self._evaluate(values[part])[0]
        return np.where(np.isfinite(out), out, -np.inf)

    def weighted(self, weights: Array) -> TableLikelihood:
        other = copy(self)
        other.__dict__["_frequency"] = np.bincount(self._pattern, weights)
        return other

    def entries(self, values: Array) -> Array:
        """By draw: all the numbers through which the likelihood depends on the parameters."""
        with np.errstate(all="ignore"):
            table = [
                self._entries(v, self._parameters(v, values)) for v in self._responses.values()
            ]
            table.append(self._logit_slopes(values))
        return np.concatenate(table, axis=-1).transpose(2, 0, 3, 1).reshape(len(values), -1)

    def slopes(self, values: Array) -> Array:
        """The derivatives of `total` in `entries`, from the classes' expected counts."""
        found, groups, k = [], self.graph.n_groups, self.graph.n_classes
        covariates = self._covariates[self._setting]
        for part in self._parts(values, len(self._frequency)):
            counts = self._evaluate(values[part])[1] * self._frequency[:, None, None]
            shares = np.exp(self._log_shares(values[part]))[self._setting]
            surplus = counts - shares * self._frequency[:, None, None]
            sums = [
                (design.T @ x.reshape(len(x), -1)).reshape(groups, design.shape[1] // groups, k, -1)
                for design, x in ((self._design, counts), (covariates, surplus))
            ]
            found.append(np.concatenate(sums, axis=1).reshape(-1, counts.shape[2]).T)
        return np.vstack(found)

    def seconds(
        self,
        point: Array,
        rule: IntegrationRule = _UNUSED,
        job: Literal["units", "total", "means"] = "units",
    ) -> float:
        responses = self._responses.values()
        contrasts = sum(len(v.equations) for v in responses if v.family == "nominal")
        by_pattern = self.graph.n_classes * (2e-8 + 1e-9 * len(responses))
        by_block = 2e-6 * contrasts + 5e-7 * len(responses)
        return len(self._frequency) * by_pattern + len(self._blocks) * by_block

    def _serves(self, wanted: Sequence[Key]) -> bool:
        return all(key == CLASSES or key in self._responses for key in wanted)

    def _rule(self, values: Array) -> IntegrationRule:
        if self._general_rule is None:
            self._general_rule = rule_for_rows(self._general, values[-1])
        return self._general_rule

    def _given_data(self, values: Array) -> tuple[Array, dict[Key, Array]]:
        total, classes, parameters = self._evaluate(values)
        if not np.isfinite(total).all():
            raise DataError(
                "Some rows are impossible under the model, so nothing can be said of them. "
                "Check them for extreme values."
            )
        return classes, parameters

    def means(
        self, values: Array, wanted: Sequence[Key], rule: IntegrationRule = _UNUSED
    ) -> dict[Key, Array]:
        if not self._serves(wanted):
            return self._general.means(values, wanted, self._rule(values))
        sums = dict.fromkeys(wanted, np.zeros(1))
        for part in self._parts(values, len(self._frequency)):
            classes, parameters = self._given_data(values[part])
            for key in sums:
                if key == CLASSES:
                    sums[key] = sums[key] + classes.sum(axis=2)
                    continue
                own = np.empty((len(classes), parameters[key].shape[-1]))
                for g, table in enumerate(parameters[key]):
                    own[self._group == g] = np.tensordot(classes[self._group == g], table, 2)
                sums[key] = sums[key] + own
        return {
            key: self._with_observed(key, total[self._pattern] / len(values))
            for key, total in sums.items()
        }

    def _with_observed(self, key: Key, by_row: Array) -> Array:
        """A response's value where it was observed, and elsewhere what `by_row` has for it."""
        if key == CLASSES:
            return by_row
        v = self._responses[key]
        y = self.sample.values[v.name]
        if not v.categories:
            return np.where(np.isnan(y), by_row[:, 0], y)
        return np.where(np.isnan(y)[:, None], by_row, y[:, None] == np.arange(len(v.categories)))

    def draws(
        self,
        values: Array,
        wanted: Sequence[Key],
        rng: np.random.Generator,
        rule: IntegrationRule = _UNUSED,
    ) -> Iterator[dict[Key, Array]]:
        if not self._serves(wanted):
            yield from self._general.draws(values, wanted, rng, self._rule(values))
            return
        for part in self._parts(values, len(self._frequency)):
            classes, parameters = self._given_data(values[part])
            for d in range(classes.shape[2]):
                found = {CLASSES: _one_of(classes[self._pattern, :, d], rng)}
                block = self.sample.group, found[CLASSES].argmax(axis=1), d
                for key in (key for key in wanted if key != CLASSES):
                    own = parameters[key][block]
                    if self._responses[key].categories:
                        found[key] = _one_of(own, rng)
                    else:
                        found[key] = rng.normal(own[:, :1], np.sqrt(own[:, 1:]))
                yield {key: self._with_observed(key, found[key]) for key in wanted}


def _product(design: Any, table: Array) -> Array:
    """By row of `design`, class and draw, for `table[group, class, draw, column]`."""
    flat = np.moveaxis(table, 3, 1).reshape(design.shape[1], -1)
    return np.asarray(design @ flat).reshape(-1, *table.shape[1:3])


def _normalise(log_odds: Array) -> Array:
    """Turn `log_odds[row, class, draw]` into probabilities in place; gives the log of their sum."""
    top = log_odds.max(axis=1, keepdims=True)
    log_odds -= top
    total = np.exp(log_odds, out=log_odds).sum(axis=1, keepdims=True)
    log_odds /= total
    return np.asarray(top + np.log(total))[:, 0]


def _one_of(probabilities: Array, rng: np.random.Generator) -> Array:
    """Indicators of one category drawn for each row."""
    below = probabilities[:, :-1].cumsum(axis=1) < rng.random((len(probabilities), 1))
    return np.asarray(np.eye(probabilities.shape[1])[below.sum(axis=1)])
