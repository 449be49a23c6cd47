"""What the likelihoods of the three degradation processes have in common.

Each is the density of a life's later readings y given its first, with the life's random effects integrated out:

    L = sum over onset nodes j of  P(onset in node j) * integral of p(y | onset at j, rate r) * lognormal(r) dr.

The grids for the sum and the integral are placed by `adapt_grids` and are then held fixed, so that an optimiser sees
a smooth function.
"""

from abc import ABC, abstractmethod
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from cbmfit.core.compiled import compiled
from cbmfit.core.readings import Floats, Ints
from cbmfit.models.process.increments import WIENER, ProcessParameters, at_rate
from cbmfit.models.process.model import Variant
from cbmfit.models.process.onset import THINNED_NODES, OnsetGrid, full_grid, log_prior, thin_grid
from cbmfit.models.process.paths import Paths, Series
from cbmfit.models.process.stress import AccelerationFactor


class LikelihoodTerms(NamedTuple):
    """The log-likelihood of each life, and the posterior of its onset and its rate."""

    by_life: Floats
    by_node: Floats
    """The log posterior probability of each onset node, up to a constant for its life."""
    rate: Floats
    """The most likely rate of each life, as a multiple of the median."""
    log_rate_sd: Floats


@compiled
def _sums_before(steps: Floats, bounds: Ints) -> Floats:
    """Return, for each step, the sum of the earlier steps of its life."""
    sums = np.zeros(len(steps))
    for life in range(len(bounds) - 1):
        for k in range(bounds[life] + 1, bounds[life + 1]):
            sums[k] = sums[k - 1] + steps[k - 1]
    return sums


class Likelihood(ABC):
    """The log-likelihood of one component's lives, as a function of parameters that are in the units of `paths`."""

    def __init__(self, paths: Paths, family: int, variant: Variant) -> None:
        self.paths, self.variant = paths, variant
        self.acceleration = AccelerationFactor(*np.ones((2, len(paths.age))))
        self.all_nodes = self.nodes = full_grid(paths, variant.onset, between_readings=family == WIENER)
        self.needs_thinning = variant.onset and variant.power and np.diff(self.nodes.bounds).max() > THINNED_NODES

    @abstractmethod
    def evaluate(self, params: ProcessParameters, nodes: OnsetGrid) -> LikelihoodTerms:
        """Return the terms of the likelihood, with each life's onset summed over these nodes."""

    @abstractmethod
    def residuals(self, params: ProcessParameters) -> Floats:
        """Return the normal score of each reading given those before it.

        Each life is taken at its posterior median onset, and at a rate drawn from its posterior. The most likely
        rate would fit a short life too well, and make its residuals look correlated.
        """

    @abstractmethod
    def work(self) -> float:
        """Return the cost of one evaluation in Kalman steps. It bounds effort, so that no result depends on a timer."""

    def __call__(self, params: ProcessParameters) -> float:
        """Return the log-likelihood of the readings in the user's units."""
        return float(self.evaluate(params, self.nodes).by_life.sum() + self.paths.log_jacobian)

    @property
    def series(self) -> Series:
        """The readings and their acceleration factors, as the compiled loops take them."""
        paths, factors = self.paths, self.acceleration
        return Series(paths.age, paths.wear, paths.resolution, factors.mean, factors.variance, paths.bounds)

    @property
    def passes(self) -> float:
        """The number of passes over the readings that one evaluation takes."""
        if not self.variant.onset:
            return 1
        return THINNED_NODES / 2 if self.variant.power else 2

    def with_acceleration(self, acceleration: AccelerationFactor) -> Self:
        """Return a copy in which operating conditions speed the wear and the onset by these factors."""
        accelerated = copy(self)
        accelerated.acceleration = acceleration
        return accelerated

    def moments(self, params: ProcessParameters, index: int, onset: float, rate: float) -> tuple[Floats, Floats]:
        """Return the mean and the variance of a life's rise from new to each reading, given its onset and rate."""
        life, factors, unit = self.paths.life(index), self.acceleration, at_rate(params, rate)
        steps = np.diff(np.maximum(self.paths.age[life] - onset, 0) ** params.power, prepend=0)
        variance = params.onset_diffusion**2 * np.minimum(self.paths.age[life], onset)
        variance += unit.variance * np.cumsum(steps * factors.variance[life])
        return unit.mean * np.cumsum(steps * factors.mean[life]), variance

    def log_prior(self, nodes: OnsetGrid, params: ProcessParameters) -> Floats:
        """Return the log prior probability of each onset node, allowing for the acceleration of the onset."""
        if (speed := self.acceleration.onset) is None or not params.onset_scale:
            return log_prior(nodes, params)
        paths, lives = self.paths, nodes.life
        previous_age = np.where(paths.later, np.roll(paths.age, 1), 0.0)
        # Each life is summed alone, or a slow one would be lost in the rounding of a fast one before it.
        previous_time = _sums_before((paths.age - previous_age) * speed, paths.bounds)

        def accelerated(ages: Floats) -> Floats:
            k = np.minimum(paths.search(lives, ages, "left"), paths.bounds[lives + 1] - 1)
            return np.asarray(np.maximum(previous_time[k] + (ages - previous_age[k]) * speed[k], 0))

        return log_prior(nodes._replace(low=accelerated(nodes.low), high=accelerated(nodes.high)), params)

    def adapt_grids(self, params: ProcessParameters) -> None:
        """Place the grids, if there are any, for parameters near these."""
        if self.needs_thinning:
            self.nodes = thin_grid(self.all_nodes, lambda nodes: self.evaluate(params, nodes).by_node)

    def with_separate_onsets(self, params: ProcessParameters) -> tuple["Likelihood", ProcessParameters]:
        """Return an equivalent likelihood and parameters under which `by_node` holds the posterior of every node."""
        return self, params

    def onsets_and_rates(self, params: ProcessParameters, draw_rates: bool = False) -> tuple[OnsetGrid, Floats]:
        """Return each life's posterior median onset, and its most likely rate or a draw from the rate's posterior."""
        likelihood, params = self.with_separate_onsets(params)
        nodes = likelihood.nodes
        terms = likelihood.evaluate(params, nodes)
        medians, rates = nodes.bounds[:-1].copy(), terms.rate
        if self.variant.onset:
            for index, log_weights in enumerate(np.split(terms.by_node, nodes.bounds[1:-1])):
                cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
                medians[index] += np.searchsorted(cumulative, cumulative[-1] / 2)
        if draw_rates:
            rates = rates * np.exp(np.random.default_rng(0).standard_normal(len(rates)) * terms.log_rate_sd)
        return OnsetGrid.one_per_life(nodes.age[medians], nodes.reading[medians]), rates
