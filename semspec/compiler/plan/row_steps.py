"""The plan's rule for the rows' unobserved values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from semspec.compiler.assembly import Assembly
from semspec.compiler.layout.unobserved import Unobserved, degree, traded_parts
from semspec.compiler.plan.class_records import ClassRecords
from semspec.compiler.plan.step import Kernel, Phase, Step, TuningPoint
from semspec_samplers import families, layout, tape
from semspec_samplers.native.records import Record, starts
from semspec_samplers.steps import (
    batched,
    cluster_effects,
    overrelaxed,
    precision,
    underlying,
    unobserved,
)
from semspec_samplers.steps.unobserved import UnobservedValues

Maker = Callable[[Assembly, list[Unobserved]], Record]
_SETTLING = 30  # sweeps
# Operations that are discontinuous, or undefined somewhere.
_ROUGH = (tape.LOG, tape.SQRT, tape.POWER, tape.DIVIDE, layout.CATEGORY, layout.LARGEST)


def row_steps(a: Assembly, _: ClassRecords | None) -> Iterator[Step]:
    """Each unobserved value goes to the cheapest step that is exact for it."""
    if a.unobserved:
        yield Step(precision.prepare)

    def step(
        kernel: Kernel, record: Maker, method: str, own: list[Unobserved], **options: Any
    ) -> Iterator[Step]:
        if own:
            names = tuple(u.name for u in own)
            yield Step(kernel, lambda _: record(a, own), "Row", method, names, **options)

    bounded, alone, coded, smooth, effects, rest = (list[Unobserved]() for _ in range(6))
    independent = not len(a.layout.rows.cluster_cell)
    for u in a.unobserved:
        if u.plain:
            (bounded if independent and u.item >= 0 else alone).append(u)
        elif _is_coded(a, u):
            coded.append(u)
        elif _is_smooth(a, u):
            smooth.append(u)
        elif _is_effect(a, u):
            effects.append(u)
        else:
            rest.append(u)
    method = "antithetic draws from truncated normals"
    yield from step(underlying.draw_underlying, _underlying_record, method, bounded, tune=_settle)
    method = "over-relaxed draws from normals, and exact ones from truncated normals"
    yield from step(overrelaxed.draw_overrelaxed, _unobserved_record, method, alone)
    method = "normal draws, with a Metropolis test where the category changes"
    yield from step(unobserved.draw_categorised, _unobserved_record, method, coded)
    method = "antithetic Gibbs or Metropolis draws, through terms and links"
    yield from step(batched.draw_batched, _batched_record, method, smooth, tune=_settle)
    method = "Metropolis draws from a normal approximation, through links"
    yield from step(cluster_effects.draw_cluster_effects, _effects_record, method, effects)
    # A slice step frees any row that the normal approximation does not suit.
    curved = [u for u in (*smooth, *effects) if not u.gaussian]
    seldom, method = partial(_unobserved_record, skipped=0.9), "slice draws, in one sweep of ten"
    yield from step(unobserved.draw_linked, seldom, method, curved, tune=_settle)
    method = "Gibbs, slice or Metropolis draws, through terms and links"
    yield from step(unobserved.draw_linked, _unobserved_record, method, rest)
    method = "normal draws of level-3 parts, against the level-2 parts that they add to"
    record, traded = partial(_unobserved_record, traded=True), traded_parts(a, a.unobserved)
    yield from step(unobserved.draw_linked, record, method, traded)


def _settle(
    records: Sequence[underlying.Underlying | batched.Batched | UnobservedValues], at: TuningPoint
) -> bool:
    """Begin with ordinary draws, since the quicker kinds are slow to leave a poor start."""
    if at.phase is Phase.START:
        for own in records:
            own.settling = _SETTLING
    return False


def _unobserved_record(
    a: Assembly, own: Sequence[Unobserved], skipped: float = 0.0, traded: bool = False
) -> UnobservedValues:
    index = a.columns.index
    changes = [[index[key] for key in (u.key, *u.terms)] for u in own]
    outer, first = a.order.outer_start, a.order.cluster_start[:-1]
    rows = int(np.diff(a.order.starts(a.graph.n_levels)).max(initial=1))
    clusters = int(np.diff(np.searchsorted(first, outer)).max(initial=1))
    width = max(map(len, changes))
    return UnobservedValues(
        column=[index[u.key] for u in own],
        item=[u.item for u in own],
        level=[u.level for u in own],
        unknown=[u.unknown for u in own],
        changes=list(chain(*changes)),
        changes_start=starts(changes),
        links=[k for u in own for k in u.links],
        links_start=starts([u.links for u in own]),
        own_link=[u.own_link for u in own],
        gaussian=[u.gaussian for u in own],
        outer_end=outer[np.searchsorted(outer, first, "right")] if len(outer) else outer,
        traded=traded,
        skipped=skipped,
        before=np.zeros((rows, width)),
        pull=np.zeros((rows + clusters, width)),
        delta=np.zeros((1 + clusters, width)),
    )


def _underlying_record(a: Assembly, own: Sequence[Unobserved]) -> underlying.Underlying:
    column, item = [a.columns.index[u.key] for u in own], [u.item for u in own]
    return underlying.new_underlying(a.layout, column, item)


def _is_effect(a: Assembly, u: Unobserved) -> bool:
    """Whether it is a level-2 latent whose terms are linear in it, and enter links alone."""
    if u.level != 2 or u.key not in a.columns.latent or not u.links or a.graph.mixture is not None:
        return False
    in_nodes = {key for b in a.network.blocks for terms in b.nodes.values() for _, key in terms}
    linear = all(degree(a.columns, term, [u.key], u.terms) <= 1 for term in u.terms)
    return linear and in_nodes.union(a.columns.slots).isdisjoint(u.terms)


def _effects_record(a: Assembly, own: Sequence[Unobserved]) -> cluster_effects.ClusterEffects:
    return cluster_effects.new_cluster_effects(a.layout, _unobserved_record(a, own))


def _is_coded(a: Assembly, u: Unobserved) -> bool:
    """Whether terms and links depend on a level-1 value through its category alone."""
    if u.level > 1 or not u.terms or u.terms[0][0] != "code":
        return False
    links = (terms for block in a.network.blocks for terms in block.links.values())
    read = any(key == u.key for terms in links for _, key in terms)
    return not read and not a.columns.descendants(u.key, through_codes=False)


def _is_smooth(a: Assembly, u: Unobserved) -> bool:
    """Whether the batched step can draw it: unbounded, at one level, with a smooth density."""
    rows, family = a.layout.rows, [*a.links.family, families.PROBIT]  # the last is for the class
    ranges = (rows.program_start[:, a.columns.index[key] :][:, :2] for key in u.terms)
    steps = (rows.program[start:end, 0] for own in ranges for start, end in own)
    rough = any(np.isin(ops, _ROUGH).any() for ops in steps)
    rough = rough or any(family[k] == families.PROBIT for k in u.links)
    alone = a.graph.n_levels == 1 and u.item < 0 and u.own_link < 0
    return alone and not rough


def _batched_record(a: Assembly, own: Sequence[Unobserved]) -> batched.Batched:
    terms, links = max(len(s.terms) + 1 for s in own), max(len(s.links) for s in own)
    return batched.Batched(
        unobserved=_unobserved_record(a, own),
        reference=[a.typical(u.key) for u in own],
        rows=np.zeros(batched.ROWS + 1),
        columns=np.zeros((len(a.columns.index) + batched.SPARE_COLUMNS, batched.ROWS)),
        terms=np.zeros((3, terms, batched.ROWS)),
        links=np.zeros((3, links, batched.ROWS)),
        work=np.zeros((batched.WORK, batched.ROWS)),
    )
