"""Pareto-smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry 2024)."""

from __future__ import annotations

import math

import numpy as np

from semspec.core.arrays import Array
from semspec.posterior.diagnostics import ess

_SLICE = 1 << 17  # numbers worked on at once


def k_limit(draws: int) -> float:
    """The Pareto k above which an estimate from this many draws is unreliable."""
    return min(1 - 1 / math.log10(max(draws, 11)), 0.7)


def relative_efficiency(density: Array, chains: int) -> Array:
    """Effective draws for each draw of `density[unit, draw]`, whose chains are not split.

    It is 1 where that cannot be estimated: for a constant line, or chains of a few draws.
    """
    units, count = density.shape
    if count < 4 * chains:
        return np.ones(units)
    parts = np.array_split(density, min(density.size // _SLICE + 1, max(units, 1)))
    with np.errstate(all="ignore"):
        found = np.concatenate([ess(x.reshape(len(x), chains, count // chains)) for x in parts])
    return np.where(np.isfinite(found), found / count, 1.0)


def smooth(log_ratios: Array, efficiency: Array | float = 1.0) -> tuple[Array, Array]:
    """Weights that sum to 1 in each line of `log_ratios[unit, draw]`, and each line's Pareto k.

    The lower a line's relative `efficiency`, the longer the tail that is fitted.
    """
    weights = np.exp(log_ratios - log_ratios.max(axis=1, keepdims=True))
    (units, count), k = weights.shape, np.empty(len(weights))
    sizes = np.ceil(np.minimum(0.2 * count, 3 * np.sqrt(count / efficiency))) * np.ones(units)
    for size in np.unique(sizes):
        weights[sizes == size], k[sizes == size] = _smooth_tail(weights[sizes == size], int(size))
    return weights, k


def _smooth_tail(weights: Array, size: int) -> tuple[Array, Array]:
    """Replace each line's `size` largest weights by the quantiles of a fitted Pareto tail."""
    count, k = weights.shape[1], np.full(len(weights), np.inf)
    if size >= 5:
        lines = np.arange(len(weights))[:, None]
        top = np.argpartition(weights, count - size - 1, axis=1)[:, -size - 1 :]
        top = top[lines, np.argsort(weights[lines, top], axis=1)]
        floor, top = weights[lines, top[:, :1]], top[:, 1:]
        tail = weights[lines, top]
        with np.errstate(all="ignore"):
            k, scale = _pareto(tail - floor)
            ranks = np.log1p(-(np.arange(size) + 0.5) / size)
            smoothed = floor + (scale / k)[:, None] * np.expm1(-k[:, None] * ranks)
        fitted = np.isfinite(k)
        weights[lines, top] = np.where(fitted[:, None], np.minimum(smoothed, 1.0), tail)
        # A tail without spread needs no smoothing, as in a row with nothing observed.
        k = np.where(floor[:, 0] > 1 - 1e-6, -np.inf, np.where(fitted, k, np.inf))
    return weights / weights.sum(axis=1, keepdims=True), k


def _pareto(excess: Array) -> tuple[Array, Array]:
    """Zhang and Stephens's (2009) estimate for each sorted line, with k drawn towards 0.5."""
    n = excess.shape[1]
    points = 30 + int(math.sqrt(n))
    spread = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    rates = 1 / excess[:, -1] + spread[:, None] / (3 * excess[:, int(n / 4 + 0.5) - 1])
    parts = np.array_split(rates, min(points * excess.size // _SLICE + 1, points))
    shapes = np.vstack([np.log1p(-own[:, :, None] * excess).sum(axis=2) for own in parts]) / n
    profile = n * (np.log(-rates / shapes) - shapes - 1)
    rate = (rates * (odds := np.exp(profile - profile.max(axis=0)))).sum(axis=0) / odds.sum(axis=0)
    k = np.log1p(-rate[:, None] * excess).mean(axis=1)
    return (n * k + 5) / (n + 10), -k / rate
