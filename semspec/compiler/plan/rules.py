"""The steps of a sweep, chosen by a short list of rules.

A rule reads the assembly, and in a mixture the classes' structure, and yields the steps that the
model needs, if any. To add a step, write a rule and put it in `_RULES`: the chains link, tune,
save and restore whatever the rules yield. The plan checks that every unknown is updated.
"""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from semspec.compiler.assembly import Assembly
from semspec.compiler.layout.random_slopes import connect_clusters
from semspec.compiler.plan import mixture
from semspec.compiler.plan.arguments import argument_coordinates, function_arguments
from semspec.compiler.plan.class_records import ClassRecords
from semspec.compiler.plan.free_scales import collinear_responses, scales_of_binary_items
from semspec.compiler.plan.intercept_grid import intercepts_on_a_grid
from semspec.compiler.plan.nominal_loadings import loadings_of_nominal_items
from semspec.compiler.plan.row_steps import row_steps
from semspec.compiler.plan.series import series_effects
from semspec.compiler.plan.step import ChainRecords, Phase, Step, TuningPoint
from semspec.compiler.plan.thresholds import rare_categories
from semspec.core.names import draw_names
from semspec.priors.records import Priors
from semspec_parser.graph import ModelGraph
from semspec_samplers import one_factor
from semspec_samplers.steps import basis, nuts


class Plan:
    """Which step updates what. Print it."""

    def __init__(self, assembly: Assembly, shown: tuple[ModelGraph, Priors] | None = None) -> None:
        self.assembly = assembly
        # The model as results show it, before `for_sampling` reparameterized it.
        self.graph, self.priors = shown or (assembly.graph, assembly.parameters.priors)
        self.classes = None if assembly.graph.mixture is None else ClassRecords(assembly)
        self.steps = tuple(step for rule in _RULES for step in rule(assembly, self.classes))
        drawn = {k for step in self.steps for k in step.parameters}
        values = {name for step in self.steps for name in step.values}
        left = [self._names[k] for k in assembly.parameters.moving if k not in drawn]
        if left := left + [u.name for u in assembly.unobserved if u.name not in values]:
            raise RuntimeError(f"No step updates {', '.join(left)}. This is a fault in semspec.")

    def tune(self, at: TuningPoint) -> bool:
        """Let each step tune itself; true if one was switched on that needs stored metrics."""
        switched = [step.tune([own[step.record] for own in at.chains], at) for step in self.steps]
        return any(switched)

    @cached_property
    def _names(self) -> list[str]:
        names = draw_names(self.assembly.graph)
        return [names[row] for row in self.assembly.parameters.rows]

    @cached_property
    def _repeats(self) -> set[int]:
        """Under K=auto, the first class stands for all when the plan is printed."""
        a = self.assembly
        auto = a.graph.mixture is not None and a.graph.mixture.k is None
        return {
            k for k, segment in enumerate(a.parameters.segment.values()) if auto and segment > 1
        }

    def __repr__(self) -> str:
        lines = []
        for number, step in enumerate((step for step in self.steps if step.kind), 1):
            lines.append(f"{number}. {step.kind} step: {step.method}")
            own = (k for k in step.parameters if k not in self._repeats)
            names = ", ".join([*step.values, *(self._names[k] for k in own)])
            lines += textwrap.wrap(names, 100, initial_indent=" " * 5, subsequent_indent=" " * 5)
        a = self.assembly
        by_cluster = a.clusters is not None or a.cluster_rows is not None
        kept = {key[1] for key in a.columns.index if key[0] == "node" and not by_cluster}
        kept |= {name for model in a.series for name in model.effects}
        latents = [v.name for v in a.graph.variables.values() if v.role == "latent"]
        if collapsed := [name for name in latents if name not in kept]:
            lines.append(f"Integrated out: {', '.join(collapsed)}")
        if counted := [v.name for v in a.counted.variables]:
            lines += textwrap.wrap(
                f"Counted, with no underlying responses: {', '.join(counted)}", 100
            )
        if a.series:
            lines.append("A Kalman filter integrates out the states and the missing values.")
        elif a.program.one_factor is not None:
            lines.append("A quadrature gives the probability of each distinct response pattern.")
        elif by_cluster:
            lines.append("A sweep reads each cluster's cross-products, and visits no rows.")
        elif not any(step.values for step in self.steps):
            lines.append(
                "A sweep reads cross-products only, so its cost does not grow with the rows."
            )
        return "\n".join(lines)


