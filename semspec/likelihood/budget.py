"""Thinning the draws for a costly computation, and the Monte Carlo error of a mean over them."""

from __future__ import annotations

import numpy as np

from semspec.core.arrays import Array, Indices
from semspec.posterior.diagnostics import diagnose
from semspec.posterior.draws import Posterior

_USUAL_DRAWS, _CHEAP_SECONDS = 1000, 0.15


def thinned(posterior: Posterior, count: float) -> Indices:
    """Positions in `posterior.flat`, by chain and draw: all, or about `count` evenly spaced."""
    chains, length, _ = posterior.values.shape
    each = int(min(max(np.ceil(count / chains), 1), length))
    return np.asarray(np.arange(chains)[:, None] * length + np.arange(each) * length // each)


def useful(posterior: Posterior, each: float) -> float:
    """How many draws are worth `each` seconds apiece.

    A longer run is a request for more precision, so the number grows with the effective size.
    """
    found = posterior.diagnostics
    effective = np.nan_to_num(found.ess_bulk[found.watched], nan=np.inf).min(initial=np.inf)
    return float(max(_USUAL_DRAWS, effective / 2, _CHEAP_SECONDS / each))


def mean_error(series: Array) -> float:
    """The Monte Carlo error of the mean of `series[chain, draw]`."""
    error = float(diagnose(series[..., None]).mcse[0])
    plain = float(series.std() / np.sqrt(max(series.size - 1, 1)))
    return error if np.isfinite(error) else plain
