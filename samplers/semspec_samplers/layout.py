"""A model and its data as arrays: all that chains share and none of them changes.

Each row has a vector t of *columns*: a constant, covariates, the Gaussian nodes that are
observed or sampled (*slots*), and terms made from them. Every other Gaussian node is integrated
out. In a *block* (group, class, level) the nodes follow v = B v + G t + e with e ~ N(0, Psi),
so the slots have residual t[slots] - Pi t with covariance Sigma. A *cell* is a set of rows, or of
cluster means, that share one Sigma; the parameters see a cell only through its cross-products.

Those are taken of a *basis* b, with t = M b. M depends on the parameters, which lets a parameter
step carry thresholds with their underlying responses, and shift or rescale a whole latent.

Level-1 block `group * classes + class` is also the cell of the same number. Values of B, G, Psi
and M are registers of the tape. A `*_start` array cuts the table of that name into ranges.
"""

from __future__ import annotations

import numpy as np

from semspec_samplers.native.records import Codes, Entries, Indices, Matrix, Record, Table, Vector

# How a basis element is made from (a, b).
CENTRED = 0  # (column a - its origin) * column b
DEVIATION = 1  # the same about the current mean, which is a coordinate of the next move
PRODUCT = 2  # element a * element b
ORDINAL = 3  # the first of item a's elements: its tail, then one for each threshold but the first
FILLED = 4  # set with an earlier element

# Operations of term programs, beside the tape's.
CATEGORY = 30  # of ordinal item a
LARGEST = 31  # the category of nominal item a


class SparseCells(Record):
    """The residuals e = E x of the cells that `sparse_cells` evaluates.

    x is the padded basis, then the cell's *latents*: the nodes that it integrates out. Ranges are
    by cell unless stated, and are empty for the other cells.
    """

    element: Indices  # of x, for each entry of E; within a residual, latents come first
    element_start: Indices  # by residual
    term: Entries  # an entry of E, and two registers whose product adds to it
    term_start: Indices
    sign: Vector  # by term
    pair: Entries  # two residuals: the entries of Psi's diagonal blocks, row by row
    pair_start: Indices
    block: Entries  # its first pair, and its number of residuals
    block_start: Indices
    covariance: Entries  # pair, register
    covariance_start: Indices
    n_latents: Indices
    latent_mask: Matrix  # 1 for each of them
    operations: Vector  # roughly the nanoseconds of a gradient


class Gaussian(Record):
    n_slots: int  # slots are the first nodes
    n_nodes: int
    n_columns: int
    n_basis: int
    slot_column: Indices
    path: Entries  # of B: node, parent node, register
    path_start: Indices
    slope: Entries  # of G: node, column, register
    slope_start: Indices
    covariance: Entries  # of Psi, both triangles: node, node, register
    covariance_start: Indices
    mapping: Entries  # of M, by level-1 block: column, basis element, register
    mapping_start: Indices
    # A cell's covariance is weight * Sigma[within] + Sigma[between]; between may be -1.
    cell_within: Indices
    cell_between: Indices
    cell_weight: Vector
    cell_size: Vector  # rows in each of its clusters
    cell_mask: Matrix  # 1 for the slots that the cell has
    cell_is_sparse: Indices  # empty if none is, and `sparse` is then not set
    sparse: SparseCells
    n_row_cells: int  # cells from here on are patterns of missing values, with no rows kept
    log_jacobians: Indices  # registers, for M's stretches; each counts once per value moved


class Rows(Record):
    """Rows are sorted by group, then cluster. Level-2 values repeat down their cluster.

    The kernels handle one grouping factor: a row is level 1, and its cluster level 2.
    """

    n_groups: int
    n_classes: int
    group: Indices
    cluster: Indices
    cluster_start: Indices  # empty at one level
    cluster_cell: Indices
    pooled: int  # whether cluster cells hold the level-1 means too
    basis: Table  # kind, a, b
    origin: Vector
    shift: Table  # by group and DEVIATION element: its coordinate, or -1
    stretch: Indices  # coordinates that are log stretches, zero before each move
    # Level-2 latents that move about their regression; see `steps.basis._regress`. For each: its
    # column, ranges of clusters and of terms, its spread's register and its first coordinate.
    regression: Table
    regression_term: Table  # column, the registers of its coefficient and of its estimate
    regression_axes: Matrix  # by term: weights that make the terms orthonormal
    held: Table  # a register, and the one that keeps its value from before each move
    moved: Indices  # the columns that M can change
    item_column: Indices  # ordinal items, then nominal ones by their first contrast
    item_size: Indices  # thresholds, or contrasts
    item_level: Indices
    item_reference: Indices
    item_threshold: Table  # by level-1 block and item: start in `threshold`, or -1 if absent
    item_jacobian: Table  # likewise in `Gaussian.log_jacobians`, with an entry per category
    threshold: Indices  # registers
    codes: Codes  # by item and row: the category, or -1 if it is missing
    # Terms: operation, two operands, result. k >= 0 is a column, and k < 0 register -k - 1.
    program: Table
    program_start: Table  # by level-1 block and column

    def group_start(self) -> Indices:
        """Each group's first row, and the end."""
        return np.searchsorted(self.group, np.arange(self.n_groups + 1))


class Links(Record):
    """Responses with a family and a linear predictor. Predictors run by block, then link."""

    family: Indices  # a code of `families`, or else GENERAL or PART of `responses.batch`
    # By link and row: the trials, or 0 where the row does not count. Lines of zeros follow, one for
    # each line of per-row data that follows the responses in `State.response`.
    weight: Matrix
    form: Table  # this and the next as in `responses.batch.Batch`
    constants: Matrix
    parameter: Table  # a general family's registers, by `block * links + link`
    dispersion: Table  # registers, by level-1 block and link
    scale: Table
    slope: Entries  # column, register
    slope_start: Indices
    term: Entries  # the same predictor on the basis: element, register
    term_start: Indices
    # In a mixture each block has one more predictor, after its links: the class's log odds.
    n_predictors: int
    classes_vary: int  # whether those odds depend on the row


class CountedItems(Record):
    """A mixture's items that have no underlying response; see `mixture.items`.

    A *cell* here is one category of one item. A nominal item's reference is its last, and the
    very last cell stands for a missing value of any item.
    """

    first: Indices  # by item: its first cell
    nominal: Indices
    register: Table  # by level-1 block and cell: its upper threshold, or its contrast's mean
    mean: Table  # by level-1 block and item: the registers of the underlying response's moments
    variance: Table
    # By row. If the model has nothing else the chain keeps no rows, and these are by pattern.
    group: Indices
    cells: Entries
    frequency: Indices  # the rows that have each pattern


class Layout(Record):
    gaussian: Gaussian
    rows: Rows
    links: Links
    counted: CountedItems
    n_inputs: int  # the tape's inputs are the sampler's coordinates
    prior: Indices  # by segment, the register of the log prior density of the parameters
    jacobian: Indices  # and of the log Jacobian from coordinates to parameters
    boundary: int  # a register that is negative outside the parameter space
