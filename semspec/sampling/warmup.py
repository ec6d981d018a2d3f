"""From rough estimates to tuned chains. Nothing adapts afterwards."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from semspec.compiler.columns import Array
from semspec.compiler.parameters import Parameters
from semspec.compiler.starts import start_coordinates, units
from semspec.errors import ModelError
from semspec.sampling.chain import Chain
from semspec.sampling.pool import Pool
from semspec_samplers import tuning
from semspec_samplers.tuning import Surface

# The shares of warm-up after which the metric is renewed; the rest tunes the step size alone.
_WINDOWS = (0.1, 0.2, 0.45)
# A chain that starts on a mode this much lower than another's would only waste its run.
_NEGLIGIBLE = 12.0


def default_sweeps(chain: Chain) -> int:
    return 500 if chain.visits_rows else 300


def feasible(parameters: Parameters, x: Array, spread: Array, rng: np.random.Generator) -> Array:
    """A point scattered about x at which every constraint holds."""
    for width in (0.1, 0.03, 0.0, 0.3, 1.0, 3.0, 10.0):
        points = x + width * spread * rng.standard_normal((1 if width <= 0.1 else 300, len(x)))
        inside = np.isfinite(parameters.evaluate(points)[1])
        if inside.any():
            return np.asarray(points[inside.argmax()])
    raise ModelError(
        "No parameter values were found that meet all the constraints"
        + "".join(f" `{c.text}` (line {c.line})" for c in parameters.graph.constraints)
        + " and keep every covariance matrix positive definite. Check these and the fixed "
        "variances and covariances for a contradiction, or give start() values that meet them."
    )


def warm_up(chains: Sequence[Chain], sweeps: int, pool: Pool) -> None:
    a = chains[0].assembly
    spread, start = units(a.parameters), start_coordinates(a.parameters, a.sample)
    every_unit = np.ones(a.layout.n_inputs)
    every_unit[: len(spread)] = spread
    for (key, _), move in a.moves.items():
        scales = (s.sd for (name, _), s in a.parameters.priors.scales.items() if name == key[1])
        if move.shift is not None:
            every_unit[len(spread) + move.shift] = max(scales, default=1.0)

    def surface(chain: Chain) -> Surface:
        assert chain.nuts is not None
        return Surface(chain.state, chain.nuts.coordinates, every_unit[chain.nuts.coordinates])

    def begin(chain: Chain) -> None:
        chain.start_at(feasible(a.parameters, start, spread, chain.state.rng))

    pool.map(begin, chains)
    if chains[0].nuts is None:
        pool.run(chains, 1, sweeps)
        return
    modes = pool.map(lambda chain: _find_mode(chain, surface(chain)), chains)
    if not any(np.isfinite(height) for _, height, _ in modes):
        raise ModelError(
            "The data have zero density at the start values. Check the fixed values for a "
            "covariance matrix that is not positive definite, or give start() values."
        )
    if not chains[0].visits_rows:
        best = max(modes, key=lambda mode: mode[1])
        modes = [mode if mode[1] > best[1] - _NEGLIGIBLE else best for mode in modes]
    curvatures = {id(chain): mode[2] for chain, mode in zip(chains, modes, strict=True)}
    for chain, (x, _, curvature) in zip(chains, modes, strict=True):
        _disperse(chain, surface(chain), x, curvature)

    def renew(chain: Chain) -> None:
        assert chain.nuts is not None
        if chain.visits_rows:
            chain.gather()
            here = surface(chain).here
            latest = surface(chain).climb(here, rounds=1)[2]
            curvatures[id(chain)] = 0.4 * curvatures[id(chain)] + 0.6 * latest
            surface(chain).at(here)
        tuning.set_metric(chain.nuts, curvatures[id(chain)], marginal=not chain.visits_rows)

    windows = [round(share * sweeps) for share in _WINDOWS]
    for number, length in enumerate([*windows, sweeps - sum(windows)]):
        for chain in chains:
            assert chain.nuts is not None
            tuning.restart(chain.nuts, length)
            chain.state.adapting = 1
        pool.run(chains, length, 1)
        tuned = [chain.nuts for chain in chains if chain.nuts is not None]
        rough = number == len(windows) - 1 and sum(nuts.divergences for nuts in tuned) > 2
        for nuts in tuned:
            tuning.settle(nuts)
            nuts.target = 0.96 if rough else nuts.target
            nuts.divergences = 0
        if number < len(windows):
            pool.map(renew, chains)
    for chain in chains:
        chain.state.adapting = 0


def _find_mode(chain: Chain, surface: Surface) -> tuple[Array, float, Array]:
    """With sampled rows, a few rounds of stochastic EM (Celeux and Diebolt 1985)."""
    if not chain.visits_rows:
        return surface.climb(surface.here, rounds=6)
    for _ in range(3):
        chain.draw_rows(5)
        _, height, curvature = surface.climb(surface.here, rounds=1)
        chain.scatter()
    chain.gather()
    return surface.here, height, curvature


def _disperse(chain: Chain, surface: Surface, mode: Array, curvature: Array) -> None:
    """Start wider than the normal approximation, so that R-hat can tell chains apart."""
    nuts = chain.nuts
    assert nuts is not None
    tuning.set_metric(nuts, curvature, marginal=False)
    size = len(mode)
    nuts.step_size = 0.8 * size**-0.25
    noise = chain.state.rng.standard_normal(size) @ nuts.root[:size, :size]
    away = np.clip(1.5 * nuts.covariance[:size, :size] @ noise, -surface.units, surface.units)
    floor = surface.at(mode)[0][0] - 2.0 * size - 10.0
    for share in (1.0, 0.5, 0.2, 0.0):
        if surface.at(mode + share * away)[0][0] > floor:
            break
    chain.scatter()
