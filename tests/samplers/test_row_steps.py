"""The row steps on bare arrays, against their exact conditionals.

Every row is a chain of its own, so one sweep's rows are independent draws.
"""

import numpy as np
import pytest
from scipy import integrate, stats

from semspec_samplers.steps import batched, overrelaxed, underlying
from semspec_samplers.steps.unobserved import draw_linked
from semspec_samplers.tape import MULTIPLY
from tests.samplers.bare import row_state, run, second_column

N = 20_000
CUTS = np.array([-2.2, -0.3, -0.25, 1.2])


def two_sweeps(s, step, own, cdf):
    """Each value's rank in its conditional, in two successive sweeps after a burn-in."""
    run(s, step, own, 60)
    before = cdf(s.values[:, 1])
    run(s, step, own, 1)
    return before, cdf(s.values[:, 1])


def test_missing_values_are_normal_and_over_relaxed():
    x = np.random.default_rng(0).normal(size=N)
    values = np.column_stack([np.ones(N), np.zeros(N), x, np.zeros(N)])
    s = row_state(values, [[-1 / 2, 1 / 2, -1.5 / 2, 0]])  # v ~ N(1 + 1.5 x, 2^2)
    exact = stats.norm(1 + 1.5 * x, 2)
    ranks = two_sweeps(s, overrelaxed.draw_overrelaxed, second_column(N), exact.cdf)
    assert stats.kstest(ranks[0], "uniform").pvalue > 1e-3
    assert np.corrcoef(stats.norm.ppf(ranks))[0, 1] == pytest.approx(-0.6, abs=0.02)


@pytest.mark.parametrize("antithetic", [True, False])
def test_underlying_responses_are_truncated_normal(antithetic):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=N), rng.integers(5, size=N)
    start = np.array([-3, -1, -0.27, 0.5, 2])[y]
    s = row_state(
        np.column_stack([np.ones(N), start, x, np.zeros(N)]),
        [[0, 1, -1.5, 0]],
        registers=CUTS,
        threshold=np.arange(4),
        item_threshold=[[0]],
        item_size=[4],
        item_reference=[-1],
        codes=[y],
    )
    mean, edges = 1.5 * x, np.array([-np.inf, *CUTS, np.inf])
    exact = stats.truncnorm(edges[y] - mean, edges[y + 1] - mean, mean)
    step, own = overrelaxed.draw_overrelaxed, second_column(N, 0)
    if antithetic:
        step, own = underlying.draw_underlying, underlying.new_underlying(s.layout, [1], [0])
    ranks = two_sweeps(s, step, own, exact.cdf)
    assert stats.kstest(ranks[0], "uniform").pvalue > 1e-3
    correlation = np.corrcoef(*ranks)[0, 1]
    assert correlation < -0.3 if antithetic else abs(correlation) < 0.03


@pytest.mark.parametrize("mean", [-6.0, -1.9, 0.3, 2.5, 4.5, 7.0])
def test_antithetic_draws_keep_the_tails_that_their_proposal_does_not_reach(mean):
    """From exact draws above a threshold at 0; a missing category's value is left alone."""
    exact = stats.truncnorm(-mean, np.inf, mean)
    start, codes = exact.rvs(N, random_state=0), np.where(np.arange(N) % 100, 1, -1)
    s = row_state(
        np.column_stack([np.ones(N), start, np.zeros((N, 2))]),
        [[-mean, 1, 0, 0]],
        registers=[0.0],
        threshold=[0],
        item_threshold=[[0]],
        item_size=[1],
        item_reference=[-1],
        codes=[codes],
    )
    run(s, underlying.draw_underlying, underlying.new_underlying(s.layout, [1], [0]), 15)
    np.testing.assert_array_equal(s.values[:, 1] == start, codes < 0)
    assert stats.kstest(s.values[codes > 0, 1], exact.cdf).pvalue > 1e-3


def batched_step(unobserved):
    return batched.Batched(
        unobserved=unobserved,
        reference=[0.0],
        settling=30,
        rows=np.zeros(batched.ROWS + 1),
        columns=np.zeros((4 + batched.SPARE_COLUMNS, batched.ROWS)),
        terms=np.zeros((3, 2, batched.ROWS)),
        links=np.zeros((3, 0, batched.ROWS)),
        work=np.zeros((batched.WORK, batched.ROWS)),
    )


@pytest.mark.parametrize(
    ("step", "record"),
    [(draw_linked, lambda unobserved: unobserved), (batched.draw_batched, batched_step)],
    ids=["slice", "batched"],
)
def test_a_value_inside_a_square(step, record):
    """v ~ N(0, 1) and y ~ N(v + 0.3 v^2, 1), given y = 1. The columns are 1, v, v^2 and y."""
    s = row_state(
        np.tile([1.0, 0.0, 0.0, 1.0], (N, 1)),
        [[0, 1, 0, 0], [0, -1, -0.3, 1]],
        program=[[MULTIPLY, 1, 1, 2]],
        program_start=[[0, 0, 0, 1, 1]],
    )
    run(s, step, record(second_column(N, terms=[2])), 80)
    grid = np.linspace(-8, 8, 4001)
    density = stats.norm.pdf(grid) * stats.norm.pdf(1 - grid - 0.3 * grid**2)
    mass = integrate.cumulative_trapezoid(density, grid, initial=0)
    v = s.values[:, 1]
    assert stats.kstest(np.interp(v, grid, mass / mass[-1]), "uniform").pvalue > 1e-3
    np.testing.assert_array_equal(s.values[:, 2], v * v)
