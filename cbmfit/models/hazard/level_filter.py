"""The filtered level, the covariate of a hazard on levels. Fits, simulations and forecasts all use this filter.

It is the Kalman filter of a Wiener process that stands for the fitted wear:

    level[k] = level[k-1] + drift * dt + N(0, diffusion**2 * dt),        reading[k] = level[k] + N(0, noise_sd**2).

It starts at a life's first reading and sees no later one than its own, so it is known at the time. Exact readings pass
through it unchanged. Levels are on the scale of wear.
"""

import math
from typing import NamedTuple

import numpy as np

from cbmfit.core.compiled import compiled, compiled_inline
from cbmfit.core.readings import Flags, Floats
from cbmfit.core.schema import Number, Record
from cbmfit.models.base import Spread
from cbmfit.models.process.kalman import initial_state, kalman_step
from cbmfit.models.process.model import Component


class FilteredLevels(NamedTuple):
    """The mean and variance of the level after each reading."""

    mean: Floats
    variance: Floats


class LevelFilter(Record):
    """The constants of the filter. They define the covariate, so they stay the same in every parameter draw."""

    drift: Number = 0.0
    diffusion: Spread = 0.0
    noise_sd: Spread = 0.0

    @classmethod
    def of(cls, component: Component, level: float) -> "LevelFilter":
        """Return the filter for a process, from its speed and variance where its median unit reaches this level.

        The drift is used only if it is the same at all ages. What is unknown of the speed is added to the diffusion, in
        a measure that keeps the filter's lag behind such wear well within the noise.
        """
        process, scale = component.process_parameters(), component.wear_scale()
        noise_sd = math.hypot(process.noise_sd, math.sqrt(process.spike_probability) * process.spike_sd)
        if not noise_sd:
            return cls()
        pace = 1.0
        if process.power != 1 and process.mean:
            rise = max(float(scale.wear(level) - scale.wear(component.start)), noise_sd)
            log_time = (math.log(rise) - math.log(process.mean)) / process.power
            pace = process.power * math.exp(min((process.power - 1) * log_time, 200.0))
        drift, unknown_speed = process.mean, process.mean * process.rate_sd
        if process.power != 1 or component.onset:
            drift, unknown_speed = 0.0, process.mean * pace
        variance = max(process.variance * pace, process.onset_diffusion**2) + unknown_speed * noise_sd
        return cls.model_construct(drift=drift, diffusion=math.sqrt(variance), noise_sd=noise_sd)

    def run(self, age: Floats, wear: Floats) -> FilteredLevels:
        """Return the filtered level at each reading of one life."""
        return _filter_series(np.array(age, float), np.array(wear, float), self.drift, self.diffusion, self.noise_sd)


def inspections(age: Floats, interval: float) -> Flags:
    """Mark the readings that a hazard with this interval sees: the first from each of its multiples on.

    A reading that is less than half the usual gap ahead of a multiple counts as taken at it.
    """
    gap = min(float(np.median(np.diff(age))), interval) if len(age) > 1 else interval
    return np.asarray(np.diff(np.floor((age + 0.499 * gap) / interval), prepend=-1) > 0)


@compiled_inline
def filter_step(
    level: float, variance: float, dt: float, reading: float, drift: float, diffusion: float, noise_sd: float
) -> tuple[float, float]:
    """Return the mean and variance of the level after a reading that comes dt after the one before."""
    if not noise_sd:
        return reading, 0.0
    before = initial_state(level, variance)
    after = kalman_step(before, drift * dt, 0.0, diffusion * diffusion * dt, reading, noise_sd * noise_sd)
    return after.level, after.variance


@compiled
def _filter_series(age: Floats, wear: Floats, drift: float, diffusion: float, noise_sd: float) -> FilteredLevels:
    means, variances = wear.copy(), np.full(len(age), noise_sd * noise_sd)
    for k in range(1, len(age)):
        dt = age[k] - age[k - 1]
        means[k], variances[k] = filter_step(means[k - 1], variances[k - 1], dt, wear[k], drift, diffusion, noise_sd)
    return FilteredLevels(means, variances)
