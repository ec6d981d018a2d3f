"""The vectorised normal tail, against SciPy's."""

import numpy as np
from scipy import special

from semspec_samplers.native.compiling import kernel
from semspec_samplers.native.lanes import load, store
from semspec_samplers.normal_tail import mills_ratio, normal_tail


def test_the_normal_tail_keeps_its_digits():
    @kernel
    def fill(x):
        for j in range(0, x.shape[1], 4):
            store(x, 1, j, normal_tail(load(x, 0, j))[0])

    x = np.tile(np.linspace(-36, 36, 4000), (2, 1))
    fill(x)
    np.testing.assert_allclose(x[1], special.ndtr(-np.abs(x[0])), rtol=1e-11)


def test_mills_ratio_keeps_its_digits_at_any_distance():
    @kernel
    def fill(x):
        for j in range(0, x.shape[1], 4):
            store(x, 1, j, mills_ratio(load(x, 0, j)))

    x = np.tile(np.r_[np.linspace(0, 40, 2000), np.geomspace(40, 1e150, 399), np.inf], (2, 1))
    fill(x)
    exact = np.sqrt(np.pi / 2) * special.erfcx(x[0] / np.sqrt(2))
    np.testing.assert_allclose(x[1], exact, rtol=1e-12)
