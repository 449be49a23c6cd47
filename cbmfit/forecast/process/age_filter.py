"""The age of a degradation process at the start of its record, by importance sampling.

Samples of the age, the onset and the rate come from their prior, and each is weighed by the likelihood of the readings.
That likelihood comes from the Kalman filter, with Student's t in the place of the normal for each prediction error.
"""

import math
from typing import NamedTuple

import numpy as np

from cbmfit.core.compiled import compiled
from cbmfit.core.readings import Floats, Life
from cbmfit.forecast.age_samples import AgeSamples
from cbmfit.forecast.process.covariate_path import CovariatePath
from cbmfit.forecast.process.posterior import ComponentPrior
from cbmfit.models.process.increments import WIENER, ProcessParameters, at_rate, transformed_time
from cbmfit.models.process.kalman import initial_state, kalman_step

BLOCKS = 12
DEGREES_OF_FREEDOM = 8
"""The prediction errors have heavy tails, because increments are skewed and real readings spike."""
MIN_START_SD = 0.01
"""The least uncertainty of the level when new, as a share of the wear to failure.

If that level were known exactly, the least departure from it would rule out a new unit.
"""


class Blocks(NamedTuple):
    """The means of blocks of successive readings, which the filter takes in the place of the readings."""

    age: Floats
    wear: Floats
    mean_factor: Floats
    variance_factor: Floats
    noise_variance: Floats


def sample_ages(prior: ComponentPrior, life: Life, covariates: CovariatePath, limit: float, count: int) -> AgeSamples:
    """Return weighted samples of the life's age at its first row, and of its onset. `limit` is the wear at failure.

    The parameters are the estimates. A quarter of the samples are new. The random numbers are the same for every life.
    """
    params, random = prior.estimate, np.random.default_rng(0)
    start, new = float(np.median(prior.start)), np.arange(count) < count // 4
    span = abs(limit - start)
    log_factor = covariates.terms @ prior.stress.wear[-1]
    onset = params.onset_scale * random.weibull(params.onset_shape, count)
    onset /= math.exp(np.clip(covariates.terms[0] @ prior.stress.onset[-1], -40, 40))
    rate = np.exp(params.rate_sd * random.standard_normal(count))
    speed = np.maximum(params.mean * rate, params.variance / span) * math.exp(np.clip(log_factor[0], -40, 40))
    typical_life = onset + (span / speed) ** (1 / params.power)
    oldest = onset + (2 * span / speed + 4 * params.variance / speed**2) ** (1 / params.power)
    age = np.where(new, 0.0, oldest * (1 - random.random(count)))
    log_prior = np.where(new, -math.log(new.sum()), np.log(oldest / typical_life[~new].sum()))

    wear = prior.scale.wear(life.level)
    if life.age[0] == 0:
        wear = wear + max(start - np.median(wear[:3]), 0.0)  # Better than new is no sign of age.
    variance = float(np.median(prior.start_sd)) ** 2 + (MIN_START_SD * span) ** 2
    blocks = _blocks(prior, life.age, wear, np.exp(np.clip(log_factor, -40, 40)), 1e-6 * variance)
    log_likelihood = _log_likelihood(params, blocks, start, variance, age, onset, rate)
    return AgeSamples(age, onset, np.nan_to_num(log_prior + log_likelihood, nan=-math.inf, neginf=-math.inf))


def _blocks(prior: ComponentPrior, age: Floats, wear: Floats, factor: Floats, min_variance: float) -> Blocks:
    """Average the readings and their acceleration factors over blocks, which shorten towards both ends."""
    edges = np.unique(np.rint(len(age) * (1 - np.cos(np.linspace(0, np.pi, BLOCKS + 1))) / 2).astype(int))
    age, wear, factor = (np.add.reduceat(values, edges[:-1]) / np.diff(edges) for values in (age, wear, factor))
    params = prior.estimate
    noise_variance = params.noise_sd**2 + params.spike_probability * params.spike_sd**2
    noise = np.maximum(noise_variance / np.diff(edges), min_variance)
    if params.family != WIENER:
        # A step of a monotone process is mostly far below its mean, and now and then a jump. Blurring the later
        # readings by the size of a jump leaves the wear over several steps, which is nearer to normal.
        noise[1:] = np.maximum(noise[1:], (params.variance / params.mean) ** 2)
    return Blocks(age, wear, factor, factor**prior.stress.exponent, noise)


@compiled
def _log_likelihood(
    params: ProcessParameters, blocks: Blocks, start: float, variance: float, age: Floats, onset: Floats, rate: Floats
) -> Floats:
    """Return each sample's log-likelihood up to a constant. A new level has the mean `start` and this variance."""
    total = np.zeros(len(age))
    for i in range(len(age)):
        unit, state, time, healthy = at_rate(params, rate[i]), initial_state(start, variance), 0.0, 0.0
        for k in range(len(blocks.age)):
            now = age[i] + blocks.age[k]
            dt, healthy_dt = transformed_time(now - onset[i], unit.power) - time, min(now, onset[i]) - healthy
            rise, time, healthy = unit.mean * blocks.mean_factor[k] * dt, time + dt, healthy + healthy_dt
            added = unit.variance * blocks.variance_factor[k] * dt + unit.onset_diffusion**2 * healthy_dt
            state = kalman_step(state, rise, 0.0, added, blocks.wear[k], blocks.noise_variance[k])
            square = state.innovation**2 / state.innovation_variance / DEGREES_OF_FREEDOM
            total[i] -= 0.5 * (math.log(state.innovation_variance) + (DEGREES_OF_FREEDOM + 1) * math.log1p(square))
    return total
