"""The rules of a design, and what follows from a fit under one."""

import inspect
import re
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import semspec
from semspec import plots
from semspec.compiler.parameters import Parameters
from semspec.core.availability import AUXILIARY, SURVEY
from semspec.surveys import correction, modes
from tests.support import surveys
from tests.support.short import short_fit

pytestmark = pytest.mark.filterwarnings("ignore::semspec.SemspecWarning")
PUPILS = surveys.weighted_pupils()
MODEL = "f =~ x4 + x5 + x6; f ~ b*x1"
THREE = "level: 1\nx4 ~ x1\nlevel: 2\nx4 ~~ x4\nlevel: 3\nx4 ~~ x4"
OF_CLUSTERS = "level: 1\nx4 ~ x1\nlevel: 2\nx4 ~ 1\nmixture(K=2, level=2)"
TRANSITIONS = "normal(x4); class ~ lag(class); mixture(K=2)"
NUMBERS = ["mean", "sd", "lower", "upper"]


@pytest.fixture(scope="module")
def fit():
    return short_fit(MODEL, PUPILS, sampling_weights="w", psu="room")


@pytest.fixture(scope="module")
def classes():
    data = surveys.latent_classes(np.random.default_rng(1))
    data["x"] = data["u0"] + np.random.default_rng(2).standard_normal(len(data))
    text = "ordered(u0, ..., u4); mixture(K=2); class ~ x"
    return short_fit(text, data, **surveys.DESIGN), data


def test_the_scale_of_the_weights_does_not_matter(fit):
    other = short_fit(
        MODEL, PUPILS.assign(w=PUPILS["w"] * 1e6 / 7), sampling_weights="w", psu="room"
    )
    np.testing.assert_allclose(other.summary()[NUMBERS], fit.summary()[NUMBERS], atol=1e-4)


def test_cluster_without_levels_is_psu(fit):
    other = short_fit(MODEL, PUPILS, sampling_weights="w", cluster="room")
    pd.testing.assert_frame_equal(other.summary(), fit.summary())


def test_rows_of_weight_zero_change_nothing(fit):
    wild = PUPILS[:50].assign(w=0.0, x4=PUPILS["x4"][:50] * -3, x1=PUPILS["x1"][:50] + 5)
    data = pd.concat([PUPILS, wild], ignore_index=True)
    other = short_fit(MODEL, data, sampling_weights="w", psu="room")
    for standardized in (False, True):
        a, b = (own.summary(standardized)[NUMBERS] for own in (fit, other))
        np.testing.assert_allclose(a, b, atol=1e-4)
    assert re.search(r"Rows used +301\n.*Rows of weight 0 +50", str(other), re.S)
    assert len(other.scores()) == len(data)


def test_a_light_group_is_not_ruled_by_its_prior():
    """Its weights add up to less than one row's, but it is as well known as without them."""
    data = PUPILS.assign(w=np.where(PUPILS["school"] == "Pasteur", 1e-3, 1.0))
    light, plain = (
        short_fit("x4 ~ x1", own, group="school", sampling_weights="w").summary()
        for own in (data, data.assign(w=1.0))
    )
    assert np.abs((light["mean"] - plain["mean"]) / plain["sd"]).max() < 0.25
    np.testing.assert_allclose(light["sd"], plain["sd"], rtol=0.12)


def test_a_prior_counts_against_the_precision_that_the_design_leaves():
    """Ten copies of each row in one PSU say no more than the row."""
    data = semspec.simulate("y ~ 0.3*x", 400, seed=1)
    text = 'y ~ prior("normal(0, 0.05)")*x'
    copied = short_fit(text, data.loc[data.index.repeat(10)].reset_index(), psu="index")
    ours, plain = (own.summary().iloc[0] for own in (copied, short_fit(text, data)))
    assert 0.1 < plain["mean"] < 0.2
    assert ours["mean"] == pytest.approx(plain["mean"], abs=0.4 * plain["sd"])
    assert ours["sd"] == pytest.approx(plain["sd"], rel=0.12)


@pytest.mark.parametrize("seed", range(3))
def test_an_empty_category_keeps_its_uncertainty(seed):
    """The sandwich alone would know its probability almost exactly."""
    data = pd.DataFrame({"g": np.repeat([0, 1], 200), "id": range(400)})
    data["u"] = np.concatenate([np.arange(200) % 3, 1 + np.arange(200) % 2])
    ours, plain = (
        short_fit("u | t1", data, group="g", chains=4, seed=seed, **design).summary().query("free")
        for design in ({"psu": "id"}, {})
    )
    # The chains are the same, and without a design effect the map is nearly the identity.
    assert ours["sd"].iloc[2] == pytest.approx(plain["sd"].iloc[2], rel=0.03)
    # The long tail magnifies what little of it the map mixes into the other threshold.
    np.testing.assert_allclose(ours["sd"], plain["sd"], rtol=0.1)


