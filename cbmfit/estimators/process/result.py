"""The maximum-likelihood estimate of one process on one component, and the local search that finds it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from cbmfit.core.readings import Floats
from cbmfit.estimators.maximise import maximise
from cbmfit.estimators.process.parameterisation import Parameterisation
from cbmfit.models.process.increments import WIENER, ProcessParameters
from cbmfit.models.process.likelihood import Likelihood
from cbmfit.models.process.model import PROCESSES, Variant
from cbmfit.models.process.monotone import IMPOSSIBLE
from cbmfit.models.process.onset import OnsetGrid
from cbmfit.models.process.paths import Paths
from cbmfit.models.process.stress import Effect
from cbmfit.models.process.variants import likelihood_for


@dataclass(frozen=True, eq=False)
class MleResult:
    """The maximum-likelihood estimate of one component: a `point` in the parameter `space`."""

    kind: str
    variant: Variant
    space: Parameterisation
    point: Floats
    log_likelihood: float
    function: Callable[[ProcessParameters], float]
    """The log-likelihood that was maximised, which is in closed form where there is one."""
    converged: bool = True
    alternative: "MleResult | None" = None
    """The fit with the other effect of a stress, if the data cannot tell the two apart."""
    parent: "MleResult | None" = None
    """A fit to much the same readings, whose sampling distribution serves this one too."""

    @property
    def parameters(self) -> ProcessParameters:
        return self.space.parameters(self.point)

    @property
    def paths(self) -> Paths:
        return self.space.paths

    @property
    def effect(self) -> Effect | None:
        """What the stress acts on, if there is one."""
        return self.space.stresses.effect if self.space.stresses else None

    @property
    def assumes_onset_shape(self) -> bool:
        """Whether there is an onset, and too few lives to estimate the shape of its distribution."""
        return self.variant.onset and "onset.shape" not in self.space.names

    @cached_property
    def likelihood(self) -> Likelihood:
        """The general likelihood, which also gives residuals and onsets."""
        if isinstance(self.function, Likelihood):
            return self.function
        return likelihood_for(self.paths, self.space.family, self.variant)

    def likeliest_onsets(self) -> OnsetGrid:
        """Return the most likely onset of each life."""
        return self.likelihood.onsets_and_rates(self.parameters)[0]

    def objective(self, point: Floats) -> float:
        """Return the log-likelihood at another point of the parameter space."""
        function = self.space.accelerated(self.likelihood, point) if self.variant.stress else self.function
        return finite_or_impossible(function(self.space.parameters(point)))


def is_monotone(kind: str) -> bool:
    """Return whether a process of this kind never goes backward, as the gamma and inverse Gaussian do not."""
    return PROCESSES[kind].component_type.family != WIENER


def finite_or_impossible(log_likelihood: float) -> float:
    """Return the log-likelihood if it is finite, or else a very low number that an optimiser can work with."""
    return log_likelihood if math.isfinite(log_likelihood) else IMPOSSIBLE


def maximise_from(kind: str, space: Parameterisation, start: Floats) -> MleResult:
    """Return the local maximum of the likelihood that a search from `start` reaches."""
    likelihood = likelihood_for(space.paths, space.family, space.variant)

    def adapt(point: Floats) -> None:
        likelihood.acceleration = space.accelerated(likelihood, point).acceleration
        likelihood.adapt_grids(space.parameters(point))

    def objective(point: Floats) -> float:
        return finite_or_impossible(space.accelerated(likelihood, point)(space.parameters(point)))

    point, value, converged = maximise(objective, adapt, start, space.bounds)
    return MleResult(kind, space.variant, space, point, value, space.accelerated(likelihood, point), converged)


def adapted_likelihood(space: Parameterisation, point: Floats) -> Likelihood:
    """Return the likelihood with its grids placed for this point."""
    likelihood = space.accelerated(likelihood_for(space.paths, space.family, space.variant), point)
    likelihood.adapt_grids(space.parameters(point))
    return likelihood
