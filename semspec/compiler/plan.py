"""The steps of a sweep, chosen by a short list of rules."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from semspec.compiler.assembly import Assembly
from semspec.compiler.singular import check_density
from semspec.compiler.sites import Site, find_sites, site_record
from semspec.results.table import draw_names
from semspec_samplers.native.records import Record
from semspec_samplers.state import State
from semspec_samplers.steps import basis, forms, nuts, sites


@dataclass(frozen=True)
class Step:
    """A step without a `kind` only keeps the books."""

    kernel: Callable[[State, Any], float]
    record: Callable[[], Record] = basis.Nothing  # makes one for each chain
    kind: str = ""
    method: str = ""
    values: tuple[str, ...] = ()  # what it draws for the rows
    parameters: tuple[int, ...] = ()  # and the parameters it draws, by position


class Plan:
    """Which step updates what. Print it."""

    def __init__(self, assembly: Assembly) -> None:
        check_density(assembly)
        self._assembly = assembly
        self._sites = find_sites(assembly)
        self._steps = tuple(step for rule in _RULES for step in rule(assembly, self._sites))
        drawn = {k for step in self._steps for k in step.parameters}
        values = {name for step in self._steps for name in step.values}
        left = [self._names[k] for k in assembly.parameters.moving if k not in drawn]
        if left := left + [site.name for site in self._sites if site.name not in values]:
            raise RuntimeError(f"No step updates {', '.join(left)}. This is a fault in semspec.")

    @cached_property
    def _names(self) -> list[str]:
        names = draw_names(self._assembly.graph)
        return [names[row] for row in self._assembly.parameters.rows]

    def __repr__(self) -> str:
        lines = []
        for number, step in enumerate((step for step in self._steps if step.kind), 1):
            lines.append(f"{number}. {step.kind} step: {step.method}")
            names = ", ".join([*step.values, *(self._names[k] for k in step.parameters)])
            lines += textwrap.wrap(names, 100, initial_indent=" " * 5, subsequent_indent=" " * 5)
        a = self._assembly
        kept = {key[1] for key in a.columns.index if key[0] == "node"}
        latents = [v.name for v in a.graph.variables.values() if v.role == "latent"]
        if collapsed := [name for name in latents if name not in kept]:
            lines.append(f"Integrated out: {', '.join(collapsed)}")
        if not any(step.values for step in self._steps):
            lines.append(
                "A sweep reads cross-products only, so its cost does not grow with the rows."
            )
        return "\n".join(lines)


def _row_steps(a: Assembly, found: list[Site]) -> Iterator[Step]:
    if found:
        yield Step(forms.prepare)
    kinds = (
        (sites.plain_sites, "Gibbs draws from (truncated) normals", True),
        (sites.linked_sites, "Gibbs, slice or Metropolis draws, through terms and links", False),
    )
    for kernel, method, plain in kinds:
        if own := [site for site in found if site.plain == plain]:
            names = tuple(site.name for site in own)
            yield Step(kernel, partial(site_record, a, own), "Row", method, names)
    if found:
        yield Step(basis.gather)


def _collapsed_step(a: Assembly, found: list[Site]) -> Iterator[Step]:
    moving = a.parameters.moving
    coordinates = np.append(moving, np.arange(len(a.parameters.rows), a.layout.n_inputs))
    if len(coordinates):
        method = "no-U-turn sampler"
        if carried := dict.fromkeys(key[1] for key, _ in a.moves):
            method += f", which also moves the sampled values of {', '.join(carried)}"
        record = partial(nuts.new_nuts, coordinates)
        yield Step(nuts.nuts, record, "Collapsed", method, parameters=tuple(moving.tolist()))


def _write_back(a: Assembly, found: list[Site]) -> Iterator[Step]:
    if found and a.basis.moved:
        yield Step(basis.scatter)


_RULES = (_row_steps, _collapsed_step, _write_back)
