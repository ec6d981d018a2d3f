"""The likelihood of ordered items that each measure one of several normal factors.

A row's likelihood is the integral of N(x; 0, R) g_1(x_1) ... g_K(x_K), where g_k is the product of
the probabilities of its answers to factor k's items. Those are tabulated once a draw, on an evenly
spaced lattice for each factor, and all rows share the table.

With one factor the trapezoid rule gives the integral. With several, expectation propagation
replaces each g_k by a Gaussian *site* t_k, by sums over one lattice at a time. If q is the
normal distribution that results, the integral is that of the sites times E_q[r_1 ... r_K], with
r_k = g_k / t_k and E_q[r_k] = 1. That factor is near 1, and `points` estimate it.
"""

from __future__ import annotations

import math

from semspec_samplers.integrals.sums import SCALE, digital_shift
from semspec_samplers.integrals.tails import interval
from semspec_samplers.native.compiling import inline, inner, kernel
from semspec_samplers.native.lanes import exp, load, log, spread, store, total
from semspec_samplers.native.records import Codes, Entries, Indices, Matrix, Record, Stack
from semspec_samplers.normal import LOG_ROOT_TAU

_EDGE = 1e-6  # the largest share of a sum that the ends of its lattice may have
_SMALLEST = 1e-250
_MOST_SWEEPS = 30
# Lines of `Lattices.sites`. A site is HEIGHT exp(LEVEL + SHIFT x - PRECISION x^2 / 2).
_PRECISION, _SHIFT, _LEVEL, _HEIGHT, _MEAN, _COLUMN = range(6)


class Lattices(Record):
    """One group. Factors and residuals have a variance of 1, and items are sorted by factor."""

    codes: Codes  # by row and item: its category, or a negative number if it is missing
    seed: Indices  # by row
    first_item: Indices  # by factor, and one more
    slope: Matrix  # by draw and item
    cuts: Stack  # by draw and item: its thresholds, from minus to plus infinity
    correlations: Stack  # by draw
    spacing: Matrix  # by draw and factor: that of its lattice, which is centred on 0
    sizes: Indices  # by factor, for each draw in turn: its nodes, a multiple of four
    tolerance: float  # for a site's change, in SDs
    points: Entries  # Sobol' points by factor and point; with none, the last factor is taken as 1
    stream: int
    # Workspace.
    nodes: Matrix  # by factor; a last line has the first factor's weights
    table: Matrix  # by item and category, and a last line of ones
    lines: Indices  # by item: the current row's line of `table`
    product: Matrix  # g, by factor
    sites: Matrix  # six lines, by factor
    cov: Matrix  # of q
    y: Matrix  # by factor: four points


@inner
def _tabulate(s: Lattices, draw: int) -> None:
    factors, width = len(s.cov), s.cuts.shape[2] - 1
    for k in range(factors):
        size, h = s.sizes[draw * factors + k], s.spacing[draw, k]
        for p in range(size):
            s.nodes[k, p] = (p - 0.5 * (size - 1)) * h
        for p in range(0, size if k == 0 else 0, 4):
            x = load(s.nodes, 0, p)
            store(s.nodes, factors, p, h * exp(-LOG_ROOT_TAU - 0.5 * x * x))
        for item in range(s.first_item[k], s.first_item[k + 1]):
            for c in range(width):
                low, high = s.cuts[draw, item, c], s.cuts[draw, item, c + 1]
                for p in range(0, size if low < math.inf else 0, 4):
                    mean = s.slope[draw, item] * load(s.nodes, k, p)
                    found = interval(low - mean, high - mean, math.isfinite(low + high))
                    store(s.table, item * width + c, p, found[0] * exp(0.0 - found[1]))


@inline
def _multiply(s: Lattices, row: int, k: int, size: int) -> None:
    """Fill g_k."""
    first, last, width = s.first_item[k], s.first_item[k + 1], s.cuts.shape[2] - 1
    table, lines, codes = s.table, s.lines, s.codes
    for item in range(first, last):
        code = codes[row, item]
        lines[item] = item * width + code if code >= 0 else len(table) - 1
    for p in range(0, size, 4):
        value = spread(1.0)
        for item in range(first, last):
            value *= load(table, lines[item], p)
        store(s.product, k, p, value)


@inline
def _one_factor(s: Lattices, size: int) -> float:
    g, weights, sums = s.product, s.nodes, spread(0.0)
    for p in range(0, size, 4):
        sums += load(g, 0, p) * load(weights, 1, p)
    mass, ends = total(sums), (g[0, 0] + g[0, size - 1]) * weights[1, 0]
    return math.log(mass) if mass > _SMALLEST and ends < _EDGE * mass else math.nan


@inline
def _tilted(s: Lattices, k: int, size: int, mean: float, precision: float) -> tuple[float, ...]:
    """The sum, mean and variance of g_k(x) exp(-precision (x - mean)^2 / 2) on the lattice."""
    g, nodes, near = s.product, s.nodes, s.sites[_MEAN, k]
    sums, firsts, seconds = spread(0.0), spread(0.0), spread(0.0)
    for p in range(0, size, 4):
        x = load(nodes, k, p)
        value = load(g, k, p) * exp(-0.5 * precision * (x - mean) * (x - mean))
        sums += value
        firsts += value * (x - near)
        seconds += value * (x - near) * (x - near)
    mass, gap = total(sums), nodes[k, size - 1] - abs(mean)
    ends = g[k, 0] if mean < 0.0 else g[k, size - 1]
    far, other = gap + 2.0 * abs(mean), g[k, size - 1] if mean < 0.0 else g[k, 0]
    if ends + other > _EDGE * mass:
        ends = ends * math.exp(-0.5 * precision * gap * gap)
        ends += other * math.exp(-0.5 * precision * far * far)
    if not (mass > _SMALLEST and ends < _EDGE * mass):
        return math.nan, math.nan, math.nan
    shift = total(firsts) / mass
    return mass, near + shift, total(seconds) / mass - shift * shift


