"""The model with any set of features, and one table of data that serves them all.

Where they can, features act on the same variables: every family measures the factor, loses values
and varies between clusters, and the factor has the lag, the random slope and the random variance.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from semspec.specification import specify

# Each family's column and type statement. No name starts with w or v, as in `joint.made_up_rows`.
FAMILIES = {
    "nominal": ("c", "nominal(c)"),
    "ordinal_logit": ("ol", "ordered(ol, link=logit)"),
    "nominal_logit": ("nl", "nominal(nl, link=logit)"),
    "count": ("k", "negbinomial(k)"),
    "inflated": ("ki", "poisson(ki, zeros=inflated)"),
    "hurdle": ("h", "gamma(h, zeros=hurdle)"),
    "binomial": ("kb", "binomial(kb, trials=3)"),
    "censored": ("ce", "censored(ce, lower=0)"),
    "survival": ("ti", "survival(ti, event=died, pieces=2)"),
    "beta": ("p", "beta(p)"),
    "gamma": ("ga", "gamma(ga)"),
    "lognormal": ("ln", "lognormal(ln)"),
    "inverse_gaussian": ("ig", "inverse_gaussian(ig)"),
    "student": ("st", "student(st)"),
}
OPTIONS = {
    "groups": {"group": "group"},
    "invariance": {"group_equal": ["loadings", "intercepts"]},
    "lag": {"cluster": "cluster", "time": "time"},
    "transitions": {"cluster": "cluster", "time": "time"},
    "levels": {"cluster": "cluster"},
    "three": {"cluster": ["cluster", "outer"]},
    "auxiliary": {"auxiliary": ["aux"]},
    "weights": {"sampling_weights": "weight"},
    "strata": {"strata": "stratum"},
    "psu": {"psu": "cluster"},
}


def _where(has, **parts):
    return [part for feature, part in parts.items() if feature in has]


def _typed(has):
    return [name for feature, (name, _) in FAMILIES.items() if feature in has]


def _main(has):
    """The responses that have a part at level 2, apart from those of other families."""
    return [*_where(has, factor="y1", items="u1", profiles="p1"), *_where(has, factor="y2")]


def first_response(has):
    return _main(has)[0]


def selected(has):
    """The variable that is missing not at random."""
    own = [name for name in _typed(has) if name != "ti"]  # a survival time cannot predict
    return [*own, *_where(has, factor="y2", items="u2", profiles="p2")][0]


def incomplete(has):
    """The variables that are missing at random."""
    own = [*_where(has, factor="y3", efa="e3", items="u3", profiles="p3"), *_typed(has)]
    own = [name for name in own if name != "ti" and ("mnar" not in has or name != selected(has))]
    return own * ("mar" in has) + ["x", *_where(has, levels="w")] * ("covariate" in has)


def _factor(has):
    second = _where(has, loading='rv("l")*y5')
    items = ["y1", *(("a*y2", "b*y3") if "equality" in has else ("y2", "y3")), *second]
    slope = 'rv("s")*x' if "slope" in has else "x"
    outcome = _where(
        has, product="g + f:g", function="I(tanh(f))", efa="ea + eb", composite="com"
    )  # fmt: skip
    return [
        "f =~ " + " + ".join([*items, *_typed(has)]),
        " + ".join([f"f ~ {slope}", *_where(has, lag="lag(f)")]),
        " + ".join(["y4 ~ r*f" if "inequality" in has else "y4 ~ f", *outcome]),
        *_where(
            has,
            product="g =~ y6 + y7",
            efa='efa("e")*ea + efa("e")*eb =~ '
            + " + ".join(["e1 + e2 + e3 + e4 + e5", *_where(has, ordinal="y2"), *_typed(has)[:1]])
            + "\nea + eb ~ x",
            composite="com <~ 1*x + x2",
            correlated="y2 ~~ y3",
            variance='f ~~ rv("lv")*f',
            inequality="y4 ~ q*x3",
        ),
    ]


def _intercept(name):
    return {"ol": "ol | t1"}.get(name, f"{name} ~ 1")


def _upper_levels(has):
    """Each further family with a part here would add a dimension to the likelihood's integral."""
    own = [*_main(has), *_typed(has)[:1]]
    if "factor" in has:
        two = ["fb =~ " + " + ".join(own), " + ".join(["fb", *_where(has, slope="s")]) + " ~ w"]
    else:
        two = [f"{name} ~~ {name}" for name in own if name not in ("c", "nl")]
    three = [f"{own[0]} ~~ {own[0]}", *_where(has, slope="s ~~ s")]
    return ["level: 2", *two, *["level: 3", *three] * ("three" in has)]


