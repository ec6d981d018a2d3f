"""A regression whose marginal likelihood has a closed form."""

import numpy as np
from scipy import stats

CONJUGATE = """
    priors(intercepts=normal(0, 2)[conjugate], regressions=normal(0, 1)[conjugate],
           residuals=gamma(3, 2)[prec])
"""


def regression(y, *columns):
    """The log marginal likelihood under CONJUGATE."""
    cov = np.eye(len(y)) + 4 + sum(np.outer(x, x) for x in columns)
    return stats.multivariate_t.logpdf(y, np.zeros(len(y)), cov * 2 / 3, df=6) if len(y) else 0.0
