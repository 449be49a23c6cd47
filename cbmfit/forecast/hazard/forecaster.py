"""The present state of components that move through discrete states, with or without proportional hazards.

The states are read exactly, so the posterior is the present state and age of each component.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats, Life
from cbmfit.forecast.age_samples import AgeSamples, by_matching
from cbmfit.forecast.base import Forecaster, StateSamples
from cbmfit.forecast.read_units import START_STOP_ONLY, UnitData, Units
from cbmfit.forecast.unit_state import UnitState
from cbmfit.io.start_stop import read_start_stop
from cbmfit.models.dynamics import AGE, LEVEL, READING, Dynamics, Scale
from cbmfit.models.hazard import simulation as chains
from cbmfit.models.hazard.model import DiscretisedComponent, HazardModel, StateModel, StatesModel, weibull_arrays

M = TypeVar("M", bound=StateModel)
MISREAD = 0.005
"""The probability that a new component is read in the state after its own."""


class ChainForecaster(Forecaster[M]):
    """What the forecasters of the `states` and `hazard` models share."""

    forecasts_levels = False
    inferable_ages = ("calendar",)
    """Times that count from zero are taken as ages, as a state is a poor guide: a new unit may be over a threshold."""

    def sample_state(self, unit: UnitState, random: np.random.Generator) -> StateSamples:
        samples = self.new_samples(unit)
        states, steps = samples.states, np.repeat([draw.step for draw in samples.dynamics], self.samples_per_draw)
        states[:, :, LEVEL] = states[:, :, READING] = _present_states(self.model, unit)
        for i, inferred in unit.inferred_ages.items():
            states[:, i, AGE] += inferred.extra_age
        states[:, :, chains.COUNT] = np.floor(states[:, :, AGE] / steps[:, None] + 1e-6)
        return samples

    @property
    def reading_scales(self) -> Sequence[Scale]:
        return [component.wear_scale() for component in self.model.components.values()]

    def noise_sd(self, i: int) -> float:
        return 0.0

    def inspection_interval(self) -> float | None:
        return self.model.interval

    def describe_component(self, unit: UnitState, i: int, levels: Floats) -> dict[str, Any]:
        return {"state": int(levels[0])}

    def state_thresholds(self, i: int) -> Sequence[float]:
        return self.model.components[self.model.names[i]].thresholds

    def depends_on_age(self, i: int) -> bool:
        parameters = self.dynamics.parameters[i]
        return bool(parameters[chains.SHAPE] not in (0.0, 1.0) or parameters[chains.BANDS] > 1)

    def first_level(self, life: Life, i: int) -> float:
        return _worst_state(self.model.components[self.model.names[i]], life.level[:1])

    def start_worn(self, units: Sequence[UnitState], i: int) -> bool:
        return bool(np.mean([self.first_level(unit.lives[i], i) for unit in units]) > 0.5)

    def age_samples(self, unit: UnitState, i: int, count: int) -> AgeSamples:
        (ages, paths), state = self.fleet_paths, self.first_level(unit.lives[i], i)
        return by_matching(ages, paths[:, :, i], state, 0.01, MISREAD**state)


class StatesForecaster(ChainForecaster[StatesModel]):
    """The forecaster of a Markov chain. A life ends on entering the failed state, which may never happen."""

    def dynamics_of(self, model: StatesModel) -> Dynamics:
        return model.dynamics(self.failure_levels, endless=True)

    def checkpoints(self, dynamics: Dynamics) -> Floats:
        return np.unique(np.minimum(super().checkpoints(dynamics), 60 * dynamics.typical_lives.max()))


class HazardForecaster(ChainForecaster[HazardModel]):
    """The forecaster of a proportional hazards model. A life ends at its next failure, whether repaired or not.

    A model without an `interval` was fitted to start-stop rows, and its covariates are the unit's conditions.
    """

    def dynamics_of(self, model: HazardModel, conditions: Mapping[str, float] | None = None) -> Dynamics:
        hazards = weibull_arrays(model.components, model.names, None if model.interval else conditions or {})
        moves = model.markov_chains(math.exp(min(hazards.log_scale[0], 600)))
        return chains.chain_dynamics(model.names, moves, model.failed_states(self.failure_levels), hazards, "terminal")

    def dynamics_at(self, conditions: Mapping[str, float]) -> Dynamics:
        return self.dynamics_of(self.model, conditions)

    def new_samples(self, unit: UnitState) -> StateSamples:
        samples = super().new_samples(unit)
        if unit.conditions:
            samples.dynamics = [self.dynamics_of(draw, unit.conditions) for draw in self.draws]
        return samples

    def has_bounded_work(self) -> bool:
        """Return True for a model without states, whose step is the Weibull scale at each unit's conditions."""
        return self.model.interval is None

    def read_units(self, data: UnitData) -> Units:
        """Return the units. From start-stop rows, each has the age and the covariates of its last row."""
        if self.model.interval:
            return super().read_units(data)
        if (event := data.options.pop("event", None)) is None:
            raise InputError(START_STOP_ONLY)
        covariates = list(self.model.components[self.model.names[0]].coefficients)
        rows, log = read_start_stop(data.source, event, data.start, {**data.options, "columns": covariates or None})
        units = []
        for k in np.flatnonzero(np.diff(rows.units, append=-1)):
            name = rows.labels[rows.units[k]] if rows.labels else str(rows.units[k] + 1)
            life = Life(name, np.empty(0), np.empty(0), ending="failure" if rows.events[k] else "end")
            conditions = dict(zip(covariates, rows.covariates[k].tolist(), strict=True))
            units.append(UnitState(name, float(rows.stop[k]), (life,), conditions))
        return Units(units, log.notes, log.warnings)


def _present_states(model: StateModel, unit: UnitState) -> Floats:
    """Return the state of each component: that of its latest reading or, in a monotone model, of its worst."""
    lives = zip(model.components.values(), unit.lives, strict=True)
    return np.array([_worst_state(bands, life.level if model.monotone else life.level[-1:]) for bands, life in lives])


def _worst_state(component: DiscretisedComponent, readings: Floats) -> float:
    """Return the worst state among some readings, which is 0 if there are none."""
    scale = component.wear_scale()
    worst = scale.wear(readings).max(initial=-math.inf)
    return float(np.searchsorted(scale.wear(component.thresholds), worst, side="right"))
