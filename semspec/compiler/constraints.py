"""Constraints, rewritten so that the sampler can move freely.

An equality is solved for one parameter. An inequality becomes a bound on one parameter where it
is linear in it, and otherwise a wall that moves are turned back from. Here a `Name` is a free
parameter, called by the number of its first row.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from semspec.errors import ModelError
from semspec.priors.records import Priors
from semspec.simulation.table import tied_rows
from semspec.simulation.terms import term_values
from semspec_parser.expressions import Call, Expr, Name, Number, leaves
from semspec_parser.graph import Constraint, ModelGraph

ZERO = Number(0.0)


@dataclass
class Restrictions:
    rows: dict[int, list[int]]  # of each free parameter
    owner: dict[int, int]  # each free row's parameter
    solved: dict[int, Expr] = field(default_factory=dict)
    lower: dict[int, list[Expr]] = field(default_factory=lambda: defaultdict(list))
    upper: dict[int, list[Expr]] = field(default_factory=lambda: defaultdict(list))
    walls: list[Expr] = field(default_factory=list)  # each must be positive
    involved: set[int] = field(default_factory=set)  # in a constraint that the user wrote
    # Each item's thresholds, in order and once for all blocks that share them.
    ladders: list[tuple[int, ...]] = field(default_factory=list)


def unknowns(expr: Expr) -> list[int]:
    return [int(leaf.name) for leaf in leaves(expr)]


def restrict(graph: ModelGraph, priors: Priors) -> Restrictions:
    rows = tied_rows(graph)
    found = Restrictions(rows, {row: p for p, tied in rows.items() for row in tied})
    labels = graph.labelled()

    def of_row(row: int) -> Expr:
        p = found.owner.get(row)
        if p is None:
            return Number(graph.parameters[row].value or 0.0)
        if p in found.solved:
            return _replace(found.solved[p], lambda name: of_row(int(name)))
        return Name(str(p))

    for constraint in sorted(graph.constraints, key=lambda c: c.op != "=="):
        expr = _replace(constraint.expr, lambda label: of_row(labels[label]))
        found.involved.update(unknowns(expr))
        if constraint.op == "==":
            _equate(graph, priors, found, expr, constraint)
        elif not _bound(found, expr):
            raise ModelError(f"{_place(constraint)} can never hold, given the rest of the model.")
    ladders: dict[object, dict[int, int]] = defaultdict(dict)
    for i, p in enumerate(graph.parameters):
        if p.kind == "threshold":
            ladders[p.nodes, p.group, p.klass][p.index] = i
    distinct = {
        tuple(of_row(steps[k]) for k in sorted(steps)): tuple(steps[k] for k in sorted(steps))
        for steps in reversed(ladders.values())
    }
    for steps, ladder in reversed(distinct.items()):
        found.ladders.append(ladder)
        pairs = list(pairwise(steps))
        pairs += [(a, b) for k, a in enumerate(steps) for b in steps[k + 2 :] if not unknowns(b)]
        for below, above in pairs:
            if not _bound(found, Call("-", (above, below))):
                name = graph.parameters[ladder[0]].lhs
                raise ModelError(
                    f"The thresholds of {name!r} must increase, and as written cannot."
                )
    return found


def _place(constraint: Constraint) -> str:
    return f"The constraint `{constraint.text}` (line {constraint.line})"


def _replace(expr: Expr, by: Callable[[str], Expr]) -> Expr:
    if isinstance(expr, Call):
        return Call(expr.op, tuple(_replace(arg, by) for arg in expr.args))
    return by(expr.name) if isinstance(expr, Name) else expr


def _at(expr: Expr, p: int, value: float) -> Expr:
    return _replace(expr, lambda name: Number(value) if name == str(p) else Name(name))


def _constant(expr: Expr) -> float | None:
    """The expression's value if it is the same everywhere."""
    rng = np.random.default_rng(0)
    points: Mapping[str, object] = {str(p): rng.uniform(0.5, 1.5, 6) for p in unknowns(expr)}
    with np.errstate(all="ignore"):
        values = np.atleast_1d(term_values(expr, points))
    return float(values[0]) if np.ptp(values) <= 1e-10 * abs(values[0]) + 1e-13 else None


