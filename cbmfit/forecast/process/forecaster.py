"""The present state of components that wear by gamma, Wiener or inverse Gaussian processes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from cbmfit.forecast.age_samples import AgeSamples
from cbmfit.forecast.base import Forecaster, StateSamples
from cbmfit.forecast.process.age_filter import sample_ages
from cbmfit.forecast.process.covariate_path import CovariatePath, StressCoefficients
from cbmfit.forecast.process.posterior import ComponentPrior, sample_posterior
from cbmfit.forecast.unit_state import UnitState
from cbmfit.models.base import Model
from cbmfit.models.dynamics import FAILED, LEVEL, Dynamics, Scale
from cbmfit.models.process import simulation
from cbmfit.models.process.increments import RATE_EXPONENT, WIENER, ProcessParameters
from cbmfit.models.process.model import Component, Wiener, WienerModel


class ProcessForecaster(Forecaster[Any]):
    """Filters each component alone, by its own process. This serves the margins of copula and Lévy models too."""

    def __init__(self, model: Model, failure_levels: Sequence[float]) -> None:
        super().__init__(model, failure_levels)
        self.priors = [self._prior(name, scale) for name, scale in zip(model.names, self.dynamics.scales, strict=True)]

    def _prior(self, name: str, scale: Scale) -> ComponentPrior:
        """Return what the fit says of a component, before its own readings are seen."""
        component, components = self.model.components[name], [draw.components[name] for draw in self.draws]
        estimate, *draws = (_parameters(x, scale) for x in (component, *components))
        errors = self.model.fit.standard_errors.get(name, {}) if self.model.fit else {}
        if estimate.family == WIENER and (error := errors.get("drift")):
            # The fit's draws keep a twentieth of the drift, as a long-run cost needs. A forecast needs its full range.
            clipped = [k for k, draw in enumerate(draws) if 0 < draw.mean / estimate.mean <= 0.0500001]
            tail = (np.arange(len(clipped)) + 0.5) / max(len(clipped), 1) * ndtr(-0.95 * abs(estimate.mean) / error)
            for k, score in zip(clipped, ndtri(np.maximum(tail, 1e-4)), strict=True):
                draws[k] = draws[k]._replace(mean=estimate.mean + math.copysign(error, estimate.mean) * score)
        rows = [[*draw, float(scale.wear(x.start)), x.start_sd] for draw, x in zip(draws, components, strict=True)]
        *parameters, start, start_sd = np.repeat(rows, self.samples_per_draw, axis=0).T
        conditions = {stress: self.model.conditions[stress] for stress in self.model.stresses}
        stress = StressCoefficients.of(conditions, component, components, self.samples_per_draw)
        return ComponentPrior(scale, estimate, ProcessParameters(*parameters), start, start_sd, stress)

    def _prior_for(self, unit: UnitState, i: int) -> tuple[ComponentPrior, CovariatePath]:
        """Return a component's prior under the unit's conditions, and its covariate path."""
        prior, life = self.priors[i], unit.lives[i]
        self.check_positive(life, i)
        covariates = CovariatePath(prior.stress, life, unit.conditions)
        return prior._replace(start=prior.start + prior.scale.sign * covariates.start_shift), covariates

    def sample_state(self, unit: UnitState, random: np.random.Generator) -> StateSamples:
        samples = self.new_samples(unit)
        for i, (name, life, age) in enumerate(zip(self.model.names, unit.lives, unit.ages, strict=True)):
            prior, covariates = self._prior_for(unit, i)
            estimate, wear, states = prior.estimate, prior.scale.wear(life.level), samples.states[:, i]
            posterior = sample_posterior(prior, life, covariates, age, unit.inferred_ages.get(i), random)
            states[:, LEVEL] = posterior.level
            states[:, FAILED] = not estimate.noise_sd and (wear >= self.dynamics.fixed_limits[i]).any()
            if not self.model.dependent_increments:  # A joint model's states have no onset or moments of their own.
                variance = prior.draws.variance * posterior.rate ** RATE_EXPONENT[estimate.family]
                states[:, simulation.ONSET] = posterior.onset
                states[:, simulation.UNIT_MEAN] = prior.draws.mean * posterior.rate * covariates.mean_factor
                states[:, simulation.UNIT_VARIANCE] = variance * covariates.variance_factor
            samples.latent[i] = {"rate": posterior.rate} if estimate.rate_sd else {}
            if estimate.onset_scale:
                samples.latent[i]["onset"] = posterior.onset
            if posterior.warning:
                samples.warnings.append(f"'{name}' {posterior.warning}")
            may_fall = estimate.family == WIENER or estimate.noise_sd or estimate.onset_scale
            if not may_fall and (np.diff(wear) < 0).any():
                samples.warnings.append(
                    f"'{name}' moves both ways, and the model has no noise, so its last reading is taken as exact"
                )
        return samples

    def depends_on_age(self, i: int) -> bool:
        estimate = self.priors[i].estimate
        return estimate.power != 1 or estimate.onset_scale > 0

    def discounts_spikes(self, i: int) -> bool:
        return self.priors[i].estimate.spike_probability > 0

    def level_when_new(self, unit: UnitState, i: int) -> float:
        return float(np.median(self._prior_for(unit, i)[0].start))

    def sd_when_new(self, i: int) -> float:
        return math.hypot(self.noise_sd(i), self.model.components[self.model.names[i]].start_sd)

    def age_samples(self, unit: UnitState, i: int, count: int) -> AgeSamples:
        prior, covariates = self._prior_for(unit, i)
        return sample_ages(prior, unit.lives[i], covariates, self.dynamics.limits[i], count)


class WienerForecaster(ProcessForecaster):
    """The forecaster of a Wiener process, which may reach its failure level with no drift, or a drift away from it."""

    def dynamics_of(self, model: WienerModel) -> Dynamics:
        """Build the dynamics with each drift turned towards its level, and then put the true drifts back."""
        turned = {
            name: _drifting_towards(component, model.typical_level(name, level))
            for (name, component), level in zip(model.components.items(), self.failure_levels, strict=True)
        }
        dynamics = super().dynamics_of(model.model_copy(update={"components": turned}))
        for i, component in enumerate(model.components.values()):
            dynamics.parameters[i, simulation.MEAN] = dynamics.scales[i].sign * component.drift
        return dynamics


def _drifting_towards(component: Wiener, level: float) -> Wiener:
    """Return the component with a drift towards the level, of about the rate at which drift or diffusion covers it."""
    gap = abs(float(np.diff(Scale(1.0, component.log).wear([component.start, level]))[0])) or 1.0
    rate = max(abs(component.drift), component.diffusion**2 / gap)
    return component.model_copy(update={"drift": math.copysign(rate, level - component.start)})


def _parameters(component: Component, scale: Scale) -> ProcessParameters:
    """Return a component's parameters on a scale of wear. The mean is negative if it drifts the other way."""
    parameters = component.process_parameters()
    return parameters._replace(mean=scale.sign * component.wear_sign() * parameters.mean)
