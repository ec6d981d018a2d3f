"""The tables of `semspec_samplers.sparse_cells`, which cells use them, and what a cell costs."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import product

import numpy as np

from semspec_parser.reachability import reachable
from semspec_samplers.layout import Gaussian, SparseCells
from semspec_samplers.native.records import entries, padded, starts
from semspec_samplers.state import State

# The operations that the sparse form must save in a cell, for its kernel to be worth compiling.
_SAVING = 3000.0

Term = tuple[float, int, int]  # a sign, and two registers to multiply


@dataclass(frozen=True)
class _Form:
    """One cell's E and Psi."""

    residuals: dict[int, dict[int, list[Term]]]  # by node and element of x
    blocks: list[list[int]]  # of nodes whose residuals are correlated
    covariances: list[list[int]]  # node, node, register
    n_latents: int

    def operations(self, n_basis: int) -> float:
        """On the scale of `_dense_operations`."""
        terms = sum(len(terms) for row in self.residuals.values() for terms in row.values())
        elements = [[x for node in block for x in self.residuals[node]] for block in self.blocks]
        products = sum(len(own) ** 2 for own in elements)
        pulls = 0  # the entries of Q_hb, at most
        for own in map(set, elements):
            latents = sum(x >= padded(n_basis) for x in own)
            pulls += latents * (len(own) - latents)
        rows = min(pulls, self.n_latents * n_basis) + 3 * self.n_latents**2
        inversion = sum(20 + 4 * len(block) ** 3 for block in self.blocks)
        return 6 * terms + 4 * products + 0.2 * rows * n_basis + inversion


_EMPTY = _Form({}, [], [], 0)


def _dense_operations(g: Gaussian) -> float:
    """About the nanoseconds that a cell's gradient takes in `semspec_samplers.gaussian`."""
    return 0.2 * (g.n_slots * (g.n_slots + g.n_basis) ** 2 + g.n_nodes**2 * g.n_slots)


def cell_operations(s: State) -> float:
    """Those of one class's cells in a gradient, on average over a chain's gradients so far."""
    g = s.layout.gaussian
    dense = _dense_operations(g)
    if not len(g.cell_is_sparse):
        return dense * max(np.count_nonzero(s.count) / s.active, 1)
    each = np.where(g.cell_is_sparse, g.sparse.operations, dense)
    refused = dense * s.sparse_work.refusals / max(s.gradients, 1)
    return float(max(each[s.count > 0].sum() / s.active, each.min()) + refused)


def add_sparse_cells(g: Gaussian, one: int) -> None:
    """Give the sparse form to the cells that it makes much cheaper. Register `one` holds 1."""
    most = _dense_operations(g) - _SAVING
    if most <= 0:
        return
    forms = [_form(g, cell, one) for cell in range(len(g.cell_within))]
    costs = np.array([form.operations(g.n_basis) if form else np.inf for form in forms])
    chosen = costs < most
    if chosen.any():
        g.cell_is_sparse = chosen.astype(np.int64)
        g.sparse = _record(
            [form if form and use else _EMPTY for form, use in zip(forms, chosen, strict=True)]
        )
        g.sparse.operations = np.where(chosen, costs, 0.0)


def _form(g: Gaussian, cell: int, one: int) -> _Form | None:
    """None for cluster means, a feedback loop, or a node without a residual variance."""
    block, seen = g.cell_within[cell], set(np.flatnonzero(g.cell_mask[cell]).tolist())
    if g.cell_between[cell] >= 0 or not seen:
        return None

    def lines(name: str) -> dict[int, list[tuple[int, int]]]:
        start, found = getattr(g, f"{name}_start"), defaultdict(list)
        for owner, other, register in getattr(g, name)[start[block] : start[block + 1]].tolist():
            found[owner].append((other, register))
        return found

    paths, slopes, psi, mapping = map(lines, ("path", "slope", "covariance", "mapping"))
    parents = {node: {parent for parent, _ in own} for node, own in paths.items()}
    # A node from which nothing that the cell has descends integrates out to 1.
    nodes = reachable(seen, parents)
    partners = {node: {other for other, _ in psi[node]} & nodes for node in nodes}
    if _has_loop(parents) or any(node not in partners[node] for node in nodes):
        return None
    values = {node: mapping[g.slot_column[node]] for node in seen}
    latents = sorted(nodes - seen)
    values |= {node: [(padded(g.n_basis) + k, one)] for k, node in enumerate(latents)}
    residuals: dict[int, dict[int, list[Term]]] = {node: defaultdict(list) for node in nodes}
    for node, row in residuals.items():
        parts = [(1.0, one, values[node])]
        parts += [(-1.0, register, values[parent]) for parent, register in paths[node]]
        parts += [(-1.0, register, mapping[column]) for column, register in slopes[node]]
        for sign, coefficient, value in parts:
            for element, register in value:
                row[element].append((sign, coefficient, register))
    blocks, placed = [], set[int]()
    for node in sorted(nodes):
        if node not in placed:
            blocks.append(sorted(reachable({node}, partners)))
            placed.update(blocks[-1])
    covariances = [[i, j, register] for i in sorted(nodes) for j, register in psi[i] if j in nodes]
    return _Form(residuals, blocks, covariances, len(latents))


def _has_loop(parents: dict[int, set[int]]) -> bool:
    try:
        TopologicalSorter(parents).prepare()
    except CycleError:
        return True
    return False


def _record(forms: list[_Form]) -> SparseCells:
    rows: list[list[int]] = []
    signs: list[float] = []
    tables: dict[str, list[tuple[int, ...]]] = {
        name: [] for name in ("term", "pair", "block", "covariance")
    }
    ends = {name: [0] for name in tables}
    n_entries = 0
    for form in forms:
        place = {}
        for block in form.blocks:
            tables["block"].append((len(tables["pair"]), len(block)))
            for (a, i), (b, j) in product(enumerate(block, len(rows)), repeat=2):
                place[i, j] = len(tables["pair"])
                tables["pair"].append((a, b))
            for node in block:
                rows.append(sorted(form.residuals[node], reverse=True))
                for element in rows[-1]:
                    for sign, *registers in form.residuals[node][element]:
                        signs.append(sign)
                        tables["term"].append((n_entries, *registers))
                    n_entries += 1
        tables["covariance"] += [(place[i, j], r) for i, j, r in form.covariances]
        for name, table in tables.items():
            ends[name].append(len(table))
    n_latents = np.array([form.n_latents for form in forms])
    return SparseCells(
        element=[element for row in rows for element in row],
        element_start=starts(rows),
        sign=signs,
        n_latents=n_latents,
        latent_mask=np.arange(padded(n_latents.max())) < n_latents[:, None],
        **{name: entries(table, len(table[0])) for name, table in tables.items()},
        **{f"{name}_start": own for name, own in ends.items()},
    )
