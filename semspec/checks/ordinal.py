"""The fit indices of a model of ordered and normal responses, quick enough for the printed report.

The discrepancy is that of `simulated`. But the expected moments have a closed form, so they are
exact in many draws, and only a few draws need a replicate and an imputation.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from semspec.checks.indices import BATCHES, Discrepancies, fit_indices
from semspec.checks.score_moments import ScoreMoments, summed_over
from semspec.checks.scores import Scores, Values
from semspec.checks.tables import Mask, MomentTable, moment_matrix
from semspec.checks.underlying import Underlying
from semspec.core import memory
from semspec.core.arrays import Array, Indices
from semspec.core.exploratory import unrotated
from semspec.core.table import tied_rows
from semspec.posterior.access import generator, spaced
from semspec.posterior.draws import Posterior
from semspec.simulation import Simulator
from semspec.summaries.blocks import blocks

_MOST_NUMBERS = 100_000  # in the expected moments of all draws, and imputed at once
_DRAWS_A_BATCH = (5, 100)
_MOST_UPDATES = 50_000_000  # by the Gibbs sampler that imputes


def is_ordinal(posterior: Posterior) -> bool:
    """Whether it is a linear model of one level and class, with some probit responses."""
    graph = posterior.graph
    modelled = [v for v in graph.variables.values() if v.role not in ("covariate", "latent")]
    return (
        graph.n_classes == graph.n_levels == 1
        and not (graph.mechanisms or graph.is_state_space or posterior.joint)
        and all(v.family in ("normal", "ordered") and not v.has_link for v in modelled)
        and any(v.family == "ordered" for v in modelled)
        and not any(block.derived for block in blocks(posterior))
    )


def _scores(posterior: Posterior) -> list[Scores]:
    """By group; none unless all rows of a group have the same underlying normal distribution."""
    if not is_ordinal(posterior):
        return []
    every = [scores for scores in map(Scores, blocks(posterior)) if scores.names]
    return [] if any(own.covariates or own.n <= len(own.names) for own in every) else every


class _Group:
    def __init__(self, scores: Scores, flat: Array) -> None:
        self.scores, self.part = scores, ScoreMoments(scores)
        self.model = Underlying(scores.block, scores.names, flat)
        values = scores.block.posterior.spec.sample.values
        self.y = np.array([values[name][scores.rows] for name in scores.names])
        self.incomplete = np.isnan(self.y).any(axis=0)

    @property
    def updates(self) -> float:
        """Of one imputation."""
        rows = int(self.incomplete.sum())
        return rows and rows * len(self.y) * self.model.sweeps()

    def completions(self, draws: Indices, rng: np.random.Generator) -> Iterator[Array]:
        """`y`, completed from each of these draws."""
        some = self.y[:, self.incomplete]
        for own in np.array_split(
            draws, min(len(draws) * some.size // _MOST_NUMBERS + 1, len(draws))
        ):
            for filled in self.model.completed(some, own, rng) if some.size else [some] * len(own):
                y = self.y.copy()
                y[:, self.incomplete] = filled
                yield y

    def table(self, draws: Indices, rng: np.random.Generator) -> MomentTable:
        """With an observed matrix for each of `draws`, or only one if nothing is missing."""
        scores = self.scores
        mean, cov = self.model.moments()
        mean = scores.standardized(mean[:, :, None])
        expected = moment_matrix(self.part.xx, (mean, cov / (scores.sd * scores.sd.T)))
        observed = self.completions(draws, rng) if self.incomplete.any() else [self.y]
        found = [self.part.moments(scores.standardized(own)[None]) for own in observed]
        return self.part.table(np.array(found), expected)

    def replicated(self, y: Array, expected: Array) -> float:
        """The ratio of replicated scores `y`, less a control variate that removes most noise.

        To second order the ratio is a quadratic form in the mean of the rows' contributions. The
        products of different rows' contributions have a mean of 0, and are taken out.
        """
        mean = expected[1:, :1]
        cov, two_valued = expected[1:, 1:] - mean * mean.T, self.scores.two_valued
        cov += np.diag(self.part.ridge)
        e, precision = y - mean, np.linalg.inv(cov)
        a, own = precision @ e, e @ e.T / e.shape[1]
        target = cov - np.diag(self.part.ridge)
        # The ratio rescales a two-valued score to the model's variance, which h allows for.
        h = two_valued[:, None] * (e * e - np.diag(target)[:, None]) / np.diag(cov)[:, None]
        mixing, unit = (np.eye(len(cov)) + precision * cov) / 2, precision @ target
        q, mean_h = (a * e).sum(axis=0), h.mean(axis=1)
        by_row = q * q - 2 * (a * (target @ a)).sum(axis=0) + np.trace(unit @ unit)
        by_row += (h * (mixing @ h - 2 * (a * e - np.diag(unit)[:, None]))).sum(axis=0)
        change = precision @ (own - target - (mean_h[:, None] + mean_h) * cov / 2)
        whole = np.trace(change @ change) / 2 + a.mean(axis=1) @ e.mean(axis=1)
        control = e.shape[1] * whole - (by_row / 2 + q).mean()
        return float(self.part.ratio(self.part.moments(y[None]), expected) - control)


def ordinal_discrepancies(posterior: Posterior, draws: int | None = None) -> Discrepancies | None:
    """For indices alone, or None where they need `simulated`. Given `draws` all have replicates."""
    if not (every := posterior.cached(_scores)):
        return None
    numbers = sum((1 + len(scores.names)) ** 2 for scores in every)
    count = draws or BATCHES * int(np.clip(_MOST_NUMBERS // numbers // BATCHES, *_DRAWS_A_BATCH))
    memory.require(
        8.0 * count * (10 * numbers + posterior.flat.shape[1]),
        f"A check of {count:,} draws",
        "Ask check() for fewer `draws`.",
    )
    flat, rng = posterior.flat[spaced(posterior, count)], generator(posterior, 14)
    # Each draw borrows the replicate and the imputation of the first of its batch.
    batch = np.arange(count) * (draws or BATCHES) // count
    first = np.flatnonzero(np.diff(batch, prepend=-1))
    if not (groups := _groups(posterior, flat, BATCHES)):
        return None
    tables = [group.table(first, rng) for group in groups]
    observed, replicated = np.zeros(count), np.zeros(len(first))
    for group, table in zip(groups, tables, strict=True):
        observed += (own := group.part.ratio(table.observed.mean(axis=0), table.expected))
        if len(table.observed) > 1:
            paired = group.part.ratio(table.observed, table.expected[first])
            observed += (paired - own[first])[batch]
    simulator, seen = Simulator(posterior.graph), posterior.spec.sample
    for k, draw in enumerate(first):
        made = simulator(flat[draw], seen, rng).complete
        for group, table in zip(groups, tables, strict=True):
            replicated[k] += group.replicated(group.scores(made, made)[0], table.expected[draw])
    tables = [
        group.part.table(t.observed[batch] if len(t.observed) > 1 else t.observed, t.expected)
        for group, t in zip(groups, tables, strict=True)
    ]

    def centre(chosen: Mask) -> float:
        return float(replicated[batch[chosen]].mean())

    parts = [group.part for group in groups]
    found = summed_over(parts, tables, observed, np.full(count, np.nan), centre)
    return with_counted_df(found, posterior, every)


def with_counted_df(
    found: Discrepancies, posterior: Posterior, every: list[Scores]
) -> Discrepancies:
    """With degrees of freedom that are counted, as moments less free parameters.

    Those from the effective number of parameters are bent by skewed codes, so they
    serve only where written priors may stand in for constraints. The moments see two thresholds
    of an item, through its mean and variance.
    """
    graph, priors = posterior.graph, posterior.priors
    if any(own.n <= len(own.names) + len(own.covariates) for own in every):
        return found

    def cuts(name: str) -> int:
        return len(graph.variables[name].categories) - 1

    df = float(sum(c.op == "==" for c in graph.constraints))
    for own in every:
        p, slopes = len(own.names), np.linalg.matrix_rank(own.x) - 1
        df += p * (p + 3) // 2 + p * slopes - sum(cuts(name) == 1 for name in own.names)
    plain = unrotated(graph)
    for first in (plain.parameters[row] for row in tied_rows(plain)):
        df -= min(2 / cuts(first.lhs), 1) if first.kind == "threshold" else 1
    df = round(df, 6)
    usual = all(prior.default for prior in priors.scalars.values())
    usual &= all(prior.default for prior in priors.matrices)
    if usual and all(p.near is None for p in graph.parameters):
        return replace(
            found, expected=lambda draws: (found.expected(draws)[0], np.inf), least_df=df
        )
    return replace(found, least_df=df)


def ordinal_indices(posterior: Posterior, draws: int | None = None) -> pd.DataFrame | None:
    found = ordinal_discrepancies(posterior, draws)
    return None if found is None else fit_indices(found)


def ordinal_completions(
    posterior: Posterior, positions: Indices, rng: np.random.Generator
) -> Iterator[Values] | None:
    """The data, completed from each of these draws; None where that needs the general integrals."""
    groups = _groups(posterior, posterior.flat[positions], len(positions))

    def completed() -> Iterator[Values]:
        for ys in zip(
            *(g.completions(np.arange(len(positions)), rng) for g in groups), strict=True
        ):
            values = {name: x.copy() for name, x in posterior.spec.sample.values.items()}
            for group, y in zip(groups, ys, strict=True):
                for name, x in zip(group.scores.names, y, strict=True):
                    values[name][group.scores.rows] = x
            yield values

    return completed() if groups else None


def _groups(posterior: Posterior, flat: Array, imputations: int) -> list[_Group]:
    """None if responses correlate too highly for the series, or for a quick Gibbs sampler."""
    with np.errstate(invalid="ignore", divide="ignore"):
        groups = [_Group(scores, flat) for scores in posterior.cached(_scores)]
    if not all(group.model.is_regular for group in groups):
        return []
    return groups if imputations * sum(g.updates for g in groups) <= _MOST_UPDATES else []
