"""From a plan to a posterior."""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from typing import TypeVar

import numpy as np

from semspec.compiler.ahead import compiling_steps_ahead
from semspec.compiler.build import build_plan
from semspec.compiler.notice import compiling_notice
from semspec.compiler.plan import Plan
from semspec.compiler.plan.step import Phase
from semspec.core.blas import one_blas_thread
from semspec.core.parallel import in_task
from semspec.posterior.diagnostics import ESS_LIMIT, RHAT_LIMIT, diagnose
from semspec.posterior.draws import Posterior, RunInfo
from semspec.posterior.mixture import K_ERROR
from semspec.posterior.surplus import why_unsettled
from semspec.posterior.trace import Trace
from semspec.sampling import classes, neighbours, warmup
from semspec.sampling.chain import Chain, tune_steps
from semspec.sampling.memory import check_memory
from semspec.sampling.pool import ChainPool
from semspec.sampling.settings import Settings
from semspec.sampling.snapshots import check_snapshot
from semspec.specification import Specification
from semspec_samplers.mixture.moves import MOVES
from semspec_samplers.native.waiting import interruptibly

T = TypeVar("T")
MOST_DRAWS = 4000  # kept for each chain by an automatic run, which thins beyond that
# An automatic run ends at this many sweeps a chain, or this much work (about CPU seconds).
MOST_SWEEPS = 400_000
MOST_WORK = 600.0
MOST_WORK_ON_MOMENTS = 100.0
_DIAGNOSING = 6e-7  # seconds for one draw of one parameter, in the units of `Chain.work`
_PILOT = 300  # sweeps, from which the first thinning is chosen
_BRIEF_ROUND = 400  # draws of each of four chains, in the first round after a brief warm-up
_PART = 200  # draws of a first round between looks for a divergence, where sweeps are dear
_RETRIES = 3  # with a smaller step, after a divergence
_REPEATABLE = 0.1  # the share of the cap within which a divergence starts a run over
_DOUBLINGS = 2  # of a run whose only fault is that a neighbouring K was not ruled out
# Seconds between checkpoints: the wait doubles from the first to the last.
FIRST_CHECKPOINT, LAST_CHECKPOINT = 15.0, 120.0
Store = Callable[[Posterior], None]
_STARTED_AGAIN = (
    "Another version of the sampler made the first {:,} draws of each chain, so it could not go on "
    "where it stopped. The later draws come from chains that were warmed up anew."
)
_K_UNCHECKED = (
    "The run ended before it could be checked that the chains are not all stuck at one K, so P(K) "
    "is not to be trusted. Run longer with fit.extend()."
)
_K_STUCK = (
    "The chains may all be stuck at K={k}, so P(K) and its error are not to be trusted: a chain "
    "that was given one class {side} stayed there, and its fit does not rule that out. Fit each K "
    "with semspec.compare_classes(), and compare their `log_ml`."
)
_ONLY_K_SETTLED = (
    "Sampling stopped after {sweeps:,} sweeps a chain. P(K) has settled, but the estimates given "
    "K={k} are too far from converging, as when the classes can be arranged in several ways. For "
    "classes to report, fit a few small K with semspec.compare_classes()."
)
_OUT_OF_REACH = 3.0  # times the length that the cap allows
_FEWEST_TO_CHECK = 1000  # sweeps of all chains; after fewer, a neighbour has no time to return


def shortfall(posterior: Posterior) -> float:
    """Roughly how many times longer the run must be to converge; 0 if it has."""
    found, needs = posterior.diagnostics, [_k_shortfall(posterior)]
    if (failing := found.failing).any():
        ess = np.nan_to_num(np.minimum(found.ess_bulk, found.ess_tail)[failing], nan=1.0)
        excess = np.nan_to_num(found.rhat[failing], nan=2.0) - 1
        needs += [ESS_LIMIT / ess.min(), excess.max() / (RHAT_LIMIT - 1)]
    return float(max(needs))


def _n_rates(plan: Plan) -> int:
    """The chains' last parameters are rates of priors, which a trace leaves out."""
    return sum(p.kind == "rate" for p in plan.assembly.graph.parameters)


def _k_shortfall(posterior: Posterior) -> float:
    """The same, for P(K) alone."""
    found = posterior.mixture
    return 0.0 if found is None or found.settled else float(found.error.max() / K_ERROR) ** 2


