"""The correction of the same draws, by two independent methods for the likelihood's integrals."""

import numpy as np
import pytest

import semspec
from semspec.surveys import correction
from tests.support.short import short_fit

pytestmark = pytest.mark.filterwarnings("ignore::semspec.SemspecWarning")
ONE = "f =~ y1 + y2 + y3 + y4 + y5 + y6"
TWO = f"{ONE}; g =~ z1 + z2 + z3 + z4 + z5 + z6"


@pytest.mark.parametrize(
    ("text", "bins"),
    [
        pytest.param(ONE, [0.5], id="one factor"),
        pytest.param(TWO, [1.8], id="two factors, rare answers", marks=pytest.mark.slow),
    ],
)
def test_lattices_agree_with_adaptive_quadrature(text, bins, monkeypatch):
    data = semspec.simulate(text, 1500, seed=1).apply(np.digitize, bins=bins)
    items = list(data)
    data["w"] = np.random.default_rng(1).lognormal(0, 0.6, len(data))

    def table():
        return short_fit(text, data, ordered=items, sampling_weights="w").summary().query("free")

    quick = table()
    monkeypatch.setattr(correction, "on_lattices", lambda general: None)
    general = table()
    assert not quick["sd"].equals(general["sd"])
    np.testing.assert_allclose(quick["sd"] / general["sd"], 1, atol=0.05)
    np.testing.assert_allclose((quick["mean"] - general["mean"]) / general["sd"], 0, atol=0.1)
