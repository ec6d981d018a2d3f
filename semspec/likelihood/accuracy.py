"""Choosing a rule for the integrals, and finding out how far it is from the truth."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from semspec.compiler.arrangement import Indices
from semspec.compiler.columns import Array
from semspec.likelihood.integral import Likelihood
from semspec.likelihood.rules import GRADES, Rule

_TOLERANCE = 0.02  # of the log likelihood of all the data
_DRIFT = 0.1  # how much a working rule's error may vary between draws
_UNIT_ERROR = 0.05  # and how large it may be in a typical unit
_FINEST_SECONDS = 5.0  # for all probes under one rule
_WORKING_SECONDS = 0.1  # a draw; beyond this a finer working rule must be badly needed


@dataclass(frozen=True)
class Accuracy:
    """A cheap rule errs alike in all draws, so a finer one at a few draws can correct it."""

    rule: Rule
    offset: Array  # by unit: what to add to the rule's result
    error: float  # of the corrected log likelihood of all the data


def assess(likelihood: Likelihood, probes: Array) -> Accuracy:
    """`probes` are a few draws from the posterior."""
    if likelihood.exact:
        return Accuracy(Rule(0), np.zeros(len(likelihood.unit_rows)), 0.0)
    defensive = _misses_mass(likelihood, probes[0])
    if likelihood.seconds(probes[0], Rule(1, defensive)) * len(probes) > _FINEST_SECONDS:
        probes = probes[:: max(len(probes) // 3, 1)]

    def afresh(rule: Rule) -> Array:
        """Other quasi-random points for each probe, so that their errors average out."""
        salted = (replace(rule, salt=k + 1) for k in range(len(probes)))
        return np.vstack(
            [likelihood.units(p[None], r) for p, r in zip(probes, salted, strict=True)]
        )

    fine = afresh(Rule(0, defensive))
    for grade in range(1, GRADES):
        coarse, fine = fine, afresh(Rule(grade, defensive))
        gaps = (fine - coarse).mean(axis=0)
        error = float(max(abs(gaps.sum()), np.linalg.norm(gaps)))
        if error < _TOLERANCE or grade + 1 == GRADES:
            break
        if (
            likelihood.seconds(probes[0], Rule(grade + 1, defensive)) * len(probes)
            > _FINEST_SECONDS
        ):
            break
    for rule in (Rule(lower, defensive) for lower in range(grade + 1)):
        gaps = fine - likelihood.units(probes, rule)
        drift, typical = gaps.sum(axis=1).std(ddof=1), _typical(gaps)
        costly = likelihood.seconds(probes[0], rule) > _WORKING_SECONDS / 3
        if max(drift / _DRIFT, typical / _UNIT_ERROR) < (5 if costly else 1) or drift < error:
            break
    return Accuracy(rule, gaps.mean(axis=0), float(np.hypot(error, drift / np.sqrt(len(probes)))))


def rule_for_rows(likelihood: Likelihood, point: Array) -> Rule:
    """A rule that is good enough for each row's expected values and draws."""
    if likelihood.exact:
        return Rule(0)
    defensive = _misses_mass(likelihood, point)
    for rule in (Rule(grade, defensive) for grade in range(GRADES - 2)):
        finer = Rule(rule.grade + 1, defensive, salt=1)
        seconds = likelihood.seconds(point, finer)
        some = _affordable(likelihood, seconds)
        a, b = (likelihood.units(point[None], r, some) for r in (rule, finer))
        if _typical(a - b) < _UNIT_ERROR * (5 if seconds > 10 * _WORKING_SECONDS else 1):
            break
    return rule


def _typical(gaps: Array) -> float:
    return float(np.sqrt(np.mean(np.nan_to_num(gaps, nan=0, posinf=1, neginf=1) ** 2)))


def _affordable(likelihood: Likelihood, seconds: float) -> Indices:
    """Evenly spaced units, as many as take half a second if all take this long."""
    size = len(likelihood.unit_rows)
    count = min(max(int(0.5 * size / seconds), 8), size)
    return np.arange(count) * size // count


def _misses_mass(likelihood: Likelihood, point: Array) -> bool:
    """Whether some unit's integrand has a second mode, which a rule about the first overlooks."""
    if not likelihood.may_have_modes:
        return False
    grade = 1 if likelihood.graph.n_levels == 2 else 2
    some = _affordable(likelihood, likelihood.seconds(point, Rule(grade, True)))
    rules = Rule(grade), Rule(grade, True, 1), Rule(grade, True, 2)
    plain, a, b = (likelihood.units(point[None], rule, some)[0] for rule in rules)
    with np.errstate(invalid="ignore"):
        return bool((np.minimum(a, b) - plain > 0.05 + 4 * _typical(a - b)).any())
