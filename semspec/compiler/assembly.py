"""The passes from a model and a sample to the arrays that the kernels run on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semspec.compiler.layout.cells import cross_products
from semspec.compiler.layout.columns import Columns
from semspec.compiler.layout.conjugate import has_collapsed_moves
from semspec.compiler.layout.counted import Counted, find_counted
from semspec.compiler.layout.design import RowDesign, choose_columns, design_rows
from semspec.compiler.layout.linear_clusters import (
    ClusterRows,
    cluster_rows,
    design_clusters,
    linear_columns,
)
from semspec.compiler.layout.one_factor import OneFactor, find_one_factor
from semspec.compiler.layout.random_slopes import Products, cluster_products
from semspec.compiler.layout.series import SeriesModel, series_models
from semspec.compiler.layout.singular import check_density
from semspec.compiler.layout.sparse_cells import add_sparse_cells
from semspec.compiler.layout.unobserved import Unobserved, find_unobserved
from semspec.compiler.layout.writing import CompiledModel, write_tape
from semspec.compiler.parameters import Parameters
from semspec.compiler.parameters.starts import units
from semspec.core.arrays import Array, Indices
from semspec.core.equations import Equations, EquationSystem, Key, level_of
from semspec.data.sample import Sample
from semspec_samplers.layout import Layout


def assemble(parameters: Parameters, sample: Sample, summarise: bool = True) -> Assembly:
    """Run the passes. With `summarise=False` the chain holds every row, and no summary of them."""
    if parameters.graph.is_state_space:
        series = series_models(parameters.graph, sample)
        return replace(_without_equations(parameters, sample), series=series)
    counted = _counted_items(parameters, sample)
    if summarise and len(sample) and (factor := find_one_factor(counted.network)):
        return _without_equations(parameters, sample, factor)
    columns = choose_columns(counted.remainder(), sample)
    if summarise and (found := _of_linear_clusters(parameters, counted, columns, sample)):
        return found
    whole = columns
    if columns.network.graph.n_levels > columns.integrated:
        whole = Columns(columns.network, columns.with_missing, columns.network.graph.n_levels)
    clusters = cluster_products(whole, sample) if summarise else None
    columns = columns if clusters is None else whole
    held = sample if clusters is None else sample.take(np.zeros(0, np.int64))
    design = replace(design_rows(columns, counted, held, summarise), sample=sample)
    unobserved = find_unobserved(design)
    program = write_tape(parameters, design)
    check_density(columns, program, between=clusters is not None)
    if clusters is None:  # or else their density takes the place of the cells
        add_sparse_cells(program.layout.gaussian, program.one)
    patterns = design.order.patterns
    moments = tuple(cross_products(columns, program.layout.rows, sample, p) for p in patterns)
    return Assembly(
        **vars(design),
        parameters=parameters,
        unobserved=unobserved,
        program=program,
        pattern_moments=moments,
        clusters=clusters,
    )


def _without_equations(
    parameters: Parameters, sample: Sample, factor: OneFactor | None = None
) -> Assembly:
    """The chain holds no rows and no equations: one kernel is the whole likelihood."""
    empty = EquationSystem(parameters.graph)
    empty.variable, empty.blocks = {}, [Equations(group) for group in range(empty.graph.n_groups)]
    held = sample.take(np.zeros(0, np.int64))
    design = design_rows(Columns(empty, ()), Counted(empty, ()), held, summarise=False)
    design = replace(design, sample=sample)
    return Assembly(
        **vars(design),
        parameters=parameters,
        unobserved=(),
        program=write_tape(parameters, design, factor),
        pattern_moments=(),
        clusters=None,
    )


def _of_linear_clusters(
    parameters: Parameters, counted: Counted, columns: Columns, sample: Sample
) -> Assembly | None:
    """For classes of clusters, if the chain can hold a row a cluster."""
    if parameters.graph.class_level == 1 or counted or not len(sample):
        return None
    if not (linear := linear_columns(columns)) or not (held := cluster_rows(linear, sample)):
        return None
    design = design_clusters(linear, sample, held)
    program = write_tape(parameters, design)
    check_density(linear, program, between=True)
    program.layout.gaussian.cell_mask[:] = 0.0  # the clusters' density takes the cells' place
    return Assembly(
        **vars(design),
        parameters=parameters,
        unobserved=(),
        program=program,
        pattern_moments=(),
        clusters=None,
        cluster_rows=held,
    )


def _counted_items(parameters: Parameters, sample: Sample) -> Counted:
    """The general jumps in K find new classes by the rows' values, so need underlying responses."""
    counted, mixture = (
        find_counted(EquationSystem(parameters.graph), sample),
        parameters.graph.mixture,
    )
    if parameters.graph.has_transitions and len(sample):  # which have jumps of their own
        return counted
    if mixture is not None and mixture.k is None and not has_collapsed_moves(parameters, counted):
        return Counted(counted.network, ())
    return counted


@dataclass(frozen=True)
class Assembly(RowDesign):
    """A model laid out for one sample: all that the plan's rules and the chains read."""

    parameters: Parameters
    unobserved: tuple[Unobserved, ...]
    program: CompiledModel
    pattern_moments: tuple[Array, ...]  # the cross-products of each of `order.patterns`
    clusters: Products | None  # in place of all rows, where all random effects are integrated out
    cluster_rows: ClusterRows | None = None  # a row a cluster, for classes of normal clusters
    series: tuple[SeriesModel, ...] = ()  # by group, under lags or random variances

    @property
    def has_effects(self) -> bool:
        """Whether the chain draws the effects of series."""
        return any(model.n_scores for model in self.series)

    @property
    def layout(self) -> Layout:
        return self.program.layout

    @property
    def by_pattern(self) -> bool:
        """Whether a chain holds a mixture's response patterns, and no rows."""
        return self.counted.is_whole_model

    def row_classes(self, block: Indices) -> Indices:
        """The class of each row of the sample, from the blocks of a chain's rows."""
        if self.cluster_rows is not None:
            return block[self.cluster_rows.cluster] % self.graph.n_classes
        found = np.zeros(len(self.sample), np.int64)
        found[self.order.rows] = block % self.graph.n_classes
        return found

    def typical(self, slot: Key) -> float:
        """A value in the middle of a slot's range."""
        scales, name = self.parameters.priors.scales, slot[1]
        levels = self.network.variable[name].levels if slot[0] == "total" else (level_of(slot),)
        return sum(scales[name, level].mean for level in levels if (name, level) in scales)

    @cached_property
    def unit_sizes(self) -> Array:
        """A large change in each coordinate: the parameters', then those of the moves."""
        own, sizes = units(self.parameters), np.ones(self.layout.n_inputs)
        sizes[: len(own)] = own
        scales = self.parameters.priors.scales
        for (key, _), move in self.moves.items():
            if move.shift is not None and not move.indicators:
                sds = (scale.sd for (name, _), scale in scales.items() if name == key[1])
                sizes[len(own) + move.shift] = max(sds, default=1.0)
        return sizes
