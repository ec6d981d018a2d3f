"""The closed form for latent classes, against the general integrals and the simulator."""

import numpy as np
import pytest

from semspec.likelihood.rules import IntegrationRule
from semspec.likelihood.tables import TableLikelihood, likelihood_of
from tests.support.identities import World
from tests.support.joint_cases import ALL, case

ITEMS = "ordered(y1, y2); nominal(y3); "
SIZES = {"y1": 2, "y2": 4, "y3": 3}
BESIDE = ITEMS + "y1 + y2 | t1; y3 ~ 1; mixture(K=2); "
CLOSED = {
    "items": case(ITEMS + "mixture(K=3)", categories=SIZES, mcar=ALL),
    "one class": case(ITEMS + "mixture(K=1)", categories=SIZES),
    "groups": case(ITEMS + "mixture(K=2)", categories=SIZES, groups=2, mcar=ALL),
    "covariates and an outcome": case(
        BESIDE + "y4 ~ 1; class ~ x1 + x1:x2", categories=SIZES, groups=2, mcar=ALL | {"y4": 0.3}
    ),
    "profiles": case("y1 + y2 ~ 1; y1 ~~ 0*y2; mixture(K=3)", groups=2, mcar={"y1": 0.3}),
    "an item's own mean and variance": case(
        BESIDE + "y2 ~ c(0.3, -1)*1; y2 ~~ c(1, 2.5)*y2", categories=SIZES
    ),
}
GENERAL = {
    "a dependent pair": case(BESIDE + "y1 ~~ y2", None, categories=SIZES),
    "a direct effect": case(BESIDE + "y1 ~ x", categories=SIZES),
    "an incomplete covariate": case(BESIDE + "class ~ x", categories=SIZES, mcar={"x": 0.3}),
    "a count": case(BESIDE + "poisson(y4); y4 ~ 1", categories=SIZES),
    "a mechanism": case(BESIDE + "missing(y1) ~ x", categories=SIZES),
}


@pytest.mark.parametrize("name", CLOSED)
def test_it_agrees_with_the_general_integrals(name):
    world = World(**CLOSED[name], rows=100)
    general, closed = world.likelihood, likelihood_of(world.graph, world.sample)
    assert isinstance(closed, TableLikelihood)
    values = world.table(world.point + 0.3 * world.rng.normal(size=(3, len(world.point))))
    rule, some = IntegrationRule(4), np.array([7, 0, 7, 31])
    units = closed.units(values)
    np.testing.assert_allclose(units, general.units(values, rule), atol=2e-3)
    np.testing.assert_allclose(closed.total(values), units.sum(axis=1))
    np.testing.assert_allclose(closed.units(values, only=some), units[:, some])
    wanted = list(world.unknowns())
    expected = general.means(values, wanted, rule)
    for key, found in closed.means(values, wanted).items():
        np.testing.assert_allclose(found, expected[key], atol=5e-3, err_msg=str(key))


def test_its_draws_are_like_the_truth():
    world = World(**CLOSED["covariates and an outcome"], rows=4000)
    world.likelihood = likelihood_of(world.graph, world.sample)
    z = world.result_errors()
    assert (z.abs() < 4.5).all(), z[~(z.abs() < 4.5)]


def test_underlying_responses_come_from_the_general_integrals():
    world = World(**CLOSED["items"], rows=100)
    values, key = world.values[None], ("node", "y2", 1)
    found = likelihood_of(world.graph, world.sample).means(values, [key])[key]
    np.testing.assert_allclose(found, world.likelihood.means(values, [key])[key], atol=0.05)


@pytest.mark.parametrize("name", GENERAL)
def test_other_models_keep_the_general_integrals(name):
    world = World(**GENERAL[name], rows=100)
    assert not isinstance(likelihood_of(world.graph, world.sample), TableLikelihood)
