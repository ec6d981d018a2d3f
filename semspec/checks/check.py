"""Posterior predictive p-values, fit indices and residuals: `fit.check()`, `fit.residuals()`."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from semspec.checks.indices import BATCHES, Discrepancies, Pair, fit_indices, p_values
from semspec.checks.linear import LinearCheck, is_linear_gaussian
from semspec.checks.ordinal import is_ordinal, ordinal_indices
from semspec.checks.series import SeriesCheck
from semspec.checks.simulated import SimulatedCheck, largest_discrepancy
from semspec.checks.tables import MomentTable, correlations
from semspec.core.arguments import whole
from semspec.core.errors import ModelError
from semspec.core.noted import Noted
from semspec.posterior.access import require_data
from semspec.posterior.draws import Posterior
from semspec.summaries.table import place_columns


def _checker(posterior: Posterior, draws: int | None) -> LinearCheck | SimulatedCheck:
    """The likelihood-ratio check where the model and data allow it, or else the simulated one."""
    if is_linear_gaussian(posterior):
        linear = LinearCheck(posterior, draws)
        with contextlib.suppress(np.linalg.LinAlgError):  # then there is no likelihood ratio
            if linear.groups:
                return linear
    return _simulation(posterior, draws)


def _simulation(posterior: Posterior, draws: int | None) -> SimulatedCheck:
    """The simulated check. With the default draws it is cached: a report needs it three times."""
    if draws is not None:
        return SimulatedCheck(posterior, draws)
    return posterior.cached(SimulatedCheck)


def _pairs(checker: LinearCheck | SimulatedCheck, found: Discrepancies) -> dict[str, Pair]:
    """The discrepancies behind each p-value."""
    ratio = found.observed, found.replicated
    if isinstance(checker, LinearCheck):
        return {"ppp": ratio}
    pairs = {"ppp_moments": ratio, "ppp_shape": checker.shape()}
    if lagged := checker.autocorrelation():
        pairs["ppp_autocorrelation"] = lagged
    return {"ppp": largest_discrepancy(*pairs.values()), **pairs}


def check(posterior: Posterior, draws: object = None, shape: bool = True) -> pd.DataFrame:
    """The `value` and `mcse` of each p-value and index that the model has.

    Without `shape`, `ppp_shape` is left out where it needs a simulation of its own.
    """
    require_data(posterior, "check()")
    count = None if draws is None else whole("draws", draws, BATCHES)
    if posterior.graph.is_state_space:
        return p_values(SeriesCheck.of(posterior, count).pairs())
    checker = _checker(posterior, count)
    found = checker.discrepancies()
    pairs = _pairs(checker, found)
    if shape and "ppp_shape" not in pairs and not posterior.spec.sample.from_moments:
        pairs["ppp_shape"] = _simulation(posterior, count).shape()
    p = p_values(pairs)
    exact = (
        posterior.cached(ordinal_indices) if count is None else ordinal_indices(posterior, count)
    )
    return pd.concat([p.iloc[:1], fit_indices(found) if exact is None else exact, p.iloc[1:]])


def discrepancies(posterior: Posterior) -> pd.DataFrame:
    """`observed` and `replicated`, by draw. `ppp` is the share where the second is no smaller."""
    require_data(posterior, "A discrepancy")
    if posterior.graph.is_state_space:
        observed, replicated = SeriesCheck.of(posterior).pairs()["ppp"]
    else:
        checker = _checker(posterior, None)
        observed, replicated = _pairs(checker, checker.discrepancies())["ppp"]
    return pd.DataFrame({"observed": observed, "replicated": replicated}).dropna(ignore_index=True)


def residuals(posterior: Posterior, pairs: bool = False) -> pd.DataFrame:
    """Observed minus expected correlations: a matrix for each group and level, or a list."""
    require_data(posterior, "residuals()")
    if posterior.graph.is_state_space:
        return SeriesCheck.of(posterior).residuals(posterior, pairs)
    parts, places = [], []
    for table in _checker(posterior, None).tables:
        parts.append(_listed(table) if pairs else _matrix(table))
        places += [(table.group, None, table.level)] * len(parts[-1])
    where = pd.DataFrame(place_columns(posterior.spec, posterior.graph, places))
    where = where.drop(columns="class", errors="ignore")
    found = pd.concat(parts, ignore_index=pairs)
    if pairs:
        found = pd.concat([found.iloc[:, :2], where, found.iloc[:, 2:]], axis=1)
        listed = Noted(found.sort_values("residual", key=abs, ascending=False, ignore_index=True))
        listed.notes = (
            "A large residual need not mark the parameter to free, since the estimates bend to "
            "absorb what the model leaves out. modifications() allows for that.",
        )
        return listed
    if len(where.columns):
        found.index = pd.MultiIndex.from_frame(where.assign(variable=found.index))
    return found


def _correlations(table: MomentTable) -> tuple[list[str], Any]:
    """With the covariates last, as lavaan has them."""
    order = np.roll(np.arange(len(table.names)), 1 - table.k)
    both = np.where(table.together, [correlations(m) for m in table.averages()], np.nan)
    return [table.names[j] for j in order], both[:, order][:, :, order]


def _matrix(table: MomentTable) -> pd.DataFrame:
    names, (observed, expected) = _correlations(table)
    # Rounding leaves exact zeros on the diagonal, and exact symmetry.
    differences = np.round(observed - expected, 12) + 0.0
    return pd.DataFrame((differences + differences.T) / 2, index=names, columns=names)


def _listed(table: MomentTable) -> pd.DataFrame:
    names, (observed, expected) = _correlations(table)
    i, j = np.triu_indices(len(names), 1)
    listed = pd.DataFrame(
        {
            "lhs": [names[k] for k in i],
            "rhs": [names[k] for k in j],
            "observed": observed[i, j],
            "expected": expected[i, j],
            "residual": observed[i, j] - expected[i, j],
        }
    )
    return listed[i <= len(names) - table.k].dropna()


def quick_check(posterior: Posterior) -> pd.DataFrame | None:
    """The p-value and indices of `check`, or the indices alone, where they cost little."""
    if is_ordinal(posterior):
        with contextlib.suppress(ModelError, np.linalg.LinAlgError):  # check() says what is wrong
            return _of_ordinal(posterior)
        return None
    linear = LinearCheck(posterior) if is_linear_gaussian(posterior) else None
    with contextlib.suppress(np.linalg.LinAlgError):
        if linear is not None and linear.complete:
            found = linear.discrepancies()
            return pd.concat([p_values(_pairs(linear, found)), fit_indices(found)])
    return None


def _of_ordinal(posterior: Posterior) -> pd.DataFrame | None:
    """With covariates they need the simulation, which is quick only if nothing is missing."""
    if not any(p.kind == "loading" for p in posterior.graph.parameters) and any(
        v.role == "covariate" for v in posterior.graph.variables.values()
    ):
        return None  # a probit regression
    if (found := posterior.cached(ordinal_indices)) is not None:
        return found
    if any(np.isnan(x).any() for x in posterior.spec.sample.values.values()):
        return None
    return fit_indices(_simulation(posterior, None).discrepancies())
