"""The mode and curvature of a weighted posterior."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from semspec.comparison.maximum import bfgs
from semspec.core.arrays import Array
from semspec.core.errors import ModelError
from semspec.likelihood.accuracy import rule_for_rows
from semspec.likelihood.integral import Likelihood
from semspec.likelihood.rules import GRADES, IntegrationRule
from semspec.surveys.coordinates import Coordinates
from semspec.surveys.gradients import closed_form
from semspec.surveys.separable import Function, Separable

_BATCH_NUMBERS = 2_000_000
# Steps of the differences, in posterior SDs. An adaptive rule jumps a little, so needs wide ones.
# A sampled integral over a missing count jumps much more.
_EXACT_STEP, _WIDE_STEP, _WIDEST_STEP = 0.005, 0.4, 1.0
# What such jumps may add to the curvature in its worst direction: as a rule, and at most.
_LITTLE_NOISE, _MOST_NOISE = 0.3, 1.0
# For a Hessian from differences of the likelihood: not worth a closed form, and too long.
_QUICK_SECONDS, _MOST_SECONDS = 0.003, 200.0
_FAR_OFF, _ROUNDS = 10.0, 6  # a factor in the curvature, and how often it is measured
_OFF, _SPARE_SECONDS = 1.25, 5.0  # a factor worth another round, if a Hessian is this quick
# The same for a likelihood that jumps. In all but small models, more rounds would chase the jumps.
_SPARE_WITH_JUMPS = 0.2
NO_MODE = (
    "The draws cannot be corrected for the survey design, because the weighted posterior has no "
    "clear mode. Fit the model without the design and see its warnings: the chains may not have "
    "converged, or a class may be empty, or a parameter not identified or at a bound."
)


@dataclass(frozen=True)
class Mode:
    """A point, and axes along which the log density has a curvature of 1."""

    point: Array
    axes: Array  # by coordinate and axis; `axes @ axes.T` is the inverse of the curvature


@dataclass(frozen=True)
class Density:
    """A log density of the coordinates, and its gradient if that has a closed form."""

    value: Function
    gradient: Function | None


class Prior:
    """The log prior density, as a sum over independent blocks that can each be given a power.

    `powers` are by coordinate, and must be `pooled`.
    """

    def __init__(self, space: Coordinates, near: Array, steps: Array) -> None:
        self._sum, self._steps = Separable(space.prior_terms, near, steps), steps

    def pooled(self, powers: Array) -> Array:
        """For each coordinate, the geometric mean of the powers in its block."""
        block = self._sum.block
        logs = np.bincount(block, np.log(powers))[block] / np.bincount(block)[block]
        return np.asarray(np.exp(logs))

    def __call__(self, points: Array, powers: Array) -> Array:
        return np.asarray(self._sum.terms(points) @ powers[self._sum.block_of_term])

    def gradient(self, points: Array) -> Array:
        return self._sum.gradient(points, np.ones(1))

    def information(self, point: Array) -> Array:
        """The curvature by coordinate, where it is positive."""
        units = np.outer(self._steps, self._steps)
        if not np.isfinite(found := -self._sum.hessian(point) * units).all():
            raise ModelError(NO_MODE)
        sizes, vectors = np.linalg.eigh(found)
        return np.asarray((vectors * np.maximum(sizes, 0)) @ vectors.T / units)


class Surface:
    """The log posterior density of the coordinates, for any weights of the rows and the prior."""

    def __init__(self, space: Coordinates, likelihood: Likelihood, near: Mode) -> None:
        steps = _EXACT_STEP / np.linalg.norm(np.linalg.inv(near.axes), axis=0)
        self.space, self.likelihood, self.prior = space, likelihood, Prior(space, near.point, steps)
        values = space.table(near.point[None])[0][0]
        self._step = _EXACT_STEP if likelihood.exact else _WIDE_STEP
        self._rule = self._first_rule(values)
        noise = 0.0 if likelihood.exact else self._quieten(near, values)
        seconds = self._seconds(values, self._rule)
        slow = seconds > _QUICK_SECONDS
        self._gradients = closed_form(space, likelihood, near.point, steps) if slow else None
        # Then only a Hessian's diagonal is measured, along axes that the draws and the scores both
        # take to be conjugate.
        self.is_rough = self._gradients is None and (seconds > _MOST_SECONDS or noise > _MOST_NOISE)
        self._polishes = False
        if not likelihood.exact and noise < _LITTLE_NOISE:
            jumps = self._step == _WIDEST_STEP or likelihood.is_sampled(values)
            self._polishes = seconds < (_SPARE_WITH_JUMPS if jumps else _SPARE_SECONDS)

    def _first_rule(self, values: Array) -> IntegrationRule:
        """The coarsest quadrature serves a row, but with rare answers an SD can err by a tenth."""
        likelihood = self.likelihood
        rule = rule_for_rows(likelihood, values)
        if rule.grade or likelihood.exact or likelihood.samples_a_correction:
            return rule
        finer = replace(rule, grade=1)
        return finer if self._seconds(values, finer) < _SPARE_SECONDS else rule

    def _seconds(self, values: Array, rule: IntegrationRule) -> float:
        """Of a Hessian from differences."""
        pairs = self.space.size**2 / (1 if self._step == _WIDEST_STEP else 2)
        return self.likelihood.seconds(values, rule, "total") * pairs

    def _quieten(self, near: Mode, values: Array) -> float:
        """Widen the step, and then refine the rule, until jumps matter little. Gives what is left.

        The entries of a Hessian share their points, so their errors add up along one direction.
        """
        size, jumps = self.space.size, self._jumps(near)
        if size * jumps / self._step**2 > _LITTLE_NOISE:
            self._step = _WIDEST_STEP
        while size * jumps / self._step**2 > _LITTLE_NOISE and self._rule.grade + 1 < GRADES:
            finer = replace(self._rule, grade=self._rule.grade + 1)
            if self._seconds(values, finer) > _MOST_SECONDS:
                break
            self._rule = finer
            jumps = self._jumps(near)
        return size * jumps / self._step**2

    def _jumps(self, near: Mode) -> float:
        """The SD of the weighted log likelihood about a smooth curve, along a line."""
        line, size = np.linspace(-1, 1, 21), self.space.size
        values, inside = self.space.table(near.point + np.outer(line, near.axes.sum(1) / size**0.5))
        weighted = self.likelihood.weighted(self.likelihood.sample.weights)
        found = weighted.total(values[inside], self._rule)
        line, found = line[inside][np.isfinite(found)], found[np.isfinite(found)]
        if len(found) < 10:
            raise ModelError(NO_MODE)
        curve = np.polynomial.Chebyshev.fit(line, found - found.mean(), 6)
        return float(np.linalg.norm(found - found.mean() - curve(line)) / np.sqrt(len(found) - 7))

    def density(self, weights: Array, powers: Array) -> Density:
        weighted = self.likelihood.weighted(weights)

        def value(points: Array) -> Array:
            (values, inside), out = self.space.table(points), np.full(len(points), -np.inf)
            if inside.any():
                prior = self.prior(points[inside], powers)
                out[inside] = weighted.total(values[inside], self._rule) + prior
            return out

        if self._gradients is None:
            return Density(value, None)
        of_rows = self._gradients(weights)
        return Density(value, lambda points: of_rows(points) + powers * self.prior.gradient(points))

    def scores(self, at: Mode) -> Array:
        """By row and axis: the derivative of the row's log likelihood."""
        moves = self._step * at.axes.T
        up, down = np.split(self.space.table(at.point + np.vstack([moves, -moves]))[0], 2)
        with np.errstate(invalid="ignore"):
            found = self.likelihood.differences(up, down, self._rule)
        if not np.isfinite(found.sum()):
            raise ModelError(NO_MODE)
        found /= 2 * self._step
        return found

    def climb(self, density: Density, start: Mode, precision: float = 1.0) -> Mode:
        """The mode, with the axes as they were. `precision` is the variance that counts as 1."""
        tolerance = precision * (1e-3 if self.likelihood.exact else 0.02)

        def along(z: Array) -> Array:
            return density.value(start.point + z @ start.axes.T)

        def slope(z: Array) -> Array:
            assert density.gradient is not None
            return np.asarray(
                density.gradient(start.point + z[None] @ start.axes.T)[0] @ start.axes
            )

        if not np.isfinite(density.value(start.point[None])[0]):
            raise ModelError(NO_MODE)
        origin = np.zeros(len(start.point))
        z, _, left = bfgs(along, origin, self._step, tolerance, 300, density.gradient and slope)
        if not left <= max(100 * tolerance, 0.02 * len(z)):
            raise ModelError(NO_MODE)
        return Mode(start.point + start.axes @ z, start.axes)

    def measured(self, density: Density, at: Mode, precision: float = 1.0) -> Mode:
        """With axes of unit curvature. Where those of `at` prove far off, the search goes on."""
        at, off = self._measured(density, at, precision)
        # Wide differences are biased along axes that are too long, as a long tail makes the draws'.
        # The curvature also changes quickly there, so the mode must be found closely.
        with suppress(ModelError):  # jumps may forbid that, and what was found then stands
            for _ in range(_ROUNDS if self._polishes else 0):
                if off < _OFF:
                    break
                closer = self.climb(density, at, precision / 100)
                at, off = self._measured(density, closer, precision)
        return at

    def _measured(self, density: Density, at: Mode, precision: float) -> tuple[Mode, float]:
        """Also the largest factor by which the last round changed the curvature."""
        for _ in range(_ROUNDS):
            if not np.isfinite(curvature := self._curvature(density, at)).all():
                break
            sizes, vectors = np.linalg.eigh(curvature)
            at = Mode(at.point, at.axes @ vectors / np.sqrt(np.maximum(np.abs(sizes), 1e-4)))
            if sizes[0] > 1 / _FAR_OFF and sizes[-1] < _FAR_OFF**2:
                return at, float(max(sizes[-1], 1 / sizes[0]))
            # A saddle has no slope to follow.
            points = at.point + np.outer([0.0, 1.0, -1.0, 0.3, -0.3], at.axes[:, 0])
            at = Mode(points[density.value(points).argmax()], at.axes)
            at = self.climb(density, at, precision)
        raise ModelError(NO_MODE)

    def _curvature(self, density: Density, at: Mode) -> Array:
        """Minus the Hessian, along the axes."""
        moves, size = self._step * at.axes.T, len(at.point)
        if density.gradient is not None:
            slopes = density.gradient(at.point + np.vstack([np.zeros(size), moves])) @ at.axes
            change = (slopes[0] - slopes[1:]) / self._step
            return np.asarray((change + change.T) / 2)
        found = density.value(at.point + np.vstack([np.zeros(size), moves, -moves]))
        with np.errstate(invalid="ignore"):
            up, down = np.split(found[1:] - found[0], 2)
            out, pairs = np.diag(up + down), np.triu_indices(0 if self.is_rough else size, 1)
            step = _BATCH_NUMBERS // size
            for start in range(0, len(pairs[0]), step):
                i, j = (own[start : start + step] for own in pairs)
                both = density.value(at.point + moves[i] + moves[j]) - found[0] - up[i] - up[j]
                if self._step == _WIDEST_STEP or self._polishes:  # third derivatives would tell
                    back = density.value(at.point - moves[i] - moves[j]) - found[0]
                    both = (both + back - down[i] - down[j]) / 2
                out[i, j] = out[j, i] = both
        return np.asarray(-out / self._step**2)
