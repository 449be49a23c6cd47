"""Samples from the posterior of one running life's onset, rate and level, at each draw of a process's parameters.

    p(onset, rate, level | y) = p(onset | y) * p(rate | onset, y) * p(level | rate, onset, y)    for readings y

The onset is drawn from the likelihood that fitting uses. Given it, `level_filter` gives the level as a line in the
rate, and the least-squares rate with its variance. The rate is drawn by Wedderburn's quasi-likelihood of that estimate,
which is the exact likelihood for a Wiener process and for exact readings of the other two. The level behind noisy
readings of those two comes from the grid filter, since a linear filter lags behind a jump.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from cbmfit.core.readings import Floats, Life
from cbmfit.forecast.process.covariate_path import CovariatePath, StressCoefficients
from cbmfit.forecast.process.level_filter import Filtered, filter_samples
from cbmfit.forecast.process.outlying import (
    LAST_IS_SPIKE,
    OUTLIER_SCORE,
    discounts_last_reading,
    least_spike_sd,
    onsets_before_jumps,
)
from cbmfit.forecast.unit_state import InferredAge
from cbmfit.models.dynamics import Scale
from cbmfit.models.process.increments import GAMMA, RATE_EXPONENT, WIENER, ProcessParameters, at_rate
from cbmfit.models.process.model import Variant
from cbmfit.models.process.monotone import MonotoneLikelihood
from cbmfit.models.process.onset import weibull_cells
from cbmfit.models.process.paths import Paths, make_paths
from cbmfit.models.process.variants import likelihood_for

RATE_GRID = np.sinh(np.linspace(-3.6, 3.6, 49))
"""The grid on which the log of a rate is drawn, in half standard deviations from its peak."""
SLOWEST, FEW_READINGS = 4.0, 5
"""A rate so many standard deviations below the median unit's is not believed on fewer readings than this."""
TOO_SLOW = (
    "has worn far more slowly than any unit of the fleet, going by too few readings to believe that. The "
    "forecast uses the fleet's rates in its place. It should be measured again"
)


class ComponentPrior(NamedTuple):
    """What the fit says of a component, before a life's own readings are seen. Levels are on the scale of wear.

    `estimate` holds the parameters at their estimates. In `draws`, `start` and `start_sd`, each is an array by sample.
    """

    scale: Scale
    estimate: ProcessParameters
    draws: ProcessParameters
    start: Floats
    start_sd: Floats
    stress: StressCoefficients

    def with_spikes_of_at_least(self, sd: float) -> "ComponentPrior":
        """Return the prior with every `spike_sd` raised to this one."""
        estimate = self.estimate._replace(spike_sd=max(self.estimate.spike_sd, sd))
        return self._replace(estimate=estimate, draws=self.draws._replace(spike_sd=np.maximum(self.draws.spike_sd, sd)))


class PosteriorSamples(NamedTuple):
    """Samples of a life's present state. A rate is a multiple of the median unit's."""

    level: Floats
    rate: Floats
    onset: Floats
    warning: str | None


