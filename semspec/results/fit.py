"""What `semspec.fit` returns."""

from __future__ import annotations

from typing import Any

import pandas as pd

from semspec.results.diagnostics import converged
from semspec.results.posterior import Posterior
from semspec.results.summary import check_prob, draws_frame, summary


class Fit:
    """A fitted model. Print it for a report, or call `summary()` for a table."""

    def __init__(self, posterior: Posterior, chains_state: Any = None) -> None:
        self._posterior = posterior
        self._chains_state = chains_state

    def summary(self, prob: float = 0.95, hpd: bool = False) -> pd.DataFrame:
        """A row for every parameter, fixed ones too, with its estimate and diagnostics."""
        return summary(self._posterior, check_prob(prob), hpd)

    @property
    def draws(self) -> pd.DataFrame:
        """The draws, indexed by chain and draw, with a column a free or defined parameter."""
        return draws_frame(self._posterior)

    @property
    def converged(self) -> bool:
        """Whether every parameter has R-hat < 1.01, and bulk and tail ESS of at least 400."""
        return converged(self._posterior.diagnostics)

    @property
    def timing(self) -> dict[str, float]:
        """Seconds spent. `sampling` is the CPU time of warm-up and sampling, without compiling."""
        return dict(self._posterior.run.timing)

    def __repr__(self) -> str:
        return self.summary().round(3).to_string()
