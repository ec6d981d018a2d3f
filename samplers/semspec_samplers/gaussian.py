"""The likelihood of the slots, with every other Gaussian node integrated out.

It costs O(nodes^3) a cell whatever the number of rows, and holds when variances are zero, since
only the slots' covariance is inverted. Two levels follow McDonald and Goldstein (1989): one cell
for the deviations from cluster means, and one for the means of each cluster size. Wide cells
try the cheaper form of `sparse_cells` first.
"""

from __future__ import annotations

import math

from semspec_samplers.linear import add_row, clear, cross, dot, invert, multiply
from semspec_samplers.native.compiling import call, inner, kernel
from semspec_samplers.native.lanes import load, store
from semspec_samplers.state import State


@inner
def imply(s: State, block: int) -> None:
    """A block's (I - B)^-1, Sigma and Pi."""
    g, w, r = s.layout.gaussian, s.work, s.tape.registers
    total_effects, pi, spread = w.total_effects[block], w.pi[block], w.nodes_a
    clear(total_effects)
    for k in range(g.n_nodes):
        total_effects[k, k] = 1.0
    e = g.path
    for k in range(g.path_start[block], g.path_start[block + 1]):
        total_effects[e[k, 1], e[k, 0]] -= r[e[k, 2]]
    invert(total_effects, w.all_nodes, 0)
    clear(spread)
    e = g.covariance
    for k in range(g.covariance_start[block], g.covariance_start[block + 1]):
        add_row(spread, e[k, 0], r[e[k, 2]], total_effects, e[k, 1], spread.shape[1])
    cross(w.sigma[block], total_effects, spread, g.n_nodes)
    clear(pi)
    e = g.slope
    for k in range(g.slope_start[block], g.slope_start[block + 1]):
        add_row(pi, e[k, 1], r[e[k, 2]], total_effects, e[k, 0], pi.shape[1])
    clear(w.d_sigma[block])
    clear(w.d_pi[block])
    w.ready[block] = 1


@kernel
def factorise(s: State, cell: int) -> float:
    """Set `work.precision` and `work.residual` for a cell; gives log |Sigma|, NaN if singular.

    Clear `work.ready` whenever the parameters have changed.
    """
    g, w = s.layout.gaussian, s.work
    precision, residual, mask = w.precision, w.residual, g.cell_mask
    clear(precision)
    clear(residual)
    for k in range(g.n_slots):
        residual[g.slot_column[k], k] = mask[cell, k]
    for side in range(2):
        block = g.cell_between[cell] if side else g.cell_within[cell]
        weight = 1.0 if side else g.cell_weight[cell]
        if block < 0 or weight == 0.0:
            continue
        if not w.ready[block]:
            imply(s, block)
        sigma, pi = w.sigma[block], w.pi[block]
        for j in range(0, precision.shape[1], 4):
            kept = load(mask, cell, j)
            for i in range(g.n_slots):
                part = weight * mask[cell, i] * kept * load(sigma, i, j)
                store(precision, i, j, load(precision, i, j) + part)
            for i in range(g.n_columns):
                store(residual, i, j, load(residual, i, j) - kept * load(pi, i, j))
    return invert(precision, mask, cell)


@inner
def _cell(s: State, cell: int) -> float:
    """A cell's log likelihood; adds its derivatives in Sigma, Pi and M."""
    g, w, r, adjoints = s.layout.gaussian, s.work, s.tape.registers, s.tape.adjoints
    residual, on_basis, weighted, pulled = w.residual, w.basis_a, w.basis_b, w.basis_c
    width, n, within, e = residual.shape[1], s.count[cell], g.cell_within[cell], g.mapping
    first, last = g.mapping_start[within], g.mapping_start[within + 1]
    clear(on_basis)
    for k in range(first, last):
        add_row(on_basis, e[k, 1], r[e[k, 2]], residual, e[k, 0], width)
    multiply(weighted, on_basis, w.precision, g.n_slots)
    multiply(pulled, s.moments[cell], weighted, g.n_basis)
    cross(w.slots_a, weighted, pulled, g.n_basis)
    for k in range(first, last):
        adjoints[e[k, 2]] -= dot(pulled, e[k, 1], residual, e[k, 0], width)
    for side in range(2):
        block = g.cell_between[cell] if side else within
        weight = 0.5 if side else 0.5 * g.cell_weight[cell]
        if block < 0 or weight == 0.0:
            continue
        d_sigma, d_pi = w.d_sigma[block], w.d_pi[block]
        add_row(d_sigma, 0, weight, w.slots_a, 0, d_sigma.size)
        add_row(d_sigma, 0, -weight * n, w.precision, 0, d_sigma.size)
        for k in range(first, last):
            add_row(d_pi, e[k, 0], r[e[k, 2]], pulled, e[k, 1], width)
    return -0.5 * dot(pulled, 0, on_basis, 0, pulled.size)


@inner
def pull_back(s: State, block: int) -> None:
    """From derivatives in a block's Sigma and Pi to those in B, G and Psi."""
    g, w, adjoints = s.layout.gaussian, s.work, s.tape.adjoints
    total_effects, sigma, d_pi = w.total_effects[block], w.sigma[block], w.d_pi[block]
    pulled, means = w.nodes_a, w.nodes_b
    width = pulled.shape[1]
    multiply(pulled, total_effects, w.d_sigma[block], g.n_slots)
    cross(means, w.pi[block], d_pi, g.n_columns)
    e = g.covariance
    for k in range(g.covariance_start[block], g.covariance_start[block + 1]):
        adjoints[e[k, 2]] += dot(pulled, e[k, 0], total_effects, e[k, 1], width)
    e = g.slope
    for k in range(g.slope_start[block], g.slope_start[block + 1]):
        adjoints[e[k, 2]] += dot(total_effects, e[k, 0], d_pi, e[k, 1], width)
    e = g.path
    for k in range(g.path_start[block], g.path_start[block + 1]):
        through_sigma = 2.0 * dot(pulled, e[k, 0], sigma, e[k, 1], width)
        adjoints[e[k, 2]] += through_sigma + dot(total_effects, e[k, 0], means, e[k, 1], width)


@kernel
def log_likelihood(s: State, only: int) -> float:
    """Up to a constant, for the cells of class `only`, or all if it is -1. Adds to the adjoints."""
    g, w, r = s.layout.gaussian, s.work, s.tape.registers
    classes = s.layout.rows.n_classes
    for block in range(len(w.ready)):
        w.ready[block] = 0
    result = 0.0
    for cell in range(len(s.count)):
        own = g.cell_within[cell] % classes if g.cell_weight[cell] > 0.0 else -1
        if s.count[cell] > 0.0 and (only < 0 or only == own):
            if s.sparse_cell and g.cell_is_sparse[cell]:
                part = call(s.sparse_cell, (s, cell))
                if not math.isnan(part):
                    result += part
                    continue
            result -= 0.5 * s.count[cell] * factorise(s, cell)
            result += _cell(s, cell)
    for block in range(len(w.ready)):
        if w.ready[block]:
            pull_back(s, block)
    for k in range(len(g.log_jacobians)):
        if s.jacobian_powers[k] > 0.0:
            result += s.jacobian_powers[k] * r[g.log_jacobians[k]]
            s.tape.adjoints[g.log_jacobians[k]] += s.jacobian_powers[k]
    return result if math.isfinite(result) else -math.inf
