"""Warm-up for mixtures: first partitions, a search among them, and the anchors' upkeep."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, permutations
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from semspec.compiler.assembly import Assembly
from semspec.compiler.class_records import class_records
from semspec.compiler.columns import Array
from semspec.compiler.starts import start_coordinates
from semspec.sampling import warmup
from semspec.sampling.chain import Chain, run_once
from semspec.sampling.partitions import partition
from semspec.sampling.pool import Pool
from semspec_samplers import tuning
from semspec_samplers.mixture.allocation import Allocation
from semspec_samplers.mixture.apart import Apart
from semspec_samplers.mixture.jumps import MERGE, SPLIT, Jumps
from semspec_samplers.mixture.pairs import Pairs
from semspec_samplers.mixture.reseating import Reseating, reseat
from semspec_samplers.native.records import padded
from semspec_samplers.steps import forms
from semspec_samplers.steps.nuts import aim

_FIRST_K = (1, 8, 2, 5)  # of each chain in turn
_TRIES = 2  # partitions that each chain tries at a fixed K
_MOST_LABELLINGS = 6
_BEHIND = 6.0  # in log density: a chain this far behind the best takes over its state
_MOST_ANCHORS = 24
_PAIR_RATE = 0.4
_RATE = 0.1  # of splits and merges in a sweep
_EAGER_RATE = 0.5  # the same early in warm-up, and where the data leave K open


@dataclass(frozen=True)
class Anchor:
    """Fields as in `Atlas`, and the mean cross-products that the signature inverts."""

    mode: Array
    axes: Array
    back: Array
    sizes: Array
    signature: Array
    log_det: float
    moments: Array

    def distance(self, other: Anchor) -> float:
        """Twice the divergence between normal distributions with these cross-products."""
        own = float((other.signature * other.moments).sum()) + other.log_det
        return float((self.signature * other.moments).sum()) + self.log_det - own


def warm_up(chains: Sequence[Chain], length: int, pool: Pool) -> None:
    mixture = chains[0].assembly.graph.mixture
    assert mixture is not None
    (_unknown_k if mixture.k is None else _fixed_k)(chains, length, pool)


def _unknown_k(chains: Sequence[Chain], length: int, pool: Pool) -> None:
    graph = chains[0].assembly.graph
    assert graph.mixture is not None
    first = graph.mixture.start or [min(k, graph.n_classes) for k in _FIRST_K]
    pool.map(lambda chain: _begin(chain, first[chains.index(chain) % len(first)], 0), chains)
    anchors = _renew_anchors(chains, pool, [], climb=True)
    for share in (0.02, 0.03, 0.05):
        _set_rate(chains, _EAGER_RATE)
        warmup.tune(chains, round(share * length), pool, windows=())
        anchors = _renew_anchors(chains, pool, anchors, climb=True)
    _tune_apart(chains, length - round(0.1 * length), pool, anchors)
    _set_rate(chains, _EAGER_RATE if min(_accepted(chains)) else _RATE)


def try_harder(chains: Sequence[Chain]) -> None:
    """Jump more often from here on, since P(K) is unsettled, if that seems to be of any use."""
    for jumps in _jumps(chains):
        jumps.rate = _EAGER_RATE if max(_accepted(chains)) else max(jumps.rate, 2 * _RATE)


def _jumps(chains: Sequence[Chain]) -> list[Jumps]:
    return [own for chain in chains if (own := chain.record(Jumps))]


def _accepted(chains: Sequence[Chain]) -> list[float]:
    """Splits, and merges."""
    return [sum(own.tally[move, 1] for own in _jumps(chains)) for move in (SPLIT, MERGE)]


def _fixed_k(chains: Sequence[Chain], length: int, pool: Pool) -> None:
    aparts = [own for chain in chains if (own := chain.record(Apart))]
    for own in aparts:
        own.enabled = 0
    best = pool.map(lambda chain: _search(chain, chains.index(chain)), chains)
    top = max(best, key=lambda found: found[0])
    for chain, (score, saved) in zip(chains, best, strict=True):
        # Classes that the model tells apart must play the same parts in every chain.
        chain.adopt(saved if aparts and score > top[0] - _BEHIND else top[1])
    if not aparts or _steady(chains, pool.run(chains, 20, 1)):
        draws = warmup.tune(chains, length, pool)
        if not aparts or _steady(chains, draws):
            if _pair_if_slow(chains, draws):
                _renew_anchors(chains, pool, [], climb=False)
            return
        pool.announce("Warming up", length)
    for chain, own in zip(chains, aparts, strict=True):
        assert chain.nuts is not None
        own.enabled, chain.nuts.divergences = 1, 0
        aim(chain.nuts, np.setdiff1d(chain.nuts.coordinates, own.atlas.coordinates))
    _tune_apart(chains, length, pool, _renew_anchors(chains, pool, [], climb=False))


def _tune_apart(chains: Sequence[Chain], length: int, pool: Pool, anchors: list[Anchor]) -> None:
    def renew() -> None:
        anchors[:] = _renew_anchors(chains, pool, anchors, climb=False)
        _set_rate(chains, 2 * _RATE)

    _set_rate(chains, 2 * _RATE)
    _pair_if_slow(chains, warmup.tune(chains, length, pool, renew))


def _pair_if_slow(chains: Sequence[Chain], draws: Array) -> bool:
    """Judged by how little the ranked sizes change in five sweeps, late in warm-up."""
    pairs = [chain.record(Pairs) for chain in chains]
    sizes = np.sort(_sizes(chains[0].assembly, draws)[:, draws.shape[1] // 2 :], axis=2)
    if sizes.shape[1] < 20 or None in pairs:
        return False
    change = np.mean((sizes[:, 5:] - sizes[:, :-5]) ** 2, axis=(0, 1)).sum()
    slow = bool(change < 0.5 * sizes.var(axis=(0, 1)).sum())
    for own in filter(None, pairs):
        own.rate = _PAIR_RATE * slow
    return slow


def _set_rate(chains: Sequence[Chain], rate: float) -> None:
    for jumps in _jumps(chains):
        jumps.rate = rate
        jumps.tally[:] = 0.0


def _begin(chain: Chain, classes: int, style: int) -> None:
    a = chain.assembly
    _begin_with(chain, classes, partition(a.graph, a.sample, classes, style, chain.state.rng))


def _begin_with(chain: Chain, classes: int, klass: NDArray[np.int64]) -> None:
    a, s = chain.assembly, chain.state
    s.active = classes
    s.block[:] = a.order.group * a.graph.n_classes + klass[a.order.rows]
    chain.start_at(warmup.scattered(chain, start_coordinates(a.parameters, a.sample, klass)))


def _search(chain: Chain, number: int) -> tuple[float, dict[str, NDArray[Any]]]:
    """Short runs from a few partitions; gives the best one's score and state."""
    a, found = chain.assembly, []
    classes, unlike = a.graph.n_classes, bool(class_records(a).fault)

    def trial() -> None:
        for length in (10, 30):
            warmup.settle_in(chain)
            chain.run(1, length)
        score = np.nan_to_num(np.mean([_score(chain) for _ in range(5)]), nan=-np.inf)
        found.append((float(score), chain.snapshot()))

    for attempt in range(1 if classes == 1 else _TRIES * (1 + unlike)):
        _begin(chain, classes, number + 2 * attempt + attempt // 2)
        trial()
    if classes > 1:
        # A rough partition can give a factor's loadings the wrong sign, which no step turns back.
        # So start anew from the best one, and where the classes are unlike, under other labels.
        klass = max(found, key=itemgetter(0))[1]["block"][np.argsort(a.order.rows)] % classes
        for labels in islice(permutations(range(classes)), _MOST_LABELLINGS if unlike else 1):
            _begin_with(chain, classes, np.array(labels)[klass])
            trial()
    return max(found, key=itemgetter(0))


def _score(chain: Chain) -> float:
    """After one more sweep, the log prior plus an estimate of the log likelihood."""
    chain.run(1, 1)
    s, layout = chain.state, chain.assembly.layout
    allocation, reseating = chain.record(Allocation), chain.record(Reseating)
    assert allocation is not None
    score, stride = allocation.score, layout.links.n_predictors
    run_once(s, forms.prepare)
    if reseating is not None:
        reseating.scoring = 1
        run_once(s, reseat, own=reseating)
        reseating.scoring, score = 0, reseating.score
    if reseating is None or not layout.links.classes_vary:
        odds = s.coefficients[:, stride - 1].reshape(layout.rows.n_groups, s.active, -1)
        logits = np.einsum("ikc,ic->ik", odds[layout.rows.group], s.values)
        score -= np.logaddexp.reduce(logits, axis=1).sum()
    for cell, sums in zip(layout.rows.cluster_cell, s.sums, strict=True):
        score -= 0.5 * (sums @ s.form[cell] @ sums + s.log_det[cell])
    return float(score + s.tape.registers[np.append(layout.prior, layout.jacobian)].sum())


def _sizes(a: Assembly, draws: Array) -> Array:
    """Each class's rows in all groups, by chain and draw."""
    groups = np.split(draws[..., -1 - len(a.sizes) : -1], a.graph.n_groups, axis=-1)
    return np.asarray(np.sum(groups, axis=0))


def _steady(chains: Sequence[Chain], draws: Array) -> bool:
    """Whether each class is large and keeps its size, so that one fixed metric will serve."""
    a = chains[0].assembly
    sizes = _sizes(a, draws)
    if not sizes.size:
        return True
    least, most = sizes.min(axis=1), sizes.max(axis=1)
    large = (least >= np.maximum(max(class_records(a).n_own, 30), 0.6 * most)).all()
    ranked = np.sort(least + most, axis=1)
    return bool(large and (ranked.min(axis=0) >= 0.7 * ranked.max(axis=0)).all())


def _renew_anchors(
    chains: Sequence[Chain], pool: Pool, old: list[Anchor], climb: bool
) -> list[Anchor]:
    """Every chain gets the anchors of all, the newest first, without near copies."""
    new = [one for own in pool.map(lambda c: _anchors(c, climb), chains) for one in own]
    kept: list[Anchor] = []
    for anchor in (*new, *old):
        if len(kept) < _MOST_ANCHORS and all(other.distance(anchor) > 0.3 for other in kept):
            kept.append(anchor)
    for chain in chains:
        set_anchors(chain, kept)
    return kept


def set_anchors(chain: Chain, anchors: Sequence[Anchor]) -> None:
    apart = chain.record(Apart)
    assert apart is not None
    for field in ("mode", "axes", "back", "sizes", "signature", "log_det"):
        setattr(apart.atlas, field, [getattr(anchor, field) for anchor in anchors])


def _anchors(chain: Chain, climb: bool) -> list[Anchor]:
    """Of a chain's larger classes. With `climb`, the chain stays at their modes."""
    a, s, records = chain.assembly, chain.state, class_records(chain.assembly)
    if climb:
        chain.draw_rows(2)
        warmup.settle_in(chain)
    chain.gather()
    classes, blocks = a.graph.n_classes, len(a.network.blocks)
    sizes = s.count[:blocks].reshape(-1, classes).sum(axis=0)
    size = records.coordinates.shape[1] if a.layout.links.classes_vary else records.n_own
    found: list[Anchor] = []
    for k in np.argsort(-sizes[: s.active], kind="stable"):
        if found and sizes[k] < 10:
            break
        own = records.coordinates[k]
        surface = tuning.Surface(s, own[:size], warmup.unit_sizes(a)[own[:size]], int(k))
        here = surface.here
        curvature = surface.climb(here, rounds=3)[2] if size else np.zeros((0, 0))
        mode = s.tape.registers[own]
        surface.at(mode[:size] if climb else here)
        moments = s.moments[k:blocks:classes].sum(axis=0) / max(sizes[k], 1)
        found.append(make_anchor(a, mode, curvature, moments, max(sizes[k], 1)))
    if climb:
        chain.scatter()
    return found


def make_anchor(a: Assembly, mode: Array, curvature: Array, moments: Array, n: float) -> Anchor:
    spread, size, room = class_records(a).spread, len(curvature), padded(len(mode))
    sizes, axes = np.ones(room), np.eye(room)
    found, vectors = np.linalg.eigh(curvature * np.outer(spread[:size], spread[:size]))
    sizes[:size], axes[:size, :size] = np.maximum(found - 1, 0.1 * found) / n, vectors.T
    scale = np.append(spread, np.ones(room - len(mode)))
    ridged = moments + np.diag(
        np.where(np.diag(moments) > 0, np.diag(moments) * (0.003 + 1 / n), 1)
    )
    signature, log_det = np.linalg.inv(ridged), float(np.linalg.slogdet(ridged)[1])
    return Anchor(mode, axes / scale, axes * scale, sizes, signature, log_det, moments)
