"""Models that are put together from features, so that every two features meet in one of them.

These are the fifteen of `features.py` that are tested at length, on data from their own priors.
Where they can, features act on the same variables: the ordinal item is the one with a correlated
residual and a mechanism, and the covariate with missing values is the one that predicts the class.
"""

import numpy as np
import pandas as pd

from tests.support.joint import Joint
from tests.support.joint_cases import case
from tests.support.joint_mixtures import JointMixture

FEATURES = (
    "product", "function", "ordinal", "nominal", "count", "correlated", "equality", "mar", "mnar",
    "covariate", "groups", "levels", "fixed", "unknown", "membership",
)  # fmt: skip
EXCLUSIVE = {"fixed", "unknown"}  # K is one or the other

COVERING = (
    "function count correlated mar mnar covariate",
    "product ordinal nominal count groups levels",
    "ordinal correlated equality mnar fixed membership",
    "product function nominal covariate unknown membership",
    "equality mar covariate groups levels unknown",
    "product nominal correlated mar groups fixed",
    "function mnar groups levels fixed membership",
    "product nominal count equality mnar unknown",
    "ordinal count mar covariate fixed membership",
    "function ordinal correlated equality levels unknown",
    "product ordinal equality mar mnar groups",
    "nominal correlated mar mnar covariate levels",
)
MODELS = {name: set(name.split()) for name in COVERING} | {
    "all with fixed K": set(FEATURES) - {"unknown"},
    "all with unknown K": set(FEATURES) - {"fixed"},
}


def arguments(has, stated=False):
    """Those of `Joint`, for a model with these features.

    An incomplete covariate's default model has priors scaled to the data. With
    `stated` that model is written out, and takes the priors by kind.
    """

    def where(**parts):
        return [part for feature, part in parts.items() if feature in has]

    extra = where(nominal="c", count="k")
    items = ["y1", *(("a*y2", "b*y3") if "equality" in has else ("y2", "y3")), *extra]
    whole = where(
        ordinal="ordered(y2)",
        nominal="nominal(c)",
        count="poisson(k)" if "groups" in has else "negbinomial(k)",
        equality="a + 2*b == 2.4",
        fixed="mixture(K=2)",
        unknown="mixture(K=auto, max=3)",
    )
    within = [
        f"f =~ {' + '.join(items)}",
        "f ~ x",
        " + ".join(["y4 ~ f", *where(product="g + f:g", function="I(tanh(f))")]),
        *where(
            product="g =~ y5 + y6",
            correlated="y2 ~~ y3",
            mnar=f"missing(y2) ~ {'code(y2)' if 'ordinal' in has else 'y2'} + y3",
            membership="class ~ x",
        ),
    ]
    stated = stated and "covariate" in has
    within += ["x ~ 1"] * stated
    options = {"n": 5, "groups": 2} if "groups" in has else {}
    if "levels" in has:
        within = ["level: 1", *within, "level: 2", " + ".join(["fb =~ y1 + y2", *extra]), "fb ~ w"]
        within += ["w ~ 1"] * stated
        options["clusters"] = (1, 2, 3) if "groups" in has else (1, 2, 2, 3)
    mcar = dict.fromkeys(["y3", "y4", *extra] * ("mar" in has), 0.25)
    mcar |= dict.fromkeys(["x", *where(levels="w")] * ("covariate" in has), 0.3)
    # Logits are centred where classes must be alike, and an ordinal item's variance is fixed.
    priors = {"logits": "normal(0, 0.7)"} if "membership" in has else {}
    priors |= {"covariances": "lkj(2)"} if "ordinal" in has else {}
    return case("\n".join(whole + within), priors, mcar=mcar, **options)


def joint_test(has, stated=False, **changes):
    return (JointMixture if has & EXCLUSIVE else Joint)(**arguments(has, stated) | changes)


class Population:
    """Parameters from a model's prior, and data sets from those, as a user would hold them."""

    def __init__(self, has, n, seed, stated=False):
        shape = {"n": n // (1 + ("groups" in has))}
        if "levels" in has:
            shape["clusters"] = (2, 3, 5) * (shape["n"] // 10)
        given = arguments(has, stated)
        self.text, self.mcar = given["text"], given["mcar"]
        self.joint = joint_test(has, stated, seed=seed, **shape)
        self.options = {name: self.joint.spec.options[name] for name in ("group", "cluster")}

    def draw(self):
        """Data in which every category and kind of missingness occurs, and the point behind them.

        The choice looks at the data alone, so the point is still a draw from their posterior.
        `simulated` keeps the true latent variables.
        """
        joint = self.joint
        while True:
            point = joint.prior(1)[0]
            self.simulated = joint.simulate(point)
            values = dict(self.simulated.sample.values)
            for name, lost in joint._mask(self.mcar).items():
                values[name] = np.where(lost, np.nan, values[name])
            data = pd.DataFrame(values).assign(group=joint.design.group)
            if joint.design.groupings:
                data["cluster"] = joint.design.units(2)
            if all(self._complete(part) for _, part in data.groupby("group")):
                return data, point

    def _complete(self, data):
        graph = self.joint.graph
        lost = {*self.mcar, *(mechanism.variable for mechanism in graph.mechanisms)}
        return all(0 < data[name].isna().mean() < 0.8 for name in lost) and all(
            data[name].nunique() >= max(len(v.categories), 2)
            for name, v in graph.variables.items()
            if v.role != "latent"
        )