def text_of(has):
    """Without priors."""
    k = "K=auto, max=3" if "unknown" in has else "K=2"
    predictors = _where(has, transitions="lag(class)", membership="w" if "clusters" in has else "x")
    whole = [
        *(statement for feature, (_, statement) in FAMILIES.items() if feature in has),
        *[f"mixture({k}{', level=2' * ('clusters' in has)})"] * bool(has & {"fixed", "unknown"}),
        *["class ~ " + " + ".join(predictors)] * bool(predictors),
        *_where(
            has,
            ordinal="ordered(y2)",
            items="ordered(u1, u2, u3)",
            equality="a + 2*b == 2.4",
            inequality="r*q > -0.1",
        ),
    ]
    own = selected(has)
    coded = own in ("c", "ol", "nl", "u2") or (own == "y2" and "ordinal" in has)
    within = [
        *(_factor(has) if "factor" in has else map(_intercept, _typed(has))),
        *_where(
            has,
            items="u1 + u2 + u3 | t1",
            profiles="p1 + p2 + p3 ~ 1",
            mnar=f"missing({own}) ~ {f'code({own})' if coded else own}",
        ),
    ]
    if "levels" in has:
        within = ["level: 1", *within, *_upper_levels(has)]
    return "\n".join(whole + within)


def options_of(has):
    return {k: v for feature, own in OPTIONS.items() if feature in has for k, v in own.items()}


def joint_prior(has):
    """For `priors(regressions=)`: an entry for each predictor, all of them correlated."""
    rows = specify(text_of(has), data_of(has), **options_of(has)).graph.parameters
    size = len({p.paths[0][1] for p in rows if p.kind == "regression" and not p.auxiliary})
    return f"mvnormal(0.2, {(0.05 * (1 + np.eye(size))).round(2).tolist()})"


def arguments(has):
    """The text, data and options of `semspec.Model`."""
    prior = f"priors(regressions={joint_prior(has)})\n" if "mvnormal" in has else ""
    return prior + text_of(has), data_of(has), options_of(has)


@cache
def complete_data(n=96):
    """Clusters of four rows, in two classes. `true_f` and `true_class` are in no model."""
    rng, row = np.random.default_rng(0), np.arange(n)
    cluster, noise = row // 4, lambda: rng.normal(size=n)
    klass = (cluster % 5 < 2).astype(float)
    x, w, g, ea, eb = noise(), noise()[cluster], noise(), noise(), noise()
    f = 0.5 * x + noise()

    def measure(factor=f):
        return factor + 0.3 * w + 0.2 * noise()[cluster] + 0.5 * noise()

    def thirds():
        return measure().argsort().argsort() * 3 // n

    def amount():
        return np.exp(0.5 * measure())

    columns = {"x": x, "x2": noise(), "x3": noise(), "w": w, "true_f": f, "true_class": klass}
    columns |= {name: measure() for name in ("y1", "y2", "y3", "y5", "st", "aux")}
    columns |= {"y4": measure(0.5 * f + 6 * klass), "y6": measure(g), "y7": measure(g)}
    columns |= {f"e{k}": measure(ea if k < 4 else eb) for k in range(1, 6)}
    columns |= {f"u{k}": 1.0 * (measure(3 * klass) + noise() > 1.5) for k in (1, 2, 3)}
    columns |= {f"p{k}": measure(3 * klass) for k in (1, 2, 3)}
    columns |= {name: thirds() for name in ("c", "ol", "nl", "ordinal y2")}
    columns |= {name: amount() for name in ("ga", "ln", "ig", "ti")}
    columns |= {
        "k": rng.poisson(2 * amount()),
        "ki": rng.poisson(3 * amount()) * (noise() < 0.6),
        "h": amount() * (noise() < 0.6),
        "kb": rng.binomial(3, special.expit(measure())),
        "ce": np.maximum(measure() + 0.5, 0),
        "p": special.expit(measure()),
        "died": noise() < 0.6,
    }
    design = {"cluster": cluster, "outer": row // 12, "group": row // 12 % 2, "time": row % 4}
    design |= {"stratum": cluster % 2, "id": noise()}  # `follow_up` takes id as an outside column
    return pd.DataFrame(columns | design)


def data_of(has):
    data, rng = complete_data().copy(), np.random.default_rng(1)
    if "ordinal" in has:
        data["y2"] = data["ordinal y2"]
    first = data[first_response(has)]
    data["weight"] = np.where(first > first.mean(), 3.0, 1.0)
    for name in incomplete(has) + [selected(has)] * ("mnar" in has):
        lost = rng.permutation(len(data)) % 8 == 0
        data[name] = data[name].mask(lost[data["cluster"]] if name == "w" else lost)
    return data
