"""The curvature and the metric of many groups, against the same work on dense matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag, sqrtm

import semspec
from semspec.compiler.parameters.starts import start_coordinates
from semspec.sampling.chain import Chain
from semspec.sampling.pool import ChainPool
from semspec.sampling.warmup import warm_up
from semspec_samplers import arrowhead, tuning
from semspec_samplers.steps.nuts import new_nuts, nuts
from tests.samplers.bare import parameter_state, run
from tests.support.fitting import model_text, simulated
from tests.support.models import many_factors


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr(arrowhead, "_LARGE", 0)


def made(n_shared, sizes=(3, 5, 1, 4, 4, 2, 5, 3), banded=False):
    """A positive definite matrix in a shuffled order, with its blocks and shared coordinates."""
    rng = np.random.default_rng(1)
    blocks = [rng.normal(size=(n, n)) for n in sizes]
    blocks = [np.triu(np.tril(b, 1), -1) for b in blocks] if banded else blocks
    matrix = block_diag(*blocks, np.zeros((n_shared, n_shared)))
    matrix[sum(sizes) :] = rng.normal(size=(n_shared, len(matrix)))
    matrix += matrix.T
    matrix += (1 - np.linalg.eigvalsh(matrix).min()) * np.eye(len(matrix))
    order = rng.permutation(len(matrix))
    *own, shared = map(frozenset, np.split(np.argsort(order), np.cumsum(sizes)))
    return matrix[np.ix_(order, order)], set(own), shared


@pytest.mark.parametrize("banded", [False, True])
@pytest.mark.parametrize("n_shared", [0, 1, 4])
def test_the_blocks_are_found_in_any_order(n_shared, banded, always):
    matrix, blocks, shared = made(n_shared, banded=banded)
    for own in (matrix, arrowhead.pattern_of(matrix).cholesky(matrix)):
        pattern = arrowhead.pattern_of(own)
        assert set(map(frozenset, pattern.blocks)) == blocks and set(pattern.shared) == shared


def test_one_entry_joins_two_blocks_and_a_dense_matrix_has_none(always):
    matrix, blocks, _ = made(2)
    for one in blocks:
        for other in blocks - {one}:
            joined = matrix.copy()
            joined[min(one), max(other)] = joined[max(other), min(one)] = 1e-300
            found = set(map(frozenset, arrowhead.pattern_of(joined).blocks))
            assert found == blocks - {one, other} | {one | other}
    assert not arrowhead.pattern_of(matrix + 1e-9).blocks


@pytest.mark.parametrize("n_shared", [0, 4])
def test_block_by_block_gives_what_the_whole_matrix_does(n_shared, always):
    matrix = made(n_shared)[0]
    pattern = arrowhead.pattern_of(matrix)
    root = pattern.cholesky(matrix)
    np.testing.assert_allclose(root.T @ root, matrix, atol=1e-10)
    np.testing.assert_allclose(
        pattern.square(pattern.invert(root)), np.linalg.inv(matrix), atol=1e-10
    )


def normal_state(precision):
    """Its log density is -x' precision x / 2."""
    pairs = [(i, j, float(precision[i, j])) for i, j in zip(*np.nonzero(precision), strict=True)]
    return parameter_state(len(precision), lambda x: [-0.5 * c * x[i] * x[j] for i, j, c in pairs])


def surface_of(matrix):
    units = np.random.default_rng(2).uniform(0.5, 2, len(matrix))
    return tuning.Surface(normal_state(matrix), np.arange(len(matrix)), units)


@pytest.mark.parametrize("banded", [False, True])
def test_differences_of_all_blocks_at_once_give_the_curvature(banded, always):
    matrix = made(3, banded=banded)[0]
    found = surface_of(matrix).curvature(np.linspace(-1, 1, len(matrix)))
    np.testing.assert_allclose(found, matrix, atol=1e-8)
    assert arrowhead.pattern_of(found).blocks


@pytest.mark.parametrize("shift", [3.0, 8.0, 100.0])
def test_a_saddle_gets_a_positive_definite_curvature(shift, always):
    matrix = made(3)[0]
    matrix -= shift * np.eye(len(matrix))
    assert np.linalg.eigvalsh(matrix).min() < 0
    assert np.linalg.eigvalsh(surface_of(matrix).curvature(np.zeros(len(matrix)))).min() > 0


