"""Find the coefficients and variances that a default prior sets, rather than the data."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator

import numpy as np

from semspec.core.arrays import Array
from semspec.core.exploratory import rotated_rows
from semspec.core.names import draw_names
from semspec.core.words import listing
from semspec.posterior.diagnostics import quantile
from semspec.posterior.draws import Posterior
from semspec.priors.records import Prior, joint_sets
from semspec.priors.written import CENTRED

# The prior probability of the posterior's middle half. It is 0.5 if the data say nothing.
_PRIOR_MASS = 0.38
_PRIOR_MASS_OF_SD = 0.43  # more, since that prior lies where most SDs do
_SHIFT = 0.5  # by which a normal prior moves the estimate, in posterior SDs
_SQUARES = 0.25  # the prior's share of a class's sum of squares
_UNMIXED = 1.1  # an R-hat beyond which the draws' spread is not the posterior's


def advice(posterior: Posterior, empty_classes: Collection[int]) -> list[str]:
    """One warning that names them all, or none. Classes are counted from 0."""
    table, rhat = posterior.graph.parameters, posterior.diagnostics.rhat
    # The priors of rotated parameters are not on the values that the draws hold.
    found = {*_coefficients(posterior), *_variances(posterior)} - rotated_rows(posterior.graph)
    rows = [
        i
        for i in sorted(found)
        if table[i].klass not in empty_classes and not table[i].auxiliary and rhat[i] < _UNMIXED
    ]
    if not rows:
        return []
    names = draw_names(posterior.graph)
    named = listing([names[i] for i in rows], quote=False)
    return [
        f"The default prior, more than the data, sets {named}: "
        "another reasonable prior would give another estimate. Write a prior that you can defend "
        "with prior() and try more than one, or simplify the model."
    ]


def _coefficients(posterior: Posterior) -> Iterator[int]:
    priors, table, draws = posterior.priors, posterior.graph.parameters, posterior.flat
    for row, prior in priors.scalars.items():
        # A centred prior is not on the value that the draws hold.
        on_draws = table[row].paths and CENTRED not in priors.text[row]
        if prior.default and prior.family == "normal" and on_draws:
            z = (draws[:, row] - prior.args[0]) / prior.args[1]
            if _prior_mass(z) > _PRIOR_MASS or abs(z.mean()) * z.std() > _SHIFT:
                yield row
    for rows in joint_sets(posterior.graph, priors):
        if table[rows[0]].paths:
            # Given the others, each member of a multivariate t has a t distribution.
            z = draws[:, rows] / [priors.scalars[row].args[2] for row in rows]
            df = priors.scalars[rows[0]].args[0]
            others, given_df = (z**2).sum(axis=1, keepdims=True) - z**2, df + len(rows) - 1
            z /= np.sqrt((df + others) / given_df)
            masses = (_prior_mass(column, given_df) for column in z.T)
            yield from (row for row, mass in zip(rows, masses, strict=True) if mass > _PRIOR_MASS)


def _variances(posterior: Posterior) -> Iterator[int]:
    draws = posterior.flat
    for row, prior in posterior.priors.scalars.items():
        if prior.default and _sets_variance(prior, draws[:, row]):
            yield row
    for block in posterior.priors.matrices:
        if block.default and block.family == "invwishart":
            for j, line in enumerate(block.rows):
                if _share_of_squares(draws[:, line[j]], block.scale[j][j] / 2) > _SQUARES:
                    yield line[j]


def _sets_variance(prior: Prior, variance: Array) -> bool:
    if prior.on == "sd":  # a half-t, or the half-normal of an earlier release's fit
        df = prior.args[0] if prior.family == "student_t" else math.inf
        return 2 * _prior_mass(np.sqrt(variance) / prior.args[-1], df) > _PRIOR_MASS_OF_SD
    return prior.on == "prec" and _share_of_squares(variance, prior.args[1]) > _SQUARES


def _prior_mass(z: Array, df: float = math.inf) -> float:
    """The probability that a standard t distribution puts between the draws' quartiles."""
    ordered = np.sort(z)
    low, high = quantile(ordered, 0.25), quantile(ordered, 0.75)
    grid = low + (high - low) * (np.arange(20) + 0.5) / 20  # the midpoint rule
    if math.isinf(df):
        density = np.exp(-(grid**2) / 2) / math.sqrt(2 * math.pi)
    else:
        peak = math.exp(math.lgamma((df + 1) / 2) - math.lgamma(df / 2)) / math.sqrt(df * math.pi)
        density = peak * (1 + grid**2 / df) ** (-(df + 1) / 2)
    return float((high - low) * density.mean())


def _share_of_squares(variance: Array, rate: float) -> float:
    """The prior's rate over the posterior's, were that an inverse gamma(a, b).

    Then the precision has mean a / b, and its logarithm has a variance of about 1 / a.
    """
    return float(rate * np.mean(1 / variance) * np.log(variance).var())
