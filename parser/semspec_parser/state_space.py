"""What a model with lags or random variances may hold besides, and what sets its scales."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from semspec_parser.arithmetic import expression_text
from semspec_parser.errors import ModelError, listing
from semspec_parser.expressions import Expr, Name, holds_lag, leaves
from semspec_parser.graph import ModelGraph, RandomSlope, RandomVariance
from semspec_parser.lags import WITHOUT_LAGS, unlagged
from semspec_parser.levels import TWO_LEVELS
from semspec_parser.rows import ParameterRow

_WITHOUT_RANDOM_VARIANCES = "Leave out rv() on the variance. With group=, each group has its own."


class Obstacle(NamedTuple):
    what: str
    instead: str = ""  # empty if the only way out is to do without the filter


def set_scales(
    rows: Sequence[ParameterRow], slopes: Sequence[RandomSlope], variances: Sequence[RandomVariance]
) -> None:
    """What would be fixed at 1 to set a factor's scale has, if it is random, that intercept.

    A random loading's intercept is also what `group_equal="loadings"` holds equal.
    """
    loadings = {(s.name, s.group) for s in slopes if s.loading}
    fixed = {(s.name, s.group): 1.0 for s in slopes if s.sets_scale}
    fixed |= {(v.name, v.group): 0.0 for v in variances if v.sets_scale}
    logs = {(v.name, v.group) for v in variances}
    intercepts = {(r.lhs, r.group or 0, r.klass): r for r in rows if r.kind == "intercept"}
    for (name, group, _), row in intercepts.items():  # of each, the one at the highest level
        if (name, group) in loadings | logs:
            row.word = "loadings" if (name, group) in loadings else "residuals"
        if (name, group) in fixed and not any(s.kind in ("fixed", "free") for s in row.settings):
            row.fix(fixed[name, group])


def feature(graph: ModelGraph) -> str:
    """What makes it a state-space model, as messages name that."""
    return "lag()" if graph.has_lags else "a random variance"


def check_state_space(graph: ModelGraph, clustered: bool) -> list[str]:
    """Refuse what the Kalman filter cannot take. Gives what to warn of."""
    if not graph.is_state_space:
        return []
    for what, instead in obstacles(graph):
        instead = instead or (WITHOUT_LAGS if graph.has_lags else _WITHOUT_RANDOM_VARIANCES)
        raise ModelError(f"A model with {feature(graph)} cannot have {what}. {instead}")
    return list(_shared_means(graph)) if clustered else []


def _shared_means(graph: ModelGraph) -> Iterator[str]:
    """Of what is regressed on its own lag, and has no mean of its own in each series."""
    own = {e for e, term, _ in _paths(graph) if holds_lag(term) and unlagged(term)[0] == Name(e)}
    variables = graph.variables
    pooled = [
        n for n in sorted(own) if (variables[n].role, variables[n].levels) == ("response", (1,))
    ]
    if pooled:
        yield (
            f"{listing(pooled)} is not at level 2, so all series share its intercept, and "
            "differences between their means inflate its lagged effect. Write "
            f"'{pooled[0]} ~~ {pooled[0]}' in 'level: 2' to give each series a mean of its own."
        )
    for name in (n for n in sorted(own) if variables[n].role == "latent"):
        items = [variables[e] for e, term, _ in _paths(graph) if term == Name(name)]
        if items and all(v.role == "response" and v.levels == (1,) for v in items):
            yield (
                f"No indicator of '{name}' is at level 2, so all series share their intercepts, "
                "and differences between their means inflate its lagged effect. Name the "
                "indicators in 'level: 2' to give each series means of its own."
            )


def _paths(graph: ModelGraph) -> Iterator[tuple[str, Expr, tuple[int, int]]]:
    """Each equation and term, with their group and level."""
    for p in graph.parameters:
        if p.free or p.value:
            yield from ((e, term, (p.group or 0, p.level)) for e, term in p.paths)
    yield from ((s.equation, s.term, (s.group, s.level)) for s in graph.slopes)


def obstacles(graph: ModelGraph) -> Iterator[Obstacle]:
    """What keeps a model from being linear and Gaussian, given each cluster's effects."""
    if graph.has_transitions:
        yield Obstacle("latent transitions")
    if graph.mixture is not None:
        yield Obstacle("classes of clusters" if graph.class_level > 1 else "classes, mixture()")
    if graph.n_levels > 2:
        yield Obstacle("three levels", TWO_LEVELS)
    for mechanism in graph.mechanisms:
        yield Obstacle(f"a selection model, {mechanism.equation}")
    for block in graph.exploratory:
        yield Obstacle(f"the exploratory block efa('{block.name}')")
    for v in graph.variables.values():
        if v.role == "response" and v.family not in ("normal", "ordered"):
            yield Obstacle(
                f"the {v.family} response '{v.name}', which is neither normal nor probit ordered"
            )
        if v.role == "response" and v.family == "ordered" and v.levels[0] > 1:
            yield Obstacle(f"the ordered response '{v.name}' at level 2 alone")
        if v.is_ordered and any(own.equation == v.name for own in graph.variances):
            yield Obstacle(
                f"rv() on the variance of the ordered response '{v.name}', which sets its scale",
                "Put it on the variance of a factor that the item measures.",
            )
        if v.role == "modelled covariate" and v.family != "normal":
            yield Obstacle(
                f"missing values in the {v.family} covariate '{v.name}'", "Drop those rows."
            )
    present = {(p.lhs, (p.group or 0, p.level)) for p in graph.parameters if p.kind == "intercept"}
    parents: dict[tuple[int, int], dict[str, list[str]]] = {}
    for equation, term, place in _paths(graph):
        subject, back = unlagged(term)
        modelled = [x.name for x in leaves(term) if graph.variables[x.name].role != "covariate"]
        if back and place[1] > 1:
            yield Obstacle(
                f"{expression_text(term)} at level 2, whose variables do not change over time",
                "Write the lag in 'level: 1'.",
            )
        if holds_lag(subject):
            yield Obstacle(
                "a lag in a product",
                "To let a lagged effect differ between series, make it random with rv() and"
                " regress that at level 2.",
            )
        if modelled and not isinstance(subject, Name):
            yield Obstacle(
                f"a product or function of '{modelled[0]}', which is not a complete covariate"
            )
        if modelled and (modelled[0], place) not in present:
            yield Obstacle(
                f"'{modelled[0]}' as a predictor in a group or level that does not model it",
                f"Write '{modelled[0]} ~~ {modelled[0]}' there, or leave that predictor out.",
            )
        if not back:
            parents.setdefault(place, {}).setdefault(equation, []).extend(modelled)
    for own in parents.values():
        try:
            TopologicalSorter(own).prepare()
        except CycleError as error:
            yield Obstacle(
                f"a feedback loop at one time, among {listing(error.args[1][1:])}",
                "Leave out one of its paths, or make it a lag.",
            )
