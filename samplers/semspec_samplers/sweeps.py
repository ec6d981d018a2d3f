"""The one compiled loop that runs a list of steps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from semspec_samplers.native.compiling import address, call, kernel
from semspec_samplers.native.records import Matrix, Record, Table
from semspec_samplers.state import State

Step = tuple[Callable[[State, Any], float], Record]


def link(state: State, steps: Sequence[Step]) -> Table:
    """Compile the steps. The caller keeps their records alive for as long as it uses the result."""
    calls = [(address(step, state, own), own.pointer) for step, own in steps]
    return np.array(calls, np.int64).reshape(-1, 2)


@kernel
def run(s: State, steps: Table, thin: int, out: Matrix) -> int:
    """Fill each row of `out`, after `thin` sweeps, with the parameters and the number of classes.

    Gives the number of rows filled, which is fewer if the run was stopped.
    """
    tape = s.tape
    for row in range(len(out)):
        for _ in range(thin):
            for k in range(len(steps)):
                call(steps[k, 0], (s, steps[k, 1]))
            if s.stop:
                return row
        for k in range(len(tape.outputs)):
            out[row, k] = tape.registers[tape.outputs[k]]
        out[row, len(tape.outputs)] = s.active
    return len(out)
