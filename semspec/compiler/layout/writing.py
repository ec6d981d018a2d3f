"""The pass that writes the tape: every coefficient, threshold and prior term as a register.

The tape's writer hands out registers as it goes, so this is the compiler's one stateful pass.
Nothing that can write is kept in its result.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import chain, pairwise, product
from typing import Any

import numpy as np

from semspec.compiler.layout.basis import Basis, combine
from semspec.compiler.layout.cells import add_cells
from semspec.compiler.layout.columns import Columns, is_path
from semspec.compiler.layout.counted import counted_record
from semspec.compiler.layout.design import RowDesign
from semspec.compiler.layout.one_factor import OneFactor, response_patterns
from semspec.compiler.layout.programs import term_programs
from semspec.compiler.parameters import Parameters
from semspec.compiler.parameters.densities import log_prior
from semspec.compiler.parameters.reference import any_reference
from semspec.compiler.parameters.transform import Transform
from semspec.core.equations import CONSTANT, Key, level_of
from semspec_parser.graph import CLASS
from semspec_samplers import symbols as sym
from semspec_samplers.layout import Gaussian, Layout, Links, Rows
from semspec_samplers.native.records import entries, starts
from semspec_samplers.one_factor import Patterns
from semspec_samplers.responses.batch import N_PARAMETERS
from semspec_samplers.symbols import Value
from semspec_samplers.tape import Tape

Lines = list[list[tuple[int, ...]]]


@dataclass(frozen=True)
class CompiledModel:
    """The tape, and the arrays that say which of its registers holds what."""

    tape: Tape  # its outputs are the free parameters, then `sizes`
    layout: Layout
    moved: frozenset[Key]  # the columns that change with the parameters
    ordinal: frozenset[Key]  # the underlying responses that move with their thresholds
    jacobian_powers: tuple[float, ...]  # of each stretch, where the categories do not decide it
    sizes: tuple[int, ...]  # in a mixture, the registers of each block's number of rows
    # Where units do not draw their classes as rows do: the terms of `mixture.membership`.
    membership: Lines
    joins_classes: bool  # whether a prior or a constraint involves two classes
    bounds_classes: bool  # whether a class's parameters have a constraint boundary
    linking: int  # the register of a linking model's t, which starts at 1; otherwise -1
    one_factor: Patterns | None  # the whole likelihood, where a quadrature gives it
    one: int  # a register that holds 1


def write_tape(
    parameters: Parameters, design: RowDesign, factor: OneFactor | None = None
) -> CompiledModel:
    graph = design.graph
    extra = sum(move.width for move in set(design.moves.values()))
    transform = Transform(
        graph, parameters.priors, parameters.restrictions, extra, linked=parameters.linked
    )
    writer, basis = transform.writer, Basis(design, transform)
    records = _RecordWriter(design, basis)
    # Links and Gaussian blocks add elements to the basis, which the rows then list.
    links, gaussian = records.links(), records.gaussian()
    rows, stretches = records.rows()
    membership = records.membership()
    patterns = response_patterns(factor, transform, design.sample) if factor else None
    gaussian.n_basis = len(basis.elements)
    gaussian.log_jacobians = np.array([writer.register(value) for value, _ in stretches], np.int64)
    add_cells(design, gaussian, rows)

    prior, jacobian = writer.by_segment(log_prior(transform)), writer.by_segment(transform.jacobian)
    joins_classes = writer.joins_segments  # before the next term, which is symmetric in them
    if isinstance(term := any_reference(transform), sym.Symbol):
        prior[-1] = writer.register(term + sym.Symbol(writer, prior[-1], writer.n_segments - 1))
    # One register for all boundaries would tie together classes that can otherwise move alone.
    boundaries = transform.boundaries if graph.mixture is None else []
    layout = Layout(
        gaussian=gaussian,
        rows=rows,
        links=links,
        counted=counted_record(design.counted, transform, design.sample, design.order.rows),
        n_inputs=len(writer.inputs),
        prior=prior,
        jacobian=jacobian,
        boundary=writer.register(reduce(sym.minimum, boundaries or [1.0])),
    )
    sizes = tuple(writer.spare() for _ in design.network.blocks if graph.mixture is not None)
    one = writer.register(1.0)
    tape = writer.finish(transform.values)
    tape.outputs = np.append(tape.outputs, sizes)
    if parameters.linked:
        tape.registers[transform.linking] = 1.0
    return CompiledModel(
        tape=tape,
        layout=layout,
        moved=frozenset(basis.moved),
        ordinal=frozenset(basis.ordinal),
        jacobian_powers=tuple(power for _, power in stretches),
        sizes=sizes,
        membership=membership,
        joins_classes=joins_classes,
        bounds_classes=any(sym.segment_of(value) == 1 for value in transform.boundaries),
        linking=transform.linking,
        one_factor=patterns,
        one=one,
    )


def _ranged(name: str, lists: Lines, width: int) -> dict[str, Any]:
    return {name: entries(list(chain(*lists)), width), f"{name}_start": starts(lists)}


def _number_nodes(columns: Columns) -> Mapping[Key, int]:
    """Slots first. Each kind of block numbers its other nodes on its own.

    A part that is integrated out stands in the slot of its total, in the block of its own level.
    """
    network, number = columns.network, {slot: k for k, slot in enumerate(columns.slots)}
    for total in (slot for slot in columns.slots if slot[0] == "total"):
        lowest, *upper = (("node", total[1], k) for k in network.variable[total[1]].levels)
        shared = [part for part in upper if part not in columns.index]
        number.update(dict.fromkeys([lowest] * (total in columns.merged) + shared, number[total]))
    for levels in columns.block_levels:
        rest = [node for node in network.nodes if node not in number and level_of(node) in levels]
        number.update((node, len(columns.slots) + k) for k, node in enumerate(rest))
    return number


class _RecordWriter:
    """Makes the records of `semspec_samplers.layout`, writing their values on the tape."""

    def __init__(self, design: RowDesign, basis: Basis) -> None:
        self.design, self.basis, self.transform = design, basis, basis.transform
        self._register = basis.transform.writer.register

    def gaussian(self) -> Gaussian:
        """B, G, Psi and M of every block. The cells and the Jacobian are left to the caller."""
        columns, blocks = self.design.columns, self.design.network.blocks
        number, graph = _number_nodes(columns), self.design.graph
        within, *upper = columns.block_levels
        parts = [(block, within) for block in blocks]
        for levels in upper:
            parts += [(b, levels) for b in blocks if b.klass < graph.classes_at(levels[0])]
        paths: Lines = [[] for _ in parts]
        slopes: Lines = [[] for _ in parts]
        covariances: Lines = [[] for _ in parts]
        predictors: set[Key] = {CONSTANT}
        for b, (block, levels) in enumerate(parts):
            for node, terms in block.nodes.items():
                if level_of(node) not in levels or node in columns.merged:
                    continue
                for row, key in terms:
                    register = self._register(self.transform.coefficient(row))
                    if is_path(node, key):
                        paths[b].append((number[node], number[key], register))
                    elif node[0] != "total" or key in columns.index:
                        slopes[b].append((number[node], columns.index[key], register))
                        predictors.add(key)
            for one, other, row in block.covariances:
                if level_of(one) in levels:
                    i, j, register = number[one], number[other], self._register(self.transform[row])
                    covariances[b] += [(i, j, register), (j, i, register)][: 1 + (i != j)]
        return Gaussian(
            n_slots=len(columns.slots),
            n_nodes=max(number.values(), default=0) + 1,
            n_columns=len(columns.index),
            slot_column=[columns.index[slot] for slot in columns.slots],
            **_ranged("path", paths, 3),
            **_ranged("slope", slopes, 3),
            **_ranged("covariance", covariances, 3),
            **_ranged("mapping", self._mapping(predictors), 3),
        )

    def _mapping(self, predictors: set[Key]) -> Lines:
        columns = self.design.columns
        wanted = predictors | set(columns.slots) | self.basis.moved
        keys = [key for key in columns.index if key in wanted]
        return [
            [
                (columns.index[key], self.basis.element(monomial), self._register(value))
                for key in keys
                for monomial, value in self.basis.of(key, b).items()
            ]
            for b in range(len(self.design.network.blocks))
        ]

    def links(self) -> Links:
        """Each linear predictor, on the columns and again on the basis."""
        names, blocks = self.design.network.links, self.design.network.blocks
        slopes: Lines = []
        terms: Lines = []
        for b, block in enumerate(blocks):
            for name in [*names, *[CLASS] * (self.design.graph.mixture is not None)]:
                parts = [
                    (self.transform.coefficient(row), key) for row, key in block.links.get(name, ())
                ]
                if name == CLASS and block.weight is not None:
                    parts = [(sym.log(self.transform[block.weight]), CONSTANT)]
                if name == CLASS and self.design.classes_span_rows:
                    parts = []
                slopes.append([(self.design.columns.index[k], self._register(x)) for x, k in parts])
                on_basis = combine(*((x, self.basis.of(key, b)) for x, key in parts))
                terms.append(
                    [(self.basis.element(m), self._register(x)) for m, x in on_basis.items()]
                )

        def registers(rows: Sequence[dict[str, int]]) -> Any:
            table = [
                [self._register(self.transform.coefficient(r.get(e))) for e in names] for r in rows
            ]
            return np.array(table, np.int64).reshape(len(blocks), len(names))

        form = self.design.links.form
        parameter = np.zeros((len(blocks), len(names), form[:, N_PARAMETERS].max(initial=0)))
        for b, k in np.ndindex(parameter.shape[:2]):
            if form[k, N_PARAMETERS]:
                rows = blocks[b].density_rows(self.design.network.variable[names[k]])
                own = [self._register(self.transform.coefficient(row)) for row in rows]
                parameter[b, k, : len(own)] = own
        return Links(
            form=form,
            constants=self.design.links.constants,
            parameter=np.concatenate(parameter),
            family=self.design.links.family,
            weight=self.design.links.weight,
            dispersion=registers([block.dispersion for block in blocks]),
            scale=registers([block.scale for block in blocks]),
            n_predictors=len(slopes) // len(blocks),
            classes_vary=any(CLASS in b.links for b in blocks)
            and not self.design.classes_span_rows,
            **_ranged("slope", slopes, 2),
            **_ranged("term", terms, 2),
        )

    def membership(self) -> Lines:
        """By group, origin and class: the columns and registers of the log odds."""
        index, graph = self.design.columns.index, self.design.graph
        found: Lines = []
        places = product(range(graph.n_groups), graph.class_equations, range(graph.n_classes))
        for group, equation, klass in places if self.design.classes_span_rows else ():
            block = self.design.network.block(group, klass)
            terms = block.links.get(equation, ())
            parts = [(self.transform.coefficient(row), key) for row, key in terms]
            if block.weight is not None:
                parts = [(sym.log(self.transform[block.weight]), CONSTANT)]
            found.append([(index[key], self._register(x)) for x, key in parts])
        return found

    def rows(self) -> tuple[Rows, list[tuple[Value, float]]]:
        """With the Jacobian's terms: each a log stretch, and how many values it stretches."""
        graph, order, basis, network = (
            self.design.graph,
            self.design.order,
            self.basis,
            self.design.network,
        )
        variables = [graph.variables[name] for name in self.design.items]
        first = [network.observed(v.equations[0]) for v in variables]
        jacobian = [(value, move.jacobian_power) for move, value in basis.stretches.items()]
        thresholds: list[int] = []
        item_threshold = np.full((len(network.blocks), len(variables)), -1)
        item_jacobian = item_threshold.copy()
        for b, item in np.ndindex(item_jacobian.shape):
            if rows := network.blocks[b].threshold_rows(variables[item].name):
                cuts = [self.transform[row] for row in rows]
                item_threshold[b, item], item_jacobian[b, item] = (len(thresholds), len(jacobian))
                thresholds += map(self._register, cuts)
                end = basis.log_tail_unit(first[item], b)
                widths = [sym.log(high - low) for low, high in pairwise(cuts)]
                jacobian += [(value, 0.0) for value in (end, *widths, end)]
        shift = np.full((graph.n_groups, len(basis.elements)), -1)
        for place, coordinate in basis.shifts.items():
            shift[place] = coordinate
        codes = [
            np.nan_to_num(self.design.sample.values[v.name][order.rows], nan=-1) for v in variables
        ]
        program, program_start = term_programs(basis, self.design.items)
        rows_record = Rows(
            n_groups=graph.n_groups,
            n_classes=graph.n_classes,
            group=order.group,
            cluster=order.cluster,
            cluster_start=order.cluster_start,
            pooled=not graph.has_row_classes,
            basis=basis.elements,
            origin=[basis.origins.get(k, 0.0) for k in range(len(basis.elements))],
            shift=shift,
            stretch=sorted(
                {
                    basis.coordinate(k).register
                    for m in self.design.moves.values()
                    for k in m.relative
                }
            ),
            **self._regressions(),
            held=np.reshape(basis.held, (-1, 2)),
            moved=sorted(self.design.columns.index[key] for key in basis.moved),
            item_column=[self.design.columns.index[key] for key in first],
            item_size=[len(v.categories) - 1 for v in variables],
            item_level=[level_of(key) for key in first],
            item_reference=[v.reference if v.family == "nominal" else -1 for v in variables],
            item_threshold=item_threshold,
            item_jacobian=item_jacobian,
            threshold=thresholds,
            codes=np.reshape(codes, (len(variables), len(order.rows))),
            program=program,
            program_start=program_start,
        )
        return rows_record, jacobian

    def _regressions(self) -> dict[str, Any]:
        index, groups = (
            self.design.columns.index,
            self.design.order.group[self.design.order.cluster_start[:-1]],
        )
        table, terms = [], list[tuple[int, int, int]]()
        axes: list[tuple[float, ...]] = []
        for (key, group), own in self.basis.regressions.items():
            move = self.design.moves[key, group]
            ranges = *np.searchsorted(groups, [group, group + 1]), len(terms)
            for term, value, estimate in zip(move.terms, own.values, own.estimates, strict=True):
                terms.append((index[term], self._register(value), estimate.register))
            first = self.basis.coordinate(move.stretch + 1).register
            table.append((index[key], *ranges, len(terms), own.spread.register, first))
            axes += move.axes
        width = max(map(len, axes), default=0)
        return {
            "regression": np.reshape(table, (-1, 7)),
            "regression_term": np.reshape(terms, (-1, 3)),
            "regression_axes": np.reshape(
                [np.pad(line, (0, width - len(line))) for line in axes], (len(axes), width)
            ),
        }
