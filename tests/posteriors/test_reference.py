"""Another sampler's posteriors under the same priors."""

import pytest

from tests.support.reference import beside, case

# In `mixed`, JAGS and Stan themselves differ by this many posterior SDs on the variances.
ALLOWANCE = {"mixed": 0.08}


@pytest.mark.parametrize(
    "name", ["holzinger", "holzinger_two", "interaction", "ordinal", "mixed", "mnar", "two_level"]
)
def test_agrees_with_jags(name):
    model, reference = case(name)
    fit = model.sample(seed=1, threads=1, progress=False)
    both = beside(fit, reference)
    assert fit.converged
    room = 4 * both["error"] + ALLOWANCE.get(name, 0) * both["sd"] * (both["op"] == "~~")
    assert (abs(both["mean"] - both["mean_jags"]) < room).all(), both[["lhs", "op", "rhs", "z"]]
    assert both["sd_ratio"].between(0.9, 1.1).all(), both[["lhs", "op", "rhs", "sd_ratio"]]
