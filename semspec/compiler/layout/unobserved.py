"""The unobserved values that a chain samples for the rows, and what depends on each."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from semspec.compiler.layout.columns import Columns
from semspec.compiler.layout.design import RowDesign
from semspec.core.equations import Key, level_of
from semspec_parser.graph import CLASS


@dataclass(frozen=True)
class Unobserved:
    """One column's latent scores, underlying responses or missing values."""

    name: str
    key: Key
    unknown: NDArray[np.bool_]  # by row
    level: int
    item: int  # whose categories bound it, or -1
    terms: list[Key]  # the columns computed from it
    links: list[int]  # the linear predictors that it enters
    own_link: int  # the link whose response it is, or -1
    gaussian: bool  # whether its full conditional is (truncated) normal

    @property
    def plain(self) -> bool:
        """Whether it enters nothing but its own row's normal density."""
        return self.level == 1 and not self.terms and not self.links and self.own_link < 0


def find_unobserved(design: RowDesign) -> tuple[Unobserved, ...]:
    columns, network, order, graph = design.columns, design.network, design.order, design.graph
    readers = [
        {
            key
            for block in network.blocks
            for part in network.predictors_of(name)
            for _, key in block.links.get(part, ())
        }
        if name == CLASS or design.links.weight[k].any()
        else set()
        for k, name in enumerate([*network.links, CLASS])
    ]
    found = []

    def add(name: str, key: Key, rows: NDArray[np.bool_], level: int, bounded: bool) -> None:
        terms = columns.descendants(key, through_codes=not bounded)
        links = [k for k, keys in enumerate(readers) if keys.intersection([key, *terms])]
        own = network.links.index(graph.variables[key[1]].equations[0]) if key[0] == "value" else -1
        item = design.items[network.variable[key[1]].name] if bounded else -1
        linear = not links and all(degree(columns, term, [key], terms) <= 1 for term in terms)
        if (rows := rows & order.units(level)).any():
            found.append(Unobserved(name, key, rows, level, item, terms, links, own, linear))

    for key in columns.slots:
        v, level = network.variable[key[1]], level_of(key)
        present = np.array([key in block.nodes for block in network.blocks])
        rows = present[order.group * graph.n_classes]
        if key in columns.latent:
            add(key[1] + f" (level {level})" * (level > 1), key, rows, level, False)
            continue
        missing = np.isnan(design.sample.values[v.name][order.rows])
        if v.categories:
            add(f"{key[1]}*", key, rows & ~missing, level, True)
        add(f"missing values of {key[1]}", key, rows & missing, level, False)
    for k, name in enumerate(network.links):
        if (own := network.response_of(name)) and ("value", own.name) in columns.index:
            missing, key = np.isnan(design.links.response[k]), ("value", own.name)
            add(f"missing values of {own.name}", key, missing, own.levels[0], False)
    return tuple(found)


def traded_parts(design: RowDesign, unobserved: Sequence[Unobserved]) -> list[Unobserved]:
    """Level-3 parts that can move against their level-2 parts, which are then their first terms.

    Where the rows say much about the sum of both, each alone hardly moves. Links must read only
    that sum, and all else must be linear in both.
    """
    columns, by_key, found = design.columns, {u.key: u for u in unobserved}, []
    in_links = [term for b in design.network.blocks for own in b.links.values() for term in own]
    slopes = {slope.name for slope in design.graph.slopes}
    for u in (u for u in unobserved if u.level == 3 and u.key in columns.latent):
        is_sum = u.key[1] in slopes or design.network.variable[u.key[1]].role != "latent"
        lower = by_key.get(("node", u.key[1], 2))
        if not is_sum or lower is None or lower.key not in columns.latent:
            continue
        parts, terms = (
            (u.key, lower.key),
            sorted({*u.terms, *lower.terms}, key=columns.index.__getitem__),
        )
        adds = (
            row is None and (key in parts or (key[2] in parts and key[3] not in (*parts, *terms)))
            for row, key in in_links
            if key in (*parts, *terms)
        )
        if all(adds) and all(degree(columns, t, parts, terms) <= 1 for t in terms):
            found.append(replace(u, terms=[lower.key, *terms], links=[], gaussian=True))
    return found


def degree(columns: Columns, key: Key, unknown: Collection[Key], terms: list[Key]) -> int:
    """Of a column in the unknown; 2 stands for anything that is not linear."""
    if key not in terms:
        return int(key in unknown)
    args = key[2:] if key[0] == "call" else columns.inputs[key]
    degrees = [degree(columns, arg, unknown, terms) for arg in args]
    if key[0] == "node" or (key[0] == "call" and key[1] in ("+", "-", "neg")):
        return max(degrees)
    product = key[0] == "call" and (key[1] == "*" or (key[1] == "/" and not degrees[1]))
    return sum(degrees) if product else 2
