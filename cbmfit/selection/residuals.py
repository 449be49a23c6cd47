"""Tests of a model's residuals, which are the normal scores of each reading given those before it.

Under the model they are independent and standard normal. The Kolmogorov-Smirnov test checks their distribution, and the
Ljung-Box test their autocorrelation.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import kstest, kurtosis

from cbmfit.core.readings import Floats
from cbmfit.core.text import p_text

SIGNIFICANT = 0.01
# Thousands of readings make any departure significant, so it must also be large enough to matter.
LEAST_DISTANCE, LEAST_CORRELATION = 0.03, 0.1
SPIKE_SCORE, MOST_SPIKES = 3.5, 0.004
"""Normal residuals exceed this score once in 2,000. A share above `MOST_SPIKES` is reported."""


@dataclass(frozen=True, eq=False)
class ResidualCheck:
    """The residuals of one component, with their Kolmogorov-Smirnov and Ljung-Box tests."""

    scores: Floats
    ks_statistic: float
    ks_p_value: float
    autocorrelation: Floats
    """The autocorrelation at each lag from 1."""
    ljung_box_p_value: float
    robust_tried: bool = False
    """Whether the model has robust noise, or was preferred to one that has."""

    @property
    def not_normal(self) -> bool:
        return self.ks_p_value < SIGNIFICANT and self.ks_statistic > LEAST_DISTANCE

    @property
    def spiky(self) -> bool:
        """Whether the residuals are not normal, and too many of them are far out."""
        return self.not_normal and bool(np.mean(np.abs(self.scores) > SPIKE_SCORE) > MOST_SPIKES)

    def remedy(self) -> str:
        """Return a sentence on the option that may cure a fault, after a space, or nothing."""
        return " Try --noise robust, which allows for spikes." if self.spiky and not self.robust_tried else ""

    def faults(self) -> list[str]:
        """Return a clause for each test that the residuals fail."""
        faults = []
        if self.not_normal:
            spikes = ", with more spikes than it allows" if self.spiky else ""
            faults.append(
                f"its residuals are not normal{spikes} (KS distance {self.ks_statistic:.2f}, {p_text(self.ks_p_value)})"
            )
        lag = int(np.argmax(np.abs(self.autocorrelation)))
        if self.ljung_box_p_value < SIGNIFICANT and abs(self.autocorrelation[lag]) > LEAST_CORRELATION:
            faults.append(
                f"its residuals are correlated ({self.autocorrelation[lag]:.2f} at lag {lag + 1}, "
                f"Ljung-Box {p_text(self.ljung_box_p_value)})"
            )
        return faults

    def to_dict(self) -> dict[str, Any]:
        return {
            "ks_statistic": self.ks_statistic,
            "ks_p_value": self.ks_p_value,
            "autocorrelation": float(self.autocorrelation[0]),
            "ljung_box_p_value": self.ljung_box_p_value,
        }


def is_heavy_tailed(scores: Floats) -> bool:
    """Return whether the excess kurtosis of the residuals is over three times its standard error."""
    return bool(np.ptp(scores) > 0 and kurtosis(scores) > 3 * np.sqrt(24 / len(scores)))


def check_residuals(scores: Floats, longest_life: int, robust_tried: bool = False) -> ResidualCheck:
    """Return the tests of the `scores` of all lives in turn. `longest_life` is the most readings that one has."""
    from statsmodels.tsa.stattools import acovf, q_stat

    lags = int(np.clip(min(len(scores) // 5, longest_life - 2), 1, 20))
    covariances = acovf(scores, fft=False, nlag=lags)  # A transform of a million scores takes 200 MB.
    correlations = covariances / covariances[0]
    p_values = q_stat(correlations[1:], len(scores))[1]
    test = kstest(scores, "norm")
    return ResidualCheck(
        scores, float(test.statistic), float(test.pvalue), correlations[1:], float(p_values[-1]), robust_tried
    )
