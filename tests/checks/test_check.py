import numpy as np
import pandas as pd
import pytest

import semspec
from semspec import ModelError
from tests.support.fitting import clusters, factor, items, model_text, simulated, with_missing
from tests.support.models import HOLZINGER

pytestmark = pytest.mark.filterwarnings("ignore::semspec.SemspecWarning")
QUICK = {"chains": 1, "draws": 300, "warmup": 150, "seed": 1, "threads": 1, "progress": False}


def factors(*names, residual=0.5):
    return "".join(
        factor(f, items(3 * k + 1, 3 * k + 3), 0.8, residual) for k, f in enumerate(names)
    )


TWO = factors("f", "g") + "f ~~ {0.3}g\n"
THREE = factors("f", "g", "h") + "h ~ {0.4}f + {0.4}g; h ~~ {0.4}h\n"
CUTS = "".join(f"{y} | {{-0.8}}t1 + {{0}}t2 + {{0.8}}t3\n" for y in items(1, 6))
ORDINAL = factors("f", "g", residual=None) + CUTS
CLASSES = "y1 + y2 + y3 + y4 + y5 + y6 ~ c(start(0), start(2.5))*1; mixture(K=2)\n"
LEVELS = f"level: 1\n{TWO}level: 2\n{factor('b', items(1, 6), 0.8, 0.2)}"
NESTED = {"cluster": "cluster"}

# The model, options that both simulating and fitting take, and the share of missing values.
KINDS = {
    "linear": (TWO + "f ~ {0.5}x", {}, 0),
    "groups": (TWO, {"group": "half"}, 0),
    "missing values": (TWO, {}, 0.15),
    "interaction": (THREE + "h ~ {0.5}f:g", {}, 0),
    "interaction with missing values": (THREE + "h ~ {0.5}f:g + {0.3}x", {}, 0.1),
    "ordinal": (ORDINAL, {}, 0),
    "ordinal with missing values": (ORDINAL, {}, 0.1),
    "nominal": (TWO + "f =~ {0.8}u; nominal(u)", {}, 0.05),
    "families": (
        TWO + "f =~ {0.5}k + {0.8}s; g =~ {0.4}t + {0.4}w\n"
        "poisson(k); binomial(s, trials=5); gamma(t); student(w)",
        {},
        0.05,
    ),
    "mechanism": (TWO + "missing(y2) ~ {-1}1 + {0.8}y2", {}, 0),
    "two levels": (LEVELS, NESTED, 0),
    "two levels with missing values": (LEVELS, NESTED, 0.1),
    "two levels, ordinal": (
        "level: 1\nf =~ y1 + y2 + y3\nlevel: 2\nb =~ y1 + y2 + y3\nordered(y1, y2)",
        NESTED,
        0.05,
    ),
    "random slope": ('level: 1\ny ~ rv("s")*x\nlevel: 2\ny ~~ y; s ~~ {0.3}s', NESTED, 0),
    "mixture": (TWO + CLASSES, {}, 0),
    "mixture with missing values": (TWO + CLASSES + "class ~ {1}x", {}, 0.1),
}
BRIEF = (
    "linear",
    "missing values",
    "interaction",
    "ordinal with missing values",
    "mechanism",
    "two levels",
    "mixture",
)


