"""What warm-up learns for the Hamiltonian step: a mode to start near, a metric and a step size."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from semspec_samplers.arrowhead import Arrowhead, cholesky, find_pattern, pattern_of
from semspec_samplers.posterior import probe
from semspec_samplers.state import State
from semspec_samplers.steps.nuts import Nuts, compress

Array = NDArray[np.float64]

_STEEPEST = 1e100  # a ceiling on the curvature's entries, so that their products stay finite
_FLATTEST = 0.01  # a floor on the curvature's eigenvalues, with coordinates in their `units`
_STEP = 1e-5  # of finite differences, likewise
_UPDATES = 60  # of BFGS, before it starts again from the curvature


@dataclass(frozen=True)
class Surface:
    """The log density over some coordinates, given the state's cross-products."""

    state: State
    coordinates: NDArray[np.int64]
    units: Array  # a large change in each
    only: int = -1  # the class that they all belong to

    @property
    def here(self) -> Array:
        return self.state.tape.registers[self.coordinates]

    def at(self, x: Array) -> tuple[Array, Array]:
        """Values and gradients at each row of x. The state is left at the last one."""
        gradients = np.array(x, ndmin=2, order="C")
        values = np.empty(len(gradients))
        probe(self.state, self.coordinates, gradients, values, self.only)
        if self.state.stop:  # what the callers do next can take long, and is of no use now
            raise KeyboardInterrupt
        bad = ~np.isfinite(gradients).all(axis=1)
        return np.where(bad, -np.inf, values), gradients

    def curvature(self, x: Array) -> Array:
        """Minus the Hessian by finite differences, made positive definite."""
        return self._curvature(x)[0]

    def _curvature(self, x: Array) -> tuple[Array, Arrowhead]:
        """One difference serves a coordinate of every block (Curtis, Powell and Reid 1974)."""
        pattern = self._pattern(x)
        shared, count = pattern.shared, max(map(len, pattern.blocks), default=0)
        steps = np.zeros((count + len(shared) + 1, len(x)))
        for first, own in [*((0, own) for own in pattern.blocks), (count, shared)]:
            steps[first + np.arange(len(own)), own] = _STEP * self.units[own]
        values, gradients = self.at(x + steps)
        with np.errstate(invalid="ignore", over="ignore"):  # what is not finite is replaced below
            scaled = (gradients[-1] - gradients[:-1]) * self.units / _STEP
        np.clip(scaled, -_STEEPEST, _STEEPEST, out=scaled, where=np.isfinite(scaled))
        outside = ~np.isfinite(values[:-1] + values[-1])
        squares = [
            _symmetric(scaled[: len(own), own], outside[: len(own)]) for own in pattern.blocks
        ]
        border = _symmetric(scaled[count:, shared], outside[count:])
        scaled[outside] = 0.0
        edges = [np.nan_to_num(scaled[count:, own].T, posinf=0, neginf=0) for own in pattern.blocks]
        return _assemble(pattern, squares, edges, border, self.units), pattern

    def _pattern(self, x: Array) -> Arrowhead:
        """A derivative that does not depend on a coordinate keeps every bit when that one moves."""
        slope = cache(lambda: self.at(x)[1][0])

        def coupled(moved: NDArray[np.int64]) -> NDArray[np.bool_]:
            point = x.copy()
            point[moved] += _STEP * self.units[moved] * (1.0 + np.sin(moved) / 2)  # none cancel
            return np.asarray(self.at(point)[1][0] != slope())

        return find_pattern(len(x), coupled)

    @np.errstate(over="ignore", invalid="ignore")  # a slope that overflows ends the round
    def climb(self, x: Array, rounds: int) -> tuple[Array, float, Array]:
        """Maximise by restarted BFGS; gives the point, its log density and its curvature."""
        (log_density,), (slope,) = self.at(x)
        curvature, pattern = self._curvature(x)
        for _ in range(rounds):
            inverse, start = _Inverse(curvature, pattern), log_density
            for _ in range(_UPDATES):
                step = inverse.times(slope)
                if not 0.05 < step @ slope < math.inf:
                    break
                step /= max(np.abs(step / self.units).max(), 1.0)
                for _ in range(25):
                    (value,), (gradient,) = self.at(x + step)
                    if value > log_density + 1e-4 * (step @ slope):
                        break
                    step *= 0.4
                else:
                    break
                change, x, log_density, slope = slope - gradient, x + step, value, gradient
                inverse.update(step, change)
            if log_density == start:
                break
            curvature, pattern = self._curvature(x)
            if log_density < start + 1.0:
                break
        self.at(x)
        return x, float(log_density), curvature


