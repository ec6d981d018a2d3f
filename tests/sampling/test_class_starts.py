"""On the first simulation of Liu and Song (2018), whose classes' loadings differ in sign."""

import re
import warnings

import pytest

import semspec
from reproductions.designs import unknown_k

QUICK = {"chains": 1, "draws": 20, "warmup": 20, "seed": 0, "threads": 1, "progress": False}


def fitted(prior, mixture, **options):
    data = semspec.simulate(unknown_k.truth(1), unknown_k.N, seed=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = semspec.fit(unknown_k.model(1, prior, mixture, data), data, **{**QUICK, **options})
    return fit.draws.mean().filter(like="=~"), " ".join(str(w.message) for w in caught)


def test_each_class_finds_its_own_sign():
    assert sorted(fitted(2, "K=2")[0]) == pytest.approx([-1.5] * 11 + [2] * 11, abs=0.3)


@pytest.mark.parametrize("mixture", ["K=2", "K=2, order=y1"])
def test_classes_with_priors_of_their_own_get_the_right_labels(mixture):
    first = fitted(1, mixture)[0].filter(like=".c1")
    assert first.tolist() == pytest.approx([-1.5] * 11, abs=0.3)


def test_an_empty_class_is_not_blamed_for_what_its_prior_gives():
    said = fitted(2, "K=3", draws=200)[1]
    empty = re.search(r"Class (\d) of 3 is empty", said)[1]
    assert f"(class {empty})" not in said