def _affine(expr: Expr, p: int) -> bool:
    if not isinstance(expr, Call) or p not in unknowns(expr):
        return True
    inside = [arg for arg in expr.args if p in unknowns(arg)]
    one_factor = len(inside) == 1 and (
        expr.op == "*" or (expr.op == "/" and p in unknowns(expr.args[0]))
    )
    return (expr.op in ("+", "-", "neg") or one_factor) and all(_affine(a, p) for a in inside)


def _line(expr: Expr, p: int) -> tuple[Expr, Expr]:
    """The slope of an expression that is affine in p, and the p at which it is zero."""
    slope = Call("-", (_at(expr, p, 1.0), _at(expr, p, 0.0)))
    return slope, Call("neg", (Call("/", (_at(expr, p, 0.0), slope)),))


def _unwrap(expr: Expr, p: int, target: Expr) -> Expr | None:
    """Solve expr == target for a parameter that appears once, inside one-to-one functions."""
    if not isinstance(expr, Call):
        return target
    side = int(p not in unknowns(expr.args[0]))
    other = expr.args[-1 - side]
    opposite = {"+": "-", "-": "+", "*": "/", "/": "*"}
    if expr.op in opposite:
        swapped = side == 1 and expr.op in "-/"
        inverse = (
            Call(expr.op, (other, target)) if swapped else Call(opposite[expr.op], (target, other))
        )
    elif expr.op in ("exp", "log", "neg"):
        inverse = Call({"exp": "log", "log": "exp", "neg": "neg"}[expr.op], (target,))
    elif expr.op == "sqrt":  # a negative target has no solution, and gives NaN
        inverse = Call("^", (Call("sqrt", (target,)), Number(4.0)))
    elif expr.op == "logistic":
        inverse = Call("log", (Call("/", (target, Call("-", (Number(1.0), target)))),))
    else:
        return None
    return _unwrap(expr.args[side], p, inverse)


def _equate(
    graph: ModelGraph, priors: Priors, found: Restrictions, expr: Expr, constraint: Constraint
) -> None:
    if (value := _constant(expr)) is not None:
        if abs(value) > 1e-9:
            raise ModelError(f"{_place(constraint)} contradicts the rest of the model.")
        return
    joint = {row for m in priors.matrices for line in m.rows for row in line}
    options = []
    for order, p in enumerate(dict.fromkeys(unknowns(expr))):
        solution, awkward = None, 2
        if _affine(expr, p):
            slope, root = _line(expr, p)
            if (steepness := _constant(slope)) is None or abs(steepness) > 1e-12:
                solution, awkward = root, int(steepness is None)
        elif unknowns(expr).count(p) == 1:
            solution = _unwrap(expr, p, ZERO)
        if solution is not None:
            own_prior = any(graph.parameters[row].prior for row in found.rows[p])
            options.append(((own_prior, awkward, p in joint, order), p, solution))
    if not options:
        raise ModelError(
            f"{_place(constraint)} has no single solution for any of its parameters. Write it "
            "with one parameter alone on a side, such as `a == sqrt(1 - b^2)`."
        )
    (own_prior, *_), p, found.solved[p] = min(options, key=lambda option: option[0])
    if own_prior:
        raise ModelError(
            f"{_place(constraint)} sets one parameter from the others, but each has a prior(). "
            "Remove the prior of the one that should follow."
        )


def _bound(found: Restrictions, expr: Expr) -> bool:
    """Impose expr > 0; false if that cannot be."""
    if (value := _constant(expr)) is not None:
        return value > 0
    p = max(unknowns(expr))  # bounds look only backwards, so they form no cycle
    slope, root = _line(expr, p)
    steepness = _constant(slope) if _affine(expr, p) else None
    if not steepness:
        found.walls.append(expr)
        return True
    (found.lower if steepness > 0 else found.upper)[p].append(root)
    gaps = (_constant(Call("-", (b, a))) for a in found.lower[p] for b in found.upper[p])
    return all(gap is None or gap > 0 for gap in gaps)