@inner
def _propagate(s: Lattices, draw: int) -> float:
    """Fit the sites to `product`, and give the log of their integral; NaN if that fails."""
    factors, sites, cov = len(s.cov), s.sites, s.cov
    for k in range(factors):
        sites[_PRECISION, k] = sites[_SHIFT, k] = sites[_MEAN, k] = 0.0
        for j in range(factors):
            cov[k, j] = s.correlations[draw, k, j]
    # Without their constants, the sites have the integral sqrt(volume) exp(energy).
    energy, volume = 0.0, 1.0
    for _ in range(_MOST_SWEEPS):
        settled = True
        for k in range(factors):
            old_mean, old = sites[_MEAN, k], 1.0 / cov[k, k]
            # The cavity: q's margin without this site.
            precision, shift = old - sites[_PRECISION, k], old * old_mean - sites[_SHIFT, k]
            centre, size = shift / precision, s.sizes[draw * factors + k]
            mass, mean, variance = _tilted(s, k, size, centre, precision)
            if not variance > 0.0:
                return math.nan
            new, move = 1.0 / variance, mean - old_mean
            settled &= move * move * new + (variance * old - 1.0) ** 2 < s.tolerance**2
            sites[_PRECISION, k], sites[_SHIFT, k] = new - precision, new * mean - shift
            sites[_LEVEL, k] = 0.5 * (shift * centre - new * mean * mean)
            sites[_HEIGHT, k] = mass * s.spacing[draw, k] * math.sqrt(new)
            energy += 0.5 * (new * mean * mean - old * old_mean * old_mean)
            volume *= variance * old
            for j in range(factors):
                sites[_COLUMN, j] = cov[k, j] * old
            shrink = variance - cov[k, k]
            for j in range(factors):
                sites[_MEAN, j] += sites[_COLUMN, j] * move
                for i in range(factors):
                    cov[j, i] += shrink * sites[_COLUMN, j] * sites[_COLUMN, i]
        if settled:
            for k in range(factors):
                sites[_LEVEL, k] += math.log(sites[_HEIGHT, k]) - LOG_ROOT_TAU
                energy += sites[_LEVEL, k]
            return energy + 0.5 * math.log(volume)
    return math.nan


@inner
def _root(cov: Matrix) -> None:
    """The Cholesky factor, in place. Factors that correlate exactly 1 give a column of zeros."""
    for a in range(len(cov)):
        for b in range(a + 1):
            value = cov[a, b]
            for k in range(b):
                value -= cov[a, k] * cov[b, k]
            if b == a:
                cov[a, a] = math.sqrt(value) if value > 1e-14 else 0.0
            else:
                cov[a, b] = value / cov[b, b] if cov[b, b] else 0.0


@inner
def _correction(s: Lattices, draw: int, row: int) -> float:
    """log E_q[r_1 ... r_K], by importance sampling with each r_k as a control variate."""
    factors, sites, y, count = len(s.cov), s.sites, s.y, s.points.shape[1]
    _root(s.cov)
    sums = spread(0.0)
    for p in range(0, count, 4):
        log_weight = spread(0.0)
        for k in range(factors):
            shift = digital_shift(s.seed[row], s.stream, k)
            for lane in range(4):
                y[k, lane] = ((s.points[k, p + lane] ^ shift) + 0.5) / 4294967296.0
            u = load(y, k, 0)
            z = SCALE * log(u / (1.0 - u))
            store(y, k, 0, z)
            log_weight -= 0.5 * z * z + LOG_ROOT_TAU + log(u * (1.0 - u) * (1.0 / SCALE))
        log_all = log_weight
        sums += (factors - 1.0) * exp(log_weight)
        for k in range(factors):
            x = spread(sites[_MEAN, k])
            for j in range(k + 1):
                x += s.cov[k, j] * load(y, j, 0)
            log_ratio = x * (0.5 * sites[_PRECISION, k] * x - sites[_SHIFT, k]) - sites[_LEVEL, k]
            masses = spread(1.0)
            for item in range(s.first_item[k], s.first_item[k + 1]):
                code, mean = s.codes[row, item], s.slope[draw, item] * x
                if code >= 0:
                    low, high = s.cuts[draw, item, code], s.cuts[draw, item, code + 1]
                    found = interval(low - mean, high - mean, math.isfinite(low + high))
                    masses *= found[0]
                    log_ratio -= found[1]
            log_ratio += log(masses + 1e-300)
            sums -= exp(log_weight + log_ratio)
            log_all += log_ratio
        sums += exp(log_all)
    mean = 1.0 + total(sums) / count
    return math.log(mean) if mean > 0.0 else math.nan


@kernel
def integrate_lattices(s: Lattices, out: Matrix) -> float:
    """Fill `out[draw, row]` with log likelihoods, or NaN where the lattice misses the row."""
    factors = len(s.cov)
    for draw in range(len(out)):
        _tabulate(s, draw)
        for row in range(out.shape[1]):
            for k in range(factors):
                _multiply(s, row, k, s.sizes[draw * factors + k])
            found = _one_factor(s, s.sizes[draw]) if factors == 1 else _propagate(s, draw)
            if s.points.shape[1] and not math.isnan(found):
                found += _correction(s, draw, row)
            out[draw, row] = found
    return 0.0