@pytest.mark.parametrize("widths, named", [((1, 1), 0), ((1.7, 2), 1), ((3, 4), 2)])
def test_draws_wider_than_the_curvature_are_named(widths, named):
    """In the second case no one parameter is far off, but they are on average."""
    posterior = short_fit("x4 ~~ x4; x4 ~ 1", PUPILS, draws=20).posterior
    space = SimpleNamespace(parameters=Parameters(posterior.graph, posterior.priors))
    draws = np.random.default_rng(1).standard_normal((2000, 2)) * widths
    notes = correction._cautions(space, draws, modes.Mode(np.zeros(2), np.eye(2)), 0.0, False)
    assert len(re.findall("x4~", "".join(notes))) == named


@pytest.mark.slow
def test_closed_form_gradients_give_what_differences_do(classes, monkeypatch):
    incomplete = PUPILS.assign(x5=PUPILS["x5"].mask(PUPILS["x4"] > 4))
    cases = [
        (MODEL, incomplete, {"sampling_weights": "w", "group": "school"}),
        ("ordered(u0, ..., u3); normal(u4); mixture(K=2, equal=residuals); class ~ x", None, None),
    ]
    for text, data, options in cases:
        data, options = (classes[1], surveys.DESIGN) if data is None else (data, options)
        data = data.assign(u4=data["u4"] + data["x"] ** 2) if "u4" in data else data
        found = []
        for seconds in (0.0, np.inf):
            monkeypatch.setattr(modes, "_QUICK_SECONDS", seconds)
            found.append(short_fit(text, data, draws=100, **options).summary()[NUMBERS])
        np.testing.assert_allclose(*found, atol=2e-3)


def test_class_sizes_and_classification_are_weighted(classes):
    fit, data = classes
    shares, w = fit.classes(), data["w"]
    expected = np.average(shares, axis=0, weights=w)
    assert abs(expected[0] - shares[1].mean()) > 0.04
    np.testing.assert_allclose(fit.class_summary()["share"], expected, atol=0.005)
    first = shares[1] > 0.5
    within = np.average(shares[first], axis=0, weights=w[first])
    np.testing.assert_allclose(fit.classification().loc[1], within)
    disorder = -np.average((shares * np.log2(shares)).sum(axis=1), weights=w)
    assert fit.entropy == pytest.approx(1 - disorder, abs=0.01)


def test_averages_over_covariates_are_weighted():
    data = surveys.probit(np.random.default_rng(1))
    fit = short_fit("y ~ x; binomial(y)", data, **surveys.DESIGN)
    # With an intercept, the weighted likelihood makes the two means equal.
    assert fit.margins("y")["mean"].iloc[-1] == pytest.approx(
        np.average(data["y"], weights=data["w"]), abs=0.003
    )
    sd = np.sqrt(np.cov(data["x"], aweights=data["w"], ddof=0))
    slope, standardized = (fit.summary(flag)["mean"][0] for flag in (False, True))
    assert standardized == pytest.approx(slope * sd)


def test_storing_extending_and_checkpoints_keep_the_correction(fit, tmp_path):
    assert str(semspec.load(fit.to_bytes())) == str(fit)
    longer = fit.extend(100, progress=False, checkpoint=tmp_path / "a.semspec")
    whole = short_fit(MODEL, PUPILS, sampling_weights="w", psu="room", draws=600)
    for other in (longer, semspec.load(tmp_path / "a.semspec")):
        np.testing.assert_allclose(other.summary()[NUMBERS], whole.summary()[NUMBERS], atol=1e-6)


def test_the_report_gives_the_design(fit, tmp_path):
    fit.report(tmp_path / "a.html")
    for text in (str(fit), (tmp_path / "a.html").read_text("utf-8")):
        for words in ("Weights (w)", "PSUs (room)", "60 degrees of freedom", "Design effect"):
            assert words in text
        assert "RMSEA" not in text


def test_every_call_is_listed_or_refused_by_name(fit):
    names = {name for name in dir(semspec.Fit) if not name.startswith("_")}
    kinds = {f"plot:{kind}" for kind in plots.KINDS}
    for feature in (SURVEY, AUXILIARY):
        assert feature.available <= names | kinds | {"__repr__", "_repr_html_"}
    assert {"criteria", "check", "modifications", "distal"} < names - SURVEY.available
    for name in names - SURVEY.available:
        with pytest.raises(
            semspec.ModelError, match=rf"{name}\(\) is not available under a survey"
        ):
            getattr(fit, name)()
    for kind in kinds - SURVEY.available:
        with pytest.raises(semspec.ModelError, match="under a survey design"):
            fit.plot(kind.removeprefix("plot:"))
    plt.close("all")
    with pytest.warns(semspec.SemspecWarning, match="goes to ArviZ without"):
        assert not hasattr(fit.to_arviz(), "log_likelihood")


