"""The records that the compiled integrals work on, and running them over draws."""

from __future__ import annotations

import multiprocessing
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from semspec.compiler.arrangement import Indices
from semspec.compiler.columns import Array
from semspec.likelihood import rules
from semspec.likelihood.rules import Rule
from semspec.likelihood.structure import Level
from semspec.likelihood.units import Units
from semspec.sampling.pool import compiling_notice
from semspec_samplers.integrals import stage, sums
from semspec_samplers.integrals.stage import Stage
from semspec_samplers.native.compiling import address
from semspec_samplers.native.records import padded

NOTHING = np.zeros((0, 0))
_STEP_SECONDS = 2.5e-8
_BATCH_SECONDS = 0.5  # between chances for Ctrl-C
_BATCH_NUMBERS = 2_000_000
_LONG_SECONDS = 1.0  # work that gets threads, and on a terminal a progress bar
_MOST_THREADS = 8
_BY_UNIT = ("data", "codes", "response", "weight", "group", "klass", "seed")


@dataclass(frozen=True)
class Nest:
    """Units by level, and where each cluster's rows start."""

    units: tuple[Units, ...]
    row_start: Indices

    def take(self, chosen: Indices) -> Nest:
        """Some units of the top level."""
        top = self.units[-1].take(chosen)
        if len(self.units) == 1:
            return Nest((top,), self.row_start)
        sizes = np.diff(self.row_start)[chosen]
        start = np.append(0, np.cumsum(sizes))
        rows = np.arange(start[-1]) + np.repeat(self.row_start[chosen] - start[:-1], sizes)
        return Nest((self.units[0].take(rows), top), start)


class Stages:
    """A stage for each level. `fields` holds, by level, those that describe the model."""

    def __init__(
        self,
        levels: Sequence[Level],
        fields: Sequence[Mapping[str, Any]],
        nest: Nest,
        rule: Rule,
        rng: np.random.Generator | None,
    ) -> None:
        self.levels, self._recipe = levels, (fields, nest, rule, rng)
        self.stages = self._build()
        self._numbers = sum(4 * len(v.blocks) * len(v.number) ** 2 for v in levels)
        # A draw's cost: for its matrices, and for the units, which is known once one has run.
        self.fixed_seconds, self.unit_seconds = _STEP_SECONDS * self._numbers, _BATCH_SECONDS

    def _build(self) -> list[Stage]:
        fields, nest, rule, rng = self._recipe
        stages = [_stage(*own, rule) for own in zip(self.levels, fields, nest.units, strict=True)]
        for st in stages:
            st.rng = rng or np.random.default_rng(0)
            st.integrate = compiled(sums.integrate, st, 0, 0)
        if len(stages) == 2:
            rows, top = stages
            top.rows, top.row_start = rows.pointer, nest.row_start
            top.row_count, rows.above = nest.units[0].count, top.t
        return stages

    def run(
        self, values: Array, mode: int = stage.SUM, means: Array = NOTHING, rows: Array = NOTHING
    ) -> Iterator[tuple[slice, Array]]:
        """Batches of draws, with their log likelihoods by unit. Results add to the two arrays."""
        n, done, teams = len(self.stages[-1].group), 0, [self.stages]

        def work(stages: list[Stage], part: slice) -> tuple[slice, Array]:
            for st, level in zip(stages, self.levels, strict=True):
                st.steps = 0
                with np.errstate(all="ignore"):
                    for name, array in level.matrices(values[part]).items():
                        setattr(st, name, array)
            out = np.empty((part.stop - part.start, n))
            sums.run(stages[-1], stages[0], mode, out, means, rows)
            self.unit_seconds = _STEP_SECONDS * sum(st.steps for st in stages) / len(out)
            return part, out

        with ExitStack() as stack:
            spread: Any = map
            bar = None
            while done < len(values):
                seconds = self.fixed_seconds + self.unit_seconds
                if done and bar is None and seconds * (len(values) - done) > _LONG_SECONDS:
                    bar = stack.enter_context(_progress(done, len(values)))
                    # Only log likelihoods are the same however the draws are dealt out.
                    if mode == stage.SUM and (threads := _threads()) > 1:
                        teams += [self._build() for _ in range(threads - 1)]
                        spread = stack.enter_context(ThreadPoolExecutor(threads)).map
                size = int(min(_BATCH_SECONDS / seconds, _BATCH_NUMBERS / (n + self._numbers))) or 1
                starts = range(done, len(values), size)[: len(teams)]
                parts = [slice(start, min(start + size, len(values))) for start in starts]
                yield from spread(work, teams, parts)
                if bar is not None:
                    bar.update(parts[-1].stop - done)
                done = parts[-1].stop


def compiled(kernel: Any, *examples: Any) -> int:
    """Its address. A terminal is told why the first call is slow."""
    with compiling_notice(sys.stderr is not None and sys.stderr.isatty()):
        return address(kernel, *examples)


def _progress(done: int, total: int) -> Any:
    from tqdm import tqdm

    return tqdm(desc="Likelihood", initial=done, total=total, leave=False, delay=2, disable=None)


def _threads() -> int:
    """One inside a worker, whose fellows already use the other cores."""
    import joblib

    worker = (
        multiprocessing.parent_process() or threading.current_thread() != threading.main_thread()
    )
    return 1 if worker else min(int(joblib.cpu_count()), _MOST_THREADS)


def _stage(level: Level, fields: Mapping[str, Any], units: Units, rule: Rule) -> Stage:
    z = np.zeros
    pattern, first = units.pattern
    roles, m = units.roles[first], padded(len(level.number))
    d = int((roles > stage.KNOWN).sum(axis=1).max(initial=0))
    kinds = len(first) * level.n_classes * 16 ** any(v.family == "nominal" for v in level.items)
    cached = min(1 << (kinds - 1).bit_length(), 1024 if m <= 32 else 128)
    st = Stage(
        **fields,
        **{name: getattr(units, name) for name in _BY_UNIT},
        **{name: z((cached, m)) for name in ("order", "place", "drawn", "informs", "sd")},
        **{name: z(d + 1) for name in ("x", "u", "y", "centre", "shift")},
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
        sides=z((3, d)),
    )
    if d and not fields["linear"]:
        st.grid, st.grid_start = rules.grids(rule.grade)
        st.points = rules.sobol(rule.grade, d)
    return st
