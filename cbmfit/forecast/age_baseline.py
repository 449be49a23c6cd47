"""The baseline of a backtest: a forecast from a unit's age and the lives of the others, with no reading.

Lives are Weibull, with a prior that is flat in the logs of the shape k and the scale. With d failures among the lives
t_j, the scale integrates out in closed form, so that a unit of age a survives to t with the probability

    ((sum of t_j**k + a**k) / (sum of t_j**k + t**k)) ** d

That is averaged over the posterior of k, on a grid.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from cbmfit.core.readings import Floats

SHAPES = np.geomspace(0.3, 60, 120)


def rul_from_age(lives: Floats, failed: Floats, age: float, probabilities: list[float]) -> Floats:
    """Return quantiles of the RUL of a unit of this age. The `lives` that have not `failed` are censored."""
    longest, failures = float(lives.max()), failed.sum()
    logs = np.log(np.maximum(np.append(lives, age) / longest, 1e-12))
    total = logsumexp(np.outer(SHAPES, logs), axis=1)
    others = logsumexp(np.outer(SHAPES, logs[:-1]), axis=1)
    weights = softmax((failures - 1) * np.log(SHAPES) + SHAPES * (failed @ logs[:-1]) - failures * total)

    def cdf_excess(log_age: float, probability: float) -> float:
        return float(1 - weights @ np.exp(failures * (total - np.logaddexp(others, SHAPES * log_age)))) - probability

    return np.array([longest * np.exp(brentq(cdf_excess, logs[-1], 200, args=(p,))) - age for p in probabilities])
