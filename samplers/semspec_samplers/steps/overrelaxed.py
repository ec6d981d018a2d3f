"""Gibbs updates, row by row, of the unobserved values on which no term or link depends."""

from __future__ import annotations

import math

from semspec_samplers.native.compiling import kernel
from semspec_samplers.normal import truncated
from semspec_samplers.state import State
from semspec_samplers.steps.unobserved import CHUNK, UnobservedValues, conditional, relaxed
from semspec_samplers.terms import bounds


@kernel
def draw_overrelaxed(s: State, own: UnobservedValues) -> float:
    """Missing values and, in clusters, underlying responses and nominal contrasts.

    Target: the value's normal conditional given the rest of its row and cluster, truncated to its
    category (Albert and Chib 1993; McCulloch and Rossi 1994). Let z be the standardised value.

    Proposal: an exact draw if the value is bounded. Otherwise z' = r z + sqrt(1 - r^2) e, with
    r < 0 and e standard normal (Adler 1981).

    Acceptance: always, since both leave the target unchanged.
    """
    values, rng, sums, cluster = s.values, s.rng, s.sums, s.layout.rows.cluster
    for first in range(0, len(values), CHUNK):
        for target in range(len(own.column)):
            column, item, unknown = own.column[target], own.item[target], own.unknown[target]
            for i in range(first, min(first + CHUNK, len(values))):
                if not unknown[i]:
                    continue
                old, (mean, precision) = values[i, column], conditional(s, column, i)
                root = math.sqrt(precision)
                if item < 0:
                    new = relaxed(rng, old, mean, 1.0 / root)
                else:
                    low, high = bounds(s, item, column, i)
                    new = mean + truncated(rng, (low - mean) * root, (high - mean) * root) / root
                values[i, column] = new
                if len(sums):
                    sums[cluster[i], column] += new - old
    return 0.0
