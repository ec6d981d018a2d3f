"""Probabilities and quantiles of normal intervals, as `Lanes`."""

from __future__ import annotations

import math
from typing import Any

from semspec_samplers.native.choices import if_above, size, sqrt
from semspec_samplers.native.compiling import inline, inner
from semspec_samplers.native.lanes import exp, log
from semspec_samplers.normal import LOG_ROOT_TAU
from semspec_samplers.normal_tail import mills_ratio

_ROOT_TAU = math.sqrt(2 * math.pi)


@inline
def _tail(x: Any, power: Any) -> Any:
    """The normal tail above x >= 0, times exp(power + x^2 / 2)."""
    return mills_ratio(x) * exp(power - LOG_ROOT_TAU)


@inline
def cdf(x: Any) -> Any:
    tail = _tail(size(x), -0.5 * x * x)
    return if_above(x, 0.0, 1.0 - tail, tail)


@inline
def interval(low: Any, high: Any, closed: bool) -> tuple[Any, Any, Any, Any, Any]:
    """A standard normal's mass between two bounds, both of them finite if `closed`.

    The interval is turned, by `sign`, so that its middle is not above zero. The masses within,
    below and above it are times exp(depth), so that none underflows.
    """
    sign = if_above(low + high, 0.0, -1.0, 1.0)
    a, b = if_above(sign, 0.0, low, 0.0 - high), if_above(sign, 0.0, high, 0.0 - low)
    depth = if_above(b, 0.0, 0.0, 0.5 * b * b)
    near = _tail(size(b), depth - 0.5 * b * b)
    below = _tail(size(a), depth - 0.5 * a * a) if closed else 0.0 * sign
    mass = if_above(b, 0.0, 1.0 - near, near) - below
    return mass, depth, below, if_above(b, 0.0, near, math.inf), sign


@inner
def within(mass: Any, depth: Any, below: Any, above: Any, sign: Any, x: Any) -> Any:
    """The point that has the rank within an `interval` that x has on the whole line.

    The quantile is Hastings's (1955) approximation, polished by a step of Halley's method.
    """
    tail = _tail(size(x), -0.5 * x * x)
    left = below + mass * if_above(sign * x, 0.0, 1.0 - tail, tail)
    right = above + mass * if_above(sign * x, 0.0, tail, 1.0 - tail)
    log_tail = log(if_above(left, right, right, left) + 1e-300) - depth
    s = sqrt(-2.0 * log_tail)
    y = s - (2.30753 + 0.27061 * s) / (1.0 + s * (0.99229 + 0.04481 * s))
    ratio = _ROOT_TAU * (_tail(y, 0.0) - exp(log_tail + 0.5 * y * y))
    # Far out Hastings is too rough a start, and the tail's own expansion is better.
    far = sqrt(s * s - 2.0 * log(_ROOT_TAU * (y + 1.0 / y)))
    y = if_above(y, 12.0, far, y + ratio / (1.0 - 0.5 * y * ratio))
    return if_above(left, right, sign, 0.0 - sign) * y


@inline
def mean_within(low: Any, high: Any) -> Any:
    mass, depth, _, _, _ = interval(low, high, True)
    return (exp(depth - 0.5 * low * low) - exp(depth - 0.5 * high * high)) / (_ROOT_TAU * mass)
