"""The joint-distribution tests of the default suite exercise every step of the package."""

import typing

import numpy as np

from semspec_samplers import nested_slopes, one_factor, random_slopes, sweeps
from semspec_samplers.mixture import (
    cluster_classes,
    intercept_grid,
    linear_clusters,
    membership,
    patterns,
    summed_out,
    transitions,
)
from semspec_samplers.mixture.jumps import Jumps
from semspec_samplers.native.records import Record
from semspec_samplers.series import effects
from semspec_samplers.state import State
from semspec_samplers.steps import precision
from tests.samplers.test_joint import QUICK
from tests.samplers.test_joint_clusters import QUICK_CLUSTERS
from tests.samplers.test_joint_mixtures import QUICK_FIXED, QUICK_UNKNOWN
from tests.samplers.test_joint_transitions import QUICK_JUMPS, QUICK_TRANSITIONS
from tests.support.joint import Joint
from tests.support.joint_cases import CASES
from tests.support.joint_clusters import CLUSTERS, JointClusters
from tests.support.joint_mixtures import FIXED, UNKNOWN, JointMixture
from tests.support.joint_transitions import TRANSITIONS, UNKNOWN_TRANSITIONS, JointTransitions
from tests.support.kernels import kernels
from tests.support.series import SERIES_CASES, JointSeries


def is_step(function):
    """A step is a `kernel` (they alone release the GIL) of the state and one record."""
    if not getattr(function, "targetoptions", {}).get("nogil"):
        return False
    kinds = list(typing.get_type_hints(function.py_func).values())[:-1]  # less the result
    return len(kinds) == 2 and kinds[0] is State and Record in getattr(kinds[1], "__mro__", ())


def package_steps():
    return set(filter(is_step, kernels().values()))


def contents(chain):
    s, scores = chain.state, [own.inputs for own in getattr(chain, "groups", ())]
    scores += [own.klass for _, own in chain.steps if isinstance(own, transitions.Series)]
    parameters = s.tape.registers[: s.layout.n_inputs]
    arrays = (parameters, s.values, s.block, s.response, s.moments, s.row_precision, s.counts)
    return s.active, s.stiffness, *(array.tobytes() for array in (*arrays, *scores))


def steps_that_act(joint):
    """Those that change the state in a few sweeps: a step of the plan may have nothing to do."""
    found = set()
    for point in joint.prior(6):
        chain = joint.start(point, joint.masks[0])[0]
        s, without = chain.state, getattr(joint, "without", ())
        steps = [step for step in chain.steps if step[0].__name__ not in without]
        linked, out = sweeps.link(s, steps), np.empty((1, len(s.tape.outputs) + 1))
        for _ in range(20):
            for k, (kernel, _) in enumerate(steps):
                before = contents(chain)
                sweeps.run(s, linked[k : k + 1], 1, out)
                if contents(chain) != before:
                    found.add(kernel)
    return found


def names(kernels):
    return sorted(f"{kernel.py_func.__module__}.{kernel.__name__}" for kernel in kernels)


def test_every_step_acts_in_a_default_case():
    joints = [
        *(Joint(**CASES[name]) for name in QUICK),
        *(JointMixture(**FIXED[name]) for name in QUICK_FIXED),
        *(JointMixture(**UNKNOWN[name]) for name in QUICK_UNKNOWN),
        *(JointClusters(**CLUSTERS[name]) for name in QUICK_CLUSTERS),
        *(JointTransitions(**TRANSITIONS[name]) for name in QUICK_TRANSITIONS),
        *(JointTransitions(**UNKNOWN_TRANSITIONS[name]) for name in QUICK_JUMPS),
        JointSeries(**next(iter(SERIES_CASES.values()))),
    ]
    # No plan lists `recompute`: the Metropolis step for thresholds in functions calls it.
    # Nor the summed likelihoods, which are the density of `sum_out_classes`.
    helpers = {precision.recompute, patterns.summed_likelihood, summed_out.summed_likelihood}
    helpers.add(random_slopes.log_likelihood)  # likewise, of the Hamiltonian step
    helpers |= {effects.log_likelihood, nested_slopes.log_likelihood, one_factor.log_likelihood}
    helpers |= {linear_clusters.log_likelihood, membership.log_likelihood}
    helpers |= {transitions.summed_likelihood, intercept_grid.grid_likelihood}
    helpers |= {cluster_classes.recount, transitions.recount}  # `Chain.gather` calls these
    expected = package_steps() - helpers
    assert names(set().union(*map(steps_that_act, joints))) == names(expected)


def test_a_step_that_is_planned_but_never_tried_does_not_count():
    class NoJumps(JointMixture):
        def _tune(self, chain):
            super()._tune(chain)
            chain.record(Jumps).rate = 0.0

    acting = steps_that_act(NoJumps(**UNKNOWN["linear"]))
    assert {kernel.__name__ for kernel in acting} & {"birth_or_death", "split_or_merge"} == {
        "birth_or_death"
    }
