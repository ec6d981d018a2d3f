"""The lattices for ordinal factor models, against the general integrals and exact values."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import log_ndtr

from semspec.comparison.criteria import Criteria, _terms
from semspec.likelihood.fitted import Fitted
from semspec.likelihood.ordinal import LatticeLikelihood, on_lattices
from semspec.likelihood.rules import IntegrationRule
from tests.support.fitting import items
from tests.support.identities import World
from tests.support.joint_cases import ALL, case
from tests.support.made_up import made_up_posterior

ORDERED = f"ordered({', '.join(items(1, 6))})\n"
SIZES = dict(zip(items(1, 6), (2, 4, 3, 5, 2, 3), strict=True))
ONE, TWO = f"f =~ {' + '.join(items(1, 6))}\n", "f =~ y1 + y3 + y5\ng =~ y2 + y4 + y6\n"
THREE = "f =~ y1 + y2\ng =~ y3 + y4\nh =~ y5 + y6\n"
QUICK = {
    "one factor": (ONE, {"mcar": ALL}),
    "groups": (ONE, {"groups": 2, "group_equal": ["loadings", "thresholds"]}),
    "two factors": (TWO, {"groups": 2, "mcar": ALL}),
    "a regression": (THREE + "h ~ f + g + 0.5*1", {}),
    "a second order": (THREE + "top =~ f + g + h", {}),
}
GENERAL = {
    "a cross-loading": TWO + "f =~ y2",
    "correlated residuals": ONE + "y1 ~~ y2",
    "a covariate": ONE + "f ~ x",
    "an item that predicts": ONE + "y2 ~ y1",
    "a normal indicator": ONE + "f =~ z",
    "a product": THREE + "h ~ f + g + f:g",
    "a mechanism": ONE + "missing(y1) ~ f",
    "classes": ONE + "mixture(K=2)",
}


def world_of(text, priors=(), **options):
    return World(**case(ORDERED + text, priors, categories=SIZES, n=40, **options), rows=80)


@pytest.mark.parametrize("name", QUICK)
def test_it_agrees_with_the_general_integrals(name):
    world = world_of(QUICK[name][0], **QUICK[name][1])
    quick = on_lattices(world.likelihood)
    values = world.table(world.point + 0.2 * world.rng.normal(size=(3, len(world.point))))
    expected = world.likelihood.units(values, IntegrationRule(5))
    rough, fine = (quick.units(values, IntegrationRule(grade)) for grade in (0, 5))
    several = quick.samples_a_correction
    np.testing.assert_allclose(rough, expected, atol=0.01 if several else 1e-5)
    np.testing.assert_allclose(fine, expected, atol=1e-3 if several else 1e-5)
    assert not several or np.std(fine - expected) < np.std(rough - expected) / 2
    np.testing.assert_allclose(quick.total(values, IntegrationRule(0)), rough.sum(axis=1))
    some = np.array([7, 0, 7, 31])
    np.testing.assert_allclose(quick.units(values, IntegrationRule(0), some), rough[:, some])


@pytest.mark.parametrize("name", GENERAL)
def test_other_models_keep_the_general_integrals(name):
    assert on_lattices(world_of(GENERAL[name], None).likelihood) is None


@pytest.mark.parametrize("threshold, loading", [(1, 1), (14, 1), (1, 300)])
def test_rows_beyond_a_lattice_and_steep_items_are_still_right(threshold, loading):
    """Where a row has one answer, its likelihood is a normal probability."""
    data = pd.DataFrame(np.tile([[0, 1, 0], [1, 0, 1]], (3, 1)), columns=items(1, 3))
    data = data.where(np.repeat(np.eye(3, dtype=bool), 2, axis=0))
    values = {"f=~y2": loading, "y1|t1": threshold, "y2|t1": 0.0}
    posterior = made_up_posterior("f =~ y1 + y2 + y3", data, values, ordered=True)
    found = on_lattices(Fitted(posterior).for_rows).units(posterior.flat, IntegrationRule(2))
    exact = log_ndtr(np.array([threshold, -threshold]) / np.sqrt(2))
    np.testing.assert_allclose(found[:, :2], np.tile(exact, (8, 1)), atol=1e-4)


def answers(rows, factors, correlation, cuts):
    rng = np.random.default_rng(1)
    f = rng.multivariate_normal(
        np.zeros(factors), correlation + (1 - correlation) * np.eye(factors), rows
    )
    y = np.repeat(f, 3, axis=1) + rng.normal(size=(rows, 3 * factors))
    text = "\n".join(f"f{k} =~ {' + '.join(items(3 * k + 1, 3 * k + 3))}" for k in range(factors))
    return text, pd.DataFrame(np.digitize(y, cuts), columns=items(1, 3 * factors))


@pytest.mark.parametrize("correlation, loading, cuts", [(0.3, 1, [-1, 0, 1]), (0.8, 4, [1.0])])
def test_the_stated_error_holds(correlation, loading, cuts):
    text, data = answers(300, 2, correlation, cuts)
    values = {"f0~~f1": correlation, "f0=~y2": loading, "f1=~y5": loading}
    posterior = made_up_posterior(text, data, values, sd=0.03, draws=10, ordered=True)
    fitted = Fitted(posterior)
    exact = fitted.for_rows.total(posterior.flat, IntegrationRule(5))
    assert abs(np.mean(fitted.total(posterior.flat) - exact)) < 3 * fitted.accuracy.error + 1e-3
    assert fitted.accuracy.error < 0.1


def test_equal_rows_are_left_out_once_and_counted_in_full():
    posterior = made_up_posterior(*answers(300, 1, 0, [0]), sd=0.03, draws=100, ordered=True)
    criteria = Criteria(posterior)
    assert isinstance(criteria.fitted.likelihood, LatticeLikelihood)
    assert len(np.unique(criteria.fitted.alike)) == 8
    terms, sums = _terms(np.ascontiguousarray(criteria.fitted.units(posterior.flat).T), 2)
    np.testing.assert_allclose(criteria.pointwise.terms, terms, rtol=1e-7)
    np.testing.assert_allclose(criteria.pointwise.totals.ravel(), sums[0])
    np.testing.assert_allclose(criteria.pointwise.influence["looic"].ravel(), -2 * sums[3])
