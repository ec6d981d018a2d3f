"""The joint-distribution test of the model with any set of features."""

from tests.support.features import EXCLUSIVE
from tests.support.joint import Joint
from tests.support.joint_cases import case
from tests.support.joint_clusters import JointClusters
from tests.support.joint_mixtures import JointMixture
from tests.support.joint_transitions import JointTransitions
from tests.support.pair_models import incomplete, joint_prior, options_of, text_of
from tests.support.series import JointSeries


def _priors(has):
    """Those that differ from the narrow ones of `case`."""
    priors = {"covariances": None, "logits": "normal(0, 0.7)"}
    if has & {"lag", "variance"}:
        priors["regressions"] = "normal(0.2, 0.2)"
    if "efa" in has:  # no rotation may be favoured
        priors |= {kind: "normal(0, 0.6)" for kind in ("loadings", "regressions", "intercepts")}
        priors |= {"residuals": None} if "invariance" in has else {}
    if "mvnormal" in has:
        priors["regressions"] = joint_prior(has)
    return priors


def joint_of(has, seed=0):
    """A survey design has no part in it: that corrects the draws afterwards."""
    options = {k: v for k, v in options_of(has).items() if k in ("group_equal", "auxiliary")}
    options |= {"groups": 1 + ("groups" in has), "seed": seed}
    options["mcar"] = dict.fromkeys(incomplete(has), 0.25)
    if "lag" in has:  # an incomplete x gets a lag of its own, whose prior lets a series explode
        options["mcar"].pop("x", None)
    priors = case("", _priors(has))["text"]
    if has & {"lag", "variance"}:
        return JointSeries(text_of(has), priors="\n" + priors, **options)
    if "three" in has:
        options["clusters"] = ((1, 2), (2,), (1, 1))
    elif has & {"levels", "transitions"}:
        options["clusters"] = (1, 2, 3) if "groups" in has else (1, 2, 2, 3)
    else:
        options["n"] = 5 if "groups" in has else 8
    kind = JointMixture if has & EXCLUSIVE else Joint
    kind = (
        JointClusters if "clusters" in has else JointTransitions if "transitions" in has else kind
    )
    return kind(priors + text_of(has), **options)
