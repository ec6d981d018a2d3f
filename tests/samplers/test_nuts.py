"""The no-U-turn step on a standard normal, where every orbit has the period 2 pi."""

import numpy as np
import pytest

from semspec.sampling.chain import Chain
from tests.support.joint import Joint


@pytest.mark.parametrize("step_size", [0.1, 0.2, 0.4, 0.42, 0.8])
def test_no_step_size_hides_the_turn(step_size):
    text = "".join(f"y{k} ~ 1; y{k} ~~ 1e12*y{k}\n" for k in range(60))
    joint = Joint(text + "priors(intercepts=normal(0, 1))")
    chain = Chain(joint.plan(joint.design), np.random.default_rng(0))
    chain.nuts.step_size = step_size
    draws = chain.run(600, 1)[100:, :-1]
    assert chain.state.gradients / 600 < 3 + 2.2 * np.pi / step_size
    assert draws.var() == pytest.approx(1, abs=0.04)
