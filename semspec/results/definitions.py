"""Defined parameters (`:=`), worked out draw by draw."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from semspec_parser.expressions import Expr, Leaf, Number, evaluate
from semspec_parser.graph import ModelGraph

Array = NDArray[np.float64]

OPS: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "neg": np.negative, "exp": np.exp, "log": np.log, "sqrt": np.sqrt, "sin": np.sin,
    "cos": np.cos, "tanh": np.tanh, "abs": np.abs,
    "logistic": lambda x: 0.5 + 0.5 * np.tanh(0.5 * x),
    "pnorm": np.vectorize(lambda x: 0.5 * math.erfc(-x / math.sqrt(2)), otypes=[float]),
}  # fmt: skip


def over_draws(expr: Expr, rows: Mapping[str, int], values: Array) -> Array:
    """An expression in each draw of `values[..., row]`; `rows` gives each name's row."""

    def leaf(node: Number | Leaf) -> Any:
        return node.value if isinstance(node, Number) else values[..., rows[node.name]]

    with np.errstate(all="ignore"):
        return np.broadcast_to(evaluate(expr, leaf, OPS), values.shape[:-1])


def complete(graph: ModelGraph, values: Array) -> Array:
    """`values[..., row]` with the defined rows filled in. The argument is left as it is."""
    defined = [(i, p.expr) for i, p in enumerate(graph.parameters) if p.expr is not None]
    if not defined:
        return values
    labels = graph.labelled()
    values = values.copy()
    for i, expr in defined:
        values[..., i] = over_draws(expr, labels, values)
    return values
