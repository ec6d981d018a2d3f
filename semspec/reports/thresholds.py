"""The report's thresholds, as a small table with a row an item."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from semspec.posterior.draws import Posterior

_ACROSS = 6  # thresholds in one table; any further ones go on in another


def threshold_tables(
    posterior: Posterior, rows: list[int], numbers: dict[str, Any], prior: Callable[[int], str]
) -> tuple[list[pd.DataFrame], list[int]]:
    """The tables for these parameter rows, and the rows that must be shown in full instead.

    Those are of the items with a label, or with different priors, on their thresholds.
    """
    parameters = posterior.graph.parameters
    items: dict[str, list[int]] = {}
    for i in rows:
        items.setdefault(parameters[i].lhs, []).append(i)
    lines: dict[int, list[dict[str, Any]]] = {}
    in_full: list[int] = []
    mean, rhat = numbers["Mean"], numbers["R-hat"]
    ess = numbers["ESS"].to_numpy(np.float64, na_value=np.nan)
    for item, own in items.items():
        priors = {prior(i) for i in own if parameters[i].free}
        if len(priors) > 1 or any(parameters[i].label for i in own):
            in_full += own
            continue
        for start in range(0, len(own), _ACROSS):
            some = own[start : start + _ACROSS]
            line = {"": item} | {parameters[i].rhs: mean[i] for i in some}
            line |= {"R-hat": np.fmax.reduce(rhat[some]), "ESS": np.fmin.reduce(ess[some])}
            lines.setdefault(start, []).append(line | {"Prior": next(iter(priors), "fixed")})
    tables = []
    for each in lines.values():
        columns: dict[str, Any] = {
            name: [line.get(name, np.nan) for line in each] for name in max(each, key=len)
        }
        tables.append(pd.DataFrame(columns | {"ESS": pd.array(columns["ESS"], dtype="Int64")}))
    return tables, in_full
