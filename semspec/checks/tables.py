"""Observed and expected moments, and the distances between them.

A *moment matrix* is the mean of `u u'`, for `u = (1, covariates, responses)`. Its first `k`
entries are conditioned on. Functions here take stacks of them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from semspec.core.arrays import Array

Mask = NDArray[np.bool_]
Regression = tuple[Array, Array]  # coefficients (response, k), and the residual covariance


@dataclass(frozen=True, eq=False)
class MomentTable:
    """One group and level. `observed` has one matrix, or one a draw if values were imputed."""

    group: int
    level: int
    names: tuple[str, ...]  # of the covariates and responses
    k: int
    n: int
    observed: Array
    expected: Array  # by draw
    together: Mask  # the pairs of `names` that some row has

    def without_last(self, count: int) -> MomentTable:
        """Less that many of the responses."""
        kept = len(self.names) - count
        square = np.s_[:, : kept + 1, : kept + 1]
        return replace(
            self,
            names=self.names[:kept],
            observed=self.observed[square],
            expected=self.expected[square],
            together=self.together[:kept, :kept],
        )

    def averages(self, draws: Mask | slice = slice(None)) -> tuple[Array, Array]:
        seen = self.observed if len(self.observed) == 1 else self.observed[draws]
        return seen.mean(axis=0), self.expected[draws].mean(axis=0)


def transposed(a: Array) -> Array:
    return np.swapaxes(a, -1, -2)


def pseudo_inverse(a: Array) -> Array:
    """Covariates may be collinear within a group."""
    return np.asarray(np.linalg.pinv(a, rcond=1e-10, hermitian=True))


def moment_matrix(xx: Array, model: Regression) -> Array:
    """The moment matrix that a regression implies, for covariates with the moments `xx`."""
    coefficients, cov = model
    yx = coefficients @ xx
    xx = np.broadcast_to(xx, (*cov.shape[:-2], *xx.shape[-2:]))
    return np.block([[xx, transposed(yx)], [yx, cov + yx @ transposed(coefficients)]])


def regression(moments: Array, k: int, inverse: Array | None = None) -> Regression:
    """The least-squares regression of the responses on the first `k` entries.

    `inverse` is that of their moments, if it is known.
    """
    inverse = pseudo_inverse(moments[..., :k, :k]) if inverse is None else inverse
    coefficients = moments[..., k:, :k] @ inverse
    return coefficients, moments[..., k:, k:] - coefficients @ moments[..., :k, k:]


def likelihood_ratio(xx: Array, data: Regression, model: Regression) -> Array:
    """Twice the Gaussian log likelihood ratio of `data`'s own regression to `model`, per row."""
    difference = data[0] - model[0]
    spread = np.linalg.solve(model[1], data[1] + difference @ xx @ transposed(difference))
    sizes = np.linalg.slogdet(model[1])[1] - np.linalg.slogdet(data[1])[1]
    return np.asarray(np.trace(spread, axis1=-2, axis2=-1) + sizes - spread.shape[-1])


def central(moments: Array) -> tuple[Array, Array]:
    """The means and the covariance matrix."""
    mean = moments[0, 1:]
    return mean, moments[1:, 1:] - np.outer(mean, mean)


def correlations(moments: Array) -> Array:
    """NaN for a variable that is constant."""
    cov = central(moments)[1]
    sd = np.sqrt(np.where(np.diag(cov) > 1e-12, np.diag(cov), np.nan))
    return np.asarray(cov / np.outer(sd, sd))


def srmr(tables: list[MomentTable], draws: Mask | slice = slice(None)) -> float:
    """As in lavaan: Bentler's, with means; at two levels, the sum of each level's Bollen's."""
    levels = {table.level for table in tables}
    total = 0.0
    for level in levels:
        own = [table for table in tables if table.level == level]
        each = [_root_mean_square(table, draws, len(levels) == 1) for table in own]
        total += float(np.average(each, weights=[table.n for table in own]))
    return total


def _root_mean_square(table: MomentTable, draws: Mask | slice, one_level: bool) -> float:
    observed, expected = table.averages(draws)
    (mean, cov), (implied_mean, implied) = central(observed), central(expected)
    varies = np.diag(cov) > 1e-12
    pairs = np.tril(table.together & np.outer(varies, varies))
    if one_level:
        sd = np.sqrt(np.where(varies, np.diag(cov), 1.0))
        differences = [
            ((cov - implied) / np.outer(sd, sd))[pairs],
            ((mean - implied_mean) / sd)[varies],
        ]
    else:
        differences = [np.nan_to_num(correlations(observed) - correlations(expected))[pairs]]
    return float(np.sqrt(np.mean(np.concatenate(differences) ** 2))) if pairs.any() else 0.0
