"""The free parameters as points without limits, where normal approximations can work."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semspec.checks.replication import generator
from semspec.compiler.columns import Array
from semspec.compiler.parameters import Parameters
from semspec.results.posterior import Posterior


class Space:
    """A point has a coordinate for each parameter that no constraint sets.

    Class weights are gamma variables over their sum. The data say nothing of that sum, so each
    draw gets one from its prior.
    """

    def __init__(self, parameters: Parameters, values: Array, rng: np.random.Generator) -> None:
        self.parameters, rows = parameters, parameters.graph.parameters
        self.weights: dict[object, list[int]] = {}  # positions in `parameters.rows`, by group
        for k, row in enumerate(parameters.rows):
            if rows[row].kind == "weight":
                self.weights.setdefault(rows[row].group, []).append(k)
        free = values[..., parameters.rows]
        for own in self.weights.values():
            shape = sum(parameters.priors.scalars[row].args[0] for row in parameters.rows[own])
            free[..., own] *= rng.standard_gamma(shape, (*free.shape[:-1], 1))
        self.draws = self.coordinates(free)  # by chain and draw
        self.size = len(parameters.moving)
        self.n_parameters = self.size - len(self.weights)

    @classmethod
    def of(cls, posterior: Posterior) -> Space:
        parameters = Parameters(posterior.graph, posterior.priors)
        return cls(parameters, posterior.values, generator(posterior, 12))

    def coordinates(self, free: Array) -> Array:
        return self.parameters.coordinates(free)[..., self.parameters.moving]

    def padded(self, points: Array) -> Array:
        """As `Parameters` takes them."""
        whole = np.zeros((*points.shape[:-1], len(self.parameters.rows)))
        whole[..., self.parameters.moving] = points
        return whole

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """The free parameters' values, and the log prior density of the points."""
        return self.parameters.evaluate(self.padded(points))

    def table(self, points: Array) -> tuple[Array, Array]:
        """As `evaluate`, with a value for every row of the graph."""
        free, log_prior = self.evaluate(points)
        with np.errstate(all="ignore"):
            return self.parameters.table(free), log_prior

    def flat(self, part: slice = slice(None)) -> Array:
        """That part of each chain, as (draw, coordinate)."""
        return np.concatenate(list(self.draws[:, part]))

    def normal(self, part: slice = slice(None)) -> Normal:
        """Fitted to that part of each chain."""
        draws = self.flat(part)
        return Normal.like(draws[np.isfinite(draws).all(axis=1)])


@dataclass(frozen=True)
class Normal:
    mean: Array
    root: Array  # a point is `mean + root @ z`

    @classmethod
    def like(cls, draws: Array) -> Normal:
        """Correlations are shrunk as far as helps one half of the draws to predict the other."""
        mean, sd = draws.mean(axis=0), np.maximum(draws.std(axis=0), 1e-300)
        z, eye = (draws - mean) / sd, np.eye(draws.shape[1])
        first, second = np.array_split(z, 2)
        sizes, axes = np.linalg.eigh(first.T @ first / len(first))
        shares = np.geomspace(1e-7, 1, 36)[:, None]
        spread = (1 - shares) * np.maximum(sizes, 0) + shares
        loss = (np.log(spread) + ((second @ axes) ** 2).mean(axis=0) / spread).sum(axis=1)
        share = float(shares[loss.argmin(), 0]) / 2  # all the draws need half as much
        return cls(
            mean, sd[:, None] * np.linalg.cholesky((1 - share) * z.T @ z / len(z) + share * eye)
        )

    def place(self, z: Array) -> Array:
        return np.asarray(self.mean + z @ self.root.T)

    def standardise(self, points: Array) -> Array:
        return np.asarray((points - self.mean) @ self._inverse.T)

    def log_density(self, points: Array) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            found = self._log_peak - 0.5 * (self.standardise(points) ** 2).sum(axis=-1)
        return np.where(np.isnan(found), -np.inf, found)

    @cached_property
    def _inverse(self) -> Array:
        return np.asarray(np.linalg.inv(self.root))

    @cached_property
    def _log_peak(self) -> float:
        return float(-np.linalg.slogdet(self.root)[1] - 0.5 * len(self.mean) * np.log(2 * np.pi))
