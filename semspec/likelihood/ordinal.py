"""The likelihood of a factor model of ordered items, each of which loads on one factor.

`semspec_samplers.integrals.lattice` has the method. It is many times quicker than the general
integrals, which still take any row that a lattice does not hold.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from semspec.core.arrays import Array, Indices
from semspec.core.equations import CONSTANT, Key
from semspec.core.progress import tracked
from semspec.likelihood import rules
from semspec.likelihood.integral import Likelihood
from semspec.likelihood.rules import IntegrationRule
from semspec.likelihood.stages import NestedUnits, compiled
from semspec.likelihood.structure import Level, or_nan
from semspec.likelihood.units import LevelUnits, members
from semspec_samplers.integrals.lattice import Lattices, integrate_lattices

# By grade: half a lattice's length in the factor's SDs; its spacing in the least SD that a row's
# factor can have, where 1.2 errs by 2e-6; and the change in a site that counts as none.
_REACH = (6.5, 7.0, 7.5, 8.0, 8.5, 9.0)
_SPACING = (1.2, 1.0, 0.85, 0.7, 0.6, 0.5)
_TOLERANCE = (0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-3)
_MOST_NODES = 1024
_BATCH_SECONDS, _BATCH_NUMBERS = 0.5, 2_000_000
_DEFAULT = IntegrationRule()
_GENERAL_GRADE = 3  # the least, for the few rows that are handed back


def on_lattices(general: Likelihood) -> LatticeLikelihood | None:
    """The same likelihood on lattices, if the model allows it."""
    if type(general) is not Likelihood or general.clustered or general.exact:
        return None
    parents = _factors(general.levels[0])
    return None if parents is None else LatticeLikelihood(general, parents)


def _factors(level: Level) -> list[Key] | None:
    """Each item's factor, if the items are ordered, independent given those, and all there is."""
    items = [level.network.observed(v.equations[0]) for v in level.items]
    others = level.number.keys() - set(items)
    if (
        level.n_classes > 1
        or level.links
        or level.computed
        or not level.by_nodes <= {CONSTANT}
        or any(v.family != "ordered" for v in level.items)
        or any(level.variable(node[1]).role != "latent" for node in others)
    ):
        return None
    parents: dict[Key, set[Key]] = {item: set() for item in items}
    for block in level.blocks:
        if any(a != b and not {a, b} <= others for a, b, _ in block.covariances):
            return None
        for node, terms in block.nodes.items():
            read = {key for _, key in terms} - {CONSTANT}
            if not read <= others:
                return None
            parents.get(node, set()).update(read)
        if not parents.keys() <= block.nodes.keys():
            return None
    if any(len(own) != 1 for own in parents.values()):
        return None
    return [own.pop() for own in parents.values()]


