"""The maximum of the likelihood, climbed to from the middle of the posterior."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from semspec.compiler.columns import Array
from semspec.errors import warn
from semspec.likelihood.fitted import Fitted
from semspec.likelihood.space import Space

Height = Callable[[Array], Array]  # of each of several points
_FAR_SHORT = 0.5


def maximise(fitted: Fitted, space: Space) -> tuple[float, float]:
    """The maximum, and how far the search seemed to be from it."""
    if not space.size:
        return float(fitted.total(fitted.posterior.flat[:1])[0]), 0.0
    normal, size = space.normal(), space.size

    def height(z: Array) -> Array:
        values, log_prior = space.table(normal.place(z))
        out, inside = np.full(len(z), -np.inf), np.isfinite(log_prior)
        out[inside] = fitted.total(values[inside])
        return out

    draws = space.flat()[:: space.draws[..., 0].size // 8 + 1]
    starts = np.vstack([np.zeros(size), normal.standardise(draws)])
    start = starts[np.argmax(height(np.nan_to_num(starts)))]
    slopes = fitted.affordable(total=True) / (2 * size)
    # An adaptive rule jumps a little as the parameters move, so its differences must be wide.
    width, tolerance = (1e-3, 1e-7) if fitted.likelihood.exact else (0.2, 2e-3)
    tolerance = tolerance if slopes > 5 else 0.1
    _, best, short = climb(height, start, width, tolerance, int(np.clip(slopes, 5, 500)))
    if short > _FAR_SHORT:
        warn(
            "aic and bic may be too large: the likelihood was still rising when the search for its "
            "maximum ended. The data may not identify every parameter."
        )
    return best + short * (short < _FAR_SHORT), short


def slope(height: Height, z: Array, here: float, width: float) -> Array:
    """Central differences. At a wall, only a slope that leads away from it counts."""
    moves = width * np.eye(len(z))
    up, down = np.split(height(np.vstack([z + moves, z - moves])) - here, 2)
    open_up, open_down = np.isfinite(up), np.isfinite(down)
    up, down = np.where(open_up, up, 0.0), np.where(open_down, down, 0.0)
    one_side = np.maximum(up, 0) - np.maximum(down, 0)
    return np.where(open_up & open_down, (up - down) / 2, one_side) / width


def climb(
    height: Height, z: Array, width: float, tolerance: float, steps: int
) -> tuple[Array, float, float]:
    """BFGS for a surface whose curvature is near 1. Gives the point, its height and what is left.

    Points come in batches, and some have no height, neither of which SciPy's optimisers allow.
    """
    here, inverse = float(height(z[None])[0]), np.eye(len(z))
    gradient, left, first = slope(height, z, here, width), 0.0, here
    for _ in range(steps):
        direction = inverse @ gradient
        if (left := float(gradient @ direction) / 2) < tolerance:
            break
        for lengths in ([2.0, 1.0, 0.5, 0.25], 4.0 ** -np.arange(2, 8)):
            moves = np.outer(lengths, direction)
            heights = height(z + moves)
            if heights.max() > here:
                break
        else:
            break
        move, here = moves[heights.argmax()], float(heights.max())
        z, before = z + move, gradient
        gradient = slope(height, z, here, width)
        if (bend := float((before - gradient) @ move)) > 1e-12:
            turn = np.eye(len(z)) - np.outer(move, before - gradient) / bend
            inverse = turn @ inverse @ turn.T + np.outer(move, move) / bend
        left = float(gradient @ inverse @ gradient) / 2
    return z, here, min(left, here - first + 1)  # on a ridge the forecast can be wild
