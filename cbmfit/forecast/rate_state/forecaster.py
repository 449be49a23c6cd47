"""The present of components that wear each other, under the rate-state model."""

from dataclasses import replace

import numpy as np

from cbmfit.core.readings import Readings
from cbmfit.forecast.base import Forecaster, Start
from cbmfit.forecast.unit_state import UnitState
from cbmfit.models.dynamics import FAILED, LEVEL
from cbmfit.models.rate_state.filtering import TimelineFilter
from cbmfit.models.rate_state.model import RateStateModel
from cbmfit.models.rate_state.timeline import make_timeline


class RateStateForecaster(Forecaster):
    """The levels are filtered at the estimates."""

    def spread_when_new(self, i: int) -> float:
        return float(self.model.components[self.model.names[i]].noise_sd)

    def start(self, unit: UnitState, random: np.random.Generator) -> Start:
        model, start = self.model, self.blank()
        assert isinstance(model, RateStateModel)
        signs, web = [scale.sign for scale in self.centre.scales], model.rate_state_parameters()
        lives = [
            life if len(life.age) else replace(life, age=np.zeros(1), level=np.array([part.start]))
            for life, part in zip(unit.lives, model.components.values(), strict=True)
        ]
        mean, sd = signs * np.array([life.level[-1] for life in lives]), web.noise_sd
        if sd.any() or any(life.origin + life.age[-1] < unit.time for life in lives):
            timeline = make_timeline(
                Readings({n: (life,) for n, life in zip(model.names, lives, strict=True)}), signs, model.step
            )
            trace = TimelineFilter(timeline, 0, 1).filtered(web)
            mean, sd = trace.mean[-1], trace.sd[-1]
        start.states[:, :, LEVEL] = random.normal(mean, sd, start.states.shape[:2])
        start.states[:, :, FAILED] = 0.0
        return start