def fitted(text, options, missing, extra="", n=400, seed=1):
    """`extra` is in the population, and not in the model."""
    rows = clusters([5] * (n // 5)).assign(half=np.arange(n) % 2)
    whole = (
        text.replace("level: 2", f"{extra}\nlevel: 2") if "level" in text else f"{text}\n{extra}"
    )
    data = simulated(whole, covariates=rows, seed=seed, **options)
    data = with_missing(data, missing, data.columns.difference(rows.columns), seed)
    plain = model_text(text).replace("c(start(0), start(2.5))*", "")
    return semspec.fit(plain, data, **QUICK, **options)


@pytest.mark.parametrize(
    "kind", [k if k in BRIEF else pytest.param(k, marks=pytest.mark.slow) for k in KINDS]
)
def test_true_models_are_not_flagged(kind):
    fit = fitted(*KINDS[kind])
    found = fit.check(mcse=True, draws=100)
    # `ppp_shape` is about uniform, so one of the kinds may well have a small one.
    assert found.at["ppp", "value"] > 0.02 and found.at["ppp_shape", "value"] > 0
    assert found["value"].get("brmsea", 0) < 0.06 and found["value"].get("bcfi", 1) > 0.95
    assert found["mcse"].between(0, 0.1).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["linear", "interaction", "ordinal with missing values", "mixture"]
)
def test_true_models_have_p_values_round_one_half(kind):
    p = pd.DataFrame([fitted(*KINDS[kind], seed=s).check(draws=100) for s in range(20)])
    p = p.filter(like="ppp")
    print(p.describe().round(2), (p < 0.05).sum())
    # Three standard errors of uniform p-values, and the 99.7% point of their number below 0.05.
    assert p.mean().between(0.3, 0.7).all() and (p < 0.05).sum().max() <= 4


@pytest.mark.parametrize(
    "kind",
    ["linear", "ordinal", "mixture"]
    + [
        pytest.param(k, marks=pytest.mark.slow)
        for k in ("missing values", "interaction", "two levels")
    ],
)
def test_an_omitted_cross_loading_is_flagged(kind):
    fit = fitted(*KINDS[kind], extra="f =~ 0.8*y5", n=1000)
    assert fit.check(draws=100)["ppp"] <= 0.02


@pytest.mark.parametrize(
    "kind",
    ["groups", "ordinal with missing values"]
    + [
        pytest.param(k, marks=pytest.mark.slow) for k in ("missing values", "mixture", "two levels")
    ],
)
def test_the_residuals_show_an_omitted_covariance(kind):
    pairs = fitted(*KINDS[kind], extra="y2 ~~ 0.4*y5", n=600).residuals(pairs=True)
    pairs = pairs[pairs["level"] == 1] if "level" in pairs else pairs
    assert pairs.iloc[0][["lhs", "rhs"]].tolist() == ["y2", "y5"]
    assert pairs.iloc[0]["residual"] > 0


@pytest.mark.parametrize(
    ("text", "missing"),
    [
        (THREE, 0),
        pytest.param(THREE, 0.1, marks=pytest.mark.slow),
        pytest.param(THREE.replace("~~ {0.5}", "~~ 1*") + CUTS, 0, marks=pytest.mark.slow),
    ],
    ids=["continuous", "missing values", "ordinal"],
)
def test_an_omitted_interaction_is_flagged(text, missing):
    found = fitted(text, {}, missing, extra="h ~ 0.6*f:g", n=800).check(draws=100)
    assert found["ppp_shape"] <= 0.02
    # Means and covariances cannot show it; where they alone make `ppp`, it stays central.
    assert found["ppp"] <= 0.02 if "ppp_moments" in found else found["ppp"] > 0.02


def test_an_omitted_class_is_flagged():
    data = simulated(TWO + CLASSES, 600)
    assert semspec.fit(model_text(TWO), data, **QUICK).check(draws=100)["ppp_shape"] <= 0.02


def test_the_indices_are_near_lavaans():
    fit = semspec.fit(HOLZINGER, semspec.datasets.load("holzinger"), **{**QUICK, "draws": 1000})
    found = fit.check()
    lavaan = {"brmsea": 0.092, "bcfi": 0.931, "btli": 0.896, "srmr": 0.060}
    assert found[list(lavaan)].to_dict() == pytest.approx(lavaan, abs=0.006)
    assert found["ppp"] < 0.01
    matrix = fit.residuals()
    assert matrix.loc["x7", "x2"] == pytest.approx(-0.189, abs=0.01)
    pd.testing.assert_frame_equal(matrix, matrix.T)
    pd.testing.assert_series_equal(found, fit.check())
    assert "Bayesian RMSEA" in repr(fit)


def test_a_saturated_model_has_no_rmsea_and_moments_have_no_shape():
    data = semspec.simulate("y ~ 0.5*x", 100, seed=1)
    found = semspec.fit("y ~ x", semspec.Moments(data.cov(), 100), **QUICK).check()
    assert not {"brmsea", "btli", "ppp_shape"} & set(found.index)
    assert 0.3 < found["ppp"] < 0.7


def test_refusals():
    data = semspec.simulate("y ~ x", 30, seed=1)
    prior = semspec.fit("y ~ x", data, prior_only=True, **QUICK)
    for call in (prior.check, prior.residuals):
        with pytest.raises(ModelError, match="prior_only"):
            call()
    with pytest.raises(ModelError, match="`draws` must be"):
        semspec.fit("y ~ x", data, **QUICK).check(draws=3)


def test_misfit_leaves_the_degrees_of_freedom_of_a_simulated_check_alone():
    """Six counts have 27 moments, and one factor has 12 parameters. The baseline has 15 too."""
    rng = np.random.default_rng(0)
    scores = np.repeat(rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], 1000), 3, axis=1)
    data = pd.DataFrame(rng.poisson(np.exp(1 + 0.6 * scores)), columns=items(1, 6))
    found = semspec.fit("f =~ y1 + ... + y6; poisson(y1, ..., y6)", data, **QUICK).check()
    assert found["bcfi"] < 0.8
    assert 15 * (1 - found["bcfi"]) / (1 - found["btli"]) == pytest.approx(15, abs=3)
