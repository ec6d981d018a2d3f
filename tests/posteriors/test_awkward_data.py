"""Awkward input either fits, or is refused with the place named; through the public API."""

import numpy as np
import pandas as pd
import pytest

import semspec
from tests.support.fitting import converged, factor, items, simulated

F = "f =~ y1 + a*y2 + b*y3 + u\n"
GROUPS = "f =~ y1 + y2 + y3 + u\n"
LEVELS = "level: 1\nf =~ y1 + y2 + y3\nlevel: 2\nb =~ y1 + y2 + y3; b ~ w"
ROW = np.arange(200)
DATA = simulated(factor("f", items(1, 4)), 200)
DATA = DATA.assign(u=np.digitize(DATA["y4"], [-0.7, 0, 0.7]), g=ROW // 100, c=ROW // 5, w=ROW // 50)
U = DATA["u"]


@pytest.mark.parametrize(
    ("codes", "options", "said"),
    [
        (pd.Categorical(U.replace(3, 4), range(5), ordered=True), {}, "'u' has the level '3'"),
        (U.mask(ROW < 3, 4), {}, "'u' has very few cases in category '4'"),
        (U.mask((ROW < 100) & (U == 1), 0), {"group": "g"}, "'u' has no case of category '1'"),
    ],
    ids=["unused", "three cases", "empty in a group"],
)
def test_sparse_categories_converge_and_are_named(codes, options, said):
    data = DATA.assign(u=codes)
    with pytest.warns(semspec.SemspecWarning, match=said):
        semspec.Model(GROUPS, data, ordered="u", **options)
    converged(GROUPS, data, said, ordered="u", **options)


def test_only_the_order_of_the_codes_matters():
    labels = pd.Categorical.from_codes(U, ["never", "rarely", "often", "always"], ordered=True)
    first, *others = (converged(F, DATA.assign(u=u), ordered="u").draws for u in (U, 5 * U, labels))
    assert all(first.equals(other) for other in others)


@pytest.mark.parametrize(
    ("text", "changes", "options", "message"),
    [
        (F + "a > b\nb > a", {}, {}, "Line 3.*'a > b', 'b > a' contradict"),
        (F + "a*b > 1\na*b < 0", {}, {}, r"`a\*b > 1` \(line 2\)"),
        ("f =~ y1 + c(1, 2, 3)*y2", {}, {"group": "g"}, "'f =~ y2' has 3 values.* 2 groups"),
        (F + "priors(loadings=normal(0, -1))", {}, {}, "Line 2.*positive sd"),
        (F, {"g": np.where(ROW == 3, np.nan, ROW % 2)}, {"group": "g"}, "'g' is missing.*index 3"),
        (F, {"y2": np.maximum(ROW, 100)}, {"group": "g"}, "'y2' is constant in group '0'"),
        (F + "ordered(u)", {"u": U.map("abcd".__getitem__)}, {}, "'u'.*text.*pd.Categorical"),
        (F + "ordered(u)", {"u": 1}, {}, "'u' has only one category"),
        (F + "ordered(u)", {"u": ROW}, {}, "'u'.* 200 different values"),
        (F + "poisson(u)", {"u": U - 1}, {}, "'u'.*cannot be negative"),
        (F + "poisson(u)", {"u": U / 2}, {}, "'u'.*must be a whole number"),
        (F, {"y2": np.nan}, {}, "'y2' is missing in every row"),
        (F + "missing(y2) ~ y2", {}, {}, "Line 2.*no missing values in 'y2'"),
        (LEVELS, {"w": ROW}, {"cluster": "c"}, "'w'.*varies within cluster 0"),
        (LEVELS, {"c": DATA["c"].mask(ROW == 3)}, {"cluster": "c"}, "'c' is missing.*index 3"),
        (LEVELS, {}, {}, "'level:' blocks need cluster="),
    ],
)
def test_refusals_name_the_place(text, changes, options, message):
    with pytest.raises(semspec.SemspecError, match=message):
        semspec.fit(text, DATA.assign(**changes), progress=False, **options)
