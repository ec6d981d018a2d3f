"""One chain: its state, and the plan's steps bound to it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from semspec.compiler.assembly import Assembly
from semspec.compiler.layout.random_slopes import operations
from semspec.compiler.layout.sparse_cells import cell_operations
from semspec.compiler.plan import Plan
from semspec.compiler.plan.class_records import ClassRecords
from semspec.compiler.plan.step import ChainRecords, Phase, TuningPoint
from semspec.core.arrays import Array
from semspec.core.equations import Key
from semspec.core.errors import DataError
from semspec.core.families import family_of
from semspec_samplers import posterior, sweeps
from semspec_samplers.layout import Layout, Rows
from semspec_samplers.mixture import cluster_classes, items, transitions
from semspec_samplers.mixture.collapsed import Collapsed
from semspec_samplers.mixture.intercept_grid import GridStep
from semspec_samplers.mixture.jumps import Jumps
from semspec_samplers.mixture.summed_out import SummedOut
from semspec_samplers.mixture.transition_jumps import TransitionJumps
from semspec_samplers.native.records import Record
from semspec_samplers.one_factor import Quadrature
from semspec_samplers.responses.table import new_batch
from semspec_samplers.state import State, new_state
from semspec_samplers.steps import basis, precision
from semspec_samplers.steps.nominal_loadings import NominalLoadings
from semspec_samplers.steps.nuts import Nuts, compress, metric_operations
from semspec_samplers.symbols import fresh

R = TypeVar("R", bound=Record)
_NO_COORDINATES = np.zeros(0, np.int64)


def make_state(a: Assembly, rng: np.random.Generator) -> State:
    """A state that holds what the data give; what they lack is NaN."""
    s = new_state(_own_layout(a), fresh(a.program.tape), rng)
    posterior.connect(s)
    items.connect(s)
    s.batch = new_batch(a.links.form, a.links.constants, rng)
    _load_rows(a, s)
    s.jacobian_powers[:] = a.program.jacobian_powers
    for cell, moments in enumerate(a.pattern_moments, a.layout.gaussian.n_row_cells):
        if not np.isfinite(moments).all():
            raise DataError(_NOT_FINITE)
        s.moments[cell], s.count[cell] = moments, moments[0, 0]
    return s


def _own_layout(a: Assembly) -> Layout:
    """Chains share the layout, unless a cluster's cell follows its class."""
    if not a.classes_span_rows:
        return a.layout
    layout, rows = (
        {name: getattr(own, name) for name in type(own).__annotations__}
        for own in (a.layout, a.layout.rows)
    )
    rows["cluster_cell"] = rows["cluster_cell"].copy()
    return Layout(**layout | {"rows": Rows(**rows)})


def _load_rows(a: Assembly, s: State) -> None:
    for key, column in a.columns.index.items():
        s.values[:, column] = a.columns.data(key, a.sample, a.order.rows)
        if a.columns.fixed(key) and not np.isfinite(s.values[:, column]).all():
            raise DataError(_NOT_FINITE)
    s.response[:] = a.links.response
    if a.cluster_rows is not None:
        s.values[:, : len(a.columns.index)] = a.cluster_rows.values


_NOT_FINITE = (
    "A term of the model has no finite value in some rows. Check each I(...) for a division by "
    "zero, or for the log or root of a value that can be negative."
)


def move_to(s: State, coordinates: Array) -> float:
    """Set the parameters' coordinates; gives the log density at the present cross-products."""
    s.tape.registers[: len(coordinates)] = coordinates
    density = np.zeros(1)
    posterior.probe(s, _NO_COORDINATES, np.zeros((1, 0)), density, -1)
    return float(density[0])


def run_once(s: State, *kernels: Callable[[State, Any], float], own: Record | None = None) -> None:
    own = basis.Nothing() if own is None else own
    steps = sweeps.link(s, [(kernel, own) for kernel in kernels])
    sweeps.run(s, steps, 1, np.empty((1, len(s.tape.outputs) + 1)))


