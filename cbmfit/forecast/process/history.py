"""What one life's readings say of its own onset, rate and level, under a process at each draw of its parameters.

The onset is drawn from the likelihood that fitting uses. Given it, Kalman's filter gives the level as a line in the
rate, and the least-squares rate with its variance. The rate is drawn by Wedderburn's quasi-likelihood of that figure,
which is the exact likelihood for a Wiener process and for exact readings of the other two. The level behind noisy
readings of those two comes from the lattice, since a linear filter lags behind a jump.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from cbmfit.core.compiled import compiled
from cbmfit.core.readings import Floats, Life
from cbmfit.forecast.process.covariate_path import CovariatePath, StressCoefficients
from cbmfit.forecast.unit_state import InferredAge
from cbmfit.models.dynamics import Scale
from cbmfit.models.process.increments import GAMMA, RATE_EXPONENT, WIENER, ProcessParameters, clock
from cbmfit.models.process.model import Variant
from cbmfit.models.process.monotone import MonotoneLikelihood
from cbmfit.models.process.paths import Paths, make_paths
from cbmfit.models.process.variants import likelihood_for

GRID = np.sinh(np.linspace(-3.6, 3.6, 49))
ASTRAY = 3.5
SLOWEST, FEW_READINGS = 4.0, 5
"""A rate so many standard deviations below the median unit's is not believed on fewer readings than this."""


class Beliefs(NamedTuple):
    """A component's law at the estimates, and as arrays over the samples. Levels are wear."""

    scale: Scale
    centre: ProcessParameters
    laws: ProcessParameters
    start: Floats
    start_sd: Floats
    stress: StressCoefficients


class Present(NamedTuple):
    """Samples of a life as it is now. A rate is a multiple of the median unit's."""

    level: Floats
    rate: Floats
    onset: Floats
    warning: str | None


def present_of(
    beliefs: Beliefs,
    life: Life,
    covariates: CovariatePath,
    now: float,
    past: InferredAge | None,
    random: np.random.Generator,
) -> Present:
    """`now` is an age at or after the last reading. A life whose age was inferred comes with samples of its `past`."""
    laws, wear, count = beliefs.laws, beliefs.scale.wear(life.level), len(beliefs.start)
    # Wear goes by the time since the onset, so a sample that is older than the life's ages has an earlier onset.
    extra_age = past.extra_age if past else 0.0
    onset = past.onset - extra_age if past else _onsets(beliefs, life, covariates, random)
    warning = None
    prior, known = beliefs.start_sd**2, beliefs.stress
    if len(wear):
        misfit, spread = wear[0] - beliefs.start, np.sqrt(prior + laws.noise_sd**2)
        astray = np.where(life.age[0] + extra_age <= 0, np.abs(misfit), -misfit) > ASTRAY * spread
        prior = np.where(astray, prior + 100 * misfit**2, prior)
    if past:  # The filter counts the wander from the life's own age of zero.
        counted = np.clip(onset, 0, life.age[0])
        prior = prior + laws.onset_diffusion**2 * (np.minimum(past.onset, life.age[0] + extra_age) - counted)
    table = np.column_stack(np.broadcast_arrays(*laws, onset, beliefs.start, prior))
    base, slope, variance, seen, error = _filtered(
        table, life.age, wear, covariates.terms, known.wear[:-1], known.exponent
    )
    last = life.age.max(initial=0.0)
    worn = np.maximum(last - onset, 0) ** laws.power
    faster, wider = covariates.acceleration().wear.mean(axis=1) if len(wear) else (1.0, 1.0)
    rate = _rates(laws, seen, error, worn * faster**2 / wider, random) if beliefs.centre.rate_sd else np.ones(count)
    if not beliefs.centre.rate_sd and np.median(worn):
        warning = _surprise(beliefs.centre, seen, error)
    if beliefs.centre.rate_sd and len(wear) < FEW_READINGS and np.median(np.log(rate) + SLOWEST * laws.rate_sd) < 0:
        rate = np.exp(laws.rate_sd * random.standard_normal(count))
        warning = (
            "has worn far more slowly than any unit of the fleet, going by too few readings to believe that. The "
            "forecast uses the fleet's rates in its place. It should be measured again"
        )
    level = base + slope * rate + np.sqrt(variance) * random.standard_normal(count)
    middle, usual = float(np.median(onset)), float(np.median(rate))
    if beliefs.centre.family != WIENER and beliefs.centre.noise_sd and len(wear) > 2 and middle < life.age[-1]:
        row = [*beliefs.centre, middle, np.median(beliefs.start), np.median(prior)]
        centre = _filtered(np.array([row], float), life.age, wear, covariates.terms, known.wear[-1:], known.exponent)[
            :2, 0
        ] @ [1, usual]
        exact = _lattice_levels(beliefs, life, covariates, middle, usual, count, random) + base + slope * rate - centre
        level = np.where(onset < last, exact, level)
    if now > last:
        ahead = laws._replace(
            mean=laws.mean * covariates.mean_factor, variance=laws.variance * covariates.variance_factor
        )  # type: ignore[arg-type]
        level = level + _rise(ahead, rate, onset, last, now, random)
    return Present(level, rate, onset, warning)


