"""How well a fit reproduces its data: predictive checks, fit indices and the Lv measure."""

from semspec.checks.check import discrepancies
from semspec.checks.replication import replicates

__all__ = ["discrepancies", "replicates"]
