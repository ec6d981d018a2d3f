"""Short fits of simulated data that between them need every compiled kernel.

`semspec compile` runs them to fill the cache. `tests/samplers/bounds_check.py` runs them with
bounds checks, and fails if a kernel is missed: a new kernel needs a model here.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from semspec.api.fit import Fit
from semspec.api.model import Model
from semspec.core.arrays import Array
from semspec.likelihood.fitted import Fitted
from semspec.likelihood.proposals import learn

_FACTOR = "f =~ y1 + y2 + y3\n"
_TWO_LEVELS = "level: 1\n fw =~ y1 + o1 + gone\n y2 ~ rv('s')*x\nlevel: 2\n fb =~ y1 + o1 + gone\n"
_THREE_LEVELS = "level: 1\n k ~ rv('s')*x\nlevel: 2\n k ~~ s\nlevel: 3\n k ~~ s\n"
_WIDE = [f"w{k}" for k in range(20)]
# A model, and its options.
MODELS: list[tuple[str, dict[str, Any]]] = [
    (_FACTOR + "f =~ gone; f ~ x", {}),
    (f"f =~ {' + '.join(_WIDE)} + gone; w0 ~~ w1; f ~ x", {"group": "district"}),
    (_FACTOR + "f =~ o1 + o2 + g; ordered(o1, o2); nominal(g)", {}),
    ("f =~ o1 + n; e =~ o2 + g; ordered(o1, o2, g, n)", {}),
    ("f =~ o1 + o2 + g; ordered(o1, o2); ordered(g, link=logit)", {}),
    (_FACTOR + "f =~ d; ordered(d); d | 0*t1; d ~~ NA*d", {}),
    ("f =~ g + h + y1; y2 ~ f:x; nominal(g, h); missing(h) ~ code(h)", {}),
    (_FACTOR + "f =~ k + n + p + t; poisson(k); binomial(n, trials=3); gamma(p); student(t)", {}),
    (_FACTOR + "gone ~ f + f^2; missing(gone, link=probit) ~ f", {}),
    ("k + p ~ x; y1 ~ k + p; negbinomial(k); gamma(p)", {}),
    ("o2 ~ x; y1 ~ o2; ordered(o2); missing(o2) ~ code(o2)", {}),
    (_FACTOR + "f =~ o1; t ~ I(sin(o1)); ordered(o1)", {}),
    (_FACTOR + "f =~ o2 + h; gone ~ o2 + h; ordered(o2, link=logit); nominal(h, link=logit)", {}),
    ("k + z ~ x; y1 ~ k + z; poisson(k, zeros=inflated); gamma(z, zeros=hurdle)", {}),
    ("p + b + c ~ x; y1 ~ p + b + c; inverse_gaussian(p); beta(b); censored(c, lower=0)", {}),
    (
        "p + b + c + k + z + o2 + h ~ x; inverse_gaussian(p); beta(b); censored(c, lower=0)\n"
        "poisson(k, zeros=inflated); gamma(z, zeros=hurdle)\n"
        "ordered(o2, link=logit); nominal(h, link=logit)",
        {},
    ),
    (_FACTOR + "time ~ f; survival(time, event=d, pieces=2)", {}),
    (_TWO_LEVELS + "ordered(o1)", {"cluster": "school"}),
    (_TWO_LEVELS.replace("o1", "y3") + " y2 ~~ s", {"cluster": "school"}),
    (_THREE_LEVELS, {"cluster": ["school", "district"]}),
    (_THREE_LEVELS + "poisson(k)", {"cluster": ["school", "district"]}),
    (
        "level: 1\n f =~ y1 + gone\n f ~ rv('s')*lag(f)\n y1 ~~ rv('v')*y1\nlevel: 2\n y1 ~~ y1",
        {"cluster": "school", "time": "visit"},
    ),
    ("mixture(K=2, level=2)\n" + _TWO_LEVELS + "ordered(o1)", {"cluster": "school"}),
    (
        "mixture(K=2, level=2)\nlevel: 1\n gone ~ rv('s')*x\nlevel: 2\n gone ~~ s",
        {"cluster": "school"},
    ),
    ("mixture(K=3); ordered(o2); class ~ lag(class) + x", {"cluster": "school", "time": "visit"}),
    (
        "mixture(K=2); f =~ o1 + gone; ordered(o1); class ~ lag(class)",
        {"cluster": "school", "time": "visit"},
    ),
    (
        "mixture(K=2); ordered(o1, o2); class ~ lag(class)\nlevel: 1\n o1 | t1; o2 | t1\n"
        "level: 2\n ri =~ o1 + o2; o1 ~~ 0*o1; o2 ~~ 0*o2",
        {"cluster": "school", "time": "visit"},
    ),
    ("mixture(K=2); gone ~ x; class ~ lag(class)", {"cluster": "school", "time": "visit"}),
    (
        "mixture(K=auto, max=3); ordered(o2); nominal(g); normal(gone); class ~ lag(class)",
        {"cluster": "school", "time": "visit"},
    ),
    ("mixture(K=auto, max=5); y1 ~ 1; class ~ lag(class)", {"cluster": "school", "time": "visit"}),
    ("mixture(K=3)\n" + _FACTOR + "f =~ o1 + gone; ordered(o1)", {}),
    ("mixture(K=2)\nf =~ y1 + y2 + k; negbinomial(k); class ~ x", {}),
    ("mixture(K=auto, max=4)\n" + _FACTOR, {}),
    ("mixture(K=auto, max=2)\nf =~ y1 + y2 + o1; ordered(o1); y3 ~ f + f:f", {}),
    ("mixture(K=auto, max=5)\no1 | t1; o2 | t1; g ~ 1; ordered(o1, o2); nominal(g)", {}),
    ("mixture(K=2)\no1 | t1; ordered(o1)", {}),
    ("mixture(K=2)\no1 | t1; ordered(o1); gone ~ 1; class ~ x", {}),
]


def fit_briefly(text: str, options: dict[str, Any]) -> None:
    """Fit one of `MODELS`, and make the follow-up calls that have kernels of their own."""
    with warnings.catch_warnings(action="ignore"):  # such short chains do not converge
        model = Model(text, _simulated(), **options)
        fit = model.sample(chains=1, warmup=100, draws=30, seed=1, threads=1, progress=False)
        fit.summary()
        fit.log_likelihood(draws=4)
        fit.imputations(2)
        _learn_proposals(fit)
        _predict_families(fit)
        fit.extend(5, progress=False)


def _learn_proposals(fit: Fit) -> None:
    """What follow-up calls do by themselves only where the integrals are large."""
    likelihood = Fitted.of(fit.posterior).for_rows
    if not (likelihood.exact or likelihood.clustered):  # as in `accuracy.is_slow`
        learn(likelihood, fit.posterior.flat[:3])


def _predict_families(fit: Fit) -> None:
    """A family is asked for its mean only when nothing that is observed depends on it."""
    graph = fit.posterior.graph
    if graph.n_levels == graph.n_classes == 1 and not graph.is_state_space:
        responses = [name for name, v in graph.variables.items() if v.role == "response"]
        fit.predict(_simulated().head(3), responses)


def _simulated(n: int = 61) -> pd.DataFrame:
    """An odd number of rows, so that no loop over four rows at a time comes out even."""
    rng = np.random.default_rng(1)
    x, f = rng.normal(size=(2, n))

    def indicator() -> Array:
        return np.asarray(f + 0.7 * rng.normal(size=n))

    data = pd.DataFrame({name: indicator() for name in ("y1", "y2", "y3", "t", "gone")}).assign(
        x=x,
        o1=np.digitize(indicator(), [-1, 0, 1]),
        o2=np.digitize(indicator(), [-0.5, 0.5]),
        g=np.digitize(indicator(), [-0.5, 0.5]),
        k=rng.poisson(np.exp(0.5 * f)),
        n=np.digitize(indicator(), [-1, 0, 1]),
        p=np.exp(0.5 * indicator()),
        school=np.sort(rng.integers(12, size=n)),
    )
    for name in ("gone", "o2", "k", "p"):
        data[name] = data[name].mask(rng.random(n) < 0.15)
    data = data.assign(d=rng.integers(2, size=n), h=data.g.mask(rng.random(n) < 0.15))
    data = data.assign(z=data.p * data.d, b=data.p / (1 + data.p), c=data.gone.clip(0))
    data["time"], data["visit"] = np.exp(data.t), data.groupby("school").cumcount()
    return data.assign(district=data.school // 3, **{name: indicator() for name in _WIDE})
