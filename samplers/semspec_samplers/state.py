"""The state of one chain: parameters, rows, cross-products and working memory."""

from __future__ import annotations

import numpy as np

from semspec_samplers.layout import Gaussian, Layout
from semspec_samplers.native.records import Indices, Matrix, Record, Stack, Vector, padded
from semspec_samplers.responses.batch import N_PREDICTORS, Batch
from semspec_samplers.tape import Tape


class Work(Record):
    """Matrices of the Gaussian likelihood. Those with a column's index first are transposed."""

    total_effects: Stack  # by block: (I - B)^-1, transposed
    sigma: Stack  # nodes by slots
    pi: Stack  # columns by nodes
    d_sigma: Stack
    d_pi: Stack
    ready: Indices  # whether a block's matrices are those of the current parameters
    all_nodes: Matrix
    nodes_a: Matrix
    nodes_b: Matrix
    precision: Matrix  # of the cell last factorised
    residual: Matrix  # columns by slots: its residuals are t' times this
    slots_a: Matrix
    basis_a: Matrix
    basis_b: Matrix
    basis_c: Matrix
    columns_a: Matrix


class SparseWork(Record):
    """Work space of `sparse_cells`, whose symbols these are."""

    coefficient: Vector  # the entries of E
    d_coefficient: Vector
    precision: Vector  # by pair: Psi^-1
    square: Vector
    product: Vector
    latent_precision: Matrix  # P, and then its inverse
    diagonal: Vector
    pull: Matrix  # -Q_hb
    pulled: Matrix  # that times the cross-products
    regression: Matrix  # K
    with_basis: Matrix  # X_hb
    with_latents: Matrix  # the lower triangle of X_hh
    refusals: int  # how often a cell was left to the dense form


class ItemWork(Record):
    """Work space for one counted item at a time, but for `score`."""

    mean: Vector  # its standardized thresholds, or its contrasts' means
    probability: Vector
    wanted: Vector
    step: Vector
    hazard: Vector
    slope: Matrix  # of a nominal item's probabilities, by category and contrast
    used: Matrix
    node: Vector  # a Gauss-Legendre rule on (0, 1)
    weight: Vector
    by_class: Matrix
    score: Stack  # by block and cell: the derivatives of a nominal log probability, or else p


class State(Record):
    layout: Layout
    rng: np.random.Generator
    tape: Tape  # its first registers are the current coordinates
    work: Work
    sparse_work: SparseWork
    active: int  # classes in use
    stop: int  # set from outside to end a run
    adapting: int
    gradients: int  # evaluated so far
    stiffness: float  # if above 1, how much more than usual the density is curved in this sweep

    values: Matrix  # rows by columns
    block: Indices  # each row's level-1 block
    response: Matrix  # by link and row; then the per-row data of general families
    batch: Batch  # set by whoever knows the densities; see `responses.table`

    moments: Stack  # by cell: the cross-products of the basis
    count: Vector  # by cell
    jacobian_powers: Vector  # how many values each of `Gaussian.log_jacobians` applies to
    # The basis and the links' data by position: sorted by block, each padded to four.
    basis: Matrix
    sorted_response: Matrix
    sorted_weight: Matrix
    position: Indices
    block_start: Indices
    predictors: Matrix

    # A row's log density is -t' row_precision[block] t / 2. A cluster's adds a quadratic form in
    # its `sums`, with the matrix of its own cell.
    row_precision: Stack
    log_det: Vector
    sums: Matrix
    coefficients: Stack  # by block, predictor and column

    counts: Matrix  # of the counted items, by level-1 block and cell
    log_prob: Matrix  # by cell within group, and class
    item_work: ItemWork

    # Kernels called by address; see `posterior.connect`.
    forward: int
    gaussian: int
    sparse_cell: int  # or 0, if every cell takes the dense form
    links: int
    density: int
    # Those of `mixture.items`, or 0 in a model without counted items.
    item_probabilities: int
    item_likelihood: int
    item_densities: int
    count_items: int
    # If set, this kernel of the state and this record replaces the whole likelihood.
    summed_likelihood: int
    summed_argument: int


