"""Every two features that work together meet in a model that passes the joint-distribution test."""

import pytest

from tests.support.features import KINDS, completed, features_of
from tests.support.pair_joint import joint_of
from tests.support.refused_pairs import working_pairs

# Found by a greedy search. For a new feature, add it to these, or add models, until none is left.
COVERING = [
    "nominal nominal_logit gamma inverse_gaussian student correlated covariate groups "
    "invariance levels loading fixed clusters",
    "composite ordinal_logit inflated binomial censored beta equality mvnormal mar auxiliary "
    "groups fixed items",
    "efa product function count lognormal mnar groups invariance levels slope fixed "
    "membership transitions",
    "ordinal hurdle censored survival inequality groups invariance levels three fixed items "
    "profiles membership",
    "efa product ordinal nominal count inflated survival student inequality mar covariate "
    "auxiliary unknown",
    "composite product ordinal_logit hurdle gamma lognormal equality mvnormal mnar levels "
    "loading unknown profiles",
    "function nominal nominal_logit hurdle censored beta lognormal inverse_gaussian "
    "correlated mar mnar auxiliary fixed profiles",
    "composite ordinal nominal_logit binomial survival inverse_gaussian correlated equality "
    "inequality levels slope fixed transitions",
    "efa ordinal_logit nominal_logit count inflated beta inverse_gaussian correlated levels "
    "three unknown items membership",
    "composite ordinal equality mvnormal mar covariate groups invariance levels slope loading "
    "variance lag",
    "function ordinal_logit binomial gamma lognormal student inequality mnar covariate levels "
    "three fixed items",
    "inflated hurdle censored beta gamma student covariate levels slope loading fixed "
    "profiles transitions",
    "efa composite count hurdle binomial censored equality levels loading fixed profiles "
    "membership clusters",
    "function ordinal ordinal_logit inflated survival beta lognormal mnar groups invariance "
    "levels fixed clusters",
    "composite function nominal count gamma student equality mvnormal mar levels three fixed "
    "membership",
    "product nominal ordinal_logit nominal_logit binomial inverse_gaussian correlated "
    "mvnormal levels slope fixed items clusters",
    "function ordinal nominal ordinal_logit survival gamma mvnormal mar levels loading fixed "
    "items transitions",
    "efa product function binomial censored gamma mar covariate auxiliary groups invariance "
    "unknown membership",
    "correlated inequality mvnormal levels loading variance lag",
    "inequality mar levels slope unknown clusters",
    "product beta inequality levels three",
    "levels three slope",
    "levels three loading",
]
MODELS = [completed(names.split()) for names in COVERING]


def test_every_pair_meets_in_a_model():
    """A survey design is no part of the chains: it corrects their draws afterwards."""
    pairs = [set(pair) for pair in working_pairs() if not KINDS["survey designs"].keys() & pair]
    assert [pair for pair in pairs if not any(pair <= has for has in MODELS)] == []


@pytest.mark.slow
@pytest.mark.parametrize("has", MODELS, ids=map(str, range(len(MODELS))))
def test_the_joint_distribution_is_kept(has):
    joint = joint_of(has)
    assert features_of(joint.spec) == has
    # With these a step costs most: it needs a plan of its own, or jumps in K.
    joint.run(50 if has & {"mnar", "variance", "lag", "unknown"} else 150, steps=4).check()
