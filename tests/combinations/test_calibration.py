"""Simulation-based calibration (Talts et al. 2018) of `semspec.fit`, from start values to tables.

Parameters come from the prior and data from those. The share of the draws below the truth is then
uniform. Classes are compared through quantities that do not depend on their labels.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from semspec.core.names import draw_names
from semspec.core.table import table_values
from semspec.identification.exchangeability import counterparts
from tests.support.combinations import Population
from tests.support.short import short_fit

FALSE_ALARM = 1e-3  # for all of a model's comparisons together
REPLICATIONS = 60
QUICK = "ordinal mar"
CALIBRATED = (
    "function count correlated mar mnar covariate",
    "product ordinal equality mar mnar groups",
    "nominal correlated mar mnar covariate levels",
    "ordinal correlated equality mnar fixed membership",
    "product nominal correlated mar groups fixed",
    "equality mar covariate groups levels unknown",
)


def without_labels(graph, values):
    """From `values[draw, row]`: each free parameter's least and greatest value over the classes."""
    rows = {}
    for i, p in enumerate(graph.parameters):
        if p.free and not (p.kind == "weight" and graph.n_classes == 1):
            rows.setdefault((p.lhs, p.op, p.rhs, p.group, p.level), []).append(i)
    found = {}
    for key, own in rows.items():
        x = np.abs(values[:, own]) if key[0] == "class" else values[:, own]  # labels flip a logit
        found[f"min {key}"] = x.min(axis=1)
        if (x != x[:, :1]).any():
            found[f"max {key}"] = x.max(axis=1)
    return pd.DataFrame(found)


def shares_below(population, seed, copies=1):
    """Of one replication, by quantity. Under K=auto, parameters are judged given the true K.

    More `copies` of the data make the posterior wrong on purpose.
    """
    (data, point), joint, found = population.draw(), population.joint, {}
    data = pd.concat([data] * copies, ignore_index=True)
    fit = short_fit(
        population.text, data, seed=seed, chains=1, warmup=150, draws=400, **population.options
    )
    graph, k, jitter = joint.graph, int(point[-1]), joint.rng.random
    if joint.graph.mixture is not None and joint.graph.mixture.k is None:
        found["K"] = fit.n_classes[: k - 1].sum() + jitter() * fit.n_classes[k]
        if fit.n_classes[k] < 0.1:  # a choice by the data and K, which are both given
            return found
        fit, graph = fit.at(K=k), joint.spec.graph_at(k)
    priors = fit.posterior.priors
    defaults = {p.family for p in (*priors.scalars.values(), *priors.matrices) if p.default}
    assert defaults <= {"dirichlet"}, "the others depend on the data"
    draws = fit.draws.reindex(columns=draw_names(graph)).to_numpy()
    truth = table_values(joint.graph, point[:-1], counterparts(graph, joint.graph))
    both = without_labels(graph, np.vstack([truth, draws]))
    assert both.notna().all(axis=None)
    below = (both[1:] < both.iloc[0]).sum()
    return found | dict((below + jitter(len(below))) / len(both))


def failures(shares):
    """The quantities whose shares are off centre, or too wide or too narrow."""
    centred = 2 * shares - 1
    scores = {"centre": np.sqrt(3) * centred, "spread": np.sqrt(12) * (centred.abs() - 0.5)}
    z = pd.concat({kind: x.sum() / np.sqrt(x.count()) for kind, x in scores.items()})
    # A replication's mean over all quantities shows faults too small to see in any one.
    overall = pd.Series(
        {kind: stats.ttest_1samp(x.mean(axis=1), 0)[1] for kind, x in scores.items()}
    )
    limit = stats.norm.isf(FALSE_ALARM / 4 / len(z))
    return {**z[z.abs() > limit], **overall[overall < FALSE_ALARM / 4]}


def calibrate(name, replications=REPLICATIONS, copies=1):
    population = Population(set(name.split()), n=40, seed=2, stated=True)
    shares = [shares_below(population, seed, copies) for seed in range(replications)]
    return failures(pd.DataFrame(shares))


@pytest.mark.parametrize(
    "name", [QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in CALIBRATED)]
)
def test_the_truth_is_a_typical_draw(name):
    assert not calibrate(name)


def test_fits_that_count_each_row_twice_are_caught():
    assert "spread" in calibrate(QUICK, replications=30, copies=2)


@pytest.mark.parametrize("bias, width", [(0, 1), (0.8, 1), (0, 0.8), (0, 1.25)])
def test_a_shifted_or_misjudged_posterior_is_caught(bias, width):
    errors = np.random.default_rng(0).normal(size=(REPLICATIONS, 30)) + bias * (np.arange(30) == 0)
    shares = pd.DataFrame(stats.norm.cdf(errors / width))
    assert bool(failures(shares)) == ((bias, width) != (0, 1))
