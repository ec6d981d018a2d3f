"""One step of a plan: its kernel, its record in each chain, and how it is tuned."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, TypeVar

from semspec.core.arrays import Array
from semspec_samplers.native.records import Record
from semspec_samplers.state import State
from semspec_samplers.steps.basis import Nothing

R = TypeVar("R", bound=Record)
Kernel = Callable[[State, Any], float]


class ChainRecords:
    """One chain's records. Each is made once, so that steps can share it."""

    def __init__(self, state: State) -> None:
        self.state = state
        self._made: dict[object, Any] = {}

    def __getitem__(self, make: Callable[[ChainRecords], R]) -> R:
        if make not in self._made:
            self._made[make] = make(self)
        return self._made[make]  # type: ignore[no-any-return]

    def __iter__(self) -> Iterator[Record]:
        return iter(self._made.values())

    def find(self, kind: type[R]) -> R | None:
        """The record of this kind, if the plan has one."""
        return next((own for own in self if isinstance(own, kind)), None)


class Phase(Enum):
    """The points of a run at which every step is told, so that it can tune itself."""

    START = auto()  # a chain was put at new start values
    SEARCH = auto()  # at a fixed K, before short runs from several partitions
    PILOT = auto()  # at a fixed K, after a run that shows how the classes' sizes vary
    EXPLORE = auto()  # under K=auto, before the first rough runs
    HOLD_K = auto()  # before runs that compare states, in which K must not move
    EARLY = auto()  # before an adaptation window in the first half of a mixture's warm-up
    LATE = auto()  # and in the second half, where every step must be exact
    TUNED = auto()  # after a mixture's last adaptation window
    ANTITHETIC = auto()  # a brief warm-up found every parameter's draws better than independent
    DIVERGED = auto()  # sampling starts over, because a trajectory diverged
    SLOW = auto()  # the run is lengthened, because it has not converged
    COMMITTED = auto()  # and it will then be too long to start over after a divergence
    K_UNSETTLED = auto()  # and in particular the posterior of K is still imprecise


@dataclass(frozen=True)
class TuningPoint:
    phase: Phase
    chains: Sequence[ChainRecords]
    sizes: Array | None = None  # at PILOT and TUNED: the rows, by chain, draw and class


@dataclass(frozen=True)
class Step:
    """A step without a `kind` draws nothing: it brings derived quantities up to date.

    `tune` is given the step's record in every chain. It returns whether it has just switched on
    a step that needs the classes' stored metrics. The fields that it sets belong in the record's
    `TUNED`, so that they are saved with the fit.
    """

    kernel: Kernel
    record: Callable[[ChainRecords], Record] = lambda records_of: Nothing()
    kind: str = ""
    method: str = ""
    values: tuple[str, ...] = ()  # what it draws for the rows
    parameters: tuple[int, ...] = ()  # and the parameters it draws, by position
    tune: Callable[[Sequence[Any], TuningPoint], bool] = lambda records, at: False
