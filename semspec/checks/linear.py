"""The likelihood-ratio discrepancy of a linear Gaussian model (Scheines, Hoijtink and Boomsma
1999).

At a draw theta it is 2 [max log p(y | unrestricted model) - log p(y | theta)], given the
covariates. The maximum has a closed form for complete data at one level, and otherwise needs EM.
Auxiliary variables are unrestricted in every model here, so add nothing to any ratio.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from semspec.checks.indices import Discrepancies
from semspec.checks.saturated import Clusters, Levels, Saturated, SufficientStatistics
from semspec.checks.tables import (
    Mask,
    MomentTable,
    Regression,
    likelihood_ratio,
    moment_matrix,
    regression,
    transposed,
)
from semspec.checks.variables import Variables
from semspec.core import memory
from semspec.core.arrays import Array
from semspec.core.exploratory import unrotated
from semspec.core.progress import tracked
from semspec.core.table import tied_rows
from semspec.posterior.access import generator, spaced
from semspec.posterior.draws import Posterior
from semspec.simulation import Simulator
from semspec.summaries.blocks import Block, blocks

_MOST_NUMBERS = 3_000_000  # in the expected moments of all draws
# Replicates whose unrestricted model needs EM: as many as fit into the time, within these bounds.
_FEWEST_REFITS, _MOST_REFITS, _REFITTING_SECONDS = 40, 200, 4.0


def is_linear_gaussian(posterior: Posterior) -> bool:
    """Whether the responses are normal given the covariates, at the levels that EM can fit."""
    graph = (posterior := posterior.joint or posterior).graph
    modelled = (v for v in graph.variables.values() if v.role != "covariate")
    return (
        graph.n_classes == 1
        and graph.n_levels <= 2
        and not (graph.mechanisms or graph.slopes or graph.is_state_space)
        and all(v.family == "normal" for v in modelled)
        and not any(block.derived for block in blocks(posterior))
    )


class _ScaledLevel:
    """A group's variables at one level, centred and scaled."""

    def __init__(self, block: Block, centred: list[str]) -> None:
        self.block, self.variables = block, Variables(block)
        self.names = self.variables.responses
        values = block.posterior.spec.sample.values
        y = self.variables.columns(values, self.names)
        seen = ~np.isnan(y)
        self.rows = seen.any(axis=1) if block.graph.n_levels == 1 else np.ones(len(y), dtype=bool)
        self.seen, y = seen[self.rows], y[self.rows]
        mean, sd = (y.mean(0), y.std(0)) if self.seen.all() else (np.nanmean(y, 0), np.nanstd(y, 0))
        self.sd = np.where(sd > 0, sd, 1.0)
        self.split = np.array([name in centred for name in self.names], dtype=bool)
        self.mean = np.where(self.split, 0.0, mean)
        self.x = self.variables.design[self.rows]
        self.y = (y - self.mean) / self.sd
        self.free = np.array([block.graph.variables[v].role != "response" for v in self.names])

    def scaled(self, values: Mapping[str, Array]) -> Array:
        """Other values of the responses, on this scale and missing where the data are."""
        y = self.variables.columns(values, self.names)[self.rows]
        return np.where(self.seen, (y - self.mean) / self.sd, np.nan)

    def implied(self, flat: Array) -> Regression:
        """The responses' regression on the covariates, in each draw."""
        block = self.block
        mean = np.zeros((len(flat), block.size, 1 + len(self.variables.terms)))
        cov = np.zeros((len(flat), block.size, block.size))
        for row, i in block.intercepts:
            mean[:, i, 0] += flat[:, row]
        for row, i, j in block.residuals:
            cov[:, i, j] = cov[:, j, i] = flat[:, row]
        for k, term in enumerate(self.variables.terms):
            mean[:, block.index[term], [0, k + 1]] = self.variables.mean[k], self.variables.sd[k]
        sources, effects = block.total_effects(block.coefficients(flat))
        own = [block.index[name] for name in self.names]
        total = np.tile(np.eye(block.size)[own], (len(flat), 1, 1))
        total[:, :, sources] += effects[:, own]
        total /= self.sd[:, None]
        coefficients = total @ mean
        coefficients[:, :, 0] -= self.mean / self.sd
        return coefficients, total @ cov @ transposed(total)

    def table(self, xx: Array, observed: Regression, implied: Regression) -> MomentTable:
        seen = np.ones((1, xx.shape[0] - 1 + len(self.names)))
        if not self.seen.all():
            seen = np.hstack([np.ones_like(self.x[:, 1:]), self.seen])
        return MomentTable(
            self.block.group,
            self.block.level,
            (*self.variables.covariates, *self.names),
            len(xx),
            len(self.x),
            moment_matrix(xx, observed)[None],
            moment_matrix(xx, implied),
            seen.T @ seen > 0,
        )


