"""Functions of an exact indicator or of an underlying response."""

import numpy as np
import pandas as pd
import pytest

import semspec
from tests.support.fitting import converged
from tests.support.short import short_fit


def test_a_function_of_an_exact_indicator_matches_quadrature():
    rng = np.random.default_rng(0)
    x = rng.normal(1, 1, 50)
    y = 0.8 * np.exp(x - 1) + rng.normal(size=50)
    text = """
        f =~ x; f ~~ 1*f; y ~ b*I(exp(f)) + 0*1; y ~~ 1*y; x ~ m*1
        priors(intercepts=normal(0, 2), regressions=normal(0, 1))
    """
    table = short_fit(text, pd.DataFrame({"x": x, "y": y}), draws=8000).summary().set_index("label")
    m, b = np.meshgrid(np.linspace(0, 2, 150), np.linspace(0, 2.5, 150))
    f = x - m[..., None]
    squares = (f**2 + (y - b[..., None] * np.exp(f)) ** 2).sum(axis=-1) + m**2 / 4 + b**2
    density = np.exp(-0.5 * (squares - squares.min()))
    for label, grid in (("m", m), ("b", b)):
        mean, row = np.average(grid, weights=density), table.loc[label]
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=density))
        assert row["ess_bulk"] > 200
        assert row["mean"] == pytest.approx(mean, abs=4 * row["mcse"])
        assert row["sd"] == pytest.approx(sd, rel=0.15)


def test_a_function_of_an_underlying_response_is_recovered():
    truth = "u | -0.5*t1 + 0.6*t2; u ~ 0.7*x; y ~ 1.2*I(tanh(u)); y ~~ 0.3*y"
    fit = converged("ordered(u); u ~ x; y ~ I(tanh(u))", semspec.simulate(truth, 300, seed=1))
    table = fit.summary().query("free").set_index(["lhs", "op", "rhs"])
    true = {("u", "|", "t1"): -0.5, ("u", "|", "t2"): 0.6, ("y", "~", "I(tanh(u))"): 1.2}
    for key, value in true.items():
        assert table["mean"][key] == pytest.approx(value, abs=3 * table["sd"][key])
    assert np.isfinite(fit.predict(responses="y")["y"]).all()


def test_classes_must_agree_on_where_the_argument_lies():
    data = semspec.simulate("u | 0*t1; y ~ u", 50, seed=1)
    with pytest.raises(semspec.ModelError, match="share its thresholds"):
        _ = semspec.Model("u | t1; y ~ I(sin(u)); mixture(K=2)", data).plan