def sample_posterior(
    prior: ComponentPrior,
    life: Life,
    covariates: CovariatePath,
    now: float,
    inferred: InferredAge | None,
    random: np.random.Generator,
) -> PosteriorSamples:
    """Return samples of the life at the age `now`, which is at or after its last reading.

    If the life's age was not recorded, `inferred` holds samples of it and of the onset.
    """
    wear, count, last = prior.scale.wear(life.level), len(prior.start), life.age.max(initial=0.0)
    if robust := prior.estimate.spike_probability > 0 and len(wear) > 0:
        prior = prior.with_spikes_of_at_least(least_spike_sd(life.age, wear))
    estimate, draws, stress = prior.estimate, prior.draws, prior.stress
    # Wear goes by the time since the onset, so a sample that is older than the life's ages has an earlier onset.
    onset = inferred.onset - inferred.extra_age if inferred else _draw_onsets(prior, life, covariates, random)
    start_variance = _start_variance(prior, life, onset, inferred)
    samples = np.column_stack(np.broadcast_arrays(*draws, onset, prior.start, start_variance))
    uniforms = random.random(count) if robust else None
    filtered = filter_samples(samples, life.age, wear, covariates.terms, stress.wear[:-1], stress.exponent, uniforms)

    rate, warning, time_worn = np.ones(count), None, np.maximum(last - onset, 0) ** draws.power
    if estimate.rate_sd:
        if len(wear):
            factors = covariates.acceleration()
            time_worn = time_worn * factors.mean.mean() ** 2 / factors.variance.mean()
        rate = _draw_rates(estimate.family, draws, filtered, time_worn, random)
        if len(wear) < FEW_READINGS and np.median(np.log(rate) + SLOWEST * draws.rate_sd) < 0:
            rate, warning = np.exp(draws.rate_sd * random.standard_normal(count)), TOO_SLOW
    elif np.median(time_worn):
        warning = _rate_warning(estimate.family, filtered)

    mean_level = filtered.level + filtered.slope * rate
    level = mean_level + np.sqrt(filtered.variance) * random.standard_normal(count)
    median_onset, median_rate = float(np.median(onset)), float(np.median(rate))
    if estimate.family != WIENER and estimate.noise_sd and len(wear) > 2 and median_onset < last:
        # The grid filter runs once, for a central sample. The Kalman filter says how far each sample is from that one.
        on_grid = _draw_grid_levels(prior, life, covariates, median_onset, median_rate, random)
        if robust:
            on_grid += filtered.slope * (rate - median_rate)
            # The grid filter knows nothing of jumps beyond the process's own, so a level far above its range stays.
            jumped = mean_level > np.quantile(on_grid, 0.9) + OUTLIER_SCORE * estimate.noise_sd
            on_grid = np.where(jumped, level, on_grid)
        else:
            sample = np.array([[*estimate, median_onset, np.median(prior.start), np.median(start_variance)]], float)
            central = filter_samples(sample, life.age, wear, covariates.terms, stress.wear[-1:], stress.exponent, None)
            on_grid += mean_level - (central.level + central.slope * median_rate)
        level = np.where(onset < last, on_grid, level)
    if robust and estimate.onset_scale:
        onset = onsets_before_jumps(estimate, life.age, wear, onset, mean_level)
    if robust and discounts_last_reading(estimate, wear, level):
        warning = LAST_IS_SPIKE
    if now > last:
        level = level + _draw_rise(prior, covariates, rate, onset, (last, now), random)
    return PosteriorSamples(level, rate, onset, warning)


def _start_variance(prior: ComponentPrior, life: Life, onset: Floats, inferred: InferredAge | None) -> Floats:
    """Return the prior variance of the level at age zero. It is made vague where the first reading contradicts it."""
    variance, draws = prior.start_sd**2, prior.draws
    if len(life.age):
        first_age = life.age[0] + (inferred.extra_age if inferred else 0.0)
        misfit = prior.scale.wear(life.level)[0] - prior.start
        distance = np.where(first_age <= 0, np.abs(misfit), -misfit)  # After age zero, a higher level may be wear.
        contradicts = distance > OUTLIER_SCORE * np.sqrt(variance + draws.noise_sd**2 + draws.spike_sd**2)
        variance = np.where(contradicts, variance + 100 * misfit**2, variance)
        if inferred:  # The filter counts the healthy phase's diffusion only from the life's own age of zero.
            uncounted = np.minimum(inferred.onset, first_age) - np.clip(onset, 0, life.age[0])
            variance = variance + draws.onset_diffusion**2 * uncounted
    return variance


def _paths(prior: ComponentPrior, life: Life) -> Paths:
    """Return the life's paths. Readings that are all zero show no size or rounding, so those come from the model."""
    paths, params = make_paths([life], prior.scale.log, prior.scale.sign), prior.estimate
    if life.level.any():
        return paths
    size = math.hypot(params.noise_sd, math.sqrt(params.variance * float(np.diff(life.age).mean()) ** params.power))
    return replace(paths, wear_unit=size, resolution=np.full(len(life.age), 0.01))


