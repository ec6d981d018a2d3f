"""The modified DIC of Song and Lee (2012, chapter 7), which is Celeux and others' (2006) DIC4.

With F all that the rows lack (latents, between parts, classes and missing values), it is

    -4 E[log p(y, F | theta)] + 2 E[log p(y, F | E[theta | y, F])].

That is a mean deviance, which needs many draws of F, plus an effective number of parameters,
which hardly depends on F but needs the posterior given F. A few draws serve for the second.
"""

from __future__ import annotations

import math

import numpy as np

from semspec.comparison import psis
from semspec.comparison.maximum import AT_THE_EDGE, LogDensity, bfgs
from semspec.comparison.normal import Normal
from semspec.comparison.space import Space
from semspec.core.arrays import Array
from semspec.core.errors import ModelError, warn
from semspec.core.progress import tracked
from semspec.core.table import has_singular_block
from semspec.likelihood.budget import mean_error, thinned
from semspec.likelihood.general import general_likelihood
from semspec.likelihood.integral import Likelihood
from semspec.likelihood.rows import RowPosterior
from semspec.posterior.access import generator
from semspec.posterior.draws import Posterior

_SECONDS = 5.0  # for the mean deviance
_COMPLETIONS = 4  # for the effective number of parameters
_PAIRS = 500
_FEWEST_EFFECTIVE = 20
# Seconds, and units a parameter. Beyond both of a pair, the effective number takes its
# large-sample form.
_LARGE = ((20.0, 5), (0.25, 40))


