"""From the chains' draws to draws that hold under the design."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from semspec.comparison.normal import Normal
from semspec.comparison.space import Space
from semspec.compiler.parameters import Parameters
from semspec.core.arrays import Array
from semspec.core.blas import one_blas_thread
from semspec.core.errors import ModelError
from semspec.core.names import draw_names
from semspec.core.words import listing
from semspec.data.sample import Sample
from semspec.data.sampling_design import Influence, SamplingDesign
from semspec.identification.exchangeability import for_sampling
from semspec.likelihood.ordinal import on_lattices
from semspec.likelihood.tables import likelihood_of
from semspec.posterior.access import generator
from semspec.posterior.draws import Posterior
from semspec.posterior.reporting import TableDraws, report
from semspec.posterior.trace import before_rotation
from semspec.summaries.membership import class_coefficients, class_probabilities
from semspec.surveys.coordinates import Coordinates
from semspec.surveys.modes import NO_MODE, Mode, Surface
from semspec.surveys.sandwich import Sandwich, sandwich
from semspec_parser.expressions import leaves

_FEWEST_DRAWS = 20
_ROUGH = "The correction for the survey design is rough"
# The draws' SD over that which the curvature at the mode gives: in one coordinate, and over all.
_NOT_NORMAL, _ON_AVERAGE = 2.5, 1.5
_OUTSIDE = 0.02  # the share of the corrected draws that may leave the parameter space
_SLICE = 1 << 21  # numbers worked on at once


def corrected(posterior: Posterior) -> Posterior:
    """The posterior with design-based draws. Its trace stays that of the chains."""
    if len(posterior.flat) < _FEWEST_DRAWS:
        raise ModelError(f"A survey design needs at least {_FEWEST_DRAWS} draws in all.")
    started, whole = time.process_time(), posterior.spec.sample
    assert whole.sampling is not None
    used = np.flatnonzero(whole.weights)
    sample, design = whole.take(used), whole.sampling.take(used)
    plain, rng = before_rotation(posterior), generator(posterior, 30)
    sampled = Space(Parameters(*for_sampling(plain.graph, plain.priors)), plain.values, rng)
    if not sampled.size:
        return posterior
    if not np.isfinite(sampled.draws).all():
        raise ModelError(NO_MODE)
    draws = (space := Coordinates(sampled)).draws
    with one_blas_thread():
        normal = Normal.like(draws)
        start = Mode(normal.mean, normal.root)
        general = likelihood_of(plain.graph, sample)
        surface = Surface(space, on_lattices(general) or general, start)
        copies = whole.sampling.copies(whole.group)[used]
        try:
            found = sandwich(surface, design, copies, start)
        except np.linalg.LinAlgError:
            raise ModelError(NO_MODE) from None
        points, influence = _moved(draws, found, design.variance_factors(len(draws), rng))
        values, outside = _inside(space, points, found.weighted.point)

    mixture, table = posterior.mixture, TableDraws(plain.graph, plain.priors, values)
    if mixture is not None:
        sizes = _class_sizes(plain, sample, design, values, influence, rng)
        table = replace(table, sizes=sizes, arbitrary_labels=mixture.relabelled)
    table = report(table)
    if mixture is not None and table.sizes is not None:
        mixture = replace(mixture, chosen=table.sizes.sum(axis=1))
    run = posterior.run
    notes = [note for note in run.notes if not note.startswith(_ROUGH)]
    run = replace(
        run,
        notes=(*notes, *_cautions(space, draws, found.sampled, outside, surface.is_rough)),
        design_effects=_design_effects(space, found),
        timing={**run.timing, "design": time.process_time() - started},
    )
    values = table.values.reshape(posterior.values.shape)
    if not {v.role for v in plain.graph.variables.values()} & {"covariate", "modelled covariate"}:
        influence = influence.unrelated()  # no margin then depends on the rows
    posterior = replace(posterior, uncorrected=posterior.values, influence=influence)
    return replace(posterior, values=values, mixture=mixture, run=run)


def _moved(draws: Array, found: Sandwich, factors: Array) -> tuple[Array, Influence]:
    """The affine map, nearest to the identity, from the sampled curvature to the sandwich.

    `factors` multiply, draw by draw, the part of the variance that is estimated from the PSUs.
    """
    old, new, mean = found.sampled, found.weighted, draws.mean(axis=0)
    turn = np.linalg.solve(old.axes, new.axes)
    sizes, vectors = np.linalg.eigh(turn @ (found.from_sample + found.from_prior) @ turn.T)
    sizes = np.sqrt(np.maximum(sizes, 1e-12 * sizes[-1]))
    root, inverse = (vectors * sizes) @ vectors.T, (vectors / sizes) @ vectors.T @ turn
    shares, vectors = np.linalg.eigh(inverse @ found.from_sample @ inverse.T)
    z = (draws - mean) @ (np.linalg.inv(old.axes).T @ vectors)
    z *= np.sqrt(1 + np.outer(factors - 1, np.clip(shares, 0, 1)))
    axes = old.axes @ root @ vectors
    # A skewed posterior's mean lies off its mode. That distance is kept, or shrinks with the SD.
    shrink = np.minimum(np.linalg.norm(axes, axis=1) / np.linalg.norm(old.axes, axis=1), 1)
    z -= z.mean(axis=0)
    points = new.point + shrink * (mean - old.point) + z @ axes.T
    return points, Influence(found.deviations @ (inverse.T @ vectors), z)


def _inside(space: Coordinates, points: Array, centre: Array) -> tuple[Array, float]:
    """The parameter table, and the share of the draws that had to be drawn towards the centre."""
    values, inside = space.table(points)
    outside = np.flatnonzero(~inside)
    share = len(outside) / len(points)
    for step in np.linspace(0.9, 0, 10):
        if len(outside):
            values[outside], inside = space.table(centre + step * (points[outside] - centre))
            outside = outside[~inside]
    return values, share


def _class_sizes(
    posterior: Posterior,
    sample: Sample,
    design: SamplingDesign,
    values: Array,
    influence: Influence,
    rng: np.random.Generator,
) -> Array:
    """By draw, group and class: the population's share, times the number of rows."""
    graph, columns = posterior.graph, dict(sample.values)
    groups = range(graph.n_groups)
    terms = (c.term for g in groups for _, c in class_coefficients(posterior, g))
    names = sorted({leaf.name for term in terms for leaf in leaves(term)})
    if any(np.isnan(columns[name]).any() for name in names):
        from semspec.likelihood.rows import RowPosterior

        last = np.array([len(values) - 1])
        columns |= next(RowPosterior(posterior, sample).completions(last, rng)).values
    sizes = np.zeros((len(values), graph.n_groups, graph.n_classes))
    by_row = np.zeros((len(sample), graph.n_classes))
    for g in groups:
        rows = np.flatnonzero(sample.group == g)
        table = np.column_stack([np.zeros(len(rows)), *(columns[name][rows] for name in names)])
        distinct, place = np.unique(table, axis=0, return_inverse=True)
        own, n = dict(zip(names, distinct.T[1:], strict=True)), len(distinct)
        weights = np.bincount(place.ravel(), design.weights[rows])
        step = max(_SLICE // (n * graph.n_classes), 1)
        for start in range(0, len(values), step):
            part = slice(start, start + step)
            sizes[part, g] = class_probabilities(posterior, g, values[part], own, n) @ weights
        centre = values.mean(axis=0, keepdims=True)
        by_row[rows] = class_probabilities(posterior, g, centre, own, n)[0].T[place.ravel()]
    # The groups' sizes and the covariates' distribution are estimated from the sample too.
    mean = design.weights @ by_row / len(sample)
    totals = design.totals((by_row - mean) * design.weights[:, None])
    sizes *= np.exp(design.errors(totals, influence, rng) / (mean * len(sample)))[:, None]
    return np.asarray(sizes * ((1 - 1e-12) * len(sample) / sizes.sum(axis=(1, 2), keepdims=True)))


def _design_effects(space: Coordinates, found: Sandwich) -> tuple[float, ...]:
    """Each free parameter's variance over that in a simple random sample of as many rows."""
    at, rows = found.weighted, space.parameters.rows
    up, down = (space.table(at.point + step * at.axes.T)[0][:, rows] for step in (1e-3, -1e-3))
    slopes = up - down
    slopes = slopes[:, np.isfinite(slopes).all(axis=0) & slopes.any(axis=0)]
    variance = (((found.from_sample + found.from_prior) @ slopes) * slopes).sum(axis=0)
    return tuple((variance / (slopes**2).sum(axis=0)).tolist())


def _cautions(
    space: Coordinates, draws: Array, sampled: Mode, outside: float, rough: bool
) -> list[str]:
    notes, parameters = [], space.parameters
    ratios = draws.std(axis=0) / np.linalg.norm(sampled.axes, axis=1)
    overall = np.linalg.solve(sampled.axes, (draws - draws.mean(axis=0)).T).std()
    count = max(int(np.sum(ratios > _NOT_NORMAL)), int(overall > _ON_AVERAGE))
    if len(far := np.argsort(-ratios)[:count]):
        names = draw_names(parameters.graph)
        worst = [names[row] for row in parameters.rows[parameters.moving[far]]]
        notes.append(
            f"{_ROUGH}: it takes the posterior to be nearly normal, and that of "
            f"{listing(worst, 3, quote=False)} is not. The data say little of these parameters. "
            "Simplify the model, or give them informative priors."
        )
    if rough:
        notes.append(
            f"{_ROUGH}: the likelihood is too slow for its whole curvature to be measured, "
            "so a part comes from the draws. SDs and intervals may be off by a fifth, and in a "
            "mixture by more."
        )
    if outside > _OUTSIDE:
        notes.append(
            f"{_ROUGH}: {outside:.0%} of the corrected draws had a covariance matrix that is not "
            "positive definite, and were moved towards the mode. Their intervals may be too short."
        )
    return notes