def _onset_likelihood(prior: ComponentPrior, life: Life, covariates: CovariatePath) -> tuple[Floats, Floats, Floats]:
    """Return the first and last ages of the most probable onset nodes, and their log-likelihoods at the estimates."""
    starts_new = len(life.age) == 1 and life.age[0] > 0
    if starts_new:  # A single reading is compared with the level when new.
        new = prior.scale.level(np.median(prior.start))
        life = Life(life.unit, np.append(0, life.age), np.append(new, life.level))
    if len(life.age) < 2:
        return np.zeros(1), np.full(1, math.inf), np.zeros(1)
    paths = _paths(prior, life)
    params = paths.scaled(prior.estimate)
    variant = Variant(prior.scale.log, params.noise_sd > 0, params.power != 1, True, params.rate_sd > 0)
    variant = variant._replace(robust=params.spike_probability > 0)
    likelihood = likelihood_for(paths, params.family, variant).with_acceleration(covariates.acceleration(starts_new))
    likelihood.adapt_grids(params)
    likelihood, params = likelihood.with_separate_onsets(params)
    nodes, log_prior = likelihood.nodes, likelihood.log_prior(likelihood.nodes, params)
    log_likelihood = likelihood.evaluate(params, nodes).by_node - log_prior
    probable = np.argsort(-log_likelihood - log_prior)[:400]
    return nodes.low[probable] * paths.time_unit, nodes.high[probable] * paths.time_unit, log_likelihood[probable]


def _draw_onsets(prior: ComponentPrior, life: Life, covariates: CovariatePath, random: np.random.Generator) -> Floats:
    """Draw each sample's onset. The likelihood is found once, and each draw of the parameters has its own prior."""
    draws, count = prior.draws, len(prior.start)
    if not prior.estimate.onset_scale:
        return np.zeros(count)
    low, high, log_likelihood = _onset_likelihood(prior, life, covariates)
    priors = np.column_stack([draws.onset_shape, draws.onset_scale, prior.stress.onset[:-1]])
    priors, which = np.unique(priors, axis=0, return_inverse=True)
    shape, scale, coefficients, which = priors[:, :1], priors[:, 1:2], priors[:, 2:], which.ravel()
    starts, ends = (np.array([covariates.onset_clock(row, ages) for row in coefficients]) for ages in (low, high))
    before, within = weibull_cells(starts, ends, shape, scale)
    cdf = np.cumsum(softmax(log_likelihood + np.log(within) - before, axis=1), axis=1)
    node = np.minimum((random.random(count)[:, None] > cdf[which]).sum(axis=1), len(low) - 1)
    hazard = before[which, node] - np.log1p(-random.random(count) * within[which, node])
    onsets = draws.onset_scale * hazard ** (1 / draws.onset_shape)
    for k, row in enumerate(coefficients):
        onsets[which == k] = covariates.onset_clock(row, onsets[which == k], back=True)
    return np.asarray(np.clip(onsets, low[node], high[node]))


