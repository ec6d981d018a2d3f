"""Latent transitions against a sum over every sequence of classes."""

import dataclasses
import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import semspec
from semspec.core.names import draw_names
from semspec.likelihood.fitted import Fitted
from semspec.likelihood.rules import IntegrationRule
from semspec.sampling.chain import Chain
from semspec.sampling.class_starts import begin
from semspec_samplers.mixture.intercept_grid import sum_out_intercepts
from semspec_samplers.mixture.summed_out import SummedOut
from semspec_samplers.mixture.transitions import Series
from semspec_samplers.tuning import Surface
from tests.support.follow_up import CALLS, follow_up
from tests.support.short import short_fit

ITEMS = "mixture(K=2); ordered(u, v)\n"
MODEL = ITEMS + "class ~ lag(class) + x"
INTERCEPT = """
level: 1
  u | t1; v | t1
level: 2
  b =~ u + v; u ~~ 0*u; v ~~ 0*v
"""
SERIES = {"cluster": "id", "time": "wave"}
WAVES = 4
FINEST = IntegrationRule(5)


def panel(people, seed=1):
    """With late starts, gaps, early ends and missing answers, and the rows in no order."""
    rng = np.random.default_rng(seed)
    klass = np.cumsum(rng.random((people, WAVES)) < [0.5, 0.2, 0.2, 0.2], axis=1) % 2
    answers = rng.random((klass.size, 2)) < np.where(klass.reshape(-1, 1), 0.9, 0.1)
    data = pd.DataFrame(np.where(rng.random(answers.shape) < 0.1, np.nan, answers), columns=[*"uv"])
    data["id"], data["wave"] = np.divmod(np.arange(klass.size), WAVES)
    data["x"] = rng.normal(size=people)[data["id"]]
    return data.sample(frac=0.8, random_state=seed)


def chances(d, x):
    """P(first class) and P(class | the class before), each with the draws last."""

    def both(logit):
        return special.expit(np.array([logit, -logit]))

    first = d["first(class)~1.c1"] + x * d.get("first(class)~x.c1", 0)
    later = [d[f"class~lag(class)[{j}].c1"] + x * d.get("class~x.c1", 0) for j in (1, 2)]
    return both(first), np.array([both(logit) for logit in later])


def sequences(d, rows, shift=(0.0, 0.0)):
    """The joint probability of a series' rows and of each sequence of classes, by draw."""
    first, later = chances(d, rows["x"].iloc[0])
    answers = {
        (wave, item, k): special.ndtr((2 * y - 1) * (own - d[f"{item}|t1.c{k + 1}"]))
        * np.ones_like(first[0])
        for k in (0, 1)
        for item, own in zip("uv", shift, strict=True)
        for wave, y in zip(rows["wave"], rows[item], strict=True)
        if not np.isnan(y)
    }
    found = {}
    for z in itertools.product((0, 1), repeat=rows["wave"].max() + 1):
        factors = [first[z[0]], *(later[j, k] for j, k in itertools.pairwise(z))]
        factors += [p for (wave, _, k), p in answers.items() if z[wave] == k]
        found[z] = functools.reduce(np.multiply, factors)
    return found


def by_name(draws):
    return {name: column.to_numpy() for name, column in draws.items()}


@pytest.fixture(scope="module")
def fitted():
    data = panel(30)
    return data, short_fit(MODEL, data, draws=100, **SERIES)


def test_the_likelihood_and_the_classes_sum_over_all_sequences(fitted):
    data, fit = fitted
    found, classes, d = fit.log_likelihood(), fit.classes(), by_name(fit.draws)
    for person, rows in data.groupby("id"):
        joint = sequences(d, rows)
        total = sum(joint.values())
        np.testing.assert_allclose(found[person], np.log(total), atol=1e-9)
        for row, wave in rows["wave"].items():
            first = sum(p for z, p in joint.items() if z[wave] == 0) / total
            assert classes.loc[row, 1] == pytest.approx(first.mean(), rel=1e-6)


def test_the_chains_filter_sums_over_all_sequences():
    data = panel(30)
    plan = semspec.Model(MODEL, data, **SERIES).plan
    chain, a = Chain(plan, np.random.default_rng(1)), plan.assembly
    begin(chain, 2, 0)
    names = np.array(draw_names(a.graph))[a.parameters.rows]
    d = dict(zip(names, chain.run(1, 3).T, strict=False))
    total = sum(np.log(sum(sequences(d, rows).values())) for _, rows in data.groupby("id"))
    assert chain.record(Series).score == pytest.approx(total[0], rel=1e-9)


