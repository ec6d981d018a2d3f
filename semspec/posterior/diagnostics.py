"""Rank-normalised R-hat, effective sample sizes and Monte Carlo errors.

The definitions are those of Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021). They are
written out here, over many parameters at once, because the automatic run length asks for them
repeatedly and importing a library for them would take longer than a small fit.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from semspec.core.arrays import Array
from semspec_parser.expressions import leaves
from semspec_parser.graph import ModelGraph

RHAT_LIMIT = 1.01
ESS_LIMIT = 400
_MIN_DRAWS = 4
_LAGS = 32
_SLICE = 1 << 17  # numbers worked on at once


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """One entry for each parameter; NaN for one that is constant or not finite."""

    rhat: Array
    ess_bulk: Array
    ess_tail: Array
    mcse: Array
    watched: NDArray[np.bool_]  # whether the parameter counts towards convergence

    @property
    def failing(self) -> NDArray[np.bool_]:
        enough = np.minimum(self.ess_bulk, self.ess_tail) >= ESS_LIMIT
        return self.watched & ~(enough & (self.rhat < RHAT_LIMIT))


def converged(diagnostics: Diagnostics) -> bool:
    """Whether every parameter has R-hat < 1.01 and bulk and tail ESS of at least 400."""
    return not diagnostics.failing.any()


def diagnose_rows(graph: ModelGraph, values: Array) -> Diagnostics:
    """Diagnostics of `values[chain, draw, row]`, worked out once for each set of tied parameters.

    A free parameter that never moves counts against convergence, unless the model itself pins it.
    """
    rows = graph.parameters
    ties: dict[int, int] = {}
    source = np.array(
        [i if p.tie is None else ties.setdefault(p.tie, i) for i, p in enumerate(rows)], dtype=int
    )
    wanted = [i for i, p in enumerate(rows) if source[i] == i and (p.free or p.expr is not None)]
    table = _table(values, wanted)[:, source]
    labels = graph.labelled()
    pinned = {
        source[labels[leaf.name]]
        for constraint in graph.constraints
        if constraint.op == "=="
        for leaf in leaves(constraint.expr)
    }
    must_move = [
        p.free and source[i] not in pinned and not (p.kind == "weight" and graph.n_classes == 1)
        for i, p in enumerate(rows)
    ]
    return _record(table, np.array(must_move, dtype=bool))


def diagnose(draws: Array, must_move: bool | NDArray[np.bool_] = False) -> Diagnostics:
    """Diagnostics of `draws[chain, draw, parameter]`.

    A constant parameter gets NaN, and counts against convergence only where `must_move` is true.
    """
    return _record(_table(draws, list(range(draws.shape[2]))), must_move)


def _record(table: Array, must_move: bool | NDArray[np.bool_]) -> Diagnostics:
    rhat, bulk, tail, mcse, moves = table
    return Diagnostics(rhat, bulk, tail, mcse, (moves == 1) | must_move)


def _table(draws: Array, columns: list[int]) -> Array:
    chains, length, width = draws.shape
    table = np.full((5, width), np.nan)
    if not draws.size:
        return table
    step = max(8, _SLICE // (chains * length))
    for start in range(0, len(columns), step):
        part = np.array(columns[start : start + step])
        x = np.ascontiguousarray(np.moveaxis(draws[:, :, part], 2, 0), dtype=float)
        low, high = x.min(axis=(1, 2)), x.max(axis=(1, 2))
        with np.errstate(all="ignore"):
            # Rounding makes a derived constant, such as a standardized variance of 1, jitter.
            moves = high - low > 1e-14 * np.maximum(np.abs(low), np.abs(high))
            table[4, part] = moves
            if moves.any() and length >= _MIN_DRAWS:
                table[:4, part[moves]] = _measures(x[moves])
    return table


def _measures(x: Array) -> Array:
    """R-hat, bulk ESS, tail ESS and MCSE of `x[parameter, chain, draw]`."""
    half = x.shape[2] // 2
    split = np.concatenate([x[:, :, :half], x[:, :, -half:]], axis=1)
    starts = np.arange(len(x))[:, None] * split[0].size
    places = np.argsort(split.reshape(len(x), -1), axis=1) + starts
    kept = split.ravel()[places]
    # Splitting a chain of odd length leaves out its middle draw, which the quantiles still count.
    ordered = np.sort(x.reshape(len(x), -1), axis=1) if x.shape[2] % 2 else kept
    low, median, high = (quantile(ordered, p)[:, None, None] for p in (0.05, 0.5, 0.95))
    scores = _normal_scores(kept, places).reshape(split.shape)
    distances = np.abs(kept - median[:, 0])
    nearest = np.argsort(distances, axis=1, kind="stable") + starts  # it merges two sorted runs
    folded = _normal_scores(distances.ravel()[nearest], places.ravel()[nearest])
    rhat = np.fmax(_rhat(scores), _rhat(folded.reshape(split.shape)))
    tail = np.fmin(ess((split <= low).astype(float)), ess((split <= high).astype(float)))
    mcse = ordered.std(axis=1, ddof=1) / np.sqrt(ess(split))
    return np.stack([rhat, ess(scores), tail, mcse])


def quantile(ordered: Array, prob: float) -> Array:
    """R's default quantile along the last axis, which is already sorted."""
    position = prob * (ordered.shape[-1] - 1)
    below = int(position)
    low, high = ordered[..., below], ordered[..., min(below + 1, ordered.shape[-1] - 1)]
    return np.asarray(low + (position - below) * (high - low))