class LatticeLikelihood(Likelihood):
    """For log likelihoods alone: its rules say nothing of those that results by row need."""

    def __init__(self, general: Likelihood, parents: list[Key]) -> None:
        self.__dict__.update(general.__dict__)
        level = self.levels[0]
        numbers = [level.number[key] for key in parents]
        self._factors, factor = np.unique(numbers, return_inverse=True)
        self._sorted = np.argsort(factor, kind="stable")
        self._factor = factor[self._sorted]
        nodes = [level.network.observed(v.equations[0]) for v in level.items]
        self._items = np.array([level.number[node] for node in nodes])[self._sorted]

    @property
    def samples_a_correction(self) -> bool:
        return len(self._factors) > 1

    def is_sampled(self, point: Array) -> bool:
        return False

    def seconds(
        self,
        point: Array,
        rule: IntegrationRule = _DEFAULT,
        job: Literal["units", "total", "means"] = "units",
    ) -> float:
        return self._seconds(len(self._distinct[0].units[0]), rule)

    def _seconds(self, rows: int, rule: IntegrationRule) -> float:
        factors, items = len(self._factors), len(self._items)
        each = 4e-9 * items + (2e-8 if factors == 1 else 2e-7 * factors)
        each += self._points(rule).shape[1] * (4e-9 * items + 6e-9 * factors)
        return float(rows * each + self.graph.n_groups * 2e-6 * items)

    def _points(self, rule: IntegrationRule) -> np.ndarray:
        if not (rule.grade and self.samples_a_correction):
            return np.zeros((0, 0), np.uint32)
        points = rules.sobol(rule.grade, len(self._factors))
        return np.ascontiguousarray(points[:, : points.shape[1] // 4])

    def _batches(
        self, nest: NestedUnits, values: Array, rule: IntegrationRule
    ) -> Iterator[tuple[slice, Array]]:
        units, level = nest.units[0], self.levels[0]
        numbers = len(units) + 4 * len(level.blocks) * len(level.number) ** 2
        size = min(_BATCH_SECONDS / self._seconds(len(units), rule), _BATCH_NUMBERS / numbers)
        groups = [rows for rows in members(units.group) if len(rows)]
        for start in tracked(range(0, len(values), int(size) + 1), "Likelihood"):
            some = values[part := slice(start, min(start + int(size) + 1, len(values)))]
            out = np.empty((len(some), len(units)))
            with np.errstate(all="ignore"):
                form = level.reduced_form(some)
                for rows in groups:
                    own = slice(units.group[rows[0]], None, len(level.blocks))
                    mean = form.pi[own][:, :, level.columns.index[CONSTANT]]
                    found = self._group(units, rows, mean, form.sigma[own], form.cuts[own], rule)
                    out[:, rows if len(groups) > 1 else slice(None)] = found
            self._hand_back(nest, some, rule, out)
            yield part, out

    def _group(
        self,
        units: LevelUnits,
        rows: Indices,
        mean: Array,
        sigma: Array,
        cuts: Array,
        rule: IntegrationRule,
    ) -> Array:
        """By draw and row of one group; NaN where no lattice will do."""
        items, factors, factor = self._items, self._factors, self._factor
        sd = np.sqrt(sigma[:, factors, factors])
        correlations = sigma[:, factors[:, None], factors] / (sd[:, :, None] * sd[:, None])
        loading = sigma[:, items, factors[factor]] / sd[:, factor]
        residual = np.sqrt(sigma[:, items, items] - loading**2)
        slope = loading / residual
        cuts = (cuts[:, self._sorted] - mean[:, items, None]) / residual[:, :, None]
        # An answer says no more of the factor than its underlying response would.
        information = slope**2 @ np.eye(len(factors))[factor]
        system = np.eye(len(factors)) + correlations * information[:, None]
        least = np.einsum("dij,dji->di", or_nan(np.linalg.inv, system), correlations)
        spacing = _SPACING[rule.grade] * np.sqrt(least)
        sizes = 4 * np.ceil((2 * _REACH[rule.grade] / spacing + 1) / 4)
        ordered = (cuts[:, :, 1:] >= cuts[:, :, :-1]).all(axis=(1, 2))
        usable = ordered & (sizes <= _MOST_NODES).all(axis=1)
        if len(factors) > 1:
            usable[usable] = np.linalg.eigvalsh(correlations[usable])[:, 0] > -1e-10
        most, k = int(sizes[usable].max(initial=4)), len(factors)
        record = Lattices(
            codes=units.codes[rows][:, self._sorted],
            seed=units.seed[rows],
            first_item=np.searchsorted(factor, np.arange(k + 1)),
            slope=slope[usable],
            cuts=cuts[usable],
            correlations=correlations[usable],
            spacing=spacing[usable],
            sizes=sizes[usable].ravel(),
            tolerance=_TOLERANCE[rule.grade],
            points=self._points(rule),
            stream=rule.stream,
            nodes=np.zeros((k + 1, most)),
            table=np.ones((len(items) * (cuts.shape[2] - 1) + 1, most)),
            lines=np.zeros(len(items)),
            product=np.zeros((k, most)),
            sites=np.zeros((6, k)),
            cov=np.zeros((k, k)),
            y=np.zeros((k, 4)),
        )
        found = np.empty((int(usable.sum()), len(rows)))
        compiled(integrate_lattices, record, found)
        integrate_lattices(record, found)
        if usable.all():
            return found
        out = np.full((len(usable), len(rows)), np.nan)
        out[usable] = found
        return out

    def _hand_back(
        self, nest: NestedUnits, values: Array, rule: IntegrationRule, out: Array
    ) -> None:
        """Replace each NaN by the general integral."""
        draws = np.flatnonzero(np.isnan(out.sum(axis=1)))
        if not len(draws):
            return
        lacking = np.isnan(out[draws])
        # A draw that no lattice holds may lie outside the parameter space, and must stay cheap.
        whole = lacking.mean(axis=1) > 0.1
        for chosen, least in ((whole, 0), (~whole, _GENERAL_GRADE)):
            rows, own = np.flatnonzero(lacking[chosen].any(axis=0)), draws[chosen]
            finer = replace(rule, grade=max(rule.grade, least))
            batches = super()._batches(nest.take(rows), values[own], finer) if len(own) else ()
            for part, found in batches:
                at = np.ix_(own[part], rows)
                out[at] = np.where(np.isnan(out[at]), found, out[at])
