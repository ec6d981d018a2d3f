"""Discrepancies for any model, with each draw's expected moments found by simulation.

At each draw, the data and one replicate are measured against the same reference: several more
replicates, pooled. The reference's noise is common to both, so it cannot bias the p-value.
Missing values are imputed from the same draw (Gelman and others 2005). Deleting the same cells from
the replicate instead would make a true model look wrong when data are missing at random.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from semspec.checks.indices import Discrepancies, Pair
from semspec.checks.lagged import LaggedMoments
from semspec.checks.ordinal import is_ordinal, ordinal_completions, ordinal_indices, with_counted_df
from semspec.checks.score_moments import ScoreMoments, summed_over
from semspec.checks.scores import Scores, Values
from semspec.checks.shape import HigherMoments
from semspec.checks.tables import MomentTable
from semspec.core import memory
from semspec.core.arrays import Array
from semspec.core.errors import ModelError
from semspec.core.progress import tracked
from semspec.data.sample import Grouping, Sample
from semspec.posterior.access import generator, spaced
from semspec.posterior.draws import Posterior
from semspec.simulation import Simulator
from semspec.summaries.blocks import blocks

_IMPUTING_SECONDS = 4.0
_FEWEST, _MOST = 100, 400  # draws
_MOST_CELLS = 4_000_000  # in the replicates of all draws


class _ByDraw(ScoreMoments):
    """One group and level's moments by draw: of the data, the replicate and the reference."""

    def __init__(self, scores: Scores) -> None:
        super().__init__(scores)
        self.shape: HigherMoments | None = None
        self.found: list[list[Array]] = []
        self.shapes: list[list[Array]] = []
        self.lagged: list[list[Array]] = []
        self._lags = LaggedMoments(scores) if scores.block.graph.has_transitions else None

    def add(self, data: Array | None, simulated: Array) -> None:
        """`data` is None where it is the same as in the last draw."""
        if not np.isfinite(simulated).all():
            raise ModelError(
                "Some replicated values are not finite, so the fit cannot be checked. See that "
                "log() and sqrt() get only positive values, and that exp() cannot overflow."
            )
        shape = self.shape = self.shape or HigherMoments(self.scores, simulated[1:])
        measures = (self.found, self.moments), (self.shapes, shape), (self.lagged, self._lags)
        for found, measure in measures:
            if measure is None:
                continue
            first = found[-1][0] if data is None else measure(data)
            found.append([first, measure(simulated[:1]), measure(simulated[1:])])

    @cached_property
    def stacks(self) -> Array:
        return np.swapaxes(np.array(self.found), 0, 1)


