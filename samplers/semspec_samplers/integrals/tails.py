"""Probabilities and quantiles of normal intervals and of counts."""

from __future__ import annotations

import math

from semspec_samplers.families import BINOMIAL, POISSON
from semspec_samplers.integrals.stage import TABLE_EDGE, TABLE_STEPS
from semspec_samplers.native.compiling import inline, inner
from semspec_samplers.native.records import Matrix
from semspec_samplers.normal import LOG_ROOT_TAU, ROOT_HALF, log_cdf


@inline
def cdf(table: Matrix, x: float) -> float:
    """By cubic pieces, with a relative error below 1e-6 in the lower tail."""
    if x >= TABLE_EDGE:
        return 1.0
    if not x > -TABLE_EDGE:
        return 0.0 if x < -39.0 else 0.5 * math.erfc(-x * ROOT_HALF)
    place = (x + TABLE_EDGE) * TABLE_STEPS
    k = int(place)
    f = place - k
    return float(table[k, 0] + f * (table[k, 1] + f * (table[k, 2] + f * table[k, 3])))


@inner
def quantile(table: Matrix, p: float) -> float:
    """Hastings's (1955) approximation, polished by a step of Halley's method."""
    tail = max(min(p, 1.0 - p), 1e-300)
    s = math.sqrt(-2.0 * math.log(tail))
    x = (2.30753 + 0.27061 * s) / (1.0 + s * (0.99229 + 0.04481 * s)) - s
    ratio = (cdf(table, x) - tail) * math.exp(0.5 * x * x + LOG_ROOT_TAU)
    x -= ratio / (1.0 + 0.5 * x * ratio)
    return x if p < 0.5 else -x


@inner
def log_between(low: float, high: float) -> float:
    """For an interval whose middle is not above zero."""
    top = log_cdf(high)
    return top if low == -math.inf else top + math.log1p(-math.exp(log_cdf(low) - top))


@inner
def within(table: Matrix, low: float, high: float, x: float) -> float:
    """The point that has the rank within (low, high) that x has on the whole line."""
    sign = 1.0
    if low + high > 0.0:
        low, high, x, sign = -high, -low, -x, -1.0
    if high < -30.0:  # so far out, the tail is exponential
        return sign * max(low, high - log_cdf(x) / high)
    below = cdf(table, low)
    mass = cdf(table, high) - below
    p = below + mass * cdf(table, x)
    if p < 0.5:
        return sign * quantile(table, p)
    return -sign * quantile(table, cdf(table, -high) + mass * cdf(table, -x))


@inner
def mean_within(low: float, high: float) -> float:
    sign = 1.0
    if low + high > 0.0:
        low, high, sign = -high, -low, -1.0
    scale = log_between(low, high) + LOG_ROOT_TAU
    return sign * (math.exp(-0.5 * low * low - scale) - math.exp(-0.5 * high * high - scale))


@inner
def count_quantile(family: int, trials: float, eta: float, shape: float, u: float) -> float:
    """Add up probabilities from ten SDs below the mean. Their ratios are (a + b y) / (y + 1)."""
    odds = math.exp(min(eta, 30.0))
    if family == POISSON:
        mean, a, b = odds, odds, 0.0
    elif family == BINOMIAL:
        mean, a, b = trials * odds / (1.0 + odds), trials * odds, -odds
    else:
        mean, b = odds, odds / (odds + shape)
        a = shape * b
    sd = math.sqrt(mean / (1.0 - b))
    if sd > 1e5:  # too many counts to add up; a gamma's Wilson-Hilferty cube stands in
        spread = sd / (3.0 * mean)
        cube = max(1.0 - spread * spread + 0.5513 * spread * math.log(u / (1.0 - u)), 0.0)
        return float(math.floor(mean * cube**3))
    y = max(float(math.floor(mean - 10.0 * sd - 1.0)), 0.0)
    log_chance = -math.lgamma(y + 1.0)
    if family == POISSON:
        log_chance += y * eta - mean
    elif family == BINOMIAL:
        log_chance += math.lgamma(trials + 1.0) - math.lgamma(trials - y + 1.0)
        log_chance += y * math.log(odds) - trials * math.log1p(odds)
    else:
        log_chance += math.lgamma(y + shape) - math.lgamma(shape)
        log_chance += y * math.log(b) + shape * math.log1p(-b)
    chance = math.exp(log_chance)
    while u > chance and (y < mean or chance > 1e-18) and a + b * y > 0.0:
        u -= chance
        chance *= (a + b * y) / (y + 1.0)
        y += 1.0
    return y
