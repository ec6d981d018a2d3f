"""Warm-up: a search for the mode, dispersed starts, and adaptation of the NUTS step."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from semspec.compiler.parameters.starts import start_coordinates
from semspec.compiler.plan.series import fit_approximations
from semspec.compiler.plan.step import Phase
from semspec.core.arrays import Array
from semspec.core.errors import ModelError
from semspec.posterior.diagnostics import ess
from semspec.sampling.chain import Chain, tune_steps
from semspec.sampling.pool import ChainPool
from semspec_samplers import tuning
from semspec_samplers.tuning import Surface

# The shares of warm-up after which the metric is renewed; the rest tunes the step size alone.
_WINDOWS = (0.1, 0.2, 0.45)
# A chain that starts on a mode this much lower than another's would only waste its run.
_NEGLIGIBLE = 12.0
BRIEF = 150  # sweeps, which suffice for chains that mix quickly
_QUICK, _ANTITHETIC = 0.1, 1.0  # effective draws a sweep, of the slowest parameter


def _is_conditional(chain: Chain) -> bool:
    """Whether other steps change the Hamiltonian step's target."""
    return chain.visits_rows or chain.assembly.by_pattern or chain.assembly.has_effects


def default_sweeps(chain: Chain) -> int:
    return 500 if _is_conditional(chain) and not chain.assembly.series else 300


def may_be_brief(chain: Chain) -> bool:
    """Whether sweeps are dear enough to spare. Classes need a long search, whatever it costs."""
    return chain.reads_rows and chain.assembly.graph.mixture is None


def warm_up_briefly(chains: Sequence[Chain], sweeps: int, pool: ChainPool) -> bool:
    """Gives whether the chains mix so quickly that this was enough."""
    late = warm_up(chains, sweeps, pool)[:, round(sum(_WINDOWS[:2]) * sweeps) :, :-1]
    late = np.moveaxis(late[..., np.ptp(late, axis=(0, 1)) > 0], 2, 0)
    if not late.size:
        return False
    efficiency = ess(late).min() / late[0].size
    if efficiency > _ANTITHETIC:
        tune_steps(chains, Phase.ANTITHETIC)
    return bool(efficiency > _QUICK)


def scattered(chain: Chain, x: Array) -> Array:
    """A point near x at which every constraint holds."""
    parameters, rng = chain.assembly.parameters, chain.state.rng
    sizes = chain.assembly.unit_sizes[: len(x)]
    # Latents that the rows say little about follow a wrong slope, and their loadings change sign.
    slopes = [parameters.graph.parameters[row].kind == "regression" for row in parameters.rows]
    for width in (0.1, 0.03, 0.0, 0.3, 1.0, 3.0, 10.0):
        spread = sizes * np.where(slopes, 0.1, 1.0) if chain.visits_rows and width <= 0.1 else sizes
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


def _hamiltonian(chain: Chain) -> bool:
    return chain.nuts is not None and len(chain.nuts.coordinates) > 0


def _surface(chain: Chain) -> Surface:
    assert chain.nuts is not None
    own = chain.nuts.coordinates
    return Surface(chain.state, own, chain.assembly.unit_sizes[own])


def warm_up(chains: Sequence[Chain], sweeps: int, pool: ChainPool) -> Array:
    """Gives the draws."""
    a = chains[0].assembly
    start = start_coordinates(a.parameters, a.sample)
    pool.map(lambda chain: chain.start_at(scattered(chain, start)), chains)
    if not _hamiltonian(chains[0]):
        return pool.run(chains, sweeps, 1)
    modes = pool.map(_find_mode, chains)
    if not any(np.isfinite(log_density) for _, log_density, _ in modes):
        raise ModelError(
            "The data have zero density at the start values. Check the fixed values for a "
            "covariance matrix that is not positive definite, or give start() values."
        )
    if not (chains[0].visits_rows or a.has_effects):
        best = max(modes, key=lambda mode: mode[1])
        modes = [mode if mode[1] > best[1] - _NEGLIGIBLE else best for mode in modes]
    for chain, (x, _, curvature) in zip(chains, modes, strict=True):
        _disperse(chain, x, curvature)
    return tune(chains, sweeps, pool, curvatures=[mode[2] for mode in modes])


