"""Every two features that work together are fitted, and each call answers or says why it cannot.

Every pair gets the quick calls. A costly one is made for each feature, each call with other
partners. The runs are far too short to converge, so only what holds in any draws is asked.
"""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import semspec
from semspec.likelihood.fitted import Fitted
from semspec.likelihood.rules import IntegrationRule
from tests.support.features import EXCLUSIVE, FEATURES, KINDS, completed, features_of
from tests.support.follow_up import CALLS, follow_up
from tests.support.pair_models import arguments, data_of, first_response
from tests.support.refused_pairs import working_pairs
from tests.support.short import short_fit

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::semspec.SemspecWarning", "error::RuntimeWarning"),
]
WORKING = working_pairs()
DESIGNS = set(KINDS["survey designs"])
LONGER = ("sensitivity", "log_marginal_likelihood", "plot sensitivity", "plot rhat")
COSTLY = [
    *(call for call in CALLS if call.startswith("plot") or call in LONGER),
    "report", "criteria", "check", "residuals", "predict", "scores", "margins", "mediation",
    "modifications", "to_arviz", "save", "to_bytes", "_repr_html_", "extend", "distal",
    "predictors",
]  # fmt: skip
# These rest on the likelihood, which takes up to half a minute in the models of `is_slow`.
INTEGRALS = ("log_likelihood", "pointwise", "imputations", "score_draws")

_OF_CLASSES = (
    "at class_summary classes classification distal entropy k_summary moves n_classes predictors "
    "profiles separation"
)
# A call may be refused, without naming a feature, by a model that has none of these.
NEEDS = {
    **dict.fromkeys(_OF_CLASSES.split(), "fixed unknown"),
    **dict.fromkeys(["plot classes", "plot profiles", "plot permutation"], "fixed unknown"),
    **dict.fromkeys(["effects", "loadings", "reliability", "scores", "score_draws"], "factor"),
    **dict.fromkeys(["margins", "mediation", "plot margins", "plot loadings"], "factor"),
    **dict.fromkeys(["forecast", "stationarity", "plot series", "plot autocorrelation"], "lag"),
    **dict.fromkeys(["transitions", "plot transitions"], "transitions"),
    **dict.fromkeys(["slopes", "plot interaction"], "product"),
    **dict.fromkeys(["icc", "coefficients"], "levels"),
    **dict.fromkeys(["plot items", "plot information"], "ordinal"),
    **dict.fromkeys(["differences", "plot trajectories"], ""),  # wiggle=, and a growth model
    "odds_ratios": "membership",
    "plot n_classes": "unknown",
}
NEVER_REFUSED = {"summary", "text", "draws", "estimates", "report", "save", "extend", "plot forest"}
# A run this short may end with one class, or an empty one.
OF_THESE_DRAWS = "this fit has only one|Hardly any row"


def fit_to(has, **run):
    text, data, options = arguments(has)
    # The correction for a design starts from the draws, so those must have found the classes.
    warmup = 200 if has & DESIGNS and "fixed" in has else 40
    run = {"chains": 1, "draws": 20 if has & DESIGNS else 8, "warmup": warmup, "thin": 1} | run
    fit = short_fit(text, data, **run, **options)
    assert features_of(fit.posterior.spec) == has
    return fit


def is_slow(has):
    return "three" in has and has & {"product", "function", "student", "loading"}


def answer(fit, has, call, folder):
    """The call's result, or None after a refusal that the model's features explain."""
    try:
        if call == "hypothesis":
            return fit.hypothesis(f"`{fit.draws.columns[0]}` > 0")
        found = follow_up(fit, call, folder)
    except semspec.SemspecError as error:
        lacking = call in NEEDS and not has & set(NEEDS[call].split())
        named = [FEATURES[name].named for name in has - {"factor"}] + [OF_THESE_DRAWS]
        assert call not in NEVER_REFUSED, (call, error)
        assert lacking or re.search("|".join(named), str(error), re.I), (call, error)
        return None
    # docs/results.md says when a reliability is NaN.
    if isinstance(found, pd.DataFrame) and "mean" in found and call != "reliability":
        assert np.isfinite(found["mean"]).all(), call
    return found