class _ClosedFormGroup:
    """A group with complete data at one level, whose likelihood ratio has a closed form."""

    def __init__(self, level: _ScaledLevel, flat: Array) -> None:
        self.n, self.p = level.y.shape
        u, k = np.hstack([level.x, level.y]), level.x.shape[1]
        moments = u.T @ u / self.n
        self.xx, self.own = moments[:k, :k], regression(moments, k)
        self.k = int(np.linalg.matrix_rank(self.xx, 1e-10, hermitian=True))
        if self.n - self.k < self.p or np.linalg.eigvalsh(self.own[1])[0] < 1e-12:
            raise np.linalg.LinAlgError("the sample covariance matrix is singular")
        self.implied = level.implied(flat)
        self.tables = [level.table(self.xx, self.own, self.implied)]
        self.moments = self.p * self.k + self.p * (self.p + 1) // 2
        self.observed = self.n * likelihood_ratio(self.xx, self.own, self.implied)
        independent = np.zeros_like(self.own[0]), np.diag(np.diag(moments[k:, k:]))
        ratio = self.n * likelihood_ratio(self.xx, self.own, independent)
        self.baseline = float(ratio), self.moments - 2 * self.p

    def ratio(self, model: Levels) -> float:
        return float(self.n * likelihood_ratio(self.xx, self.own, model[0]))

    def replicated(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of a replicate's ratio, by Bartlett's decomposition of the Wishart distribution.

        The ratio's distribution is the same for all parameter values.
        """
        n, p = self.n, self.p
        diagonal = rng.chisquare(n - self.k - np.arange(p), (count, p))
        rest = rng.chisquare(self.moments - p, count)
        return np.asarray(rest + (diagonal - n - n * np.log(diagonal / n)).sum(axis=1))


class _EMGroup:
    """A group with missing values or two levels, whose unrestricted model is fitted by EM."""

    def __init__(self, levels: list[_ScaledLevel], flat: Array) -> None:
        self.levels, first = levels, levels[0]
        self.n = int(first.seen.any(axis=1).sum())
        self.clusters = None
        if len(levels) > 1:  # the unrestricted model has one grouping factor
            upper, cluster = levels[1], first.block.posterior.spec.sample.units(2)
            of_row = np.unique(cluster[first.block.units], return_inverse=True)[1]
            a = np.array([[v == w for w in upper.names] for v in first.names], dtype=float)
            # A between part is in its variable's units, and is seen wherever the variable is.
            upper.sd = np.where(upper.split, first.sd @ a, upper.sd)
            self.clusters = Clusters(of_row, upper.x, upper.seen & ~upper.split, a)
            reached = [np.bincount(of_row, column) > 0 for column in (first.seen @ a).T]
            upper.seen = self.clusters.seen | np.column_stack(reached)
        self.model = Saturated(first.x, first.seen, self.clusters)
        self.sums = self.model.sums(first.y, levels[-1].y)
        self.implied = [level.implied(flat) for level in levels]
        self.start = [(b.mean(axis=0), cov.mean(axis=0)) for b, cov in self.implied]
        self.best, own = self.model.maximise(self.sums, self.start)
        self.seconds = self.model.steps * self.model.seconds  # roughly, of a refit
        parts = zip(levels, self.model.designs, own, self.implied, strict=True)
        self.tables = [level.table(xx, best, implied) for level, xx, best, implied in parts]

    @cached_property
    def observed(self) -> Array:
        draws = tracked(range(len(self.implied[0][0])), "Likelihood ratios")
        return np.array([self.ratio(self._draw(s)) for s in draws])

    @cached_property
    def moments(self) -> int:
        """The number of moments on which the data have information."""
        first, upper = self.levels[0], self.levels[-1]
        count = sum(int(np.tril(t.together[t.k - 1 :, t.k - 1 :]).sum()) for t in self.tables)
        both = first.x
        if self.clusters is not None:
            both = np.hstack([first.x, upper.x[self.clusters.of_row]])
            count += sum(_rank(upper.x[seen]) for seen in self.clusters.seen.T if seen.any())
        for name, seen in zip(first.names, first.seen.T, strict=True):
            count += _rank((both if name in upper.names else first.x)[seen])
        return count

    @cached_property
    def baseline(self) -> tuple[float, float]:
        """The independence model's ratio and degrees of freedom.

        Covariates that have a distribution keep their slopes and covariances.
        """
        free = [level.free for level in self.levels]
        start = [(0 * b, np.diag(np.diag(cov))) for b, cov in self.start]
        auxiliary = len(self.levels[0].block.posterior.spec.auxiliary)
        best = self.model.maximise(self.sums, start, free, auxiliary)[0]
        used = len({name for level in self.levels for name in level.names})
        used += auxiliary * int((~free[0]).sum())
        for level in self.levels:
            own = int(level.free.sum())
            used += len(level.names) + own * (_rank(level.x) - 1) + own * (own - 1) // 2
        return 2 * (self.best - best), self.moments - used

    def ratio(self, model: Levels) -> float:
        return 2 * (self.best - self.model.log_likelihood(self.sums, model))

    def replicate(self, values: Mapping[str, Array], draw: int) -> float:
        """The ratio for data replicated from that draw, with the unrestricted model fitted anew."""
        sums: SufficientStatistics = self.model.sums(
            self.levels[0].scaled(values), self.levels[-1].scaled(values)
        )
        model = self._draw(draw)
        try:
            best = self.model.maximise(sums, model)[0]
        except np.linalg.LinAlgError:
            return np.inf
        return 2 * (best - self.model.log_likelihood(sums, model))

    def _draw(self, s: int) -> Levels:
        return [(b[s], cov[s]) for b, cov in self.implied]


def _rank(x: Array) -> int:
    return int(np.linalg.matrix_rank(x.T @ x / len(x), 1e-10, hermitian=True))


class LinearCheck:
    """The likelihood ratios of a linear Gaussian model, summed over its groups.

    Raises LinAlgError where the data are too few to fit the unrestricted model.
    """

    def __init__(self, posterior: Posterior, draws: int | None = None) -> None:
        self.posterior = posterior = posterior.joint or posterior
        self.asked = draws
        every = blocks(posterior)
        self._levels: list[list[_ScaledLevel]] = []
        for g in range(posterior.graph.n_groups):
            levels: list[_ScaledLevel] = []
            for block in (block for block in every if block.group == g):
                level = _ScaledLevel(block, levels[0].names if levels else [])
                levels += [level] if level.names else []
            self._levels += [levels] if levels else []
        self.complete = all(map(_is_complete, self._levels))
        numbers = sum(block.size**2 for block in every)
        affordable = _MOST_NUMBERS // numbers
        usual = min(max(affordable, 100), 2000 if self.complete else 1000, len(posterior.flat))
        count = draws or max(usual, 100)
        memory.require(
            8.0 * count * (6 * numbers + posterior.flat.shape[1]),
            f"A check of {count:,} draws",
            "Ask check() for fewer `draws`.",
        )
        self.flat = posterior.flat[spaced(posterior, count)]

    @cached_property
    def groups(self) -> list[_ClosedFormGroup | _EMGroup]:
        return [
            _ClosedFormGroup(own[0], self.flat) if _is_complete(own) else _EMGroup(own, self.flat)
            for own in self._levels
        ]

    @property
    def tables(self) -> list[MomentTable]:
        auxiliary = len(self.posterior.spec.auxiliary)
        return [table.without_last(auxiliary) for group in self.groups for table in group.tables]

    def discrepancies(self) -> Discrepancies:
        groups, graph = self.groups, self.posterior.graph
        observed = np.sum([group.observed for group in groups], axis=0)
        moments = sum(group.moments for group in groups)

        def expected(draws: Mask) -> tuple[float, float]:
            # The mean of the moments, unlike that of the parameters, is safe from sign changes.
            at_mean = sum(
                group.ratio([regression(t.averages(draws)[1], t.k) for t in group.tables])
                for group in groups
            )
            return moments, observed[draws].mean() - at_mean

        ratio, df = np.sum([group.baseline for group in groups], axis=0)
        free = len(tied_rows(unrotated(graph))) - sum(c.op == "==" for c in graph.constraints)
        n = float(np.mean([group.n for group in groups]))
        return Discrepancies(
            observed,
            self._replicated(observed),
            self.tables,
            expected,
            (ratio, df),
            n,
            moments - free,
        )

    def _replicated(self, observed: Array) -> Array:
        count, rng = len(self.flat), generator(self.posterior, 1)
        total = np.zeros(count)
        refitted = []
        for group in self.groups:
            if isinstance(group, _ClosedFormGroup):
                total += group.replicated(count, rng)
            else:
                refitted.append(group)
        if refitted:
            simulator, seen = Simulator(self.posterior.graph), self.posterior.spec.sample
            affordable = int(_REFITTING_SECONDS / sum(group.seconds for group in refitted))
            usual = min(max(affordable, _FEWEST_REFITS), _MOST_REFITS)
            some = count if self.asked else min(count, usual)
            chosen = np.arange(some) * count // some
            first = chosen if self.asked else chosen[:: max(some // _FEWEST_REFITS, 1)]
            ratios = np.full(count, np.nan)
            for stage in (first, np.setdiff1d(chosen, first)):
                for s in tracked(stage, "Refitting replicates"):
                    values = simulator(self.flat[s], seen, rng).complete
                    ratios[s] = np.sum([group.replicate(values, int(s)) for group in refitted])
                found = (total + ratios)[first]
                # No further replicate would come near data that lie this far out.
                if np.isfinite(found).all() and observed.min() > found.max() + 3 * np.ptp(found):
                    break
            total += ratios
        return total


def _is_complete(levels: list[_ScaledLevel]) -> bool:
    return len(levels) == 1 and bool(levels[0].seen.all()) and not levels[0].free.any()
