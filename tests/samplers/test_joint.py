"""Every step leaves the joint distribution unchanged, and broken ones are caught."""

import numpy as np
import pytest

from semspec_samplers import arrowhead, sweeps
from semspec_samplers.native.compiling import kernel
from semspec_samplers.steps import cluster_effects, free_scales, precision, unobserved
from semspec_samplers.steps.nuts import compress
from tests.support.joint import Joint
from tests.support.joint_cases import CASES

QUICK = (
    "factor",
    "default priors",
    "inequalities",
    "incomplete block",
    "wide",
    "product",
    "functions",
    "ordinal",
    "free scales",
    "ordinal in a function",
    "missing values of each type",
    "nominal covariate",
    "nominal items of a sampled factor, in groups",
    "categories that predict in groups",
    "link mediators",
    "zero parts",
    "logit items",
    "growth and survival",
    "patterns",
    "two levels, ordinal",
    "random slope",
    "latent random slope",
    "two levels, regressed counts",
)


@pytest.mark.parametrize("name", QUICK)
def test_briefly(name):
    Joint(**CASES[name]).run(chains=80).check()


def test_briefly_with_a_sparse_metric(monkeypatch):
    class Bordered(Joint):
        def _tune(self, chain):
            super()._tune(chain)
            root = chain.nuts.root
            root[1 : len(chain.nuts.coordinates), 0] = 0.7 * root[0, 0]
            compress(chain.nuts)
            assert chain.nuts.apply_sparse

    monkeypatch.setattr(arrowhead, "_LARGE", 0)
    Bordered(**CASES["groups"]).run(chains=80).check()


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_at_length(name):
    Joint(**CASES[name], seed=1).run(chains=300).check()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["walls", "scores with constraints"])
def test_with_trajectories_of_a_set_length(name):
    class Brief(Joint):
        def _tune(self, chain):
            super()._tune(chain)
            chain.nuts.duration = 0.0

    Brief(**CASES[name], seed=1).run(chains=300).check()


def broken(name, spoil, chains=80):
    """The verdict on a sampler that `spoil(chain)` damages before every sweep."""

    class Broken(Joint):
        def load(self, chain, *truth):
            super().load(chain, *truth)
            spoil(chain)

    verdict = Broken(**CASES[name]).run(chains)
    assert verdict.moved > 0.6
    return verdict


def test_a_miscounted_row_is_caught():
    def spoil(chain):
        chain.state.count[-1] = chain.state.moments[-1, 0, 0] - 1

    assert broken("factor", spoil, chains=300).rejected


def test_a_sampler_that_ignores_the_data_is_caught_although_it_keeps_the_prior():
    def spoil(chain):
        chain.state.count[:] = 0

    verdict = broken("factor", spoil)
    assert verdict.rejected
    assert all(" * " in name for name in verdict.failures)


def test_a_dropped_jacobian_of_the_coordinates_is_caught():
    def spoil(chain):
        jacobian = chain.state.layout.jacobian
        jacobian[0] = jacobian[-1]  # nothing joins classes here, so that term is zero

    assert broken("factor", spoil).rejected


def test_a_stretch_that_counts_one_value_too_many_is_caught():
    def spoil(chain):
        chain.state.jacobian_powers[:] = [
            count + 1 for count in chain.assembly.program.jacobian_powers
        ]

    assert broken("product", spoil, chains=300).rejected


@pytest.mark.slow
def test_a_stretch_about_a_regression_that_leaves_out_the_fit_is_caught():
    def spoil(chain):
        chain.state.jacobian_powers[:] = [
            count - 2 for count in chain.assembly.program.jacobian_powers
        ]

    assert broken("two levels, regressed counts", spoil).rejected


@pytest.mark.slow
def test_a_stretch_about_a_factor_score_that_leaves_out_its_precision_is_caught():
    def spoil(chain):
        a = chain.assembly
        for k, move in enumerate(dict.fromkeys(a.moves.values())):
            assert move.indicators
            a.layout.gaussian.log_jacobians[k] = len(a.parameters.rows) + move.stretch

    assert broken("square", spoil).rejected


def test_a_change_of_category_that_ignores_a_link_is_caught():
    def spoil(chain):
        for step, own in chain.steps:
            if step is unobserved.draw_categorised:
                own.links_start[:] = 0

    assert broken("categories that predict in groups", spoil).rejected


def test_a_dropped_jacobian_of_the_thresholds_is_caught():
    def spoil(chain):
        chain.state.layout.gaussian.log_jacobians[:] = chain.state.layout.jacobian[-1]

    assert broken("ordinal", spoil).rejected


def alone(name, kernel, spoil=lambda own: None):
    """The verdict on one step, beside only those that draw nothing."""

    class Alone(Joint):
        def advance(self, chain, length):
            own = next(own for step, own in chain.steps if step is kernel)
            spoil(own)
            steps = sweeps.link(chain.state, [(precision.prepare, chain.nothing), (kernel, own)])
            out = np.empty((1, len(chain.state.tape.outputs) + 1))
            sweeps.run(chain.state, steps, length, out)
            return out[0]

    return Alone(**CASES[name]).run(chains=300)


@pytest.mark.slow
def test_the_step_for_free_scales_is_exact_alone_but_not_on_half_the_rows():
    def halve(own):
        own.group_start[-1] = 10

    alone("free scales", free_scales.draw_free_scales).check()
    assert alone("free scales", free_scales.draw_free_scales, halve).rejected


@pytest.mark.slow
def test_the_step_for_cluster_effects_is_exact_alone_but_not_without_a_link():
    def unlink(own):
        own.unobserved.links_start[:] = 0

    name, step = "random slope of counts, in groups", cluster_effects.draw_cluster_effects
    assert not alone(name, step).rejected
    assert alone(name, step, unlink).rejected


def test_a_wrong_quadratic_form_is_caught():
    @kernel
    def sharpen(s, own):
        for a in range(s.row_precision.shape[1]):
            for b in range(s.row_precision.shape[2]):
                s.row_precision[0, a, b] *= 1.5
        return 0.0

    def spoil(chain):
        if chain.steps[1][0] is not sharpen:
            assert chain.steps[0][0] is precision.prepare
            chain.steps.insert(1, (sharpen, chain.steps[0][1]))
            chain._calls = sweeps.link(chain.state, chain.steps)

    assert broken("product", spoil, chains=900).rejected
