"""What `docs/combinations.md` says, so that the tests can hold the product to it."""

import re
from functools import cache
from itertools import product
from pathlib import Path

from tests.support.features import FEATURES, KINDS, PAIRS, completed

PAGE = Path(__file__).parents[2] / "docs" / "combinations.md"


def table(header):
    """The cells of the table whose first column has this header."""
    found = re.search(rf"^\| {header} \|.*\n.*\n((?:\|.*\n)+)", PAGE.read_text("utf-8"), re.M)
    return [line.strip("| ").split(" | ") for line in found[1].splitlines()]


def _features(cell):
    by_title = {feature.title: [name] for name, feature in FEATURES.items()} | KINDS
    titles = (re.sub(r" \(.*", "", title) for title in cell.split("; "))
    return [name for title in titles for name in by_title[title]]


@cache
def refusals():
    """Two features, and the way out in the words of their message."""
    return [
        (*pair, instead.replace("`", ""))
        for these, those, instead in table("These")
        for pair in product(_features(these), _features(those))
    ]


def refusals_of(has):
    return [(a, b, instead) for a, b, instead in refusals() if {a, b} <= has]


def working_pairs():
    return [pair for pair in PAIRS if not refusals_of(completed(pair))]
