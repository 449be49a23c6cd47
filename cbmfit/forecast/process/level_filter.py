"""The filter of a running life's level, for each sample of the parameters and the onset.

Under normal noise it is the Kalman filter. Under robust noise it is the Gaussian-sum filter of `models.process.spikes`,
with one more hypothesis. Independent spikes could explain away any run of high readings, and a unit that is failing
faster than the model allows would go unnoticed. So the level may also be jumping, by steps of the size of a spike.
Jumps begin a hundred times less often than spikes, and go on with even odds at each reading. One outlying reading is
then a spike, two that agree are probably real, and so is a steep rise over three.
"""

import math
from typing import NamedTuple

import numpy as np

from cbmfit.core.compiled import compiled, compiled_inline, compiled_no_inline
from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import transformed_time
from cbmfit.models.process.kalman import KalmanState, initial_state, kalman_step
from cbmfit.models.process.random_effects import integrate_over_rates
from cbmfit.models.process.spikes import (
    Hypotheses,
    Spikes,
    make_spikes,
    merge,
    merge_all,
    mixture_step,
    rate_prior_precision,
    weighted,
    with_rate_prior,
    without_rate_prior,
)

LOG_JUMPS_PER_SPIKE, LOG_EVEN_ODDS = math.log(0.01), math.log(0.5)
LEAST_RATE_SD = 0.2
"""The latitude in the rate with which spikes are told from wear, also if the model has no random effects."""
END_READINGS = 10
"""Further than this from both ends of a life, a reading that is much as predicted is simply taken as ordinary."""


class Filtered(NamedTuple):
    """The filter at the last reading, by sample. At the rate r, the level has the mean `level + r * slope`."""

    level: Floats
    slope: Floats
    variance: Floats
    rate: Floats
    """The least-squares rate, from the readings alone."""
    rate_variance: Floats


class Tracked(NamedTuple):
    """The `Hypotheses` on the latest readings, and the filter if the level has just jumped."""

    ordinary: KalmanState
    spike: KalmanState
    run: KalmanState
    jump: KalmanState


@compiled
def filter_samples(
    samples: Floats,
    age: Floats,
    wear: Floats,
    terms: Floats,
    coefficients: Floats,
    exponent: float,
    uniforms: Floats | None,
) -> Filtered:
    """Run the filter over the readings for each sample. Robust noise needs `uniforms`, to draw each one's hypothesis.

    A sample is a row of the fields of `ProcessParameters`, the onset, and the mean and variance of the level when new.
    """
    levels, slopes, variances, rates, rate_variances = np.empty((5, len(samples)))
    for i in range(len(samples)):
        _, mean, variance, power, noise_sd, rate_sd, _, _, diffusion, spike_probability, spike_sd = samples[i, :-3]
        onset, start, start_variance = samples[i, -3:]
        state, previous_age, time = initial_state(start, start_variance), 0.0, 0.0
        if uniforms is not None:
            spikes, rate_sd = make_spikes(spike_probability, spike_sd), max(rate_sd, LEAST_RATE_SD)
            tracked = _only(with_rate_prior(start, start_variance, rate_prior_precision(rate_sd)))
        for k in range(len(age)):
            dt, log_factor = transformed_time(age[k] - onset, power) - time, 0.0
            for j in range(terms.shape[1]):
                log_factor += terms[k, j] * coefficients[i, j]
            rise, added = mean * dt, variance * dt
            if log_factor:
                rise, added = rise * math.exp(log_factor), added * math.exp(exponent * log_factor)
            added += diffusion * diffusion * (min(age[k], onset) - min(previous_age, onset))
            if uniforms is not None:
                in_middle = END_READINGS <= k < len(age) - END_READINGS
                tracked = _robust_step(tracked, rise, added, wear[k], noise_sd * noise_sd, spikes, in_middle)
            else:
                state = kalman_step(state, 0.0, rise, added, wear[k], noise_sd * noise_sd)
            previous_age, time = age[k], time + dt
        if uniforms is not None:
            state = _draw_hypothesis(tracked, rate_sd, uniforms[i])
        levels[i], slopes[i], variances[i], precision = state.level, state.slope, state.variance, state.rate_precision
        rates[i], rate_variances[i] = (state.best_rate, 1.0 / precision) if precision > 1e-200 else (1.0, 1e200)
    return Filtered(levels, slopes, variances, rates, rate_variances)


@compiled_inline
def _only(ordinary: KalmanState) -> Tracked:
    """Return the hypotheses when the latest reading is surely ordinary."""
    ruled_out = weighted(ordinary, -math.inf)
    return Tracked(ordinary, ruled_out, ruled_out, ruled_out)


@compiled_no_inline
def _robust_step(
    state: Tracked, rise: float, variance: float, reading: float, noise: float, spikes: Spikes, in_middle: bool
) -> Tracked:
    """Return the hypotheses after one more reading. `rise` is that at a rate of 1, and `noise` is a variance."""
    rival = max(state.spike.log_likelihood, state.run.log_likelihood, state.jump.log_likelihood)
    if in_middle and state.ordinary.log_likelihood > rival + 1.0:
        plain = kalman_step(state.ordinary, 0.0, rise, variance, reading, noise)
        if plain.log_likelihood > state.ordinary.log_likelihood - 0.5 * math.log(plain.innovation_variance) - 3.0:
            return _only(plain)  # It is within two standard deviations of its prediction.
    either_way = weighted(state.jump, LOG_EVEN_ODDS)
    beginning = weighted(merge_all(Hypotheses(*state[:3])), spikes.log_spike + LOG_JUMPS_PER_SPIKE)
    jump = kalman_step(merge(beginning, either_way), 0.0, rise, variance + spikes.variance, reading, noise)
    steady = Hypotheses(merge(state.ordinary, either_way), state.spike, state.run)
    ordinary, spike, run = mixture_step(steady, 0.0, rise, variance, reading, noise, spikes)
    return Tracked(ordinary, spike, run, jump)


@compiled
def _draw_hypothesis(state: Tracked, rate_sd: float, uniform: float) -> KalmanState:
    """Draw a hypothesis by its posterior probability, and return it without the rate's prior."""
    prior, log_weights = rate_prior_precision(rate_sd), np.empty(len(state))
    for h in range(len(state)):
        own = without_rate_prior(state[h], prior)
        log_weights[h] = own.log_likelihood + integrate_over_rates(own.best_rate, own.rate_precision, rate_sd)[0]
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
    drawn = np.sum(uniform * cumulative[-1] > cumulative[:-1])
    return without_rate_prior(state[drawn], prior)