def tune(
    chains: Sequence[Chain],
    sweeps: int,
    pool: ChainPool,
    between: Callable[[], None] = lambda: None,
    windows: Sequence[float] = _WINDOWS,
    curvatures: Sequence[Array] = (),
) -> Array:
    """Run while the collapsed step adapts; gives the draws. Each window renews its metric."""
    active = [chain for chain in chains if _hamiltonian(chain)]
    tuned = [chain.nuts for chain in active if chain.nuts is not None]
    held = {id(chain): found for chain, found in zip(chains, curvatures, strict=False)}

    def renew(chain: Chain) -> None:
        assert chain.nuts is not None
        if _is_conditional(chain) or id(chain) not in held:
            chain.gather()
            fit_approximations(chain.assembly, chain.records)
            here = (surface := _surface(chain)).here
            latest = surface.climb(here, rounds=1)[2]
            if id(chain) not in held:
                _first_metric(chain, latest)
            held[id(chain)] = 0.4 * held.get(id(chain), latest) + 0.6 * latest
            surface.at(here)
        tuning.set_metric(chain.nuts, held[id(chain)], marginal=not _is_conditional(chain))

    if not held:
        pool.map(renew, active)
    lengths, draws = [round(share * sweeps) for share in windows], []
    for number, length in enumerate([*lengths, sweeps - sum(lengths)]):
        for chain, nuts in zip(active, tuned, strict=True):
            tuning.restart(nuts, length)
            chain.state.adapting = 1
        draws.append(pool.run(chains, length, 1))
        rough = number == len(windows) - 1 and sum(nuts.divergences for nuts in tuned) > 2
        for nuts in tuned:
            tuning.settle(nuts)
            nuts.target = 0.96 if rough else nuts.target
            nuts.divergences = 0
        if number < len(windows):
            between()
            pool.map(renew, active)
    for chain in chains:
        chain.state.adapting = 0
    return np.concatenate(draws, axis=1)


def retune(chains: Sequence[Chain], sweeps: int, pool: ChainPool) -> None:
    """After their target has changed a little: go to its conditional mode, and adapt anew."""

    def settle(chain: Chain) -> Array:
        chain.gather()
        curvature = _surface(chain).climb(_surface(chain).here, rounds=2)[2]
        _first_metric(chain, curvature)
        chain.scatter()
        return curvature

    windows = () if _is_conditional(chains[0]) else _WINDOWS
    tune(chains, sweeps, pool, windows=windows, curvatures=pool.map(settle, chains))


def settle_in(chain: Chain) -> None:
    """Move the NUTS step's parameters to their conditional mode, and set its metric there."""
    chain.gather()
    if _hamiltonian(chain):
        _first_metric(chain, _surface(chain).climb(_surface(chain).here, rounds=1)[2])
        chain.scatter()


def _first_metric(chain: Chain, curvature: Array) -> None:
    assert chain.nuts is not None
    chain.nuts.written = 0
    tuning.set_metric(chain.nuts, curvature, marginal=False)
    chain.nuts.step_size = 0.8 * len(curvature) ** -0.25


def _find_mode(chain: Chain) -> tuple[Array, float, Array]:
    """With sampled rows, a few rounds of stochastic EM (Celeux and Diebolt 1985)."""
    surface = _surface(chain)
    if chain.assembly.has_effects:
        return _find_mode_over_effects(chain, surface)
    if not chain.visits_rows:
        return surface.climb(surface.here, rounds=6)
    for _ in range(3):
        chain.draw_rows(5)
        _, log_density, curvature = surface.climb(surface.here, rounds=1)
        chain.scatter()
    chain.gather()
    return surface.here, log_density, curvature


def _find_mode_over_effects(chain: Chain, surface: Surface) -> tuple[Array, float, Array]:
    """Likewise, with each round's approximation to the series' effects fitted anew."""
    for _ in range(4):
        fit_approximations(chain.assembly, chain.records)
        chain.draw_rows(3)
        found = surface.climb(surface.here, rounds=1)
    fit_approximations(chain.assembly, chain.records)
    return found


def _disperse(chain: Chain, mode: Array, curvature: Array) -> None:
    """Start wider than the normal approximation, so that R-hat can tell chains apart."""
    nuts, surface, size = chain.nuts, _surface(chain), len(mode)
    assert nuts is not None
    _first_metric(chain, curvature)
    noise = chain.state.rng.standard_normal(size) @ nuts.root[:size, :size]
    away = np.clip(1.5 * nuts.covariance[:size, :size] @ noise, -surface.units, surface.units)
    floor = surface.at(mode)[0][0] - 2.0 * size - 10.0
    for share in (1.0, 0.5, 0.2, 0.0):
        if surface.at(mode + share * away)[0][0] > floor:
            break
    chain.scatter()
