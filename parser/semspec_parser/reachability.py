"""Following the edges of a directed graph."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TypeVar

Node = TypeVar("Node")


def reachable(start: set[Node], edges: Mapping[Node, Iterable[Node]]) -> set[Node]:
    """The nodes of `start`, and all to which a path leads from one of them."""
    found, front = set(start), start
    while front := {other for node in front for other in edges.get(node, ())} - found:
        found |= front
    return found