def test_the_updates_are_those_of_bfgs():
    rng, matrix = np.random.default_rng(1), made(3)[0]
    eye = np.eye(len(matrix))
    inverse, expected = tuning._Inverse(2 * eye, arrowhead.dense(len(eye))), eye / 2
    for step in rng.normal(size=(5, len(eye))):
        change = matrix @ step
        inverse.update(step, change)
        away = eye - np.outer(step, change) / (step @ change)
        expected = away @ expected @ away.T + np.outer(step, step) / (step @ change)
    np.testing.assert_allclose([inverse.times(x) for x in eye], expected, atol=1e-10)


def with_history(precision, draws):
    own, rng = new_nuts(np.arange(len(precision)), alone=True), np.random.default_rng(3)
    x = rng.multivariate_normal(np.zeros(len(precision)), np.linalg.inv(precision), draws)
    tuning.restart(own, draws)
    own.history[::2, : len(precision)], own.history[1::2, : len(precision)] = x, -x @ precision
    own.written = 2 * draws
    return own, x


def test_a_marginal_metric_is_the_geometric_mean():
    precision = made(3)[0]
    (own, x), size = with_history(precision, 50), len(precision)
    tuning.set_metric(own, np.eye(size), marginal=True)
    spread, pull = (
        (50 * np.cov(y.T, ddof=0) + (size + 10) * np.eye(size)) / (size + 60)
        for y in (x, x @ precision)
    )
    expected = sqrtm(spread @ pull) @ np.linalg.inv(pull)
    np.testing.assert_allclose(own.covariance[:size, :size], expected, atol=1e-10)


@pytest.mark.parametrize("marginal", [False, True])
@pytest.mark.parametrize("n_shared", [0, 3])
def test_a_sparse_metric_learns_and_gives_the_draws_of_its_dense_form(n_shared, marginal, always):
    precision, draws = made(n_shared)[0], []
    size = len(precision)
    for sparse in (1, 0):
        own = with_history(precision, 20_000)[0]
        tuning.set_metric(own, 3 * precision, marginal)
        assert own.apply_sparse
        own.apply_sparse, own.step_size = sparse * own.apply_sparse, 0.5
        draws.append(run(normal_state(precision), nuts, own, 30))
    np.testing.assert_allclose(own.covariance[:size, :size] @ precision, np.eye(size), atol=0.06)
    assert np.ptp(draws[0], axis=0).min() > 0.1
    np.testing.assert_allclose(*draws, atol=1e-9)


def in_groups(count, **options):
    text, options = many_factors(2, 4), options | {"group": "g"}
    data = simulated(
        text, covariates=pd.DataFrame({"g": np.arange(200 * count) % count}), group="g"
    )
    return semspec.Model(model_text(text), data, **options)


@pytest.mark.parametrize("equal", [[], ["loadings", "intercepts"]])
def test_many_groups_take_few_gradients_for_the_same_curvature(equal, monkeypatch):
    chain = Chain(in_groups(20, group_equal=equal).plan, np.random.default_rng(1))
    a, s = chain.assembly, chain.state
    chain.start_at(start_coordinates(a.parameters, a.sample))
    surface = tuning.Surface(s, chain.nuts.coordinates, a.unit_sizes)
    mode, before = surface.climb(surface.here, rounds=6)[0], s.gradients
    found = surface.curvature(mode)
    assert s.gradients - before < len(mode) / 3
    monkeypatch.setattr(arrowhead, "_LARGE", 10**6)
    whole = surface.curvature(mode)
    scale = np.sqrt(np.outer(np.diag(whole), np.diag(whole)))
    np.testing.assert_allclose(found / scale, whole / scale, atol=1e-4)  # ten times the step


def test_a_restored_chain_goes_on_with_its_sparse_metric():
    plan = in_groups(20, group_equal=["loadings", "intercepts"]).plan
    first, second = (Chain(plan, np.random.default_rng(seed)) for seed in (1, 2))
    warm_up([first], 40, ChainPool(1, 0))
    second.restore(first.snapshot())
    assert first.nuts.apply_sparse and second.nuts.apply_sparse
    np.testing.assert_array_equal(first.run(5, 1), second.run(5, 1))
