"""The level behind noisy readings, by filterpy's Kalman filter and Rauch-Tung-Striebel smoother.

It is exact for a Wiener process, and the best linear estimate for the other two. The equations are those of `kalman`.
Under robust noise, each reading is weighed by the probability that it is no spike, given the readings on both sides.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import ProcessParameters
from cbmfit.models.process.kalman import FilteredSeries
from cbmfit.models.process.likelihood import Likelihood
from cbmfit.models.process.spikes import filter_level, spikes_of


def smoothed_levels(likelihood: Likelihood, params: ProcessParameters) -> list[Floats]:
    """Return the smoothed levels of each life in the user's units, at the estimates of its onset and rate."""
    from filterpy.kalman import KalmanFilter

    paths, levels = likelihood.paths, []
    for wear, trend, variance in _lives(likelihood, params):
        step_variances = list(np.diff(variance, prepend=variance[0]).reshape(-1, 1, 1) / params.noise_sd**2)
        noises = list(_noise_variances(params, wear - trend, variance) / params.noise_sd**2)
        kalman, scaled = KalmanFilter(dim_x=1, dim_z=1), (wear - wear[0] - trend) / params.noise_sd
        kalman.H, kalman.P = np.eye(1), 1e8 * np.eye(1)
        means, variances, _, _ = kalman.batch_filter(scaled, Qs=step_variances, Rs=noises)
        smooth = kalman.rts_smoother(means, variances, Qs=step_variances)[0].ravel() * params.noise_sd + wear[0] + trend
        levels.append(paths.scale.level(paths.wear_origin + paths.wear_unit * smooth))
    return levels


def first_levels(likelihood: Likelihood, params: ProcessParameters) -> tuple[Floats, Floats]:
    """Return the wear at each life's first reading, and its variance. If that may be a spike, later readings count."""
    paths = likelihood.paths
    levels, variances = paths.wear[paths.bounds[:-1]], np.full(paths.lives, params.noise_sd**2)
    if params.spike_probability:
        for index, (wear, trend, variance) in enumerate(_lives(likelihood, params)):
            backward = _filtered(params, (wear - trend)[::-1], -variance[::-1])
            levels[index], variances[index] = backward.level[-1] + trend[0], backward.variance[-1]
    return levels, variances


def _lives(likelihood: Likelihood, params: ProcessParameters) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield each life's readings, and the mean and variance of its wear by each of them."""
    paths, (nodes, rates) = likelihood.paths, likelihood.onsets_and_rates(params)
    for index, (onset, rate) in enumerate(zip(nodes.age, rates, strict=True)):
        yield paths.wear[paths.life(index)], *likelihood.moments(params, index, onset, rate)


def _filtered(params: ProcessParameters, readings: Floats, clock: Floats) -> FilteredSeries:
    """Filter the readings of a random walk whose variance grows as `clock` does."""
    noise = np.full(len(readings), params.noise_sd**2)
    return filter_level(clock, np.ascontiguousarray(readings), noise, 1.0, spikes_of(params))


def _noise_variances(params: ProcessParameters, readings: Floats, clock: Floats) -> Floats:
    """Return the inverse of each reading's expected precision, for a random walk as in `_filtered`."""
    noise, spikes = np.full(len(readings), params.noise_sd**2), spikes_of(params)
    if spikes is None:
        return noise
    forward, backward = _filtered(params, readings, clock), _filtered(params, readings[::-1], -clock[::-1])
    earlier = np.append(0, 1 / (forward.variance[:-1] + np.diff(clock)))  # The precisions of the two predictions.
    later = np.append(1 / (backward.variance[-2::-1] + np.diff(clock)), 0)
    expected = (earlier * np.roll(forward.level, 1) + later * np.roll(backward.level[::-1], -1)) / (earlier + later)
    narrow = noise + 1 / (earlier + later)
    wide = narrow + spikes.variance
    log_ratio = 0.5 * (np.log(narrow / wide) + (readings - expected) ** 2 * (1 / narrow - 1 / wide))
    spike = expit(spikes.log_spike - spikes.log_ordinary + log_ratio)
    return np.asarray(1 / ((1 - spike) / noise + spike / (noise + spikes.variance)))