def _draw_rates(
    family: int, draws: ProcessParameters, filtered: Filtered, time_worn: Floats, random: np.random.Generator
) -> Floats:
    """Draw each sample's rate, from its posterior on a grid of the log rate that is dense near the peak.

    At the rate r, the least-squares rate has the variance `of_noise + of_wear * r**exponent`. The slope of the log
    quasi-likelihood is the estimate's distance from r, divided by that variance.
    """
    exponent, prior_sd = RATE_EXPONENT[family], np.maximum(draws.rate_sd, 1e-6)
    with np.errstate(divide="ignore"):
        of_wear = np.minimum(draws.variance / draws.mean**2 / time_worn, filtered.rate_variance)
    of_noise = filtered.rate_variance - of_wear
    estimate = np.maximum(filtered.rate, -4 * np.sqrt(of_noise)) if exponent else filtered.rate
    positive = np.maximum(estimate, 1e-3)
    precision = positive**2 / (of_noise + of_wear * positive**exponent)
    total = precision + prior_sd**-2
    edges = ((np.log(positive) * precision / total)[:, None] + RATE_GRID / np.sqrt(total)[:, None] / 2).clip(-30, 30)
    middles = np.exp((edges[:, 1:] + edges[:, :-1]) / 2)
    slopes = (estimate[:, None] - middles) / (of_noise[:, None] + of_wear[:, None] * middles**exponent)
    steps = slopes * np.diff(np.exp(edges))
    log_density = np.cumsum(steps, axis=1) - steps / 2 - 0.5 * (np.log(middles) / prior_sd[:, None]) ** 2
    cdf = np.cumsum(np.exp(log_density - log_density.max(axis=1, keepdims=True)) * np.diff(edges), axis=1)
    rows, cell = np.arange(len(cdf)), (random.random(len(cdf))[:, None] * cdf[:, -1:] > cdf).sum(axis=1)
    return np.asarray(np.exp(edges[rows, cell] + random.random(len(cdf)) * np.diff(edges)[rows, cell]))


def _rate_warning(family: int, filtered: Filtered) -> str | None:
    """Return a warning if the life's rate contradicts a model that has no random effects."""
    # A cube root makes the wear of a monotone process nearly normal.
    excess = filtered.rate - 1 if family == WIENER else 3 * (np.cbrt(filtered.rate) - 1)
    low, high = np.quantile(excess / np.sqrt(filtered.rate_variance), [0.1, 0.9])
    if low < OUTLIER_SCORE and (high > -OUTLIER_SCORE or np.median(filtered.rate_variance) > 0.1):
        return None
    return (
        f"has worn {np.median(filtered.rate):.2g} times as fast as the model expects, and the model has no "
        f"--unit-variation to learn that. Its forecast is probably too {'long' if low > 0 else 'short'}"
    )


def _draw_grid_levels(
    prior: ComponentPrior, life: Life, covariates: CovariatePath, onset: float, rate: float, random: np.random.Generator
) -> Floats:
    """Draw the level at the last reading from the grid filter, at the estimates and at this onset and rate."""
    paths, params, count = _paths(prior, life), at_rate(prior.estimate, rate), len(prior.start)
    likelihood = MonotoneLikelihood(paths, params.family, Variant(noise=True, robust=params.spike_probability > 0))
    likelihood.acceleration = covariates.acceleration()
    levels, weights = likelihood.last_level(paths.scaled(params), onset / paths.time_unit)
    drawn = random.choice(levels, count, p=weights / weights.sum()) + (random.random(count) - 0.5) * np.diff(levels)[0]
    return np.asarray(paths.wear_origin + paths.wear_unit * drawn)


def _draw_rise(
    prior: ComponentPrior,
    covariates: CovariatePath,
    rate: Floats,
    onset: Floats,
    ages: tuple[float, float],
    random: np.random.Generator,
) -> Floats:
    """Draw each sample's wear between two ages, under the conditions to come."""
    (start, end), family, draws = ages, prior.estimate.family, prior.draws
    dt = np.maximum(np.maximum(end - onset, 0) ** draws.power - np.maximum(start - onset, 0) ** draws.power, 1e-100)
    mean = draws.mean * covariates.mean_factor * rate * dt
    variance = draws.variance * covariates.variance_factor * rate ** RATE_EXPONENT[family] * dt
    healthy_sd = draws.onset_diffusion * np.sqrt(np.minimum(end, onset) - np.minimum(start, onset))
    if family == WIENER:
        return np.asarray(random.normal(mean, np.sqrt(variance + healthy_sd**2)))
    shape = mean / variance * mean
    rise = random.gamma(shape, variance / mean) if family == GAMMA else mean * random.wald(1.0, shape).clip(0)
    return np.asarray(rise + random.normal(0, healthy_sd))
