"""The tables of docs/reproductions.md, from the published figures and the stored results."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from reproductions import records
from reproductions.cells import CELLS, Record

Results = dict[str, Record]
_ABSENT = "not run"
_PAPERS_REPLICATIONS = 100


def _published(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).parent / "published" / f"{name}.csv")


def _table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [head, ["---"] * len(head), *([*row, *[""] * (len(head) - len(row))] for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _folded(title: str, text: str) -> str:
    return f"<details><summary>{title}</summary>\n\n{text}\n\n</details>"


def _with_error(value: float, error: float | None, digits: int = 3) -> str:
    return f"{value:.{digits}f}" + ("" if pd.isna(error) else f" ± {error:.{digits}f}")


def _runs(study: str, results: Results) -> str:
    def row(name: str) -> list[object]:
        if (r := results.get(name)) is None:
            return [f"`{name}`", _ABSENT]
        sweeps = f"{r['chains']} × ({r['warmup']} + {r['draws'] * r['thin']})"
        counts = r["replications"], len(r["errors"])
        return [f"`{name}`", *counts, sweeps, f"{r['rhat']:.2f}", r["seconds"]]

    head = ["Cell", "Replications", "Failed", "Chains × sweeps", "Largest R-hat, median", "CPU s"]
    return _table(head, (row(cell.name) for cell in CELLS if cell.study == study))


def _beside(published: pd.DataFrame, record: Record) -> pd.DataFrame:
    """Our parameters in the paper's order, with the paper's columns ending in `_paper`."""
    ours = pd.DataFrame(record["parameters"])
    keys = [key for key in ("symbol", "class") if key in ours]
    both = published.set_index(keys).add_suffix("_paper").join(ours.set_index(keys))
    if both["mean"].isna().any():
        raise ValueError(f"No results for {list(both.index[both['mean'].isna()])}.")
    names = [f"{key[0]}.c{key[1]}" if len(keys) > 1 else key for key in both.index]
    return both.assign(bias=both["mean"] - both["true"]).set_axis([f"`{x}`" for x in names])


def _differs(both: pd.DataFrame, count: int) -> pd.Series:
    """Biases more than three combined errors apart. Few replications can understate ours."""
    ours = np.fmax(both["bias_mcse"].astype(float), both["posterior_sd"] / count**0.5)
    spread = (both["rms_paper"] ** 2 - both["bias_paper"] ** 2).clip(lower=0)
    return (both["bias"] - both["bias_paper"]).abs() > 3 * np.sqrt(
        ours**2 + spread / _PAPERS_REPLICATIONS
    )


def _estimates(source: str, results: Results) -> str:
    summary, details = [], []
    for name, published in _published(source).groupby("cell", sort=False):
        if (record := results.get(str(name))) is None:
            summary.append([f"`{name}`", _ABSENT])
            continue
        both = _beside(published, record)
        differs, means = _differs(both, record["replications"]), both.index.str.startswith("`mu")
        summary.append(
            [
                f"`{name}`",
                *(f"{both[c][means].mean():.3f}" for c in ("bias_paper", "bias")),
                *(f"{np.sqrt((both[c] ** 2).mean()):.3f}" for c in ("rms_paper", "rms")),
                f"{both['coverage'].mean():.2f}",
                f"{differs.sum()} of {len(both)}",
            ]
        )
        rows = (
            [
                symbol,
                f"{x['bias_paper']:.3f}",
                _with_error(x["bias"], x["bias_mcse"]) + " †" * bool(differs[symbol]),
                f"{x['rms_paper']:.3f}",
                _with_error(x["rms"], x["rms_mcse"]),
            ]
            for symbol, x in both.iterrows()
        )
        head = ["Parameter", "Bias, paper", "Bias, ours", "RMS, paper", "RMS, ours"]
        details.append(_folded(f"Every parameter in {name}", _table(head, rows)))
    head = ["Cell", "Bias of `mu`, paper", "ours", "Overall RMS, paper", "ours", "Coverage", "†"]
    return "\n\n".join([_table(head, summary), *details])


def _sample(values: Sequence[float | None], digits: int) -> list[str]:
    """The mean with its error, and the SD."""
    x = pd.Series(values, dtype=float).dropna()
    return [_with_error(x.mean(), x.sem(), digits), f"{x.std():.{digits}f}" * (len(x) > 1)]


def _factors(results: Results) -> str:
    rows = []
    for cell, model, mean, sd in _published("mixed-types-6").itertuples(index=False):
        ours = [_ABSENT]
        if (record := results.get(f"{cell}-factors")) is not None:
            error = pd.Series(record["se"][model], dtype=float).mean()
            ours = [*_sample(record["factors"][model], 1), f"{error:.1f}"]
        rows.append([f"`{cell}`", model, f"{mean:.1f}", f"{sd:.1f}", *ours])
    head = ["Cell", "M0 against", "Mean, paper", "SD", "Mean, ours", "SD", "Error of one"]
    return _table(head, rows)


def _calibration(results: Results) -> str:
    published, rows = _published("lv-measure-1").set_index(["cell", "model"]), []
    for name in ("I", "II", "I-prior"):
        ours = pd.DataFrame(results[name]["models"]).set_index("model") if name in results else None
        for model, p in published.loc[name.removesuffix("-prior")].iterrows():
            row = [f"`{name}`", model, f"{p['mean']:.1f}", f"{p['sd']:.1f}"]
            row.append(f"{p['lower']:.0f} to {p['upper']:.0f}")
            if ours is not None:
                x = ours.loc[model]
                row += [_with_error(x["mean"], x["mcse"], 1), f"{x['sd']:.1f}"]
                row += [f"{x['lower']:.0f} to {x['upper']:.0f}", f"{x['noise']:.1f}"]
            rows.append(row + [_ABSENT] * (ours is None))
    head = ["Cell", "Model", "Mean, paper", "SD", "HPD", "Mean, ours", "SD", "HPD", "Noise"]
    return _table(head, rows)


def _dropped(results: Results) -> str:
    rows = []
    for cell, model, mean, sd, *_ in _published("lv-measure-1").itertuples(index=False):
        ours = [_ABSENT]
        if f"{cell}-dropped" in results:
            part = results[f"{cell}-dropped"]["dropped"][model]
            ours = [_sample(part, 1)[0]]
            if cell in results:
                whole = pd.DataFrame(results[cell]["models"]).set_index("model").at[model, "mean"]
                ours.append(f"{whole - pd.Series(part, dtype=float).mean():.1f}")
        rows.append(
            [f"`{cell}`", model, _with_error(mean, sd / _PAPERS_REPLICATIONS**0.5, 1), *ours]
        )
    return _table(
        ["Cell", "Model", "Mean, paper", "The disturbance's part", "Ours without it"], rows
    )


def _artificial(results: Results) -> str:
    if (record := results.get("artificial")) is None:
        return _ABSENT
    both = _beside(_published("mixtures"), record)
    z = (both["estimate_paper"] - both["mean"]) / np.sqrt(both["rms"] ** 2 - both["bias"] ** 2)
    separation, spread = _sample(record["separation"], 2)
    summary = [
        ["Separation of the classes", "2.56", f"{separation}, with SD {spread}"],
        ["Median posterior SD", *(f"{both[c].median():.3f}" for c in ("se_paper", "posterior_sd"))],
        [
            "Overall RMS error",
            *(
                f"{np.sqrt((x**2).mean()):.3f}"
                for x in (both["estimate_paper"] - both["true"], both["rms"])
            ),
        ],
        ["Coverage", "", f"{both['coverage'].mean():.2f}"],
        ["Estimates over 3 SDs from our mean (†)", f"{(z.abs() > 3).sum()} of {len(z)}", ""],
    ]
    rows = (
        [
            symbol,
            f"{x['true']:g}",
            f"{x['estimate_paper']:.3f}" + " †" * bool(abs(z[symbol]) > 3),
            _with_error(x["mean"], x["bias_mcse"]),
            f"{x['se_paper']:.3f}",
            f"{x['posterior_sd']:.3f}",
        ]
        for symbol, x in both.iterrows()
    )
    head = ["Parameter", "True", "Estimate, chapter", "Mean, ours", "SE, chapter", "SD, ours"]
    details = _folded("Every parameter", _table(head, rows))
    return f"{_table(['', 'Chapter', 'Ours'], summary)}\n\n{details}"


def _classes(results: Results) -> str:
    rows, shown = [], range(1, 7)
    for (table, cell), own in _published("unknown-k-1-2").groupby(["table", "cell"], sort=False):
        paper = own.set_index("K")["probability"]
        rows.append([table, f"`{cell}`", "paper", *(f"{paper[k]:.3f}" for k in shown)])
        ours = [_ABSENT]
        if (record := results.get(cell)) is not None:
            x = pd.DataFrame(record["n_classes"]).set_index("K")
            ours = [
                _with_error(*x.loc[k, ["probability", "mcse"]]) if x.at[k, "probability"] else "0"
                for k in shown
            ]
            ours.append(", ".join(f"{k} in {m}" for k, m in x["mode"].items() if m))
        rows.append(["", "", "ours", *ours])
    return _table(["Table", "Cell", "", *(f"P(K = {k})" for k in shown), "Mode"], rows)


def _deviances(results: Results) -> str:
    rows = []
    for k, mean, sd in _published("unknown-k-3").itertuples(index=False):
        ours = [_ABSENT]
        if f"dic-{k}" in results:
            own = results[f"dic-{k}"]["dic"]
            ours = _sample(own, 0)
            if "dic-2" in results:
                gaps = pd.Series(own, dtype=float) - pd.Series(results["dic-2"]["dic"], dtype=float)
                ours.append(_sample(list(gaps), 1)[0] * (k != 2))
        rows.append([k, f"{mean:.0f}", f"{sd:.0f}", *ours])
    return _table(["K", "DIC, paper", "SD", "DIC, ours", "SD", "Ours minus that at K = 2"], rows)


_TABLES: dict[str, dict[str, Callable[[Results], str]]] = {
    "mixed-types": {"estimates": partial(_estimates, "mixed-types-2-5"), "factors": _factors},
    "lv-measure": {"calibration": _calibration, "dropped": _dropped},
    "mixtures": {"estimates": _artificial},
    "unknown-k": {
        "classes": _classes,
        "dic": _deviances,
        "estimates": partial(_estimates, "unknown-k-4-5"),
    },
}


def rewrite(page: Path, folder: Path) -> None:
    """Fill in each stretch from `<!-- STUDY TABLE -->` to `<!-- end -->`."""

    def fill(found: re.Match[str]) -> str:
        study, name = found[1], found[2]
        write = partial(_runs, study) if name == "runs" else _TABLES[study][name]
        return f"<!-- {study} {name} -->\n\n{write(records.read(folder, study))}\n\n<!-- end -->"

    pattern = r"<!-- ([\w-]+) (\w+) -->.*?<!-- end -->"
    page.write_text(re.sub(pattern, fill, page.read_text("utf-8"), flags=re.DOTALL), "utf-8")
