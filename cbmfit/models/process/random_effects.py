"""The integral of a Wiener life's likelihood over its random effect, the lognormal rate.

The likelihood is normal in the rate r. In u = log(r), the log of the integrand is

    -precision * (r - best)**2 / 2 - (u / rate_sd)**2 / 2.

It has one peak, or two when the readings point to a rate far above the usual: one near that rate, and one near 1.
"""

import math

import numpy as np

from cbmfit.core.compiled import compiled
from cbmfit.models.process.increments import LOG_2PI, log_add

# The trapezoid rule on 1.5 sinh(x) follows a peak and a long tail alike.
STEP, MAX_STEPS = 0.2, 60
_X = STEP * np.arange(MAX_STEPS + 1)
NODES, WEIGHTS = 1.5 * np.sinh(_X), 1.5 * np.cosh(_X) * STEP
NEGLIGIBLE = -20.0


@compiled
def integrate_over_rates(best: float, precision: float, rate_sd: float) -> tuple[float, float]:
    """Return log E[exp(-precision (r - best)**2 / 2)] for lognormal r of median 1, and the r that contributes most."""
    if precision <= 0.0:
        return 0.0, 1.0
    prior, sharpness = 1.0 / (rate_sd * rate_sd), precision * best * best
    log_best = math.log(best) if best > 0.0 else 0.0
    if best > 0.0 and sharpness > 1e8 * (1.0 + prior * (1.0 + abs(log_best))) ** 2:
        # Laplace's method is exact to eight digits here, and the peak may be too narrow for a float to hold nodes.
        return -0.5 * (prior * log_best * log_best + math.log(sharpness)) - math.log(rate_sd), best
    u, width = _peak(min(log_best, 0.0) if log_best <= 2.0 else log_best, best, precision, prior)
    height = _log_integrand(u, best, precision, prior)
    if log_best > 2.0:
        lower, lower_width = _peak(0.0, best, precision, prior)
        lower_height = _log_integrand(lower, best, precision, prior)
        if lower < u - 0.1 * width and abs(lower_height - height) < -NEGLIGIBLE:
            low, high = lower - 7.0 * max(rate_sd, lower_width), u + 7.0 * min(width, 1.0)
            total = _log_trapezoid(low, high, min(width, lower_width), best, precision, prior)
            return total - math.log(rate_sd) - 0.5 * LOG_2PI, math.exp(u if height > lower_height else lower)
        if lower_height > height:
            u, width, height = lower, lower_width, lower_height
    rate, total = math.exp(u), WEIGHTS[0]
    width = min(width, 0.5)
    for side in (-1.0, 1.0):
        for j in range(1, MAX_STEPS + 1):
            move = side * width * NODES[j]
            change = rate * math.expm1(move)
            gain = change * precision * (best - rate - 0.5 * change) - prior * move * (u + 0.5 * move)
            if not gain > NEGLIGIBLE:
                break
            total += WEIGHTS[j] * math.exp(min(gain, 1.0))
    return height + math.log(total * width / rate_sd) - 0.5 * LOG_2PI, rate


@compiled
def _log_integrand(u: float, best: float, precision: float, prior: float) -> float:
    """Return the log of the integrand at the log rate u. `prior` is the precision of u between units."""
    miss = math.exp(u) - best
    return -0.5 * (precision * miss * miss + prior * u * u)


@compiled
def _peak(u: float, best: float, precision: float, prior: float) -> tuple[float, float]:
    """Return the peak that lies uphill from u, and its width, by a damped Newton's method."""
    curvature = prior
    for _ in range(400):
        r = math.exp(u)
        curvature = precision * r * (r + max(r - best, 0.0)) + prior
        move = min(max((precision * r * (best - r) - prior * u) / curvature, -1.0), 1.0)
        u += move
        if move * move * curvature < 1e-10 or abs(move) < 1e-15:
            break
    return u, 1.0 / math.sqrt(curvature)


@compiled
def _log_trapezoid(low: float, high: float, width: float, best: float, precision: float, prior: float) -> float:
    """Return the log of the integral from `low` to `high`, on an even grid that resolves peaks of this width."""
    count = int(min((high - low) / min(0.7 * width, 0.25), 2000.0)) + 1
    step, total = (high - low) / count, -math.inf
    for j in range(count + 1):
        total = log_add(total, _log_integrand(low + j * step, best, precision, prior))
    return total + math.log(step)
