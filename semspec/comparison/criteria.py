"""Information criteria. Each is on the deviance scale, so smaller is better.

With D = -2 log p(y | theta), the observed-data deviance:

- dic is D at the posterior mean, plus 2 p_dic; p_dic is the mean of D less D at that mean.
- waic is -2 times the sum over units of log E[p(y_i | theta)] - var[log p(y_i | theta)].
- looic is -2 times the sum of log p(y_i | the other units), by Pareto-smoothed importance sampling.
- aic (Akaike 1974) and bic (Schwarz 1978) are the least D, plus 2 or log n for each parameter.

A unit is a row, at two levels a cluster, and under lags a whole series.
`complete`, `conditional` and `checks.lv` have dic_complete, dic_conditional, lv and lv_printed.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from semspec.checks.lv import check_v, lv_measure
from semspec.comparison import psis
from semspec.comparison.complete import complete_dic
from semspec.comparison.conditional import conditional_dic
from semspec.comparison.maximum import maximise
from semspec.comparison.space import Space
from semspec.compiler.build import informative
from semspec.core.arrays import Array, Indices
from semspec.core.errors import ModelError, warn
from semspec.core.progress import tracked
from semspec.core.words import counted, listing
from semspec.likelihood.budget import mean_error
from semspec.likelihood.fitted import Fitted
from semspec.posterior.access import require_data, require_rows
from semspec.posterior.draws import Posterior
from semspec.posterior.trace import before_rotation
from semspec_parser.state_space import feature

NAMES = ("dic", "waic", "looic", "aic", "bic", "lv", "dic_complete")
AS_PUBLISHED = ("dic_conditional", "lv_printed")  # to match papers; given only when named
PENALTIES = ("p_dic", "p_waic", "p_loo", "p_dic_conditional")
_CONDITIONAL = ("dic_conditional", "p_dic_conditional")
_ON_MOMENTS = ("dic", "aic", "bic", "p_dic")
WHOLE_SERIES = (
    "looic and waic leave out a whole series at a time: they judge predictions of a new one."
)
_SLICE_NUMBERS, _CACHED_NUMBERS = 8_000_000, 500_000  # integrated, and then worked on, at once
Estimate = tuple[float, float]  # a value and its Monte Carlo error


@dataclass(frozen=True)
class Pointwise:
    """WAIC and LOO by unit, in `terms`.

    `influence` has a series over the draws for each sum of terms, whose mean has the same Monte
    Carlo error as that sum (the delta method).
    """

    terms: pd.DataFrame
    influence: dict[str, Array]
    totals: Array  # the log likelihood, by chain and draw


def unavailable(posterior: Posterior) -> dict[str, str]:
    """The criteria that a model with lags, random variances or transitions lacks, and why."""
    graph = posterior.graph
    if not (graph.is_state_space or graph.has_transitions):
        return {}
    alone = "for a single series, since it leaves out whole series. Use dic, aic or bic."
    by_series = () if posterior.spec.sample.groupings else ("waic", "looic", "p_waic", "p_loo")
    if graph.has_transitions:
        why = "with latent transitions. Use dic."
        return dict.fromkeys(_CONDITIONAL, why) | dict.fromkeys(by_series, alone)
    why = f"in a model with {feature(graph)}. Use looic, dic or bic."
    lacking = ("lv", "lv_printed", "dic_complete", *_CONDITIONAL)
    return dict.fromkeys(lacking, why) | dict.fromkeys(by_series, alone)


class Criteria:
    """A posterior's criteria, each computed when first asked for."""

    @classmethod
    def of(cls, posterior: Posterior) -> Criteria:
        return posterior.cached(cls)

    def __init__(self, posterior: Posterior) -> None:
        self.fitted, self.posterior = Fitted.of(posterior), posterior

    def table(self, names: tuple[object, ...], v: float) -> pd.DataFrame:
        """`value` and `mcse` of the named criteria, or of all that the fit has."""
        v, known = check_v(v), (*NAMES, *AS_PUBLISHED, *PENALTIES)
        require_data(self.posterior, "criteria()")
        if len(names) == 1 and isinstance(names[0], list | tuple):
            names = tuple(names[0])
        for name in names:
            if not isinstance(name, str) or name not in known:
                raise ModelError(f"There is no criterion {name!r}. Choose from {', '.join(known)}.")
            if name not in _ON_MOMENTS:
                require_rows(self.posterior, f"The criterion {name!r}")
        moments = self.posterior.spec.sample.from_moments
        wanted = [str(n) for n in names] or [n for n in NAMES if n in _ON_MOMENTS or not moments]
        lacking = unavailable(self.posterior)
        for name in lacking.keys() & set(names):
            raise ModelError(f"The criterion {name!r} is not available {lacking[name]}")
        wanted = [name for name in wanted if name not in lacking]
        found: dict[str, Estimate] = {}
        if {"waic", "looic", "p_waic", "p_loo"}.intersection(wanted):
            found |= self._predictive(wanted)
        if {"dic", "p_dic"}.intersection(wanted):
            found |= self._dic
        if {"aic", "bic"}.intersection(wanted):
            found |= self._at_maximum
        if "lv" in wanted:
            found["lv"] = lv_measure(self.posterior, v)
        if "lv_printed" in wanted:
            found["lv_printed"] = lv_measure(self.posterior, v, printed=True)
        if set(_CONDITIONAL).intersection(wanted):
            found |= before_rotation(self.posterior).cached(conditional_dic)
        if "dic_complete" in wanted:
            found["dic_complete"] = self._complete
        return pd.DataFrame([found[name] for name in wanted], wanted, ["value", "mcse"])

    @cached_property
    def _positions(self) -> Indices:
        return self.fitted.draws_for(total=False)

    @cached_property
    def pointwise(self) -> Pointwise:
        """Units are taken a slice at a time, so memory does not grow with draws times units."""
        if why := unavailable(self.posterior).get("looic"):
            raise ModelError(f"pointwise() is not available {why}")
        fitted, positions, sample = self.fitted, self._positions, self.posterior.spec.sample
        values = self.posterior.flat[positions.ravel()]
        _, rows, alike, copies = np.unique(fitted.alike, True, True, True)
        parts, sums = [], np.zeros((4, len(values)))
        slices = np.array_split(np.arange(len(rows)), len(rows) * len(values) // _SLICE_NUMBERS + 1)
        for some in tracked(slices, "Leaving each out"):
            found, noise = fitted.units(values, rows[some]), fitted.accuracy.variance[rows[some]]
            for few in np.array_split(
                np.arange(len(some)), min(found.size // _CACHED_NUMBERS + 1, len(some))
            ):
                own = np.ascontiguousarray(found[:, few[0] : few[-1] + 1].T)
                part, by_draw = _terms(own, len(positions), noise[few], copies[some[few]])
                parts.append(part)
                sums += by_draw
        terms = pd.concat(parts).iloc[alike[fitted.likelihood.data_order]]
        terms.index = sample.labels(sample.top_level)
        total, mean, penalty, left_out = sums.reshape(4, *positions.shape)
        influence = {
            "waic": -2 * (mean - penalty),
            "looic": -2 * left_out,
            "p_waic": penalty,
            "p_loo": mean - left_out,
        }
        return Pointwise(terms, influence, total)

    def _predictive(self, wanted: list[str]) -> dict[str, Estimate]:
        """WAIC, LOO and their penalties. Warns if a wanted one is unreliable."""
        found, error = self.pointwise, 2 * self.fitted.accuracy.error
        unit = "cluster" if self.posterior.spec.sample.groupings else "row"
        k, limit = found.terms["pareto_k"], psis.k_limit(found.totals.size)
        if len(worst := k[k > limit].sort_values(ascending=False)) and "looic" in wanted:
            warn(
                f"looic is unreliable: Pareto k is above {limit:.2f} in {len(worst):,} of "
                f"{counted(len(k), unit)} ({listing(worst.index, 5, quote=False)}), "
                f"and reaches {k.max():.2f}. "
                f"Such a {unit} moves the posterior too far to be left out without refitting. "
                "Look for outliers there; fit.pointwise() lists every k."
            )
        elif (
            (many := int((found.terms["p_waic"] > 1).sum()))
            and "waic" in wanted
            and "looic" not in wanted
        ):
            warn(
                f"waic is unreliable: the log likelihood has a posterior variance above 1 in "
                f"{counted(many, unit)}. Use looic, which can tell when it fails."
            )
        return {
            name: (
                float(found.terms[name].sum()),
                float(np.hypot(mean_error(x), error * (name in NAMES))),
            )
            for name, x in found.influence.items()
        }

    @cached_property
    def _dic(self) -> dict[str, Estimate]:
        """Spiegelhalter, Best, Carlin and van der Linde (2002), at the posterior mean."""
        fitted, flat = self.fitted, self.posterior.flat
        positions = fitted.draws_for(total=True)
        if "pointwise" in self.__dict__ and positions.size == self._positions.size:
            totals = self.pointwise.totals
        else:
            totals = fitted.total(flat[positions.ravel()]).reshape(positions.shape)
        # The mean moves a little towards each batch of draws, which shows its own error.
        mean, batches = flat.mean(axis=0), np.array_split(flat, min(20, len(flat)))
        perturbed = [mean + (batch.mean(axis=0) - mean) / 4 for batch in batches]
        (at_mean, noise), near = fitted.averaged(mean), fitted.total(np.array(perturbed), stream=0)
        mean_mcse, error = (
            np.hypot(4 * np.std(near) / np.sqrt(len(near)), noise),
            mean_error(totals),
        )
        effective = 2 * (at_mean - totals.mean())
        if not effective > -1e-6:
            warn(
                f"dic is unreliable: its effective number of parameters is {effective:.1f}. The "
                "posterior mean fits worse than a typical draw, as when there are several modes. "
                "Use looic."
            )
        errors = [4 * error, 2 * mean_mcse, 2 * fitted.accuracy.error]
        return {
            "dic": (float(2 * (effective - at_mean)), float(np.linalg.norm(errors))),
            "p_dic": (float(effective), float(2 * np.hypot(error, mean_mcse))),
        }

    @cached_property
    def _at_maximum(self) -> dict[str, Estimate]:
        """AIC and BIC."""
        posterior = before_rotation(self.posterior)
        space = Space.of(posterior)
        best, search_error = maximise(Fitted.of(posterior), space)
        n = len(informative(posterior.graph, posterior.spec.sample))
        error = round(2 * float(np.hypot(search_error, self.fitted.accuracy.error)), 5)
        return {
            "aic": (-2 * best + 2 * space.n_parameters, error),
            "bic": (-2 * best + float(np.log(n)) * space.n_parameters, error),
        }

    @cached_property
    def _complete(self) -> Estimate:
        return complete_dic(before_rotation(self.posterior))


def _terms(
    log_lik: Array, chains: int, noise: Array | float = 0.0, copies: Indices | None = None
) -> tuple[pd.DataFrame, Array]:
    """WAIC (Watanabe 2010) and LOO (Vehtari, Gelman and Gabry 2017) of `log_lik[unit, draw]`.

    Gives the terms by unit, and by draw the sums that `Pointwise` needs. `noise` is the variance
    that sampled integrals add in each unit, which would otherwise inflate the penalties.
    Each unit stands for so many `copies` in the sums.
    """
    times = np.ones(len(log_lik)) if copies is None else copies.astype(np.float64)
    count, top = log_lik.shape[1], log_lik.max(axis=1, keepdims=True)
    density = np.exp(log_lik - top)
    weights, k = psis.smooth(-log_lik, psis.relative_efficiency(density, chains))
    with np.errstate(divide="ignore"):
        mean, log_weights = density.mean(axis=1), np.log(weights)
    # In logs: where the draws disagree widely, a weight or its density underflows in every draw.
    products = log_weights + log_lik
    peak = products.max(axis=1, keepdims=True)
    products = np.exp(products - peak)
    left_out = products.sum(axis=1)
    squares = (log_lik - log_lik.mean(axis=1, keepdims=True)) ** 2
    penalty, fit = squares.sum(axis=1) / max(count - 1, 1), np.log(mean) + top[:, 0]
    penalty, fit, without = (
        penalty - noise,
        fit - noise / 2,
        np.log(left_out) + peak[:, 0] + noise / 2,
    )
    terms = {
        "waic": -2 * (fit - penalty),
        "p_waic": penalty,
        "looic": -2 * without,
        "p_loo": fit - without,
        "pareto_k": k,
    }
    loo_influence = count * ((times / left_out) @ products - times @ weights)
    return pd.DataFrame(terms), np.array(
        [times @ log_lik, (times / mean) @ density, times @ squares, loo_influence]
    )
