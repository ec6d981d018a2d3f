"""Power-scaling sensitivity (Kallioinen, Paananen, Bürkner and Vehtari 2023), without refitting.

Raising the prior or the likelihood to the power a reweights the draws. A parameter's sensitivity
is the rate at which its distribution function F then moves, per doubling of a, in the cumulative
Jensen-Shannon distance. With l the log density that is scaled, dF(x)/da = cov(1[theta <= x], l) at
a = 1, and the rate is

    sqrt(log(2) / 8 * integral((dF/da)^2 / F) / integral(F)),

for theta or for -theta, whichever is larger. That is the limit of the paper's finite difference.
"""

from __future__ import annotations

import math

import numpy as np

from semspec.comparison.unnormalised import as_sampled
from semspec.compiler.parameters import Parameters
from semspec.core.arrays import Array
from semspec.core.errors import ModelError
from semspec.core.names import drawn_rows
from semspec.core.noted import Noted
from semspec.likelihood.budget import thinned, useful
from semspec.likelihood.fitted import Fitted
from semspec.posterior.access import generator, require_data
from semspec.posterior.draws import Posterior
from semspec.posterior.trace import before_rotation
from semspec.summaries.table import naming_columns

THRESHOLD = 0.05  # the paper's
CONFLICT, PRIOR_ALONE, NOTHING = "prior-data conflict", "strong prior / weak likelihood", "-"
_FEWEST_DRAWS = 100
_SECONDS, _SOME_DRAWS = 4.0, 200  # for the likelihood: about that long, but at least those draws
_SHIFTS = 8
_SLICE = 1 << 20  # numbers worked on at once


def sensitivity(posterior: Posterior) -> Noted:
    """For the free and the defined parameters."""
    require_data(posterior, "sensitivity()")
    if len(posterior.flat) < _FEWEST_DRAWS:
        raise ModelError(f"sensitivity() needs at least {_FEWEST_DRAWS} draws. Call fit.extend().")
    plain, rows = before_rotation(posterior.joint or posterior), drawn_rows(posterior.graph)
    draws, fitted = posterior.flat[:, rows], Fitted.of(plain)
    each = _seconds_a_draw(posterior)
    some = thinned(plain, np.clip(_SECONDS / each, _SOME_DRAWS, useful(posterior, each))).ravel()
    log_likelihood = fitted.likelihood.total(plain.flat[some], fitted.rough_rule)
    prior, prior_noise = rates(draws, _log_prior(plain))
    likelihood, likelihood_noise = rates(draws[some], log_likelihood)
    flagged = np.where(likelihood >= THRESHOLD, CONFLICT, PRIOR_ALONE)
    table = Noted(
        naming_columns(posterior.spec, posterior.graph)
        .iloc[rows]
        .reset_index(drop=True)
        .assign(
            prior=prior,
            likelihood=likelihood,
            diagnosis=np.where(prior >= THRESHOLD, flagged, NOTHING).tolist(),
        )
    )
    table.notes = (
        f"A prior sensitivity of {THRESHOLD} or more means that the prior shapes the estimate: "
        "against the data if the likelihood's is as large, and else in place of them. Monte Carlo "
        f"noise, of about {prior_noise:.3f} for the prior and {likelihood_noise:.3f} for the "
        "likelihood, has been taken out; values below it are uncertain.",
    )
    if not posterior.converged:
        table.notes += ("The chains have not converged, so these values are not to be trusted.",)
    return table


def is_quick(posterior: Posterior) -> bool:
    """Whether a report should have the sensitivities without being asked."""
    if posterior.run.prior_only or len(posterior.flat) < _FEWEST_DRAWS:
        return False
    return _SOME_DRAWS * _seconds_a_draw(posterior) < 4 * _SECONDS


def _seconds_a_draw(posterior: Posterior) -> float:
    fitted = Fitted.of(plain := before_rotation(posterior.joint or posterior))
    return fitted.likelihood.seconds(plain.flat[-1], fitted.rough_rule, "total")


def rates(draws: Array, log_density: Array) -> tuple[Array, float]:
    """The sensitivity of each column of `draws`, and the size of the noise that was taken out.

    Noise adds to the square. It is measured by pairing the draws with far later log densities,
    which keeps their autocorrelation.
    """
    usable = np.isfinite(log_density)
    draws, count = draws[usable], int(usable.sum())
    centred = (log_density[usable] - log_density[usable].mean()) / count
    share = (np.arange(1, count) / count)[:, None]
    found, noise = np.full((2, draws.shape[1]), np.nan)
    columns = np.flatnonzero(np.isfinite(draws).all(axis=0))
    for part in np.array_split(columns, len(columns) * count // _SLICE + 1):
        order = np.argsort(draws[:, part], axis=0)
        width = np.diff(np.take_along_axis(draws[:, part], order, 0), axis=0)
        weights = [width / f / np.maximum((width * f).sum(0), 1e-300) for f in (share, 1 - share)]
        squares = []  # by shift, direction and column
        for k in range(_SHIFTS + 1):
            slope = np.cumsum(np.roll(centred, k * count // (_SHIFTS + 1))[order], axis=0)[:-1]
            squares.append([(slope**2 * own).sum(axis=0) * math.log(2) / 8 for own in weights])
        chance = np.mean(squares[1:], axis=0)
        found[part] = np.sqrt(np.maximum(squares[0] - chance, 0).max(axis=0))
        noise[part] = np.sqrt(chance.max(axis=0))
    return found, float(np.median(noise[columns])) if len(columns) else 0.0


def _log_prior(posterior: Posterior) -> Array:
    """By draw. Each prior is a density of what it is written on, such as an SD or a correlation."""
    space = as_sampled(posterior, generator(posterior, 12))
    parameters, free = space.parameters, space.evaluate(space.flat())[0]
    with np.errstate(all="ignore"):
        for own in space.weights.values():  # their sum is no parameter
            free[:, own] /= free[:, own].sum(axis=1, keepdims=True)
        density = parameters.log_prior(parameters.coordinates(free))
        return density - _log_jacobian(parameters, parameters.table(free))


def _log_jacobian(parameters: Parameters, values: Array) -> Array:
    """Of the change from the priors' own scales to variances and covariances."""
    table, priors, out = parameters.graph.parameters, parameters.priors, np.zeros(len(values))
    variances = {
        (p.nodes[0], p.level, p.group, p.klass): i
        for i, p in enumerate(table)
        if p.kind == "variance"
    }
    for row, prior in priors.scalars.items():
        p = table[row]
        if parameters.restrictions.owner[row] in parameters.restrictions.solved:
            continue
        if prior.on in ("prec", "sd"):
            out -= (2.0 if prior.on == "prec" else 0.5) * np.log(values[:, row])
        elif prior.on == "cor":
            own = [variances[node, p.level, p.group, p.klass] for node in p.nodes]
            out -= 0.5 * np.log(values[:, own]).sum(axis=1)
    for matrix in (matrix for matrix in priors.matrices if matrix.family == "lkj"):
        own = np.diag(matrix.rows).tolist()
        out -= (len(own) - 1) / 2 * np.log(values[:, own]).sum(axis=1)
    return out
