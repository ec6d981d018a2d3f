"""Path sampling (Gelman and Meng 1998) along a model that links two fits.

The linking model has the parameters of both. With f a model's likelihood times prior, and q a
normal approximation to its posterior, its density at t is

    [f1(a) q0(b)]^t [q1(a) f0(b)]^(1 - t).

So each end is one fit's model under its own prior, and the log Bayes factor is the integral over
t of E[U], where U = log f1/q1 - log f0/q0 (Lartillot and Philippe 2006). A parameter that one
model lacks follows q there and not a vague prior, which keeps the integrand gentle (Fan and others
2011), and the models need not be nested.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from semspec.compiler.columns import Array
from semspec.errors import SemspecError
from semspec.likelihood.bridge import bridge
from semspec.likelihood.evidence import Evidence
from semspec.likelihood.target import Reference, Target
from semspec.parallel import run_all

_GRID = (0.0, 0.04, 0.15, 0.5, 0.85, 0.96, 1.0)
_MOST_POINTS = 25
_GRID_ERROR = 0.01  # of one interval
_WALKERS = 32


@dataclass(frozen=True)
class _Side:
    """One model's half of the linking model. It holds no more than a worker needs."""

    target: Target
    reference: Reference
    floor: float  # the reference is cut off where the log ratio is lower, so that U has a mean
    pool: Array  # posterior draws and proposals, to start from
    at_pool: Array
    crowding: Array  # the log density of the pool, over the reference's
    steps: int

    def walk(self, power: float, rng: np.random.Generator) -> Array:
        """Log ratios by walker and step, from q^(1 - power) f^power.

        Moves are preconditioned Crank-Nicolson ones (Cotter and others 2013), which keep q. The
        first third tunes their length, and is dropped.
        """
        normal, warm = self.reference.normal, self.steps // 3
        odds = power * self.at_pool - self.crowding
        weights = np.exp(odds - odds.max())
        chosen = rng.choice(len(weights), _WALKERS, p=weights / weights.sum())
        z, here = normal.standardise(self.pool[chosen]), self.at_pool[chosen]
        length, kept = 0.6, []
        for step in range(self.steps):
            fresh = np.minimum(length * np.exp(0.7 * rng.standard_normal((_WALKERS, 1))), 1.0)
            moved = np.sqrt(1 - fresh**2) * z + fresh * rng.standard_normal(z.shape)
            there = self.target.log_ratio(self.reference, normal.place(moved))
            gain = power * (np.maximum(there, self.floor) - here)
            taken = (there > self.floor) & (gain > -rng.standard_exponential(_WALKERS))
            z, here = np.where(taken[:, None], moved, z), np.where(taken, there, here)
            if step < warm:
                length = min(length * np.exp(1.5 * (taken.mean() - 0.35)), 3.0)
            else:
                kept.append(here)
        return np.transpose(kept)


def _side(evidence: Evidence) -> tuple[_Side, float, float]:
    """With what must be added to its integral, and the error of that."""
    half, rough = evidence.halves[0], bridge(evidence.halves)[0]
    own, proposed = half.at_draws.ravel(), half.at_proposals
    # The posterior's mass below the floor is at most exp(floor) over its whole mass.
    floor = min(own[np.isfinite(own)].min(), rough - 6, np.quantile(proposed, 0.8, method="lower"))
    floor = floor - 1 if np.isfinite(floor) else rough - 1000
    share = float((proposed > floor).mean())
    points = np.vstack([*half.draws, half.proposals])
    ratios = np.append(own, proposed)
    points, ratios = points[ratios > floor], ratios[ratios > floor]
    crowding = np.logaddexp(np.log(len(proposed)), np.log(len(own)) + ratios - rough)
    evaluations = evidence.fitted.affordable(total=True, seconds=1.5)
    steps = int(np.clip(evaluations / _WALKERS, 12, 120))
    side = _Side(evidence.target, half.reference, floor, points, ratios, crowding, steps)
    constant, error = evidence.constant
    cut = np.sqrt((1 - share) / (share * len(proposed)))
    return side, constant + float(np.log(share)), float(np.hypot(error, cut))


def _point(
    one: _Side, zero: _Side, t: float, rng: np.random.Generator
) -> tuple[float, float, float]:
    """The mean of U, its error, and its slope in t, which is the variance of U."""
    first, second = one.walk(t, rng), zero.walk(1 - t, rng)
    by_walker = first.mean(axis=1) - second.mean(axis=1)
    error = by_walker.std(ddof=1) / np.sqrt(_WALKERS)
    return float(by_walker.mean()), float(error), float(first.var() + second.var())


def _intervals(path: pd.DataFrame) -> tuple[Array, Array]:
    """Each interval's area by the corrected trapezoid rule (Friel, Hurn and Wyse 2014), and error.

    The error is half the correction, and what the slopes at both ends leave unexplained.
    """
    width, mean, slope = np.diff(path.index), path["mean"].to_numpy(), path["slope"].to_numpy()
    rise = np.diff(mean)
    most = width * np.abs(rise) / 2  # the integrand rises, so the area lies between two boxes
    correction = np.clip(-(width**2) * np.diff(slope) / 12, -most, most)
    unexplained = width * np.abs(rise - width * (slope[1:] + slope[:-1]) / 2) / 12
    error = np.minimum(np.abs(correction) / 2 + unexplained, most)
    return width * (mean[1:] + mean[:-1]) / 2 + correction, error


def path_sampling(
    first: Evidence, second: Evidence, progress: bool
) -> tuple[float, float, pd.DataFrame]:
    """The log Bayes factor, its error with the grid's included, and the integrand by t."""
    (one, a, a_error), (zero, b, b_error) = _side(first), _side(second)
    seeds = [e.posterior.run.seed or 0 for e in (first, second)]
    found: dict[float, tuple[float, float, float]] = {}
    grid = list(_GRID)
    while grid:
        seed = np.random.SeedSequence([*seeds, len(found)])
        tasks = [partial(_point, one, zero, t) for t in grid]
        for t, outcome in zip(grid, run_all(tasks, seed, progress, "Path sampling"), strict=True):
            if outcome.value is None:
                raise SemspecError(f"Path sampling failed at t = {t:g}: {outcome.error}")
            found[t] = outcome.value
        path = pd.DataFrame(found, ["mean", "se", "slope"]).T.sort_index().rename_axis("t")
        areas, errors = _intervals(path)
        middles = np.array([(low + high) / 2 for low, high in pairwise(path.index)])
        worst = np.argsort(-errors)[: min(_MOST_POINTS - len(found), 4)]
        grid = middles[worst[errors[worst] > _GRID_ERROR]].tolist()
    width = np.diff(path.index)
    sampling = np.linalg.norm((np.append(width, 0) + np.append(0, width)) / 2 * path["se"])
    error = np.linalg.norm([sampling, errors.sum(), a_error, b_error])
    path["mean"] += a - b
    return float(areas.sum() + a - b), float(error), path
