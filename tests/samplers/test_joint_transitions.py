"""The steps for latent transitions leave the joint distribution unchanged."""

import numpy as np
import pytest

from semspec_samplers.mixture.intercept_grid import Grid
from semspec_samplers.mixture.moves import MERGE, SPLIT
from semspec_samplers.mixture.transitions import Series
from tests.samplers.test_joint_mixtures import with_length
from tests.support.joint_transitions import TRANSITIONS, UNKNOWN_TRANSITIONS, JointTransitions

QUICK_TRANSITIONS = ("summed out", "factor", "random intercept, coarse grid")
QUICK_JUMPS = ("items",)


@with_length(TRANSITIONS, QUICK_TRANSITIONS)
def test_transitions(name, chains):
    JointTransitions(**TRANSITIONS[name]).run(chains).check()


@with_length(UNKNOWN_TRANSITIONS, QUICK_JUMPS)
def test_unknown_k(name, chains):
    joint = JointTransitions(**UNKNOWN_TRANSITIONS[name])
    joint.run(chains).check()
    assert (joint.tally[[SPLIT, MERGE], 1] > 20).all()


@pytest.mark.slow
@pytest.mark.parametrize("field", ["log_prior", "prior"])
def test_a_broken_jump_is_caught(field):
    class Broken(JointTransitions):
        def _chain(self, sample):
            chain = super()._chain(sample)
            right = vars(chain).setdefault("right", getattr(chain.jumps, field).copy())
            wrong = right + 0.3 * np.arange(len(right)) if field == "log_prior" else 3 * right
            setattr(chain.jumps, field, wrong)
            return chain

    assert Broken(**UNKNOWN_TRANSITIONS["profiles"]).run(600).rejected


@pytest.mark.slow
def test_a_broken_grid_is_caught():
    class Broken(JointTransitions):
        def _tune(self, chain):
            super()._tune(chain)
            chain.record(Grid).fixed[-1] = 9.0  # the intercept's variance, which is 4

    assert Broken(**TRANSITIONS["random intercept, coarse grid"]).run(150).rejected


def _forget_the_past(series):
    series.batch_start = np.arange(0, len(series.row) + 1, 4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["items", "summed out", "profiles in groups", "factor"])
def test_a_broken_step_is_caught(name):
    class Broken(JointTransitions):
        def load(self, chain, *given):
            super().load(chain, *given)
            _forget_the_past(chain.record(Series))

    assert Broken(**TRANSITIONS[name]).run(150).rejected
