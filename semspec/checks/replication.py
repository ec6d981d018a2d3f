"""Data sets from the posterior predictive distribution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from semspec.data.sample import Sample
from semspec.errors import ModelError
from semspec.results.posterior import Posterior
from semspec.simulation import Simulator
from semspec_parser.graph import ModelGraph


def generator(posterior: Posterior, purpose: int) -> np.random.Generator:
    """The same stream each time that one fit is asked for one thing."""
    return np.random.default_rng([posterior.run.seed or 0, 8, purpose])


def spaced(posterior: Posterior, count: int) -> NDArray[np.int64]:
    """`count` evenly spaced positions in `posterior.flat`; they repeat if it has fewer."""
    return np.arange(count, dtype=np.int64) * len(posterior.flat) // count


def require_data(posterior: Posterior, what: str) -> None:
    if posterior.run.prior_only:
        raise ModelError(f"{what} needs a posterior, but this fit has prior_only=True.")


def require_rows(posterior: Posterior, what: str) -> None:
    if posterior.spec.sample.from_moments:
        raise ModelError(f"{what} needs the data's rows, but this model was fitted to Moments.")


def with_gaps(graph: ModelGraph, simulated: Sample, seen: Sample) -> Sample:
    """Delete what the data lack, where no `missing()` mechanism has decided that."""
    values = dict(simulated.values)
    mechanisms = {m.variable: m for m in graph.mechanisms}
    for name, column in seen.values.items():
        gaps = np.isnan(column)
        if (m := mechanisms.get(name)) is not None:
            gaps &= False if m.where is None else seen.values[m.where] == 0
        if gaps.any():
            values[name] = np.where(gaps, np.nan, values[name])
    return replace(simulated, values=values)


def replicates(posterior: Posterior, count: int) -> list[Sample]:
    """`count` data sets like `posterior.spec.sample`, each from another draw.

    They are coded as it is, and have its covariates, groups and clusters. Their gaps are the
    data's, or those that a `missing()` mechanism makes. A prior-only fit gives prior predictions.
    """
    seen, simulator = posterior.spec.sample, Simulator(posterior.graph)
    rng = generator(posterior, 0)
    return [
        with_gaps(posterior.graph, simulator(values, seen, rng).sample, seen)
        for values in posterior.flat[spaced(posterior, count)]
    ]
