"""The mean of a normal likelihood of a life's rate, over the lognormal distribution of the rates.

In u, the log of the rate r, the log of the integrand is `-curvature * (r - best)**2 / 2 - (u / rate_sd)**2 / 2`. It has
one peak, or two when the readings point to a rate far above the usual: one near that rate, and one near 1.
"""

import math

import numpy as np

from cbmfit.core.compiled import compiled
from cbmfit.models.process.increments import LOG_2PI, log_add

# The trapezoid rule on 1.5 sinh(x) follows a peak and a long tail alike.
STEP, MOST_STEPS = 0.2, 60
_X = STEP * np.arange(MOST_STEPS + 1)
NODES, WEIGHTS = 1.5 * np.sinh(_X), 1.5 * np.cosh(_X) * STEP
NEGLIGIBLE = -20.0


@compiled
def integrate_over_rates(best: float, curvature: float, rate_sd: float) -> tuple[float, float]:
    """log E[exp(-curvature (r - best)**2 / 2)] for lognormal r of median 1, and the r that contributes most."""
    if curvature <= 0.0:
        return 0.0, 1.0
    prior, sharpness = 1.0 / (rate_sd * rate_sd), curvature * best * best
    log_best = math.log(best) if best > 0.0 else 0.0
    if best > 0.0 and sharpness > 1e8 * (1.0 + prior * (1.0 + abs(log_best))) ** 2:
        # Laplace's method is exact to eight digits here, and the peak may be too narrow for a float to hold nodes.
        return -0.5 * (prior * log_best * log_best + math.log(sharpness)) - math.log(rate_sd), best
    u, width = _peak(min(log_best, 0.0) if log_best <= 2.0 else log_best, best, curvature, prior)
    height = _log_integrand(u, best, curvature, prior)
    if log_best > 2.0:
        lower, lower_width = _peak(0.0, best, curvature, prior)
        lower_height = _log_integrand(lower, best, curvature, prior)
        if lower < u - 0.1 * width and abs(lower_height - height) < -NEGLIGIBLE:
            total = _even_sum(
                lower - 7.0 * max(rate_sd, lower_width),
                u + 7.0 * min(width, 1.0),
                min(width, lower_width),
                best,
                curvature,
                prior,
            )
            return total - math.log(rate_sd) - 0.5 * LOG_2PI, math.exp(u if height > lower_height else lower)
        if lower_height > height:
            u, width, height = lower, lower_width, lower_height
    rate, total = math.exp(u), WEIGHTS[0]
    width = min(width, 0.5)
    for side in (-1.0, 1.0):
        for j in range(1, MOST_STEPS + 1):
            move = side * width * NODES[j]
            change = rate * math.expm1(move)
            gain = change * curvature * (best - rate - 0.5 * change) - prior * move * (u + 0.5 * move)
            if not gain > NEGLIGIBLE:
                break
            total += WEIGHTS[j] * math.exp(min(gain, 1.0))
    return height + math.log(total * width / rate_sd) - 0.5 * LOG_2PI, rate


@compiled
def _log_integrand(u: float, best: float, curvature: float, prior: float) -> float:
    miss = math.exp(u) - best
    return -0.5 * (curvature * miss * miss + prior * u * u)


@compiled
def _peak(u: float, best: float, curvature: float, prior: float) -> tuple[float, float]:
    """The peak that lies uphill from u, and its width, by a damped Newton's method."""
    precision = prior
    for _ in range(400):
        r = math.exp(u)
        precision = curvature * r * (r + max(r - best, 0.0)) + prior
        move = min(max((curvature * r * (best - r) - prior * u) / precision, -1.0), 1.0)
        u += move
        if move * move * precision < 1e-10 or abs(move) < 1e-15:
            break
    return u, 1.0 / math.sqrt(precision)


@compiled
def _even_sum(low: float, high: float, width: float, best: float, curvature: float, prior: float) -> float:
    """The log of the integral from `low` to `high`, on an even grid that resolves peaks of this width."""
    count = int(min((high - low) / min(0.7 * width, 0.25), 2000.0)) + 1
    step, total = (high - low) / count, -math.inf
    for j in range(count + 1):
        total = log_add(total, _log_integrand(low + j * step, best, curvature, prior))
    return total + math.log(step)
