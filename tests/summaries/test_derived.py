"""Effects, reliability, hypotheses and simple slopes."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import multivariate_normal, norm

from semspec.core.errors import SemspecError, SemspecWarning
from tests.support.made_up import made_up_fit

rng = np.random.default_rng(0)
DATA = pd.DataFrame(
    rng.normal(size=(200, 10)),
    columns=[*["y", "m", "k", "x", "z"], *(f"y{i}" for i in range(1, 6))],
)
DATA = DATA.assign(
    z=3 + 2 * DATA.z,
    g=pd.Categorical(rng.choice(["low", "mid", "top"], 200)),
    d=rng.integers(0, 2, 200),
    school=np.where(np.arange(200) % 2, 7, 30),
    c=np.arange(200) // 10,
    w=rng.normal(size=20).repeat(10),
    **{f"o{i}": rng.integers(0, 3, 200) for i in (1, 2, 3)},
)


def means(table, *keys):
    return table.set_index(list(keys))["mean"].sort_index()


def test_effects_match_definitions_draw_by_draw():
    text = "m ~ a*x; k ~ d*m; y ~ b*m + e*k + c*x; ind := a*b + a*d*e; tot := c + ind"
    fit = made_up_fit(text, DATA, sd=0.1, draws=200)
    for standardized in (False, True):
        table = fit.effects(standardized, prob=0.8).set_index(["outcome", "predictor", "effect"])
        defined = fit.summary(standardized, prob=0.8).set_index("label")
        for effect, name in (("direct", "c"), ("indirect", "ind"), ("total", "tot")):
            for column in ("mean", "sd", "lower", "upper"):
                assert table[column]["y", "x", effect] == pytest.approx(defined[column][name])
    assert table["linear"].all()


def test_effects_go_round_a_feedback_loop():
    text = "y ~ m + x; m ~ y + z"
    found = means(
        made_up_fit(text, DATA, {"y~m": 0.5, "m~y": 0.4}).effects(),
        "outcome",
        "predictor",
        "effect",
    )
    assert found["y", "x", "total"] == pytest.approx(0.3 / 0.8)
    assert found["y", "z", "indirect"] == pytest.approx(0.3 * 0.5 / 0.8)
    with pytest.warns(SemspecWarning, match="does not die out in 100"):
        made_up_fit(text, DATA, {"y~m": 1.5, "m~y": 1.0}).effects()


def test_effects_by_group_leave_indicators_out():
    fit = made_up_fit("f =~ y1 + y2 + y3; f ~ x", DATA, {"f~x.g2": 2.0}, group="school")
    found = means(fit.effects().query("effect == 'total'"), "outcome", "group")
    assert found.to_dict() == pytest.approx({("f", 30): 0.3, ("f", 7): 2.0})


def test_effects_flag_paths_through_products():
    with pytest.warns(SemspecWarning, match="x on y"):
        table = made_up_fit("m ~ x; y ~ m + z + m:z + k", DATA).effects()
    linear = table.query("outcome == 'y'").groupby("predictor")["linear"].all()
    assert linear.to_dict() == {"k": True, "m": False, "m:z": True, "x": False, "z": False}


def test_the_model_of_a_covariate_with_gaps_is_no_effect():
    table = made_up_fit("y ~ x + z", DATA.assign(z=DATA.z.where(DATA.d == 1))).effects()
    assert set(table["outcome"]) == {"y"}
    assert (table.query("effect == 'indirect'")["mean"] == 0).all()


def test_omega_counts_residual_covariances_and_reverses_items():
    values = {"f=~y2": -0.5, "f~~f": 2.0, "y1~~y3": 0.25}
    found = means(made_up_fit("f =~ y1 + y2 + y3; y1 ~~ y3", DATA, values).reliability(), "measure")
    true = 2 * 2.3**2
    assert found["omega"] == pytest.approx(true / (true + 3.5))
    assert found["ave"] == pytest.approx(np.mean([2 / 3, 0.5 / 1.5, 1.28 / 2.28]))


def test_a_shrunken_cross_loading_is_no_item_of_the_scale():
    text = "f =~ y1 + y2 + y3 + prior('normal(0, 0.1)')*y4; h =~ y4 + y5 + k"
    found = means(made_up_fit(text, DATA, {"f=~y4": 0.0}).reliability(), "factor", "measure")
    assert found["f", "omega"] == pytest.approx(2.6**2 / (2.6**2 + 3))


def test_a_wide_prior_takes_no_item_from_a_general_factor():
    text = "f =~ y1 + y2 + y3 + y4; s =~ y3 + y4; f ~~ 0*s; priors(loadings=normal(0, 2))"
    found = means(made_up_fit(text, DATA).reliability(), "factor", "measure")
    assert found["f", "omega"] == pytest.approx(3.4**2 / (3.4**2 + 1.8**2 + 4))


def test_the_between_part_of_a_count_mediates_and_is_standardized():
    text = "level: 1\no1 ~ x; y ~ x\nlevel: 2\no1 ~ w; y ~ o1; poisson(o1)"
    fit, sd = made_up_fit(text, DATA, cluster="c"), DATA.w.std(ddof=0)
    for standardized in (False, True):
        found = means(fit.effects(standardized), "outcome", "predictor", "effect")
        scale = sd / np.sqrt(1 + 0.09 * (1 + 0.09 * sd**2)) if standardized else 1
        assert found["y", "w", "indirect"] == pytest.approx(0.09 * scale)


def test_omega_of_ordinal_items_is_that_of_their_scores():
    loadings = np.array([1.0, 2.0, 0.8])
    fit = made_up_fit("f =~ o1 + o2 + o3; ordered(o1, o2, o3)", DATA, {"f=~o2": 2.0})
    sd = np.hypot(loadings, 1)
    cuts, size = np.array([-0.5, 0.3]) / sd[:, None], loadings / sd

    def cov(j, k, r):
        both = (
            multivariate_normal(cov=[[1, r], [r, 1]]).cdf if r < 1 else lambda t: norm.cdf(min(t))
        )
        return sum(both([s, t]) - norm.cdf(s) * norm.cdf(t) for s in cuts[j] for t in cuts[k])

    pairs = [(j, k, size[j] * size[k]) for j in range(3) for k in range(3)]
    true = sum(cov(*pair) for pair in pairs)
    total = sum(cov(j, k, 1 if j == k else r) for j, k, r in pairs)
    assert means(fit.reliability(), "measure")["omega"] == pytest.approx(true / total, abs=1e-4)


def test_reliability_of_counts_is_left_out_by_name():
    with pytest.warns(SemspecWarning, match="NaN for f"):
        table = made_up_fit("f =~ y1 + y2 + o1; poisson(o1)", DATA).reliability()
    assert table["mean"].isna().all()


@pytest.fixture(scope="module")
def labelled():
    text = "f =~ y1 + a*y2 + in*y3; y ~ f + x + f:x; gap := a - in"
    return made_up_fit(text, DATA, {"f=~y2": 0.9}, sd=0.1, chains=4, draws=1000)


def test_a_hypothesis_is_the_share_of_draws(labelled):
    draws = labelled.draws
    a, b = draws["f=~y2"], draws["f=~y3"]
    found = labelled.hypothesis("a > in")
    assert found == (a > b).mean() == labelled.hypothesis("0 < gap")
    assert found == labelled.hypothesis("f =~ y2 > `f=~y3`")
    assert found.mcse == pytest.approx(np.sqrt(found * (1 - found) / 4000), rel=0.1)
    assert (
        labelled.hypothesis("abs(a - in) < 0.1 & a > 0.9")
        == ((abs(a - b) < 0.1) & (a > 0.9)).mean()
    )
    assert labelled.hypothesis("y~f:x > y~f") == (draws["y~f:x"] > draws["y~f"]).mean()
    assert labelled.hypothesis("y1~1>0") == (draws["y1~1"] > 0).mean()
    assert labelled.hypothesis("a < 0.85", standardized=True) > 0.99


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a == in", "probability 0"),
        ("gapp > 0", "Did you mean 'gap'"),
        ("log(gap) > 0", "no value"),
        (3, "text"),
        ("a >", ""),
    ],
)
def test_a_bad_hypothesis_is_refused(labelled, text, message):
    with pytest.raises(SemspecError, match=message or None):
        labelled.hypothesis(text)


def test_a_hypothesis_that_leaves_out_the_class_is_told_of_it():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["y", "x"])
    fit = made_up_fit("y ~ x; mixture(K=2)", data)
    assert fit.hypothesis("y ~ x.c1 > 0") == 1
    with pytest.raises(SemspecError, match=r"Did you mean 'y~x\.c\d'"):
        fit.hypothesis("y ~ x > 0")


def test_simple_slopes_and_the_johnson_neyman_region():
    fit = made_up_fit("y ~ x + z + x:z", DATA, {"y~x": -0.9}, sd=0.05, chains=4, draws=500)
    b, c = fit.draws["y~x"], fit.draws["y~x:z"]
    table = fit.slopes("y", "x", "z", prob=0.9)
    at = DATA.z.mean() + DATA.z.std(ddof=0) * np.array([-1, 0, 1])
    assert table["value"].tolist() == pytest.approx(at)
    assert table["lower"].tolist() == pytest.approx([(b + c * z).quantile(0.05) for z in at])
    bounds = [brentq(lambda z, q=q: (b + c * z).quantile(q), 0, 9) for q in (0.95, 0.05)]
    regions = table.johnson_neyman
    assert regions["slope"].tolist() == ["negative", "uncertain", "positive"]
    assert regions["end"].tolist() == pytest.approx([*bounds, DATA.z.max()])
    assert "Johnson-Neyman" in str(table)


@pytest.mark.parametrize(
    ("terms", "moderator", "given", "expected"),
    [
        ("f + f^2", "f", None, lambda v: 0.3 + 0.6 * v),
        ("f + f:x + f:x:z", "x", {"z": 2}, lambda v: 0.3 + 0.9 * v),
        ("f + f:x + f:x:z", "x", None, lambda v: 0.3 + 0.3 * v * (1 + DATA.z.mean())),
        ("I(exp(f)*sin(x))", "x", None, lambda v: 0.3 * np.sin(v)),
    ],
)
def test_a_slope_is_a_derivative(terms, moderator, given, expected):
    fit = made_up_fit(f"f =~ y1 + y2 + y3; y ~ {terms}", DATA)
    table = fit.slopes("y", "f", moderator, at=[-1, 2], given=given)
    assert table["mean"].tolist() == pytest.approx(expected(np.array([-1, 2])))


def test_slopes_with_categories():
    fit = made_up_fit("y ~ x + g + x:g + d + x:d", DATA, {"y~x:g[top]": 1.0})
    table = fit.slopes("y", "x", "g", given={"d": 0})
    assert dict(zip(table["value"], table["mean"], strict=True)) == pytest.approx(
        {"low": 0.3, "mid": 0.6, "top": 1.3}
    )
    assert table.johnson_neyman is None
    assert fit.slopes("y", "x", "d")["value"].tolist() == [0, 1]
    contrasts = means(fit.slopes("y", "g", "x", at=2), "predictor")
    assert contrasts.to_dict() == pytest.approx({"g[mid]": 0.9, "g[top]": 2.3})


def test_slopes_use_each_groups_own_moderator():
    text = "f =~ y1 + y2 + y3; y ~ x + f + x:f"
    table = made_up_fit(text, DATA, {"f~~f.g2": 4.0}, group="school").slopes("y", "x", "f")
    assert table["group"].tolist() == [30] * 3 + [7] * 3
    assert table["mean"].tolist() == pytest.approx([0, 0.3, 0.6, -0.3, 0.3, 0.9], abs=1e-9)


def test_a_cross_level_interaction():
    text = "level: 1\ny ~ rv('s')*x\nlevel: 2\ns ~ w; y ~ w"
    fit = made_up_fit(text, DATA, {"s~1.l2": 0.5}, cluster="c")
    assert fit.slopes("y", "x", "w", at=[0, 1])["mean"].tolist() == pytest.approx([0.5, 0.8])
    with pytest.warns(SemspecWarning, match="effect of w on y also"):
        direct = means(fit.effects(), "outcome", "predictor", "effect")["y", "x", "direct"]
    assert direct == pytest.approx(0.5 + 0.3 * DATA.w.mean())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.slopes("y", "f", "xx"), "Did you mean 'x'"),
        (lambda fit: fit.slopes("y", "y1", "x"), "not in the equation"),
        (lambda fit: fit.slopes("y", "f", "y2"), "does not depend on 'y2'"),
        (lambda fit: fit.slopes("y", "f", "x", at="high"), "finite number"),
        (lambda fit: fit.slopes("y", "f", "x", at=[]), "at least one"),
        (lambda fit: fit.slopes("y", "f", "x", given={"y1": 0}), "Remove it"),
        (lambda fit: fit.icc(), "two-level"),
        (lambda fit: fit.summary(prob=95), "between 0 and 1"),
        (lambda fit: fit.summary(0.9), "True or False"),
        (lambda fit: made_up_fit("y ~ x", DATA).reliability(), "no factors"),
        (lambda fit: made_up_fit("y ~~ x", DATA).effects(), "no regressions"),
    ],
)
def test_refusals(labelled, call, message):
    with pytest.raises(SemspecError, match=message):
        call(labelled)
