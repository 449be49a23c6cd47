"""Does a model describe the step from each reading to the next? Its residuals should be independent and normal."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import kstest

from cbmfit.core.readings import Floats
from cbmfit.core.text import p_text
from cbmfit.models.process.increments import ProcessParameters
from cbmfit.models.process.likelihood import Likelihood

SIGNIFICANT = 0.01
# Thousands of readings make any departure significant, so it must also be large enough to matter.
LEAST_DISTANCE, LEAST_CORRELATION = 0.03, 0.1


@dataclass(frozen=True, eq=False)
class ResidualCheck:
    scores: Floats
    ks_statistic: float
    ks_p_value: float
    autocorrelation: Floats
    """From lag 1."""
    ljung_box_p_value: float

    def faults(self) -> list[str]:
        faults = []
        if self.ks_p_value < SIGNIFICANT and self.ks_statistic > LEAST_DISTANCE:
            spikes = np.mean(np.abs(self.scores) > 3.5) > 0.004
            faults.append(
                f"its residuals are not normal{', with more spikes than it allows' * bool(spikes)} "
                f"(KS distance {self.ks_statistic:.2f}, {p_text(self.ks_p_value)})"
            )
        lag = int(np.argmax(np.abs(self.autocorrelation)))
        if self.ljung_box_p_value < SIGNIFICANT and abs(self.autocorrelation[lag]) > LEAST_CORRELATION:
            faults.append(
                f"its residuals are correlated ({self.autocorrelation[lag]:.2f} at lag {lag + 1}, "
                f"Ljung-Box {p_text(self.ljung_box_p_value)})"
            )
        return faults


def check_residuals(likelihood: Likelihood, law: ProcessParameters) -> ResidualCheck:
    from statsmodels.tsa.stattools import acovf, q_stat

    scores = likelihood.residuals(law)
    lags = int(np.clip(min(len(scores) // 5, np.diff(likelihood.paths.bounds).max() - 2), 1, 20))
    covariances = acovf(scores, fft=False, nlag=lags)  # A transform of a million scores takes 200 MB.
    correlations = covariances / covariances[0]
    p_values = q_stat(correlations[1:], len(scores))[1]
    test = kstest(scores, "norm")
    return ResidualCheck(scores, float(test.statistic), float(test.pvalue), correlations[1:], float(p_values[-1]))
