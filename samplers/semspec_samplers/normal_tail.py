"""The standard normal's tail probability, for four values at a time."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from semspec_samplers.native.choices import if_above, size
from semspec_samplers.native.compiling import inline
from semspec_samplers.native.lanes import exp, spread
from semspec_samplers.normal import LOG_ROOT_TAU, ROOT_HALF

_FURTHEST = 37.0  # beyond this the density underflows
_KNEE = 5.0
_DEGREE = 17  # which gives a relative error below 1e-12 for any x; odd, so that terms pair up


def _coefficients() -> tuple[tuple[float, float], ...]:
    """Of (k + x) times Mills's ratio, as a polynomial in t = (k - x) / (k + x).

    That is bounded and smooth for all x >= 0 (Shepherd and Laframboise 1981). Each pair belongs to
    an odd power and the even one below it, from the highest down.
    """

    def scaled_ratio(t: float) -> float:
        x = _KNEE * (1 - t) / (1 + t)
        if x < _KNEE:
            ratio = 0.5 * math.erfc(x * ROOT_HALF) * math.exp(0.5 * x * x + LOG_ROOT_TAU)
        else:  # Laplace's continued fraction, since the two factors leave the range of floats
            ratio = 0.0
            for term in range(60, -1, -1):
                ratio = max(term, 1) / (x + ratio)
        return (_KNEE + x) * ratio

    found = np.polynomial.Chebyshev.interpolate(np.vectorize(scaled_ratio), _DEGREE)
    powers = found.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist()
    return tuple(zip(powers[::2], powers[1::2], strict=True))


_PAIRS = _coefficients()


@inline
def mills_ratio(x: Any) -> Any:
    """Phi(-x) / phi(x) in lanes, for x from zero to infinity."""
    inverse = 1.0 / (_KNEE + x)
    t = 2.0 * _KNEE * inverse - 1.0
    square, value = t * t, spread(0.0)
    for odd, even in _PAIRS:  # half as many steps that wait for each other as in Horner's rule
        value = value * square + (odd * t + even)
    return value * inverse


@inline
def normal_tail(x: Any) -> tuple[Any, Any]:
    """Phi(-|x|) and phi(x) in lanes. Neither is ever quite zero."""
    x = if_above(size(x), _FURTHEST, _FURTHEST, size(x))
    density = exp(-0.5 * x * x - LOG_ROOT_TAU)
    return mills_ratio(x) * density, density