def _new_sparse_work(g: Gaussian) -> SparseWork:
    if not len(g.cell_is_sparse):
        return SparseWork()
    t, z = g.sparse, np.zeros
    m, b = t.latent_mask.shape[1], padded(g.n_basis)
    return SparseWork(
        **{name: z(len(t.element)) for name in ("coefficient", "d_coefficient")},
        **{name: z(len(t.pair)) for name in ("precision", "square", "product")},
        **{name: z((m, b)) for name in ("pull", "pulled", "regression", "with_basis")},
        **{name: z((m, m)) for name in ("latent_precision", "with_latents")},
        diagonal=z(m),
    )


def _new_item_work(layout: Layout) -> ItemWork:
    counted, rows, z = layout.counted, layout.rows, np.zeros
    if not len(counted.first):
        return ItemWork()
    sizes = np.diff(counted.first)
    room, contrasts = padded(sizes.max()), ((sizes - 1) * counted.nominal).max()
    work = ItemWork(
        **{name: z(room) for name in ("mean", "probability", "wanted", "step", "hazard")},
        slope=z((padded(contrasts + 1), padded(contrasts + 1))),
        used=z((1, room)),
        by_class=z((1, padded(rows.n_classes))),
        score=z((len(counted.register), counted.first[-1], max(contrasts, 1))),
    )
    if contrasts:
        node, weight = np.polynomial.legendre.leggauss(32 if contrasts < 6 else 48)
        work.node, work.weight = (node + 1) / 2, weight / 2
    return work


def new_state(layout: Layout, tape: Tape, rng: np.random.Generator) -> State:
    """A state with room for everything, and no values yet."""
    g, rows = layout.gaussian, layout.rows
    p, m, t, b = map(padded, (g.n_slots, g.n_nodes, g.n_columns, g.n_basis))
    blocks, within = len(g.path_start) - 1, rows.n_groups * rows.n_classes
    n, links = len(rows.group), len(layout.links.weight)
    room = padded(n + 3 * within)
    z, cells = np.zeros, layout.counted.first.max(initial=0) + 1
    work = Work(
        total_effects=z((blocks, m, m)),
        sigma=z((blocks, m, p)),
        pi=z((blocks, t, m)),
        d_sigma=z((blocks, p, p)),
        d_pi=z((blocks, t, p)),
        ready=z(blocks),
        all_nodes=[np.arange(m) < g.n_nodes],
        nodes_a=z((m, p)),
        nodes_b=z((m, p)),
        precision=z((p, p)),
        residual=z((t, p)),
        slots_a=z((p, p)),
        basis_a=z((b, p)),
        basis_b=z((b, p)),
        basis_c=z((b, p)),
        columns_a=z((t, p)),
    )
    widest = int(layout.links.form[:, N_PREDICTORS].max()) if links else 0
    return State(
        layout=layout,
        rng=rng,
        tape=tape,
        work=work,
        sparse_work=_new_sparse_work(g),
        active=rows.n_classes,
        values=z((n, t)),
        block=rows.group * rows.n_classes,
        response=z((links, n)),
        moments=z((len(g.cell_within), b, b)),
        count=z(len(g.cell_within)),
        jacobian_powers=z(len(g.log_jacobians)),
        basis=z((b, room)),
        sorted_response=z((links, room)),
        sorted_weight=z((links, room)),
        position=z(n),
        block_start=z(within + 1),
        predictors=z((max(rows.n_classes + 1, widest), max(room, b, 128))),
        row_precision=z((g.n_row_cells if n else 0, t, t)),
        log_det=z(g.n_row_cells),
        sums=z((len(rows.cluster_cell), t)),
        coefficients=z((within, layout.links.n_predictors, t)),
        counts=z((within, cells)),
        log_prob=z((rows.n_groups * cells, padded(rows.n_classes))),
        item_work=_new_item_work(layout),
    )
