"""Refusals and warnings that need the finished parameter table."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise

from semspec_parser.errors import listing, refusal
from semspec_parser.expressions import Expr, Name, holds_lag, leaves
from semspec_parser.graph import RandomSlope
from semspec_parser.layout import BlockKey
from semspec_parser.reachability import reachable
from semspec_parser.rows import ParameterRow
from semspec_parser.variables import Catalogue


def check_cycles(
    catalogue: Catalogue,
    block: BlockKey,
    rows: Sequence[ParameterRow],
    slopes: Sequence[RandomSlope],
) -> None:
    """A feedback loop has a density that the samplers know only if it is linear and Gaussian."""
    variables = catalogue.variables
    owner = {equation: v.name for v in variables.values() for equation in v.equations}
    paths: list[tuple[str, Expr, ParameterRow | None]] = [
        (s.equation, s.term, None) for s in slopes
    ]
    paths += [
        (equation, term, row)
        for row in rows
        if row.kind in ("loading", "regression") and row.value != 0
        for equation, term in row.paths
    ]
    paths = [path for path in paths if not holds_lag(path[1])]
    children: dict[str, set[str]] = {}
    for equation, term, _ in paths:
        for leaf in leaves(term):
            children.setdefault(leaf.name, set()).add(owner[equation])
    for equation, term, row in paths:
        outcome = variables[owner[equation]]
        if (outcome.has_link or outcome.family == "nominal") and outcome.levels[0] == block.level:
            what = f"The {outcome.family} response '{outcome.name}'"
        elif row is None:
            what = f"A random slope of '{outcome.name}'"
        elif not isinstance(term, Name):
            what = f"The nonlinear term in '{row.name}'"
        else:
            continue
        if not reachable({outcome.name}, children).isdisjoint(x.name for x in leaves(term)):
            raise refusal(
                row.line if row else 0,
                f"{what} is on a feedback loop. A loop may hold only linear paths between"
                " latent, continuous and ordered variables.",
            )


def check_values(rows: Sequence[ParameterRow]) -> None:
    thresholds: dict[object, list[ParameterRow]] = {}
    for row in rows:
        if row.kind == "threshold":
            thresholds.setdefault((row.lhs, row.group, row.klass), []).append(row)
        if row.kind not in ("variance", "dispersion"):
            continue
        if row.value is not None and (row.value < 0 or (row.value == 0 and row.op != "~~")):
            raise refusal(row.line, f"'{row.name}' is a {row.kind}; it cannot be {row.value:g}.")
        if row.start is not None and row.start <= 0 and row.free:
            raise refusal(row.line, f"'{row.name}' is a {row.kind}; it must start above 0.")
    for item in thresholds.values():
        values = [r.value for r in sorted(item, key=lambda r: r.index) if r.value is not None]
        ties = [row.tie for row in item if row.tie]
        if any(a >= b for a, b in pairwise(values)) or len(set(ties)) < len(ties):
            raise refusal(
                max(row.line for row in item),
                f"The thresholds of '{item[0].lhs}' must increase, but are fixed out of order or"
                " held equal.",
            )


def _labels_meant_as_factors(
    catalogue: Catalogue, rows: Sequence[ParameterRow], used: Collection[str]
) -> Iterator[str]:
    """`y ~ x*z`, which in R's other formulas is an interaction."""
    regressions = [row for row in rows if row.kind == "regression"]
    predictors = {(row.lhs, row.rhs) for row in regressions}
    carriers = Counter(label for label, _ in {(row.label, row.key) for row in rows})
    for row in regressions:
        variable = row.label in catalogue.variables or row.label in catalogue.columns
        usual = re.fullmatch(r"[a-e]\d*", row.label) and (row.lhs, row.label) not in predictors
        if variable and not usual and carriers[row.label] == 1 and row.label not in used:
            yield (
                f"Line {row.line}: '{row.label}*{row.rhs}' only gives the coefficient of"
                f" '{row.rhs}' the label '{row.label}', as in lavaan. The product of the two"
                f" variables is written '{row.label}:{row.rhs}'."
            )


def warnings(
    catalogue: Catalogue, rows: Sequence[ParameterRow], used: Collection[str]
) -> Iterator[str]:
    """`used` are the labels in definitions and constraints."""
    yield from _labels_meant_as_factors(catalogue, rows, used)
    covarying = {frozenset(row.nodes) for row in rows if row.kind == "covariance"}
    for roles in catalogue.roles.values():
        covariates = (*roles.covariates, *roles.random_covariates)
        for name in roles.made_random:
            others = [n for n in (*roles.made_random, *covariates) if n != name]
            uncorrelated = [n for n in others if frozenset((name, n)) not in covarying]
            if uncorrelated and catalogue.variables[name].family == "normal":
                yield (
                    f"The covariate '{name}' stands in a '~~' or '~1', which makes it random and,"
                    f" as in lavaan, uncorrelated with {listing(uncorrelated)}. Write those"
                    " covariances if you want them."
                )
    for row in rows:
        if row.prior and not row.free:
            yield f"Line {row.line}: '{row.name}' is fixed, so its prior is not used. NA* frees it."
    if not catalogue.options.growth:
        yield from _unidentified_means(catalogue, rows)


def _unidentified_means(catalogue: Catalogue, rows: Sequence[ParameterRow]) -> Iterator[str]:
    """A mean freed by invariance, when all the latent's indicators have freed means too."""
    freed = [r for r in rows if r.word == "means" and r.free and not r.written and not r.tie]
    places = {(row.lhs, row.group, row.klass, row.level) for row in freed}
    for row in freed:
        roles = catalogue.roles[BlockKey(row.group or 0, row.klass or 0, row.level)]
        below = [(name, row.group, row.klass, row.level) for name in roles.measures[row.lhs]]
        if below and places.issuperset(below):
            yield (
                f"The mean of '{row.lhs}' is not identified after the first group or class: equal"
                " intercepts free it and also the means of the factors that measure it, so only"
                f" the prior separates them. Fix one side, as in '{row.lhs} ~ 0*1'."
            )
