"""What each row lacks, drawn given the data and one draw of the parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from semspec.likelihood.accuracy import rule_for_rows
from semspec.likelihood.integral import CLASSES, Likelihood
from semspec.results.definitions import Array
from semspec.results.posterior import Posterior

Node = tuple[str, int]  # an equation and its level


@dataclass(frozen=True)
class Completed:
    values: dict[str, Array]  # the sample's, without gaps
    nodes: dict[Node, Array]
    klass: NDArray[np.int64]


class Completion:
    """Fills in the gaps of `variables`, and draws the classes and those `nodes` that exist."""

    def __init__(
        self, posterior: Posterior, variables: Sequence[str], nodes: Sequence[Node] = ()
    ) -> None:
        graph, self.seen = posterior.graph, posterior.spec.sample.values
        self.likelihood = Likelihood(graph, posterior.spec.sample)
        self.likelihood.rule = rule_for_rows(self.likelihood, posterior.flat[0])
        network = self.likelihood.levels[0].network
        self.nodes = [node for node in nodes if ("node", *node) in network.nodes]
        gappy = (name for name in variables if np.isnan(self.seen[name]).any())
        self.gaps = {name: self.likelihood.key(name) for name in gappy}
        self.wanted = [*self.gaps.values(), *(("node", *node) for node in self.nodes), CLASSES]
        self.point = posterior.flat[0]

    def affordable(self, seconds: float) -> int:
        """Roughly how many draws take that long; the same number in every run."""
        # A draw takes more points than a sum does, and sets up its records afresh.
        return int(seconds / (2 * self.likelihood.seconds(self.point) + 0.002))

    def __call__(self, point: Array, rng: np.random.Generator) -> Completed:
        if self.wanted == [CLASSES] and self.likelihood.graph.n_classes == 1:
            return Completed(dict(self.seen), {}, np.zeros(len(self.likelihood.sample), np.int64))
        drawn = self.likelihood.draw(point, list(dict.fromkeys(self.wanted)), rng)
        values = dict(self.seen)
        for name, key in self.gaps.items():
            filled = drawn[key].argmax(axis=1) if key[0] == "code" else drawn[key]
            values[name] = np.where(np.isnan(values[name]), filled, values[name])
        nodes = {node: drawn["node", *node] for node in self.nodes}
        return Completed(values, nodes, drawn[CLASSES].argmax(axis=1))
