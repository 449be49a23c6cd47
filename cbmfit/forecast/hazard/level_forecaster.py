"""The present state of components whose hazard depends on their filtered levels.

The hazard depends on the readings alone, so having survived says nothing more of the wear. Its posterior is that of the
process, and the filter, which is known exactly, goes on from the latest reading.
"""

from typing import Any

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.forecast.base import StateSamples
from cbmfit.forecast.process.forecaster import ProcessForecaster
from cbmfit.forecast.unit_state import UnitState
from cbmfit.models.dynamics import AGE, READING, Dynamics
from cbmfit.models.hazard.level_filter import inspections
from cbmfit.models.hazard.level_model import LevelHazardModel
from cbmfit.models.hazard.level_simulation import FILTERED, READ_AT, VARIANCE
from cbmfit.models.process.simulation import ONSET

LONGEST = 100
"""A remaining life of more than so many typical lives counts as endless."""


class LevelHazardForecaster(ProcessForecaster):
    """The forecaster of a hazard on levels. A life ends at its next failure, whether repaired or not."""

    model: LevelHazardModel

    def sample_state(self, unit: UnitState, random: np.random.Generator) -> StateSamples:
        samples = super().sample_state(unit, random)
        for i, centre in enumerate(self.model.centres()):
            states = samples.states[:, i]
            states[:, [FILTERED, VARIANCE, READ_AT]] = self._filter_at_last_reading(unit, i)
            states[:, READING] = states[:, FILTERED] - centre  # What a rule on the hazard reads.
            if inferred := unit.inferred_ages.get(i):
                states[:, [AGE, ONSET, READ_AT]] += inferred.extra_age[:, None]
                states[:, AGE] = np.maximum(states[:, AGE], 0.0)
        return samples

    def _filter_at_last_reading(self, unit: UnitState, i: int) -> tuple[float, float, float]:
        """Return the mean and variance of the filtered level, and the age of the reading. With none, it is as new."""
        life, level_filter = unit.lives[i], self.model.level_filter(self.model.names[i])
        if not len(life.age):
            return float(self.dynamics.starts[i]), level_filter.noise_sd**2, 0.0
        seen = inspections(life.age, self.model.interval)
        seen[-1] = True
        filtered = level_filter.run(life.age[seen], self.dynamics.scales[i].wear(life.level[seen]))
        return float(filtered.mean[-1]), float(filtered.variance[-1]), float(life.age[-1])

    def checkpoints(self, dynamics: Dynamics) -> Floats:
        return np.unique(np.minimum(super().checkpoints(dynamics), LONGEST * dynamics.typical_lives.max()))

    def inspection_interval(self) -> float:
        return self.model.interval

    def describe_component(self, unit: UnitState, i: int, levels: Floats) -> dict[str, Any]:
        filtered = self.dynamics.scales[i].level(self._filter_at_last_reading(unit, i)[0])
        return super().describe_component(unit, i, levels) | {"filtered_level": float(filtered)}

    def depends_on_age(self, i: int) -> bool:
        return super().depends_on_age(i) or self.model.hazards[self.model.names[i]].shape != 1
