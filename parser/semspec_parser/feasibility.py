"""Whether linear constraints can hold together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from semspec_parser.arithmetic import compute
from semspec_parser.expressions import Call, Expr, Number

Linear = dict[str, float]  # a coefficient for each unknown, and the constant under ""
_MOST_INEQUALITIES = 2000


def constant(form: Linear) -> float | None:
    return None if any(form) else form.get("", 0.0)


def _combined(a: Linear, b: Linear, weight: float) -> Linear:
    """a + weight * b, without the terms that cancel."""
    result = dict(a)
    for unknown, value in b.items():
        total = result.pop(unknown, 0.0) + weight * value
        if not abs(total) <= 1e-12 * abs(weight * value):
            result[unknown] = total
    return result


def linear_form(expr: Expr, names: Mapping[str, Linear]) -> Linear | None:
    """None if the expression is not linear."""
    if isinstance(expr, Number):
        return {"": expr.value}
    if not isinstance(expr, Call):
        return names[expr.name]
    forms = [form for arg in expr.args if (form := linear_form(arg, names)) is not None]
    if len(forms) < len(expr.args):
        return None
    values = [constant(form) for form in forms]
    if None not in values:
        return {"": compute(expr.op, *(value or 0.0 for value in values))}
    if expr.op in ("+", "-"):
        return _combined(forms[0], forms[1], 1.0 if expr.op == "+" else -1.0)
    if expr.op == "neg":
        return _combined({}, forms[0], -1.0)
    if expr.op == "*" and values[0] is not None:
        return _combined({}, forms[1], values[0])
    if expr.op in ("*", "/") and values[1] is not None:
        return _combined({}, forms[0], compute(expr.op, 1.0, values[1]))
    return None


def _without(unknown: str, form: Linear, pivot: Linear) -> Linear:
    if unknown not in form:
        return form
    result = _combined(form, pivot, -form[unknown] / pivot[unknown])
    result.pop(unknown, None)
    return result


def contradictory(zero: list[Linear], positive: list[Linear]) -> bool:
    """Gaussian, then Fourier-Motzkin elimination. False if that grows too large to tell."""
    while zero:
        pivot, *zero = zero
        if (value := constant(pivot)) is not None:
            if abs(value) > 1e-10:
                return True
            continue
        unknown = max(filter(None, pivot), key=lambda name: abs(pivot[name]))
        zero = [_without(unknown, form, pivot) for form in zero]
        positive = [_without(unknown, form, pivot) for form in positive]
    while True:
        if any((value := constant(form)) is not None and value <= 0 for form in positive):
            return True
        counts = Counter(name for form in positive for name in form if name)
        if not counts:
            return False
        unknown = min(counts, key=lambda name: counts[name])
        lower = [form for form in positive if form.get(unknown, 0) > 0]
        upper = [form for form in positive if form.get(unknown, 0) < 0]
        positive = [form for form in positive if unknown not in form]
        if len(lower) * len(upper) + len(positive) > _MOST_INEQUALITIES:
            return False
        positive += [_without(unknown, a, b) for a in lower for b in upper]
