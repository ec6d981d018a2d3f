"""Data files."""

from __future__ import annotations

import os

import pandas as pd

from semspec.data import gaps
from semspec.errors import DataError


def read_file(path: str | os.PathLike[str], na_values: gaps.NaValues) -> pd.DataFrame:
    try:
        with open(path, "rb") as file:
            return pd.read_csv(file)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {os.fspath(path)}: {error}") from None
