"""One meaning for each class label, in every draw of every chain.

Draws are clustered in parameter space under the condition that each draw gives one class to each
cluster (Celeux 1998; Frühwirth-Schnatter 2006). All class-specific parameters take part, each in
units of its own posterior spread, so classes that differ in one slope are told apart.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations, permutations

import numpy as np
from numpy.typing import NDArray

from semspec.core.arrays import Array
from semspec.identification.exchangeability import (
    class_rows,
    identity,
    is_latent_mean,
    is_odds,
    linked_groups,
    origin_rows,
)
from semspec.identification.origins import Origins
from semspec.identification.scales import Rescaling
from semspec.posterior.diagnostics import quantile
from semspec_parser.graph import ModelGraph

Order = NDArray[np.int64]
Features = dict[int | None, Array]  # by the first class's parameter row, then by draw and class

_ENUMERATED = 4  # with more classes, only doubtful draws go to the assignment solver
_FEW = 10  # a class with fewer cases has less weight when the latent means are centred
_DF = 4.0  # of the Student t distance: heavy tails, so that an empty class decides nothing


def relabel(graph: ModelGraph, values: Array, sizes: Array) -> tuple[Array, Array]:
    """`values[draw, row]` and `sizes[draw, group, class]`, with the classes in one order.

    That is by `order=` within each draw, or else from the largest class to the smallest. Groups
    that nothing links switch labels separately; their classes follow the most similar first ones.
    """
    assert graph.mixture is not None
    values, sizes, draws = values.copy(), sizes.copy(), np.arange(len(values))[:, None]

    def arrange(groups: list[int], table: Order, order: Order) -> None:
        for rows in (table, origin_rows(graph, groups)):
            values[:, rows] = values[:, rows][draws, order]
        sizes[:, groups] = np.take_along_axis(sizes[:, groups], order[:, None], axis=2)

    first: dict[Hashable, Array] = {}
    comparable = _in_common_units(graph, values, sizes.sum(axis=1))
    for groups, table in linked_groups(graph):
        features = _features(graph, comparable, table, sizes[:, groups].sum(axis=1))
        if (key := _ordering(graph, features)) is not None:
            order = np.argsort(features[key], axis=1)
        else:
            order = _cluster(np.stack(list(features.values()), axis=2))
        matched = {_kind(graph, row): x[draws, order] for row, x in reversed(features.items())}
        if first and key is None:
            order = order[:, _match(matched, first)]
        first = first or matched
        arrange(groups, table, order)
    if not graph.mixture.order:
        largest = np.argsort(-sizes.sum(axis=(0, 1)), kind="stable")
        arrange(list(range(graph.n_groups)), class_rows(graph), largest[None])
    return values, sizes


def _in_common_units(graph: ModelGraph, values: Array, sizes: Array) -> Array:
    """Draws that can be compared, whichever class each has as the reference for its units."""
    units = Rescaling(graph, class_rows(graph))
    return units.without_reference(values, np.clip(sizes, 1e-9, _FEW))


@dataclass(frozen=True)
class Blend:
    """Two classes, as clustering finds them in draws that `order=` has sorted."""

    classes: tuple[int, int]
    share: float  # of the draws in which they have the less usual order
    better: int  # the row of the parameter that tells them apart best
    distance: float  # between them in that parameter, in posterior SDs


def blending(graph: ModelGraph, values: Array, sizes: Array) -> Iterator[Blend]:
    """How far `order=` mixes up each pair of classes. `sizes` are by draw and class."""
    few = slice(None, None, len(values) // 2000 + 1)
    values, sizes = _in_common_units(graph, values[few], sizes[few]), sizes[few]
    for groups, table in linked_groups(graph):
        features = _features(graph, values, table, sizes)
        if _ordering(graph, features) is None:
            continue
        if len(groups) < graph.n_groups:  # the sizes are those of all groups together
            del features[None]
        x = np.stack(list(features.values()), axis=2)
        order = _cluster(x)
        order = order[:, np.argsort(order.mean(axis=0))]
        x = x[np.arange(len(x))[:, None], order]
        for a, b in combinations(range(graph.n_classes), 2):
            shift = x[:, a] - x[:, b]
            distance = np.abs(shift.mean(axis=0)) / np.maximum(shift.std(axis=0), 1e-300)
            share = float((order[:, a] > order[:, b]).mean())
            of_row = {row: d for row, d in zip(features, distance, strict=True) if row is not None}
            best = max(of_row, key=of_row.__getitem__)
            yield Blend((a, b), min(share, 1 - share), best, float(of_row[best]))


def _features(graph: ModelGraph, values: Array, table: Order, sizes: Array) -> Features:
    """The classes' sizes, and the parameters in which they differ."""
    assert graph.mixture is not None
    features: Features = {None: np.sqrt(sizes)}
    for column in table.T:
        p, x = graph.parameters[column[0]], values[:, column]
        if (x != x[:, :1]).any() and (not is_odds(p) or column[0] in graph.mixture.order):
            if is_latent_mean(graph, column[0]):  # their origin may drift, or follow a reference
                x = x - np.average(x, axis=1, weights=np.clip(sizes, 1e-9, _FEW), keepdims=True)
            features[int(column[0])] = np.log(x) if p.kind in ("variance", "dispersion") else x
    return features


