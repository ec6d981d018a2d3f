"""Li and Yang (2011), section III: a latent interaction, with four ordinal items of nine."""

from __future__ import annotations

from reproductions.designs.terms import Term, centred, population, term, with_priors

N = 300
# The nonlinear terms of each model. M0 is the true one.
MODELS = {
    "M0": ["xi1:xi2"],
    "M1": ["xi1:xi1", "xi2:xi2", "xi1:xi2"],
    "M2": [],
    "M3": ["xi1:xi1"],
    "M4": ["xi2:xi2"],
}

_ORDINAL = ["y6", "y7", "y8", "y9"]
_HEAD = f"""
ordered({", ".join(_ORDINAL)}, identify=thresholds)
eta =~ y1; xi1 =~ y4; xi2 =~ y7
"""
_LOADINGS = {"eta": ((2, 3), 0.8), "xi1": ((5, 6), 0.7), "xi2": ((8, 9), 0.8)}
_PRIORS = {
    "I": """
        priors(residuals=gamma(9, 4)[prec], thresholds=flat,
               covariances=invwishart(df=4, scale=[[1, 0.2], [0.2, 1]]))""",
    "II": """
        priors(intercepts=normal(0, 2), loadings=normal(0, 2)[conjugate],
               regressions=normal(0, 2)[conjugate], residuals=gamma(4, 5)[prec], thresholds=flat,
               covariances=invwishart(df=4, scale=1))""",
}


def _terms(name: str) -> list[Term]:
    formulas = {
        **{f"{f} =~ y{j}": value for f, (items, value) in _LOADINGS.items() for j in items},
        **{f"y{j} ~ 1": 0 for j in range(1, 10)},
        **{f"y{j} ~~ y{j}": 0.5 for j in range(1, 10)},
        **{"eta ~ xi1": 0.6, "eta ~ xi2": 0.6, "eta ~~ eta": 0.5, "xi1 ~~ xi2": 0.2},
        **{f"eta ~ {x}": -0.5 if x == "xi1:xi2" else 0 for x in MODELS[name]},
    }
    return [term(formula, formula, value) for formula, value in formulas.items()]


def truth() -> str:
    cuts = (f"{y} | -1*t1 + -0.6*t2 + 0.6*t3 + 1*t4" for y in _ORDINAL)
    return "\n".join([_HEAD, population(_terms("M0")), *cuts])


def model(prior: str, name: str) -> str:
    terms = with_priors(_terms(name), centred if prior == "I" else lambda *_: None)
    return "\n".join([_HEAD, terms, *(f"{y} | -1*t1 + 1*t4" for y in _ORDINAL), _PRIORS[prior]])
