"""First guesses at each row's class."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from semspec.compiler.parameters.starts import proxy
from semspec.core.arrays import Array
from semspec.data.clusters import cluster_means, cluster_slopes
from semspec.data.sample import Sample
from semspec_parser.graph import ModelGraph

_ROWS = 3000  # that the centres are fitted to


def partition(
    graph: ModelGraph,
    sample: Sample,
    classes: int,
    style: int,
    rng: np.random.Generator,
    rows: NDArray[np.int64] | None = None,
) -> NDArray[np.int64]:
    """Of all rows, or of these. Styles take turns, since each misses some kinds of class.

    They are k-means on standardized responses, k-means on whitened ones, the same with the most
    outlying rows as a class of their own, and quadrants of two directions, for classes that
    differ in a slope.
    """
    rows, style = np.arange(len(sample)) if rows is None else rows, style % 4
    units, unit = np.unique(sample.units(graph.class_level)[rows], return_inverse=True)
    if classes == 1 or len(units) < 2 * classes:
        return rng.integers(classes, size=len(units))[unit]
    x = _features(graph, sample.take(rows), unit, with_covariates=style == 3)
    x = (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-300)
    sizes, axes = np.linalg.eigh(x.T @ x / len(x))
    white = x @ (axes / np.sqrt(np.maximum(sizes, 0.02)))
    if style < 2:
        klass = _k_means(white if style else x, classes, rng)
    elif style == 2:
        klass, distance = _k_means(x, classes - 1, rng), (white**2).sum(axis=1)
        klass[distance > np.quantile(distance, 0.94)] = classes - 1
    else:
        angle = np.arctan2(white[:, -1], white[:, -2]) if white.shape[1] > 1 else white[:, 0]
        klass = ((angle / np.pi + rng.random()) % 1 * classes).astype(np.int64) % classes
    return _labelled(graph, klass, classes, rng)[unit]


def _features(
    graph: ModelGraph, sample: Sample, unit: NDArray[np.int64], with_covariates: bool
) -> Array:
    """By unit. Those of a cluster are its responses' means, and their slopes within it."""

    def columns(*roles: str) -> list[Array]:
        variables = (v for v in graph.variables.values() if v.role in roles)
        return [column for v in variables for column in proxy(v, sample, np.arange(len(sample)))]

    covariates = "covariate", "modelled covariate"
    if graph.class_level == 1:
        return np.array(columns("response", *covariates * with_covariates)).T
    responses = columns("response")
    slopes = [cluster_slopes(y, x, unit) for y in responses for x in columns(*covariates)]
    return np.array([cluster_means(y, unit) for y in responses] + [x for x in slopes if x.any()]).T


def _k_means(x: Array, classes: int, rng: np.random.Generator) -> NDArray[np.int64]:
    """Seeded as by Arthur and Vassilvitskii (2007).

    Among many classes a single seeding mostly leaves one without a centre, which neither Lloyd's
    steps nor the chain will mend. So there each centre is the best of several candidates.
    """
    few, candidates = x[:: len(x) // _ROWS + 1], max(1, classes - 3)

    def distances(points: Array, centres: Array) -> Array:
        squares = (points**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1)
        return np.asarray(np.maximum(squares - 2 * points @ centres.T, 1e-12))

    centres = few[rng.integers(len(few), size=1)]
    while len(centres) < classes:
        far = distances(few, centres).min(axis=1)
        tried = few[rng.choice(len(few), candidates, p=far / far.sum())]
        remaining = np.minimum(far[:, None], distances(few, tried)).sum(axis=0)
        centres = np.vstack([centres, tried[remaining.argmin()]])
    for _ in range(12):
        members = np.eye(classes)[distances(few, centres).argmin(axis=1)]
        centres = (members.T @ few + 1e-6 * centres) / (members.sum(axis=0)[:, None] + 1e-6)
    return np.asarray(distances(x, centres).argmin(axis=1))


def _labelled(
    graph: ModelGraph, klass: NDArray[np.int64], classes: int, rng: np.random.Generator
) -> NDArray[np.int64]:
    """Labels at random, or by size where the weights are fixed."""
    weights = {p.klass: p.value for p in graph.parameters if p.kind == "weight" and not p.free}
    if len(set(weights.values())) < 2:
        return np.asarray(rng.permutation(classes)[klass])
    rank = np.argsort(np.argsort(np.bincount(klass, minlength=classes)))
    return np.asarray(np.argsort([weights[k] or 0.0 for k in range(classes)])[rank][klass])
