"""Bridge sampling with the optimal bridge (Meng and Wong 1996)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from semspec.compiler.columns import Array
from semspec.errors import ModelError
from semspec.likelihood.budget import mean_error
from semspec.likelihood.normal import spread
from semspec.likelihood.target import Reference, Target


@dataclass(frozen=True)
class Half:
    """One half of each chain, with a reference that was fitted to the other half."""

    reference: Reference
    draws: Array  # points by chain and draw
    at_draws: Array  # their log ratios
    proposals: Array
    at_proposals: Array


def halves(target: Target, evaluations: int, rng: np.random.Generator) -> list[Half]:
    chains, length, size = target.space.draws.shape
    parts, found = (slice(length // 2), slice(length - length // 2, None)), []
    each = min(length // 2, max(evaluations // (4 * chains), 10))
    count = min(max(evaluations // 2 - each * chains, each * chains), length * chains)
    for own, other in (parts, parts[::-1]):
        reference = target.reference(other, rng)
        draws = target.space.draws[:, own][:, np.arange(each) * (length // 2) // each]
        proposals = reference.normal.place(rng.standard_normal((count, size)))
        at_draws = target.log_ratio(reference, draws.reshape(chains * each, size)).reshape(
            chains, each
        )
        if not np.isfinite(at_draws).mean() > 0.99:
            raise ModelError(
                "The marginal likelihood cannot be found, because many draws lie at the very edge "
                "of the parameter space. Look for a variance or a class weight whose prior lets it "
                "be all but zero, and give it a firmer one."
            )
        found.append(
            Half(reference, draws, at_draws, proposals, target.log_ratio(reference, proposals))
        )
    return found


def bridge(parts: list[Half]) -> tuple[float, float]:
    """The log of the target's integral, and its error (Frühwirth-Schnatter 2004)."""
    own = np.hstack([half.at_draws for half in parts])
    proposed = np.concatenate([half.at_proposals for half in parts])
    finite = np.where(np.isfinite(own), own, np.median(own))
    # Draws that are correlated count for less.
    effective = min(finite.var() / max(mean_error(finite) ** 2, 1e-300), own.size)
    odds = np.log(max(effective, 10) / proposed.size)

    def shares(value: float) -> tuple[Array, Array]:
        """The chance that each point is from the other sample."""
        return (
            np.exp(-np.logaddexp(0, own - value + odds)),
            np.exp(-np.logaddexp(0, value - proposed - odds)),
        )

    low, high = float(finite.min()) - 500, float(np.median(finite)) + 500
    for _ in range(50):
        first, second = shares(value := (low + high) / 2)
        low, high = (low, value) if np.exp(odds) * first.mean() > second.mean() else (value, high)
    errors = mean_error(first / first.mean()), mean_error(second[None] / second.mean())
    # Each half also shapes the other's reference, which makes their errors alike.
    error = np.sqrt(2 * errors[0] ** 2 + errors[1] ** 2)
    # That cannot pass about 1.7, when one point of each sample carries the bridge. The value is
    # then known only to within the spread of the log ratios.
    return value, float(error + min(error, 1.0) ** 4 * spread(finite.ravel()))