@lru_cache(maxsize=2)
def _score_table(n: int) -> Array:
    """Normal scores of the ranks 1, 1.5, 2, ..., n."""
    inverse = NormalDist().inv_cdf
    lower = np.array([inverse((1 + k / 2 - 0.375) / (n + 0.25)) for k in range(n)])
    return np.concatenate([lower, -lower[-2::-1]])


def _normal_scores(ordered: Array, places: NDArray[np.intp]) -> Array:
    """Of sorted lines, each put back at its place in a flat array."""
    n = ordered.shape[1]
    table, scores = _score_table(n), np.empty(ordered.size)
    scores[places] = table[::2]
    # Tied draws share the mean of the first and the last place of their run.
    tied = np.zeros(ordered.shape, dtype=bool)
    tied[:, :-1] = ordered[:, 1:] == ordered[:, :-1]
    edges = np.flatnonzero(np.diff(tied.ravel(), prepend=False))
    first, last = edges[::2], edges[1::2]
    sizes = last - first + 1
    members = np.arange(sizes.sum()) + np.repeat(first - (np.cumsum(sizes) - sizes), sizes)
    scores[places.ravel()[members]] = np.repeat(table[first % n + last % n], sizes)
    return scores


def _rhat(x: Array) -> Array:
    n = x.shape[2]
    within = x.var(axis=2, ddof=1).mean(axis=1)
    between = x.mean(axis=2).var(axis=1, ddof=1)
    return np.asarray(np.sqrt((n - 1) / n + between / within))


def ess(x: Array) -> Array:
    """Effective sample size of `x[series, chain, draw]`, by Geyer's (1992) monotone sequence."""
    _, chains, n = x.shape
    means = x.mean(axis=2)
    between = means.var(axis=1, ddof=1) if chains > 1 else np.zeros(len(x))
    tau, ended = np.empty(len(x)), np.zeros(len(x), dtype=bool)
    if n > 2 * _LAGS:  # most sequences end within a few lags, which need no Fourier transform
        tau, ended = _geyer(_first_autocovariances(x, means), between, n)
    if (rest := ~ended).any():
        size = min(f << ((2 * n - 1) // f).bit_length() for f in (1, 3, 5, 9))  # quick lengths
        spectrum = np.fft.rfft(x[rest] - means[rest, :, None], size)
        power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
        lags = 2 * max((n - 3) // 2, 0) + 2
        tau[rest] = _geyer(np.fft.irfft(power, size)[:, :lags] / n, between[rest], n)[0]
    return np.asarray(chains * n / np.maximum(tau, 1 / np.log10(chains * n)))


def _first_autocovariances(x: Array, means: Array) -> Array:
    """By series and lag: diagonal sums of the products of each block of draws and the next."""
    width, chains, n = x.shape
    padded = np.zeros((width, chains, (-(-n // _LAGS) + 1) * _LAGS))
    np.subtract(x, means[:, :, None], out=padded[:, :, :n])
    blocks = padded.reshape(width, -1, _LAGS)
    left = blocks[:, :-1].transpose(0, 2, 1)
    products = np.concatenate([left @ blocks[:, :-1], left @ blocks[:, 1:]], axis=2)
    place = np.arange(_LAGS)[:, None]
    return np.asarray(products[:, place, place + place.T].sum(axis=1) / (chains * n))


def _geyer(autocov: Array, between: Array, n: int) -> tuple[Array, NDArray[np.bool_]]:
    """The autocorrelation time from an even number of lags, and whether it needs no more."""
    rho = 1 - (autocov[:, :1] * n / (n - 1) - autocov) / (autocov[:, :1] + between[:, None])
    rho[:, 0] = 1
    pairs = rho[:, ::2] + rho[:, 1::2]
    stops = pairs <= 0
    ended = np.asarray(stops.any(axis=1))
    stops[:, -1] = True
    end = stops.argmax(axis=1)
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(pairs.shape[1]) < end[:, None])
    each = np.arange(len(rho))
    extra = rho[each, 2 * end]
    extra = np.where(pairs[each, end] >= 0, extra, np.maximum(extra, 0))
    return 2 * kept.sum(axis=1) - 1 + extra, ended
