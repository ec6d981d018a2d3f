"""The quick fit indices of ordered items, against simulation and lavaan."""

import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import semspec
from semspec.checks.ordinal import ordinal_completions, ordinal_discrepancies
from semspec.checks.simulated import SimulatedCheck
from semspec.checks.underlying import Underlying
from semspec.likelihood.rows import RowPosterior
from semspec.summaries.blocks import blocks
from tests.support.fitting import items
from tests.support.made_up import made_up_posterior

pytestmark = pytest.mark.filterwarnings("ignore::semspec.SemspecWarning")
QUICK = {"chains": 2, "draws": 200, "warmup": 150, "seed": 1, "threads": 1, "progress": False}
NAMES = items(1, 6)
ONE, TWO = f"f =~ {' + '.join(NAMES)}\n", "f =~ y1 + y2 + y3\ng =~ y4 + y5 + y6\n"
FIVE = [-1.2, -0.4, 0.4, 1.2]


def answers(n, cuts):
    """From two factors that correlate 0.4."""
    rng = np.random.default_rng(1)
    f = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], n)
    y = 0.7 * np.repeat(f, 3, axis=1) + np.sqrt(0.51) * rng.normal(size=(n, 6))
    return pd.DataFrame(np.digitize(y, cuts), columns=NAMES)


def mixed(n):
    """Binary, five categories and normal, with high and negative correlations."""
    data = answers(n, FIVE).astype(float)
    data[["y1", "y2"]] = 1.0 * (data[["y1", "y2"]] > 2)
    data["y6"] += np.random.default_rng(2).normal(size=n)
    values = {"f=~y2": 3.0, "f=~y3": -2.5, "y6~1": 2.0, "y1|t1": 1.0}
    return data, values, {"ordered": NAMES[:5]}


def test_the_moments_of_codes_are_those_of_simulated_ones():
    data, values, options = mixed(200)
    posterior = made_up_posterior(ONE, data, values, **options)
    model = Underlying(blocks(posterior)[0], NAMES, posterior.flat[:1])
    z = np.random.default_rng(3).multivariate_normal(np.zeros(6), model.correlations[0], 1_000_000)
    y = [np.digitize(z[:, j], model.cuts[j][0]) for j in range(5)]
    y = np.array([*y, model.mean[0, 5] + model.sd[0, 5] * z[:, 5]])
    mean, cov = (x[0] for x in model.moments())
    sd = y.std(axis=1)  # with a million rows, a standardized moment errs by about 0.001
    assert np.abs((mean - y.mean(axis=1)) / sd).max() < 0.005
    assert np.abs((cov - np.cov(y)) / np.outer(sd, sd)).max() < 0.005


def test_imputations_have_the_means_that_the_integrals_give():
    data, values, options = mixed(60)
    data = data.mask(np.random.default_rng(4).random(data.shape) < 0.3)
    posterior = made_up_posterior(ONE, data, values, **options)
    made = ordinal_completions(posterior, np.zeros(1000, int), np.random.default_rng(5))
    drawn = np.array([[own[name] for name in NAMES] for own in made])
    rows = RowPosterior(posterior, posterior.spec.sample)
    keys = list(map(rows.likelihood.key, NAMES))
    found = map(rows.means(keys).get, keys)
    exact = np.array([x if x.ndim == 1 else x @ np.arange(x.shape[1]) for x in found])
    missing = data.isna().to_numpy().T
    assert (drawn[:, ~missing] == data.to_numpy().T[~missing]).all()
    z = ((drawn.mean(axis=0) - exact) / np.sqrt((drawn.var(axis=0) + 0.005) / len(drawn)))[missing]
    assert np.abs(z).max() < 4.5 and np.mean(z**2) < 1.5


@pytest.mark.parametrize("share", [0, 0.2])
def test_the_mean_ratios_are_those_of_the_simulated_check(share):
    data, _, options = mixed(300)
    data = data.mask(np.random.default_rng(4).random(data.shape) < share)
    posterior = semspec.fit(ONE, data, **options, **QUICK).posterior
    quick, every = ordinal_discrepancies(posterior, 400), np.ones(400, bool)
    part = SimulatedCheck(posterior, 400).parts[0]
    # The exact moments take the place of the simulated reference, whose noise adds to both ratios.
    for mean, stack in ((quick.observed.mean(), 0), (quick.expected(every)[0], 1)):
        plain = part.ratio(part.stacks[stack], quick.tables[0].expected)
        assert abs(mean - plain.mean()) < 4 * plain.std() * np.sqrt(2 / 400)
    single = [quick.expected(np.arange(400) == k)[0] for k in range(0, 400, 4)]
    assert np.std(single) < plain.std() / 2  # what the control variate gains


@pytest.mark.parametrize(
    "text, cuts, options, df",
    [
        (ONE, FIVE, {}, 9),
        (ONE, [0], {}, 9),
        (TWO + "f + g ~ x", FIVE, {}, 12),
        (TWO, FIVE, {"group": "half"}, 16),
        (TWO, [0, 1], {"group": "half", "group_equal": ["loadings", "thresholds"]}, 24),
    ],
)
def test_degrees_of_freedom_are_counted(text, cuts, options, df):
    data = answers(200, cuts).assign(half=np.arange(200) % 2, x=np.linspace(-1, 1, 200))
    posterior = made_up_posterior(text, data, ordered=NAMES, **options)
    assert SimulatedCheck(posterior, 20).discrepancies().least_df == df


@pytest.mark.parametrize("extra, share", [("", 0.1), ("f ~ x", 0)])
def test_the_printed_report_has_the_indices_of_the_check(extra, share):
    data = answers(300, FIVE).mask(np.random.default_rng(4).random((300, 6)) < share)
    fit = semspec.fit(ONE + extra, data.assign(x=np.arange(300) % 3), ordered=NAMES, **QUICK)
    lines = str(fit).splitlines()
    found = fit.check()
    for name, title in (("brmsea", "RMSEA"), ("bcfi", "CFI"), ("btli", "TLI"), ("srmr", "SRMR")):
        assert any(title in line and f" {found[name]:.3f} " in line for line in lines)


def test_a_true_model_fits_when_answers_are_missing_at_random():
    data = answers(1500, FIVE).astype(float)
    data.loc[data["y1"] > 1, ["y2", "y4"]] = np.nan
    found = semspec.fit(TWO, data, ordered=True, **QUICK).check()
    assert found["brmsea"] < 0.03 and found["bcfi"] > 0.99 and found["srmr"] < 0.02


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("Rscript") or os.environ.get("CI")), reason="needs lavaan")
@pytest.mark.parametrize("cuts", [[0.3], [-0.5, 0.7], FIVE])
def test_the_indices_are_lavaans_for_the_codes(tmp_path, cuts):
    data = answers(5000, cuts)
    data.to_csv(tmp_path / "data.csv", index=False)
    script = (
        f"library(lavaan); fit <- cfa('{ONE.strip()}', read.csv('data.csv'), meanstructure=TRUE); "
        "cat(fitMeasures(fit, c('rmsea', 'cfi', 'tli', 'srmr')))"
    )
    out = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True, capture_output=True)
    found = semspec.fit(ONE, data, ordered=True, **QUICK).check()
    expected = list(map(float, out.stdout.split()))
    np.testing.assert_allclose(found[["brmsea", "bcfi", "btli", "srmr"]], expected, rtol=0.03)