def test_transitions_are_the_expected_moves_over_the_expected_origins(fitted):
    data, fit = fitted
    d, moves, shares = by_name(fit.draws), 0.0, [[] for _ in range(WAVES)]
    for _, rows in data.groupby("id"):
        share, later = chances(d, rows["x"].iloc[0])
        for wave in range(rows["wave"].max() + 1):
            if wave:
                moves, share = moves + share[:, None] * later, (share[:, None] * later).sum(axis=0)
            shares[wave].append(share.mean(axis=1))
    table = fit.transitions()
    assert table[["from", "to"]].to_numpy().tolist() == [[1, 1], [1, 2], [2, 1], [2, 2]]
    expected = moves / moves.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(table["mean"], expected.mean(axis=2).ravel())
    np.testing.assert_allclose(
        table.proportions["mean"], np.ravel([np.mean(own, axis=0) for own in shares])
    )
    held = [chances(d, x)[1].mean(axis=2) for x in (-1, 2)]
    np.testing.assert_allclose(fit.transitions(at={"x": [-1, 2]})["mean"], np.ravel(held))


def test_the_posterior_is_the_prior_weighted_by_the_enumerated_likelihood():
    """What is compared does not depend on the classes' labels."""
    data, rng, size = panel(6, seed=2), np.random.default_rng(1), 200_000
    fit = short_fit(ITEMS + "class ~ lag(class)", data, draws=4000, **SERIES)

    def statistics(d):
        _, later = chances(d, 0.0)
        total = sum(np.log(sum(sequences(d, rows).values())) for _, rows in data.groupby("id"))
        gaps = (d["u|t1.c1"] - d["u|t1.c2"]) * (d["v|t1.c1"] - d["v|t1.c2"])
        return np.array([total, later[0, 0] + later[1, 1], later[0, 0] * later[1, 1], gaps])

    prior = statistics({n: rng.normal(0, 1 if "|" in n else 2, size) for n in fit.draws})
    weights, sampled = np.exp(prior[0]), statistics(by_name(fit.draws))
    exact = prior @ weights / weights.sum()
    batches = sampled.reshape(len(sampled), 40, -1).mean(axis=2)
    variance = batches.var(axis=1) / 40
    variance += (prior - exact[:, None]) ** 2 @ weights**2 / weights.sum() ** 2
    assert (np.abs(sampled.mean(axis=1) - exact) < 4 * np.sqrt(variance)).all()
    assert float(fit.log_marginal_likelihood()) == pytest.approx(np.log(weights.mean()), abs=0.1)


def test_a_random_intercept_is_integrated_out():
    data = panel(12)
    fit = short_fit(ITEMS + "class ~ lag(class)" + INTERCEPT, data, draws=10, **SERIES)
    d, found, exact = by_name(fit.draws), fit.log_likelihood(), {}
    points = np.linspace(-7, 7, 701)[:, None]
    weights = stats.norm.pdf(points) / stats.norm.pdf(points).sum()
    b = points * np.sqrt(d["b~~b.l2"])
    for person, rows in data.groupby("id"):
        given = sum(sequences(d, rows, (b, b * d["b=~v.l2"])).values())
        exact[person] = np.log((weights * given).sum(axis=0))
    exact = pd.DataFrame(exact, found.index)
    finest = Fitted.of(fit.posterior).likelihood.units(fit.posterior.flat, FINEST)
    np.testing.assert_allclose(finest, exact[found.columns], atol=1e-5)
    # The table may come from a coarser grid, whose error `likelihood.accuracy` holds to 0.1.
    assert np.sqrt(((found - exact).sum(axis=1) ** 2).mean()) < 0.1


@pytest.mark.parametrize("share", [0.01, 0.1])
def test_the_grid_suits_draws_that_the_probes_miss(share):
    """The intercept's SD is 1, which the coarsest grid suits, but in a few draws it is 4."""
    fit = short_fit(ITEMS + "class ~ lag(class)" + INTERCEPT, panel(12), draws=100, **SERIES)
    names, values = draw_names(fit.posterior.graph), fit.posterior.values.copy()
    values[..., [names.index("b~~b.l2"), names.index("b=~v.l2")]] = 1.0
    values[:, 1 : 1 + int(100 * share), names.index("b~~b.l2")] = 16.0
    fitted = Fitted(dataclasses.replace(fit.posterior, values=values))
    table, exact = fitted.table(None), fitted.likelihood.total(fitted.posterior.flat, FINEST)
    error = np.sqrt(((table.sum(axis=1) - exact) ** 2).mean())
    assert error < 0.1
    assert table.attrs["error"] == pytest.approx(error, rel=0.25, abs=1e-3)


