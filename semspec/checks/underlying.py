"""Ordered items as cuts of jointly normal underlying responses: their moments, and imputation."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from semspec.core.arrays import Array, Indices
from semspec.core.families import ordered_category
from semspec.core.terms import pnorm
from semspec.summaries.blocks import Block
from semspec.summaries.moments import Implied

_SERIES_ERROR, _MOST_TERMS = 1e-5, 400
_START_LEFT = 0.02  # the share of its starting error that a Gibbs sampler may keep


class Underlying:
    """One group's ordered and normal responses, at `flat[draw, parameter]`."""

    def __init__(self, block: Block, names: Sequence[str], flat: Array) -> None:
        own = np.array([block.index[name] for name in names])
        parts = [moments for _, moments in Implied(block).slices(flat)]
        self.mean = np.concatenate([part.mean[:, own] for part in parts])
        cov = np.concatenate([part.cov[:, own[:, None], own] for part in parts])
        self.sd = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
        self.correlations = cov / (self.sd[:, :, None] * self.sd[:, None])
        # By response: its standardized thresholds, by draw. A normal one has none.
        self.cuts = [
            (flat[:, block.source.threshold_rows(name)] - self.mean[:, [j]]) / self.sd[:, [j]]
            for j, name in enumerate(names)
        ]

    def moments(self) -> tuple[Array, Array]:
        """The means and covariances of the observed responses, with ordered ones as codes.

        By Mehler's formula, cov(f(x), g(y)) is the sum over m > 0 of a_m b_m r^m, where a and b
        are the coefficients of f and g on the orthonormal Hermite polynomials h. A step at t has
        the coefficients phi(t) h_(m-1)(t) / sqrt(m).
        """
        mean, variance, size = self.mean.copy(), self.sd**2, self.mean.shape[1]
        for k, cuts in enumerate(self.cuts):
            if cuts.size:
                above = pnorm(-cuts)
                mean[:, k] = above.sum(axis=1)
                variance[:, k] = above @ (2 * np.arange(cuts.shape[1]) + 1.0) - mean[:, k] ** 2
        counts = [cuts.shape[1] for cuts in self.cuts]
        t, of_item = np.hstack(self.cuts), np.repeat(np.eye(size), counts, axis=0)
        i, j = np.triu_indices(size, 1)
        r = self.correlations[:, i, j]
        largest = np.clip(np.abs(r).max(initial=0), 0.01, 0.999)
        before, hermite = np.zeros_like(t), np.exp(-0.5 * t * t) / math.sqrt(2 * math.pi)
        power, sums = np.ones_like(r), np.zeros_like(r)
        for m in range(1, min(int(math.log(_SERIES_ERROR, largest)) + 2, _MOST_TERMS)):
            a = hermite @ of_item / math.sqrt(m)
            if m == 1:
                a += self.sd * np.equal(counts, 0)
            power *= r
            sums += a[:, i] * a[:, j] * power
            before, hermite = hermite, (t * hermite - math.sqrt(m - 1) * before) / math.sqrt(m)
        cov = variance[:, :, None] * np.eye(size)
        cov[:, i, j] = cov[:, j, i] = sums
        return mean, cov

    @property
    def is_regular(self) -> bool:
        """Whether no responses correlate so highly that `moments` or `completed` would fail."""
        r = np.abs(np.triu(self.correlations, 1)).max()
        # The terms left out fall as r^m / m^1.5.
        if not r**_MOST_TERMS / math.sqrt(_MOST_TERMS) < 1e-3:
            return False
        return bool(np.linalg.eigvalsh(self.correlations.mean(axis=0))[0] > 1e-6)

    def sweeps(self) -> float:
        """How many `completed` needs, from the rate of its sampler without bounds."""
        precision = np.linalg.inv(self.correlations.mean(axis=0))
        step = np.linalg.solve(np.tril(precision), np.triu(precision, 1))
        rate = np.clip(np.abs(np.linalg.eigvals(step)).max(), 0.3, 1 - 1e-9)
        return math.ceil(math.log(_START_LEFT, rate))

    def completed(self, y: Array, draws: Indices, rng: np.random.Generator) -> Array:
        """`y[response, row]` with its missing values drawn given the rest, once for each draw.

        A Gibbs sampler draws the underlying responses within the bounds that the answers set.
        """
        from scipy.special import ndtri

        precision, missing = np.linalg.inv(self.correlations[draws]), np.isnan(y)
        mean, sd = self.mean[draws, :, None], self.sd[draws, :, None]
        z, bounds = np.zeros((len(draws), *y.shape)), {}
        for j, cuts in enumerate(self.cuts):
            if not cuts.size:
                z[:, j] = np.nan_to_num((y[j] - mean[:, j]) / sd[:, j])
                continue
            edges = np.pad(cuts[draws], ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
            code = np.nan_to_num(y[j]).astype(np.int64)
            bounds[j] = edges[:, code], edges[:, np.where(missing[j], -1, code + 1)]
        for sweep in range(int(self.sweeps()) + 1):
            for j in range(len(y)):
                centre, spread = np.zeros_like(z[:, j]), np.ones((len(draws), 1))
                if sweep:  # the first starts each response within its own margin
                    own = precision[:, j, [j]]
                    centre, spread = z[:, j] - (precision[:, [j]] @ z)[:, 0] / own, own**-0.5
                if j not in bounds:
                    drawn = centre + spread * rng.standard_normal(centre.shape)
                    z[:, j] = np.where(missing[j], drawn, z[:, j])
                    continue
                low, high = ((edge - centre) / spread for edge in bounds[j])
                sign = np.where(low > 0, -1.0, 1.0)  # the lower tail keeps its digits
                below = pnorm(sign * low)
                rank = below + rng.random(low.shape) * (pnorm(sign * high) - below)
                drawn = sign * ndtri(rank.clip(1e-300, 1 - 1e-16))
                z[:, j] = centre + spread * drawn.clip(low, high)
        out = mean + sd * z
        for j in bounds:
            out[:, j] = ordered_category(z[:, j], self.cuts[j][draws].T[:, :, None])
        return np.where(missing, out, y)
