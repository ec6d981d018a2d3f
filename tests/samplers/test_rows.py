"""Row steps alone, at fixed parameters, against the exact conditional."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import semspec
from semspec.sampling.chain import Chain

CUTS = [-2.2, -0.3, -0.25, 1.2]


@pytest.fixture(scope="module")
def ranks():
    """Of each underlying response within its truncated normal, in two successive sweeps."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=30_000), "y": rng.integers(5, size=30_000)})
    cuts = " + ".join(f"{cut}*t{k}" for k, cut in enumerate(CUTS, 1))
    chain = Chain(semspec.Model(f"y ~ 1.5*x; ordered(y); y | {cuts}", data).plan, rng)
    chain.start_at(np.zeros(0))
    rows, column = data.iloc[chain.assembly.order.rows], chain.state.layout.rows.item_column[0]
    mean, edges = 1.5 * rows["x"], np.array([-np.inf, *CUTS, np.inf])
    exact = stats.truncnorm(edges[rows["y"]] - mean, edges[rows["y"] + 1] - mean, mean)
    found = []
    for sweeps in (100, 1):
        chain.draw_rows(sweeps)
        found.append(exact.cdf(chain.state.values[:, column]))
    return found


def test_underlying_responses_keep_their_truncated_normals(ranks):
    assert stats.kstest(ranks[0], "uniform").pvalue > 0.001


def test_successive_underlying_responses_are_antithetic(ranks):
    assert np.corrcoef(*ranks)[0, 1] < -0.3
