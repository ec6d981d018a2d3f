"""The likelihood of the data that a model was fitted to, over its draws."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from semspec.core.arguments import whole
from semspec.core.arrays import Array, Indices
from semspec.core.errors import ModelError, warn
from semspec.likelihood.accuracy import Accuracy, assess, confirmed, is_slow, rule_for_rows
from semspec.likelihood.budget import thinned, useful
from semspec.likelihood.integral import Likelihood
from semspec.likelihood.ordinal import on_lattices
from semspec.likelihood.proposals import learn
from semspec.likelihood.rules import IntegrationRule, Proposals
from semspec.likelihood.series import SeriesLikelihood
from semspec.likelihood.tables import likelihood_of
from semspec.posterior.access import require_data, require_rows, spaced
from semspec.posterior.draws import Posterior

SECONDS = 10.0  # for one pass over the draws
_FEW_DRAWS, _FEW_SECONDS = 200, 200.0  # slow models get this many draws, if within this time
_FEWEST_DRAWS = 48
_MOST_NUMBERS = 200_000_000  # in a table of draws by units
_ROUGH, _LARGE_ERROR = 0.1, 1.0
_REPEATS = 16


class Fitted:
    """A posterior's likelihood, with a rule chosen for it and the offset of `accuracy` added."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self._probes = posterior, posterior.flat[spaced(posterior, 7)[1:]]

    @classmethod
    def of(cls, posterior: Posterior) -> Fitted:
        """It stays with the posterior, so that rules are chosen once."""
        return posterior.cached(cls)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The quickest for log likelihoods."""
        return self.for_rows if self._on_lattices is None else self._on_lattices[0]

    @cached_property
    def _on_lattices(self) -> tuple[Likelihood, Accuracy] | None:
        if (quick := on_lattices(self.for_rows)) is None:
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            found = assess(quick, self._probes)
        # Where sites fit badly, as with a few rare answers a factor, quadrature beats sampling.
        rough = quick.samples_a_correction and (found.rule.grade or not found.error < _ROUGH)
        return None if rough and not self.for_rows.is_sampled(self._probes[0]) else (quick, found)

    @cached_property
    def for_rows(self) -> Likelihood:
        """The one that gives each row's expected values and draws."""
        posterior = self.posterior
        if posterior.graph.is_state_space:
            return cast(Likelihood, SeriesLikelihood(posterior))
        return likelihood_of(posterior.graph, posterior.spec.sample, near=posterior.flat[-1])

    @cached_property
    def _proposals(self) -> Proposals | None:
        slow = is_slow(self.for_rows, self._probes[0])
        return learn(self.for_rows, self._probes) if slow else None

    @cached_property
    def rule_for_rows(self) -> IntegrationRule:
        return rule_for_rows(self.for_rows, self.posterior.flat[-1], self._proposals)

    @cached_property
    def rough_rule(self) -> IntegrationRule:
        """One for `likelihood` that is right to about 0.05 in each unit."""
        return self.rule_for_rows if self._on_lattices is None else self._on_lattices[1].rule

    @cached_property
    def accuracy(self) -> Accuracy:
        """The rule and its error. Warns if that is large, and refuses if it has no bound."""
        if self._on_lattices is not None:
            found = self._on_lattices[1]
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                found = assess(self.likelihood, self._probes, self._proposals)
        if not np.isfinite(found.error):
            raise ModelError(
                "This model's likelihood is an integral that cannot be computed at some of the "
                "draws, which are too extreme. See whether the chains have converged, and whether "
                "the priors suit the units of the data."
            )
        if not found.error < _LARGE_ERROR:
            warn(
                f"This model's likelihood is an integral that could be found only to within "
                f"{found.error:.1f} log units. Smaller differences between models mean nothing."
            )
        with np.errstate(over="ignore", invalid="ignore"):
            return confirmed(self.likelihood, found, self._probes, self.posterior.flat)

    def units(self, values: Array, only: Indices | None = None) -> Array:
        """The log likelihood by draw and unit, of all units or `only` some."""
        out = self.likelihood.units(values, self.accuracy.rule, only)
        out += self.accuracy.offset[slice(None) if only is None else only]
        return out

    def total(self, values: Array, stream: int | None = None) -> Array:
        """The log likelihood of all the data, by draw.

        With a `stream`, all draws share their quasi-random points, so differences have little
        noise.
        """
        rule = self.accuracy.rule
        rule = rule if stream is None else replace(rule, fresh=False, stream=stream)
        return self.likelihood.total(values, rule) + float(self.accuracy.offset.sum())

    def averaged(self, point: Array) -> tuple[float, float]:
        """The total at one point with most noise averaged out, and the SD of what is left."""
        count = _REPEATS if self.accuracy.noise else 1
        found = np.mean([self.total(point[None], stream) for stream in range(count)])
        return float(found), float(np.sqrt(self.accuracy.noise / count))

    def seconds(self, total: bool) -> float:
        """Roughly the CPU time of one draw: for its total, or for each unit."""
        point, rule = self.posterior.flat[-1], self.accuracy.rule
        return self.likelihood.seconds(point, rule, "total" if total else "units")

    def affordable(self, total: bool, seconds: float = SECONDS) -> int:
        """How many draws fit into that time."""
        each = self.seconds(total)
        return int(max(seconds / each, min(_FEW_DRAWS, _FEW_SECONDS / each), _FEWEST_DRAWS))

    def draws_for(self, total: bool) -> Indices:
        """The positions over which a criterion averages, by chain and draw."""
        worthwhile = useful(self.posterior, self.seconds(total))
        return thinned(self.posterior, min(self.affordable(total), worthwhile))

    @property
    def alike(self) -> Indices:
        """By unit: a number that it shares with those that always have the same likelihood."""
        graph = self.posterior.graph
        if graph.n_levels > 1 or graph.is_state_space or graph.has_transitions:
            return np.arange(len(self.likelihood.unit_rows))
        return self.likelihood.alike

    def table(self, draws: object) -> pd.DataFrame:
        """By chain and draw, with a column for each row of the data, or each cluster."""
        posterior, sample = self.posterior, self.posterior.spec.sample
        count = None if draws is None else whole("draws", draws, 1)
        require_data(posterior, "log_likelihood()")
        require_rows(posterior, "log_likelihood()")
        labels = sample.labels(sample.top_level)
        if (
            posterior.graph.has_lags or posterior.graph.has_transitions
        ) and not sample.groupings:  # each group is one series
            labels = pd.Index(posterior.spec.coding.group_values or [0], name="series")
        order = self.likelihood.data_order if self.likelihood.clustered else None
        positions = thinned(posterior, count or len(posterior.flat))
        if count is None and positions.size * len(labels) > _MOST_NUMBERS:
            raise ModelError(
                f"The log likelihood of {len(labels):,} units in {positions.size:,} draws would "
                f"take {8e-9 * positions.size * len(labels):.1f} GB. Say how many draws to use, "
                "as in log_likelihood(draws=400). criteria() needs no such table."
            )
        index = pd.MultiIndex.from_product(
            [range(len(positions)), positions[0]], names=["chain", "draw"]
        )
        found = self.units(posterior.flat[positions.ravel()], order)
        table = pd.DataFrame(found, index, labels, copy=False)
        own = self.accuracy
        table.attrs["error"] = float(np.sqrt(own.error**2 + own.scatter**2 + own.noise))
        return table
