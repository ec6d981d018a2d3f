"""A cell's likelihood from its residuals, which are sparse, without forming Sigma.

Let x = (b, h) hold the basis and the m nodes that are integrated out. In a recursive model the
residuals e = E x ~ N(0, Psi) have a unit Jacobian, so with Q = E' Psi^-1 E

    h | b ~ N(K b, P^-1),    P = Q_hh,    K = -P^-1 Q_hb
    -2 log L = n log|Psi| + n log|P| + tr(Psi^-1 E X E') - n m

where X sums the expected x x' over the n rows. The gradient is that of the complete data at X
(Dempster, Laird and Rubin 1977). Only P and the blocks of Psi are inverted, and the cross-products
are multiplied once, by Q_hb: p indicators cost O(p^2 m) at most.

The price is that Psi must be positive definite, and that a small residual is the difference of
large terms. A cell that would lose too many digits is left to the dense form in `gaussian`.
"""

from __future__ import annotations

import math

from semspec_samplers.linear import add_row, clear, dot, invert, multiply
from semspec_samplers.native.compiling import inline, inner, kernel
from semspec_samplers.native.records import Matrix, Vector
from semspec_samplers.state import State

# The most by which rounding errors may be magnified, which leaves ten digits. It bounds the product
# of the largest variance inflation factors of Psi and of P, and the cancellation in any residual.
_LOSS = 1e6


@inline
def _eliminate(a: Vector, first: int, size: int, k: int) -> float:
    """Gauss-Jordan step k of inverting the square matrix that starts at `a[first]`: its pivot."""
    own = first + k * size
    pivot, a[own + k] = a[own + k], 1.0
    for j in range(size):
        a[own + j] /= pivot
    for i in range(size):
        if i != k:
            row = first + i * size
            factor, a[row + k] = a[row + k], 0.0
            for j in range(size):
                a[row + j] -= factor * a[own + j]
    return float(pivot)


@inner
def _set_residuals(s: State, cell: int) -> tuple[float, float]:
    """Set E and Psi^-1; gives log |Psi| and its largest variance inflation factor."""
    t, w, r = s.layout.gaussian.sparse, s.sparse_work, s.tape.registers
    e, omega, term, covariance = w.coefficient, w.precision, t.term, t.covariance
    for k in range(t.term_start[cell], t.term_start[cell + 1]):
        e[term[k, 0]] = w.d_coefficient[term[k, 0]] = 0.0
    for k in range(t.term_start[cell], t.term_start[cell + 1]):
        e[term[k, 0]] += t.sign[k] * r[term[k, 1]] * r[term[k, 2]]
    for k in range(t.pair_start[cell], t.pair_start[cell + 1]):
        omega[k] = 0.0
    for k in range(t.covariance_start[cell], t.covariance_start[cell + 1]):
        omega[covariance[k, 0]] += r[covariance[k, 1]]
    log_det, product, inflation = 0.0, 1.0, 1.0
    for block in range(t.block_start[cell], t.block_start[cell + 1]):
        for k in range(t.block[block, 1]):
            product *= _eliminate(omega, t.block[block, 0], t.block[block, 1], k)
            if not 1e-100 < product < 1e100:  # a negative pivot gives NaN
                log_det, product = log_det + math.log(product), 1.0
    for k in range(t.covariance_start[cell], t.covariance_start[cell + 1]):
        inflation = max(inflation, omega[covariance[k, 0]] * r[covariance[k, 1]])
    return log_det + math.log(product), inflation


@inner
def _expect(s: State, cell: int) -> tuple[float, float]:
    """Set the latents' rows of X; gives log |P| and its largest variance inflation factor."""
    t, w, moments = s.layout.gaussian.sparse, s.sparse_work, s.moments[cell]
    e, element, start, pair = w.coefficient, t.element, t.element_start, t.pair
    p, q, width, m = w.latent_precision, w.pull, len(moments), t.n_latents[cell]
    clear(p)
    clear(q)
    for k in range(t.pair_start[cell], t.pair_start[cell + 1]):
        for a in range(start[pair[k, 0]], start[pair[k, 0] + 1]):
            if element[a] < width:
                break
            h, weight = element[a] - width, w.precision[k] * e[a]
            for b in range(start[pair[k, 1]], start[pair[k, 1] + 1]):
                if element[b] < width:
                    q[h, element[b]] -= weight * e[b]
                else:
                    p[h, element[b] - width] += weight * e[b]
    clear(w.pulled)
    for h in range(m):
        w.diagonal[h] = p[h, h]
        for k in range(width):
            if q[h, k] != 0.0:
                add_row(w.pulled, h, q[h, k], moments, k, width)
    log_det, inflation = invert(p, t.latent_mask, cell), 1.0
    multiply(w.regression, p, q, m)
    multiply(w.with_basis, p, w.pulled, m)
    for h in range(m):
        inflation = max(inflation, w.diagonal[h] * p[h, h])
        for k in range(h + 1):
            explained = dot(w.with_basis, h, w.regression, k, width)
            w.with_latents[h, k] = explained + s.count[cell] * p[h, k]
    return log_det, inflation


