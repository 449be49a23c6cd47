"""The present state of components that wear each other, under the rate-state model.

The particle filter runs once, at the estimates, and each level is sampled from a normal with its mean and variance.
"""

from dataclasses import replace

import numpy as np

from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.forecast.base import Forecaster, StateSamples
from cbmfit.forecast.unit_state import UnitState
from cbmfit.models.dynamics import AGE, LEVEL
from cbmfit.models.rate_state.filtering import TimelineFilter
from cbmfit.models.rate_state.model import RateStateModel
from cbmfit.models.rate_state.timeline import make_timeline


class RateStateForecaster(Forecaster[RateStateModel]):
    """Filters the levels, unless every component has just been read exactly."""

    def sample_state(self, unit: UnitState, random: np.random.Generator) -> StateSamples:
        signs, parameters = [scale.sign for scale in self.dynamics.scales], self.model.rate_state_parameters()
        lives = {
            name: life if len(life.age) else replace(life, age=np.zeros(1), level=np.array([component.start]))
            for life, (name, component) in zip(unit.lives, self.model.components.items(), strict=True)
        }
        mean, sd = signs * np.array([life.level[-1] for life in lives.values()]), parameters.noise_sd
        if sd.any() or any(life.origin + life.age[-1] < unit.time for life in lives.values()):
            timeline = make_timeline(Readings({name: (life,) for name, life in lives.items()}), signs, self.model.step)
            trace = TimelineFilter(timeline, Run(jobs=1)).filtered(parameters)
            mean, sd = trace.mean[-1], trace.sd[-1]
        samples = self.new_samples(unit)
        samples.states[:, :, LEVEL] = random.normal(mean, sd, samples.states.shape[:2])
        samples.states[:, :, AGE] = np.nan  # The model's steps count anew from the latest reading.
        return samples
