"""One list of a model's parameters gives both its population and its priors."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Term:
    """A free parameter, by the paper's `symbol`, with its true value in each class."""

    symbol: str
    lhs: str
    op: str
    rhs: str  # "1" for an intercept
    values: tuple[float, ...]

    @property
    def key(self) -> tuple[str, str, str]:
        """As in a table of results, which names a mechanism without its `where=`."""
        lhs = re.sub(r", where=\w+", "", self.lhs)
        return (lhs, "~1", "") if self.rhs == "1" else (lhs, self.op, self.rhs)

    def written(self, modifier: str = "") -> str:
        return f"{self.lhs} {self.op} {modifier}{self.rhs}"


def term(symbol: str, formula: str, *values: float) -> Term:
    lhs, op, rhs = formula.rsplit(maxsplit=2)
    return Term(symbol, lhs, op, rhs, values)


def by_class(modifiers: Sequence[str]) -> str:
    return modifiers[0] if len(modifiers) == 1 else f"c({', '.join(modifiers)})"


def population(terms: Iterable[Term]) -> str:
    return "\n".join(t.written(by_class([f"{x:g}" for x in t.values]) + "*") for t in terms)


def with_priors(terms: Iterable[Term], prior: Callable[[Term, float], str | None]) -> str:
    """`prior` maps a term and its true value to its own prior, or to None for that of its kind."""
    lines = []
    for t in terms:
        own = [prior(t, x) for x in t.values]
        lines.append(t.written(by_class([f'prior("{p}")' for p in own]) + "*" if own[0] else ""))
    return "\n".join(lines)


def centred(t: Term, value: float) -> str | None:
    """Unit variance round the truth, conjugate but for intercepts and logits."""
    if t.op == "~~":
        return None
    plain = t.rhs == "1" or t.lhs.startswith("missing(")
    return f"normal({value:g}, 1)" + "[conjugate]" * (not plain)


def literal(array: ArrayLike) -> str:
    return str(np.asarray(array).round(6).tolist())
