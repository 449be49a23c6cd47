"""The forecast to beat: from a unit's age and the lives of the others, with no reading."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from cbmfit.core.readings import Floats

SHAPES = np.geomspace(0.3, 60, 120)


def by_age(lives: Floats, ended: Floats, age: float, shares: list[float]) -> Floats:
    """Quantiles of the remaining life under a Weibull law, with the doubt about its shape and scale.

    The prior is flat in the logs of both. The scale integrates out in closed form, and the shape is summed over.
    Lives that have not `ended` are censored, as is this unit's.
    """
    unit, deaths = float(lives.max()), ended.sum()
    logs = np.log(np.maximum(np.append(lives, age) / unit, 1e-12))
    total = logsumexp(np.outer(SHAPES, logs), axis=1)
    others = logsumexp(np.outer(SHAPES, logs[:-1]), axis=1)
    weights = softmax((deaths - 1) * np.log(SHAPES) + SHAPES * (ended @ logs[:-1]) - deaths * total)

    def failing(log_age: float, share: float) -> float:
        return float(1 - weights @ np.exp(deaths * (total - np.logaddexp(others, SHAPES * log_age)))) - share

    return np.array([unit * np.exp(brentq(failing, logs[-1], 200, args=(share,))) - age for share in shares])
