"""Models in which ordered items measure one factor, and there is nothing else.

Such a model needs no underlying responses: `semspec_samplers.one_factor` integrates the factor out
of each distinct response pattern.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain

import numpy as np

from semspec.compiler.layout.counted import variance_row
from semspec.compiler.parameters.transform import Transform
from semspec.core.arrays import Indices
from semspec.core.equations import CONSTANT, Equations, EquationSystem, Key, Terms
from semspec.data.sample import Sample
from semspec_parser.graph import Variable
from semspec_samplers import symbols as sym
from semspec_samplers.native.records import entries, starts
from semspec_samplers.one_factor import FIRST_CATEGORY, ONE, WEIGHTS, Patterns

_MOST_ITEMS = 120  # a longer pattern's probability could underflow
_PRODUCTS = 1300  # at most, so that their lines stay in the processor's cache


@dataclass(frozen=True)
class OneFactor:
    network: EquationSystem
    factor: Key
    items: tuple[Variable, ...]


def find_one_factor(network: EquationSystem) -> OneFactor | None:
    """The model, if it is of this kind.

    A probit item's residual variance must be fixed. A free one may come near zero, where the item's
    response function is too steep for any rule.
    """
    graph = network.graph
    latents = [v.name for v in graph.variables.values() if v.role == "latent"]
    items = tuple(v for v in graph.variables.values() if v.role != "latent")
    if len(latents) != 1 or graph.n_levels > 1 or graph.mixture is not None:
        return None
    if len(items) > _MOST_ITEMS or not all(v.role == "response" and v.is_ordered for v in items):
        return None
    factor: Key = "node", latents[0], 1
    links = {v.name for v in items if v.has_link}
    nodes = {factor, *(("node", v.name, 1) for v in items if not v.has_link)}

    def is_plain(block: Equations) -> bool:
        if block.nodes.keys() != nodes or block.links.keys() != links:
            return False
        variances = [graph.parameters[row] for one, _, row in block.covariances if one != factor]
        return (
            sorted((one, other) for one, other, _ in block.covariances)
            == sorted((node, node) for node in nodes)
            and not any(p.free for p in variances)
            and all(key == CONSTANT for _, key in block.nodes[factor])
            and all(key in (CONSTANT, factor) for v in items for _, key in _terms(block, v))
            and all(len(block.threshold_rows(v.name)) == len(v.categories) - 1 for v in items)
        )

    return OneFactor(network, factor, items) if all(map(is_plain, network.blocks)) else None


def _terms(block: Equations, v: Variable) -> Terms:
    return block.links[v.name] if v.has_link else block.nodes["node", v.name, 1]


def response_patterns(model: OneFactor, transform: Transform, sample: Sample) -> Patterns:
    """Count the patterns, and write the standardised slopes and thresholds on the tape."""
    first = np.cumsum([FIRST_CATEGORY, *(len(v.categories) for v in model.items)])
    answers = np.column_stack([sample.values[v.name] for v in model.items]) + first[:-1]
    lines = np.nan_to_num(answers, nan=ONE).astype(np.int64)
    products, factors, frequencies = [], [], []
    for group in range(len(model.network.blocks)):
        patterns, frequency = np.unique(lines[sample.group == group], axis=0, return_counts=True)
        shared, own = _shared_products(patterns, int(first[-1]))
        products.append(shared)
        factors.append(own)
        frequencies.append(frequency)
    width = max(2, *(own.shape[1] for own in factors))
    return Patterns(
        first=first,
        logit=[v.has_link for v in model.items],
        **_registers(model, transform, first),
        product=entries(list(chain(*products)), 2),
        product_start=starts(products),
        factors=np.concatenate(
            [
                np.pad(own, ((0, 0), (0, width - own.shape[1])), constant_values=ONE)
                for own in factors
            ]
        ),
        frequency=np.concatenate(frequencies),
        pattern_start=starts(frequencies),
    )


def _shared_products(patterns: Indices, first: int) -> tuple[list[tuple[int, ...]], Indices]:
    """Cut the items into runs that have few distinct answers, and give each of those a line.

    Gives the products, whose lines are numbered from `first`, and each pattern's line in each run.
    """
    products: list[tuple[int, ...]] = []
    runs = [np.full(len(patterns), WEIGHTS)]
    for answers in patterns.T:
        pairs, place = np.unique(runs[-1] * first + answers, return_inverse=True)
        if len(pairs) > min(_PRODUCTS / patterns.shape[1], len(patterns) / 2):
            runs.append(answers)
        else:
            runs[-1] = first + len(products) + place
            products += [divmod(pair, first) for pair in pairs.tolist()]
    return products, np.column_stack(runs)


def _registers(model: OneFactor, transform: Transform, first: Indices) -> dict[str, Indices]:
    blocks, register = model.network.blocks, transform.writer.register
    slope = np.zeros((len(blocks), len(model.items)), np.int64)
    cut = np.zeros((len(blocks), first[-1]), np.int64)

    def coefficient(terms: Terms, term: Key) -> sym.Value:
        return sym.add_up(transform.coefficient(row) for row, key in terms if key == term)

    def sd(block: Equations, name: str) -> sym.Value:
        """1 for a logit, which has no variance."""
        return sym.sqrt(transform.coefficient(variance_row(block, name)))

    for b, block in enumerate(blocks):
        mean, spread = coefficient(block.nodes[model.factor], CONSTANT), sd(block, model.factor[1])
        for item, v in enumerate(model.items):
            loading, unit = coefficient(_terms(block, v), model.factor), sd(block, v.name)
            centre = coefficient(_terms(block, v), CONSTANT) + loading * mean
            slope[b, item] = register(loading * spread / unit)
            for line, row in enumerate(block.threshold_rows(v.name), first[item]):
                cut[b, line] = register((transform[row] - centre) / unit)
    return {"slope": slope, "cut": cut}
