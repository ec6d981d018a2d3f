"""The likelihood of a set of rows at given parameter values, and what it says of each row."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from semspec.compiler.arrangement import Indices, arrange
from semspec.compiler.columns import Array
from semspec.compiler.network import Key, level_of
from semspec.compiler.responses import link_data
from semspec.data.sample import Sample
from semspec.errors import DataError
from semspec.likelihood import rules
from semspec.likelihood.rules import Rule
from semspec.likelihood.structure import Level, levels_of
from semspec.likelihood.units import Units, condensed, distinct, members, read_units
from semspec_parser.graph import ModelGraph
from semspec_samplers.integrals import results, stage, sums
from semspec_samplers.integrals.stage import Stage
from semspec_samplers.native.compiling import address
from semspec_samplers.native.records import padded

CLASSES: Key = ("classes",)
_NOWHERE = "(nowhere)"
_NOTHING = np.zeros((0, 0))
_STEP_SECONDS = 1.5e-8
_BATCH_SECONDS = 0.5  # between chances for Ctrl-C
_BATCH_NUMBERS = 4_000_000


@dataclass(frozen=True)
class _Nest:
    """Units by level, and where each cluster's rows start."""

    units: tuple[Units, ...]
    row_start: Indices


class Likelihood:
    """`values[draw, row]` covers the rows of `graph.parameters`.

    A *unit* is a row, in the sample's order, or at two levels a cluster, in the order of
    `unit_rows`. The gaps of `unasked` variables say nothing under their mechanisms. `given`
    latents and `given_class` make it a complete-data likelihood. `chances` is for `means` of
    nominal items.
    """

    def __init__(
        self,
        graph: ModelGraph,
        sample: Sample,
        *,
        unasked: Collection[str] = (),
        given: Mapping[Key, Array] | None = None,
        given_class: Indices | None = None,
        chances: bool = False,
    ) -> None:
        mechanisms = (
            replace(m, where=_NOWHERE) if m.variable in unasked else m for m in graph.mechanisms
        )
        graph = replace(graph, mechanisms=tuple(mechanisms))
        gappy = {name for name, x in sample.values.items() if np.isnan(x.sum())}
        self.graph, self.sample, self.rule = graph, sample, Rule()
        self.levels = levels_of(graph, gappy, complete=given is not None)
        columns = self.levels[0].columns
        self._order = order = arrange(columns, sample, summarise=False)
        masked = replace(sample, values={**sample.values, _NOWHERE: np.zeros(len(sample))})
        links = link_data(columns, masked, order)
        self._family = dict(zip(columns.network.links, links.family, strict=True))
        units = (read_units(v, sample, order, links, given or {}, chances) for v in self.levels)
        self._all = _Nest(tuple(units), order.cluster_start)
        self._given_class = None if given_class is None else given_class[order.rows]
        self._fields = [level.fields() for level in self.levels]
        self._two = graph.n_levels == 2
        self._seconds: dict[tuple[Any, ...], float] = {}
        self.unit_rows = order.rows[order.cluster_start[:-1]] if self._two else np.arange(len(sample))

    @cached_property
    def _linear(self) -> list[bool]:
        """By level: whether the integrand is Gaussian in all that is unknown up to that level."""
        unknown: list[Key] = []
        found, plain = [], True
        for level, units in zip(self.levels, self._all.units, strict=True):
            most = units.roles.max(axis=0, initial=0)
            unknown += [s for s, role in zip(level.visited, most, strict=True) if role > stage.KNOWN]
            plain &= not level.items
            found.append(plain and level.is_linear(unknown))
            plain &= level.n_classes == 1
        return found

    @cached_property
    def _quadratic(self) -> bool:
        """Whether a row's log density is quadratic in its columns."""
        level = self.levels[0]
        simple = self._linear[0] and not level.links and level.n_classes == 1
        return simple and len(level.solved) == len(level.computed)

    @cached_property
    def _distinct(self) -> tuple[_Nest, Indices]:
        """The units that must be integrated, and the one that stands for each unit."""
        if self._two:
            return self._all, np.arange(len(self.unit_rows))
        place = np.argsort(self._order.rows)
        if self._given_class is not None:
            return self._all, place
        units, merged = distinct(self._all.units[0])
        return _Nest((units,), self._all.row_start), merged[place]

    @cached_property
    def _fewest(self) -> _Nest:
        if not self._quadratic:
            return self._distinct[0]
        rows, *clusters = self._all.units
        cluster = self._order.cluster if self._two else np.zeros(len(rows), np.int64)
        rows, cluster = condensed(rows, cluster)
        return _Nest((rows, *clusters), np.append(0, np.cumsum(np.bincount(cluster))))

    def units(self, values: Array, rule: Rule | None = None) -> Array:
        """The log likelihood by draw and unit."""
        nest, place = self._distinct
        out = np.empty((len(values), len(place)))
        for part, found in self._batches(nest, values, rule or self.rule):
            out[part] = found[:, place]
        return out

    def total(self, values: Array, rule: Rule | None = None) -> Array:
        """The log likelihood of each draw."""
        out, nest = np.empty(len(values)), self._fewest
        for part, found in self._batches(nest, values, rule or self.rule):
            with np.errstate(invalid="ignore"):
                out[part] = (found * nest.units[-1].count).sum(axis=1)
        return np.where(np.isfinite(out), out, -np.inf)

    def seconds(self, point: Array, total: bool = False, rule: Rule | None = None) -> float:
        """Roughly the CPU time of one draw. It comes from counts, so every run agrees on it."""
        nest, rule = self._fewest if total else self._distinct[0], rule or self.rule
        if (id(nest), rule.grade, rule.defensive) not in self._seconds:
            next(self._batches(nest, point[None], rule))
        return self._seconds[id(nest), rule.grade, rule.defensive]

    def means(self, values: Array, wanted: Sequence[Key]) -> dict[Key, Array]:
        """Averages over draws of expected values, by row of the sample.

        A key is a node, ("link", response), ("code", item) for its categories, or `CLASSES`.
        """
        nest, place = self._distinct
        if self._two or not self._quadratic:
            return self._results(nest, place, values, wanted, stage.AVERAGE)
        # Results are affine in a row's data, so a common pattern needs only a basis of rows.
        units = nest.units[0]
        width, pattern = units.data.shape[1], units.pattern[0]
        rare = np.flatnonzero(np.bincount(pattern)[pattern] <= width)
        common = [rows for rows in members(pattern) if len(rows) > width]
        bases = [np.vstack([np.zeros(width), np.eye(width)[1:]]) for _ in common]
        for basis in bases:
            basis[:, 0] = 1.0
        source = np.concatenate([rare, *(np.full(width, rows[0]) for rows in common)])
        few = units.take(source, data=np.concatenate([units.data[rare], *bases]))
        every = np.arange(len(few))
        found = self._results(replace(nest, units=(few,)), every, values, wanted, stage.AVERAGE)
        for key, small in found.items():
            whole = np.empty((len(units), *small.shape[1:]))
            whole[rare] = small[: len(rare)]
            for k, rows in enumerate(common):
                slopes = small[len(rare) + k * width :][:width].copy()
                slopes[1:] -= slopes[0]
                whole[rows] = units.data[rows] @ slopes
            found[key] = whole[place]
        return found

    def draw(self, point: Array, wanted: Sequence[Key], rng: np.random.Generator) -> dict[Key, Array]:
        """One joint draw of what `means` averages, given each row's data."""
        fresh = (replace(u, seed=rng.integers(2**62, size=len(u))) for u in self._all.units)
        nest, place = replace(self._all, units=tuple(fresh)), np.argsort(self._order.rows)
        return self._results(nest, place, point[None], wanted, stage.PICK, rng)

    def _results(
        self,
        nest: _Nest,
        place: Indices,
        values: Array,
        wanted: Sequence[Key],
        mode: int,
        rng: np.random.Generator | None = None,
    ) -> dict[Key, Array]:
        stages = self._stages(nest, self.rule, rng)
        places = [place]
        if self._two:
            places = [back := np.argsort(self._order.rows), self._order.cluster[back]]
        spans = [self._ask(st, v, wanted) for st, v in zip(stages, self.levels, strict=True)]
        totals = [np.zeros_like(st.results) for st in stages]
        if self._two and spans[0]:
            stages[1].row_results, stages[1].row_means = stages[0].results, totals[0].copy()
        below = totals[0] if self._two and spans[0] else _NOTHING
        for _, found in self._run(nest, stages, values, self.rule, mode, totals[-1], below):
            if not np.isfinite(found).all():
                raise DataError(
                    "Some rows are impossible under the model, so nothing can be said of them. "
                    "Check them for extreme values, and each I(...) for a term with no value."
                )
        return {
            key: totals[k][:, span][places[k]] / len(values)
            for k, level in enumerate(spans)
            for key, span in level.items()
        }

    def _ask(self, st: Stage, level: Level, wanted: Sequence[Key]) -> dict[Key, int | slice]:
        sources = [key for key in wanted if key in level.number]
        items = [v for v in level.items if ("code", v.name) in wanted]
        spans: dict[Key, int | slice] = {key: k for k, key in enumerate(sources)}
        end = len(sources) + level.n_classes
        if CLASSES in wanted and level.level == 1:
            spans[CLASSES] = slice(len(sources), end)
        for v in items:
            spans["code", v.name] = slice(end, end := end + len(v.categories))
        st.wanted = np.array([level.number[key] for key in sources], np.int64)
        st.wanted_items = np.array([level.items.index(v) for v in items], np.int64)
        st.results = np.zeros((len(st.group), end))
        st.harvest = address(results.harvest, st, 0, 0, 0.0)
        return spans

    def _batches(self, nest: _Nest, values: Array, rule: Rule) -> Iterator[tuple[slice, Array]]:
        constant = nest.units[-1].constant.copy()
        if self._two:
            constant += np.add.reduceat(nest.units[0].constant, nest.row_start[:-1])
        stages = self._stages(nest, rule)
        for part, found in self._run(nest, stages, values, rule, stage.SUM, _NOTHING, _NOTHING):
            yield part, found + constant

    def _run(
        self, nest: _Nest, stages: list[Stage], values: Array, rule: Rule, mode: int, *totals: Array
    ) -> Iterator[tuple[slice, Array]]:
        n, done, key = len(nest.units[-1]), 0, (id(nest), rule.grade, rule.defensive)
        numbers = n + sum(4 * len(v.blocks) * len(v.number) ** 2 for v in self.levels)
        seconds = self._seconds.get(key, _BATCH_SECONDS)
        while done < len(values):
            size = max(min(int(_BATCH_SECONDS / seconds), _BATCH_NUMBERS // numbers), 1)
            part = slice(done, done := min(done + size, len(values)))
            for st, level in zip(stages, self.levels, strict=True):
                st.steps = 0
                with np.errstate(all="ignore"):
                    for name, array in level.matrices(values[part]).items():
                        setattr(st, name, array)
            out = np.empty((done - part.start, n))
            sums.run(stages[-1], stages[0], mode, out, *totals)
            seconds = _STEP_SECONDS * (sum(st.steps for st in stages) / len(out) + numbers)
            if mode == stage.SUM:
                self._seconds.setdefault(key, seconds)
            yield part, out

    def _stages(self, nest: _Nest, rule: Rule, rng: np.random.Generator | None = None) -> list[Stage]:
        stages = [self._stage(k, units, rule) for k, units in enumerate(nest.units)]
        for st in stages:
            st.rng = rng or np.random.default_rng(0)
            st.integrate = address(sums.integrate, st, 0, 0)
        if self._given_class is not None:
            stages[0].given_class = self._given_class
        if self._two:
            rows, top = stages
            top.rows, top.row_start, top.row_count = rows.pointer, nest.row_start, nest.units[0].count
            rows.above = top.t
        return stages

    def _stage(self, k: int, units: Units, rule: Rule) -> Stage:
        level, z = self.levels[k], np.zeros
        pattern, first = units.pattern
        roles, m = units.roles[first], padded(len(level.number))
        d = int((roles > stage.KNOWN).sum(axis=1).max(initial=0))
        kinds = len(first) * level.n_classes * 16 ** any(v.family == "nominal" for v in level.items)
        cached = min(1 << (kinds - 1).bit_length(), 1024 if m <= 32 else 128)
        st = Stage(
            **self._fields[k],
            **{n: getattr(units, n) for n in ("data", "codes", "response", "weight", "group", "seed")},
            **{name: z((cached, m)) for name in ("order", "place", "drawn", "informs", "sd")},
            **{name: z(d + 1) for name in ("x", "u", "y", "centre", "shift")},
            linear=self._linear[k],
            family=np.array([self._family[name] for name in level.links], np.int64),
            table=rules.normal_table(),
            pattern=pattern,
            role=roles,
            defensive=rule.defensive,
            salt=rule.salt * 100_003,
            tag=z(cached),
            due=z((cached, len(level.computed))),
            counts=z((cached, 4)),
            lower=z((cached, m, m)),
            log_scale=z(cached),
            code=z(len(level.items)),
            t=z((1, units.data.shape[1])),
            z=z((1, m)),
            edges=z((2, m)),
            root=z((d, d)),
            curvature=z((d, d)),
            sides=z((2, d)),
        )
        if d and not self._linear[k]:
            st.grid, st.grid_start = rules.grids(rule.grade)
            st.points = rules.sobol(rule.grade, d)
        return st

    @property
    def exact(self) -> bool:
        """Whether no rule is needed."""
        pairs = zip(self._linear, self._all.units, strict=True)
        return all(linear or units.roles.max(initial=0) <= stage.KNOWN for linear, units in pairs)

    def latents(self, level: int) -> list[Key]:
        nodes = (key for key in self.levels[level - 1].number if key[0] == "node")
        variable = self.levels[0].network.variable
        return [n for n in nodes if variable[n[1]].role == "latent" and level_of(n) == level]
