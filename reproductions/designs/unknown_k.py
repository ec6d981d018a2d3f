"""Liu and Song (2018): mixtures of two and of four SEMs with 17 indicators."""

from __future__ import annotations

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd

from reproductions.designs.terms import Term, literal, population, term, with_priors

N = 1400
ITEMS = [f"y{j}" for j in range(1, 18)]


class Component(NamedTuple):
    mu: float
    loading: float
    psi: float
    b: float
    gamma: float
    psi_delta: float
    phi: tuple[float, ...]  # the upper triangle, row by row


_PHI_A = (1, 0.1, 0, 0, 1, 0.2, 0.3, 1, 0.8, 1)
_PHI_B = (1, 0.2, 0, 0, 1, 0.3, 0.5, 1, 0.9, 1)
SIMULATIONS = {
    1: [
        Component(0, -1.5, 0.5, 0.5, 0.5, 0.6, _PHI_A),
        Component(2, 2, 0.6, 0.3, 1.5, 0.7, _PHI_B),
    ],
    2: [
        Component(-2, -2, 0.8, 0.5, 0.5, 0.8, _PHI_A),
        Component(0, -1, 0.6, 0.3, 0.5, 0.7, _PHI_B),
        Component(1, 1, 0.7, -0.5, 0, 0.6, (1, 0, 0, 0, 1, 0.3, 0.5, 1, 0.2, 1)),
        Component(2, 2, 0.5, -1, -1.5, 0.5, (1, 0.8, 0, 0, 1, 0.3, 0.4, 1, 0.6, 1)),
    ],
}
_FACTORS = {
    "eta1": ITEMS[:2],
    "eta2": ITEMS[2:6],
    "xi1": ITEMS[6:8],
    "xi2": ITEMS[8:11],
    "xi3": ITEMS[11:14],
    "xi4": ITEMS[14:],
}
_HEAD = "".join(f"{factor} =~ {items[0]}\n" for factor, items in _FACTORS.items())
_SLOPES = [*(f"eta1 ~ xi{j}" for j in range(1, 5)), "eta2 ~ xi3"]


def terms(simulation: int) -> list[Term]:
    mu, loading, psi, b, gamma, psi_delta, phi = zip(*SIMULATIONS[simulation], strict=True)
    loadings = [f"{factor} =~ {y}" for factor, items in _FACTORS.items() for y in items[1:]]
    pairs = zip(combinations_with_replacement("1234", 2), zip(*phi, strict=True), strict=True)
    return [
        *(term(f"lambda{j}", formula, *loading) for j, formula in enumerate(loadings, 1)),
        *(term(f"mu{j}", f"{y} ~ 1", *mu) for j, y in enumerate(ITEMS, 1)),
        *(term(f"psi{j}", f"{y} ~~ {y}", *psi) for j, y in enumerate(ITEMS, 1)),
        term("b", "eta1 ~ eta2", *b),
        *(term(f"gamma{j}", formula, *gamma) for j, formula in enumerate(_SLOPES, 1)),
        *(term(f"psi_delta{j}", f"eta{j} ~~ eta{j}", *psi_delta) for j in (1, 2)),
        *(term(f"phi{i}{j}", f"xi{i} ~~ xi{j}", *values) for (i, j), values in pairs),
    ]


def truth(simulation: int) -> str:
    return f"{_HEAD}{population(terms(simulation))}\nmixture(K={len(SIMULATIONS[simulation])})"


def model(simulation: int, prior: int, mixture: str, data: pd.DataFrame) -> str:
    """`mixture` holds that statement's arguments.

    Prior 1 centres each class on its own truth. Under K=auto, where no class is special, it
    centres all on the classes' average.
    """
    own = terms(simulation)
    if prior == 2 or "auto" in mixture:
        own = [Term(t.symbol, t.lhs, t.op, t.rhs, (float(np.mean(t.values)),)) for t in own]

    def coefficient(t: Term, value: float) -> str | None:
        centre = value if prior == 1 else 0
        return None if t.op == "~~" or t.rhs == "1" else f"normal({centre:g}, 1)[conjugate]"

    # A multivariate prior follows the model's order of the indicators, which has markers first.
    y = data[sorted(ITEMS, key=lambda item: f"=~ {item}\n" not in _HEAD)]
    means = (
        f"mvnormal({literal(y.mean())}, {literal(y.cov() / 2)})" if prior == 1 else "normal(0, 1)"
    )
    return f"""{_HEAD}{with_priors(own, coefficient)}
        mixture({mixture})
        priors(intercepts={means}, residuals=gamma({6 if prior == 1 else 2}, 4)[prec],
               covariances=invwishart(df=8, scale=8))"""