class _Inverse:
    """The BFGS estimate of the inverse curvature, with its updates kept as vectors."""

    def __init__(self, curvature: Array, pattern: Arrowhead) -> None:
        self.first = pattern.square(pattern.invert(pattern.cholesky(curvature)))
        self.left, self.right = np.zeros((2, 2 * _UPDATES, len(curvature)))
        self.rank = 0

    def times(self, x: Array) -> Array:
        return np.asarray(self.first @ x + (self.right[: self.rank] @ x) @ self.left[: self.rank])

    def update(self, step: Array, change: Array) -> None:
        if (bend := step @ change) > 0:
            pulled, at = self.times(change), slice(self.rank, self.rank + 2)
            pair = step * (1 + change @ pulled / bend) / 2 - pulled, step / bend
            self.left[at], self.right[at] = pair, pair[::-1]
            self.rank += 2


def _symmetric(differences: Array, outside: NDArray[np.bool_]) -> Array:
    """From a square of differences, of which the rows that are `outside` left the support."""
    out = differences.copy()
    out[outside] = out[:, outside].T
    out[np.ix_(outside, outside)] = 100.0 * np.eye(outside.sum())
    return np.asarray(np.nan_to_num(out + out.T, posinf=0, neginf=0) / 2)


def _assemble(
    pattern: Arrowhead, squares: list[Array], edges: list[Array], border: Array, units: Array
) -> Array:
    """A curvature from its parts in `units`, made positive definite.

    Each block, and then the border's Schur complement, has its eigenvalues put at their absolute
    values or the floor.
    """
    out, shared = np.zeros((len(units), len(units))), pattern.shared
    explained = np.zeros_like(border)
    for own, square, edge in zip(pattern.blocks, squares, edges, strict=True):
        square = _absolute(square)
        explained += edge.T @ np.linalg.solve(square, edge)
        out[np.ix_(own, own)] = square / np.outer(units[own], units[own])
        out[np.ix_(own, shared)] = natural = edge / np.outer(units[own], units[shared])
        out[np.ix_(shared, own)] = natural.T
    border = _absolute(border - explained) + explained
    out[np.ix_(shared, shared)] = border / np.outer(units[shared], units[shared])
    return out


def _absolute(matrix: Array) -> Array:
    sizes, axes = np.linalg.eigh(matrix)
    return np.asarray((axes * np.maximum(np.abs(sizes), _FLATTEST)) @ axes.T)


def set_metric(nuts: Nuts, curvature: Array, marginal: bool) -> None:
    """Correct the curvature at a mode by the gradients in `nuts.history`.

    The gradients' covariance is the mean curvature, also when the step's target is a conditional
    that changes. For a `marginal` target the positions' covariance counts too; the geometric
    mean of the two is exact for a normal one (Seyboldt, Carlson and Carpenter 2024). Each block
    of the curvature's Cholesky factor is corrected on its own, which keeps its zeros.
    """
    size, pattern = len(curvature), pattern_of(curvature)
    root = pattern.cholesky(curvature)
    history = nuts.history[: nuts.written, :size]
    if len(history) >= 20 and np.isfinite(history).all():
        positions, gradients = history[::2], history[1::2]
        back, shared = pattern.invert(root), pattern.shared
        for own in [*pattern.blocks, shared]:
            rows = np.arange(size) if own is shared else own
            columns = np.union1d(own, shared)
            part = root[np.ix_(own, columns)]
            pulls = gradients[:, rows] @ back[np.ix_(rows, own)]
            places = positions[:, columns] @ part.T if marginal else None
            root[np.ix_(own, columns)] = _correction(pulls, places, size) @ part
    nuts.root[:size, :size] = root
    nuts.covariance[:size, :size] = pattern.square(pattern.invert(root))
    compress(nuts)


def _correction(gradients: Array, positions: Array | None, size: int) -> Array:
    """The root of a block's mass matrix, from whitened draws. `size` counts all coordinates."""
    trust = 4.0 * size if positions is None else size + 10.0

    def pooled(white: Array) -> Array:
        white = white - white.mean(axis=0)
        return np.asarray((white.T @ white + trust * np.eye(white.shape[1])) / (len(white) + trust))

    mass = pooled(gradients)
    if positions is not None:
        spread = pooled(positions)
        lower = cholesky(spread, np.diag(spread))
        sizes, axes = np.linalg.eigh(lower.T @ mass @ lower)
        half = np.linalg.solve(lower.T, axes * np.maximum(sizes, 1e-12) ** 0.25)
        mass = half @ half.T
    return np.asarray(cholesky(mass, np.diag(mass)).T)


def restart(nuts: Nuts, sweeps: int) -> None:
    """Begin a window of warm-up."""
    nuts.history = np.zeros((2 * sweeps, nuts.work.shape[1]))
    nuts.written = nuts.tuned = nuts.divergences = 0
    nuts.shortfall = 0.0
    nuts.centre = nuts.average = math.log(nuts.step_size)


def settle(nuts: Nuts) -> None:
    """End a window, at the average of the step sizes tried."""
    nuts.step_size = math.exp(nuts.average)
