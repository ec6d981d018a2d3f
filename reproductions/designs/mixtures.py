"""Song and Lee (2012), chapter 7: the artificial example, with two poorly separated classes."""

from __future__ import annotations

import pandas as pd

from reproductions.designs.terms import literal, population, term

N = 800
ITEMS = [f"y{j}" for j in range(1, 10)]

_FACTORS = "eta =~ y1 + y2 + y3; xi1 =~ y4 + y5 + y6; xi2 =~ y7 + y8 + y9"
_MEANS = zip((0, 0, 0, 0, 0, 1, 1, 1, 1), (0, 0, 0, 0.5, 1.5, 0, 1, 1, 1), strict=True)
TERMS = [
    *(term(f"mu{j}", f"y{j} ~ 1", *values) for j, values in enumerate(_MEANS, 1)),
    *(term(f"lambda{j}1", f"eta =~ y{j}", 0.4, 0.8) for j in (2, 3)),
    *(term(f"lambda{j}2", f"xi1 =~ y{j}", 0.8, 0.4) for j in (5, 6)),
    *(term(f"lambda{j}3", f"xi2 =~ y{j}", 0.4, 0.8) for j in (8, 9)),
    term("gamma1", "eta ~ xi1", 0.2, 0.7),
    term("gamma2", "eta ~ xi2", 0.7, 0.2),
    term("phi11", "xi1 ~~ xi1", 1, 1),
    term("phi12", "xi1 ~~ xi2", 0.3, 0.3),
    term("phi22", "xi2 ~~ xi2", 1, 1),
    *(term(f"psi{j}", f"y{j} ~~ y{j}", 0.5, 0.5) for j in range(1, 10)),
    term("psi_delta", "eta ~~ eta", 0.5, 0.5),
]


def truth() -> str:
    return f"eta =~ y1; xi1 =~ y4; xi2 =~ y7\n{population(TERMS)}\nmixture(K=2)"


def model(data: pd.DataFrame | None = None) -> str:
    """With semspec's default priors, or given data with those of the chapter's next example."""
    text = f"{_FACTORS}; eta ~ xi1 + xi2; mixture(K=2, order=y5)"
    if data is None:
        return text
    y = data[ITEMS]
    return f"""{text}
        priors(intercepts=mvnormal({literal(y.mean())}, {literal(y.cov() / 2)}),
               loadings=normal(0.6, 1)[conjugate], regressions=normal(0.45, 1)[conjugate],
               residuals=gamma(6, 6)[prec], covariances=invwishart(df=5, scale=5))"""
