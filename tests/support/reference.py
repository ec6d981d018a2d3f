"""The cases in tests/reference: posteriors from JAGS, checked against Stan."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import semspec

FOLDER = Path(__file__).parents[1] / "reference"


def case(name):
    """The model, and JAGS's results for it."""
    reference = json.loads((FOLDER / name / "reference.json").read_text())
    text, data = (FOLDER / name / "model.txt").read_text(), pd.read_csv(FOLDER / name / "data.csv")
    return semspec.Model(text, data, **(reference["options"] or {})), reference


def beside(fit, reference):
    """Both posteriors, a row a parameter, with z in combined Monte Carlo errors."""
    theirs, ours = pd.DataFrame(reference["parameters"]), fit.summary()
    keys = [key for key in ("lhs", "op", "rhs", "class", "level") if key in theirs]
    both = theirs.merge(ours, on=keys, how="left", suffixes=("_jags", ""))
    assert len(both) == ours["free"].sum()
    both["error"] = np.hypot(both["mcse"], both["mcse_jags"])
    both["z"] = (both["mean"] - both["mean_jags"]) / both["error"]
    both["sd_ratio"] = both["sd"] / both["sd_jags"]
    return both
