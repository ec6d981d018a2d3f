"""How well a fit reproduces its data: predictive checks, fit indices and the Lv measure.

A posterior predictive p-value (Meng 1994; Gelman, Meng and Stern 1996) is the share of draws in
which data replicated from the model are at least as discrepant from it as the observed data are.

`check` chooses the discrepancy. A linear Gaussian model has the likelihood ratio against the
unrestricted model (`linear`, `saturated`). Any other has the same formula on the moments of
`scores`, with expected moments from simulation (`score_moments`, `simulated`), or for the indices
of ordered items in closed form (`ordinal`, `underlying`). `shape` adds third and fourth moments.
`indices` turns discrepancies into p-values and fit indices.
"""

from semspec.checks.check import discrepancies
from semspec.checks.replication import replicates

__all__ = ["discrepancies", "replicates"]
