"""Posteriors that are known exactly, or by a sum over a grid."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import semspec
from tests.support.fitting import converged, estimates

RNG = np.random.default_rng(0)
X = RNG.normal(2, 1, 15)
DATA = pd.DataFrame({"x": X, "y": 1 + 0.5 * X + RNG.normal(size=15), "z": RNG.normal(size=15)})


def agrees(fit, expected):
    table = estimates(fit)
    for name, (mean, sd) in expected.items():
        assert abs(table.loc[name, "mean"] - mean) < 4 * table.loc[name, "mcse"], name
        assert table.loc[name, "sd"] == pytest.approx(sd, rel=0.06), name


def test_a_conjugate_regression():
    design, y = np.column_stack([np.ones(15), X]), DATA["y"].to_numpy()
    spread = np.linalg.inv(design.T @ design + np.eye(2) / 4)
    mean = spread @ design.T @ y
    variance = stats.invgamma(3 + 15 / 2, scale=2 + (y @ y - mean @ design.T @ y) / 2)
    sds = np.sqrt(np.diag(spread) * variance.mean())
    fit = converged(
        "y ~ x; priors(intercepts=normal(0, 2)[conjugate], regressions=normal(0, 2)[conjugate], "
        "residuals=gamma(3, 2)[prec])",
        DATA,
        draws=4000,
    )
    expected = {"y~1": (mean[0], sds[0]), "y~x": (mean[1], sds[1])}
    agrees(fit, {**expected, "y~~y": (variance.mean(), variance.std())})


def test_an_inverse_wishart_block():
    y = DATA[["y", "z"]].to_numpy()
    truth = stats.invwishart(8 + 15, 2 * np.eye(2) + y.T @ y)
    text = "y ~~ z; y + z ~ 0*1; priors(covariances=invwishart(df=8, scale=2))"
    places = {"y~~y": (0, 0), "y~~z": (0, 1), "z~~z": (1, 1)}
    expected = {name: (truth.mean()[at], np.sqrt(truth.var()[at])) for name, at in places.items()}
    agrees(converged(text, DATA, draws=4000), expected)


def test_an_inequality_cuts_the_posterior():
    precision = X @ X + 1
    mean, sd = X @ DATA["y"] / precision, precision**-0.5
    truth = stats.truncnorm((1.2 - mean) / sd, np.inf, mean, sd)
    text = "y ~ 0*1 + b*x; y ~~ 1*y; b > 1.2; priors(regressions=normal(0, 1))"
    agrees(converged(text, DATA, draws=4000), {"y~x": (truth.mean(), truth.std())})


def on_grid(log_likelihood):
    """Two parameters with normal(0, 2) priors."""
    grid = np.stack(np.meshgrid(*[np.linspace(-6, 6, 241)] * 2)).reshape(2, -1, 1)
    weights = special.softmax(log_likelihood(*grid).sum(axis=1) - (grid**2).sum(axis=(0, 2)) / 8)
    means = grid[..., 0] @ weights
    return list(zip(means, np.sqrt(grid[..., 0] ** 2 @ weights - means**2), strict=True))


PRIORS = "priors(regressions=normal(0, 2), {}=normal(0, 2))"


def test_a_probit_regression():
    z, sign = DATA["z"].to_numpy(), np.where(DATA["z"] + DATA["y"] > 2, 1, -1)
    exact = on_grid(lambda cut, slope: special.log_ndtr(sign * (slope * z - cut)))
    fit = semspec.fit(
        "u ~ z; ordered(u);" + PRIORS.format("thresholds"),
        DATA.assign(u=sign),
        draws=5000,
        seed=1,
        progress=False,
    )
    agrees(fit, dict(zip(("u|t1", "u~z"), exact, strict=True)))


def test_a_poisson_regression():
    z, counts = DATA["z"].to_numpy(), np.arange(15) % 4
    exact = on_grid(lambda a, b: counts * (a + b * z) - np.exp(a + b * z))
    text = "n ~ z; poisson(n);" + PRIORS.format("intercepts")
    fit = converged(text, DATA.assign(n=counts), draws=4000)
    agrees(fit, dict(zip(("n~1", "n~z"), exact, strict=True)))


def test_moments_give_the_posterior_of_the_rows():
    text = "y ~ x + z"
    rows = converged(text, DATA, draws=4000)
    table = estimates(converged(text, semspec.Moments(DATA.cov(), 15, DATA.mean()), draws=4000))
    np.testing.assert_allclose(table["mean"], estimates(rows)["mean"], atol=0.05)
    np.testing.assert_allclose(table["sd"], estimates(rows)["sd"], rtol=0.06)


def test_a_curved_wall_that_the_data_press_against():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(200, 2))
    y = x @ [0.5, 0.2] + rng.normal(size=200)
    text = "y ~ a*x1 + b*x2 + 0*1; y ~~ 1*y; a^2 + b^2 < 0.04; priors(regressions=normal(0, 1))"
    fit = converged(text, pd.DataFrame({"x1": x[:, 0], "x2": x[:, 1], "y": y}))
    grid = np.stack(np.meshgrid(*[np.linspace(-0.2, 0.2, 1000)] * 2), axis=-1).reshape(-1, 2)
    grid = grid[(grid**2).sum(axis=1) < 0.04]
    weights = np.exp(grid @ (x.T @ y) - 0.5 * (grid @ (x.T @ x + np.eye(2)) * grid).sum(axis=1))
    mean = np.average(grid, axis=0, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, axis=0, weights=weights))
    table = fit.summary().set_index("label").loc[["a", "b"]]
    assert (abs(table["mean"] - mean) < 4 * table["mcse"]).all()
    assert table["sd"].to_numpy() == pytest.approx(sd, rel=0.1)
