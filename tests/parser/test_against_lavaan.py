"""Generated models, against the installed lavaan."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.lavaan_tables import graph_of, lavaan_table, our_table
from tests.support.random_models import random_case


def lavaan_tables(cases, folder):
    if not shutil.which("Rscript") and os.environ.get("CI") != "true":
        pytest.skip("needs R with lavaan and jsonlite")
    given, result = folder / "cases.json", folder / "tables.json"
    given.write_text(json.dumps(cases))
    script = Path(__file__).with_name("lavaan_tables.R")
    subprocess.run(["Rscript", script, given, result], check=True)
    return json.loads(result.read_text())


def parameters(table):
    """lavaan's rows in the form of cases.jsonl: no covariates' moments, and `==` as ties."""
    ties = {row["rhs"]: row["lhs"] for row in table if row["op"] == "=="}
    return [
        row
        | {
            "level": int(row.get("level", 1)),
            "free": row["free"] > 0,
            "value": None if row["free"] else row.get("ustart"),
            "label": "" if row["label"].startswith(".p") else row["label"],
            "tie": ties.get(row["plabel"], row["plabel"]),
        }
        for row in table
        if row["op"] not in ("==", "~*~") and (row["op"] == "~" or not row["exo"])
    ]


def repeats_a_covariance(table):
    """At level 2, lavaan sometimes adds a default `b ~~ a` beside a written `a ~~ b`."""
    pairs = [
        (frozenset((row["lhs"], row["rhs"])), row.get("group"), row.get("level"))
        for row in table
        if row["op"] == "~~"
    ]
    return len(set(pairs)) < len(pairs)


@pytest.mark.parametrize(
    "seeds", [range(100), pytest.param(range(100, 1500), marks=pytest.mark.slow)]
)
def test_generated_models(seeds, tmp_path):
    cases = [random_case(seed) for seed in seeds]
    compared = 0
    for case, table in zip(cases, lavaan_tables(cases, tmp_path), strict=True):
        if isinstance(table, str) or repeats_a_covariance(table):  # a text is lavaan's refusal
            continue
        assert our_table(graph_of(case)) == lavaan_table(parameters(table)), case
        compared += 1
    assert compared > 0.8 * len(cases)
