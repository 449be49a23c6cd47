"""The present of components that wear by gamma, Wiener or inverse Gaussian processes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from cbmfit.core.errors import InputError
from cbmfit.forecast.age_samples import AgeSamples
from cbmfit.forecast.base import Forecaster, Start
from cbmfit.forecast.process.age_filter import by_filtering
from cbmfit.forecast.process.covariate_path import CovariatePath, StressCoefficients
from cbmfit.forecast.process.history import Beliefs, present_of
from cbmfit.forecast.unit_state import UnitState
from cbmfit.models.base import Model
from cbmfit.models.dynamics import AGE, FAILED, LEVEL, Dynamics, Scale
from cbmfit.models.process import simulation as wear
from cbmfit.models.process.increments import RATE_EXPONENT, WIENER, ProcessParameters
from cbmfit.models.process.model import Component, ProcessModel, Wiener


class ProcessForecaster(Forecaster):
    """Independent processes, and the margins of copula and Lévy models. Each component is filtered alone."""

    def __init__(self, model: Model, levels: Sequence[float]) -> None:
        super().__init__(model, levels)
        self.beliefs = [self._beliefs(i, name) for i, name in enumerate(model.names)]

    def dynamics_of(self, model: Any, levels: Sequence[float]) -> Dynamics:
        """A Wiener process may drift away from its level, or not at all, and yet reach it."""
        if model.kind != "wiener":
            return super().dynamics_of(model, levels)
        parts = dict(zip(model.names, zip(model.components.values(), levels, strict=True), strict=True))
        towards = {name: _towards(part, level) for name, (part, level) in parts.items()}
        dynamics = super().dynamics_of(model.model_copy(update={"components": towards}), levels)
        dynamics.parameters[:, wear.MEAN] = [
            own.sign * part.drift for own, (part, _) in zip(dynamics.scales, parts.values(), strict=True)
        ]
        return dynamics

    def _beliefs(self, i: int, name: str) -> Beliefs:
        scale, parts = self.centre.scales[i], [each.components[name] for each in self.drawn]
        centre, *laws = (process_parameters(part, scale) for part in (self.model.components[name], *parts))
        fit = self.model.fit
        if isinstance(parts[0], Wiener) and fit and (error := fit.standard_errors.get(name, {}).get("drift")):
            # The fit's draws keep a twentieth of the drift, as a long-run cost needs. A forecast needs its full range.
            held = [k for k, law in enumerate(laws) if 0 < law.mean / centre.mean <= 0.0500001]
            shares = (np.arange(len(held)) + 0.5) / max(len(held), 1) * ndtr(-0.95 * abs(centre.mean) / error)
            for k, score in zip(held, ndtri(np.maximum(shares, 1e-4)), strict=True):
                laws[k] = laws[k]._replace(mean=centre.mean + math.copysign(error, centre.mean) * score)
        columns = np.repeat(
            [[*law, float(scale.wear(part.start)), part.start_sd] for law, part in zip(laws, parts, strict=True)],
            self.each,
            axis=0,
        ).T
        stress = StressCoefficients.of(
            getattr(self.model, "conditions", {}), self.model.components[name], parts, self.each
        )
        return Beliefs(scale, centre, ProcessParameters(*columns[:-2]), columns[-2], columns[-1], stress)

    def _under_conditions(self, unit: UnitState, i: int) -> tuple[Beliefs, CovariatePath]:
        beliefs, life = self.beliefs[i], unit.lives[i]
        if beliefs.scale.log and (life.level <= 0).any():
            raise InputError(
                f"Unit '{life.unit}' has readings of '{self.model.names[i]}' of zero or less, and the model is of logs."
            )
        covariates = CovariatePath(beliefs.stress, life, unit.conditions)
        return beliefs._replace(start=beliefs.start + beliefs.scale.sign * covariates.start_shift), covariates

    def fleet_dynamics(self, unit: UnitState) -> Dynamics | None:
        try:
            return self.dynamics_of(self.model.at(unit.conditions), self.levels) if unit.conditions else self.centre
        except InputError:
            return None

    def depends_on_age(self, i: int) -> bool:
        law = self.beliefs[i].centre
        return law.power != 1 or law.onset_scale > 0

    def spread_when_new(self, i: int) -> float:
        return math.hypot(self.beliefs[i].centre.noise_sd, self.model.components[self.model.names[i]].start_sd)

    def level_when_new(self, unit: UnitState, i: int) -> float:
        return float(np.median(self._under_conditions(unit, i)[0].start))

    def age_samples(self, unit: UnitState, i: int, count: int) -> AgeSamples:
        beliefs, covariates = self._under_conditions(unit, i)
        return by_filtering(beliefs, unit.lives[i], covariates, self.centre.limits[i], count)

    def start(self, unit: UnitState, random: np.random.Generator) -> Start:
        start = self.blank()
        for i, (name, life, age) in enumerate(zip(self.model.names, unit.lives, unit.ages, strict=True)):
            beliefs, covariates = self._under_conditions(unit, i)
            law, seen = beliefs.centre, beliefs.scale.wear(life.level)
            now, states = (
                present_of(beliefs, life, covariates, age, unit.inferred_ages.get(i), random),
                start.states[:, i],
            )
            states[:, LEVEL], states[:, AGE] = now.level, age
            states[:, FAILED] = not law.noise_sd and (seen >= self.centre.limits[i]).any()
            if isinstance(self.model, ProcessModel):
                states[:, wear.ONSET], states[:, wear.OWN_MEAN] = (
                    now.onset,
                    beliefs.laws.mean * now.rate * covariates.mean_factor,
                )
                states[:, wear.OWN_VARIANCE] = (
                    beliefs.laws.variance * now.rate ** RATE_EXPONENT[law.family] * covariates.variance_factor
                )
            start.learnt[i] = ({"rate": now.rate} if law.rate_sd else {}) | (
                {"onset": now.onset} if law.onset_scale else {}
            )
            if now.warning:
                start.warnings.append(f"'{name}' {now.warning}")
            if not (law.family == WIENER or law.noise_sd or law.onset_scale) and (np.diff(seen) < 0).any():
                start.warnings.append(
                    f"'{name}' moves both ways, and the model has no noise, so its last reading is taken as exact"
                )
        for sentence in self.model.extrapolation_warnings(
            unit.conditions
        ):  # Each becomes a clause after the unit's name.
            start.warnings.append(sentence[0].lower() + sentence[1:].removesuffix("."))
        return start


def _towards(part: Wiener, level: float) -> Wiener:
    """With a drift towards the level, of about the size that the wear would have by drift or by diffusion."""
    gap = abs(float(np.diff(Scale(1.0, part.log).wear([part.start, level]))[0])) or 1.0
    return part.model_copy(
        update={"drift": math.copysign(max(abs(part.drift), part.diffusion**2 / gap), level - part.start)}
    )


def process_parameters(part: Component, scale: Scale) -> ProcessParameters:
    return (
        part.process_parameters()._replace(mean=scale.sign * part.drift)
        if isinstance(part, Wiener)
        else part.process_parameters()
    )