def unused_parameters(posterior):
    """Those on which the likelihood does not depend.

    Tied ones move together, and so do those of all classes, since a class may be empty.
    """
    rows, point = posterior.graph.parameters, posterior.flat[-1]
    keys = [(p.lhs, p.op, p.rhs, p.group, p.level) for p in rows]
    tied = {p.tie: key for p, key in zip(rows, keys, strict=True) if p.tie is not None}
    keys = [tied.get(p.tie, key) for p, key in zip(rows, keys, strict=True)]
    free = [k for k, p in zip(keys, rows, strict=True) if p.free and p.kind != "weight"]
    free = list(dict.fromkeys(free))
    steps = np.array([[key == own for key in keys] for own in [None, *free]])
    steps = 1e-3 * steps * [p.free for p in rows]
    found = Fitted.of(posterior).likelihood.total(point + steps, IntegrationRule(0))
    assert np.isfinite(found[0])
    return [own for own, total in zip(free, found[1:], strict=True) if abs(total - found[0]) < 1e-9]


def all_move(fit):
    table = fit.summary().query("free and op != 'weight'")
    return (table["sd"] > 0).all() or len(fit.draws) < 5  # given K, there may be fewer draws


@pytest.mark.parametrize("pair", WORKING, ids="-".join)
def test_the_quick_calls(pair, tmp_path):
    has = completed(pair)
    fit, data = fit_to(has), data_of(has)
    calls = [c for c in CALLS if c not in COSTLY and not (c in INTEGRALS and is_slow(has))]
    found = {call: answer(fit, has, call, tmp_path) for call in calls}

    # After so short a warm-up, a step may be rejected several times running.
    assert all_move(fit) or all_move(fit.extend(60, progress=False))
    standardized = fit.summary(standardized=True)
    # One coefficient for variables with different SDs has no standardized value.
    shared = (standardized["rhs"] == "c") | standardized["lhs"].isin(["s", "l"])
    assert np.isfinite(standardized["mean"][~shared]).all()

    if found.get("log_likelihood") is not None:
        assert np.isfinite(found["log_likelihood"]).all(axis=None)
        assert unused_parameters(fit.posterior) == []
    # So early in a run a factor may still point the wrong way, and in a mixture each class's may.
    if found.get("score_draws") is not None and not has & EXCLUSIVE:
        scores = found["score_draws"]["f"].to_numpy().reshape(2, -1).mean(axis=0)
        assert stats.pearsonr(data["true_f"], scores).pvalue < 0.01
    if found.get("imputations") is not None:
        filled = found["imputations"][0][data.columns]
        assert filled.notna().all(axis=None)
        assert ((filled == data) | data.isna()).all(axis=None)
    if found["classes"] is not None:
        assert has & EXCLUSIVE
        assert np.allclose(found["classes"].sum(axis=1), 1)
    if "weights" in has:  # they favour high values of this response
        name = first_response(has)
        mean = fit.margins(name)["mean"].iloc[-1]
        weighted = np.average(data[name], weights=data["weight"])
        assert abs(mean - weighted) < abs(mean - data[name].mean())


def pairs_for(call):
    """Few pairs that hold every feature. Each call takes the partners in another order."""
    order, left, chosen = np.random.default_rng(list(call.encode())), set(FEATURES), []
    needs = set(NEEDS.get(call, "").split())
    pairs = [WORKING[k] for k in order.permutation(len(WORKING))]
    pairs = [pair for pair in pairs if not is_slow(completed(pair))]
    while left:
        new = max(pairs, key=lambda pair: len(left & set(pair)))
        chosen.append(new)
        left -= set(new)
    # A call that needs a feature gets that one with a few others, where it has work to do.
    return chosen + [pair for pair in pairs if needs & set(pair) and pair not in chosen][:4]


@pytest.mark.parametrize("call", COSTLY)
def test_a_costly_call(call, tmp_path):
    answered = 0
    for has in map(completed, pairs_for(call)):
        fit = fit_to(has, **{"chains": 2, "draws": 60} if call in LONGER else {})
        try:
            found = answer(fit, has, call, tmp_path)
        except Exception as error:
            error.add_note(f"With {sorted(has)}")
            raise
        answered += found is not None
        if call == "save":
            pd.testing.assert_frame_equal(found.summary(), fit.summary())
    assert answered or NEEDS.get(call) == "" or call == "report"
