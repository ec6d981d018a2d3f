"""Whatever the features, everything that a fit offers works."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import semspec
from tests.support.combinations import EXCLUSIVE, MODELS, Population
from tests.support.short import short_fit

pytestmark = pytest.mark.filterwarnings("ignore::semspec.SemspecWarning", "error::RuntimeWarning")
QUICK = ("ordinal correlated equality mnar fixed membership",)


def finite(table):
    return table.size > 0 and np.isfinite(np.asarray(table, float)).all()


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in MODELS],
)
def simulated(request):
    has = MODELS[request.param]
    population = Population(has, n=20 if "levels" in has and has & EXCLUSIVE else 40, seed=1)
    data, point = population.draw()
    while "unknown" in has and point[-1] == 1:  # results given one class would test little
        data, point = population.draw()
    return has, population, data


def n_draws(has):
    """At two levels the likelihood costs most of a second a draw."""
    return (10 if "levels" in has else 40) * (3 if "unknown" in has else 1)


def fit_to(data, has, population):
    run = {"chains": 1, "draws": n_draws(has), "thin": 10, "warmup": 100}
    return short_fit(population.text, data, **run, **population.options)


@pytest.fixture(scope="module")
def fitted(simulated):
    has, population, data = simulated
    fit = fit_to(data, has, population)
    if "unknown" not in has:
        return has, data, fit
    length = draws = n_draws(has)
    while fit.n_classes[1:].max() * length < 10:  # so few rows may favour one class
        assert length < 20 * draws
        fit, length = fit.extend(draws, progress=False), length + draws
    return has, data, fit.at(K=fit.n_classes[1:].idxmax())


def test_summary(fitted):
    fit = fitted[2]
    table = fit.summary()
    assert finite(table[["mean", "sd", "lower", "upper"]])
    # One loading for contrasts with different SDs has no standardized value.
    assert finite(fit.summary(standardized=True).query("rhs != 'c'")["mean"])
    assert (table["sd"][table["free"]] > 0).all()
    assert "y4" in str(fit)


def test_criteria(fitted):
    """Each follows its definition; `tests/likelihood` checks the rows' likelihoods themselves."""
    fit = fitted[2]
    found = fit.criteria("dic", "p_dic", "waic", "p_waic", "looic", "lv")
    assert finite(found)
    rows = fit.log_likelihood()
    error, rows = 1e-8 + 4 * rows.attrs["error"], rows.to_numpy()
    penalty = rows.var(axis=0, ddof=1).sum()
    predictive = logsumexp(rows, axis=0, b=1 / len(rows)).sum()
    assert found["dic"] - found["p_dic"] == pytest.approx(-2 * rows.sum(axis=1).mean(), abs=error)
    assert found["p_waic"] == pytest.approx(penalty, abs=error)
    assert found["waic"] == pytest.approx(-2 * (predictive - penalty), abs=error)
    # A likelihood that kept the latent variables would count about a parameter more for each row.
    assert 2 < found["p_waic"] < fit.summary()["free"].sum()
    # Smoothing leaves looic nearer to plain importance sampling than the mean deviance is. It
    # need not be near waic, since a left-out cluster is a large part of these data.
    plain = 2 * logsumexp(-rows, axis=0, b=1 / len(rows)).sum()
    assert abs(found["looic"] - plain) < plain + 2 * rows.sum(axis=1).mean()


def test_check(simulated, fitted):
    """It passes the true model, and fails data in which f would have to equal both y1 and x."""
    has, population, data = simulated
    assert 0.01 < fitted[2].check()["ppp"] < 0.99
    if len(data) < 40:  # with few rows in a group, one wild count outweighs any misfit
        population = Population(has, n=80, seed=1)
        data = population.draw()[0]
    # Without missing values in these columns, which would be imputed from the model and hide it.
    noise = np.random.default_rng(0).normal(size=(3, len(data)))
    x = data["x"].where(data["x"].notna(), noise[0])
    spoiled = data.assign(x=x, y3=x + 0.02 * noise[1], y4=data["y1"] + 0.02 * noise[2])
    assert fit_to(spoiled, has, population).check()["ppp"] < 0.05


def test_scores(simulated, fitted):
    """The true scores are a draw from the posterior, so they err as the plausible values do."""
    has, data, fit = fitted
    scores = fit.scores()
    assert finite(scores)
    assert scores.index.equals(data.index)
    truth = simulated[1].simulated.nodes["f", 1]
    error = ((truth - scores["f"]) ** 2).mean()
    plausible = fit.score_draws(10)["f"].to_numpy().reshape(10, -1)
    assert 1 / 3 < error / ((plausible - scores["f"].to_numpy()) ** 2).mean() < 3
    # Scores that ignored the rows could pass that. Their error need not be below the truth's
    # variance, since it includes the error of the factor's mean.
    assert stats.pearsonr(truth, scores["f"], alternative="greater").pvalue < 0.05
    if "levels" in has:
        assert finite(fit.scores(level=2))
    if has & EXCLUSIVE:
        assert np.allclose(fit.classes().sum(axis=1), 1)


def test_predict(fitted):
    has, data, fit = fitted
    categorical = ["y2"] * ("ordinal" in has) + ["c"] * ("nominal" in has)
    predicted = fit.predict(data.iloc[::10], ["y4", *categorical] if "levels" in has else None)
    assert predicted.index.equals(data.index[::10])
    assert finite(predicted)
    for name in categorical:
        assert np.allclose(predicted.filter(like=f"{name}[").sum(axis=1), 1)


def test_plot(fitted):
    assert any(axes.has_data() for axes in fitted[2].plot("forest").axes)


def test_report(fitted, tmp_path):
    """It has every kind of plot that suits the model."""
    has, _, fit = fitted
    fit.report(path := tmp_path / "report.html")
    page = path.read_text("utf-8")
    assert not re.findall("<p>[^<]*not available[^<]*", page)
    kinds = 5 + ("product" in has) + 2 * bool(has & EXCLUSIVE) + ("unknown" in has)
    assert page.count("<figure") >= kinds


def test_save_and_load(fitted, tmp_path):
    fit = fitted[2]
    fit.save(tmp_path / "fit.semspec")
    loaded = semspec.load(tmp_path / "fit.semspec")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    longer = [f.extend(5, threads=1, progress=False).draws for f in (fit, loaded)]
    pd.testing.assert_frame_equal(*longer)