class Run:
    """The chains of one fit. `draws` is by chain and draw, with the columns of `Chain.run`."""

    def __init__(
        self,
        spec: Specification,
        plan: Plan,
        options: Settings,
        pool: ChainPool,
        store: Store | None = None,
    ) -> None:
        self.spec, self.plan, self.options, self.pool = spec, plan, options, pool
        self._store, self._wait = store, FIRST_CHECKPOINT
        self._due = time.monotonic() + self._wait
        seeds = np.random.SeedSequence(options.seed).spawn(options.chains)
        start = time.process_time()
        with compiling_steps_ahead(plan) if options.threads > 1 else nullcontext():
            self.chains = [Chain(plan, np.random.default_rng(seed)) for seed in seeds]
        self.info = RunInfo(
            seed=options.seed,
            progress=options.progress,
            chains=options.chains,
            thin=options.thin or 1,
            timing={"compiling": time.process_time() - start, "sampling": 0.0},
            prior_only=options.prior_only,
        )
        self.draws = np.stack([chain.run(0, 1) for chain in self.chains])
        jumps = (chain.jumps for chain in self.chains)
        self.jumps = [own for own in jumps if own]
        self._quick = False  # whether a brief warm-up found that the chains mix quickly
        self.tally = np.zeros((len(MOVES) * bool(self.jumps), 2))  # before this run

    def warm_up(self, at_least: int = 0) -> None:
        chain, sweeps = self.chains[0], self.options.warmup
        automatic = sweeps is None and self.options.draws is None and not at_least
        sweeps = max(warmup.default_sweeps(chain), at_least) if sweeps is None else sweeps
        if automatic and warmup.may_be_brief(chain):
            self._quick = self._warm(warmup.BRIEF, warmup.warm_up_briefly)
            if not self._quick:
                self._warm(sweeps - warmup.BRIEF, warmup.tune)
        else:
            self._warm(
                sweeps, warmup.warm_up if self.spec.graph.mixture is None else classes.warm_up
            )

    def _warm(self, sweeps: int, stage: Callable[[list[Chain], int, ChainPool], T]) -> T:
        self.pool.announce("Warming up", sweeps)
        # With thousands of parameters, one factorisation of a metric takes many seconds.
        found = interruptibly(
            lambda: stage(self.chains, sweeps, self.pool), lambda: self.pool.abandon(self.chains)
        )
        self.info = replace(self.info, warmup=self.info.warmup + sweeps)
        return found

    def draw(self, count: int) -> None:
        self.pool.announce("Sampling", count * self.info.thin)
        if self.jumps and not self.info.prior_only:
            self.info = replace(self.info, k_doubt=_K_UNCHECKED)
        try:
            more = self.pool.run(self.chains, count, self.info.thin, self._checkpoint)
        except KeyboardInterrupt:
            self.draws = np.concatenate([self.draws, self.pool.partial()], axis=1)
            raise
        self.draws = np.concatenate([self.draws, more], axis=1)

    def _checkpoint(self) -> None:
        """Store the run as it stands, if that is due. This draws no random number."""
        if self._store is None or (start := time.monotonic()) < self._due:
            return
        so_far = copy.copy(self)
        so_far.draws = np.concatenate([self.draws, self.pool.partial()], axis=1)
        so_far.cut_short("Sampling had not ended when this checkpoint was stored.")
        info, trace = so_far.account()
        self._store(replace(trace.posterior(self.spec, info), trace=trace))
        self._wait, now = min(2 * self._wait, LAST_CHECKPOINT), time.monotonic()
        # However large the fit, most of the time goes to sampling.
        self._due = now + max(self._wait, min(10 * (now - start), 5 * self._wait))

    def cut_short(self, why: str) -> None:
        note = f"{why} The fit has the {self.draws.shape[1]} draws a chain so far."
        self.info = replace(self.info, interrupted=True, notes=(*self.info.notes, note))

    def account(self) -> tuple[RunInfo, Trace]:
        """The run up to now, with all that its chains need to go on."""
        info = self.info
        timing = {**info.timing, "sampling": info.timing["sampling"] + self.pool.seconds}
        info = replace(info, timing=timing, divergences=info.divergences + self._divergences())
        return info, replace(self.trace(), chains=tuple(chain.snapshot() for chain in self.chains))

    def trace(self) -> Trace:
        size = len(self.plan.assembly.parameters.rows)
        sizes, draws = self.draws[..., size:-1], self.draws
        if sizes.shape[-1]:
            draws = np.delete(draws, np.s_[size - _n_rates(self.plan) : -1], axis=-1)
        tally = sum((own.tally for own in self.jumps), self.tally)
        return Trace(self.plan.graph, self.plan.priors, draws, sizes.copy(), tally)

    def posterior(self) -> Posterior:
        return self.trace().posterior(self.spec, self.info)

    def until_converged(self) -> Posterior:
        many = len(self.plan.assembly.parameters.rows) >= 150 and not self.jumps
        longer = max(4 // len(self.chains), 1)  # fewer chains make up for it in length
        usual = (500 if many else 1000) * longer
        first = _BRIEF_ROUND * longer if self._quick else usual
        # Many rows make many patterns. Under K=auto they make more classes than any run settles.
        grows = self.chains[0].reads_rows or (self.plan.assembly.by_pattern and not self.jumps)
        budget = MOST_WORK if grows else MOST_WORK_ON_MOMENTS
        dear = warmup.may_be_brief(self.chains[0])  # beside which a diagnosis costs little
        # Only draws of this run may be given up, and only if the warm-up was left to it.
        retries = _RETRIES * (self.options.warmup is None and not self.draws.shape[1])
        # An extension has the whole allowance again, or it could not help a capped run.
        earlier_sweeps, earlier_work = self._spent() if self.draws.shape[1] else (0, 0.0)
        if retries and self.options.thin is None and self.plan.assembly.by_pattern:
            self._choose_thin()
        doublings, left = _DOUBLINGS, first
        while True:
            if left:  # in parts, since a divergence would turn them into warm-up
                self.draw(part := min(left, _PART if dear else first))
                left -= part
            sweeps, work = self._spent()
            if retries and self._divergences() and work < _REPEATABLE * budget:
                self._start_over()
                retries, left = retries - 1, first
            if left:
                continue
            need = shortfall(posterior := self.posterior())
            room = min((earlier_sweeps + MOST_SWEEPS) / sweeps, (earlier_work + budget) / work)
            if need and room < 1.1:
                note = f"Sampling stopped at its cap, after {sweeps:,} sweeps a chain."
                self.info = replace(self.info, notes=(*self.info.notes, note))
            # In first rounds of draws, each of which counts for at most a 30th of the budget.
            length = max((sweeps - earlier_sweeps) / usual, 30 * (work - earlier_work) / budget)
            if need and room >= 1.1 and length > 3 and (why := why_unsettled(posterior, length)):
                note = f"Sampling stopped after {sweeps:,} sweeps a chain, because {why}"
                self.info = replace(self.info, notes=(*self.info.notes, note))
                return posterior
            if only_k := self.jumps and room >= 1.1 and need > _OUT_OF_REACH * room:
                need = _k_shortfall(posterior)  # which is then all that is worth waiting for
            if not need:
                self._check_k(posterior)
                # A longer run gives a neighbouring K longer to return, and more jumps to try.
                if self.info.k_doubt and doublings and room >= 2:
                    doublings -= 1
                    tune_steps(self.chains, Phase.K_UNSETTLED)
                    self._grow(2.0, posterior)
                    continue
                if only_k and not self.info.k_doubt:
                    note = _ONLY_K_SETTLED.format(sweeps=sweeps, k=posterior.graph.n_classes)
                    self.info = replace(self.info, notes=(*self.info.notes, note))
            if not need or room < 1.1:
                return posterior
            growth = min(max(1.2 * need, 1.35), 2.0 if dear else 3.0, room)
            if retries and work * growth >= _REPEATABLE * budget:
                tune_steps(self.chains, Phase.COMMITTED)
            self._grow(growth, posterior)

    def _choose_thin(self) -> None:
        """Sweeps over response patterns cost less than diagnosing their draws, so skip some."""
        self.draw(_PILOT)
        sizes = np.sort(self.trace().sizes, axis=-1)
        ess = np.nan_to_num(diagnose(sizes).ess_bulk, nan=np.inf).min()
        self._discard(_PILOT)
        chain = self.chains[0]
        needed = len(self.chains) * _PILOT / ess / 7  # for an ESS of 600 from 4,000 draws
        as_costly = _DIAGNOSING * self.draws.shape[-1] * chain.sweeps / chain.work
        self.info = replace(self.info, thin=int(np.clip(max(needed, as_costly), 1, 8)))

    def _spent(self) -> tuple[int, float]:
        """The sweeps of one chain, and the work of all."""
        return self.chains[0].sweeps, sum(chain.work for chain in self.chains)

    def _divergences(self) -> int:
        return sum(chain.nuts.divergences for chain in self.chains if chain.nuts)

    def _start_over(self) -> None:
        """After a divergence, with the draws so far counted as warm-up."""
        tune_steps(self.chains, Phase.DIVERGED)
        self._discard(self.draws.shape[1])

    def _discard(self, count: int) -> None:
        self.draws = self.draws[:, count:]
        self.info = replace(self.info, warmup=self.info.warmup + count * self.info.thin)

    def _grow(self, growth: float, so_far: Posterior) -> None:
        if _k_shortfall(so_far):
            tune_steps(self.chains, Phase.K_UNSETTLED)
        tune_steps(self.chains, Phase.SLOW)
        if self.options.warmup is None:  # a slow chain also took longer to forget its start
            late = (
                self.chains[0].sweeps // (8 if _k_shortfall(so_far) < 2 else 2) - self.info.warmup
            )
            self._discard(max(late, 0) // self.info.thin)
        while self.options.thin is None and self.draws.shape[1] * growth > MOST_DRAWS:
            self.draws = self.draws[:, (self.draws.shape[1] + 1) % 2 :: 2]
            self.info = replace(self.info, thin=2 * self.info.thin)
        self.draw(math.ceil(self.draws.shape[1] * (growth - 1)))

    def _check_k(self, posterior: Posterior) -> None:
        """Once P(K) looks precise, see whether the neighbouring K are really ruled out."""
        found, thin = posterior.mixture, self.info.thin
        if self.info.k_doubt != _K_UNCHECKED or found is None or not found.settled:
            return
        if len(found.group_sizes) * thin < _FEWEST_TO_CHECK:
            return
        (side,) = self.pool.map(
            lambda _: neighbours.doubtful_side(self.chains, found, thin), self.chains[:1]
        )
        stuck = _K_STUCK.format(k=posterior.graph.n_classes, side="more" if side > 0 else "fewer")
        self.info = replace(self.info, k_doubt=stuck if side else "")

    def finish(self, count: int | None) -> Posterior:
        """Draw `count` more, or until converged. Ctrl-C keeps what there is."""
        try:
            if count is None:
                posterior = self.until_converged()
            else:
                self.draw(count)
                posterior = self.posterior()
            _ = posterior.diagnostics  # which takes time, and an interrupt must not lose the draws
            self._check_k(posterior)
        except KeyboardInterrupt:
            if not self.draws.shape[1] or in_task():  # a study must end, not use a part of a fit
                raise
            self.cut_short("Sampling was interrupted.")
            posterior = self.posterior()
        posterior = posterior.with_run(*self.account())
        if self._store is not None:
            self._store(posterior)
        return posterior


@contextmanager
def _running(
    spec: Specification, plan: Plan, options: Settings, draws: int, store: Store | None
) -> Iterator[Run]:
    check_memory(plan.assembly, options.chains, draws)
    with (
        one_blas_thread(),
        compiling_notice(options.progress),
        closing(ChainPool(options.threads, options.progress)) as pool,
    ):
        yield Run(spec, plan, options, pool, store)


def sample(
    spec: Specification,
    plan: Plan,
    options: Settings,
    notes: tuple[str, ...],
    store: Store | None = None,
) -> Posterior:
    with _running(spec, plan, options, options.draws or MOST_DRAWS, store) as run:
        run.info = replace(run.info, notes=notes)
        run.warm_up()
        return run.finish(options.draws)


def extend(earlier: Posterior, options: Settings, store: Store | None = None) -> Posterior:
    """Go on from where the chains stopped, for `options.draws` more."""
    trace = earlier.trace
    assert trace is not None
    plan = build_plan(earlier.spec, trace.priors, earlier.run.prior_only)
    total = trace.draws.shape[1] + (options.draws or MOST_DRAWS)
    notes = tuple(note for note in earlier.run.notes if not note.startswith("Sampling "))
    if not trace.chains:  # other random numbers than those of the draws that are kept
        options = replace(options, seed=options.seed + total)
    with _running(earlier.spec, plan, options, total, store) as run:
        if not trace.chains:
            run.warm_up(at_least=earlier.run.warmup)
            notes += (_STARTED_AGAIN.format(trace.draws.shape[1]),)
        for chain, saved in zip(run.chains, trace.chains, strict=False):
            check_snapshot(chain, saved)
            chain.restore(saved)
        for chain in run.chains:
            chain.sweeps = earlier.run.warmup + trace.draws.shape[1] * earlier.run.thin
        run.info = replace(earlier.run, interrupted=False, notes=notes, progress=options.progress)
        shared = min(len(run.tally), len(trace.tally))  # a later sampler may have more moves
        run.tally[:shared] = trace.tally[:shared]
        rates = np.ones((*trace.draws.shape[:2], _n_rates(plan)))
        parts = [trace.draws[..., :-1], rates, trace.sizes, trace.draws[..., -1:]]
        run.draws = np.concatenate(parts, -1)
        return run.finish(options.draws)
