"""Bayes factors."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import pandas as pd

from semspec.errors import ModelError, warn
from semspec.results.fit import Fit
from semspec.results.summary import check_flag

ROUGH = 0.5  # an error in log units that a user should be told of
DEFAULT_PRIORS = (
    "\nWider priors count against a model with more parameters, however large the sample,\n"
    "so write priors that you believe with priors(...)."
)
_PATH_SECONDS = 60.0  # the most that is spent on a path that was not asked for
_METHODS = ("auto", "bridge", "path")
# Kass and Raftery's (1995) scale, for twice the log Bayes factor.
_GRADES = ((10, "very strong"), (6, "strong"), (2, "positive"))


@dataclass(frozen=True, eq=False)
class BayesFactor:
    """`log_bf` is log p(data | first model) - log p(data | second model)."""

    log_bf: float
    se: float
    method: str
    note: str = ""  # says so if it rests on default priors
    path: pd.DataFrame | None = field(default=None, repr=False)  # the integrand of path sampling

    @property
    def verdict(self) -> str:
        """On the scale of Kass and Raftery (1995)."""
        for least, grade in _GRADES:
            if 2 * abs(self.log_bf) > least:
                return f"{grade} evidence for the {'first' if self.log_bf > 0 else 'second'} model"
        return "not worth more than a bare mention"

    def __repr__(self) -> str:
        return (
            f"Log Bayes factor {self.log_bf:.3f} (Monte Carlo error {self.se:.3f}), "
            f"by {self.method} sampling\nVerdict: {self.verdict}\n{self.note}"
        ).rstrip()


def bayes_factor(fit1: Fit, fit0: Fit, method: str = "auto", progress: bool = True) -> BayesFactor:
    """The evidence for the model of `fit1` against that of `fit0`, each under its own priors.

    The models need not be nested, but must explain the same data. `"bridge"` works from the draws
    in hand, and `"path"` samples a chain of models between the two. `"auto"` takes the bridge,
    and tries the path too if the bridge's error is above 0.5 and the path is quick.
    """
    from semspec.likelihood.comparable import require_comparable
    from semspec.likelihood.path import path_sampling, path_seconds

    progress = check_flag("progress", progress)
    if not isinstance(method, str) or method not in _METHODS:
        raise ModelError(f"`method` must be 'auto', 'bridge' or 'path', not {method!r}.")
    for name, fit in (("fit1", fit1), ("fit0", fit0)):
        if not isinstance(fit, Fit):
            raise ModelError(f"`{name}` must be a fitted model, not {type(fit).__name__}.")
    require_comparable(fit1._posterior, fit0._posterior)
    one, zero = fit1._evidence, fit0._evidence
    defaults = [n for n, e in (("first", one), ("second", zero)) if e.has_default_priors]
    whose = "both models" if len(defaults) == 2 else f"the {''.join(defaults)} model"
    note = f"It rests on the default priors of {whose}.{DEFAULT_PRIORS}" * bool(defaults)

    (first, a), (second, b) = one.estimate, zero.estimate
    found = BayesFactor(first - second, math.hypot(a, b), "bridge", note)
    integrals = math.hypot(one.constant[1], zero.constant[1])  # no path can reduce this part
    rough = method == "auto" and found.se > max(ROUGH, 2 * integrals)
    if method == "path" or (rough and path_seconds(one, zero) < _PATH_SECONDS):
        value, error, path = path_sampling(one, zero, progress)
        if method == "path" or error < found.se:
            found = BayesFactor(value, error, "path", note, path)
    if found.se > max(ROUGH, abs(found.log_bf) / 10):
        warn(
            f"The log Bayes factor is rough: its error is {found.se:.1f} or more. More draws, "
            "from fit.extend(), would make it smaller."
        )
    return found
