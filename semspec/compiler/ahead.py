"""What a second process compiles while the first builds a chain."""

from __future__ import annotations

from contextlib import AbstractContextManager

from semspec.compiler.plan import Plan
from semspec_samplers.native.second_process import compiling_ahead

# The observed-data likelihood, which the printed report of many models needs next.
_INTEGRALS = [
    f"semspec_samplers.integrals.{module}"
    for module in ("density", "loading", "sums", "results", "search")
]


def compiling_steps_ahead(plan: Plan) -> AbstractContextManager[None]:
    """A chain needs its density and its records' kernels first, and then its steps in order."""
    steps = [f"{step.kernel.__module__}.{step.kernel.__name__}" for step in reversed(plan.steps)]
    return compiling_ahead(steps + _INTEGRALS)
