import pandas as pd
import pytest

import semspec
from semspec import DataError, ModelError, SemspecWarning
from tests.support.clusters import local_dask

QUICK = {"chains": 1, "draws": 100, "warmup": 100, "seed": 1, "threads": 1, "progress": False}
PRIORS = "; priors(intercepts=normal(0, 1), residuals=gamma(50, 50), regressions=normal(0, 1))"
DATA = semspec.simulate("y ~ 0.8*x + 0*z", 100, seed=1)
pytestmark = pytest.mark.filterwarnings("ignore:.*not converged")


@pytest.fixture(scope="module")
def fits():
    texts = {"true": 'y ~ prior("normal(0.8, 0.02)")*x', "more": "y ~ x + z", "$less$": "y ~ 0*x"}
    with pytest.warns(SemspecWarning):
        return {name: semspec.fit(text + PRIORS, DATA, **QUICK) for name, text in texts.items()}


@pytest.fixture(scope="module")
def found(fits):
    return semspec.calibrate(fits["true"], dict(list(fits.items())[1:]), 8, **QUICK)


def test_an_omitted_slope_is_told_from_a_needless_one(found):
    less, more = found.loc["$less$"], found.loc["more"]
    assert less["lower"] > 0 and abs(more["mean"]) < less["lower"]
    assert less["mean"] == pytest.approx(found.differences["$less$"].mean())
    assert less["mcse"] == pytest.approx(found.differences["$less$"].sem())
    # What the slope explains adds to the squared error, and to the variance where its prior
    # (100 rows' worth) lets it.
    explained = 0.8**2 * DATA["x"].var() * 99
    assert abs(less["mean"] - (0.5 + 0.5) * explained) < 3 * less["mcse"]


def test_the_plot_has_a_density_a_candidate(found, tmp_path):
    figure = found.plot()
    x, y = figure.axes[0].lines[1].get_data()
    assert (y * (x[1] - x[0])).sum() == pytest.approx(1, abs=0.01)
    assert (x * y).sum() / y.sum() == pytest.approx(found.at["$less$", "mean"], rel=0.01)
    figure.savefig(tmp_path / "calibration.png")


def test_dask_gives_the_same_differences(fits, found):
    with local_dask():
        there = semspec.calibrate(fits["true"], dict(list(fits.items())[1:]), 2, **QUICK)
    pd.testing.assert_frame_equal(there.differences, found.differences[:2], check_exact=True)


@pytest.mark.parametrize("values", ["y ~ 3*x", {"y~x": 3, "y~z": 0, "y~1": 0, "y~~y": 1}])
def test_true_values_replace_the_prior(fits, values):
    found = semspec.calibrate(fits["more"], fits["$less$"], 2, true_values=values, **QUICK)
    assert found["mean"].iloc[0] == pytest.approx(9 * DATA["x"].var() * 99, rel=0.15)


def test_default_priors_are_warned_of(fits):
    with pytest.warns(SemspecWarning, match="has default priors"):
        semspec.calibrate(semspec.fit("y ~ x", DATA, **QUICK), fits["more"], 2, **QUICK)


def test_refusals(fits):
    one, other = fits["true"], fits["more"]
    with pytest.raises(DataError, match="another order"):
        semspec.calibrate(one, semspec.fit("y ~ x", DATA[::-1], **QUICK))
    for call, message in [
        (lambda: semspec.calibrate("y ~ x", other), "must be a Fit"),
        (lambda: semspec.calibrate(one, other, 1), "`replications` must be"),
        (lambda: semspec.calibrate(one, other, group="g"), "no option `group`"),
        (lambda: semspec.calibrate(one, other, true_values={"y~x": 1}), "lacks y~~y, y~1"),
    ]:
        with pytest.raises(ModelError, match=message):
            call()


@pytest.mark.slow
def test_a_mixture_against_one_class():
    data = semspec.simulate("y ~ c(-3, 3)*1; mixture(K=2)", 100, seed=1)
    priors = "; priors(intercepts=normal(0, 5), residuals=gamma(9, 8), weights=dirichlet(9))"
    two, auto, one = (
        semspec.fit(f"y ~ 1; mixture({k}){priors}", data, **QUICK)
        for k in ("K=2", "K=auto, max=4", "K=1")
    )
    for reference in (two, auto):
        found = semspec.calibrate(reference, [one], 6, **QUICK)
        assert found.replications["error"].isna().all() and found["mean"].iloc[0] > 100