@compiled
def _filtered(table: Floats, age: Floats, wear: Floats, terms: Floats, coefficients: Floats, exponent: float) -> Floats:
    """At r times the rate, the last level is `out[0] + r * out[1]` with the variance `out[2]`.

    The readings alone put r at `out[3]`, with the variance `out[4]`.
    """
    out = np.empty((5, len(table)))
    for p in range(len(table)):
        _, mean, spread, power, noise, _, _, _, wander, onset, base, variance = table[p]
        slope = pull = weight = before = ticked = 0.0
        for k in range(len(age)):
            stretch = clock(age[k] - onset, power) - ticked
            speed = 0.0
            for j in range(terms.shape[1]):
                speed += terms[k, j] * coefficients[p, j]
            faster, wider = (math.exp(speed), math.exp(exponent * speed)) if speed else (1.0, 1.0)
            variance += spread * stretch * wider + wander * wander * (min(age[k], onset) - min(before, onset))
            slope, ticked, before = slope + mean * stretch * faster, ticked + stretch, age[k]
            total = variance + noise * noise
            kept = noise * noise / total if total > 0.0 else 0.0
            if total > 0.0:
                pull, weight = pull + (wear[k] - base) * slope / total, weight + slope * slope / total
            base, slope, variance = wear[k] - kept * (wear[k] - base), kept * slope, kept * variance
        out[0, p], out[1, p], out[2, p] = base, slope, variance
        out[3, p], out[4, p] = (pull / weight, 1.0 / weight) if weight > 1e-200 else (1.0, 1e200)
    return out


def _paths(beliefs: Beliefs, life: Life) -> Paths:
    """Readings that are all zero show neither a size nor a rounding, so those are taken from the wear between two."""
    paths, law = make_paths([life], beliefs.scale.log, beliefs.scale.sign), beliefs.centre
    if life.level.any():
        return paths
    size = math.hypot(law.noise_sd, math.sqrt(law.variance * float(np.diff(life.age).mean()) ** law.power))
    return replace(paths, wear_unit=size, resolution=np.full(len(life.age), 0.01))


def _onsets(beliefs: Beliefs, life: Life, covariates: CovariatePath, random: np.random.Generator) -> Floats:
    """The readings' evidence is weighed once, at the estimates, and each draw has its own law of the onset."""
    laws, law, count = beliefs.laws, beliefs.centre, len(beliefs.start)
    if not law.onset_scale:
        return np.zeros(count)
    low, high, evidence = np.zeros(1), np.full(1, math.inf), np.zeros(1)
    if len(life.age) == 1 and life.age[0] > 0:
        new = beliefs.scale.level(np.median(beliefs.start))
        life = Life(life.unit, np.append(0, life.age), np.append(new, life.level))
    if len(life.age) > 1:
        paths = _paths(beliefs, life)
        law = paths.scaled(law)
        variant = Variant(beliefs.scale.log, law.noise_sd > 0, law.power != 1, True, law.rate_sd > 0)
        likelihood = likelihood_for(paths, law.family, variant).with_acceleration(
            covariates.acceleration(len(life.age) > len(covariates.age))
        )
        likelihood.adapt_grids(law)
        likelihood, law = likelihood.by_onset(law)
        nodes = likelihood.nodes
        evidence = likelihood.evaluate(law, nodes).by_node - likelihood.prior(nodes, law)
        heavy = np.argsort(-evidence - likelihood.prior(nodes, law))[:400]
        low, high, evidence = nodes.low[heavy] * paths.time_unit, nodes.high[heavy] * paths.time_unit, evidence[heavy]
    draws = np.column_stack([laws.onset_shape, laws.onset_scale, beliefs.stress.onset[:-1]])
    draws, which = np.unique(draws, axis=0, return_inverse=True)
    shape, scale = draws.T[:2]
    lows, highs = (np.array([covariates.onset_clock(own[2:], ends) for own in draws]) for ends in (low, high))
    with np.errstate(over="ignore"):
        before, after = (
            np.minimum((ends / scale[:, None]) ** shape[:, None], cap) for ends, cap in ((lows, 1e100), (highs, 1e200))
        )
    within = -np.expm1(-np.maximum(after - before, 1e-300))
    ladders = np.cumsum(softmax(evidence + np.log(within) - before, axis=1), axis=1)
    which = which.ravel()
    node = np.minimum((random.random(count)[:, None] > ladders[which]).sum(axis=1), len(low) - 1)
    reached = before[which, node] - np.log1p(-random.random(count) * within[which, node])
    onsets = laws.onset_scale * reached ** (1 / laws.onset_shape)
    for k, own in enumerate(draws):
        onsets[which == k] = covariates.onset_clock(own[2:], onsets[which == k], back=True)
    return np.asarray(np.clip(onsets, low[node], high[node]))