def fill_rows(a: Assembly, s: State) -> None:
    """Put a possible value wherever the rows have none, under the current parameters."""
    rows, index = a.layout.rows, a.columns.index
    for key in a.columns.slots:
        values = s.values[:, index[key]]
        values[:] = np.where(np.isnan(values), _possible(a, s, key), values)
    for k, name in enumerate(a.network.links):
        if (v := a.network.response_of(name)) and ("value", v.name) in index:
            values = s.values[:, index["value", v.name]]
            seen = np.sort(values[~np.isnan(values)])
            typical = seen[len(seen) // 2] if len(seen) else 1.0
            values[np.isnan(values)] = 0.0 if family_of(v).syntax.has_trials else typical
            s.response[k] = np.where(np.isnan(s.response[k]), values, s.response[k])
    if len(rows.program):
        run_once(s, precision.recompute)
    if not np.isfinite(s.values).all():
        raise DataError(_NOT_FINITE)


def _possible(a: Assembly, s: State, key: Key) -> Array | float:
    rows, v = a.layout.rows, a.network.variable[key[1]]
    if key in a.columns.latent or not v.categories:
        return a.typical(key)
    item = a.items[v.name]
    codes, size = rows.codes[item].astype(np.int64), rows.item_size[item]
    if v.family == "nominal":
        contrast = v.equations.index(key[1])
        return np.where(codes == contrast + (contrast >= v.reference), 0.5, -0.5)
    start = np.maximum(rows.item_threshold[s.block, item], 0)
    cuts = s.tape.registers[rows.threshold]
    below, above = (cuts[start + np.clip(k, 0, size - 1)] for k in (codes - 1, codes))
    return np.asarray((below + above) / 2 + 0.5 * (codes == size) - 0.5 * (codes <= 0))


class Chain:
    def __init__(self, plan: Plan, rng: np.random.Generator) -> None:
        self.plan = plan
        self.assembly = a = plan.assembly
        self.state = make_state(a, rng)
        self.records = ChainRecords(self.state)
        self.steps = [(step.kernel, self.records[step.record]) for step in plan.steps]
        self.nuts = self.record(Nuts)
        kernels = [kernel for kernel, _ in self.steps]
        self.visits_rows = basis.gather in kernels
        self.reads_rows = self.visits_rows or a.program.one_factor is not None  # or their patterns
        self._calls = sweeps.link(self.state, self.steps)
        n_row_steps = kernels.index(basis.gather) if self.visits_rows else len(a.series)
        self._row_calls = self._calls[:n_row_steps]
        self.sweeps = 0
        # Compile all that warm-up calls, so that none of it counts as sampling.
        others = [precision.recompute] * bool(len(a.layout.rows.program))
        others += [basis.gather] * bool(len(a.order.rows))
        others += [basis.scatter] * bool(self.visits_rows and a.program.moved)
        sweeps.link(self.state, [(kernel, basis.Nothing()) for kernel in others])
        self.run(0, 1)
        move_to(self.state, np.zeros(0))

    def record(self, kind: type[R]) -> R | None:
        """The record of the step of this kind, if the plan has one."""
        return self.records.find(kind)

    @property
    def jumps(self) -> Jumps | Collapsed | TransitionJumps | None:
        """The record of the moves in K, if the plan has any."""
        return self.record(Jumps) or self.record(Collapsed) or self.record(TransitionJumps)

    @property
    def classes(self) -> ClassRecords:
        assert self.plan.classes is not None, "only a mixture has classes"
        return self.plan.classes

    @property
    def coordinates(self) -> Array:
        return self.state.tape.registers[: len(self.assembly.parameters.rows)].copy()

    def start_at(self, coordinates: Array) -> None:
        """Start afresh from these parameters. Of the rows' sampled values only classes are kept."""
        _load_rows(self.assembly, self.state)
        move_to(self.state, coordinates)
        fill_rows(self.assembly, self.state)
        tune_steps([self], Phase.START)
        self.gather()

    def gather(self) -> None:
        """Recompute the cross-products from the rows."""
        if (clusters := self.record(cluster_classes.ClusterAllocation)) is not None:
            run_once(self.state, cluster_classes.recount, own=clusters)
        if (series := self.record(transitions.Series)) is not None:
            run_once(self.state, transitions.recount, own=series)
        if len(self.state.values) or self.visits_rows:
            run_once(self.state, basis.gather)

    def scatter(self) -> None:
        """Rescale the rows' sampled values after the parameters were moved outside a sweep."""
        if self.visits_rows and self.assembly.program.moved:
            run_once(self.state, basis.scatter)

    def draw_rows(self, times: int) -> None:
        """Row steps alone, at the current parameters."""
        sweeps.run(self.state, self._row_calls, times, np.empty((1, self._width)))
        self.gather()

    @property
    def _width(self) -> int:
        return len(self.state.tape.outputs) + 1

    def run(self, draws: int, thin: int) -> Array:
        """A row a draw: the free parameters, each block's size, and K. Fewer if stopped."""
        out = np.empty((draws, self._width))
        done = sweeps.run(self.state, self._calls, thin, out)
        self.sweeps += done * thin
        return out[:done]

    @property
    def work(self) -> float:
        """Roughly the seconds spent so far, from counts alone, so that a seed fixes the run."""
        a, s, g = self.assembly, self.state, self.assembly.layout.gaussian
        gradient = cell_operations(s) + 6 * (s.tape.segments[2] + s.response.size)
        sweep = s.values.size * (30 + g.n_basis / 4) * self.visits_rows
        filtering = 1.2 * sum(model.operations for model in a.series)
        gradient, sweep = gradient + filtering, sweep + 4 * filtering * a.has_effects
        if self.nuts is not None:
            gradient += metric_operations(self.nuts)
        if (nominal := self.record(NominalLoadings)) is not None:
            sweep += 200 * len(nominal.item) * len(s.values)
        if a.clusters is not None:
            gradient += 0.25 * operations(a.clusters)
        if a.cluster_rows is not None:
            gradient += 0.5 * a.cluster_rows.operations
            sweep += 0.25 * s.active * a.cluster_rows.operations
        if (series := self.record(transitions.Series)) is not None:
            recursion, summed = 3 * len(series.row) * s.active**2, self.record(SummedOut)
            sweep += 3 * recursion + 150 * len(series.row) * (self.jumps is not None)
            gradient += 6 * series.membership.counts.size + recursion * bool(summed and summed.rate)
        if (step := self.record(GridStep)) is not None:
            sweep += 80 * step.summed.rate * len(s.block) * s.active * step.grid.points
        if a.counted:
            answers = (
                a.layout.counted.cells.size * (1 + s.active / 4) + 100 * s.counts[0].size * s.active
            )
            sweep += answers + 20 * len(a.sample) * (self.record(Collapsed) is not None)
            summed = self.record(SummedOut)
            gradient += answers if summed and summed.rate else 30 * s.counts.size
        integrals = 0.0 if (rule := self.record(Quadrature)) is None else 0.2 * rule.operations
        return 1e-9 * float(s.gradients * (gradient + 1000) + self.sweeps * sweep + integrals)

    def snapshot(self) -> dict[str, NDArray[Any]]:
        """All that a chain needs to go on from here, as plain arrays."""
        s, bits = self.state, self.state.rng.bit_generator.state
        words = [w for key in ("state", "inc") for w in divmod(bits["state"][key], 2**64)]
        saved = {
            "coordinates": s.tape.registers[: s.layout.n_inputs].copy(),
            "values": s.values.copy(),
            "block": s.block.copy(),
            "response": s.response.copy(),
            "active": np.array(s.active),
            "gradients": np.array(s.gradients),
            "generator": np.array([*words, bits["has_uint32"], bits["uinteger"]], np.uint64),
        }
        return saved | {name: np.array(getattr(own, field)) for name, own, field in self._tuning()}

    def _tuning(self) -> Iterator[tuple[str, Record, str]]:
        """Each field that a record declares as tuned, with its name in a snapshot."""
        for prefix, own in self.tuned_records():
            for field in own.TUNED:
                yield prefix + field, own, field

    def tuned_records(self) -> Iterator[tuple[str, Record]]:
        """The records that a snapshot covers, each with the start of its fields' names."""
        for number, own in enumerate(self.records):
            yield f"{number}.{type(own).__name__}.", own
            if isinstance(own, SummedOut):
                yield f"{number}.SummedOut.nuts.", own.nuts

    def restore(self, saved: dict[str, NDArray[Any]]) -> None:
        a, b, c, d, spare, word = saved["generator"].tolist()
        self.state.rng.bit_generator.state = {
            "bit_generator": "PCG64",
            "state": {"state": a * 2**64 + b, "inc": c * 2**64 + d},
            "has_uint32": spare,
            "uinteger": word,
        }
        self.adopt(saved)
        self.state.gradients = int(saved["gradients"])
        for name, own, field in self._tuning():
            setattr(own, field, saved[name].copy())
        for _, own in self.tuned_records():
            if isinstance(own, Nuts):
                compress(own)

    def adopt(self, saved: dict[str, NDArray[Any]]) -> None:
        """Move to where a snapshot was taken, with this chain's own tuning and random numbers."""
        s = self.state
        s.values[:], s.block[:], s.response[:] = saved["values"], saved["block"], saved["response"]
        s.active = int(saved["active"])
        move_to(s, saved["coordinates"])
        self.gather()


def tune_steps(chains: Sequence[Chain], phase: Phase, draws: Array | None = None) -> bool:
    """`Plan.tune` for these chains. `draws` are a mixture's, by chain, as `Chain.run` gives."""
    a, sizes = chains[0].assembly, None
    if draws is not None:
        by_block = draws[..., len(a.parameters.rows) : -1]
        sizes = np.sum(np.split(by_block, a.graph.n_groups, axis=-1), axis=0)
    return chains[0].plan.tune(TuningPoint(phase, [chain.records for chain in chains], sizes))
