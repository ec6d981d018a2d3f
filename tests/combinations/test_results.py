"""Whatever the features, everything that a fit offers works."""

import re

import numpy as np
import pandas as pd
import pytest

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
def fitted(request):
    has = MODELS[request.param]
    population = Population(has, n=20 if "levels" in has and has & EXCLUSIVE else 40, seed=1)
    data, point = population.draw()
    while "unknown" in has and point[-1] == 1:  # results given one class would test little
        data, point = population.draw()
    # At two levels the likelihood costs most of a second a draw.
    draws = (10 if "levels" in has else 40) * (3 if "unknown" in has else 1)
    run = {"chains": 1, "draws": draws, "thin": 10, "warmup": 100}
    fit = short_fit(population.text, data, **run, **population.options)
    if "unknown" not in has:
        return has, data, fit
    length = draws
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
    found = fitted[2].criteria("dic", "p_dic", "waic", "p_waic", "looic", "lv")
    assert finite(found)
    # A geometric mean of the likelihood lies between its arithmetic and harmonic means.
    assert found["waic"] - 2 * found["p_waic"] < found["dic"] - found["p_dic"] < found["looic"]


def test_check(fitted):
    assert 0.01 < fitted[2].check()["ppp"] <= 1  # the model is true


def test_scores(fitted):
    has, data, fit = fitted
    scores = fit.scores()
    assert finite(scores)
    assert scores.index.equals(data.index)
    assert scores["f"].corr(data["y1"]) > 0.1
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
