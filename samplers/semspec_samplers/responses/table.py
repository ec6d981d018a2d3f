"""The densities by name, and a batch that is connected to those of a model."""

from __future__ import annotations

import importlib

import numpy as np
from numpy.typing import NDArray

from semspec_samplers.native.compiling import address
from semspec_samplers.responses.batch import (
    DENSITY,
    KERNELS,
    N_DATA,
    N_PARAMETERS,
    N_PREDICTORS,
    ROWS,
    Batch,
)

# Modules of this package. A density's number is its place here.
DENSITIES = (
    "beta",
    "censored",
    "hurdle",
    "inflated",
    "inverse_gaussian",
    "nominal_logit",
    "ordered_logit",
    "survival",
)
_EXAMPLES = {"density": (0, 0), "mean": (0,), "draw": (0,), "transform": (0, 0.0)}


def new_batch(
    form: NDArray[np.int64], constants: NDArray[np.float64], rng: np.random.Generator
) -> Batch:
    """`form` has a line for each link, which is all zeros unless the link is `GENERAL`."""
    if not len(form):
        return Batch()
    most = form.max(axis=0)
    most[N_PREDICTORS] = max(most[N_PREDICTORS], 1)  # a basic family's rows may be put there too
    batch = Batch(
        form=form,
        constants=constants,
        kernels=np.zeros((len(form), len(KERNELS))),
        rng=rng,
        parameters=np.ones(most[N_PARAMETERS]),
        data=np.full((1 + most[N_DATA], ROWS), 0.5),
        predictors=np.zeros((most[N_PREDICTORS], ROWS)),
        value=np.zeros((1, ROWS)),
        by_predictor=np.zeros((most[N_PREDICTORS], ROWS)),
        by_parameter=np.zeros((most[N_PARAMETERS], ROWS)),
    )
    for link in np.flatnonzero(form[:, N_PREDICTORS]):
        module = importlib.import_module(f"{__package__}.{DENSITIES[form[link, DENSITY]]}")
        batch.kernels[link] = [address(getattr(module, k), batch, *_EXAMPLES[k]) for k in KERNELS]
    return batch
