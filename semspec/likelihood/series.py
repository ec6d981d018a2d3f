"""The likelihood of whole series, and the posterior of their effects and states.

The Kalman filter integrates the states out exactly. A series' effects are integrated out, or
drawn, by importance sampling from the sampler's normal approximation, with a wider one mixed in.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from semspec.compiler.layout.laplace import approximate
from semspec.compiler.layout.series import SeriesModel, series_models
from semspec.core.arrays import Array, Indices
from semspec.core.errors import DataError
from semspec.core.joint_normal import LOG_TAU
from semspec.data.sample import Sample
from semspec.likelihood.rules import IntegrationRule
from semspec.posterior.draws import Posterior
from semspec.simulation.series import SeriesSimulator
from semspec_samplers.series.effects import at_points, leaps, update

_WIDE_SHARE, _WIDER = 0.25, 1.6
CANDIDATES = 32  # from which one draw of a series' effects is chosen
_SETTLING, _CATCHING_UP = 10, 3  # steps of a chain that draws them
_OPERATION = 4e-10  # seconds, roughly
_NUMBERS = 4_000_000  # that a simulation holds at once
_DEFAULT = IntegrationRule()


class SeriesGroup:
    """One group's series at any parameter values. Arrays have the series on their last axis."""

    def __init__(self, model: SeriesModel, posterior: Posterior) -> None:
        self.model, self.panel, self._posterior = model, model.panel, posterior
        self._points: dict[tuple[int, int], tuple[Array, Array]] = {}

    @cached_property
    def _record(self) -> Any:
        own, posterior = self.model.record(np.random.default_rng(0)), self._posterior
        if not posterior.run.prior_only:
            approximate(self.model, own, posterior.flat.mean(axis=0), posterior.priors.scales)
        return own

    def seconds(self, points: int) -> float:
        if self.model.ordered_cells:
            points += 3 * _CATCHING_UP * (leaps(self.model.n_scores) + 1) - CANDIDATES
        return 5e-5 + _OPERATION * self.model.operations * (points if self.model.n_scores else 1)

    def _proposal(self, normal: Array) -> tuple[Array, Array]:
        """From standard normal scores by point, line and series: z, and its log density."""
        z, q = normal.copy(), normal.shape[1]
        z[: round(_WIDE_SHARE * len(z))] *= _WIDER
        squares = np.sum(z * z, axis=1) / 2
        wide = np.log(_WIDE_SHARE) - squares / _WIDER**2 - q * np.log(_WIDER)
        return z, np.logaddexp(np.log1p(-_WIDE_SHARE) - squares, wide) - q * LOG_TAU / 2

    def _weigh(self, values: Array, z: Array, proposal: Array) -> tuple[Array, Array]:
        """The log importance weights by point, and the effects by point and name."""
        own, n = self._record, len(self.panel)
        own.between.shared[:] = own.within.shared[:] = values[self.model.free_rows]
        out = np.empty((len(z), 1 + len(self.model.effects), z.shape[2]))
        at_points(own, z, out)
        weights = out[:, 0, :n] - proposal[:, :n]
        return np.where(np.isfinite(weights), weights, -np.inf), out[:, 1:, :n]

    def _shape(self, points: int) -> tuple[int, int, int]:
        q = self.model.n_scores
        return points if q else 1, q, self.model.transport.program.live.size

    def log_likelihood(self, values: Array, points: int, stream: int) -> Array:
        """Of each series. The quasi-random points are the same at all values."""
        if (points, stream) not in self._points:
            from scipy.special import ndtri
            from scipy.stats import qmc

            (count, q, n), rng = (
                self._shape(points),
                np.random.default_rng([stream, self.model.group]),
            )
            even = qmc.Sobol(q, seed=rng).random(count) if q else np.zeros((1, 0))
            shifted = (even[:, :, None] + rng.random((q, n))) % 1
            z, proposal = self._proposal(ndtri(np.clip(shifted, 1e-12, None)))
            # Scaled to be exact for a standard normal, which the integrand nearly is.
            normal = -0.5 * (np.sum(z * z, axis=1) + q * LOG_TAU)
            proposal += np.logaddexp.reduce(normal - proposal, axis=0)
            self._points = {(points, stream): (z, proposal)}
        z, proposal = self._points[points, stream]
        return np.asarray(np.logaddexp.reduce(self._weigh(values, z, proposal)[0], axis=0))

    def effects(self, values: Array, rng: np.random.Generator, mean: bool = False) -> Array:
        """By draw and name: their means given the data, or a draw by resampling (Rubin 1987).

        With ordered items it is always a draw, and the scores of their answers follow the names.
        """
        if self.model.ordered_cells:
            return self._along_a_chain(values, rng)
        out = np.empty((len(values), len(self.model.effects), len(self.panel)))
        for one, own in zip(values, out if out.size else (), strict=False):
            normal = rng.standard_normal(self._shape(CANDIDATES))
            weights, found = self._weigh(one, *self._proposal(normal))
            if self._posterior.run.prior_only:
                own[:] = found[-1]
                continue
            if not np.isfinite(top := weights.max(axis=0)).all():
                raise DataError(
                    "Some series are impossible under the model. Check them for extreme values."
                )
            weights = np.exp(weights - top)
            if not mean:
                chosen = (weights / rng.standard_exponential(weights.shape)).argmax(axis=0)
                weights = np.eye(len(weights))[:, chosen]
            own[:] = np.sum(weights[:, None] * np.nan_to_num(found), axis=0) / weights.sum(axis=0)
        return out

    def _along_a_chain(self, values: Array, rng: np.random.Generator) -> Array:
        """Too many unknowns to resample, so the sampler's own step follows the parameters' draws.

        Its z hardly depends on them, and so catches up with each in a few steps.
        """
        model, posterior = self.model, self._posterior
        own, centre = model.record(rng), posterior.flat.mean(axis=0)
        at, out = slice(model.rank, model.n_scores), []

        def move(one: Array, steps: int) -> None:
            own.between.shared[:] = own.within.shared[:] = one[model.free_rows]
            if posterior.run.prior_only:
                own.inputs[:, : model.rank] = rng.standard_normal(own.inputs[:, : model.rank].shape)
            for _ in range(0 if posterior.run.prior_only else steps):
                update(own)

        for _ in range(0 if posterior.run.prior_only else 3):
            approximate(model, own, centre, posterior.priors.scales)
            move(centre, _SETTLING)
        for one in values:
            move(one, _CATCHING_UP)
            z = model.transport.by_series(own.inputs)
            effects = model.transport.run(own.between, one[model.free_rows], z)[0][1:]
            out.append(np.vstack([effects, z[at]]))
        return np.array(out)

    def level_2(
        self, values: Array, effects: Array, rng: np.random.Generator | None = None
    ) -> dict[str, Array]:
        """Every level-2 node by draw, given the effects: its mean or, with a generator, a draw."""
        model, q = self.model, len(self.model.effects)
        names = list(dict.fromkeys([*model.effects, *model.between.nodes]))
        out = np.empty((len(values), len(names), len(self.panel)))
        out[:, :q] = effects[:, :q]
        for one, own in zip(values, out if len(names) > q else (), strict=False):
            mean, cov = model.level_2_arrays(one, names)
            for k in (k for k in range(q) if k not in model.dependent):
                gain = cov[:, :, k] / cov[:, [k], k]
                mean = mean + gain * (own[k] - mean[:, k])[:, None]
                cov = cov - gain[:, :, None] * cov[:, [k], :]
            own[q:] = mean[:, q:].T
            if rng is not None:
                sizes, axes = np.linalg.eigh(cov[:, q:, q:])
                noise = np.sqrt(np.maximum(sizes, 0)) * rng.standard_normal(sizes.shape)
                own[q:] += (axes @ noise[:, :, None])[:, :, 0].T
        return {name: out[:, k] for k, name in enumerate(names)}

    @cached_property
    def _smoother(self) -> Any:
        return self.model.smoother.machine()

    @cached_property
    def _underlying(self) -> Any:
        return self.model.underlying.machine()

    def _responses(self, values: Array, inputs: Array) -> Array:
        """By occasion and name, with underlying responses in place of categories."""
        model = self.model
        seen = np.stack(list(model.responses.values()), axis=1)
        if model.ordered_cells:
            found = model.underlying.run(self._underlying, values[model.free_rows], inputs)[0][1:]
            for (t, name), line in zip(model.ordered_cells, found, strict=True):
                seen[t, model.within.observed.index(name)] = line
        return seen

    def _smooth(self, values: Array, effects: Array, responses: Array) -> Array:
        """The level-1 nodes' means by occasion and node, given `responses` by occasion and name."""
        (length, p, n), m = responses.shape, len(self.model.within.nodes)
        lines = np.pad(np.nan_to_num(responses), ((0, 0), (0, m), (0, 0))).reshape(-1, n)
        shared, inputs = values[self.model.free_rows], np.vstack([effects, lines])
        slopes = self.model.smoother.run(self._smoother, shared, inputs, gradient=True)[1]
        return slopes[len(effects) :].reshape(length, p + m, n)[:, p:]

    def level_1(
        self, values: Array, effects: Array, rng: np.random.Generator | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """For each draw, by occasion and node: the means, and with a generator a draw less those.

        That is the simulation smoother of Durbin and Koopman (2002). An observed variable's node
        has its between part added.
        """
        model, within = self.model, self.model.within
        simulator = SeriesSimulator(model.graph, model.sample, model.group, model.ahead)
        shown, step = (
            [within.nodes.index(n) for n in within.observed],
            _NUMBERS // simulator.size + 1,
        )
        for first in range(0, len(values), step):
            some, own = values[first : first + step], effects[first : first + step]
            above = dict(zip(model.effects, own.swapaxes(0, 1), strict=False))
            between = np.zeros((len(some), len(within.nodes), len(self.panel)))
            for name in within.split:
                between[:, within.nodes.index(name)] = above[name]
            with np.errstate(all="ignore"):  # past its end, an explosive series may overflow
                made = {} if rng is None else simulator.level_1(some, above, rng)
            for k, (one, inputs) in enumerate(zip(some, own, strict=True)):
                seen, u = self._responses(one, inputs), inputs[: len(model.effects)]
                mean = self._smooth(one, u, seen) + between[k]
                noise = np.zeros_like(mean)
                if made:
                    new = np.stack([made[name][:, k] for name in within.nodes], axis=1)
                    noise = new - self._smooth(one, u, (new + between[k])[:, shown])
                yield mean, noise


def series_groups(
    posterior: Posterior, sample: Sample | None = None, ahead: int = 0
) -> list[SeriesGroup]:
    """Of the fitted sample, which stay with the posterior, or of another."""
    if (sample is None or sample is posterior.spec.sample) and not ahead:
        return posterior.cached(_fitted_groups)
    models = series_models(posterior.graph, sample or posterior.spec.sample, ahead)
    return [SeriesGroup(model, posterior) for model in models]


def _fitted_groups(posterior: Posterior) -> list[SeriesGroup]:
    models = series_models(posterior.graph, posterior.spec.sample)
    return [SeriesGroup(model, posterior) for model in models]


class SeriesLikelihood:
    """What `Fitted` asks of a `Likelihood`. The units are series, in the order of their labels."""

    clustered, may_have_modes, samples_a_correction = True, False, False

    def __init__(self, posterior: Posterior) -> None:
        self.graph, self.groups = posterior.graph, series_groups(posterior)
        self._order = np.argsort(np.concatenate([own.panel.units for own in self.groups]))
        self.unit_rows = np.concatenate([own.panel.first_rows for own in self.groups])[self._order]
        self.data_order = np.arange(len(self.unit_rows))
        self.exact = not any(own.model.n_scores for own in self.groups)

    @staticmethod
    def _points(rule: IntegrationRule) -> int:
        return int(32 * 4**rule.grade)

    def units(
        self, values: Array, rule: IntegrationRule = _DEFAULT, only: Indices | None = None
    ) -> Array:
        """The log likelihood by draw and series, of all or `only` some."""
        order, points = self._order[slice(None) if only is None else only], self._points(rule)
        out = np.empty((len(values), len(order)))
        for one, line in zip(values, out, strict=True):
            parts = [own.log_likelihood(one, points, rule.stream) for own in self.groups]
            line[:] = np.concatenate(parts)[order]
        return out

    def total(self, values: Array, rule: IntegrationRule = _DEFAULT) -> Array:
        return np.asarray(self.units(values, rule).sum(axis=1))

    def seconds(self, point: Array, rule: IntegrationRule = _DEFAULT, job: str = "units") -> float:
        """Roughly the CPU time of one draw."""
        return sum(own.seconds(self._points(rule)) for own in self.groups)
