import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from semspec import datasets
from semspec.api.fit import Fit
from semspec.data.sample import Grouping
from semspec.posterior.definitions import complete
from semspec.simulation import Simulator
from semspec.summaries.standardize import standardize
from tests.support.made_up import by_name, made_up_fit, made_up_posterior

HS = datasets.load("holzinger")
ITEMS = [f"x{i}" for i in range(1, 10)]


def lavaan_cases():
    rng = np.random.default_rng(0)
    ordinal = {f"o{i}": pd.qcut(HS[f"x{i}"], i - 2, labels=False) for i in (4, 5, 6)}
    cluster = np.arange(len(HS)) // 7
    shifts = rng.normal(size=(43, 1)) + 0.7 * rng.normal(size=(43, 3))
    nested = (HS[["x4", "x5", "x6"]] + shifts[cluster]).assign(
        id=cluster, x1=HS.x1, w=(shifts[:, 0] + rng.normal(size=43))[cluster]
    )
    return {
        "groups": (
            "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6; visual ~ c(a, a2)*ageyr + sex\n"
            "textual ~ c(b, b2)*visual + sex; x1 ~~ x4; ab := a*b",
            HS[[*ITEMS, "ageyr", "sex", "school"]],
        ),
        "higher": (
            "a =~ x1 + x2 + x3; b =~ x4 + x5 + x6; c =~ x7 + x8 + x9; g =~ a + b + c",
            HS[ITEMS],
        ),
        "feedback": ("x4 ~ x1 + x5; x1 ~ x4 + x3; x1 ~~ x4", HS[ITEMS]),
        "ordinal": ("f =~ o4 + o5 + o6 + x1; f ~ ageyr", HS[["x1", "ageyr"]].assign(**ordinal)),
        "levels": (
            "level: 1\nf =~ x4 + x5 + x6\nf ~ x1\nlevel: 2\nb =~ x4 + x5 + x6\nb ~ w",
            nested,
        ),
    }


CASES = lavaan_cases()


@pytest.fixture(scope="module")
def solutions(tmp_path_factory):
    if not shutil.which("Rscript"):
        assert os.environ.get("CI") != "true", "R is needed in CI"
        pytest.skip("needs R with lavaan")
    folder = tmp_path_factory.mktemp("lavaan")
    for name, (text, data) in CASES.items():
        (folder / f"{name}.txt").write_text(text + "\n")
        data.to_csv(folder / f"{name}.csv", index=False)
    subprocess.run(["Rscript", Path(__file__).with_name("lavaan_solutions.R"), folder], check=True)
    return folder


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_lavaan_at_its_estimates(solutions, name):
    text, data = CASES[name]
    theirs = {}
    for r in pd.read_csv(solutions / f"{name}.out").fillna({"rhs": ""}).to_dict("records"):
        block = max(r.get("block", 1), 1)
        theirs[r["lhs"], r["op"], r["rhs"], block] = r
        if r["op"] == "~~":
            theirs[r["rhs"], r["op"], r["lhs"], block] = r
    posterior = made_up_posterior(
        text,
        data,
        group="school" if "school" in data else None,
        cluster="id" if "id" in data else None,
        ordered=[column for column in data if column[0] == "o"],
    )
    rows = [
        theirs[p.lhs, p.op, p.rhs, (p.group or 0) + p.level] for p in posterior.graph.parameters
    ]
    values = complete(posterior.graph, np.array([[[r["est"] for r in rows]]]))
    fit = Fit(replace(posterior, values=values))
    # With ordinal items lavaan divides the covariates' sums of squares by n - 1, not n.
    close = {"abs": 2e-3 if name == "ordinal" else 1e-6}
    expected = [r["std.all"] for r in rows]
    assert fit.summary(standardized=True)["mean"].tolist() == pytest.approx(expected, **close)
    r_squared = sorted(r["est"] for key, r in theirs.items() if key[1] == "r2")
    assert sorted(fit.r_squared()["mean"]) == pytest.approx(r_squared, **close)


