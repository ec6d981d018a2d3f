"""Integrals that are left noisy must give what exact ones do, within the stated errors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import log_ndtr

import semspec
from semspec.api.fit import Fit
from semspec.comparison import complete
from semspec.likelihood import accuracy, fitted
from semspec.likelihood.proposals import learn, replicates
from semspec.likelihood.rules import IntegrationRule, Proposals
from semspec_samplers.integrals.tails import interval, within
from semspec_samplers.native.compiling import kernel
from semspec_samplers.native.lanes import spread, total
from tests.likelihood.test_identities import LIMIT, MODELS
from tests.support.fitting import factor, items, simulated
from tests.support.identities import World
from tests.support.short import short_fit


@kernel
def _truncated(low, high, x):
    mass, depth, below, above, sign = interval(spread(low), spread(high), True)
    value = within(mass, depth, below, above, sign, spread(x))
    return np.log(total(mass) / 4) - total(depth) / 4, total(value) / 4


@pytest.mark.parametrize("low", [-np.inf, -3.0, -0.2, 0.0, 2.0, 8.0, 11.9, 20.0, 60.0])
def test_normal_intervals_in_any_tail(low):
    for high in (max(low, -9) + 0.5, np.inf):
        exact = log_ndtr(high)
        if low > -np.inf:
            exact = log_ndtr(-low) + np.log1p(-np.exp(log_ndtr(-high) - log_ndtr(-low)))
        for x in (-4.0, -0.3, 0.0, 1.0, 4.0):
            value = stats.truncnorm.ppf(stats.norm.cdf(x), low, high)
            assert _truncated(low, high, x) == pytest.approx((exact, value), abs=1e-5)
            assert _truncated(-high, -low, -x) == pytest.approx((exact, -value), abs=1e-5)


@pytest.mark.parametrize("name", ["categories in a mechanism", "class covariates"])
def test_learned_proposals_give_the_same_integrals(name):
    world = World(**MODELS[name], rows=300)
    likelihood, point = world.likelihood, world.values
    near = world.table(world.point + 0.05 * world.rng.normal(size=(3, len(world.point))))
    world.rule = IntegrationRule(1, True, proposals=learn(likelihood, near))
    placed = replicates(likelihood, point, replace(world.rule, grade=3), 1)
    assert placed == pytest.approx(
        replicates(likelihood, point, IntegrationRule(3, True), 1), abs=0.02
    )
    assert (world.result_errors().abs() < LIMIT).all()


def test_the_large_sample_form_of_the_complete_data_penalty(monkeypatch):
    """A prior as strong as the data leaves the slope half a parameter."""
    x, e = np.random.default_rng(1).normal(size=(2, 400))
    text = f"priors(regressions=normal(0, {(x @ x) ** -0.5})); y ~ x; y ~~ 1*y"
    fit = short_fit(text, pd.DataFrame({"x": x, "y": e}), draws=60, chains=1)
    monkeypatch.setattr(complete, "_LARGE", [(0.0, 5)])
    mean_deviance = -2 * fit.log_likelihood().sum(axis=1).mean()
    assert fit.criteria("dic_complete").item() - mean_deviance == pytest.approx(1.5, abs=0.1)


@pytest.mark.slow
def test_results_allow_for_the_noise(monkeypatch):
    """Four points a row make the noise as large as the effective number of parameters."""
    data = simulated(factor("f", items(1, 4)) + "f ~ {0.3}x", 400)
    for name in ("y2", "y3", "y4"):
        data[name] = np.digitize(data[name], [-0.6, 0.6])
    exact = short_fit("ordered(y2, y3, y4); f =~ y1 + y2 + y3 + y4; f ~ x", data, draws=2000)
    noisy = Fit(replace(exact.posterior))
    names = ("looic", "waic", "dic", "aic", "p_loo")
    right = exact.criteria(*names, mcse=True)
    for module in (accuracy, fitted):
        monkeypatch.setattr(module, "is_slow", lambda *_: True)
    assert noisy._fitted._proposals is not None
    monkeypatch.setattr(Proposals, "sizes", lambda self, _: np.full(len(self.effort), 4))
    found = noisy.criteria(*names, mcse=True)
    print(noisy._fitted.accuracy.noise, right, found, sep="\n")
    assert noisy._fitted.accuracy.noise > 4
    assert ((found - right)["value"].abs() < 3 * np.hypot(found["mcse"], right["mcse"])).all()
    for method in ("bridge", "path"):
        same = semspec.bayes_factor(noisy, exact, method, progress=False)
        print(same)
        assert abs(same.log_bf) < 3 * same.se < 3
