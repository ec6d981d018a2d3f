"""How far a page's numbers may move.

Another machine rounds differently, so one seed gives it other draws. A stored page is current if
its code and words are those of a new run, and each number is within that number's allowance.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?")
WARNING = "> **Warning:** "
# Warnings come and go, and so does the name of the best of two equally good models.
_UNCOMPARED = (WARNING, "Best: ")
_INTERVAL = re.compile(r"(\S+)\s+\(95%\s+interval\s+(\S+)\s+to\s+([^\s)]+)\)")
# These say how long a run was and how well it mixed.
_RUN_COLUMN = re.compile(r"mcse|noise|ess_|rhat")
_RUN_TEXT = re.compile(r"(?<=ESS )[\d,]+|[\d,]+(?= draws)|(?<=\.\d\d\d) +\d+(?![\d.])")


@dataclass(frozen=True)
class Block:
    """A stretch of a page, with an allowance for each number in it."""

    text: str
    allowances: Sequence[float]


def exact(text: str) -> Block:
    return Block(text, [0.0] * len(NUMBER.findall(text)))


def printed(text: str) -> Block:
    """Printed output or prose. An estimate may move by a quarter of its interval."""
    spans = [(found.span(), math.inf) for found in _RUN_TEXT.finditer(text)]
    for found in _INTERVAL.finditer(text):
        spans.append((found.span(), (_value(found[3]) - _value(found[2])) / 4 + 0.01))

    def allowance(number: re.Match[str]) -> float:
        own = (size for (start, end), size in spans if start <= number.start() < end)
        return next(own, _by_digits(number[0]))

    return Block(text, [allowance(number) for number in NUMBER.finditer(text)])


def in_table(table: pd.DataFrame, row: int, column: str, text: str) -> float:
    """The allowance for one cell, from the posterior SD or the Monte Carlo error beside it."""
    if _RUN_COLUMN.search(column):
        return math.inf
    if "sd" in table and column in ("mean", "sd", "lower", "upper"):
        # At an ESS of 400, two runs' means differ by 0.07 SD and their limits by 0.2 SD or more.
        return float(table["sd"].iloc[row]) * (0.4 if column == "mean" else 1) + 0.01
    errors = f"{column.removeprefix('d_')}_mcse"
    if errors in table:
        return 6 * float(table[errors].max()) + 1
    return _by_digits(text)


def differences(stored: str, blocks: Sequence[Block]) -> list[str]:
    """Where a stored page departs from a new run."""
    stored = "\n".join(line for line in stored.splitlines() if not line.startswith(_UNCOMPARED))
    blocks = [block for block in blocks if not block.text.startswith(_UNCOMPARED)]
    fresh = "\n".join(block.text for block in blocks)
    old, new = ([*NUMBER.sub("#", text).split(), "(end)"] for text in (stored, fresh))
    for at, (a, b) in enumerate(zip(old, new, strict=False)):
        if a != b:
            was, now = (" ".join(words[max(at - 6, 0) : at + 6]) for words in (old, new))
            return [f"the page has `{was}` where the run has `{now}`"]
    allowances = [size for block in blocks for size in block.allowances]
    return [
        f"the page has {a} where the run has {b[0]}, after `{fresh[: b.start()][-50:]}`"
        for a, b, size in zip(
            NUMBER.findall(stored), NUMBER.finditer(fresh), allowances, strict=True
        )
        if abs(_value(a) - _value(b[0])) > size
    ]


def _by_digits(text: str) -> float:
    """Where no error is at hand: a little in the last digits, and a share of the size."""
    decimals = min(len(text.partition(".")[2]), 2)
    return (3, 0.6, 0.06)[decimals] + min(0.15 * abs(_value(text)), 20)


def _value(text: str) -> float:
    return float(text.replace(",", ""))
