"""In every setting, rotation changes no likelihood, and the prior favours no rotation."""

import numpy as np
import pytest

import semspec
from semspec.compiler.parameters import Parameters
from semspec.core.exploratory import references, unrotated
from semspec.data.anchors import with_anchors
from semspec.likelihood.fitted import Fitted
from semspec.posterior.trace import before_rotation
from semspec.priors import resolve
from tests.support.exploratory import block, many_settings, over_time

DATA = many_settings()
TWO = block(2, "y1 + ... + y6")
SCALAR = {"group": "g", "group_equal": ["loadings", "intercepts"]}
SETTINGS = {
    "alone": (block(3, "y1 + ... + y6 + z1 + z2 + z3"), {}),
    "one factor": (block(1, "y1 + y2 + y3 + x"), {}),
    "missing values": (block(2, "h1 + ... + h6"), {"rotation": "varimax"}),
    "ordinal": (block(2, "u1 + ... + u6"), {"ordered": True}),
    "beside a factor": (TWO + "h =~ z1 + z2 + z3", {"rotation": "oblimin"}),
    "paths": (TWO + "f1 + f2 ~ x; w ~ a*f1 + b*f2; d := a - b", {}),
    "moderated": (TWO + "w ~ f1 + f2 + g + f1:g + g:f2", {}),
    "count outcome": (TWO + "count ~ f1 + f2; poisson(count)", {}),
    "two blocks": (TWO + block(["g1", "g2"], "z1 + ... + z6", "b") + "g1 + g2 ~ f1 + f2", {}),
    "groups": (TWO, {"group": "g"}),
    "equal loadings": (TWO, SCALAR),
    "orthogonal and equal": (TWO, {**SCALAR, "rotation": "varimax"}),
    "partly equal": (TWO, {**SCALAR, "group_partial": ["f1=~y2", "f2=~y2"]}),
    "time": (over_time(), {}),
    "time, residuals": (over_time() + "y1 ~~ z1; w ~~ f1 + f2", {}),
    "bifactor": (block(3, "y1 + ... + y6 + z1 + ... + z6"), {"rotation": "bigeomin"}),
    "two levels": (
        f"level: 1\n{block(2, 'c1 + ... + c6')}level: 2\n{block(['b1', 'b2'], 'c1 + ... + c6')}",
        {"cluster": "id"},
    ),
    "mixture": (block(2, "m1 + ... + m6") + "mixture(K=2)", {}),
    "mixture, equal over groups": (block(2, "m1 + ... + m6") + "mixture(K=2)", SCALAR),
    "mixture, equal": (
        block(2, "m1 + ... + m6") + "mixture(K=2, equal=loadings + lv.variances + lv.covariances)",
        {},
    ),
}
each_setting = pytest.mark.parametrize(("text", "options"), SETTINGS.values(), ids=SETTINGS)
pytestmark = pytest.mark.filterwarnings("ignore::semspec.SemspecWarning")


@each_setting
def test_rotation_keeps_each_draws_likelihood_and_the_tables_rules(text, options):
    model = semspec.Model(text, DATA, **options)
    assert not model.notes  # the identification check among them
    fit = model.sample(chains=1, draws=12, warmup=40, seed=1, progress=False)
    after, before = fit.posterior, before_rotation(fit.posterior)
    totals = [Fitted.of(p).total(p.flat[:3]) for p in (before, after)]
    exact = Fitted.of(after).likelihood.exact
    np.testing.assert_allclose(*totals, atol=1e-6 if exact else 0.5, rtol=0)
    for i, p in enumerate(after.graph.parameters):
        assert p.value is None or (after.flat[:, i] == p.value).all()
        assert p.kind != "loading" or p.lhs == "h" or p.free
    again = semspec.load(fit.to_bytes())
    assert np.array_equal(again.posterior.values, after.values)


def _turned(graph, values, anchors):
    """The same model in the echelon form of other anchors, and the log Jacobian of the change.

    In either form, Lebesgue measure on the loadings is the product over the anchors of
    |l_jj|^(m - j), times that on the form's free parameters, times Haar measure.
    """
    values, log_jacobian = values.copy(), 0.0
    for first, followers in references(graph):
        m, rows = len(first.factors), np.array(first.loadings)
        turn = np.linalg.qr(values[rows][list(anchors(first))].T, mode="complete")[0]
        for sign, own in ((1, first.anchors), (-1, anchors(first))):
            loadings = values[rows] if sign > 0 else values[rows] @ turn
            log_jacobian += sign * sum(
                (m - 1 - j) * np.log(abs(loadings[item, j])) for j, item in enumerate(own)
            )
        for own in followers:
            for lines in map(np.array, filter(None, (own.loadings, own.outputs, own.inputs))):
                values[lines] = values[lines] @ turn
            square = np.array(own.covariances)
            values[square] = turn.T @ values[square] @ turn
    return values, log_jacobian


@each_setting
def test_the_prior_is_the_same_whichever_items_anchor_the_sampler(text, options):
    model = semspec.Model(text, DATA, **options)
    graph, sample = model.spec.graph, model.spec.sample

    def others(own):
        return tuple((item + 1) % len(own.items) for item in own.anchors)

    def parameters(graph):
        return Parameters(own := unrotated(graph), resolve(own, sample))

    def log_prior(parameters, values):
        return parameters.log_prior(parameters.coordinates(values[parameters.rows][None]))[0]

    first, second = parameters(graph), parameters(with_anchors(graph, others))
    values = first.table(first.draw(1, np.random.default_rng(1))[0])
    turned, log_jacobian = _turned(graph, values, others)
    assert np.isfinite(log_prior(first, values))
    assert log_prior(first, values) == pytest.approx(log_prior(second, turned) + log_jacobian)


def test_the_priors_draws_and_density_give_independent_normal_loadings():
    """Then each item's communality is its prior variance times a chi-square, anchor or not."""
    model = semspec.Model(block(3, "y1 + ... + y6"), DATA)
    graph = unrotated(model.spec.graph)
    parameters, rows = Parameters(graph, model.priors), np.array(graph.exploratory[0].loadings)
    drawn = parameters.table(parameters.draw(4000, np.random.default_rng(1)))
    fit = model.sample(draws=1000, seed=1, prior_only=True, progress=False, threads=1)
    variances = DATA.loc[:, "y1":"y6"].var().to_numpy()
    for values in (drawn, before_rotation(fit.posterior).flat):
        squares = (values[:, rows] ** 2).sum(axis=2) / variances * 3
        np.testing.assert_allclose(squares.mean(axis=0), 3, atol=0.25)
