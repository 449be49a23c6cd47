"""What the likelihoods of the three processes have in common.

Each is the density of every reading after a life's first, given that first one, with the life's own onset and rate
integrated out. The grids that this needs are placed by `adapt` and then stand still, so that an optimiser sees a
smooth function.
"""

from abc import ABC, abstractmethod
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from cbmfit.core.compiled import compiled
from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import WIENER, ProcessParameters
from cbmfit.models.process.model import Variant
from cbmfit.models.process.onset import REFINED_NODES, OnsetGrid, all_nodes, log_prior, thinned
from cbmfit.models.process.paths import Ints, Paths
from cbmfit.models.process.stress import AccelerationFactor


class LikelihoodTerms(NamedTuple):
    by_life: Floats
    by_node: Floats
    """The log of each node's share of its life's likelihood, up to a constant for the life."""
    rate: Floats
    """The likeliest rate of each life, as a multiple of the median."""
    log_rate_sd: Floats


@compiled
def _sums_before(steps: Floats, bounds: Ints) -> Floats:
    """For each step, the sum of the earlier steps of its life."""
    sums = np.zeros(len(steps))
    for life in range(len(bounds) - 1):
        for k in range(bounds[life] + 1, bounds[life + 1]):
            sums[k] = sums[k - 1] + steps[k - 1]
    return sums


class Likelihood(ABC):
    def __init__(self, paths: Paths, family: int, variant: Variant) -> None:
        self.paths = paths
        self.variant = variant
        self.acceleration = AccelerationFactor(np.ones((2, len(paths.age))))
        self.every_node = self.nodes = all_nodes(paths, variant.onset, between_readings=family == WIENER)
        self.thins = variant.onset and variant.power and np.diff(self.nodes.bounds).max() > REFINED_NODES

    @abstractmethod
    def evaluate(self, law: ProcessParameters, nodes: OnsetGrid) -> LikelihoodTerms: ...

    @abstractmethod
    def residuals(self, law: ProcessParameters) -> Floats:
        """The normal score of each reading given those before it.

        Each life is taken at its likeliest onset, and at a rate drawn from what its readings allow: the likeliest
        rate would fit a short life too well, and make its residuals look correlated.
        """

    @abstractmethod
    def work(self) -> float:
        """The cost of one evaluation, in Kalman steps. It bounds effort without making results depend on a clock."""

    def with_acceleration(self, pace: AccelerationFactor) -> Self:
        twin = copy(self)
        twin.acceleration = pace
        return twin

    def clocks(self, index: int, onset: float, power: float) -> Floats:
        """What multiplies the mean and the variance of a life's wear by each of its readings."""
        life = self.paths.life(index)
        stretches = np.diff(np.maximum(self.paths.age[life] - onset, 0) ** power, prepend=0)
        return np.asarray(np.cumsum(stretches * self.acceleration.wear[:, life], axis=1))

    def prior(self, nodes: OnsetGrid, law: ProcessParameters) -> Floats:
        """The log of each node's chance, on the onset's own clock."""
        if (speed := self.acceleration.onset) is None or not law.onset_scale:
            return log_prior(nodes, law)
        paths, span = self.paths, 2 * self.paths.age.max()
        sizes = np.diff(paths.bounds)
        before = np.where(paths.later, np.roll(paths.age, 1), 0.0)
        # Each life is summed alone, or a slow clock would be lost in the rounding of a fast one before it.
        clock_before = _sums_before((paths.age - before) * speed, paths.bounds)
        owners = np.repeat(np.arange(paths.lives), np.diff(nodes.bounds))
        places = paths.age + span * np.repeat(np.arange(paths.lives), sizes)  # All lives on one line.

        def on_clock(ages: Floats) -> Floats:
            k = np.minimum(np.searchsorted(places, ages + span * owners), paths.bounds[owners + 1] - 1)
            return np.asarray(np.maximum(clock_before[k] + (ages - before[k]) * speed[k], 0))

        return log_prior(nodes._replace(low=on_clock(nodes.low), high=on_clock(nodes.high)), law)

    def __call__(self, law: ProcessParameters) -> float:
        return float(self.evaluate(law, self.nodes).by_life.sum() + self.paths.log_jacobian)

    def adapt_grids(self, law: ProcessParameters) -> None:
        """Place the grids, if there are any, for parameters near `law`."""
        if self.thins:
            self.nodes = thinned(self.every_node, lambda nodes: self.evaluate(law, nodes).by_node)

    def passes(self) -> float:
        """Over the readings, in one evaluation."""
        return REFINED_NODES / 2 if self.variant.onset and self.variant.power else 2 if self.variant.onset else 1

    def by_onset(self, law: ProcessParameters) -> tuple["Likelihood", ProcessParameters]:
        """A likelihood and a law that are these in effect, and whose evidence tells each node from the others."""
        return self, law

    def onsets_and_rates(self, law: ProcessParameters, draw_rates: bool = False) -> tuple[OnsetGrid, Floats]:
        """One node and one rate for each life."""
        likelihood, law = self.by_onset(law)
        nodes = likelihood.nodes
        evidence = likelihood.evaluate(law, nodes)
        best = np.arange(self.paths.lives)
        if self.variant.onset:
            for index, (first, last) in enumerate(zip(nodes.bounds[:-1], nodes.bounds[1:], strict=True)):
                weights = evidence.by_node[first:last]
                below = np.cumsum(np.exp(weights - weights.max()))
                best[index] = first + np.searchsorted(below, below[-1] / 2)
        zeros = np.zeros(len(best))
        scores = np.random.default_rng(0).standard_normal(len(best)) * draw_rates
        rates = evidence.rate * np.exp(scores * evidence.log_rate_sd)
        return OnsetGrid(nodes.age[best], zeros, zeros + np.inf, nodes.reading[best], np.arange(len(best) + 1)), rates
