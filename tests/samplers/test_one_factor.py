"""The quadrature for ordered items of one factor, against an integral worked out row by row."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import semspec
from semspec.sampling.chain import Chain, move_to
from semspec_samplers import one_factor

pytestmark = pytest.mark.filterwarnings("ignore::semspec.SemspecWarning")  # of rare categories
ITEMS = "f =~ y0 + y1 + y2 + y3\n"
PROBIT = ITEMS + "ordered(y0, y1, y2, y3)"


def answers(n=150, items=4, seed=0):
    rng = np.random.default_rng(seed)
    f = rng.normal(size=n)
    cuts = [[0.0], [-1, 0.2], [-1, -0.3, 0.4, 1.2], [-0.5, 0.5]]
    data = {f"y{j}": np.digitize(f + rng.normal(size=n), cuts[j % 4]) for j in range(items)}
    data = pd.DataFrame(data).mask(rng.random((n, items)) < 0.1)
    return data.assign(g=np.arange(n) % 3 > 0, x=rng.normal(size=n))


def by_rows(chain, data):
    """The log likelihood at the chain's parameters, on a grid far finer and wider than its own."""
    a, tape, total = chain.assembly, chain.state.tape, 0.0
    values = a.parameters.table(tape.registers[tape.outputs])
    z = np.linspace(-30, 30, 60_001)
    for group in range(a.graph.n_groups):
        rows = zip(a.graph.parameters, values, strict=True)
        own = {(p.lhs, p.op, p.rhs): x for p, x in rows if p.group == group}
        f = own.get(("f", "~1", ""), 0) + np.sqrt(own["f", "~~", "f"]) * z
        names = [name for name in data if name[0] == "y"]
        codes = np.column_stack([a.sample.values[name] for name in names])[a.sample.group == group]
        tables = []
        for name in names:
            v = a.graph.variables[name]
            cuts = [own[name, "|", f"t{k}"] for k in range(1, len(v.categories))]
            x = np.array([-np.inf, *cuts, np.inf])[:, None] - own["f", "=~", name] * f
            x = (x - own.get((name, "~1", ""), 0)) / np.sqrt(own.get((name, "~~", name), 1))
            cdf = special.expit if v.has_link else special.ndtr
            tables.append(np.where(x[:-1] > 0, -np.diff(cdf(-x), axis=0), np.diff(cdf(x), axis=0)))
        for row in codes:
            seen = [table[int(k)] for table, k in zip(tables, row, strict=True) if k == k]
            with np.errstate(divide="ignore"):
                logs = np.log(seen).sum(axis=0) + stats.norm.logpdf(z)
            total += special.logsumexp(logs) - np.log(1000)
    return total


def chain_at(text, data, loadings=1.0, **options):
    """At random parameters, with the free loadings near this value."""
    plan = semspec.Model(text, data, **options).plan
    chain, parameters = Chain(plan, rng := np.random.default_rng(1)), plan.assembly.parameters
    assert plan.assembly.program.one_factor is not None
    is_loading = [plan.assembly.graph.parameters[row].kind == "loading" for row in parameters.rows]
    move_to(chain.state, 0.3 * rng.normal(size=len(is_loading)) + loadings * np.array(is_loading))
    return chain


def log_likelihood(chain):
    return one_factor.log_likelihood(chain.state, chain.record(one_factor.Quadrature))


MODELS = {
    "probit": (PROBIT, {}),
    "logit": (ITEMS + "ordered(y0, y1, y2, y3, link=logit)", {}),
    "both links, in groups": (
        ITEMS + "ordered(y0, y1); ordered(y2, y3, link=logit)",
        {"group": "g"},
    ),
    "means and scales": (
        PROBIT.replace("y0", "NA*y0", 1) + "; f ~ 1; y0 | 0*t1; y1 ~ 0.4*1; y2 ~~ 0.3*y2; f ~~ 2*f",
        {},
    ),
}


@pytest.mark.parametrize("loadings", [0.0, 1.0, -4.0, 25.0])
@pytest.mark.parametrize("name", MODELS)
def test_the_likelihood_is_that_of_the_rows(name, loadings):
    (text, options), data = MODELS[name], answers(60)
    chain = chain_at(text, data, loadings, **options)
    assert log_likelihood(chain) == pytest.approx(by_rows(chain, data), abs=1e-5)


def test_the_range_grows_for_a_respondent_far_out():
    """One row endorses all of 80 rare symptoms, which puts its factor beyond 7 SDs."""
    data = pd.DataFrame(np.zeros((20, 80)), columns=[f"y{j}" for j in range(80)])
    data.iloc[0] = 1
    text = "; ".join(f"f =~ a*{name}; {name} | 3*t1" for name in data)
    chain = chain_at(text, data, ordered=True, std_lv=True)
    move_to(chain.state, np.array([0.25]))
    assert log_likelihood(chain) == pytest.approx(by_rows(chain, data), abs=1e-5)


def test_an_erratic_respondent_does_not_underflow():
    """One row alternates between the end categories, at a log probability below -1,000."""
    codes = np.random.default_rng(0).integers(3, size=(8, 1)) * np.ones(70, int)
    codes[:3], codes[-1] = np.arange(3)[:, None], 2 * (np.arange(70) % 2)
    data = pd.DataFrame(codes, columns=[f"y{j}" for j in range(70)])
    text = "; ".join(f"f =~ a*{name}; {name} | -5*t1 + 6*t2" for name in data)
    s = (chain := chain_at(text, data, ordered=True, std_lv=True)).state
    slope = (move_to(s, np.array([2.0 + 1e-5])) - move_to(s, np.array([2.0 - 1e-5]))) / 2e-5
    move_to(s, np.array([2.0]))
    assert s.tape.adjoints[0] == pytest.approx(slope, rel=1e-4)
    assert log_likelihood(chain) == pytest.approx(by_rows(chain, data), abs=1e-5)
    assert chain.record(one_factor.Quadrature).log_unit.min() < -1000


@pytest.mark.parametrize("loadings", [1.0, 8.0])
@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_is_the_slope_of_the_density(name, loadings):
    text, options = MODELS[name]
    chain = chain_at(text, answers(), loadings, **options)
    x, s = chain.coordinates, chain.state
    found = s.tape.adjoints[: len(x)].copy()
    slopes = [(move_to(s, x + h) - move_to(s, x - h)) / 2e-5 for h in 1e-5 * np.eye(len(x))]
    np.testing.assert_allclose(found, slopes, rtol=1e-4, atol=1e-3)


def test_a_slope_too_steep_for_the_rule_has_no_density():
    assert log_likelihood(chain_at(PROBIT, answers(), loadings=1000.0)) == -np.inf


@pytest.mark.parametrize(
    ("more", "options"),
    [
        ("f ~ x", {}),
        ("f =~ x", {}),
        ("y1 ~~ y2", {}),
        ("y2 ~~ 0.000001*y2", {}),
        ("y3 ~ y2", {}),
        ("y3 ~ f^2", {}),
        ("missing(y1) ~ f", {}),
        ("mixture(K=2)", {}),
        ("", {"group": "g", "group_equal": ["loadings", "thresholds"]}),  # which frees variances
    ],
)
def test_a_model_with_anything_more_keeps_its_underlying_responses(more, options):
    plan = semspec.Model(f"{PROBIT}\n{more}", answers(), **options).plan
    assert plan.assembly.program.one_factor is None
    assert "y1*" in repr(plan)