def _cross_products(a: Assembly, classes: ClassRecords | None) -> Iterator[Step]:
    if a.unobserved or (classes is not None and not a.by_pattern) or len(argument_coordinates(a)):
        yield Step(basis.gather)


def _collapsed_step(a: Assembly, classes: ClassRecords | None) -> Iterator[Step]:
    moving = np.setdiff1d(mixture.joint_parameters(a, classes), argument_coordinates(a))
    coordinates = np.append(moving, np.arange(len(a.parameters.rows), a.layout.n_inputs))

    def record(records_of: ChainRecords) -> nuts.Nuts:
        if (clusters := a.clusters) is not None:  # the chain's records keep these alive
            records_of[lambda _: connect_clusters(records_of.state, clusters)]
        if (patterns := a.program.one_factor) is not None:
            records_of[lambda _: one_factor.connect(records_of.state, patterns)]
        return nuts.new_nuts(
            coordinates, alone=not (a.unobserved or a.has_effects) and classes is None
        )

    if len(coordinates):
        method = "Hamiltonian Monte Carlo"
        if carried := dict.fromkeys(key[1] for key, _ in a.moves):
            method += f", which also moves the sampled values of {', '.join(carried)}"
        yield Step(
            nuts.nuts,
            record,
            "Collapsed",
            method,
            parameters=tuple(moving.tolist()),
            tune=partial(_tune_trajectories, bool(a.items) and classes is None),
        )


def _tune_trajectories(many_sweeps: bool, records: Sequence[nuts.Nuts], at: TuningPoint) -> bool:
    """Give up the cheap trajectories of a set length when the run is in trouble.

    Underlying responses drift, so their models need `many_sweeps` however good each trajectory is.
    There the cheap ones go on, as extras. A long run reaches tails that warm-up did not, so it
    takes the shorter step before it has diverged.
    """
    for own in records:
        if at.phase is Phase.ANTITHETIC:
            nuts.aim_at_a_quarter_orbit(own)
        if at.phase is Phase.COMMITTED and many_sweeps and not own.long_step:
            own.long_step, own.step_size = own.step_size, own.step_size / 2
        if at.phase is Phase.DIVERGED and many_sweeps and not own.long_step:
            own.long_step = own.step_size
        if at.phase is Phase.DIVERGED or (at.phase is Phase.SLOW and own.alone):
            nuts.be_thorough(own)
        if at.phase is Phase.DIVERGED:
            own.step_size, own.divergences = own.step_size / 2, 0
    return False


def _write_back(a: Assembly, classes: ClassRecords | None) -> Iterator[Step]:
    if a.unobserved and a.program.moved and classes is None:
        yield Step(basis.scatter)


# In the order of a sweep.
_RULES: tuple[Callable[[Assembly, ClassRecords | None], Iterator[Step]], ...] = (
    intercepts_on_a_grid,
    row_steps,
    series_effects,
    mixture.classes_with_unknowns,
    _cross_products,
    mixture.response_patterns,
    mixture.dirichlet_weights,
    mixture.conjugate_draws,
    mixture.class_by_class,
    collinear_responses,
    _collapsed_step,
    mixture.jumps_in_k,
    mixture.jumps_in_transitions,
    mixture.class_membership,
    mixture.pairs_of_classes,
    mixture.jumps_with_values,
    _write_back,
    function_arguments,
    rare_categories,
    scales_of_binary_items,
    loadings_of_nominal_items,
)