def grid_steps(text, data):
    steps = semspec.Model(text, data, **SERIES).plan.steps
    return [step for step in steps if step.kernel is sum_out_intercepts]


@pytest.mark.parametrize(
    "old, new",
    [
        ("u | t1;", "u | t1; u ~ wave;"),
        ("u | t1;", "u | t1; u ~~ v;"),
        ("u | t1;", "u | t1; wave ~ 1;"),
        ("u ~~ 0*u;", "u ~~ 0*u; b ~ x;"),
        ("u ~~ 0*u;", "u ~~ 0.5*u;"),
        ("u ~~ 0*u;", "u ~~ 0*u; b ~ 1*1;"),
        ("ordered(u, v)", "ordered(u, v, link=logit)"),
    ],
)
@pytest.mark.filterwarnings("ignore::semspec.SemspecWarning")
def test_the_grid_serves_no_model_that_has_more(old, new):
    text, data = ITEMS + "class ~ lag(class)" + INTERCEPT, panel(30).dropna()
    assert grid_steps(text, data)
    assert not grid_steps(text.replace(old, new), data)


def test_the_gradient_on_the_grid_is_that_of_its_density():
    data = panel(30).dropna(how="all", subset=["u", "v"])
    chain = Chain(semspec.Model(MODEL + INTERCEPT, data, **SERIES).plan, np.random.default_rng(1))
    begin(chain, 2, 0)
    s, own = chain.state, chain.record(SummedOut)
    s.summed_likelihood, s.summed_argument = own.likelihood, own.argument
    surface = Surface(s, own.nuts.coordinates, np.ones(len(own.nuts.coordinates)))
    x, steps = surface.here + 0.3, 1e-5 * np.eye(len(surface.units))
    differences = (surface.at(x + steps)[0] - surface.at(x - steps)[0]) / 2e-5
    np.testing.assert_allclose(surface.at(x)[1][0], differences, atol=1e-6)


@pytest.mark.slow
def test_a_random_intercept_is_told_from_the_classes():
    """In a mode that is lower by 35, the intercept takes the part of a class."""
    rng, people = np.random.default_rng(1), 400
    steps = rng.choice(3, (people, WAVES), p=[0.75, 0.125, 0.125])
    steps[:, 0] = rng.integers(3, size=people)
    high = np.array([[1] * 5, [0] * 5, [1, 1, 0, 0, 0]])[steps.cumsum(1).ravel() % 3]
    trait = 0.7 * np.repeat(rng.normal(size=people), WAVES)[:, None]
    answers = np.where(high, 1.2, -1.2) + trait + rng.normal(size=high.shape) > 0
    data = pd.DataFrame(answers.astype(int), columns=[f"u{j}" for j in range(1, 6)])
    data["id"], data["wave"] = np.divmod(np.arange(len(data)), WAVES)
    text = "mixture(K=3); class ~ lag(class)\nlevel: 1\n u1 + ... + u5 | t1\nlevel: 2\n"
    text += " b =~ u1 + ... + u5; " + "; ".join(f"u{j} ~~ 0*u{j}" for j in range(1, 6))
    table = short_fit(text, data, draws=500, **SERIES).summary()
    own = table[table["free"] & (table["lhs"] == "b")]
    assert (np.abs(own["mean"] - np.where(own["op"] == "=~", 1, 0.49)) < 3 * own["sd"]).all()
    assert (own["sd"] < 0.4).all()
    assert (own["ess_bulk"] > 100).all()


def test_transitions_differ_by_wave():
    data = panel(200)
    fit = short_fit(ITEMS + "class ~ lag(class) + lag(class):wave; nominal(wave)", data, **SERIES)
    table, d = fit.transitions(at={"wave": [1, 2, 3]}), fit.draws
    for (wave, j), found in table[table["to"] == 1].set_index(["wave", "from"])["mean"].items():
        logit = d[f"class~lag(class)[{j}].c1"]
        logit = logit + d.get(f"class~lag(class)[{j}]:wave[{wave}].c1", 0)
        assert found == pytest.approx(special.expit(logit).mean())
    assert len([name for name in d if "lag(class)" in name]) == 2 * (WAVES - 1)


