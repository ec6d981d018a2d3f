"""Run a script in the percent format cell by cell, as a notebook would, and lay out its page."""

from __future__ import annotations

import ast
import contextlib
import io
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

import semspec
from vignettes.tools import noise
from vignettes.tools.noise import Block

_CELL = re.compile(r"^# %%(.*)\n", re.MULTILINE)
_UNCONVERGED = re.compile(r"not converged|convergence cannot", re.IGNORECASE)


@dataclass
class Page:
    blocks: list[Block] = field(default_factory=list)
    figures: dict[str, bytes] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "\n\n".join(block.text for block in self.blocks) + "\n"


def run(script: Path) -> Page:
    """A cell tagged `prose` shows only what it prints. A title on `# %%` describes its figure."""
    page, names = Page(), dict[str, Any](__name__="__main__")
    source = script.read_text(encoding="utf-8")
    heads = list(_CELL.finditer(source))
    for head, end in zip(heads, [*(h.start() for h in heads[1:]), len(source)], strict=True):
        title, body = head[1].strip(), source[head.end() : end].rstrip()
        if "[markdown]" in title:
            page.blocks.append(noise.exact(re.sub(r"^# ?", "", body, flags=re.MULTILINE)))
            continue
        padding = "\n" * source.count("\n", 0, head.end())  # so that tracebacks name the line
        output, value, raised = _execute(padding + body, script, names)
        prose = '"prose"' in title
        if not prose:
            page.blocks.append(noise.exact(f"```python\n{body.strip()}\n```"))
        page.blocks += [Block(noise.WARNING + text, ()) for text in raised]
        page.faults += [text for text in raised if _UNCONVERGED.search(text)]
        if output:
            page.blocks.append(noise.printed(output if prose else f"```text\n{output}\n```"))
        if isinstance(value, Figure):
            path = f"figures/{script.stem}_{len(page.figures) + 1}.png"
            page.figures[path] = _png(value)
            page.blocks.append(noise.exact(f"![{title.partition(' tags=')[0]}]({path})"))
        elif isinstance(value, pd.DataFrame | pd.Series):
            notes = getattr(value, "notes", ())
            page.blocks += [_table(value), *(noise.printed(n) for n in notes if n not in raised)]
            page.faults += filter(_UNCONVERGED.search, notes)
        elif value is not None:
            page.blocks.append(noise.printed(f"```text\n{value!r}\n```"))
    page.faults += [
        f"`{name}` has not converged"
        for name, value in names.items()
        if isinstance(value, semspec.Fit) and not value.converged
    ]
    link = f"[{script.name}]({script.name})"
    page.blocks.append(noise.exact(f"---\n\nThis page is the output of {link}."))
    return page


def _execute(code: str, script: Path, names: dict[str, Any]) -> tuple[str, Any, list[str]]:
    """What a cell prints, the value of its last expression, and its warnings."""
    tree, value = ast.parse(code), None
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    with (
        contextlib.redirect_stdout(io.StringIO()) as output,
        contextlib.redirect_stderr(io.StringIO()),  # progress bars
        warnings.catch_warnings(record=True) as raised,
    ):
        warnings.simplefilter("always", semspec.SemspecWarning)
        exec(compile(tree, script, "exec"), names)
        if isinstance(last, ast.Expr):
            value = eval(compile(ast.Expression(last.value), script, "eval"), names)
    ours = [str(w.message) for w in raised if issubclass(w.category, semspec.SemspecWarning)]
    return output.getvalue().rstrip(), value, [" ".join(t.split()) for t in dict.fromkeys(ours)]


def _png(figure: Figure) -> bytes:
    figure.savefig(full := io.BytesIO(), format="png", dpi=100)
    plt.close(figure)
    image = Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    image.save(small := io.BytesIO(), format="png", optimize=True)
    return small.getvalue()


def _table(value: pd.DataFrame | pd.Series) -> Block:
    table = pd.DataFrame(value)
    if table.index.names != [None] or table.index.dtype.kind != "i":
        table = table.reset_index(names=[name or "" for name in table.index.names])
    table = table.rename(columns=str)
    numeric = [table[column].dtype.kind in "fiu" for column in table]
    lines = [list(table.columns), ["---:" if is_number else "---" for is_number in numeric]]
    allowances = list(noise.exact(" ".join(lines[0])).allowances)
    for row in range(len(table)):
        lines.append([_cell(table[column].iloc[row], table[column]) for column in table])
        for column, text, is_number in zip(table, lines[-1], numeric, strict=True):
            if is_number and noise.NUMBER.fullmatch(text):
                allowances.append(noise.in_table(table, row, column, text))
            else:
                allowances += noise.exact(text).allowances
    text = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return Block(text, allowances)


def _cell(value: Any, column: pd.Series) -> str:
    if pd.isna(value):
        return ""
    if column.dtype.kind == "f":
        return f"{value:z.{1 if column.abs().max() >= 100 else 2}f}"
    text = str(value).replace("|", r"\|")
    return f"`{text}`" if "~" in text else text