def _rates(laws: ProcessParameters, seen: Floats, error: Floats, worn: Floats, random: np.random.Generator) -> Floats:
    """On a grid of the log of the rate, which is dense near its peak."""
    exponent, prior = RATE_EXPONENT[int(np.ravel(laws.family)[0])], np.maximum(laws.rate_sd, 1e-6)
    with np.errstate(divide="ignore"):
        own = np.minimum(laws.variance / laws.mean**2 / worn, error)  # The part of the error that is the wear's own.
    seen = np.maximum(seen, -4 * np.sqrt(error - own)) if exponent else seen
    near = np.maximum(seen, 1e-3)
    precision = near**2 / (error - own + own * near**exponent)
    total = precision + prior**-2
    logs = (np.log(near) * precision / total)[:, None] + GRID / np.sqrt(total)[:, None] / 2
    logs = logs.clip(-30, 30)
    middles, rates = np.exp((logs[:, 1:] + logs[:, :-1]) / 2), np.exp(logs)
    slopes = (seen[:, None] - middles) / ((error - own)[:, None] + own[:, None] * middles**exponent)
    steps = slopes * np.diff(rates)
    density = np.cumsum(steps, axis=1) - steps / 2 - 0.5 * (np.log(middles) / prior[:, None]) ** 2
    weights = np.exp(density - density.max(axis=1, keepdims=True)) * np.diff(logs)
    ladders, rows = np.cumsum(weights, axis=1), np.arange(len(seen))
    cell = (random.random(len(seen))[:, None] * ladders[:, -1:] > ladders).sum(axis=1)
    return np.asarray(np.exp(logs[rows, cell] + random.random(len(seen)) * np.diff(logs)[rows, cell]))


def _surprise(law: ProcessParameters, seen: Floats, error: Floats) -> str | None:
    """A cube root makes the wear of a monotone process nearly normal."""
    scores = (seen - 1 if law.family == WIENER else 3 * (np.cbrt(seen) - 1)) / np.sqrt(error)
    low, high = np.quantile(scores, [0.1, 0.9])
    if low < ASTRAY and (high > -ASTRAY or np.median(error) > 0.1):
        return None
    return (
        f"has worn {np.median(seen):.2g} times as fast as the model expects, and the model has no --unit-variation to "
        f"learn that. Its forecast is probably too {'long' if low > 0 else 'short'}"
    )


def _lattice_levels(
    beliefs: Beliefs,
    life: Life,
    covariates: CovariatePath,
    onset: float,
    rate: float,
    count: int,
    random: np.random.Generator,
) -> Floats:
    paths, law = _paths(beliefs, life), beliefs.centre
    own = law._replace(mean=law.mean * rate, variance=law.variance * rate ** RATE_EXPONENT[law.family])
    likelihood = MonotoneLikelihood(paths, law.family, Variant(noise=True)).with_acceleration(covariates.acceleration())
    levels, weights = likelihood.last_level(paths.scaled(own), onset / paths.time_unit)
    drawn = random.choice(levels, count, p=weights / weights.sum()) + (random.random(count) - 0.5) * np.diff(levels)[0]
    return np.asarray(paths.wear_origin + paths.wear_unit * drawn)


def _rise(
    laws: ProcessParameters, rate: Floats, onset: Floats, last: float, now: float, random: np.random.Generator
) -> Floats:
    """From the last reading until now."""
    family = int(np.ravel(laws.family)[0])
    stretch = np.maximum(np.maximum(now - onset, 0) ** laws.power - np.maximum(last - onset, 0) ** laws.power, 1e-100)
    mean, variance = laws.mean * rate * stretch, laws.variance * rate ** RATE_EXPONENT[family] * stretch
    wander = laws.onset_diffusion * np.sqrt(np.minimum(now, onset) - np.minimum(last, onset))
    if family == WIENER:
        return np.asarray(random.normal(mean, np.sqrt(variance + wander**2)))
    shape = mean / variance * mean
    own = random.gamma(shape, variance / mean) if family == GAMMA else mean * random.wald(1.0, shape).clip(0)
    return np.asarray(own + random.normal(0, wander))