def simulated_design(n=600):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(n, 9)), columns=[f"y{i}" for i in range(1, 10)])
    data["x"] = 1 + rng.exponential(size=n)
    data["z"] = 0.5 * data.x + rng.normal(size=n)
    data["d"] = rng.random(n) < 0.3
    data["n"], data["o"] = rng.poisson(2, n), rng.integers(0, 3, n)
    data["g"] = pd.Categorical(rng.choice(list("ABC"), n))
    data["c"] = np.arange(n) // 10
    return data


DATA = simulated_design()
TWO = "a =~ y1 + y2 + y3; b =~ y4 + y5 + y6\n"


def test_a_product_is_scaled_by_its_parts():
    values = {"a~~a": 2.0, "b~~b": 0.5, "a~~b": 0.6, "y7~a": 0.4, "y7~b": 0.2, "y7~a:b": 0.7}
    fit = made_up_fit(TWO + "y7 ~ a + b + a:b", DATA, values)
    variance = 0.4**2 * 2 + 0.2**2 * 0.5 + 2 * 0.4 * 0.2 * 0.6 + 0.7**2 * (1 + 0.6**2) + 1
    found = by_name(fit, standardized=True)
    assert found["y7~a:b"] == pytest.approx(0.7 * np.sqrt(2 * 0.5 / variance))
    assert found["y7~a"] == pytest.approx(0.4 * np.sqrt(2 / variance))
    assert found["y7~~y7"] == pytest.approx(1 / variance)


def test_a_function_is_scaled_by_its_own_sd_and_a_square_by_the_variance():
    found = by_name(
        made_up_fit(TWO + "y7 ~ I(exp(a)); y8 ~ b^2", DATA, {"b~~b": 2.0}), standardized=True
    )
    lognormal = 0.3**2 * np.e * (np.e - 1)
    assert found["y7~I(exp(a))"] == pytest.approx(np.sqrt(lognormal / (lognormal + 1)))
    assert found["y8~b:b"] == pytest.approx(0.3 * 2 / np.sqrt(0.3**2 * 2 * 4 + 1))


def test_a_product_with_a_covariate_matches_its_closed_form():
    fit = made_up_fit(TWO + "y7 ~ a + x + a:x + a:b:z", DATA, {"a~~b": 0.6})
    x, z = DATA.x, DATA.z
    # Given the covariates, the three latent terms have this mean and variance.
    mean, variance = 0.3 * x + 0.3 * 0.6 * z, (0.3 + 0.3 * x) ** 2 + 0.09 * z**2 * 1.36
    total = mean.var(ddof=0) + variance.mean() + 1
    assert by_name(fit, standardized=True)["y7~~y7"] == pytest.approx(1 / total, rel=0.01)


def big_sample(posterior, copies):
    sample = posterior.spec.sample
    copy = np.arange(copies)[:, None]
    groupings = tuple(
        Grouping((g.cluster + len(g.labels) * copy).ravel(), pd.RangeIndex(len(g.labels) * copies))
        for g in sample.groupings
    )
    design = replace(
        sample,
        values={name: np.tile(x, copies) for name, x in sample.values.items()},
        group=np.tile(sample.group, copies),
        index=pd.RangeIndex(len(sample) * copies),
        groupings=groupings,
    )
    return Simulator(posterior.graph)(posterior.flat[0], design, np.random.default_rng(2))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (TWO + "b ~ a + x; a ~ z; y7 ~ a + b + a:b; y8 ~ y7 + y7:a + d + a:d", {"y7~1": 1.0}),
        (TWO + "y7 ~ x + z + x:z + I(tanh(a)*x); y8 ~ y7 + b; y7 ~~ y1", {"y1~~y7": 0.4}),
        ("poisson(n); n ~ x; y8 ~ n + x", {"y8~n": 0.8}),
        ("negbinomial(n); n ~ x; y8 ~ n + x", {"y8~n": 0.8}),
        ("nominal(g); g ~ x; y8 ~ g + x", {"y8~g[B]": 2.0, "y8~g[C]": -1.0}),
        ("ordered(o); o ~ x; y8 ~ o + x", {}),
    ],
)
def test_variances_agree_with_the_simulator(text, values):
    posterior = made_up_posterior(text, DATA, values)
    y8 = big_sample(posterior, 500).complete["y8"]
    found = by_name(Fit(posterior), standardized=True)["y8~~y8"]
    assert found == pytest.approx(1 / y8.var(), rel=0.025)


