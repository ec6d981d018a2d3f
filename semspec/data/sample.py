"""Data as the rest of semspec sees them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray


@dataclass(frozen=True)
class Sample:
    """Coded rows, in the order in which they were given. No row is left out."""

    # Every observed variable, and each `trials` and `where` column. A category is its index
    # in `Variable.categories`, and a gap is NaN.
    values: Mapping[str, NDArray[np.float64]]
    group: NDArray[np.int64]  # counted from 0
    index: pd.Index
    cluster: NDArray[np.int64] | None = None  # counted from 0, in order of first appearance
    cluster_labels: pd.Index = field(default_factory=lambda: pd.Index([]))
    # True where the rows were made up to have the moments that the user gave.
    from_moments: bool = False

    def __len__(self) -> int:
        return len(self.group)
