"""The age of a degradation process at the start of its record, from importance samples weighed by its readings."""

import math

import numpy as np

from cbmfit.core.readings import Floats, Life
from cbmfit.forecast.age_samples import AgeSamples
from cbmfit.forecast.process.covariate_path import CovariatePath
from cbmfit.forecast.process.history import Beliefs
from cbmfit.models.process.increments import RATE_EXPONENT, WIENER, ProcessParameters

BLOCKS = 12
DEGREES_OF_FREEDOM = 8
"""Of the Student's t that stands for each prediction error, as increments are skewed and real readings spike."""
LEAST_START_SD = 0.01
"""As a share of the wear to failure. A new level that is known exactly would rule out new at the least departure."""


def by_filtering(beliefs: Beliefs, life: Life, covariates: CovariatePath, limit: float, count: int) -> AgeSamples:
    """Draw the age, onset and rate of a process from their prior, and weigh each by a Kalman filter of the readings.

    The parameters are the estimates. The random numbers are the same for every life.
    """
    law, random = beliefs.centre, np.random.default_rng(0)
    start, new = float(np.median(beliefs.start)), np.arange(count) < count // 4
    span = abs(limit - start)
    log_pace = covariates.terms @ beliefs.stress.wear[-1]
    onset = law.onset_scale * random.weibull(law.onset_shape, count)
    onset /= math.exp(np.clip(covariates.terms[0] @ beliefs.stress.onset[-1], -40, 40))
    rate = np.exp(law.rate_sd * random.standard_normal(count))
    speed = np.maximum(law.mean * rate, law.variance / span) * math.exp(np.clip(log_pace[0], -40, 40))
    typical_life = onset + (span / speed) ** (1 / law.power)
    oldest = onset + (2 * span / speed + 4 * law.variance / speed**2) ** (1 / law.power)
    age = np.where(new, 0.0, oldest * (1 - random.random(count)))
    log_prior = np.where(new, -math.log(new.sum()), np.log(oldest / typical_life[~new].sum()))

    wear = beliefs.scale.wear(life.level)
    wear = wear + max(start - np.median(wear[:3]), 0.0) * (life.age[0] == 0)  # Better than new is no sign of age.
    variance = float(np.median(beliefs.start_sd)) ** 2 + (LEAST_START_SD * span) ** 2
    blocks = _blocks(life.age, wear, np.exp(np.clip(log_pace, -40, 40)))
    log_likelihood = _log_likelihood(law, beliefs.stress.exponent, blocks, start, variance, age, onset, rate)
    return AgeSamples(age, onset, np.nan_to_num(log_prior + log_likelihood, nan=-math.inf, neginf=-math.inf))


def _blocks(age: Floats, wear: Floats, pace: Floats) -> Floats:
    """Return rows of a count and the mean age, wear and pace of so many readings. Blocks shorten towards both ends."""
    edges = np.unique(np.rint(len(age) * (1 - np.cos(np.linspace(0, np.pi, BLOCKS + 1))) / 2).astype(int))
    counts = np.diff(edges)
    return np.column_stack([counts, *(np.add.reduceat(values, edges[:-1]) / counts for values in (age, wear, pace))])


def _log_likelihood(
    law: ProcessParameters,
    exponent: float,
    blocks: Floats,
    start: float,
    start_variance: float,
    age: Floats,
    onset: Floats,
    rate: Floats,
) -> Floats:
    """Return the log-likelihood of the blocks for each sample, up to a constant."""
    level, variance, total = np.full(len(age), start), np.full(len(age), start_variance), np.zeros(len(age))
    mean, spread = law.mean * rate, law.variance * rate ** RATE_EXPONENT[law.family]
    clock = healthy = np.zeros(len(age))
    # A step of a monotone process is mostly far below its mean, and now and then a jump. Blurring the later readings
    # by the size of a jump leaves the wear over several steps, which is nearer to normal.
    jump = 0.0 if law.family == WIENER else law.variance / law.mean
    for k, (count, since, wear, pace) in enumerate(blocks):
        clock_now, healthy_now = np.maximum(age + since - onset, 0) ** law.power, np.minimum(age + since, onset)
        level = level + mean * pace * (clock_now - clock)
        variance = variance + spread * pace**exponent * (clock_now - clock)
        variance += law.onset_diffusion**2 * (healthy_now - healthy)
        clock, healthy = clock_now, healthy_now
        noise = max(law.noise_sd**2 / count, jump**2 if k else 0.0, 1e-6 * start_variance)
        error, error_variance = wear - level, variance + noise
        total -= 0.5 * np.log(error_variance)
        total -= 0.5 * (DEGREES_OF_FREEDOM + 1) * np.log1p(error**2 / error_variance / DEGREES_OF_FREEDOM)
        level, variance = wear - error * noise / error_variance, variance * noise / error_variance
    return total
