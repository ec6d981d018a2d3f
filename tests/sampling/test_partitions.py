"""First guesses at the classes."""

import numpy as np
import pandas as pd

import semspec
from semspec.sampling.partitions import partition


def test_k_means_mostly_finds_each_of_many_separate_classes():
    truth = np.repeat(np.arange(16), 40)
    centres = 8.0 * np.column_stack(divmod(truth, 4))
    data = pd.DataFrame(centres + np.random.default_rng(0).normal(size=centres.shape))
    model = semspec.Model("a ~ 1; b ~ 1; mixture(K=16)", data.set_axis(["a", "b"], axis=1))
    a = model.plan.assembly

    def finds_all(seed):
        found = partition(a.graph, a.sample, 16, 0, np.random.default_rng(seed))
        return pd.crosstab(truth, found).idxmax(axis=1).nunique() == 16

    assert np.mean([finds_all(seed) for seed in range(40)]) > 0.75