@inline
def _expected(moments: Matrix, with_basis: Matrix, with_latents: Matrix, a: int, b: int) -> float:
    """X[a, b]."""
    width, low, high = len(moments), min(a, b), max(a, b)
    if high < width:
        return float(moments[high, low])
    if low < width:
        return float(with_basis[high - width, low])
    return float(with_latents[high - width, low - width])


@inner
def _square(s: State, cell: int) -> tuple[float, float]:
    """Set S = E X E' and the derivatives in E; gives tr(Psi^-1 S) and the worst cancellation."""
    t, w, moments, n = s.layout.gaussian.sparse, s.sparse_work, s.moments[cell], s.count[cell]
    e, element, start, pair = w.coefficient, t.element, t.element_start, t.pair
    with_basis, with_latents, d_e = w.with_basis, w.with_latents, w.d_coefficient
    trace, cancellation = 0.0, 1.0
    for k in range(t.pair_start[cell], t.pair_start[cell + 1]):
        i, j, omega = pair[k, 0], pair[k, 1], w.precision[k]
        square = size = 0.0
        for a in range(start[i], start[i + 1]):
            with_residual = 0.0
            for b in range(start[j], start[j + 1]):
                part = e[b] * _expected(moments, with_basis, with_latents, element[a], element[b])
                with_residual += part
                size += abs(e[a] * part)
            d_e[a] -= omega * with_residual
            square += e[a] * with_residual
        w.square[k] = square
        trace += omega * square
        if i == j:
            cancellation = max(cancellation, omega * size / (n + omega * abs(square)))
    return trace, cancellation


@inner
def _pull_back(s: State, cell: int) -> None:
    """Add the derivatives in E, and (Psi^-1 S - n I) Psi^-1 / 2 in Psi, to the adjoints."""
    t, w, r, adjoints = s.layout.gaussian.sparse, s.sparse_work, s.tape.registers, s.tape.adjoints
    omega, square, left, term = w.precision, w.square, w.product, t.term
    for k in range(t.term_start[cell], t.term_start[cell + 1]):
        slope = t.sign[k] * w.d_coefficient[term[k, 0]]
        adjoints[term[k, 1]] += slope * r[term[k, 2]]
        adjoints[term[k, 2]] += slope * r[term[k, 1]]
    for block in range(t.block_start[cell], t.block_start[cell + 1]):
        first, size = t.block[block, 0], t.block[block, 1]
        _multiply_block(left, omega, square, first, size)
        for k in range(size):
            left[first + k * size + k] -= s.count[cell]
        _multiply_block(square, left, omega, first, size)
    for k in range(t.covariance_start[cell], t.covariance_start[cell + 1]):
        adjoints[t.covariance[k, 1]] += 0.5 * square[t.covariance[k, 0]]


@inline
def _multiply_block(out: Vector, a: Vector, b: Vector, first: int, size: int) -> None:
    """out = a b', for the square matrices that start at `first`."""
    for i in range(size):
        for j in range(size):
            value = 0.0
            for k in range(size):
                value += a[first + i * size + k] * b[first + j * size + k]
            out[first + i * size + j] = value


@kernel
def cell_likelihood(s: State, cell: int) -> float:
    """Up to a constant, adding to the adjoints; or else NaN, with the adjoints as they were."""
    n = s.count[cell]
    log_psi, among_residuals = _set_residuals(s, cell)
    log_p, among_latents = _expect(s, cell)
    trace, cancellation = _square(s, cell)
    result = -0.5 * (n * (log_psi + log_p - s.layout.gaussian.sparse.n_latents[cell]) + trace)
    if not (math.isfinite(result) and among_residuals * among_latents * cancellation < _LOSS):
        s.sparse_work.refusals += 1
        return math.nan
    _pull_back(s, cell)
    return float(result)
