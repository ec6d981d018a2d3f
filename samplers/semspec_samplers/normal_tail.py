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
_KNEE = 4.0
_DEGREE = 18  # which gives a relative error below 1e-12


def _mills_ratio() -> tuple[float, ...]:
    """Phi(-x) / phi(x), as a polynomial in t = (k - x) / (k + x), from the highest power down."""

    def ratio(t: float) -> float:
        x = _KNEE * (1 - t) / (1 + t)
        return 0.5 * math.erfc(x * ROOT_HALF) * math.exp(0.5 * x * x + LOG_ROOT_TAU)

    ends = (_KNEE - _FURTHEST) / (_KNEE + _FURTHEST), 1.0
    found = np.polynomial.Chebyshev.interpolate(np.vectorize(ratio), _DEGREE, ends)
    return tuple(found.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist())


_MILLS = _mills_ratio()


@inline
def normal_tail(x: Any) -> tuple[Any, Any]:
    """Phi(-|x|) and phi(x) in lanes. Neither is ever quite zero."""
    x = if_above(size(x), _FURTHEST, _FURTHEST, size(x))
    t, ratio = (_KNEE - x) / (_KNEE + x), spread(0.0)
    for coefficient in _MILLS:
        ratio = ratio * t + coefficient
    density = exp(-0.5 * x * x - LOG_ROOT_TAU)
    return ratio * density, density
