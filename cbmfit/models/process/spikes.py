"""Heavy-tailed measurement noise, and the Gaussian-sum filter of a level that is read with it.

The error of a reading is a mixture of two normals, the contaminated normal:

    y[k] - x[k]  ~  (1 - p) N(0, R[k]) + p N(0, R[k] + spike_sd**2),        with p the `spike_probability`.

The exact filter is a Kalman filter for each set of readings that may be the spikes. This one keeps three hypotheses:
that the readings end with no spike, with one, or with a run of them. A step branches each hypothesis both ways, and
merges the branches that end alike by matching their moments, as a generalised pseudo-Bayesian filter does. It is smooth
in the parameters, and later readings can still overturn its view of the last ones.

A hypothesis is a `KalmanState`, whose log-likelihood includes its prior probability. A random rate has moments only
under a proper prior. So the filter starts from a wide normal one, which `without_rate_prior` divides out at the end.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cbmfit.core.compiled import compiled, compiled_inline, compiled_no_inline
from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import ProcessParameters, normal_cdf
from cbmfit.models.process.kalman import FilteredSeries, KalmanState, filter_random_walk, initial_state, kalman_step

SPIKE_WORK = 8
"""The further cost of a step of this filter, in steps of the Kalman filter."""
NEGLIGIBLE = -36.0
"""The log of the share below which a hypothesis is lost in the rounding of another."""
FURTHEST_RATE = 7.0
"""The prior of a rate is divided out up to so many standard deviations. Further out, the hypotheses were weighed too
wrongly for that, and the likelihood is left too low rather than too high."""


class Spikes(NamedTuple):
    """The log probabilities of an ordinary reading and of a spike, and the variance that a spike adds.

    Normal noise has None in its place, for which numba compiles nothing but the Kalman filter.
    """

    log_ordinary: float
    log_spike: float
    variance: float


class Hypotheses(NamedTuple):
    """The filter if the latest reading is ordinary, if it is a lone spike, and if it ends a run of spikes."""

    ordinary: KalmanState
    spike: KalmanState
    run: KalmanState


@compiled_inline
def make_spikes(probability: float, sd: float) -> Spikes:
    """Return the spikes of this probability and standard deviation."""
    return Spikes(math.log1p(-probability), math.log(probability), sd * sd)


def spikes_of(params: ProcessParameters) -> Spikes | None:
    """Return the spikes of a process, or None if its noise is normal."""
    return make_spikes(params.spike_probability, params.spike_sd) if params.spike_probability else None


@compiled_inline
def weighted(state: KalmanState, log_probability: float) -> KalmanState:
    """Return the hypothesis with its weight multiplied by a probability."""
    return KalmanState(*state[:5], state.log_likelihood + log_probability, *state[6:])


@compiled_inline
def rate_prior_precision(rate_sd: float) -> float:
    """Return the precision of the normal prior around 1 that stands for a lognormal rate. It covers the long tail."""
    return math.exp(-2.0 * rate_sd) / (rate_sd * rate_sd)


@compiled_inline
def with_rate_prior(level: float, variance: float, precision: float) -> KalmanState:
    """Return the `initial_state`, with a normal prior of this precision on the rate."""
    return KalmanState(level, 0.0, variance, 1.0, precision, 0.0, 0.0, 1.0)


@compiled_inline
def without_rate_prior(state: KalmanState, prior: float) -> KalmanState:
    """Return the state with the readings' own parabola in the rate, after a start `with_rate_prior`.

    Merging can leave the rate as vague as its prior. The readings are then given the least precision that explains how
    far they moved it, so that the parabola has a peak within reach.
    """
    shift = state.best_rate - 1.0
    own = max(state.rate_precision - prior, prior * min(prior * shift * shift / 9.0, 1.0), 1e-9 * prior)
    both = own + prior
    gain = min(shift * shift * both * prior / own, FURTHEST_RATE**2)
    peak = state.log_likelihood + 0.5 * (math.log(both / state.rate_precision) + gain)
    return KalmanState(*state[:3], 1.0 + shift * both / own, own, peak, *state[6:])


@compiled_no_inline
def merge(a: KalmanState, b: KalmanState) -> KalmanState:
    """Return the one hypothesis that has the weight of these two, and their moments of the level and the rate."""
    if b.log_likelihood > a.log_likelihood:
        a, b = b, a
    if not b.log_likelihood - a.log_likelihood > NEGLIGIBLE:
        return a
    odds = math.exp(b.log_likelihood - a.log_likelihood)
    if not a.rate_precision:  # The rate is known.
        share, gap = odds / (1.0 + odds), b.level - a.level
        variance = (1.0 - share) * (a.variance + share * gap * gap) + share * b.variance
        return KalmanState(a.level + share * gap, 0.0, variance, 0.0, 0.0, a.log_likelihood + math.log1p(odds), *a[6:])
    vague_a, vague_b = 1.0 / a.rate_precision, 1.0 / b.rate_precision
    odds *= math.sqrt(vague_b * a.rate_precision)
    share_a = 1.0 / (1.0 + odds)
    share_b = odds * share_a
    level_a, between = a.level + a.slope * a.best_rate, share_a * share_b
    rate_gap, gap = b.best_rate - a.best_rate, b.level + b.slope * b.best_rate - level_a
    precision = 1.0 / (share_a * vague_a + share_b * vague_b + between * rate_gap * rate_gap)
    slope = precision * (share_a * a.slope * vague_a + share_b * b.slope * vague_b + between * rate_gap * gap)
    variance = share_a * (a.variance + (a.slope - slope) ** 2 * vague_a) + between * (gap - slope * rate_gap) ** 2
    variance += share_b * (b.variance + (b.slope - slope) ** 2 * vague_b)
    rate = a.best_rate + share_b * rate_gap
    peak = a.log_likelihood + math.log((1.0 + odds) * math.sqrt(vague_a * precision))
    return KalmanState(level_a + share_b * gap - slope * rate, slope, variance, rate, precision, peak, *a[6:])


@compiled_inline
def first_hypotheses(reading: float, noise_variance: float, spikes: Spikes | None, rate_sd: float) -> Hypotheses:
    """Return the hypotheses on a level that is known by one reading. With spikes, a random rate gets its prior."""
    ordinary = initial_state(reading, noise_variance)
    if spikes is None:
        return Hypotheses(ordinary, ordinary, ordinary)
    if rate_sd:
        ordinary = with_rate_prior(reading, noise_variance, rate_prior_precision(rate_sd))
    spike = KalmanState(reading, 0.0, noise_variance + spikes.variance, *ordinary[3:])
    return Hypotheses(
        weighted(ordinary, spikes.log_ordinary), weighted(spike, spikes.log_spike), weighted(spike, -math.inf)
    )


@compiled_inline
def merge_all(state: Hypotheses) -> KalmanState:
    """Return the one hypothesis that stands for all three."""
    return merge(state.ordinary, merge(state.spike, state.run))


@compiled_no_inline
def merged_step(
    state: Hypotheses, rise: float, rise_per_rate: float, step_variance: float, reading: float, noise_variance: float
) -> KalmanState:
    """Take a `kalman_step` from every hypothesis to a reading with normal noise, and merge them."""
    step = rise, rise_per_rate, step_variance, reading, noise_variance
    ordinary, spike = kalman_step(state.ordinary, *step), kalman_step(state.spike, *step)
    return merge_all(Hypotheses(ordinary, spike, kalman_step(state.run, *step)))


@compiled_inline
def mixture_step(
    state: Hypotheses,
    rise: float,
    rise_per_rate: float,
    step_variance: float,
    reading: float,
    noise_variance: float,
    spikes: Spikes | None,
) -> Hypotheses:
    """Return the hypotheses after a reading that may be a spike. Without spikes this is one `kalman_step`."""
    if spikes is None:
        ordinary = kalman_step(state.ordinary, rise, rise_per_rate, step_variance, reading, noise_variance)
        return Hypotheses(ordinary, state.spike, state.run)
    ordinary = merged_step(state, rise, rise_per_rate, step_variance, reading, noise_variance)
    to_spike = rise, rise_per_rate, step_variance, reading, noise_variance + spikes.variance
    spike, run = kalman_step(state.ordinary, *to_spike), kalman_step(merge(state.spike, state.run), *to_spike)
    return Hypotheses(
        weighted(ordinary, spikes.log_ordinary), weighted(spike, spikes.log_spike), weighted(run, spikes.log_spike)
    )


@compiled
def filter_level(
    age: Floats, readings: Floats, noises: Floats, diffusion: float, spikes: Spikes | None
) -> FilteredSeries:
    """Do as `filter_random_walk`, under noise that may have spikes. The residuals are left to `normal_scores`."""
    if spikes is None:
        return filter_random_walk(age, readings, noises, diffusion)
    levels, variances, totals, unused = np.zeros((4, len(age)))
    state = first_hypotheses(readings[0], noises[0], spikes, 0.0)
    for k in range(len(age)):
        if k:
            step_variance = diffusion * diffusion * (age[k] - age[k - 1])
            state = mixture_step(state, 0.0, 0.0, step_variance, readings[k], noises[k], spikes)
        merged = merge_all(state)
        levels[k], variances[k], totals[k] = merged.level, merged.variance, merged.log_likelihood
    return FilteredSeries(levels, variances, totals, unused)


def normal_scores(age: Floats, readings: Floats, noises: Floats, diffusion: float, spikes: Spikes | None) -> Floats:
    """Return the residual of each reading of a random walk after the first, by the probability integral transform."""
    if spikes is None:
        return filter_random_walk(age, readings, noises, diffusion).residual[1:]
    return np.asarray(ndtri(np.clip(_predictive_cdf(age, readings, noises, diffusion, spikes), 1e-15, 1 - 1e-15)))


@compiled
def _predictive_cdf(age: Floats, readings: Floats, noises: Floats, diffusion: float, spikes: Spikes) -> Floats:
    """Return the probability of a lower reading than each after the first, given the earlier ones."""
    cdf, state = np.zeros(len(age) - 1), first_hypotheses(readings[0], noises[0], spikes, 0.0)
    for k in range(1, len(age)):
        step_variance = diffusion * diffusion * (age[k] - age[k - 1])
        total = merge_all(state).log_likelihood
        for before in state:
            error, variance = readings[k] - before.level, max(before.variance + step_variance + noises[k], 1e-200)
            for log_probability, added in ((spikes.log_ordinary, 0.0), (spikes.log_spike, spikes.variance)):
                share = math.exp(before.log_likelihood - total + log_probability)
                cdf[k - 1] += share * normal_cdf(error / math.sqrt(variance + added))
        state = mixture_step(state, 0.0, 0.0, step_variance, readings[k], noises[k], spikes)
    return cdf
