"""`check`, `looic` and `report` beside the fit, for the everyday cases and for `invariance`."""

import tempfile
import time
import warnings
from pathlib import Path
from statistics import median

import joblib
import numpy as np

import semspec
from benchmarks import everyday
from benchmarks.record import rounded
from benchmarks.timing import SEEDS, run_cases, time_to_report

INVARIANCE = "invariance, four models"
CALLS = {
    "check": lambda fit, _: fit.check(),
    "looic": lambda fit, _: fit.criteria("looic"),
    "report": lambda fit, folder: fit.report(Path(folder) / "report.html"),
}
QUIET = {"threads": 1, "progress": False}


def seconds(call, fit):
    """On a copy, which holds no earlier results but the diagnostics that every fit has."""
    fresh = semspec.load(fit.to_bytes())
    _ = fresh.converged
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        CALLS[call](fresh, folder)
        return time.process_time() - start


def medians(calls, by_seed):
    """Each call's time, summed over a seed's fits."""
    for call in calls:
        seconds(call, by_seed[0][0])  # loads libraries and compiled code
    return {
        call: rounded(median(sum(seconds(call, fit) for fit in fits) for fits in by_seed))
        for call in calls
    }


def invariance():
    """Its fits' time is what is left of the whole call's."""
    text, data, options = everyday.graded()
    data, options = data.iloc[:600].assign(half=np.arange(600) % 2), options | QUIET
    whole, by_seed = [], []
    with joblib.parallel_config(backend="sequential"):  # so that this process has all the time
        semspec.invariance(text, data, "half", draws=100, warmup=100, **options)  # compiles
        for seed in SEEDS:
            start = time.process_time()
            steps = semspec.invariance(text, data, "half", seed=seed, **options)
            whole.append(time.process_time() - start)
            by_seed.append(list(steps.fits.values()))
    found = medians(["check", "looic"], by_seed)
    return {"fit_seconds": rounded(median(whole) - sum(found.values())), "seconds": found}


def measure(name):
    with warnings.catch_warnings(action="ignore"):
        if name == INVARIANCE:
            return invariance()
        text, data, options = everyday.CASES[name]()
        fit = median(time_to_report(text, data, options)["cpu_seconds"])
        fits = [[semspec.fit(text, data, seed=seed, **options, **QUIET)] for seed in SEEDS]
        return {"fit_seconds": fit, "seconds": medians(CALLS, fits)}


if __name__ == "__main__":
    run_cases("after_everyday", __doc__, [*everyday.CASES, INVARIANCE], measure)
