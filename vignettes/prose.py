"""What the vignettes share: sentences made from results, and the papers' published values."""

from __future__ import annotations

import sys
import textwrap
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import semspec


def say(text: str) -> None:
    """Show Markdown in a notebook, and print it anywhere else."""
    text = textwrap.dedent(text).strip()
    if "ipykernel" in sys.modules:
        from IPython.display import Markdown, display

        display(Markdown(text))
    else:
        for paragraph in text.split("\n\n"):
            print(textwrap.fill(paragraph, 100, break_on_hyphens=False), end="\n\n")


def told(row: pd.Series) -> str:
    """An estimate and its interval, from a row of a table of results."""
    return f"{row['mean']:.2f} (95% interval {row['lower']:.2f} to {row['upper']:.2f})"


def published(name: str) -> str:
    """A paper's estimates, as a model to simulate from."""
    return (Path(__file__).parent / "published" / f"{name}.txt").read_text(encoding="utf-8")


def recovery(fit: semspec.Fit, truth: str, data: pd.DataFrame) -> pd.DataFrame:
    """The free parameters to which `truth` gives a value, with that value and their estimates."""
    values = semspec.Model(truth, data).parameters.dropna(subset="value")
    keys = [column for column in ("lhs", "op", "rhs", "class") if column in values]
    table = fit.summary().query("free").merge(values[[*keys, "value"]], on=keys)
    table["covered"] = table["value"].between(table["lower"], table["upper"])
    return table[[*keys, "value", "mean", "sd", "lower", "upper", "covered"]]


def recovery_plot(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(4.6, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
    axes.vlines(table["value"], table["lower"], table["upper"], alpha=0.4, linewidth=1)
    axes.plot(table["value"], table["mean"], ".", markersize=4)
    axes.set(xlabel="Value simulated from", ylabel="Posterior mean and 95% interval")
    axes.spines[["top", "right"]].set_visible(False)
    return figure
