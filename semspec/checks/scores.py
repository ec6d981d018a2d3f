"""Responses of any type as numbers whose moments can be compared."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from semspec.checks.variables import Variables
from semspec.core.arrays import Array, Indices
from semspec.core.families import (
    family_of,
    limits_of,
    trials_of,
)
from semspec.summaries.blocks import Block
from semspec_parser.graph import Variable

Values = Mapping[str, Array]


class Scores:
    """One group and level: the means of its units, less the means of those at the next level.

    A score is named by its equation, so a nominal item has one for each contrast. A `missing()`
    mechanism adds the missingness indicator.
    """

    def __init__(self, block: Block) -> None:
        self.block, variables = block, Variables(block)
        graph, sample = block.graph, block.posterior.spec.sample
        self.rows = np.flatnonzero(sample.group == block.group)
        self.covariates, self.x = variables.covariates, variables.design
        # By level from 2, as far as the one above this: how many members each unit has.
        self._sizes: list[Indices] = []
        if graph.n_levels > 1:
            units = [sample.units(level) for level in graph.levels]
            first = self.rows = self.rows[np.lexsort([own[self.rows] for own in units])]
            for level in graph.levels[1 : block.level + 1]:
                if level == block.level + 1:
                    own = units[block.level - 1]
                    self.x = self.x[np.searchsorted(own[block.units], own[first])]
                starts = np.flatnonzero(np.diff(units[level - 1][first], prepend=-1))
                self._sizes.append(np.diff(starts, append=len(first)))
                first = first[starts]
            self.x = self._centred(self.x.T).T
            self.x[:, 0] = 1.0
        self.names: list[str] = []
        self.items: list[str] = []  # the variable behind each score
        self._makers: list[Callable[[Values, Values], Array]] = []
        two_valued = []
        mechanisms = {m.variable: m for m in graph.mechanisms}
        for name in variables.responses:
            v = graph.variables[name]
            for equation, transform in zip(v.equations, _transforms(v, sample.values), strict=True):
                self._add(equation, name, partial(_transformed, name, transform))
                binary = len(v.categories) == 2 or (
                    family_of(v).syntax.has_trials and v.trials == 1
                )
                two_valued.append(binary or v.is_nominal or equation == v.zero_part)
            if (m := mechanisms.get(name)) is not None and block.level == v.levels[0]:
                used = np.ones(len(sample)) if m.where is None else sample.values[m.where]
                self._add(m.equation, m.equation, partial(_missingness, name, used))
                two_valued.append(True)
        self.two_valued = np.array(two_valued, dtype=bool) & (block.level == 1)
        seen = [make(sample.values, sample.values)[0, self.rows] for make in self._makers]
        self._mean = np.array([np.nanmean(column) for column in seen])[:, None]
        self.sd = np.array([np.nanstd(column) or 1.0 for column in seen])[:, None]
        self.n = len(self.x) - sum(map(len, self._sizes[block.level - 1 :]))

    def _add(self, name: str, item: str, make: Callable[[Values, Values], Array]) -> None:
        self.names.append(name)
        self.items.append(item)
        total = len(self.block.posterior.spec.sample)
        self._makers.append(lambda complete, seen: make(complete, seen).reshape(-1, total))

    def __call__(self, complete: Values, seen: Values) -> Array:
        """(copy, score, unit), from one or more copies of the sample's rows, end to end."""
        scores = np.stack([make(complete, seen) for make in self._makers], axis=1)
        if self.block.graph.n_groups > 1 or self._sizes:
            scores = scores[:, :, self.rows]
        return self._at_level(self.standardized(scores))

    def standardized(self, x: Array) -> Array:
        """`x[..., score, unit]`, by the data's means and SDs."""
        out: Array = x - self._mean
        out /= self.sd
        return out

    def _at_level(self, x: Array) -> Array:
        for sizes in self._sizes[: self.block.level - 1]:
            x = _means(x, sizes)
        return self._centred(x)

    def _centred(self, x: Array) -> Array:
        """Values of this level's units, less their means in the units above, if there are any."""
        for sizes in self._sizes[self.block.level - 1 :]:
            x = x - np.repeat(_means(x, sizes), sizes, axis=-1)
        return x


def _means(x: Array, sizes: Indices) -> Array:
    return np.asarray(np.add.reduceat(x, np.cumsum(sizes) - sizes, axis=-1) / sizes)


def _transformed(
    name: str, transform: Callable[[Array], Array], complete: Values, _: Values
) -> Array:
    return transform(complete[name])


def _missingness(name: str, used: Array, _: Values, seen: Values) -> Array:
    return np.isnan(seen[name]).reshape(-1, len(used)) * used


def _dummy(category: int, x: Array) -> Array:
    return np.where(np.isnan(x), np.nan, x == category)


def _transforms(v: Variable, values: Values) -> list[Callable[[Array], Array]]:
    """Long tails are pulled in, or a few rows would decide every comparison."""
    if v.is_nominal:
        return [partial(_dummy, c) for c in range(len(v.categories)) if c != v.reference]
    found = [family_of(v).stabilise(values[v.name], trials_of(v, values))]
    if v.zero_part:
        floor = 0.0 if v.options.lower is None else limits_of(v, values)[0]
        found.append(lambda x: _dummy(0, x.reshape(-1, len(values[v.name])) - floor))
    return found
