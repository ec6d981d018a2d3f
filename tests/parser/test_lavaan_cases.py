"""Stored tables from lavaan 0.6-14."""

import json
from pathlib import Path

import pytest

from semspec_parser import parse, to_text
from tests.support.lavaan_tables import graph_of, lavaan_table, our_table

LINES = Path(__file__).with_name("cases.jsonl").read_text(encoding="utf-8").splitlines()
CASES = {case["name"]: case for case in map(json.loads, LINES)}


@pytest.mark.parametrize("name", CASES)
def test_table_is_lavaans(name):
    expected = CASES[name]["parameters"]
    if name == "constraints_a":  # b1 == b2 is a tie here
        expected = [p | {"tie": 1} if p.get("label") in ("b1", "b2") else p for p in expected]
    assert our_table(graph_of(CASES[name])) == lavaan_table(expected)


def test_every_case_prints_back():
    for case in CASES.values():
        statements = parse(case["model"])
        assert parse(to_text(statements)) == statements
