"""The one format of draws that all results code reads."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

from semspec.results.definitions import Array, complete
from semspec.results.diagnostics import Diagnostics, converged, diagnose_rows
from semspec.results.signs import orient
from semspec_parser.graph import ModelGraph

if TYPE_CHECKING:
    from semspec.mixture.draws import MixtureDraws
    from semspec.priors.records import Priors
    from semspec.specification import Specification

__all__ = ["Posterior", "RunInfo", "complete", "orient"]


@dataclass(frozen=True)
class RunInfo:
    """How the draws were made. Every field can be written as JSON."""

    seed: int | None = None
    chains: int = 4
    warmup: int = 0
    thin: int = 1
    timing: dict[str, float] = field(default_factory=dict)
    prior_only: bool = False
    interrupted: bool = False
    divergences: int = 0
    notes: tuple[str, ...] = ()  # things to warn about


@dataclass(frozen=True, eq=False)
class Posterior:
    """`values[chain, draw, row]` covers every row of `graph.parameters`, fixed and defined too."""

    spec: Specification
    graph: ModelGraph
    priors: Priors
    values: Array
    run: RunInfo
    # In a mixture the fields above are given one K, with labels matched; this has all draws.
    mixture: MixtureDraws | None = None

    @property
    def flat(self) -> Array:
        """The draws of all chains, one after another: (draw, row)."""
        return self.values.reshape(-1, self.values.shape[-1])

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Convergence diagnostics, an entry a row."""
        return diagnose_rows(self.graph, self.values)

    @property
    def converged(self) -> bool:
        return converged(self.diagnostics) and (self.mixture is None or self.mixture.settled)

    def with_run(self, run: RunInfo) -> Posterior:
        """The same draws and their diagnostics, with another account of the run."""
        other = replace(self, run=run)
        other.__dict__["diagnostics"] = self.diagnostics
        return other

    def __repr__(self) -> str:
        chains, draws, rows = self.values.shape
        return f"Posterior({chains} chains, {draws} draws, {rows} rows)"
