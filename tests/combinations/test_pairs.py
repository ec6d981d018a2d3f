"""Every two features give a plan, or the refusal that docs/combinations.md promises."""

import re

import pytest

import semspec
from semspec_parser.families import STATEMENTS
from tests.support import combinations
from tests.support.features import FEATURES, KINDS, PAIRS, completed, features_of
from tests.support.pair_models import arguments, text_of
from tests.support.refused_pairs import PAGE, refusals, refusals_of, table, working_pairs

pytestmark = pytest.mark.filterwarnings("ignore::semspec.SemspecWarning", "error::RuntimeWarning")


def planned(has):
    text, data, options = arguments(has)
    model = semspec.Model(text, data, **options)
    assert model.plan.steps
    return model


def explains(message, a, b, instead):
    names_both = all(re.search(FEATURES[name].named, message) for name in (a, b))
    return names_both and instead.lower() in message.lower()


def test_the_page_lists_the_features_and_counts_their_pairs():
    titles = [[kind, "; ".join(f.title for f in own.values())] for kind, own in KINDS.items()]
    assert table("Kind") == titles
    counts = re.findall(r"of the ([\d,]+) pairs", PAGE.read_text("utf-8"))
    assert counts == [f"{len(PAIRS):,}", f"{len(working_pairs()):,}"]


def test_the_list_has_every_family_and_the_features_of_the_smaller_list():
    written = set(re.findall(r"(\w+)\(", text_of(frozenset(FEATURES))))
    assert set(STATEMENTS) - written <= {"normal"}
    assert set(combinations.FEATURES) <= set(FEATURES)


@pytest.mark.parametrize("first", list(dict.fromkeys(first for first, _ in PAIRS)))
def test_a_pair_has_a_plan_or_is_refused_as_the_page_says(first):
    for pair in (pair for pair in PAIRS if pair[0] == first):
        has = completed(pair)
        if not (listed := refusals_of(has)):
            assert features_of(planned(has).spec) == has, pair
            continue
        with pytest.raises(semspec.ModelError) as refused:
            planned(has)
        assert any(explains(str(refused.value), *line) for line in listed), (pair, refused.value)


@pytest.mark.parametrize("a, b, instead", refusals())
def test_each_listed_pair_has_its_own_message(a, b, instead):
    """Above, the message of a pair that its features need may stand in for it."""
    with pytest.raises(semspec.ModelError) as refused:
        planned(completed((a, b)))
    assert explains(str(refused.value), a, b, instead)


@pytest.mark.parametrize("kind", ["items", "profiles"])
def test_the_exception_for_transitions_with_unknown_k(kind):
    has = completed((kind, "unknown", "transitions"))
    assert features_of(planned(has).spec) == has
