"""Scores, predictions, imputations and classes, as a user gets them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import semspec
from semspec.likelihood import direct
from tests.support.fitting import clusters, factor, items, model_text, simulated, with_missing
from tests.support.short import short_fit

ONE = factor("f", items(1, 3))


def named(frame):
    return frame.set_axis([f"row {k}" for k in range(len(frame), 0, -1)])


@pytest.fixture(scope="module")
def linear():
    data = named(with_missing(simulated(ONE, 200), 0.1))
    return short_fit(model_text(ONE), data), data


def test_scores_are_posterior_means_and_draws_scatter_about_them(linear):
    fit, data = linear
    d, row = fit.draws, data.dropna().iloc[0]
    loadings = {"y1": 1.0, "y2": d["f=~y2"], "y3": d["f=~y3"]}
    precision = 1 / d["f~~f"] + sum(b**2 / d[f"{y}~~{y}"] for y, b in loadings.items())
    mean = sum(b * (row[y] - d[f"{y}~1"]) / d[f"{y}~~{y}"] for y, b in loadings.items()) / precision
    scores = fit.scores()
    assert scores.index.equals(data.index) and list(scores) == ["f"]
    assert scores.loc[row.name, "f"] == pytest.approx(mean.mean())
    pd.testing.assert_frame_equal(fit.scores(data[::-7]), scores[::-7])
    draws = fit.score_draws(200)
    assert draws.loc[199].index.equals(data.index)
    own = draws["f"].xs(row.name, level=1)
    sd = np.sqrt((1 / precision).mean() + mean.var())
    assert stats.kstest(own, "norm", (mean.mean(), sd)).pvalue > 0.001


def test_results_follow_from_the_seed(linear):
    fit, _ = linear
    again = semspec.load(fit.to_bytes())
    again.scores()  # what was asked before makes no difference
    pd.testing.assert_frame_equal(again.score_draws(2), fit.score_draws(2))
    pd.testing.assert_frame_equal(again.imputations(2)[1], fit.imputations(2)[1])


def test_a_response_is_never_predicted_from_itself(linear):
    fit, data = linear
    every = fit.predict()
    assert list(every) == items(1, 3) and every.index.equals(data.index)
    pd.testing.assert_series_equal(every["y1"], fit.predict(data.drop(columns="y1"))["y1"])
    together = fit.predict(data, responses=["y1", "y2"])
    pd.testing.assert_frame_equal(together, fit.predict(data[["y3"]])[["y1", "y2"]])
    assert not np.allclose(together["y1"], every["y1"])


@pytest.fixture(scope="module")
def typed():
    rng, n = np.random.default_rng(1), 150
    x = rng.normal(size=n)
    noisy = x + rng.normal(size=(3, n))
    data = pd.DataFrame(
        {
            "x": x,
            "level": pd.cut(noisy[0], [-9, -0.5, 0.5, 9], labels=["low", "mid", "high"]),
            "code": pd.array(5 * np.digitize(noisy[1], [-0.5, 0.5]), "Int64"),
            "yes": pd.array(noisy[2] > 0, "boolean"),
            "kind": rng.choice(["A", "B", "C"], n),
            "count": pd.array(rng.poisson(np.exp(0.5 * x)), "Int32"),
            "wins": rng.binomial(4, expit(x)).astype(float),
            "time": rng.gamma(3, np.exp(0.3 * x) / 3).astype("float32"),
            "tail": x + rng.standard_t(4, n),
        }
    )
    names = list(data)[1:]
    data = named(with_missing(data, 0.15).assign(x=x, note=[None, "text"] * (n // 2)))
    data["tail"] = data["tail"].fillna(-99)
    text = "\n".join(f"{name} ~ x" for name in names)
    text += """
        ordered(code); nominal(kind); poisson(count); binomial(wins, trials=4)
        gamma(time); student(tail)
    """
    return short_fit(text, data, na_values=[-99], draws=100, warmup=150), data


def test_predictions_of_every_type(typed):
    fit, data = typed
    d = fit.draws
    found = fit.predict(pd.DataFrame({"x": [1.5]}, index=["new"])).loc["new"]

    def line(name):
        return d.get(f"{name}~1", 0.0) + 1.5 * d[f"{name}~x"]

    expected = {
        "count": np.exp(line("count")),
        "wins": 4 * expit(line("wins")),
        "time": np.exp(line("time")),
        "tail": line("tail"),
        "level[low]": stats.norm.cdf(d["level|t1"] - line("level")),
        "yes[True]": stats.norm.sf(d["yes|t1"] - line("yes")),
    }
    for name, draws in expected.items():
        assert found[name] == pytest.approx(draws.mean(), rel=1e-4), name
    assert (found["level"], found["code"], found["yes"]) == ("high", 10, True)
    nominal_probabilities = found[["kind[A]", "kind[B]", "kind[C]"]]
    assert (
        nominal_probabilities.sum() == pytest.approx(1)
        and found["kind"] == nominal_probabilities.idxmax()[5]
    )
    assert fit.predict(data[["x"]][:3]).dtypes["level"] == data.dtypes["level"]


def test_imputations_keep_what_was_there(typed):
    fit, data = typed
    seen = data.notna().assign(tail=data["tail"] != -99)
    first, second = fit.imputations(2)
    for frame in (first, second):
        assert frame.dtypes.equals(data.dtypes)
        pd.testing.assert_frame_equal(frame.where(seen), data.where(seen))
        assert frame.drop(columns="note").notna().all(axis=None) and frame["tail"].min() > -99
        for name in ("level", "code", "kind"):
            assert set(frame[name]) == set(data[name].dropna())
        assert frame["wins"].isin(range(5)).all() and (frame["time"] > 0).all()
    assert not first.equals(second)


def test_missingness_tells_of_its_value_but_an_absent_column_does_not():
    rng = np.random.default_rng(2)
    y = rng.normal(size=600)
    data = pd.DataFrame({"y": np.where(rng.random(600) < expit(2 * y - 1), np.nan, y)})
    fit = short_fit("f =~ 1*y; f ~~ 0.5*f; y ~~ y; missing(y) ~ 2*y", data, draws=200)
    lost = data.y.isna()
    filled = np.mean([frame.y[lost].mean() for frame in fit.imputations(100)])
    z, d = np.linspace(-7, 7, 141)[:, None], {k: x.to_numpy() for k, x in fit.draws.items()}
    values = d["y~1"] + np.sqrt(0.5 + d["y~~y"]) * z
    weights = np.exp(-z * z / 2) * expit(d["missing(y)~1"] + 2 * values)
    assert filled == pytest.approx(np.average(values, 0, weights).mean(), abs=0.04)
    assert filled > 0.5
    assert fit.scores(pd.DataFrame({"y": [np.nan]}))["f"].item() > 0.2
    assert fit.scores(pd.DataFrame({"other": [1]}))["f"].item() == pytest.approx(0, abs=0.01)
    assert fit.predict(data[lost][:1])["y"].item() == pytest.approx(
        fit.draws["y~1"].mean(), abs=0.01
    )


def test_two_levels():
    truth = f"level: 1\n{ONE}level: 2\n{factor('g', items(1, 3), residual=0.1)}g ~ {{0.5}}w"
    design = clusters([6] * 30).assign(w=lambda d: np.sin(d.cluster))
    data = simulated(truth, covariates=design, cluster="cluster", latents=True)
    data = data.assign(cluster="school " + data.cluster.astype(str)).sample(frac=1, random_state=1)
    fit = short_fit(model_text(truth), data.drop(columns=["f", "g"]), cluster="cluster", draws=100)
    within, between = fit.scores(), fit.scores(level=2, intercepts=True)
    assert list(within) == ["f"] and list(between) == ["g", *items(1, 3)]
    assert within["f"].corr(data["f"]) > 0.8
    assert between["g"].corr(data.groupby("cluster")["g"].first()) > 0.8
    assert fit.score_draws(2, level=2).index.names == ["draw", "cluster"]

    new = data[["cluster", "w"]].iloc[[0, 0]].reset_index(drop=True)
    known, new.loc[1, "cluster"] = new.cluster[0], "unseen"
    d, found = fit.draws, fit.predict(new)["y1"]
    assert found[0] == pytest.approx(between.loc[known, "y1"])
    assert found[1] == pytest.approx((d["y1~1.l2"] + d["g~w.l2"] * new.w[1]).mean())
    with pytest.raises(semspec.DataError, match=f"{known} had another value of 'w'"):
        fit.predict(new.assign(w=9.0))


def test_groups_without_a_variable_get_nothing_for_it(linear):
    data = linear[1].assign(g=np.arange(200) % 2)
    text = "group: 0\nf =~ y1 + y2 + y3\ngroup: 1\ny1 ~~ y2"
    fit = short_fit(text, data, group="g", draws=100)
    for column in (fit.scores()["f"], fit.predict()["y3"]):
        assert column.isna().equals(data.g == 1)
    assert fit.imputations(1)[0]["y3"].isna().equals(data.y3.isna() & (data.g == 1))
    assert np.isfinite(fit.criteria("lv").item())


def test_classes():
    rng = np.random.default_rng(3)
    data = named(pd.DataFrame({"y": np.append(rng.normal(-2, 1, 140), rng.normal(2, 1, 60))}))
    fit = short_fit("y ~ 1; mixture(K=2)", data)
    table, d = fit.classes(), fit.summary().query("free")
    assert list(table) == [1, 2] and table.index.equals(data.index)
    assert table.sum().to_numpy() == pytest.approx(fit.class_summary()["size"], abs=1)
    assert ((table[1] > 0.5) == (np.arange(200) < 140)).mean() > 0.93
    new = fit.classes(pd.DataFrame({"y": [-3, np.nan]}))
    assert new.loc[0, 1] > 0.99
    assert new.loc[1].to_numpy() == pytest.approx(d.query("op == 'weight'")["mean"])


def test_refusals(linear, typed):
    fit, data = linear
    moments = short_fit(model_text(ONE), semspec.Moments(data.cov(), 200, data.mean()), draws=50)
    assert moments.scores(data)["f"].corr(fit.scores()["f"]) > 0.99
    for call, words in (
        (moments.scores, "without `newdata`.*Moments"),
        (lambda: moments.imputations(2), "Moments"),
        (fit.classes, "mixture"),
        (lambda: fit.scores(level=2), "no level 2"),
        (lambda: fit.score_draws(0), "`m` must be a whole number"),
        (lambda: fit.predict(responses="y9"), "'y9' is not a response"),
        (typed[0].scores, "no latent variables"),
        (lambda: typed[0].predict(data), "no column 'x'"),
        (lambda: typed[0].predict(pd.DataFrame({"x": [0], "kind": ["D"]})), "'D'"),
    ):
        with pytest.raises(semspec.SemspecError, match=words):
            call()


@pytest.mark.parametrize(
    ("text", "options", "at_once"),
    [
        ("f =~ y1 + y2 + y3; f ~ x + I(x^2); y4 ~ y1 + f", {"group": "g"}, True),
        ("y1 ~ y4 + x; y4 ~ x; y3 ~ y1 + y2", {}, True),  # y4 is complete, y2 a covariate
        ("y1 ~ y4 + y4:x; y4 ~ x", {}, False),
        ("y1 ~ x; y2 ~ y1; missing(y2) ~ y1", {}, False),
    ],
)
def test_normal_rows_are_predicted_at_once_as_they_are_in_turn(text, options, at_once, monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(5, 1, (150, 1)) + rng.normal(size=(150, 4)), columns=items(1, 4))
    data = data.mask(rng.random(data.shape) < [0.2, 0.2, 0.2, 0])
    data = data.assign(x=rng.normal(size=150), g=np.arange(150) % 2)
    fit = short_fit(text, data, chains=1, draws=20, **options)
    calls, left_out_means = [], direct.left_out_means
    monkeypatch.setattr(direct, "left_out_means", lambda *a: calls.append(1) or left_out_means(*a))
    for new in (None, data[:9].drop(columns="y1")):
        found = fit.predict(new)
        for name in found:
            np.testing.assert_allclose(found[name], fit.predict(new, responses=name)[name], 1e-8)
    assert len(calls) == 2 * at_once
