"""What each row lacks, drawn given the data and one draw of the parameters."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from semspec.data.sample import Sample
from semspec.errors import ModelError
from semspec.results.posterior import Posterior


def completed(
    posterior: Posterior, positions: NDArray[np.int64], rng: np.random.Generator
) -> Iterator[Sample]:
    raise ModelError("This check needs data without gaps.")