class SimulatedCheck:
    """The simulated discrepancies of any model, summed over its groups and levels."""

    def __init__(self, posterior: Posterior, draws: int | None = None) -> None:
        self.posterior, seen = posterior, posterior.spec.sample
        every = (Scores(block) for block in blocks(posterior) if block.klass == 0)
        self.parts = [_ByDraw(scores) for scores in every if scores.names]
        cells = len(seen) * max(len(part.scores.names) for part in self.parts)
        # Where the indices come from `ordinal`, only the p-values rest on these draws.
        most = _MOST if posterior.cached(ordinal_indices) is None else _MOST // 2
        rng, usual = generator(posterior, 2), min(_MOST_CELLS // cells, most)
        numbers = sum((part.k + len(part.scores.names)) ** 2 + 500 for part in self.parts)
        count = draws or max(usual, _FEWEST)
        memory.require(
            8.0 * (count * (8 * numbers + posterior.flat.shape[1]) + 20 * cells),
            f"A check of {count:,} draws",
            "Ask check() for fewer `draws`.",
        )
        positions, filled = _completions(posterior, draws, usual, rng)
        design = _copies(seen, 1 + min(max(20_000 // cells, 2), 8))
        simulator = Simulator(posterior.graph)
        for values in tracked(posterior.flat[positions], "Replicating the data"):
            data = next(filled, None)
            made = simulator(values, design, rng)
            for part in self.parts:
                own = None if data is None else part.scores(data, seen.values)
                part.add(own, part.scores(made.complete, made.sample.values))

    @property
    def tables(self) -> list[MomentTable]:
        return [part.table(part.stacks[0], part.stacks[2]) for part in self.parts]

    def discrepancies(self) -> Discrepancies:
        parts = self.parts
        observed, replicated = np.sum([p.ratio(p.stacks[:2], p.stacks[2]) for p in parts], axis=0)
        found = summed_over(
            [*parts], self.tables, observed, replicated, lambda draws: replicated[draws].mean()
        )
        if is_ordinal(self.posterior):
            return with_counted_df(found, self.posterior, [part.scores for part in parts])
        return found

    def shape(self) -> Pair:
        return _distances(np.dstack([part.shapes for part in self.parts]))

    def autocorrelation(self) -> Pair | None:
        """Of latent transitions, unless no series has two rows close together."""
        moments = np.dstack([part.lagged for part in self.parts])
        return _distances(moments) if moments.size else None


def _distances(moments: Array) -> Pair:
    """Squared distances from the reference, each moment in units of the replicates' spread."""
    data, replicate, reference = np.swapaxes(moments, 0, 1)
    squares = (data - reference) ** 2, (replicate - reference) ** 2
    spread = squares[1].mean(axis=0) + 1e-12
    return (squares[0] / spread).sum(axis=1), (squares[1] / spread).sum(axis=1)


def _completions(
    posterior: Posterior, asked: int | None, usual: int, rng: np.random.Generator
) -> tuple[NDArray[np.int64], Iterator[Values]]:
    """The draws to use, and the data completed from each. Complete data come just once."""
    seen, variables = posterior.spec.sample, posterior.graph.variables.values()
    modelled = [v.name for v in variables if v.role not in ("latent", "covariate")]
    incomplete = np.flatnonzero(np.any([np.isnan(seen.values[name]) for name in modelled], axis=0))
    positions = spaced(posterior, asked or max(usual, _FEWEST))
    if not len(incomplete):
        return positions, iter([seen.values])
    if (quick := ordinal_completions(posterior, positions, rng)) is not None:
        return positions, quick
    from semspec.likelihood.rows import RowPosterior  # loads the compiler

    graph = posterior.graph
    # Where rows are independent, the complete ones say nothing more of the others.
    alone = graph.n_levels == 1 and not (graph.has_transitions or posterior.joint)
    alone &= 2 * len(incomplete) < len(seen)
    rows = RowPosterior(posterior, seen.take(incomplete) if alone else seen)
    usual = min(usual, rows.affordable(_IMPUTING_SECONDS))
    positions = spaced(posterior, asked or max(usual, _FEWEST))

    def with_the_rest(filled: Values) -> Values:
        values = {name: column.copy() for name, column in seen.values.items()}
        for name in modelled:
            values[name][incomplete] = filled[name]
        return values

    found = (known.values for known in rows.completions(positions, rng))
    return positions, map(with_the_rest, found) if alone else found


def largest_discrepancy(*pairs: Pair) -> Pair:
    """The largest of several discrepancies, as normal scores of their ranks among replicates.

    In SDs, a few wild replicates of one discrepancy would hide the data's misfit in it.
    """
    from scipy.special import ndtri

    scores = []
    for pair in pairs:
        ordered = np.sort(pair[1][~np.isnan(pair[1])])
        rank = (np.searchsorted(ordered, pair) + np.searchsorted(ordered, pair, "right")) / 2
        scores.append(np.where(np.isnan(pair), np.nan, ndtri((rank + 0.5) / (len(ordered) + 1))))
    observed, replicated = np.max(scores, axis=0)
    return observed, replicated


def _copies(sample: Sample, count: int) -> Sample:
    """The sample `count` times over, end to end. Each copy has clusters of its own."""
    copy = np.arange(count)[:, None]
    values = {name: np.tile(column, count) for name, column in sample.values.items()}
    groupings = tuple(
        Grouping((g.cluster + (g.cluster.max() + 1) * copy).ravel(), pd.Index([]))
        for g in sample.groupings
    )
    index, occasions = pd.RangeIndex(count * len(sample)), sample.occasions
    occasions = occasions and occasions.repeated(count)
    return Sample(values, np.tile(sample.group, count), index, groupings, occasions=occasions)
