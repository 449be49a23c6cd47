"""Initial values for the maximum-likelihood search, by the method of moments.

Measurement noise of variance s**2 gives successive increments a covariance of -s**2, which is how it is told from the
variance of the process.
"""

import math

import numpy as np
from scipy.optimize import minimize

from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import ProcessParameters
from cbmfit.models.process.paths import Paths


def _moments(paths: Paths, family: int, used: np.ndarray, noisy: bool, trend: bool) -> ProcessParameters:
    """Return the mean and variance per unit of time, and the noise, of the increments that `used` marks."""
    steps, rises = paths.steps[used], paths.increments[used]
    if len(steps) < 3:
        steps, rises = paths.steps, paths.increments
    mean = rises.sum() / steps.sum() if trend else 0.0
    residuals, noise_variance, lag = rises - mean * steps, 0.0, 1
    if noisy:
        square = max(float(np.mean(residuals**2)), 1e-20)
        noise_variance = float(np.clip(-np.mean(residuals[1:] * residuals[:-1]), 0.02 * square, 0.49 * square))
        lag = max(min(len(steps) // 8, 20), 1)
    sums = np.add.reduceat(residuals, np.arange(0, len(residuals), lag))
    variance = max(np.sum(sums**2) - 2 * noise_variance * len(sums), 0.1 * np.sum(sums**2), 1e-20) / steps.sum()
    return ProcessParameters(family, float(mean), float(variance), noise_sd=math.sqrt(noise_variance))


def one_phase(paths: Paths, family: int, noisy: bool) -> ProcessParameters:
    """Return initial values for a process that wears from new."""
    return _moments(paths, family, np.ones(paths.observations, bool), noisy, trend=True)


def two_phases(paths: Paths, family: int, noisy: bool) -> list[ProcessParameters]:
    """Return four sets of initial values for a process with an onset, each from another split of the lives.

    A life is split where it last had under 3 % or 25 % of its wear, or after 40 % or 90 % of its readings.
    """
    lives, starts = [paths.wear[paths.life(index)] for index in range(paths.lives)], []
    by_wear = [[_last_below(wear, share) for wear in lives] for share in (0.03, 0.25)]
    by_length = [[int(share * (len(wear) - 1)) for wear in lives] for share in (0.4, 0.9)]
    for splits in paths.bounds[:-1] + np.array(by_wear + by_length):
        is_worn = (np.arange(len(paths.age)) > np.repeat(splits, np.diff(paths.bounds)))[paths.later]
        worn = _moments(paths, family, is_worn, noisy, trend=True)
        healthy = _moments(paths, family, ~is_worn, noisy, trend=False)
        onset, diffusion = max(float(paths.age[splits].mean()), 0.02), math.sqrt(healthy.variance)
        start = worn._replace(mean=max(worn.mean, 0.05), noise_sd=healthy.noise_sd)
        starts.append(start._replace(onset_shape=2.0, onset_scale=onset, onset_diffusion=diffusion))
    return starts


def _last_below(wear: Floats, share: float) -> int:
    """Return the last reading, short of the final one, at which a life had at most this share of its total wear."""
    base = np.median(wear[: len(wear) // 10 + 1])
    low = np.flatnonzero(wear <= base + share * max(wear[-1] - base, 0.0))
    return int(min(low[-1], len(wear) - 2))


def with_spikes(paths: Paths, normal: ProcessParameters, span: float) -> list[ProcessParameters]:
    """Return initial values for rare and for common spikes, from the fit with `normal` noise. Lives wear for `span`."""
    middle = paths.later & np.roll(paths.later, -1)
    bends = np.abs(paths.wear - (np.roll(paths.wear, 1) + np.roll(paths.wear, -1)) / 2)[middle]
    if not bends.any():
        bends = np.abs(paths.increments)
    # A reading's distance from the mean of its neighbours has a median of 0.83 standard deviations of the noise.
    usual = float(np.median(bends[bends > 0])) / 0.83
    noise, step = float(np.clip(normal.noise_sd, 0.3 * usual, usual)), float(np.median(paths.steps))
    # A variance that the spikes have hidden lies at its bound, which gives the optimiser no slope to leave by.
    least = 0.003 * noise**2 / step
    quiet = normal._replace(
        noise_sd=noise,
        variance=max(normal.variance, least / span ** (normal.power - 1)),
        onset_diffusion=max(normal.onset_diffusion, math.sqrt(least)),
        rate_sd=max(normal.rate_sd, 0.1),
    )
    starts = []
    for share in (0.02, 0.15):
        size = math.sqrt(np.mean(bends[bends >= np.quantile(bends, 1 - share)] ** 2))
        starts.append(quiet._replace(spike_probability=share, spike_sd=size))
    return starts


def stress_regression(paths: Paths, terms: Floats, pooled: ProcessParameters) -> tuple[ProcessParameters, Floats]:
    """Return the parameters at the reference stress and the stress coefficients, by Poisson quasi-likelihood.

    `pooled` is the fit without stress.
    """
    term_sds, rises = terms.std(axis=0), paths.increments
    design = np.column_stack([np.ones(len(rises)), terms[paths.later] / term_sds])
    clocks = paths.steps if pooled.onset_scale else np.diff(paths.age**pooled.power)[paths.later[1:]]
    mean_rate = max(rises.sum(), 1e-9) / clocks.sum()

    def loss_and_gradient(point: Floats) -> tuple[float, Floats]:
        logs = design @ point
        means = clocks * mean_rate * np.exp(logs)
        return float(np.sum(means - rises * logs)), design.T @ (means - rises)

    point = minimize(loss_and_gradient, np.zeros(design.shape[1]), jac=True, bounds=[(-3, 3)] * design.shape[1]).x
    mean, coefficients = (pooled.mean if pooled.onset_scale else mean_rate) * math.exp(point[0]), point[1:] / term_sds
    return pooled._replace(mean=mean, variance=pooled.variance / np.mean(np.exp(terms @ coefficients))), coefficients