def _kind(graph: ModelGraph, row: int | None) -> Hashable:
    """What a parameter has in common with its counterparts in other groups."""
    return None if row is None else identity(replace(graph.parameters[row], group=0))


def _ordering(graph: ModelGraph, features: Features) -> int | None:
    """The parameter of `order=`, or its counterpart in these groups."""
    assert graph.mixture is not None
    wanted = graph.mixture.order[:1]
    found = [i for i in features for row in wanted if _kind(graph, i) == _kind(graph, row)]
    return next((i for i in (*wanted, *found) if i in found), None)


def _match(own: dict[Hashable, Array], other: dict[Hashable, Array]) -> Order:
    """For each class of `other`, the one of `own` that is like it."""
    common = [key for key in own if key is not None and key in other] or [None]
    a, b = (np.stack([features[key] for key in common], axis=2) for features in (own, other))
    scale = np.maximum(np.hypot(a.std(axis=0).mean(axis=0), b.std(axis=0)), 1e-9)
    return np.asarray(_assign(np.median(a, axis=0)[None], np.median(b, axis=0), scale)[0][0])


def _cluster(x: Array) -> Order:
    """The best of several starts, found on a few draws and then applied to all."""
    few = x[:: len(x) // 400 + 1]
    # Successive draws mostly keep their labels, so their differences show the spread in a class.
    steps = np.abs(np.diff(x[:2000], axis=0))
    spread = _median(steps.reshape(-1, x.shape[2])) if len(x) > 1 else 1.0
    start = np.broadcast_to(np.maximum(spread, 1e-9), x.shape[1:])
    met: set[bytes] = set()
    fits = [_refine(few, few[k], start, met) for k in np.linspace(0, len(few) - 1, 5).astype(int)]
    _, centre, scale = min(fits, key=lambda fit: fit[0])
    chunks = np.array_split(x, min(x.size // 50_000 + 1, len(x)))
    return np.concatenate([_assign(chunk, centre, scale)[0] for chunk in chunks])


def _refine(x: Array, centre: Array, scale: Array, met: set[bytes]) -> tuple[float, Array, Array]:
    """Alternate assignments with medians and spreads. Gives the cost, centres and spreads.

    `met` has the assignments of earlier starts. One that joins their path would only repeat it.
    """
    before, earlier = None, frozenset(met)
    for _ in range(15):
        order, cost = _assign(x, centre, scale)
        if before is not None and (order == before).all():
            break
        if (key := order[:, np.argsort(order[0])].tobytes()) in earlier:
            return np.inf, centre, scale
        met.add(key)
        before, sorted_x = order, x[np.arange(len(x))[:, None], order]
        centre = _median(sorted_x)
        scale = np.maximum(1.4 * _median(np.abs(sorted_x - centre)), 1e-3 * scale)
    return cost + len(x) * float(np.log(scale).sum()), centre, scale


def _median(x: Array) -> Array:
    """Over the first axis. Sorting is several times quicker than NumPy's selection."""
    ordered = np.array(np.moveaxis(x, 0, -1), order="C")
    ordered.sort()
    return quantile(ordered, 0.5)


def _assign(x: Array, centre: Array, scale: Array) -> tuple[Order, float]:
    """`[draw, k]` is the class of that draw that takes label k."""
    classes = len(centre)
    cost = np.empty((len(x), classes, classes))
    for k in range(classes):
        z = x - centre[k]
        z /= scale[k] * _DF**0.5
        z *= z
        cost[:, k] = np.log1p(z, out=z) @ np.full(x.shape[2], (_DF + 1) / 2)
    if classes <= _ENUMERATED:
        orders = np.array(list(permutations(range(classes))))
        order = orders[cost[:, np.arange(classes), orders].sum(axis=2).argmin(axis=1)]
    else:
        from scipy.optimize import linear_sum_assignment

        order = cost.argmin(axis=2)
        for draw in np.flatnonzero((np.sort(order, axis=1) != np.arange(classes)).any(axis=1)):
            order[draw] = linear_sum_assignment(cost[draw])[1]
    return order, float(np.take_along_axis(cost, order[:, :, None], axis=2).sum())


def as_contrasts(graph: ModelGraph, values: Array) -> Array:
    """Restore the graph's reference classes in `values[draw, row]`; the likelihood is unchanged."""
    values, rows = values.copy(), graph.parameters
    for column in class_rows(graph).T:
        p = rows[column[-1]]
        if (
            p.kind == "logit"
            and is_odds(p)
            and not p.free
            and all(rows[i].free for i in column[:-1])
        ):
            values[:, column] -= values[:, column[-1:]] - (p.value or 0.0)
    Rescaling(graph, class_rows(graph)).restore(values)
    fixed = [i for i, p in enumerate(rows) if p.kind == "intercept" and not p.free]
    moved = {i: values[:, i].tobytes() for i in fixed if (values[:, i] != rows[i].value).any()}
    if moved and (origins := Origins(graph, moved)).possible:
        origins.move(values)
    return values
