"""One component of a path model as the compiled code takes it: arrays and numbers, on the scale of wear."""

import math
from typing import NamedTuple

import numpy as np

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.readings import Floats
from cbmfit.models.path.spline import design_matrix

RUN_IN = 0.04
"""The share of a life over which the variance of the run-in falls by a factor of e**2."""


class Noise(NamedTuple):
    """How readings stray from a unit's path. A size goes from its first value to its `end_` one as the wear does."""

    noise_sd: float
    end_noise_sd: float
    wander_sd: float = 0.0
    """The size of a stationary Ornstein-Uhlenbeck process, which makes neighbouring readings stray alike."""
    end_wander_sd: float = 0.0
    wander_span: float = 0.03
    """Its correlation time, as a share of the life."""
    run_in_sd: float = 0.0
    """The size of a further noise on the earliest readings."""
    tail_df: float = 50.0
    """The degrees of freedom of the Student process. Each life's variances are divided by a chi-squared over this."""
    spike_probability: float = 0.0
    spike_ratio: float = 0.0
    """The standard deviation that a spike adds, in those of the noise."""


class PathShape(NamedTuple):
    """The distribution of a life's readings, given its length T."""

    knots: Floats
    curve: Floats
    """The mean coefficients, for a T at the geometric centre of `life_range`."""
    curve_slope: Floats
    """Their change with log T."""
    covariance: Floats
    """The covariance of a unit's departures from that mean."""
    log_shortest: float
    log_longest: float
    """Outside this range of log T, the mean is that at the nearer end."""
    noise: Noise
    power: float = 1.0
    """The power to which the likelihood is raised in the posterior of T."""

    def progress(self) -> Floats:
        """Return the coefficients of the share of the mean wear that is reached, which is 1 at the end of a life."""
        rise = (design_matrix(self.knots, np.ones(1)) @ self.curve)[0] - self.curve[0]
        return np.asarray((self.curve - self.curve[0]) / rise) if rise > 0 else np.zeros(len(self.curve))

    def least_slope(self) -> float:
        """Return the slope below which no path goes on beyond the last knot, so that each reaches every level."""
        return 0.25 * max(float(np.ptp(self.curve)), self.noise.noise_sd) / float(self.knots[-1])


@compiled_inline
def centred(log_life: float, log_shortest: float, log_longest: float) -> float:
    """Return what `curve_slope` is multiplied by, for a life of this length."""
    return min(max(log_life, log_shortest), log_longest) - 0.5 * (log_shortest + log_longest)


@compiled_inline
def noise_sizes(noise: Noise, share: float, progress: float) -> tuple[float, float]:
    """Return the variance of the white noise and the standard deviation of the wander, at a point of a life."""
    progress = min(max(progress, 0.0), 1.0)
    variance = (noise.noise_sd + (noise.end_noise_sd - noise.noise_sd) * progress) ** 2
    if share < 10 * RUN_IN:
        variance += noise.run_in_sd**2 * math.exp(-2.0 * share / RUN_IN)
    return variance, noise.wander_sd + (noise.end_wander_sd - noise.wander_sd) * progress