def test_a_single_series_is_one_unit():
    data = panel(12).assign(row=lambda d: WAVES * d["id"] + d["wave"])
    texts = ITEMS + "class ~ lag(class)", ITEMS.replace("2", "1") + "class ~ lag(class)"
    two, one = (short_fit(text, data, time="row", draws=20) for text in texts)
    assert two.to_arviz()["log_likelihood"]["responses"].shape == (2, 20, 1)
    with pytest.warns(semspec.SemspecWarning):  # so few draws have not converged
        table = semspec.compare({"two": two, "one": one}, progress=False)
    assert "looic" not in table
    assert table["dic"].notna().all()


def test_simulated_sequences_follow_the_chain():
    text = """
    mixture(K=2); first(class) ~ start(1)*1
    class ~ start(2)*lag(class)[1] + start(-1)*lag(class)[2]
    class: 1
      y ~ start(-50)*1
    class: 2
      y ~ start(50)*1
    """
    design = pd.DataFrame(itertools.product(range(4000), (0, 1, 3)), columns=["id", "wave"])
    made = semspec.simulate(text, covariates=design, seed=1, **SERIES)
    first = made.pivot(index="id", columns="wave", values="y") < 0
    step = special.expit([[2, -2], [-1, 1]])
    assert first[0].mean() == pytest.approx(special.expit(1), abs=0.025)
    assert first[1].groupby(~first[0]).mean().tolist() == pytest.approx(step[:, 0], abs=0.04)
    twice = (step @ step)[:, 0]
    assert first[3].groupby(~first[1]).mean().tolist() == pytest.approx(twice, abs=0.04)


@pytest.mark.parametrize(
    "text, change, message",
    [
        ("ordered(u, v); u ~ x; class ~ lag(class)", {}, "mixture"),
        (ITEMS + "class ~ lag(class, 2)", {}, "lag"),
        (ITEMS + "class ~ lag(class)[3]", {}, "names no class"),
        (ITEMS + "class ~ lag(class); first(class) ~ lag(class)", {}, "before the first"),
        (ITEMS + "class ~ lag(class); u ~ lag(u)", {}, "lag"),
        (MODEL, {"x": lambda d: np.arange(len(d)) % 7}, "needed at every occasion"),
        (MODEL, {"x": lambda d: d["x"].where(d["id"] > 0)}, "missing"),
    ],
)
def test_refusals(text, change, message):
    with pytest.raises(semspec.SemspecError, match=message):
        short_fit(text, panel(30).assign(**change), draws=10, **SERIES)


@pytest.mark.slow
def test_the_check_finds_a_trait_that_the_chain_lacks():
    data = panel(600).assign(u=lambda d: d["id"] % 2.0)
    data["u"] = data["u"].where(np.random.default_rng(1).random(len(data)) > 0.15, 1 - data["u"])
    for own, fits in ((panel(600), True), (data, False)):
        found = short_fit(MODEL, own.dropna(), **SERIES).check(draws=200)
        assert (found["ppp_autocorrelation"] > 0.02) == fits
        assert (found.filter(like="ppp") > 0.02).all() == fits


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::semspec.SemspecWarning")
@pytest.mark.parametrize(
    "text, options",
    [
        (MODEL, SERIES),
        (ITEMS + "class ~ lag(class)" + INTERCEPT, SERIES),
        ("mixture(K=2); class ~ lag(class); f =~ u + v; ordered(u, v); f ~ x", SERIES),
        ("mixture(K=2); class ~ lag(class); x ~ 1", {"time": "row"}),
    ],
)
def test_every_later_call_works_or_refuses(text, options, tmp_path):
    data = panel(15).assign(row=lambda d: WAVES * d["id"] + d["wave"])
    data["x"] += np.random.default_rng(1).normal(size=len(data)) * ("~ x" in text or "x ~" in text)
    fit = short_fit(text, data, draws=20, **options)
    for call in CALLS:
        try:
            follow_up(fit, call, tmp_path)
        except semspec.SemspecError:
            assert call not in ("summary", "transitions", "classes", "report", "save", "extend")
