"""An automatic run that reads the rows is as short as its mixing allows."""

import numpy as np
import pandas as pd
import pytest

import semspec
from semspec.sampling import run, warmup
from semspec.sampling.chain import run_once
from semspec_samplers.steps import basis, collinearity, nuts

pytestmark = pytest.mark.filterwarnings("ignore::semspec.SemspecWarning")
QUIET = {"progress": False, "threads": 1, "seed": 1}
REGRESSION = "y0 ~ x; ordered(y0)"
ITEMS = "f =~ y0 + y1 + y2 + y3; ordered(y0, y1, y2, y3)"


def answers(n=400, cuts=(-0.8, 0, 0.8)):
    rng = np.random.default_rng(0)
    x, g = rng.normal(size=n), np.arange(n) % 2
    data = {f"y{j}": np.digitize(x + rng.normal(size=n), cuts) for j in range(4)}
    return pd.DataFrame(data).assign(x=x, g=g)


def chains_of(fit):
    """The tuned fields of each chain's Hamiltonian step."""
    return [
        {name.split(".Nuts.")[1]: x for name, x in saved.items() if ".Nuts." in name}
        for saved in fit.posterior.trace.chains
    ]


@pytest.mark.parametrize("text", [REGRESSION, ITEMS])
def test_chains_that_mix_quickly_stop_early(text):
    fit = semspec.fit(text, answers(), **QUIET)
    assert fit.converged and fit.settings["warmup"] < 300
    assert 400 <= fit.settings["draws"] < 1000


def test_chains_that_mix_slowly_get_the_whole_warm_up(monkeypatch):
    monkeypatch.setattr(warmup, "_QUICK", np.inf)
    settings = semspec.fit(REGRESSION, answers(), **QUIET).settings
    assert settings["warmup"] >= 500 and settings["draws"] >= 1000


def test_a_run_of_a_given_length_gets_the_whole_warm_up():
    assert semspec.fit(REGRESSION, answers(), draws=20, **QUIET).settings["warmup"] == 500


def test_a_run_too_long_to_start_over_halves_its_step_once(monkeypatch):
    short = semspec.fit(REGRESSION, answers(), **QUIET)
    monkeypatch.setattr(run, "_REPEATABLE", 0.0)
    monkeypatch.setattr(run, "shortfall", lambda found: 2.0 * (found.values.shape[1] < 1500))
    long = semspec.fit(REGRESSION, answers(), **QUIET)
    for before, after in zip(chains_of(short), chains_of(long), strict=True):
        assert before["long_step"] == 0
        assert after["long_step"] == 2 * after["step_size"] == before["step_size"]


def test_the_hamiltonian_step_leaves_the_collinearity_that_sets_its_size_alone():
    options = {"group": "g", "group_equal": ["loadings", "thresholds"]}
    chain = run.Chain(
        semspec.Model(ITEMS, answers(cuts=[0]), **options).plan, np.random.default_rng(0)
    )
    chain.start_at(np.full(len(chain.coordinates), 0.5))
    chain.draw_rows(5)
    s, own = chain.state, chain.record(collinearity.Collinearity)
    run_once(s, collinearity.measure_collinearity, own=own)
    before, values = s.stiffness, s.values.copy()
    chain.nuts.step_size = 0.02
    run_once(s, nuts.nuts, own=chain.nuts)
    run_once(s, basis.scatter, basis.gather)
    run_once(s, collinearity.measure_collinearity, own=own)
    assert before > 1 and np.abs(s.values - values).max() > 0.01
    assert s.stiffness == pytest.approx(before, rel=1e-9)
