"""The plan's rules for binary items whose residual variance is free, as in invariance models."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np

from semspec.compiler.assembly import Assembly
from semspec.compiler.layout.counted import variance_row
from semspec.compiler.plan.class_records import ClassRecords
from semspec.compiler.plan.step import ChainRecords, Step
from semspec_samplers.layout import ORDINAL
from semspec_samplers.native.records import padded
from semspec_samplers.steps import free_scales, precision
from semspec_samplers.steps.collinearity import Collinearity, measure_collinearity
from semspec_samplers.tape import Tape

_RATE = 0.5  # at most; an update costs about two of the item's row steps
_A_SWEEP = 12  # updates at most, since each runs the tape of all groups


def collinear_responses(a: Assembly, _: ClassRecords | None) -> Iterator[Step]:
    """Before the Hamiltonian step, whose size it sets."""
    if not any(_free_variances(a)):
        return
    basis, n_thresholds = a.layout.rows.basis.tolist(), a.layout.rows.item_size
    tails = [k for k, (kind, j, _) in enumerate(basis) if kind == ORDINAL and n_thresholds[j] == 1]
    room = padded(1 + len(tails))

    def record(_: ChainRecords) -> Collinearity:
        return Collinearity(
            elements=[0, *tails],
            usual=np.zeros((a.graph.n_groups, room)),
            products=np.zeros((room, room)),
            used=np.zeros((1, room)),
        )

    yield Step(measure_collinearity, record)


def scales_of_binary_items(a: Assembly, _: ClassRecords | None) -> Iterator[Step]:
    if not (found := list(_free_variances(a))):
        return
    users = _parameters_by_coordinate(a.program.tape, a.layout.n_inputs)
    if not (found := [own for own in found if users[own[0]] == 1]):
        return
    parameter, item, group = map(list, zip(*found, strict=True))

    def record(records_of: ChainRecords) -> free_scales.FreeScales:
        start = a.layout.rows.group_start()
        return free_scales.FreeScales(
            parameter=parameter,
            unit=a.unit_sizes[parameter],
            item=item,
            group=group,
            group_start=start,
            rate=min(_RATE, _A_SWEEP / len(found)),
            work=np.zeros((free_scales.WORK, padded(np.diff(start).max()))),
            line=np.zeros((1, records_of.state.values.shape[1])),
        )

    method = "Metropolis step, for binary items' residual variances given their answers"
    yield Step(precision.prepare)
    yield Step(free_scales.draw_free_scales, record, "Parameter", method, (), tuple(parameter))


def _free_variances(a: Assembly) -> Iterator[tuple[int, int, int]]:
    """The position, item and group of each that is untied, if the item predicts nothing.

    There are none with classes or levels, where the rows are not independent given the parameters.
    """
    if a.graph.mixture is not None or a.graph.n_levels > 1:
        return
    restrictions = a.parameters.restrictions
    linked = {u.key for u in a.unobserved if not u.plain}
    sampled = {u.key for u in a.unobserved} - linked
    for group, block in enumerate(a.network.blocks):
        read = {key for terms in block.nodes.values() for _, key in terms}
        for name, item in a.items.items():
            v, key = a.graph.variables[name], ("node", name, 1)
            if v.family != "ordered" or len(v.categories) > 2 or key not in sampled - read:
                continue
            row = variance_row(block, name)
            if row is None or (p := restrictions.owner.get(row)) is None:
                continue
            if len(restrictions.rows[p]) == 1 and p not in restrictions.involved:
                yield a.parameters.position[p], item, group


def _parameters_by_coordinate(tape: Tape, n_inputs: int) -> Counter[int]:
    """How many parameters depend on each coordinate."""
    sources = {k: frozenset([k]) for k in range(n_inputs)}
    for _, left, right, result in tape.code.tolist():
        sources[result] = sources.get(left, frozenset()) | sources.get(right, frozenset())
    return Counter(k for register in tape.outputs.tolist() for k in sources.get(register, ()))
