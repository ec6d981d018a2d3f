"""Files whose columns have types of their own: SPSS, Stata, SAS, R, Parquet and Feather."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from semspec.data.files.layout import Choices
from semspec.data.words import label, listing
from semspec.errors import DataError


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """The libraries raise errors of many classes for a file that they cannot read."""
    try:
        yield
    except (DataError, ImportError, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"It is not a readable {kind} file: it may be damaged, cut short, protected by a "
            f"password or of another format ({str(error)[:200] or type(error).__name__})."
        ) from None


def choose(names: list[str], likely: list[str], wanted: str | int | None, what: str) -> str:
    if wanted is None:
        if len(likely) == 1:
            return likely[0]
        raise DataError(
            f"It has more than one {what} with data: {listing(likely, 12)}. Choose one, as in "
            f"read_data(path, sheet={likely[0]!r}), or save it as a file of its own."
        )
    if type(wanted) is int and 0 <= wanted < len(names):
        return names[wanted]
    if label(wanted) not in names:
        raise DataError(f"It has no {what} {wanted!r}, only {listing(names, 12)}.")
    return label(wanted)


def read(kind: str, file: Path, content: bytes, choices: Choices) -> pd.DataFrame:
    if not content:
        raise DataError("It is empty.")
    with damaged(kind):
        if kind == "R":
            frame = _read_r(content, file.suffix.lower(), choices)
        elif kind in ("Parquet", "Feather"):
            reader = pd.read_parquet if kind == "Parquet" else pd.read_feather
            frame = reader(io.BytesIO(content))
        else:
            frame = _read_labelled(kind, file, choices.encoding)
    frame.columns = pd.Index([label(name) for name in frame.columns])
    return frame


def _read_labelled(kind: str, file: Path, encoding: str | None) -> pd.DataFrame:
    """Value labels are left aside, and user-missing codes become gaps."""
    import pyreadstat

    function = {"SPSS": "read_sav", "Stata": "read_dta", "SAS": "read_sas7bdat"}[kind]
    frame: pd.DataFrame = getattr(pyreadstat, function)(str(file), encoding=encoding)[0]
    # These programs have no missing string but the empty one.
    for name in frame.columns:
        if frame[name].dtype.kind == "O":
            frame[name] = frame[name].mask(frame[name] == "").infer_objects()
    return frame


def _read_r(content: bytes, suffix: str, choices: Choices) -> pd.DataFrame:
    from rdata import conversion, parser

    classes = {
        **conversion.DEFAULT_CLASS_MAP,
        "data.frame": lambda x, attrs: conversion.dataframe_constructor(_flatten(x), attrs),
        "haven_labelled": _labelled,
        "Date": lambda x, _: pd.to_datetime(_floats(x), unit="D"),
        "POSIXct": lambda x, _: pd.to_datetime(_floats(x), unit="s"),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about subclasses, such as tibbles, that need nothing
        parsed = parser.parse_data(content, extension=".rds" if suffix == ".rds" else ".rda")
        found = conversion.convert(parsed, classes, default_encoding=choices.encoding)
    objects = found if isinstance(found, Mapping) else {"": found}
    frames = {str(name): f for name, x in objects.items() if (f := _r_frame(x)) is not None}
    if not frames:
        raise DataError("It holds no data frame. Save one with saveRDS(as.data.frame(x), path).")
    frame = frames[choose(list(frames), list(frames), choices.sheet, "data frame")]
    numbered = frame.index.equals(pd.RangeIndex(1, len(frame) + 1))
    return frame.reset_index(drop=True) if numbered else frame


def _r_frame(found: Any) -> pd.DataFrame | None:
    if getattr(found, "ndim", 0) == 2 and hasattr(found, "to_pandas"):  # a matrix with names
        found = found.to_pandas()
    return found if isinstance(found, pd.DataFrame) else None


def _flatten(columns: Mapping[str, Any]) -> dict[str, Any]:
    """A matrix column, such as scale() returns, as ordinary columns."""
    flat = {}
    for name, x in columns.items():
        if getattr(x, "ndim", 1) != 2:
            flat[name] = x
            continue
        parts = (x if isinstance(x, np.ndarray) else np.asarray(x)).T
        for j, part in enumerate(parts, 1):
            flat[f"{name}.{j}" if len(parts) > 1 else name] = part
    return flat


def _floats(x: Any) -> Any:
    return np.ma.filled(np.ma.asarray(x).astype(np.float64), np.nan)


def _labelled(x: Any, attributes: Mapping[str, Any]) -> Any:
    """A column that haven read from SPSS or Stata."""
    codes = list(attributes.get("na_values", ()))
    if x.dtype.kind not in "iuf":
        return np.array([None if value in codes else value for value in x], dtype=object)
    x = _floats(x)
    low, high = attributes.get("na_range", (np.inf, -np.inf))
    return np.where(np.isin(x, codes) | ((x >= low) & (x <= high)), np.nan, x)
