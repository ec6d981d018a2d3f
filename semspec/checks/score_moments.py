"""The Gaussian likelihood ratio, applied to the moments of scores of any type."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from semspec.checks.indices import Discrepancies
from semspec.checks.scores import Scores
from semspec.checks.tables import (
    Mask,
    MomentTable,
    likelihood_ratio,
    pseudo_inverse,
    regression,
    transposed,
)
from semspec.core.arrays import Array
from semspec.core.errors import ModelError


class ScoreMoments:
    """One group and level's moment matrices, and the distance between two of them."""

    def __init__(self, scores: Scores) -> None:
        self.scores, self.k = scores, scores.x.shape[1]
        self.xx = scores.x.T @ scores.x / len(scores.x)
        self._inverse = pseudo_inverse(self.xx)
        self.ridge = np.where(scores.two_valued, 1 / len(scores.x), 1e-8)

    def moments(self, y: Array) -> Array:
        """Of `y[copy, score, unit]`, pooled."""
        k, x = self.k, self.scores.x
        out = np.empty((k + y.shape[1],) * 2)
        out[:k, :k], out[k:, :k] = self.xx, (y @ x).sum(axis=0) / (len(x) * len(y))
        out[:k, k:] = out[k:, :k].T
        out[k:, k:] = (y @ transposed(y)).sum(axis=0) / (len(x) * len(y))
        return out

    def table(self, observed: Array, expected: Array) -> MomentTable:
        scores = self.scores
        names = (*scores.covariates, *scores.names)
        together = np.ones((len(names), len(names)), dtype=bool)
        where = scores.block.group, scores.block.level
        return MomentTable(*where, names, self.k, len(scores.x), observed, expected, together)

    def ratio(self, data: Array, reference: Array) -> Array:
        two_valued = self.scores.two_valued
        ridge = np.diag(self.ridge)
        b, cov = regression(data, self.k, self._inverse)
        model_b, model = regression(reference, self.k, self._inverse)
        cov, model = cov + ridge, model + ridge
        # The variance of a two-valued score only repeats its mean, and wildly so if it is rare.
        ours, theirs = (np.where(two_valued, m.diagonal(0, -2, -1), 1.0) for m in (model, cov))
        scale = np.sqrt(ours / theirs)
        cov = cov * scale[..., None] * scale[..., None, :]
        try:
            return self.scores.n * likelihood_ratio(self.xx, (b, cov), (model_b, model))
        except np.linalg.LinAlgError:
            raise ModelError(
                "The replicated data lie so far from the real ones that their covariances are lost "
                "in rounding, so the fit cannot be checked. See that the chains have converged, "
                "and centre or rescale columns with very large values."
            ) from None

    def effective_parameters(self, table: MomentTable, draws: Mask) -> float:
        """The mean ratio, were the data's moments those that the model expects on average.

        The usual mean ratio less the ratio at the mean would grow with the misfit, because the
        posterior is not centred where this ratio is least.
        """
        observed, expected = table.averages(draws)
        imputed = table.observed[draws] - observed if len(table.observed) > 1 else 0.0
        return float(self.ratio(expected + imputed, table.expected[draws]).mean())

    def baseline(self, data: Array) -> tuple[float, float]:
        """The ratio and degrees of freedom of the model of independent items."""
        k = self.k
        items, mean = np.array(self.scores.items), data[0]
        kept = np.zeros(data.shape, dtype=bool)
        kept[:k, :k], kept[k:, k:] = True, items[:, None] == items
        slopes = len(items) * (np.linalg.matrix_rank(self.xx, 1e-10, hermitian=True) - 1)
        ratio = self.ratio(data, np.where(kept, data, np.outer(mean, mean)))
        return float(ratio), slopes + (~kept[k:, k:]).sum() / 2


def summed_over(
    parts: list[ScoreMoments],
    tables: list[MomentTable],
    observed: Array,
    replicated: Array,
    centre: Callable[[Mask], float],
) -> Discrepancies:
    """Of all groups and levels. `centre` is the replicates' mean ratio in a set of draws."""
    pairs = list(zip(parts, tables, strict=True))
    # With no more rows than scores, the ratios compare but have no degrees of freedom.
    enough = all(part.scores.n >= table.expected.shape[-1] for part, table in pairs)

    def expected(draws: Mask) -> tuple[float, float]:
        effective = sum(part.effective_parameters(table, draws) for part, table in pairs)
        return centre(draws), effective if enough else np.nan

    ratio, df = np.sum([part.baseline(table.averages()[0]) for part, table in pairs], 0) * enough
    n = np.mean([len(part.scores.rows) for part in parts])
    return Discrepancies(observed, replicated, tables, expected, (ratio, df), float(n), 0)
