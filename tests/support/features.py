"""The one list of features. `docs/combinations.md` shows it, by these kinds and titles."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from semspec_parser.expressions import Call, leaves


@dataclass(frozen=True)
class Feature:
    title: str
    named: str  # a pattern: what a refusal may call it
    found: Callable  # whether a `Specification` has it, so that a model cannot merely claim it
    needs: str = ""  # the features without which it cannot be written


def _rows(test):
    return lambda spec: any(test(p, spec.graph.variables) for p in spec.graph.parameters)


def _variable(test):
    return lambda spec: any(map(test, spec.graph.variables.values()))


def _incomplete(role):
    def found(spec):
        modelled = {mechanism.variable for mechanism in spec.graph.mechanisms}
        own = [n for n, v in spec.graph.variables.items() if v.role == role and n not in modelled]
        return any(np.isnan(spec.sample.values[name]).any() for name in own)

    return found


def _of_latents(op):
    def has(term, variables):
        is_call = isinstance(term, Call) and term.op == op
        return is_call and all(variables[x.name].role == "latent" for x in leaves(term))

    return _rows(lambda p, variables: any(has(term, variables) for _, term in p.paths))


def _family(title, *families, zeros=None):
    def is_one(v):
        return v.role == "response" and v.family in families and (v.options.zeros or None) == zeros

    return Feature(title, "|".join(families), _variable(is_one))


def _mixture(test):
    return lambda spec: spec.graph.mixture is not None and test(spec.graph.mixture)


def _constraint(op):
    return lambda spec: any(c.op == op for c in spec.graph.constraints)


def _class_item(family):
    """A response whose equation at level 1 has no predictor."""

    def found(spec):
        rows = [p for p in spec.graph.parameters if p.level == 1 and p.kind != "intercept"]
        predicted = {equation for p in rows for equation, _ in p.paths}
        predicted |= {slope.equation for slope in spec.graph.slopes}
        own = [n for n, v in spec.graph.variables.items() if v.role == "response"]
        own = [n for n in own if spec.graph.variables[n].family == family and n not in predicted]
        return spec.graph.mixture is not None and own

    return found


def _design(title, option):
    def found(spec):
        return spec.options[option] is not None and spec.sample.sampling is not None

    return Feature(title, f"{option}=|survey design", found)


def _is_composite(p, _):
    return p.op == "<~"


def _is_correlated(p, variables):
    return p.kind == "covariance" and p.free and (p.lhs, p.rhs) == ("y2", "y3")


def _predicts_class(p, _):
    return p.lhs == "class" and p.op == "~" and not p.rhs.startswith("lag(")


KINDS = {
    "latents": {
        "factor": Feature("a factor", "factor", _rows(lambda p, _: (p.lhs, p.op) == ("f", "=~"))),
        "efa": Feature(
            "exploratory factors", "exploratory", lambda s: s.graph.exploratory, "factor"
        ),
        "composite": Feature("a composite", "composite", _rows(_is_composite), "factor"),
    },
    "nonlinear terms": {
        "product": Feature(
            "a latent product", "product|nonlinear term", _of_latents("*"), "factor"
        ),
        "function": Feature(
            "a function of a latent", "function|nonlinear term", _of_latents("tanh"), "factor"
        ),
    },
    "probit items": {
        "ordinal": Feature(
            "ordinal", "ordered", _variable(lambda v: v.name == "y2" and v.is_ordered), "factor"
        ),
    },
    "other families": {
        "nominal": _family("nominal", "nominal"),
        "ordinal_logit": _family("ordinal logit", "ordered logit"),
        "nominal_logit": _family("nominal logit", "nominal logit"),
        "count": _family("count", "poisson", "negbinomial"),
        "inflated": _family("zero-inflated", "poisson", zeros="inflated"),
        "hurdle": _family("hurdle", "gamma", zeros="hurdle"),
        "binomial": _family("binomial", "binomial"),
        "censored": _family("censored", "censored"),
        "survival": _family("survival", "survival"),
        "beta": _family("beta", "beta"),
        "gamma": _family("gamma", "gamma"),
        "lognormal": _family("lognormal", "lognormal"),
        "inverse_gaussian": _family("inverse Gaussian", "inverse_gaussian"),
        "student": _family("Student", "student"),
    },
    "parameters": {
        "correlated": Feature("correlated residuals", "~~", _rows(_is_correlated), "factor"),
        "equality": Feature("an equality", "equality", _constraint("=="), "factor"),
        "inequality": Feature("an inequality", "inequality", _constraint(">"), "factor"),
        "mvnormal": Feature(
            "an `mvnormal` prior",
            "mvnormal",
            lambda s: any(prior.family == "mvnormal" for prior in s.graph.priors.values()),
            "factor",
        ),
    },
    "missing values": {
        "mar": Feature("missing at random", "missing", _incomplete("response")),
        "mnar": Feature("`missing()`", r"missing\(", lambda s: s.graph.mechanisms),
        "covariate": Feature(
            "missing covariates", "missing values", _incomplete("modelled covariate"), "factor"
        ),
        "auxiliary": Feature("`auxiliary=`", "auxiliary=", lambda s: s.sampled.auxiliary, "mar"),
    },
    "structure": {
        "groups": Feature("groups", "group", lambda s: s.graph.n_groups > 1),
        "invariance": Feature(
            "`group_equal=`",
            "group_equal",
            _rows(lambda p, _: (p.lhs, p.op) == ("y1", "~1") and p.group and p.tie is not None),
            "groups factor",
        ),
        "levels": Feature(
            "two levels", "'level:'|level 2|two.level", lambda s: s.graph.n_levels > 1
        ),
        "three": Feature("three levels", "three levels", lambda s: s.graph.n_levels > 2, "levels"),
        "slope": Feature(
            "a random slope",
            r"random slope|rv\(\) or",
            lambda s: any(not slope.loading for slope in s.graph.slopes),
            "levels factor",
        ),
        "loading": Feature(
            "a random loading",
            r"random (loading|slope)|rv\(\) or",
            lambda s: any(slope.loading for slope in s.graph.slopes),
            "levels factor",
        ),
        "variance": Feature(
            "a random variance", "random variance", lambda s: s.graph.variances, "levels factor"
        ),
        "lag": Feature("`lag()`", r"lag\(\)|time=", lambda s: s.graph.has_lags, "factor"),
    },
    "classes": {
        "fixed": Feature("fixed K", "mixture", _mixture(lambda m: m.k is not None)),
        "unknown": Feature("`K=auto`", "K=auto|mixture", _mixture(lambda m: m.k is None)),
        "items": Feature("class items", "item", _class_item("ordered"), "fixed"),
        "profiles": Feature("profiles", "profile", _class_item("normal"), "fixed"),
        "membership": Feature("class covariates", "class ~", _rows(_predicts_class), "fixed"),
        "clusters": Feature(
            "classes of clusters",
            "classes of clusters|level=2",
            _mixture(lambda m: m.level == 2),
            "fixed levels",
        ),
        "transitions": Feature(
            "latent transitions",
            r"transitions|lag\(class\)|time=",
            lambda s: s.graph.has_transitions,
            "fixed",
        ),
    },
    "survey designs": {
        "weights": _design("sampling weights", "sampling_weights"),
        "strata": _design("strata", "strata"),
        "psu": _design("PSUs", "psu"),
    },
}
FEATURES = {name: feature for own in KINDS.values() for name, feature in own.items()}
EXCLUSIVE = {"fixed", "unknown"}  # K is one or the other
PAIRS = [pair for pair in combinations(FEATURES, 2) if set(pair) != EXCLUSIVE]


def completed(names):
    """With all that they need. Without items or profiles there is a factor."""
    has = {*names, *(need for name in names for need in FEATURES[name].needs.split())}
    has -= {"fixed"} if "unknown" in has else set()
    return frozenset(has if has & {"items", "profiles"} else has | {"factor"})


def features_of(spec):
    return {name for name, feature in FEATURES.items() if feature.found(spec)}
