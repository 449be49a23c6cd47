"""The distribution of the length T of a life, and its posterior given the life's readings.

    p(log T | readings) is proportional to p(log T) * p(readings | T) * P(no failure so far | T)

The posterior may be a thousandth as wide as the prior, so it is found on a grid that is refined where the mass lies.
Between the points of the grid, its log is linear.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp

from cbmfit.core.compiled import compiled
from cbmfit.core.readings import Floats, Ints
from cbmfit.models.path.filter import Records, filter_life
from cbmfit.models.path.parameters import PathShape

COARSE_POINTS, POINTS, PIECES = 24, 56, 8
"""The points of the grid before and after it is refined, and the pieces into which each step is cut to integrate."""
PRIOR_POINTS, PRIOR_REACH = 600, 5.0
"""The prior is tabulated at so many points, within so many standard deviations of each of its groups."""


class LifeDistribution(NamedTuple):
    """A mixture of normal distributions of log T. Each array goes by group."""

    weights: Floats
    means: Floats
    sds: Floats

    def log_density(self, logs: Floats) -> Floats:
        scores = (logs[..., None] - self.means) / self.sds
        terms = np.log(self.weights / self.sds) - 0.5 * scores**2
        return np.asarray(np.logaddexp.reduce(terms, axis=-1) - 0.5 * math.log(2 * math.pi))

    def log_survival(self, logs: Floats) -> Floats:
        terms = np.log(self.weights) + log_ndtr((self.means - logs[..., None]) / self.sds)
        return np.asarray(np.logaddexp.reduce(terms, axis=-1))

    def tabulated(self) -> "Prior":
        reach = PRIOR_REACH * self.sds
        logs = np.linspace((self.means - reach).min(), (self.means + reach).max(), PRIOR_POINTS)
        return Prior(logs, self.log_density(logs))


class Prior(NamedTuple):
    """A log density of log T at evenly spaced points."""

    logs: Floats
    log_density: Floats


class Survival(NamedTuple):
    """What is known of lives from their not having failed. Failure comes at T * (1 + Uniform(0, 2 * delay))."""

    ages: Floats
    """The age that each life is known to have outlasted, or 0."""
    delay: float = 0.0


class LengthPosterior(NamedTuple):
    """The posterior of log T, with a row for each life."""

    logs: Floats
    log_density: Floats
    """The joint log density of that length, the readings and the survival."""

    def pieces(self) -> tuple[Floats, Floats]:
        """Return the edges of many short pieces of the grid, and the log of the mass in each."""
        steps = np.arange(PIECES) / PIECES
        edges, heights = (
            np.hstack([(x[:, :-1, None] + np.diff(x)[:, :, None] * steps).reshape(len(x), -1), x[:, -1:]]) for x in self
        )
        with np.errstate(divide="ignore"):
            return edges, (heights[:, 1:] + heights[:, :-1]) / 2 + np.log(np.diff(edges))

    def log_evidence(self) -> Floats:
        """Return the log-likelihood of each life, integrated over its length."""
        return np.asarray(logsumexp(self.pieces()[1], axis=1))

    def quantiles(self, probabilities: Floats) -> Floats:
        """Return quantiles of log T, with a row for each life."""
        edges, masses = self.pieces()
        cumulative = np.pad(np.exp(masses - masses.max(axis=1, keepdims=True)).cumsum(axis=1), ((0, 0), (1, 0)))
        return np.array([np.interp(probabilities * c[-1], c, x) for c, x in zip(cumulative, edges, strict=True)])


@compiled
def _log_prior(prior: Prior, log_life: float) -> float:
    """Return the prior's log density. Beyond the table it goes on along a line, for a unit unlike all the others."""
    place = (log_life - prior.logs[0]) / (prior.logs[1] - prior.logs[0])
    k = int(min(max(place, 0.0), len(prior.logs) - 2.0))
    return float(prior.log_density[k] + (place - k) * (prior.log_density[k + 1] - prior.log_density[k]))


@compiled
def _refine(
    shape: PathShape,
    progress: Floats,
    prior: Prior,
    records: Records,
    lives: Ints,
    alive: Survival,
    out: LengthPosterior,
) -> None:
    """Fill the density on each life's coarse grid, and then halve the step that may hold most mass, again and again."""
    size = len(shape.curve) + 1
    mean, covariance, no_steps = np.empty(size), np.empty((size, size)), np.empty((0, 4))
    for k in range(len(lives)):
        logs, density = out.logs[k], out.log_density[k]
        for count in range(POINTS):
            place = count
            if count >= COARSE_POINTS:
                # The width counts twice, so that the tails get their share of the points.
                bounds = np.maximum(density[1:count], density[: count - 1]) + 2 * np.log(np.diff(logs[:count]))
                place = int(np.argmax(bounds)) + 1
                for j in range(count, place - 1, -1):
                    logs[j], density[j] = logs[j - 1], density[j - 1]
                logs[place] = 0.5 * (logs[place - 1] + logs[place + 1])
            value = filter_life(shape, progress, records, lives[k], logs[place], mean, covariance, no_steps)[0]
            value *= shape.power
            overdue = alive.ages[k] * math.exp(-logs[place]) - 1.0
            if alive.delay and overdue > 0:
                value += math.log(max(1.0 - overdue / (2 * alive.delay), 0.01))
            density[place] = max(value, -1e300) + _log_prior(prior, logs[place])


def length_posterior(shape: PathShape, prior: Prior, records: Records, lives: Ints, alive: Survival) -> LengthPosterior:
    """Return the posterior of the length of each of the numbered `lives`. One may have no reading yet."""
    last_ages, was_read = np.zeros(len(records.bounds) - 1), np.diff(records.bounds) > 0
    last_ages[was_read] = records.age[records.bounds[1:][was_read] - 1]
    with np.errstate(divide="ignore"):
        latest = np.log(last_ages[lives])
        outlasted = np.log(alive.ages / (1 + 2 * alive.delay))
    # A unit may have worn far faster than any other, but its readings are not taken to lie far beyond the curve's end.
    lowest = np.clip(prior.logs[0], latest - math.log(4 * shape.knots[-1]), np.where(latest > -np.inf, latest, np.inf))
    lowest = np.where(alive.ages > 0, np.maximum(outlasted, prior.logs[0] - 10), np.maximum(lowest, prior.logs[0] - 3))
    highest = np.maximum(prior.logs[-1], np.maximum(lowest, latest) + 0.5)
    logs = np.zeros((len(lives), POINTS))
    logs[:, :COARSE_POINTS] = lowest[:, None] + (highest - lowest)[:, None] * np.linspace(0, 1, COARSE_POINTS) ** 1.3
    out = LengthPosterior(logs, np.zeros_like(logs))
    _refine(shape, shape.progress(), prior, records, lives, alive, out)
    return out
