"""Choosing a rule for the integrals, and estimating its numerical error."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from semspec.core.arrays import Array, Indices
from semspec.likelihood.integral import Likelihood
from semspec.likelihood.proposals import replicates, variance
from semspec.likelihood.rules import GRADES, IntegrationRule, Proposals

_TOLERANCE = 0.02  # of the log likelihood of all the data
_NESTED_TOLERANCE = 0.1  # likewise, where nested integrals leave a criterion few draws
_ERROR_SD = 0.1  # the most by which the error of the rule in use may vary between draws
_UNIT_ERROR = 0.05  # and how large it may be in a typical unit
_FINEST_SECONDS = 5.0  # for all probes under one rule
_POLISHING_SECONDS = 0.5  # likewise, to refine a sampled correction that is already close
_WORKING_SECONDS = 0.1  # for one draw; rules that come near it are allowed a larger error
_SLOW_SECONDS = 0.02  # for one draw; sampled integrals that take longer are left noisy
_THINNED = 0.005  # seconds for one draw, beyond which the criteria use only some
_NOISE = 2.0  # the SD of a draw's log likelihood that bridge sampling tolerates
_REPLICATES = 6
_CHECK_SECONDS, _FEWEST_CHECKED, _MOST_CHECKED = 0.2, 12, 1000  # for `confirmed`, and its draws


@dataclass(frozen=True)
class Accuracy:
    """A rule, with the correction to its log likelihoods and the error that remains.

    A coarse rule has nearly the same error in all draws, so a finer rule at a few draws gives an
    offset that corrects it. A slow, sampled integral instead has fresh points in each draw. The
    offset then removes the bias of its log and leaves noise with mean zero, for which any statistic
    that is not linear in the log likelihood must allow.
    """

    rule: IntegrationRule
    offset: Array  # by unit: what to add to the rule's result
    error: float  # of the corrected log likelihood of all the data
    variance: Array  # by unit: of the noise
    noise: float  # the variance of the noise in their sum
    scatter: float = 0.0  # how far the rule's own error in that sum varies between draws


def assess(likelihood: Likelihood, probes: Array, proposals: Proposals | None = None) -> Accuracy:
    """Refine the rule until two grades agree; then take the coarsest that an offset can correct.

    `probes` are a few draws from the posterior.
    """
    none = np.zeros(len(likelihood.unit_rows))
    if likelihood.exact:
        return Accuracy(IntegrationRule(0), none, 0.0, none, 0.0)
    if is_slow(likelihood, probes[0]):
        return _noisy(likelihood, probes, proposals)
    defensive = _has_second_mode(likelihood, probes[0])
    if likelihood.seconds(probes[0], IntegrationRule(1, defensive)) * len(probes) > _FINEST_SECONDS:
        probes = probes[:: max(len(probes) // 3, 1)]

    def afresh(rule: IntegrationRule) -> Array:
        """Other quasi-random points for each probe, so that their errors average out."""
        rules = (replace(rule, stream=k + 1) for k in range(len(probes)))
        return np.vstack([likelihood.units(p[None], r) for p, r in zip(probes, rules, strict=True)])

    tolerance = _TOLERANCE
    if likelihood.clustered and likelihood.seconds(probes[0], IntegrationRule(0)) > _THINNED:
        tolerance = _NESTED_TOLERANCE
    fine = afresh(IntegrationRule(0, defensive))
    for grade in range(1, GRADES):
        coarse, fine = fine, afresh(IntegrationRule(grade, defensive))
        differences = (fine - coarse).mean(axis=0)
        error = float(max(abs(differences.sum()), np.linalg.norm(differences)))
        if error < tolerance or grade + 1 == GRADES:
            break
        seconds = likelihood.seconds(probes[0], IntegrationRule(grade + 1, defensive)) * len(probes)
        close = likelihood.samples_a_correction and error < _NESTED_TOLERANCE
        if seconds > (_POLISHING_SECONDS if close else _FINEST_SECONDS):
            break
    # A sampled correction's noise at single probes must not count against the smooth rule.
    noise = error * (np.sqrt(len(probes)) if likelihood.samples_a_correction else 1.0)
    for rule in (IntegrationRule(lower, defensive) for lower in range(grade + 1)):
        differences = fine - likelihood.units(probes, rule)
        error_sd, typical = differences.sum(axis=1).std(ddof=1), _root_mean_square(differences)
        costly = likelihood.seconds(probes[0], rule) > _WORKING_SECONDS / 3
        if (
            max(error_sd / _ERROR_SD, typical / _UNIT_ERROR) < (5 if costly else 1)
            or error_sd < noise
        ):
            break
    error = float(np.hypot(error, error_sd / np.sqrt(len(probes))))
    return Accuracy(rule, differences.mean(axis=0), error, none, 0.0, float(error_sd))


def confirmed(likelihood: Likelihood, found: Accuracy, probes: Array, draws: Array) -> Accuracy:
    """Check the rule against the next at many draws, and refine it until they agree.

    In a wide posterior, most of a rule's error lies in a few draws, such as those with a large
    variance, which the probes miss. Wide posteriors come from few data, so the check is cheap.
    """
    while not (likelihood.exact or found.noise) and found.rule.grade + 1 < GRADES:
        rule, finer = found.rule, replace(found.rule, grade=found.rule.grade + 1)
        count = min(int(_CHECK_SECONDS / likelihood.seconds(probes[0], finer)), _MOST_CHECKED)
        if count < _FEWEST_CHECKED:
            break
        count = min(count, len(draws))
        some = draws[np.arange(count) * len(draws) // count]
        fine, again = (likelihood.units(probes, r) for r in (finer, replace(finer, stream=1)))
        gain = (fine - likelihood.units(probes, rule)).mean(axis=0)
        # Where the finer rule is sampled, its noise is no fault of the coarser.
        noise = _root_mean_square((fine - again).sum(axis=1)) / np.sqrt(2)
        apart = _root_mean_square(
            likelihood.total(some, finer) - likelihood.total(some, rule) - gain.sum()
        )
        found = replace(found, scatter=float(np.sqrt(max(apart**2 - noise**2, 0))))
        if apart < _ERROR_SD / 2 + 2 * noise:  # half, for the draws that were not checked
            break
        found = replace(found, rule=finer, offset=found.offset - gain)
    return found


def is_slow(likelihood: Likelihood, point: Array) -> bool:
    """Whether the integrals are sampled at one level, and too slow to be made all but exact."""
    if likelihood.exact or likelihood.clustered:
        return False
    return likelihood.seconds(point, IntegrationRule(1)) > _SLOW_SECONDS and likelihood.is_sampled(
        point
    )


def _noisy(likelihood: Likelihood, probes: Array, proposals: Proposals | None) -> Accuracy:
    """The accuracy of integrals that are left noisy.

    A sampled integral is unbiased, so by Jensen's inequality its log is too low on average. That
    bias is estimated from replicates by the jackknife, far more precisely than the integral itself.
    """
    copies = likelihood.copies
    for rule in (IntegrationRule(grade, True, 0, True, proposals) for grade in range(GRADES - 1)):
        noise = np.sqrt(copies @ variance(likelihood, probes[0], rule))
        seconds = likelihood.seconds(probes[0], rule)
        if seconds > 1 or noise < (_NOISE if seconds > _SLOW_SECONDS / 2 else _NOISE / 5):
            break
    corrections, unsure, variances = [], [], []
    for point in probes[:: 1 if seconds < 2 * _WORKING_SECONDS else max(len(probes) // 3, 1)]:
        found = replicates(likelihood, point, rule, _REPLICATES)
        found -= found.mean(axis=0)
        ratios, rest = np.exp(found), _REPLICATES - 1
        plain = np.log(ratios.mean(axis=0))
        without = np.log([np.delete(ratios, k, axis=0).mean(axis=0) for k in range(_REPLICATES)])
        corrections.append(_REPLICATES * plain - rest * without.mean(axis=0))
        # For normal noise these two agree, so their distance shows what long tails may hide.
        unsure.append((corrections[-1] - plain * _REPLICATES / rest).sum())
        variances.append(found.var(axis=0, ddof=1))
    error = np.hypot(
        np.sum(corrections, axis=1).std(ddof=1) / np.sqrt(len(corrections)), 2 * np.mean(unsure)
    )
    by_unit = np.mean(variances, axis=0)
    return Accuracy(
        rule, np.mean(corrections, axis=0), float(error), by_unit, float(copies @ by_unit)
    )


def rule_for_rows(
    likelihood: Likelihood, point: Array, proposals: Proposals | None = None
) -> IntegrationRule:
    """A rule that is good enough for each row's expected values and draws."""
    if likelihood.exact:
        return IntegrationRule(0)
    defensive = proposals is not None or _has_second_mode(likelihood, point)
    *coarser, finest = (
        IntegrationRule(grade, defensive, proposals=proposals) for grade in range(GRADES - 2)
    )
    for rule in coarser:
        finer = replace(rule, grade=rule.grade + 1, stream=1)
        seconds = likelihood.seconds(point, finer)
        some = _affordable(likelihood, seconds)
        a, b = (likelihood.units(point[None], r, some) for r in (rule, finer))
        differences = np.subtract(a, b, out=np.zeros_like(a), where=a != b)  # both may be -inf
        if _root_mean_square(differences) < _UNIT_ERROR * np.clip(
            seconds / _SLOW_SECONDS / 2, 1, 5
        ):
            return rule
    return finest


def _root_mean_square(differences: Array) -> float:
    finite = np.nan_to_num(differences, nan=0, posinf=1, neginf=1)
    return float(np.sqrt(np.mean(np.clip(finite, -1e100, 1e100) ** 2)))


def _affordable(likelihood: Likelihood, seconds: float) -> Indices:
    """Evenly spaced units, as many as take half a second if all take this long."""
    size = len(likelihood.unit_rows)
    count = min(max(int(0.5 * size / seconds), 8), size)
    return np.arange(count) * size // count


def _has_second_mode(likelihood: Likelihood, point: Array) -> bool:
    """Whether some unit's integrand has a second mode, which a rule about the first overlooks."""
    if not likelihood.may_have_modes:
        return False
    grade = 1 if likelihood.clustered else 2
    some = _affordable(likelihood, likelihood.seconds(point, IntegrationRule(grade, True)))
    rules = IntegrationRule(grade), IntegrationRule(grade, True, 1), IntegrationRule(grade, True, 2)
    plain, a, b = (likelihood.units(point[None], rule, some)[0] for rule in rules)
    with np.errstate(invalid="ignore"):
        return bool((np.minimum(a, b) - plain > 0.05 + 4 * _root_mean_square(a - b)).any())
