"""The posterior probability of inequalities among parameters."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from semspec.core.arrays import Array
from semspec.core.errors import ModelError, SemspecError
from semspec.core.names import draw_names
from semspec.core.words import suggestion
from semspec.posterior.definitions import over_draws
from semspec.posterior.diagnostics import diagnose
from semspec.posterior.draws import Posterior
from semspec.summaries.standardize import table_and_operands
from semspec_parser import parse_hypothesis
from semspec_parser.expressions import Call, Expr, leaves


class Probability(float):
    """A posterior probability. `mcse` is its Monte Carlo error, 0 if all draws agree."""

    mcse: float

    def __new__(cls, value: float, mcse: float = 0.0) -> Probability:
        self = super().__new__(cls, value)
        self.mcse = mcse
        return self

    def __repr__(self) -> str:
        return f"{float(self):.4f} (Monte Carlo error {self.mcse:.4f})"

    def __str__(self) -> str:
        return repr(float(self))


def hypothesis(posterior: Posterior, text: str, standardized: bool = False) -> Probability:
    """The share of the draws in which all of `text` holds."""
    if not isinstance(text, str) or not text.strip():
        raise SemspecError(f'A hypothesis is text such as "a > b", not {text!r}.')
    table, operands = table_and_operands(posterior, standardized)
    rows = _rows(posterior)
    holds = np.ones(table.shape[:2], dtype=bool)
    for claim in parse_hypothesis(_quoted(text, rows)):
        if claim.op == "==":
            raise ModelError(
                f"An equality ({claim.text}) has posterior probability 0. Ask about a range, as in "
                '"abs(a - b) < 0.1", or compare two models with semspec.bayes_factor().'
            )
        values = operands if _has_arithmetic(claim.expr) else table
        holds &= _evaluate(claim.expr, claim.text, rows, values) > 0
    agree = holds.all() or not holds.any()
    mcse = 0.0 if agree else diagnose(holds[:, :, None].astype(float)).mcse[0]
    return Probability(float(holds.mean()), float(mcse))


def expression(posterior: Posterior, text: str, values: Array) -> Array:
    """The draws of arithmetic on parameters, such as `a - b`."""
    if re.search("[<>&]|==", re.sub("`[^`]*`", "", text)):
        raise ModelError(f"{text!r} is a claim, not a quantity. Ask fit.hypothesis() about it.")
    rows = _rows(posterior)
    (claim,) = parse_hypothesis(_quoted(f"{text} > 0", rows))
    return np.broadcast_to(_evaluate(claim.expr, text, rows, values), values.shape[:2])


def _has_arithmetic(difference: Expr) -> bool:
    """Whether either side of a comparison does more than name a parameter or a number."""
    assert isinstance(difference, Call)
    return any(isinstance(side, Call) and any(leaves(side)) for side in difference.args)


def _rows(posterior: Posterior) -> dict[str, int]:
    names = {name: i for i, name in enumerate(draw_names(posterior.graph))}
    return names | posterior.graph.labelled()


def _evaluate(expr: Expr, text: str, rows: dict[str, int], values: Array) -> Array:
    for leaf in leaves(expr):
        if leaf.name not in rows:
            hint = suggestion(leaf.name, rows)
            raise ModelError(f"{leaf.name!r} is not a label or a column of fit.draws.{hint}")
    found = over_draws(expr, rows, values)
    if undefined := int(np.isnan(found).sum()):
        raise ModelError(
            f"{text} has no value in {undefined} of {found.size} draws. Check for the "
            "log or root of a negative number."
        )
    return found


def _quoted(text: str, names: Iterable[str]) -> str:
    """Put backticks round bare column names such as `visual=~x2`."""
    text = re.sub(r"(`[^`]*`)|\s*(=~|~~|~|\|)\s*", lambda m: m[1] or m[2], text)
    # A name that lacks its class or level is quoted too, so that the refusal can suggest them.
    names = {own for name in names for own in (name, re.sub(r"(\.[gcl]\d+)+$", "", name))}
    present = sorted((n for n in names if re.search("[~|]", n) and n in text), key=len)[::-1]
    if not present:
        return text
    pattern = r"`[^`]*`|(?<![\w.])(" + "|".join(map(re.escape, present)) + r")(?![\w.:\[])"
    return re.sub(pattern, lambda m: f"`{m[1]}`" if m[1] else m[0], text)