def complete_dic(posterior: Posterior) -> tuple[float, float]:
    """The criterion and its Monte Carlo error."""
    if has_singular_block(posterior.graph):
        warn("dic_complete is NaN: latents that correlate exactly 1 have no density. Use looic.")
        return np.nan, np.nan
    if posterior.graph.has_transitions and posterior.graph.n_levels > 1:
        warn("dic_complete is NaN: it is not offered for transitions with a level 2. Use looic.")
        return np.nan, np.nan
    graph, sample, rng = posterior.graph, posterior.spec.sample, generator(posterior, 13)
    rows, space = RowPosterior(posterior, sample), Space.of(posterior)
    positions = thinned(posterior, np.clip(rows.affordable(_SECONDS / 2), 60, 600))
    flat, points = positions.ravel(), space.flat()
    normal, totals, effective, sizes = space.normal(), np.empty(len(flat)), [], []
    completions = rows.completions(flat, rng, nodes=None)
    for j, known in zip(tracked(range(len(flat)), "Completing the data"), completions, strict=True):
        likelihood = general_likelihood(graph, sample, known=known)
        totals[j] = likelihood.total(posterior.flat[flat[j], None])[0]
        if j % max(len(flat) // _COMPLETIONS, 1):
            continue
        normal = Normal(points[flat[j]], normal.root)
        if not j:
            each = likelihood.seconds(posterior.flat[flat[j]], job="total")
            cost, n = each * (3 * space.size**2 + 10 * _PAIRS), len(likelihood.unit_rows)
            slow = any(cost > seconds and n > units * space.size for seconds, units in _LARGE)
        if slow:
            effective.append(_large_sample(likelihood, space, normal))
        else:
            normal, count, size = _effective(likelihood, space, normal, rng, curved=j > 0)
            effective.append(count)
            sizes.append(size)
    if not np.isfinite([*totals, *effective]).all():
        warn(
            "dic_complete is NaN: the completed data have no density at some values of the "
            "parameters. See whether the chains have converged, and whether the priors suit the "
            "units of the data."
        )
        return np.nan, np.nan
    if sizes and np.median(sizes) < _FEWEST_EFFECTIVE:
        warn(
            "dic_complete is rough: the posterior given the completed data is far from normal, so "
            "its effective number of parameters could not be found well. Use looic."
        )
    errors = 2 * mean_error(totals.reshape(positions.shape)), mean_error(np.array([effective]))
    rough = slow * (space.n_parameters - np.mean(effective)) / 2
    return float(-2 * totals.mean() + np.mean(effective)), math.hypot(*errors, rough)


def _large_sample(likelihood: Likelihood, space: Space, normal: Normal) -> float:
    """The effective number of parameters as tr[(I + P)^-1 I].

    I is the information, from the outer products of the units' scores, and P the prior's curvature.
    """

    def prior(z: Array) -> Array:
        return space.evaluate(normal.unstandardise(z))[1]

    width, size = 0.05, space.size
    values = space.table(normal.unstandardise(width * np.eye(size + 1, size, -1)))[0]
    parts = np.array_split(np.arange(n := len(likelihood.unit_rows)), n * size // 4_000_000 + 1)
    information = np.zeros((size, size))
    for some in parts:
        units = likelihood.units(values, only=some)
        scores = np.nan_to_num((units[1:] - units[0]) / width, posinf=0.0, neginf=0.0)
        information += scores @ scores.T
    sizes, axes = _curvature(prior, size)
    precision = information + (axes * np.maximum(sizes, 1e-8)) @ axes.T
    return float(np.trace(np.linalg.solve(precision, information)))


def _effective(
    likelihood: Likelihood, space: Space, normal: Normal, rng: np.random.Generator, curved: bool
) -> tuple[Normal, float, float]:
    """The effective number of parameters given one completion, by importance sampling.

    Gives the proposal, which is normal about the mode, that number, and the effective sample size.
    `curved` says that `normal` already has the curvature of a posterior like this one.
    """

    def parts(z: Array) -> tuple[Array, Array, Array]:
        values, log_prior = space.table(normal.unstandardise(z))
        total, inside = np.full(len(z), -np.inf), np.isfinite(log_prior)
        total[inside] = likelihood.total(values[inside])
        return values, total, total + log_prior

    def log_density(z: Array) -> Array:
        return parts(z)[2]

    size = len(normal.mean)
    if not curved:
        normal = Normal(normal.mean, normal.root @ _root(log_density, size))
    mode = bfgs(log_density, np.zeros(size), 1e-2, 0.05, 30)[0]
    normal = Normal(normal.unstandardise(mode), normal.root)
    if not curved or size < 100:
        normal = Normal(normal.mean, normal.root @ _root(log_density, size))
    z = rng.standard_normal((_PAIRS, size))
    z = np.vstack([z, -z])
    values, total, posterior = parts(z)
    # Noise in the mean lowers its likelihood in proportion, so two halves can take that out.
    used, half = np.isfinite(posterior), np.arange(len(z)) % 2 == 0
    if not (used[half].any() and used[~half].any()):
        raise ModelError(AT_THE_EDGE)
    log_ratios = np.where(used, posterior + 0.5 * (z * z).sum(axis=1), -np.inf)
    # One draw can outweigh the rest until they underflow; the caller then warns.
    weights = psis.smooth(log_ratios[None])[0][0][used].clip(1e-300)
    weights, values, total, half = weights / weights.sum(), values[used], total[used], half[used]
    means = [np.average(values[own], 0, weights[own]) for own in (half | ~half, half, ~half)]
    whole, *halves = likelihood.total(np.array(means))
    at_mean = 2 * whole - np.mean(halves)
    return normal, float(2 * (at_mean - weights @ total)), float(1 / (weights @ weights))


def _root(log_density: LogDensity, size: int) -> Array:
    """A root of the inverse curvature at zero. No direction is made more than twice as wide."""
    sizes, axes = _curvature(log_density, size)
    return np.asarray(axes / np.sqrt(np.maximum(np.abs(sizes), 0.25)))


@np.errstate(invalid="ignore")  # a step beyond the support gives NaN, which is replaced
def _curvature(log_density: LogDensity, size: int, width: float = 0.02) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors of the negative Hessian at zero, by finite differences."""
    moves = width * np.eye(size)
    here, up, down = np.split(
        log_density(np.vstack([np.zeros(size), moves, -moves])), [1, size + 1]
    )
    curvature = np.diag(2 * here - up - down)
    for some in np.array_split(np.transpose(np.tril_indices(size, -1)), size**3 // 4_000_000 + 1):
        a, b = some.T
        curvature[a, b] = curvature[b, a] = up[a] + up[b] - here - log_density(moves[a] + moves[b])
    sizes, axes = np.linalg.eigh(
        np.where(np.isfinite(curvature), curvature / width**2, np.eye(size))
    )
    return sizes, axes
