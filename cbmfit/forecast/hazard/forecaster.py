"""The present of components that move through states, with or without a hazard."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cbmfit.core.readings import Floats, Life
from cbmfit.forecast.age_samples import AgeSamples, by_matching
from cbmfit.forecast.base import Forecaster, Start
from cbmfit.forecast.unit_state import UnitState
from cbmfit.models.dynamics import AGE, FAILED, LEVEL, READING, Dynamics, Scale
from cbmfit.models.hazard import simulation as chains
from cbmfit.models.hazard.model import HazardModel, StateModel, weibull_arrays

MISREAD = 0.005
"""The probability that a new component is read in the state after its own."""


class HazardForecaster(Forecaster):
    """Models of states and of hazards. A hazard's life ends at its next failure, whether that is repaired or not."""

    forecasts_levels = False
    model: StateModel

    @property
    def reading_scales(self) -> Sequence[Scale]:
        return [part.wear_scale() for part in self.model.components.values()]

    def fleet_dynamics(self, unit: UnitState) -> Dynamics | None:
        return self.dynamics_of(self.model, self.levels, unit) if unit.conditions else self.centre

    def depends_on_age(self, i: int) -> bool:
        row = self.centre.parameters[i]
        return bool(row[chains.SHAPE] not in (0.0, 1.0) or row[chains.BANDS] > 1)

    def first_level(self, life: Life, i: int) -> float:
        part = self.model.components[self.model.names[i]]
        return float(
            np.searchsorted(part.wear_scale().wear(part.thresholds), part.wear_scale().wear(life.level[0]), "right")
        )

    def look_worn(self, units: Sequence[UnitState], i: int) -> bool:
        return bool(np.mean([self.first_level(unit.lives[i], i) for unit in units]) > 0.5)

    def infers_age(self, life: Life) -> bool:
        """A state is a coarse sign of age, since a new unit may read just over a threshold, so a count is believed."""
        return life.age_source == "calendar"

    def age_samples(self, unit: UnitState, i: int, count: int) -> AgeSamples:
        (ages, paths), state = self._fleet_paths, self.first_level(unit.lives[i], i)
        return by_matching(ages, paths[:, :, i], state, 0.01, MISREAD**state)

    def dynamics_of(self, model: Any, levels: Sequence[float], unit: UnitState | None = None) -> Dynamics:
        if not isinstance(model, HazardModel):
            return model.dynamics(levels, endless=True)  # type: ignore[no-any-return]
        hazards = weibull_arrays(
            model.components, model.names, None if model.interval else unit.conditions if unit else {}
        )
        moves = model.markov_chains(math.exp(min(hazards.log_scale[0], 600)))
        return chains.chain_dynamics(model.names, moves, model.failed_states(levels), hazards, "terminal")

    def ages(self, dynamics: Dynamics) -> Floats:
        most = math.inf if isinstance(self.model, HazardModel) else 60 * dynamics.typical_lives.max()
        return np.unique(np.minimum(super().ages(dynamics), most))

    def start(self, unit: UnitState, random: np.random.Generator) -> Start:
        model, start = self.model, self.blank()
        if unit.conditions:
            start.dynamics = [self.dynamics_of(each, self.levels, unit) for each in self.drawn]
        steps = np.repeat([each.step for each in start.dynamics], self.each)[:, None]
        start.states[:, :, LEVEL] = start.states[:, :, READING] = states_of(model, unit)
        start.states[:, :, AGE], start.states[:, :, FAILED] = unit.ages, 0.0
        for i, past in unit.inferred_ages.items():
            start.states[:, i, AGE] += past.extra_age
        start.states[:, :, chains.COUNT] = np.floor(start.states[:, :, AGE] / steps + 1e-6)
        return start


def states_of(model: StateModel, unit: UnitState) -> Floats:
    found = []
    for part, life in zip(model.components.values(), unit.lives, strict=True):
        worn = part.wear_scale().wear(life.level)[slice(None) if model.monotone else slice(-1, None)]
        found.append(
            np.searchsorted(part.wear_scale().wear(part.thresholds), worn.max(initial=-math.inf), side="right")
        )
    return np.array(found, float)
