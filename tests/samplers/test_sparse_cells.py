"""The sparse form of a cell's likelihood, against the dense form."""

import numpy as np
import pytest

import semspec
from semspec.compiler.layout import sparse_cells
from semspec.compiler.parameters.starts import start_coordinates
from semspec.sampling.chain import Chain
from semspec_samplers.tuning import Surface
from tests.support.fitting import simulated
from tests.support.joint import Joint
from tests.support.joint_cases import CASES, case
from tests.support.joint_mixtures import FIXED, JointMixture
from tests.support.models import many_factors

SPARSE = (
    "factor",
    "default block",
    "lkj",
    "incomplete block",
    "fixed covariance",
    "ties",
    "equalities",
    "groups",
    "growth",
    "product",
    "functions",
    "ordinal",
    "missing values of each type",
    "nominal items of a sampled factor, in groups",
    "categories that predict in groups",
    "link mediators",
    "patterns",
    "two levels, ordinal",
    "wide",
)
AWKWARD = {
    "second order, with cross-loadings and observed mediators": case(
        "f =~ y1 + y2 + y3; g =~ y4 + y5 + y3; h =~ y6 + y7; top =~ f + g + h\n"
        "y8 ~ f + y1 + x; h ~ y8; y2 ~~ y5 + y7; y9 ~ y4; y9 ~~ g"
    ),
    "missing ends of correlated residuals": case(
        "f =~ y1 + y2 + y3; g =~ y4 + y5; y1 ~~ y4; y4 ~~ y2", n=30, mcar={"y4": 0.4, "y5": 0.4}
    ),
}


@pytest.fixture
def everywhere(monkeypatch):
    monkeypatch.setattr(sparse_cells, "_SAVING", -1e12)


def started(joint):
    return joint.start(joint.prior(1)[0], joint.masks[0])[0]


def both_forms(s, x, only=-1):
    """The log density and its gradient as the chain finds them, then by the dense form alone."""
    surface = Surface(s, np.arange(len(x)), np.ones(len(x)), only)
    assert s.sparse_cell
    found, kept = np.append(*surface.at(x)), s.sparse_cell
    s.sparse_cell = 0
    dense = np.append(*surface.at(x))
    s.sparse_cell = kept
    return found, dense


def agree(chain, rng, only=-1):
    s = chain.state
    x = s.tape.registers[: s.layout.n_inputs] + 1e-3 * rng.normal(size=s.layout.n_inputs)
    before = s.sparse_work.refusals
    found, dense = both_forms(s, x, only)
    assert s.layout.gaussian.cell_is_sparse[s.count > 0].any()
    assert s.sparse_work.refusals == before and np.isfinite(dense).all()
    np.testing.assert_allclose(found, dense, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("name", [*SPARSE, *AWKWARD])
def test_values_and_gradients_are_those_of_the_dense_form(name, everywhere):
    joint = Joint(**(CASES | AWKWARD)[name])
    agree(started(joint), joint.rng)


@pytest.mark.parametrize("only", [-1, 0])
def test_also_in_a_mixture(only, everywhere):
    joint = JointMixture(**FIXED["linear"])
    agree(started(joint), joint.rng, only)


@pytest.mark.parametrize("name", ["feedback", "zero variances"])
def test_loops_and_variances_fixed_at_zero_stay_dense(name, everywhere):
    assert not started(Joint(**CASES[name])).state.sparse_cell


@pytest.mark.parametrize("name, expected", [("wide", True), ("groups", False), ("ordinal", False)])
def test_only_wide_models_compile_the_kernel(name, expected):
    assert bool(started(Joint(**CASES[name])).state.sparse_cell) == expected


WIDE = many_factors(3, 8)
TEXT = "\n".join(
    f"{f} =~ {' + '.join(f'y{8 * k + j}' for j in range(1, 9))}" for k, f in enumerate("fgh")
)


def chain_of(text, data):
    chain = Chain(semspec.Model(text, data).plan, np.random.default_rng(1))
    a = chain.assembly
    chain.start_at(start_coordinates(a.parameters, a.sample))
    surface = Surface(chain.state, chain.nuts.coordinates, a.unit_sizes)
    surface.climb(surface.here, rounds=3)
    return chain


@pytest.mark.parametrize("power", range(1, 16, 2))
@pytest.mark.parametrize(
    "line",
    ["y3 ~~ {}*y3", "f =~ y12; y12 ~~ {}*y12", "h ~ f + g; h ~~ {}*h", "h ~~ {}*h + 0*f + 0*g"],
)
def test_a_tiny_variance_loses_no_more_than_six_digits(line, power):
    chain = chain_of(f"{TEXT}\n{line.format(f'{10.0**-power:.15f}')}", simulated(WIDE, 500))
    found, dense = both_forms(chain.state, chain.coordinates)
    assert np.isfinite(dense).all()
    np.testing.assert_allclose(found, dense, rtol=0, atol=1e6 * 2e-16 * 500 * 24)


@pytest.mark.parametrize("mean", [1e2, 1e4, 1e7])
@pytest.mark.parametrize("line", ["", "y1 ~ 0*1; f ~ 1"])
def test_large_means_lose_none_either(line, mean):
    chain = chain_of(f"{TEXT}\n{line}", simulated(WIDE, 500) + mean)
    found, dense = both_forms(chain.state, chain.coordinates)
    np.testing.assert_allclose(found[0], dense[0], rtol=1e-8)


def test_a_negative_variance_that_leaves_sigma_positive_is_left_to_the_dense_form():
    chain = chain_of(f"{TEXT}\ny3 ~~ 0.0123*y3", simulated(WIDE, 500))
    s, before = chain.state, chain.state.sparse_work.refusals
    s.tape.registers[s.tape.registers == 0.0123] = -0.001
    found, dense = both_forms(s, chain.coordinates)
    assert np.isfinite(dense).all() and s.sparse_work.refusals == before + 1
    np.testing.assert_array_equal(found, dense)


def test_work_counts_the_form_that_was_taken():
    data, costs = simulated(WIDE, 500), []
    for variance in ("0.5", "0.000000001"):
        chain = chain_of(f"{TEXT}\ny3 ~~ {variance}*y3", data)
        costs.append(chain.work / chain.state.gradients)
    assert costs[1] > 2 * costs[0]
