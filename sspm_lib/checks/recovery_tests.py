"""The two tests of a recovery study, whichever model it fitted: coverage and uniform ranks."""

from typing import TYPE_CHECKING

import numpy as np
import scipy  # It loads scipy.stats, which is slow to import, on first use.

from sspm_lib.checks.calibration import Calibration, rank_test
from sspm_lib.errors import check_fraction

if TYPE_CHECKING:
    import pandas as pd

# A truth is ranked among this many draws, spread over the chains so as to be nearly independent.
RANK_DRAWS = 99


class RecoveryTests:
    """Tests on tables that have a row for each replicate and a column for each quantity."""

    truth: "pd.DataFrame"
    lower: "pd.DataFrame"
    upper: "pd.DataFrame"
    ranks: "pd.DataFrame"
    rank_draws: int

    def coverage(self, false_alarm: float = 0.01) -> "pd.DataFrame":
        """How often each 90% interval holds the truth, and the binomial band for that share.

        If the fits are right, any share leaves `low` to `high` with chance at most `false_alarm`.
        """
        check_fraction("false_alarm", false_alarm)
        size, count = self.truth.shape
        low, high = np.array(scipy.stats.binom.interval(1 - false_alarm / count, size, 0.9)) / size
        share = ((self.lower <= self.truth) & (self.truth <= self.upper)).mean()
        return share.to_frame("coverage").assign(low=low, high=high, ok=share.between(low, high))

    def calibration(self, false_alarm: float = 0.01) -> Calibration:
        """Simulation-based calibration: the test that every column of `ranks` is uniform."""
        return rank_test(self.ranks, self.rank_draws, false_alarm=false_alarm)
