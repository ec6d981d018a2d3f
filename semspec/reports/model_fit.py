"""The report's section on how well the model fits."""

from __future__ import annotations

from semspec.core.availability import is_available
from semspec.posterior.draws import Posterior
from semspec.reports.text import Section

TITLES = {
    "ppp": "Posterior predictive p",
    "brmsea": "Bayesian RMSEA",
    "bcfi": "Bayesian CFI",
    "btli": "Bayesian TLI",
    "srmr": "SRMR",
}


def fit_sections(posterior: Posterior) -> list[Section]:
    """What of `fit.check()` costs little, or else where to find it."""
    from semspec.checks.check import quick_check

    if posterior.run.prior_only or not is_available(posterior.spec.features, "check"):
        return []
    if (table := quick_check(posterior)) is None:
        advice = "fit.check() gives predictive p-values and fit indices."
        return [Section("Model fit", lines=(advice,))]
    facts = tuple(
        (TITLES[str(name)], f"{value:.3f} (Monte Carlo error {mcse:.3f})")
        for name, value, mcse in table.itertuples()
    )
    note = (
        "These describe the covariances of the items' codes, not polychoric correlations. "
        "fit.check() adds predictive p-values."
    )
    return [Section("Model fit", facts=facts, lines=() if "ppp" in table.index else (note,))]