def test_a_class_uses_the_covariates_that_lead_to_it():
    values = {"class~x.c1": 2.0, "class~1.c1": -4.0, "y8~x.c1": 1.0, "y8~x.c2": 1.0}
    posterior = made_up_posterior("y8 ~ x; mixture(K=2); class ~ x", DATA, values)
    drawn = big_sample(posterior, 300)
    expected = [1 - 1 / drawn.complete["y8"][drawn.klass == k].var() for k in (0, 1)]
    assert Fit(posterior).r_squared()["mean"].tolist() == pytest.approx(expected, abs=0.01)


def test_loadings_held_equal_over_classes_are_standardized_in_each():
    text = "a =~ y1 + y2 + y3; mixture(K=2, equal=loadings)"
    found = by_name(made_up_fit(text, DATA, {"a~~a.c2": 4.0}), standardized=True)
    assert found["a=~y2.c1"] == pytest.approx(0.8 / np.sqrt(1.64))
    assert found["a=~y2.c2"] == pytest.approx(1.6 / np.sqrt(3.56))


def test_a_count_stays_on_the_scale_of_its_linear_predictor():
    fit = made_up_fit("a =~ y1 + y2 + n; poisson(n)", DATA, {"a~~a": 4.0, "n~1": 0.5})
    found = by_name(fit, standardized=True)
    assert (found["a=~n"], found["n~1"]) == pytest.approx((1.6, 0.5))
    assert fit.r_squared()["variable"].tolist() == ["y1", "y2"]


def test_a_zero_part_without_a_random_intercept_keeps_its_log_odds():
    text = "poisson(n, zeros=inflated)\nlevel: 1\nn ~ y1\nlevel: 2\nn ~~ n"
    fit = made_up_fit(text, DATA, {"zero(n)~1.l2": -0.7}, cluster="c")
    assert by_name(fit, standardized=True)["zero(n)~1.l2"] == pytest.approx(-0.7)


def test_intraclass_correlations():
    text = "level: 1\na =~ y1 + y2 + y3\nlevel: 2\nb =~ y1 + y2 + y3"
    fit = made_up_fit(text, DATA, {"b~~b.l2": 0.2, "y1~~y1.l2": 0.3}, cluster="c")
    table = fit.icc().set_index("variable")
    assert list(table.index) == ["y1", "y2", "y3"]
    assert table["mean"]["y1"] == pytest.approx(0.5 / 2.5)


def test_a_random_slope_adds_to_the_variance_at_both_levels():
    text = "level: 1\ny8 ~ rv('s')*x\nlevel: 2\ns ~~ y8"
    fit = made_up_fit(text, DATA, {"s~1.l2": 0.5, "s~~s.l2": 0.4, "s~~y8.l2": -0.2}, cluster="c")
    centre = DATA.x.mean()
    within = 1 + (0.5**2 + 0.4) * DATA.x.var(ddof=0)
    between = 1 + 0.4 * centre**2 - 2 * 0.2 * centre
    assert fit.r_squared()["mean"][0] == pytest.approx(1 - 1 / within)
    assert fit.icc()["mean"][0] == pytest.approx(between / (between + within))


def test_a_small_budget_thins_each_chain_evenly():
    posterior = made_up_posterior(TWO, DATA, sd=0.05, chains=2, draws=500)
    whole = standardize(posterior).values
    assert whole.shape[1] == 500
    np.testing.assert_allclose(standardize(posterior, budget=0).values, whole[:, ::5])
