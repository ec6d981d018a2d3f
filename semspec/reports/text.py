"""A report's sections, and their rendering as plain text."""

from __future__ import annotations

import math
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from semspec.core.words import visible

WIDTH = 100


@dataclass(frozen=True, eq=False)
class Section:
    """A table, labelled facts, or paragraphs, under a title. All text in it is unescaped."""

    title: str
    table: pd.DataFrame | None = None
    facts: tuple[tuple[str, str], ...] = ()
    lines: tuple[str, ...] = ()
    part: str = ""  # the group, class and level; consecutive sections with one part share a heading
    grouped: bool = False  # the table's first column holds subheadings, such as `visual =~`


def cells(table: pd.DataFrame) -> list[list[str]]:
    """A table's values as they are printed. Missing values are blank."""
    rows, names = [], list(table.columns)
    at = names.index("SD") if "SD" in names else None
    for record in table.to_numpy(object).tolist():
        sd = None if at is None else record[at]
        # Three decimals would show nothing of a parameter in very small units.
        tiny = isinstance(sd, float) and 0 < sd < 0.0005
        rows.append([_cell(value, tiny) for value in record])
    return rows


def _cell(value: Any, tiny: bool) -> str:
    if not isinstance(value, float):
        return value if type(value) is str else "" if pd.isna(value) else str(value)
    if math.isnan(value):
        return ""
    size = abs(value)
    if math.isinf(size) or size >= 1e7 or (tiny and 0 < size < 0.01):
        return f"{value:.2e}"
    decimals = 3 if size < 100 else 1 if size < 1e4 else 0
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def width(text: str) -> int:
    """How many columns of a terminal the text takes."""
    if text.isascii():
        return len(text)
    return sum(
        2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in text
        if unicodedata.category(c) not in ("Mn", "Me", "Cf")
    )


def _pad(text: str, size: int, left: bool) -> str:
    space = " " * (size - width(text))
    return text + space if left else space + text


def render(sections: Iterable[Section]) -> str:
    sections = list(sections)
    tables = {s: _TextTable(s.table, s.grouped) for s in sections if s.table is not None}
    # Tables with the same columns line up from one section to the next.
    widths: dict[tuple[str, ...], list[int]] = {}
    for table in tables.values():
        sizes = widths.setdefault(table.header, table.widths)
        widths[table.header] = [max(pair) for pair in zip(sizes, table.widths, strict=True)]
    out: list[str] = []
    part = ""
    for section in sections:
        if section.part != part and section.part:
            heading = visible(section.part)
            out += [heading, "=" * min(width(heading), WIDTH), ""]
        part = section.part
        out.append(visible(section.title) + (":" if out else ""))
        out += _facts(section.facts)
        if section in tables:
            out += tables[section].lines(widths[tables[section].header])
        for line in section.lines:
            out += _wrap(line, "  ", "    ")
        out.append("")
    return "\n".join(out).rstrip()


def _wrap(text: str, first: str, later: str) -> list[str]:
    return textwrap.wrap(
        visible(text), WIDTH, initial_indent=first, subsequent_indent=later, break_on_hyphens=False
    )


def _facts(facts: Sequence[tuple[str, str]]) -> list[str]:
    size = max((width(name) for name, _ in facts), default=0)
    return [
        line
        for name, value in facts
        for line in _wrap(value, f"  {_pad(visible(name), size, True)}  ", " " * (size + 4))
    ]


class _TextTable:
    def __init__(self, table: pd.DataFrame, grouped: bool) -> None:
        rows = [[visible(cell) for cell in row] for row in cells(table)]
        skip = int(grouped)
        self.headings = [row[0] if grouped else "" for row in rows]
        self.rows = [row[skip:] for row in rows]
        for heading, row in zip(self.headings, self.rows, strict=True):
            row[0] = ("  " if heading else "") + row[0]
        self.header = tuple(visible(str(name)) for name in table.columns[skip:])
        self.left = [not pd.api.types.is_numeric_dtype(kind) for kind in list(table.dtypes)[skip:]]
        self.widths = [
            max(map(width, column)) for column in zip(self.header, *self.rows, strict=True)
        ]

    def lines(self, widths: list[int]) -> list[str]:
        def line(row: Sequence[str]) -> str:
            padded = (_pad(*each) for each in zip(row, widths, self.left, strict=True))
            return ("  " + "  ".join(padded)).rstrip()

        out, last = [line(self.header)], ""
        for heading, row in zip(self.headings, self.rows, strict=True):
            if heading and heading != last:
                out.append("  " + heading)
            last = heading
            out.append(line(row))
        return out
