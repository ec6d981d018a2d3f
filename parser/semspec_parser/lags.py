"""`lag()`: an earlier value of a variable, or of the class.

In statements and in the graph alike it is `Call("lag", (subject, Number(steps)))`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from semspec_parser.errors import refusal
from semspec_parser.expressions import Call, Expr, Number, holds_lag
from semspec_parser.statements import ClassFormula, Formula, MissingFormula, Release, Statement
from semspec_parser.syntax import Node

MAX_LAG = 24
WITHOUT_LAGS = (
    "In place of lag(), put the occasions in columns (wide format), or predict from a column of"
    " earlier values."
)
# A factor of the terms of `class ~`. It names no variable.
PREVIOUS_CLASS = Call("lag", (Call("class", ()), Number(1.0)))


def lag(subject: Expr, steps: int) -> Call:
    return Call("lag", (subject, Number(float(steps))))


def unlagged(term: Expr) -> tuple[Expr, int]:
    """A term's subject and how many occasions back it lies, which is 0 unless it is a lag."""
    match term:
        case Call("lag", (subject, Number(steps))):
            return subject, int(steps)
    return term, 0


def read_lag(node: Node, subject: Callable[[Node], Expr]) -> Expr:
    """`lag(y)` or `lag(y, 2)`. `subject` reads the first argument."""
    if len(node.children) not in (1, 2) or node.children[0].is_call("lag", "I"):
        raise node.error("lag() takes one variable and a number of occasions, as in lag(y, 2).")
    first, last = node.children[0], node.children[-1]
    steps = 1.0 if last is first else float(last.text) if last.kind == "number" else 0.0
    if not steps.is_integer() or not 1 <= steps <= MAX_LAG:
        raise last.error(f"A lag is a whole number of occasions from 1 to {MAX_LAG}: lag(y, 2).")
    if not first.is_word("class"):
        return lag(subject(first), int(steps))
    if steps > 1:
        raise last.error("A class can depend only on the one just before it: lag(class).")
    return PREVIOUS_CLASS


def lag_factors(statements: Sequence[Statement]) -> Iterator[tuple[Statement, Expr]]:
    """Every factor of a term that holds a lag, with its statement."""
    for s in statements:
        formula = s.formula if isinstance(s, Release) else s
        if isinstance(formula, Formula | ClassFormula | MissingFormula):
            factors = (factor for term in formula.terms for factor in term.factors)
            yield from ((s, factor) for factor in factors if holds_lag(factor))


def is_previous_class(factor: Expr) -> bool:
    """Whether it is `lag(class)`, or one of its dummies, such as `lag(class)[1]`."""
    indexed = isinstance(factor, Call) and factor.op == "[]" and factor.args[0] == PREVIOUS_CLASS
    return indexed or factor == PREVIOUS_CLASS


def has_transitions(statements: Sequence[Statement]) -> bool:
    """Whether the model says `class ~ lag(class)`."""
    return any(is_previous_class(factor) for _, factor in lag_factors(statements))


def timed_feature(statements: Sequence[Statement]) -> str:
    """What messages call the model's lags. Empty if it has none."""
    if has_transitions(statements):
        return "latent transitions"
    return "lag()" if any(lag_factors(statements)) else ""


def check_lags(statements: Sequence[Statement], time: str | None) -> list[str]:
    """Refuse a lag where it has no meaning. Gives what to warn of."""
    found = list(lag_factors(statements))
    for s, factor in found:
        if time is None:
            raise refusal(
                s.line,
                "lag() needs time=, the column that gives each row's occasion. With several"
                " series, cluster= names them.",
            )
        if isinstance(s, MissingFormula):
            raise refusal(s.line, "lag() cannot stand in missing().")
        if isinstance(s, ClassFormula) and not is_previous_class(factor):
            raise refusal(s.line, "The only lag that 'class ~' takes is lag(class).")
        if not isinstance(s, ClassFormula) and is_previous_class(factor):
            raise refusal(
                s.line,
                "lag(class) predicts only the class, as in 'class ~ lag(class)'. A column named"
                " class is written in backticks: lag(`class`).",
            )
    for s in statements:
        if isinstance(s, ClassFormula) and s.first and not has_transitions(statements):
            raise refusal(
                s.line, "'first(class) ~' needs latent transitions: 'class ~ lag(class)'."
            )
    if time is not None and not found:
        return ["The model has no lag(), so the order that time= gives plays no part in it."]
    return []
