"""One meaning for each class label, in every draw of every chain.

Draws are clustered in parameter space under the condition that each draw gives one class to each
cluster (Celeux 1998; Frühwirth-Schnatter 2006). All class-specific parameters take part, each in
units of its own posterior spread, so classes that differ in one slope are told apart.
"""

from __future__ import annotations

from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from semspec.mixture.symmetry import class_rows, is_odds
from semspec_parser.expressions import ONE, Name
from semspec_parser.graph import ModelGraph

Array = NDArray[np.float64]
Order = NDArray[np.int64]

_ENUMERATED = 4  # with more classes, only doubtful draws go to the assignment solver
_DF = 4.0  # heavy tails, so that an empty class's wild draws decide nothing


def relabel(graph: ModelGraph, values: Array, sizes: Array) -> tuple[Array, Array]:
    """`values[draw, row]` and `sizes[draw, class]`, with the classes in one order.

    That is by `order=` within each draw, or else from the largest class to the smallest.
    """
    assert graph.mixture is not None
    table, draws = class_rows(graph), np.arange(len(values))[:, None]
    if graph.mixture.order:
        order = np.argsort(values[:, list(graph.mixture.order)], axis=1)
    else:
        order = _cluster(_features(graph, values, table, sizes))
        order = order[:, np.argsort(-sizes[draws, order].mean(axis=0), kind="stable")]
    values = values.copy()
    values[:, table] = values[:, table][draws, order]
    return values, sizes[draws, order]


def _features(graph: ModelGraph, values: Array, table: Order, sizes: Array) -> Array:
    """By draw, class and feature."""
    features = [np.sqrt(sizes)]
    for column in table.T:
        p, x = graph.parameters[column[0]], values[:, column]
        if is_odds(p) or not (x != x[:, :1]).any():
            continue
        features.append(np.log(x) if p.kind in ("variance", "dispersion") else x)
    return np.stack(features, axis=2)


def _cluster(x: Array) -> Order:
    """The best of several starts, found on a few draws and then applied to all."""
    few = x[:: len(x) // 400 + 1]
    # Successive draws mostly keep their labels, so their differences show the spread in a class.
    spread = np.median(np.abs(np.diff(x[:2000], axis=0)), axis=(0, 1)) if len(x) > 1 else 1.0
    start = np.broadcast_to(np.maximum(spread, 1e-9), x.shape[1:])
    fits = [_refine(few, few[k], start) for k in np.linspace(0, len(few) - 1, 5).astype(int)]
    _, centre, scale = min(fits, key=lambda fit: fit[0])
    chunks = np.array_split(x, x.size // 1_000_000 + 1)
    return np.concatenate([_assign(chunk, centre, scale)[0] for chunk in chunks])


def _refine(x: Array, centre: Array, scale: Array) -> tuple[float, Array, Array]:
    before = None
    for _ in range(15):
        order, cost = _assign(x, centre, scale)
        if before is not None and (order == before).all():
            break
        before, sorted_x = order, x[np.arange(len(x))[:, None], order]
        centre = np.median(sorted_x, axis=0)
        scale = np.maximum(1.4 * np.median(np.abs(sorted_x - centre), axis=0), 1e-3 * scale)
    return cost + len(x) * float(np.log(scale).sum()), centre, scale


def _assign(x: Array, centre: Array, scale: Array) -> tuple[Order, float]:
    """`[draw, k]` is the class of that draw that takes label k."""
    classes = len(centre)
    cost = np.empty((len(x), classes, classes))
    for k in range(classes):
        cost[:, k] = np.log1p(((x - centre[k]) / scale[k]) ** 2 / _DF).sum(axis=2) * (_DF + 1) / 2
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
    fixed = [i for i, p in enumerate(rows) if p.kind == "intercept" and not p.free]
    if moved := [i for i in fixed if (values[:, i] != rows[i].value).any()]:
        _move_origins(graph, values, moved)
    return values


def _move_origins(graph: ModelGraph, values: Array, means: list[int]) -> None:
    """Shift latents, in all classes alike, until these intercepts have their fixed values."""
    rows = graph.parameters
    change = np.zeros_like(values)
    for group in range(graph.n_groups):
        own = [i for i in means if rows[i].group == group]
        number = {(rows[i].lhs, rows[i].level): j for j, i in enumerate(own)}
        # How each intercept answers to a unit shift of each latent.
        response: dict[tuple[str, int, int | None], Array] = {}
        for i, p in enumerate(rows):
            for equation, term in p.paths if p.group == group else ():
                line = response.setdefault(
                    (equation, p.level, p.klass), np.zeros((len(values), len(own)))
                )
                if isinstance(term, Name) and (term.name, p.level) in number:
                    line[:, number[term.name, p.level]] += values[:, i]
                elif term == ONE and (equation, p.level) in number:
                    line[:, number[equation, p.level]] -= 1.0
        if not own:
            continue
        system = np.stack([response[rows[i].lhs, rows[i].level, rows[i].klass] for i in own], 1)
        excess = values[:, own] - [rows[i].value for i in own]
        shift = np.linalg.solve(system, -excess[:, :, None])[:, :, 0]
        for i, p in enumerate(rows):
            intercept = p.free and bool(p.paths) and p.paths[0][1] == ONE
            if p.group == group and (intercept or i in own):
                change[:, i] = (response[p.paths[0][0], p.level, p.klass] * shift).sum(axis=1)
            elif p.group == group and p.kind == "threshold" and p.free:
                change[:, i] = -(response[p.nodes[0], p.level, p.klass] * shift).sum(axis=1)
    values += change
    values[:, means] = [rows[i].value for i in means]
