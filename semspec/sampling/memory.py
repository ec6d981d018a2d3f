"""Refusing a run that cannot fit in memory, before it starts."""

from __future__ import annotations

import contextlib
from pathlib import Path

import psutil

from semspec.compiler.assembly import Assembly
from semspec.errors import SemspecError


def available() -> float:
    """Bytes that the machine, or the container, can still give."""
    free = float(psutil.virtual_memory().available)
    with contextlib.suppress(OSError, ValueError):
        free = min(free, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free


def check_memory(a: Assembly, chains: int, draws: int) -> None:
    g, size = a.layout.gaussian, a.layout.n_inputs
    row = 2 * g.n_columns + g.n_basis + 4 * len(a.links.family) + a.graph.n_classes + 12
    matrices = len(g.cell_within) * (g.n_basis**2 + g.n_columns**2 + 4 * g.n_nodes**2)
    state = 8.0 * chains * (len(a.order.rows) * row + matrices + 12 * size**2)
    kept = 8.0 * chains * draws * (2 * size + 3 * len(a.graph.parameters))
    if state + kept > (free := available()):
        raise SemspecError(
            f"This run needs about {(state + kept) / 1e9:,.1f} GB of memory ({state / 1e9:,.1f} for "
            f"the chains' state and {kept / 1e9:,.1f} for the draws), and {free / 1e9:,.1f} GB is "
            "free. Use fewer chains, or fewer draws with a larger `thin`."
        )