def test_every_function_is_sound_or_refused_by_name(fit):
    plain = short_fit(MODEL, PUPILS, draws=50)
    refused = {
        "bayes_factor": lambda: semspec.bayes_factor(plain, fit),
        "compare": lambda: semspec.compare([plain, fit]),
        "calibrate": lambda: semspec.calibrate(plain, fit),
        "compare_classes": lambda: semspec.compare_classes("x4 ~ 1", PUPILS, cluster="room"),
        "invariance": lambda: semspec.invariance(MODEL, PUPILS, "school", cluster="room"),
        "efa": lambda: semspec.efa(PUPILS, [1], items=["x4", "x5", "x6"], sampling_weights="w"),
    }
    functions = {name for name in semspec.__all__ if inspect.isfunction(getattr(semspec, name))}
    assert functions - refused.keys() == {"fit", "load", "read_data", "simulate", "study", "vary"}
    for name, call in refused.items():
        with pytest.raises(
            semspec.ModelError, match=rf"{name}\(\) is not available under a survey"
        ):
            call()


@pytest.mark.parametrize(
    ("value", "words"), [(-1.0, "negative"), (np.nan, "missing"), (np.inf, "infinite")]
)
def test_a_bad_weight_is_refused_by_row(value, words):
    data = PUPILS.assign(w=PUPILS["w"].mask(PUPILS.index == 17, value))
    with pytest.raises(semspec.DataError, match=f"'w' is {words} in the row with index 17"):
        semspec.Model(MODEL, data, sampling_weights="w")


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (MODEL, {"sampling_weights": "school"}, "school"),
        (MODEL, {"sampling_weights": "nothing"}, "0 in every row"),
        (MODEL, {"strata": "wt"}, "strata="),
        (MODEL, {"psu": "grade"}, "psu column 'grade' is missing"),
        (MODEL, {"cluster": "school"}, "1 degree of freedom"),
        (MODEL, {"cluster": "room", "psu": "id"}, "name different columns"),
        (MODEL, {"sampling_weights": "first", "group": "school"}, "Group 'Grant-White' has 0"),
        ("x4 ~ 1; mixture(K=auto)", {"sampling_weights": "w"}, "K=auto"),
        ("level: 1\nx4 ~ x1\nlevel: 2\nx4 ~ 1", {"cluster": "room", "strata": "sex"}, "level:"),
        ("x4 ~ lag(x4)", {"time": "row", "sampling_weights": "w"}, "time="),
        (TRANSITIONS, {"cluster": "room", "time": "row", "sampling_weights": "w"}, "time="),
        (THREE, {"cluster": ["room", "wing"], "sampling_weights": "w"}, "level:"),
        (OF_CLUSTERS, {"cluster": "room", "sampling_weights": "w"}, "level:"),
        ("x4 ~ a*x1 + b*x2; a*b > 0", {"psu": "room"}, "inequality"),
        ('x4 ~ prior("laplace(0, 1)")*x1', {"psu": "room"}, "laplace"),
    ],
)
def test_refusals(text, options, words):
    data = PUPILS.assign(nothing=0, first=1 * (PUPILS["school"] == "Pasteur"))
    data = data.assign(row=data.index, wing=data["room"] // 4)
    with pytest.raises(semspec.SemspecError, match=words):
        semspec.Model(text, data, **options)


def test_a_stratum_with_one_unit_is_named():
    data = PUPILS.assign(stratum=np.where(PUPILS["room"] == 0, "alone", "rest"))
    with pytest.warns(semspec.SemspecWarning, match="only one PSU in stratum 'alone'"):
        semspec.Model(MODEL, data, strata="stratum", psu="room")


def test_rows_that_listwise_deletion_drops_keep_their_psus():
    """Half the strata would otherwise have one PSU left."""
    data = PUPILS.assign(stratum=PUPILS["room"] // 3).query("room < 60")
    kept, design = data["room"] % 3 < 1 + (data["room"] < 30), {"strata": "stratum", "psu": "room"}
    dropped, zero = (
        short_fit("x4 ~ x1", own, sampling_weights="w", missing="listwise", **design).summary()
        for own in (data.assign(x4=data["x4"].where(kept)), data.assign(w=data["w"] * kept))
    )
    np.testing.assert_allclose(dropped[NUMBERS], zero[NUMBERS], atol=1e-4)


@pytest.mark.slow
def test_a_likelihood_with_jumps_keeps_its_curvature():
    """A missing count that predicts is summed over at sampled points, which move with it."""
    text = "y ~ x1 + ... + x8; z ~ y + x1 + ... + x8; binomial(y)"
    data = semspec.simulate(text.replace("~ y", "~ 2*y"), 1000, seed=1)
    data = data.assign(y=data["y"].mask(data.index % 4 == 0), w=1.0)
    ours, plain = (
        short_fit(text, data, draws=1000, **design).summary().query("free")
        for design in ({"sampling_weights": "w"}, {})
    )
    print((ours["sd"] / plain["sd"]).round(2).tolist())
    assert np.abs((ours["mean"] - plain["mean"]) / plain["sd"]).max() < 0.25
    np.testing.assert_allclose(ours["sd"], plain["sd"], rtol=0.12)
