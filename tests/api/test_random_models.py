"""Whatever the model and the data, a call gives a result or one of semspec's own errors."""

import warnings

import numpy as np
import pytest

import semspec
from tests.support.follow_up import CALLS, follow_up
from tests.support.random_problems import FIRST_LONG, LONG, random_problem

# A costly call takes one model in so many. Any other call, a new one too, takes every model.
TURNS = {
    "report": 61,
    **{call: 29 for call in CALLS if call.startswith("plot")},
    **dict.fromkeys(["criteria", "log_marginal_likelihood", "residuals"], 17),
    **dict.fromkeys(["check", "pointwise", "log_likelihood", "to_arviz"], 11),
    **dict.fromkeys(["scores", "score_draws", "predict", "imputations", "classes", "extend"], 5),
    **dict.fromkeys(["profiles", "classification", "distal", "predictors"], 5),
    **dict.fromkeys(["margins", "mediation"], 3),
    **dict.fromkeys(["save", "to_bytes", "_repr_html_", "estimates", "r_squared"], 5),
}


def calls_of(seed):
    return [call for i, call in enumerate(CALLS) if (seed + 7 * i) % TURNS.get(call, 1) == 0]


def answered(seed, calls, folder):
    """The calls that gave a result. Any error or warning but semspec's own is raised."""
    rng, found = np.random.default_rng(seed), []
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", semspec.SemspecWarning)
        try:
            text, data, options = random_problem(seed)
            if "log_marginal_likelihood" in calls:
                options["draws"] = 100  # it refuses fewer
            fit = semspec.fit(text, data, **options)
        except semspec.SemspecError:
            return found
        for call in calls:
            try:
                follow_up(fit, call, folder, rng)
            except semspec.SemspecError:
                continue
            except Exception as error:
                error.add_note(f"In {call}, with seed {seed}:\n{text}")
                raise
            found.append(call)
    return found


def test_every_call_on_random_models(tmp_path):
    """A costly call is made until it has had a result, and a cheaper one also in its turn."""
    waiting = set(CALLS)
    for seed in [*range(24), *range(FIRST_LONG, FIRST_LONG + 3 * len(LONG))]:
        due = waiting | {call for call in calls_of(seed) if TURNS.get(call, 1) < 17}
        waiting -= set(answered(seed, [call for call in CALLS if call in due], tmp_path))
    assert len(waiting) <= len(CALLS) // 10, f"Refused for every model: {sorted(waiting)}"


@pytest.mark.parametrize(
    ("seed", "call"),
    [
        (105, "text"),
        (400, "check"),
        (435, "summary"),
        (435, "plot rhat"),
        (461, "criteria"),
        (461, "modifications"),
        (1334, "summary"),
    ],
)
def test_models_with_extreme_values(seed, call, tmp_path):
    """Each overflows somewhere: in a gradient, a replicate or a draw's square."""
    assert "nobs" in answered(seed, ["nobs", call], tmp_path)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::semspec.SemspecWarning")
@pytest.mark.parametrize("seed", [183, 329])
def test_the_likelihood_of_chains_that_ran_away_is_refused(seed):
    """A column lies near 1e7, where the priors expect 1, and some draws pass 1e200."""
    text, data, options = random_problem(seed)
    fit = semspec.fit(text, data, **options)
    with pytest.raises(semspec.ModelError, match="cannot be computed at some of the draws"):
        fit.pointwise()


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::semspec.SemspecWarning")
def test_the_complete_data_dic_of_chains_that_ran_away_is_not_infinite():
    """A column lies near 1e7, and the draws of its variance near 1e29."""
    text, data, options = random_problem(563)
    fit = semspec.fit(text, data, **options)
    with pytest.warns(semspec.SemspecWarning, match="dic_complete is NaN.*have converged"):
        assert fit.criteria("dic_complete").isna().all()


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, FIRST_LONG + 100, 100))
def test_many_models(first, tmp_path):
    """Run it with NUMBA_BOUNDSCHECK=1 after a change to the kernels."""
    fitted = [bool(answered(s, calls_of(s), tmp_path)) for s in range(first, first + 100)]
    assert sum(fitted) > 40
