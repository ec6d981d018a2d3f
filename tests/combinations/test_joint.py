"""Every two of fifteen features meet in a model whose sampler keeps the joint distribution."""

from itertools import combinations

import pytest

from tests.support import features
from tests.support.combinations import COVERING, EXCLUSIVE, FEATURES, MODELS, joint_test

QUICK = (
    "product ordinal nominal count groups levels",
    "ordinal count mar covariate fixed membership",
)


def features_of(joint):
    return features.features_of(joint.spec) & set(FEATURES)


def test_every_pair_is_covered():
    models = [features_of(joint_test(MODELS[name])) for name in COVERING]
    assert models == [MODELS[name] for name in COVERING]
    pairs = map(set, combinations(FEATURES, 2))
    assert [pair for pair in pairs if not any(pair <= model for model in models)] == [EXCLUSIVE]


@pytest.mark.parametrize(
    "name, chains",
    [
        *((name, 60) for name in QUICK),
        *(pytest.param(name, 200, marks=pytest.mark.slow) for name in MODELS),
    ],
)
def test_the_joint_distribution_is_kept(name, chains):
    joint = joint_test(MODELS[name])
    assert features_of(joint) == MODELS[name]
    joint.run(chains, steps=6).check()
    if "unknown" in MODELS[name]:
        assert joint.tally[:, 1].all(), "some jump in K was never accepted, and so not tested"
