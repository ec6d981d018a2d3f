"""The likelihood of a sample at given parameter values, and conditional means and draws by row."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from semspec.compiler.layout.arrangement import arrange
from semspec.compiler.layout.responses import link_data
from semspec.core.arrays import Array, Indices
from semspec.core.equations import Key, level_of
from semspec.core.errors import DataError
from semspec.core.families import (
    family_of,
)
from semspec.data.sample import Sample
from semspec.likelihood import direct
from semspec.likelihood.rules import IntegrationRule, Proposals
from semspec.likelihood.stages import NOTHING, NestedUnits, Stages, compiled
from semspec.likelihood.structure import Level, levels_of
from semspec.likelihood.units import Completion, basis_rows, condensed, distinct, read_units
from semspec_parser.expressions import Name, leaves
from semspec_parser.graph import ModelGraph
from semspec_samplers.integrals import results, stage, sums
from semspec_samplers.integrals.stage import Stage

CLASSES: Key = ("classes",)
_DEFAULT = IntegrationRule()


def _limit_mechanisms(
    graph: ModelGraph, sample: Sample, not_asked: Mapping[str, Any]
) -> tuple[ModelGraph, Sample]:
    """With each mechanism limited to the rows in which its variable was asked for."""
    values, mechanisms = dict(sample.values), list(graph.mechanisms)
    for k, m in enumerate(mechanisms):
        if m.variable in not_asked:
            used = np.ones(len(sample)) if m.where is None else values[m.where]
            values[m.equation] = np.where(not_asked[m.variable], 0.0, used)
            mechanisms[k] = replace(m, where=m.equation)
    return replace(graph, mechanisms=tuple(mechanisms)), replace(sample, values=values)


class Likelihood:
    """The likelihood of `sample` under `graph`, at `values[draw, parameter]`.

    A *unit* is a row, in the sample's order, or a cluster of the top level, in the order of
    `unit_rows`. `not_asked` gives, by variable, the rows that its missingness mechanism must leave
    out. `known` makes it a complete-data likelihood. `nominal_probabilities` lets `means` give the
    probabilities of missing nominal items. With `results_for`, a mask, `means` may leave NaN for
    the other rows, which then only inform their clusters.
    """

    def __init__(
        self,
        graph: ModelGraph,
        sample: Sample,
        *,
        not_asked: Mapping[str, Any] | None = None,
        known: Completion | None = None,
        nominal_probabilities: bool = False,
        results_for: NDArray[np.bool_] | None = None,
    ) -> None:
        graph, asked = _limit_mechanisms(graph, sample, not_asked or {})
        whole = sample if known is None else replace(sample, values=known.values)
        incomplete = {name for name, x in whole.values.items() if np.isnan(x.sum())}
        self.graph, self.sample = graph, sample
        self.levels = levels_of(graph, incomplete, complete=known is not None)
        columns = self.levels[0].columns
        self.order = order = arrange(columns, sample, summarise=False)
        self._asked = np.ones(len(sample), bool) if results_for is None else results_for[order.rows]
        links = link_data(columns, asked, order)
        if known is not None:  # the responses are filled in, but were missing all the same
            filled = link_data(columns, whole, order)
            network = columns.network
            own = [k for k, name in enumerate(network.links) if name in network.variable]
            links.response[own], links.weight[own] = filled.response[own], filled.weight[own]
        units = (
            read_units(v, whole, order, links, known, nominal_probabilities) for v in self.levels
        )
        outer = np.searchsorted(order.cluster_start, order.outer_start)
        self._all = NestedUnits(tuple(units), order.cluster_start, outer)
        self._structures = [
            v.structure(linear, links) for v, linear in zip(self.levels, self._linear, strict=True)
        ]
        self.clustered = graph.n_levels > 1
        self._direct = direct.applies(self.levels, self._all.units[0])
        rows = np.arange(len(sample))
        self.unit_rows = order.rows[order.starts(graph.n_levels)[:-1]] if self.clustered else rows

    @property
    def data_order(self) -> Indices:
        """The units' positions here, in the order of the sample's labels for its top level."""
        return np.argsort(self.sample.units(self.sample.top_level)[self.unit_rows])

    @cached_property
    def _linear(self) -> list[bool]:
        """By level: whether the integrand is Gaussian in all that is unknown up to that level."""
        unknown: list[Key] = []
        found, plain = [], True
        for level, units in zip(self.levels, self._all.units, strict=True):
            most = units.roles.max(axis=0, initial=0)
            unknown += [
                s for s, role in zip(level.visited, most, strict=True) if role > stage.KNOWN
            ]
            plain &= not level.items
            found.append(plain and level.is_linear(unknown))
            plain &= level.n_classes == 1
        return found

    @cached_property
    def _quadratic(self) -> bool:
        """Whether a row's log density is quadratic in its columns."""
        level = self.levels[0]
        classes = level.n_classes > 1 and (self._all.units[0].klass < 0).any()
        simple = self._linear[0] and not (level.links or classes or level.classes_vary)
        return simple and len(level.solved) == len(level.computed)

    @cached_property
    def _distinct(self) -> tuple[NestedUnits, Indices]:
        """The units that must be integrated, and the one that stands for each unit."""
        if self.clustered:
            return self._all, np.arange(len(self.unit_rows))
        place = np.argsort(self.order.rows)
        units, merged = distinct(self._all.units[0])
        return NestedUnits((units,), self._all.row_start), merged[place]

    @cached_property
    def _condensed(self) -> NestedUnits:
        """The fewest weighted units that give the same total log likelihood."""
        if not self._quadratic:
            return self._distinct[0]
        rows, *clusters = self._all.units
        cluster = self.order.cluster if self.clustered else np.zeros(len(rows), np.int64)
        rows, cluster = condensed(rows, cluster)
        start = np.append(0, np.cumsum(np.bincount(cluster)))
        return replace(self._all, units=(rows, *clusters), row_start=start)

    def anchor(self, point: Array) -> None:
        """Let the searches of nested integrals begin from their modes at this typical point."""
        if self.clustered and not self.exact:
            runner = self._stages(self._all, IntegrationRule(0))
            for st in runner.stages:
                st.recording = True
            next(runner.run(point[None], stage.MODE_ONLY))

    def units(
        self, values: Array, rule: IntegrationRule = _DEFAULT, only: Indices | None = None
    ) -> Array:
        """The log likelihood by draw and unit, of all units or `only` some."""
        nest, place = self._some(only)
        out = np.empty((len(values), len(place)))
        for part, found in self._batches(nest, values, rule):
            out[part] = found[:, place]
        return out

    def _some(self, only: Indices | None) -> tuple[NestedUnits, Indices]:
        """The distinct units among those chosen, and the one that stands for each."""
        nest, place = self._distinct
        if only is None:
            return nest, place
        needed, place = np.unique(place[only], return_inverse=True)
        return nest.take(needed), place

    def total(self, values: Array, rule: IntegrationRule = _DEFAULT) -> Array:
        """The log likelihood of each draw."""
        out, nest = np.empty(len(values)), self._condensed
        for part, found in self._batches(nest, values, rule):
            with np.errstate(invalid="ignore"):
                out[part] = (found * nest.units[-1].count).sum(axis=1)
        return np.where(np.isfinite(out), out, -np.inf)

    def weighted(self, weights: Array) -> Likelihood:
        """The same, but `total` counts each independent row so many times."""
        assert not self.clustered
        (nest, place), other = self._distinct, copy(self)
        count = np.bincount(place, weights)
        rows = nest.units[0].take(np.flatnonzero(count), count=count[count > 0])
        if self._quadratic:
            rows = condensed(rows, np.zeros(len(rows), np.int64))[0]
        other.__dict__["_condensed"] = replace(nest, units=(rows,))
        return other

    def differences(self, up: Array, down: Array, rule: IntegrationRule = _DEFAULT) -> Array:
        """By unit and line: the log likelihood at `up`, less that at `down`, close to it."""
        if self.is_normal:
            nest, place = self._distinct
            return direct.differences(self.levels[0], nest.units[0], up, down)[place]
        found = self.units(up, rule)
        found -= self.units(down, rule)
        return found.T

    def seconds(
        self,
        point: Array,
        rule: IntegrationRule = _DEFAULT,
        job: Literal["units", "total", "means"] = "units",
    ) -> float:
        """Roughly the CPU time of one draw. It comes from counts, so every run agrees on it."""
        few = job == "total" or (job == "means" and not self.clustered)
        nest = self._condensed if few else self._distinct[0]
        if job != "means" and self._direct:
            return direct.seconds(self.levels[0], nest.units[0])
        size = len(nest.units[-1])
        some = np.unique(np.arange(20) * size // 20)

        def cost(across: bool) -> float:
            runner = Stages(self.levels, self._structures, nest.take(some), rule, None, across)
            next(runner.run(point[None]))
            return runner.fixed_seconds + runner.unit_seconds * size / len(some)

        if job == "means" and self.clustered:  # a row's results take one point at a time
            return cost(True) / 2 + float(self._asked.mean()) * cost(False)
        return cost(True)

    def moments(self, point: Array, rule: IntegrationRule) -> tuple[Proposals, Array]:
        """The proposals that were used for the rows' integrals, and `WeightedMoments.sums`."""
        if self.clustered:  # the kernel would add each cluster's moments to arrays sized for rows
            raise ValueError("Proposals are learnt for single rows, not for clusters.")
        runner, (parts, d) = self._stages(self._distinct[0], rule), self.integrals
        st, proposals = runner.stages[0], rule.proposals
        if proposals is None:
            roots = np.tile(np.eye(d), (parts, 1, 1))
            proposals = Proposals(np.zeros((parts, d)), roots, np.ones(parts))
        st.moments = stage.WeightedMoments(
            add_moments=compiled(sums.add_moments, st, 0, 0, 0, 0.0),
            sums=np.zeros((parts, d + 1, d + 1)),
            centres=proposals.centres,
            roots=proposals.roots,
        )
        next(runner.run(point[None], stage.MOMENTS))
        return proposals, st.moments.sums

    @cached_property
    def integrals(self) -> tuple[int, int]:
        """How many integrals the rows have, and a bound on their dimension."""
        units = self._all.units[0]
        unknown = (units.roles > stage.KNOWN).sum(axis=1)
        return int((units.part + units.parts).max()), int(unknown.max())

    @property
    def copies(self) -> Array:
        """By unit: how many units share its integrals."""
        nest, place = self._distinct
        return np.asarray(nest.units[-1].count[place])

    @property
    def alike(self) -> Indices:
        """By unit: a number that it shares with those that have the same data."""
        return self._distinct[1]

    def by_integral(self, by_row: Array) -> Array:
        """Each row's value, for each of its integrals."""
        units, at = self._all.units[0], self.order.rows
        first = np.unique(units.part, return_index=True)[1]
        return np.repeat(by_row[at[first]], units.parts[first])

    def is_sampled(self, point: Array) -> bool:
        """Whether some integral needs importance sampling, as a change of stream shows."""
        nest = self._some(np.unique(np.arange(50) * len(self.unit_rows) // 50))[0]
        a, b = (
            next(self._batches(nest, point[None], IntegrationRule(0, stream=k)))[1] for k in (0, 1)
        )
        return bool((a != b).any())

    def means(
        self, values: Array, wanted: Sequence[Key], rule: IntegrationRule = _DEFAULT
    ) -> dict[Key, Array]:
        """E[wanted | data, theta], averaged over the draws, by row of the sample.

        A key is a node, ("link", response), ("code", item) for its categories, or `CLASSES`.
        """
        nest, place = self._distinct
        if self.clustered or not self._quadratic:
            return next(self._results(nest, place, values, wanted, rule))
        few, expand = basis_rows(nest.units[0])
        every = np.arange(len(few))
        found = next(self._results(replace(nest, units=(few,)), every, values, wanted, rule))
        return {key: expand(small)[place] for key, small in found.items()}

    def left_out_means(
        self, choose: Callable[[float], Array], names: Sequence[str]
    ) -> dict[str, Array] | None:
        """Each variable's mean given the rest of its row, or None without a closed form for all.

        `choose` gives the draws to average over, from the seconds that one takes.
        """
        level, (nest, place) = self.levels[0], self._distinct
        keys = [self.key(name) for name in names]
        terms = (term for p in self.graph.parameters for _, term in p.paths)
        read = {leaf.name for term in terms if not isinstance(term, Name) for leaf in leaves(term)}
        if (
            not direct.is_normal(self.levels, nest.units[0])
            or not read.isdisjoint(names)
            or not level.by_nodes.isdisjoint(level.slots)
            or not all(slot in block.nodes for block in level.blocks for slot in level.slots)
            or not set(keys) <= set(level.slots)
        ):
            return None
        few, expand = basis_rows(nest.units[0])
        found = direct.left_out_means(level, few, choose(direct.left_out_seconds(level, few)))
        if not np.isfinite(found).all():
            return None
        found = expand(found)[place]
        return {name: found[:, level.number[key]] for name, key in zip(names, keys, strict=True)}

    def draws(
        self,
        values: Array,
        wanted: Sequence[Key],
        rng: np.random.Generator,
        rule: IntegrationRule = _DEFAULT,
    ) -> Iterator[dict[Key, Array]]:
        """For each line of `values`, a joint draw of what `means` averages, given the data."""
        fresh = (replace(u, seed=rng.integers(2**62, size=len(u))) for u in self._all.units)
        nest, place = replace(self._all, units=tuple(fresh)), np.argsort(self.order.rows)
        return self._results(nest, place, values, wanted, rule, rng)

    def _results(
        self,
        nest: NestedUnits,
        place: Indices,
        values: Array,
        wanted: Sequence[Key],
        rule: IntegrationRule,
        rng: np.random.Generator | None = None,
    ) -> Iterator[dict[Key, Array]]:
        """One average over all the values; or with a generator, a draw for each."""
        runner = self._stages(nest, rule, rng)
        stages, places = runner.stages, [place]
        if self.clustered:
            back = np.argsort(self.order.rows)
            places = [np.cumsum(self.order.units(k))[back] - 1 for k in self.graph.levels]
        spans: list[dict[Key, int | slice]] = []
        totals, below = [], (NOTHING, NOTHING)
        for st, level in zip(stages, self.levels, strict=True):
            st.results, own = _unit_results(st, level, wanted, *below)
            spans.append(own)
            if level.level > 1 and st.results.row_means.size:
                members = np.flatnonzero(self.order.units(level.level - 1))
                st.results.row_means[~np.logical_or.reduceat(self._asked, members)] = np.nan
            below = st.results.values if any(spans) else NOTHING, st.results.row_means
            totals.append(np.zeros_like(below[0]))
        mode, sets = (stage.AVERAGE, values[None]) if rng is None else (stage.DRAW, values[:, None])
        for some in sets:
            for _, found in runner.run(some, mode, totals):
                if not np.isfinite(found).all():
                    raise DataError(
                        "Some rows are impossible under the model, so nothing can be said of them. "
                        "Check them for extreme values, and each I(...) for a term with no value."
                    )
            yield {
                key: totals[k][:, span][places[k]] / len(some)
                for k, own in enumerate(spans)
                for key, span in own.items()
            }
            for total in totals:
                total[:] = 0.0

    def _batches(
        self, nest: NestedUnits, values: Array, rule: IntegrationRule
    ) -> Iterator[tuple[slice, Array]]:
        if self._direct:
            yield from direct.batches(self.levels[0], nest.units[0], values)
            return
        constant = nest.constant
        for part, found in self._stages(nest, rule).run(values):
            yield part, found + constant

    def _stages(
        self, nest: NestedUnits, rule: IntegrationRule, rng: np.random.Generator | None = None
    ) -> Stages:
        return Stages(self.levels, self._structures, nest, rule, rng)

    @property
    def is_normal(self) -> bool:
        """Whether rows are independent and normal."""
        return direct.is_normal(self.levels, self._all.units[0])

    @property
    def exact(self) -> bool:
        """Whether every integral has a closed form, so that no rule is needed."""
        pairs = zip(self._linear, self._all.units, strict=True)
        return all(linear or units.roles.max(initial=0) <= stage.KNOWN for linear, units in pairs)

    @property
    def samples_a_correction(self) -> bool:
        """Whether grade 0 is a smooth approximation, and the finer rules sample its error."""
        return False

    @property
    def may_have_modes(self) -> bool:
        """Whether nonlinear terms or heavy tails could give an integrand several modes."""
        calls = (key[1] for v in self.levels for key in v.computed if key[0] == "call")
        heavy = any(family_of(v).heavy_tails for v in self.graph.variables.values())
        return heavy or any(op != "==" for op in calls)

    def latents(self, level: int) -> list[Key]:
        """The keys of a level's latent variables."""
        nodes = (key for key in self.levels[level - 1].number if key[0] == "node")
        variable = self.levels[0].network.variable
        return [n for n in nodes if variable[n[1]].role == "latent" and level_of(n) == level]

    def key(self, name: str) -> Key:
        """The key by which `means` and `draws` know an observed variable."""
        v = self.graph.variables[name]
        if v.categories:
            return ("code", name)
        return ("link", name) if v.has_link else self.levels[0].network.observed(name)


def _unit_results(
    st: Stage, level: Level, wanted: Sequence[Key], row_values: Array, deep_values: Array
) -> tuple[stage.UnitResults, dict[Key, int | slice]]:
    """Room for the results that belong to this level, and the columns that each key has there."""
    sources = [key for key in wanted if key in level.number]
    items = [v for v in level.items if ("code", v.name) in wanted]
    spans: dict[Key, int | slice] = {key: k for k, key in enumerate(sources)}
    category = [-1] * len(sources)
    for v in filter(None, map(level.network.response_of, level.links)):
        if ("code", v.name) in wanted:  # a logit response, once for each category
            spans["code", v.name] = slice(len(sources), len(sources) + len(v.categories))
            sources += [("link", v.equations[0])] * len(v.categories)
            category += range(len(v.categories))
    end = len(sources) + level.n_classes
    if CLASSES in wanted and level.level == 1:
        spans[CLASSES] = slice(len(sources), end)
    for v in items:
        spans["code", v.name] = slice(end, end := end + len(v.categories))
    record = stage.UnitResults(
        add_point=compiled(results.add_point, st, 0, 0, 0.0),
        wanted=[level.number[key] for key in sources],
        category=category,
        wanted_items=[level.items.index(v) for v in items],
        values=np.zeros((len(st.units.group), end)),
        row_values=row_values,
        row_means=np.zeros_like(row_values),
        deep_values=deep_values,
        deep_means=np.zeros_like(deep_values),
    )
    return record, spans
