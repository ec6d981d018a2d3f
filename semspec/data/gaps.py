"""Codes that stand for a missing value: those that the user names, and those we suspect."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from semspec.data.words import counted, label, plain, suggestion
from semspec.errors import DataError

Code = str | int | float
NaValues = list[Code] | dict[str, list[Code]]

# Lower case. What statistics programs, spreadsheets and typists leave in an empty numeric cell.
MARKS = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "#n/a", "#null!", "#div/0!"}
    | {"#value!", "#num!", "#ref!", "#name?", "-nan", "\\n"}
    | {"missing", ".", "..", "-", "--", "–", "—", "?", "*"}
)
_LARGE = [77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 9998, 9999, 99999, 999999, 9999999]
_NEGATIVE = [-1, -7, -8, -9, *(-code for code in _LARGE)]


def normalise(na_values: object) -> NaValues:
    """`na_values=` as a list for all columns, or as a list for each named column."""
    if isinstance(na_values, Mapping):
        return {label(name): _codes(codes) for name, codes in na_values.items()}
    return _codes(na_values)


def _codes(given: object) -> list[Code]:
    if given is None:
        return []
    many = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    codes = [plain(code) for code in given] if many else [plain(given)]  # type: ignore[attr-defined]
    for code in codes:
        if isinstance(code, bool) or not isinstance(code, Code):
            raise DataError(
                f"na_values takes numbers and text, such as [-99, 'refused'], not {code!r}."
            )
    return [c if isinstance(c, str) or math.isfinite(c) else str(c) for c in codes]


def check_names(na_values: NaValues, columns: Iterable[str]) -> None:
    names = list(columns)
    for name in na_values if isinstance(na_values, dict) else ():
        if name not in names:
            raise DataError(f"na_values names {name!r}, not a column.{suggestion(name, names)}")


def codes_for(na_values: NaValues, name: str) -> list[Code]:
    return na_values.get(name, []) if isinstance(na_values, dict) else na_values


def without_codes(series: pd.Series[Any], codes: list[Code]) -> pd.Series[Any]:
    """The column with gaps in place of the codes. -99, -99.0 and "-99" are one code."""
    if not codes:
        return series
    texts = {label(code).strip() for code in codes}
    numbers = set()
    for text in texts:
        with contextlib.suppress(ValueError):
            numbers.add(float(text))
    # In single precision, which is Stata's default, -99.9 is -99.90000153.
    numbers |= {float(np.float32(x)) for x in numbers if abs(x) < 1e7}

    def is_code(value: object) -> bool:
        text = label(value).strip()
        try:
            return text in texts or float(text) in numbers
        except ValueError:
            return False

    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.remove_categories([c for c in series.cat.categories if is_code(c)])
    if series.dtype.kind in "iuf":
        hit = np.isin(series.to_numpy(np.float64, na_value=np.nan), list(numbers))
    else:
        at, values = pd.factorize(series)
        hit = np.array([*map(is_code, values), False])[at]
    return series.mask(hit) if hit.any() else series


def suspect(name: str, x: NDArray[np.float64], low: float, high: float, scale: bool) -> list[str]:
    """Warn of a usual missing-value code that lies apart from the other values.

    A lone 9 counts only where the column may be a rating `scale`.
    """
    notes = []
    for code, family in ((low, _NEGATIVE), (high, [9, *_LARGE] if scale else _LARGE)):
        if code not in family:
            continue
        # Codes come in sets, such as 98 for "refused" and 99 for "not asked".
        alike = [c for c in family if (abs(c) > 9) == (abs(code) > 9)]
        rest = x[~(np.isin(x, alike) | np.isnan(x))]
        if not len(rest) or rest.min() == rest.max():
            continue
        gap = rest.min() - code if code < 0 else code - rest.max()
        apart = gap >= 2 and gap > np.ptp(rest) * (0.3 if code == 9 else 0.75)
        if apart or (code < 0 <= rest.min() and gap >= 2):
            notes.append(
                f"Column {name!r} has {label(code)} in {counted(int((x == code).sum()), 'row')}, "
                f"and its other values lie between {rest.min():g} and {rest.max():g}. It is used "
                f"as a value. If it means missing, give na_values=[{label(code)}]."
            )
    return notes
