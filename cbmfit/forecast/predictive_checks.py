"""Predictive checks of a unit's forecast, under any model: is its latest reading likely, and is its life usual?"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats
from cbmfit.core.text import number
from cbmfit.forecast.base import Forecaster
from cbmfit.forecast.remaining_life import SURELY_FAILED, RemainingLife
from cbmfit.models.dynamics import AGE, FAILED, LEVEL
from cbmfit.models.sampling import sample_onward

FLEET_SIZE, TAIL = 2000, 0.005
"""The fleet's range of lives is that of so many simulated new units, without this share at each end."""
MARGIN = 0.75
"""A surprising reading lies beyond all simulated ones by this share of their range."""


class PredictiveChecks:
    """Compares units with simulations of the model. It keeps the fleet's range of lives for each set of conditions."""

    def __init__(self, forecaster: Forecaster[Any], working_needed: int, seed: int) -> None:
        self.forecaster, self.working_needed, self.key = forecaster, working_needed, seed_key(seed, 82)
        self._life_ranges: dict[tuple[float, ...], Floats | None] = {}

    def warnings(self, rul: RemainingLife) -> Iterator[str]:
        """Yield the warnings about one unit, as clauses that follow its name."""
        yield from rul.posterior.warnings
        for sentence in self.forecaster.model.extrapolation_warnings(rul.unit.conditions):
            yield sentence[0].lower() + sentence[1:].removesuffix(".")
        for i, name in enumerate(self.forecaster.model.names):
            if 0.5 < rul.failed_probability[i] < SURELY_FAILED:
                yield f"'{name}' is probably past its failure level, but the forecast assumes that it still works"
            if self._outlasts_nearly_all(rul, i):
                yield f"'{name}' is past the level by which nearly all lives have failed, so its forecast extrapolates"
            if self._is_better_than_new(rul, i):
                yield f"the only reading of '{name}' is far better than new, so it should be measured again"
            if not self.forecaster.discounts_spikes(i) and self._is_surprising(rul, i):
                yield (
                    f"the latest reading of '{name}' is far from what the model expects after the one before. The "
                    "forecast rests on it, so it should be measured again"
                )
        median, key = rul.model_median, tuple(rul.unit.conditions.values())
        if key not in self._life_ranges:
            self._life_ranges[key] = self._life_range(rul.unit.conditions)
        if (life_range := self._life_ranges[key]) is None or not median:
            return
        shortest, longest = life_range
        usual = f"the model gives 99 % of new units {number(shortest, 3)} to {number(longest, 3)}"
        if median > longest:
            yield (
                f"its remaining useful life is longer than the whole lives of the fleet ({usual}). Do not rely on it; "
                "check the sensor, and whether the unit has been running"
            )
        elif median + rul.unit.ages.max() < shortest / 2:
            yield f"its life would be far shorter than those of the fleet ({usual}). Check its readings and age"

    def _outlasts_nearly_all(self, rul: RemainingLife, i: int) -> bool:
        """Return whether a component that fails at no fixed level still works at a wear that few lives reach."""
        dynamics = self.forecaster.dynamics
        if i not in dynamics.scattered or rul.failed[i] or not self.forecaster.forecasts_levels:
            return False
        return bool(np.median(rul.levels[:, i]) > dynamics.limits[i])

    def _is_better_than_new(self, rul: RemainingLife, i: int) -> bool:
        """Return whether a component has a single reading, which shows far less wear than a new one has."""
        life, forecaster = rul.unit.lives[i], self.forecaster
        if len(life.age) != 1 or not forecaster.forecasts_levels:
            return False
        new = forecaster.level_when_new(rul.unit, i)
        margin = max(5 * forecaster.sd_when_new(i), 0.1 * (forecaster.dynamics.limits[i] - new))
        return bool(new - forecaster.first_level(life, i) > margin)

    def _is_surprising(self, rul: RemainingLife, i: int) -> bool:
        """Return whether the latest reading lies far outside simulations that start from the reading before it."""
        life, dynamics = rul.unit.lives[i], self.forecaster.dynamics
        if len(life.age) < 2 or life.ending == "failure" or not self.forecaster.forecasts_levels:
            return False
        (before, latest), step = dynamics.scales[i].wear(life.level[-2:]), float(life.age[-1] - life.age[-2])
        if before >= dynamics.limits[i]:
            return False
        states = rul.posterior.states.copy()
        states[:, :, FAILED] = 0.0
        states[:, :, LEVEL] = np.minimum(states[:, :, LEVEL], np.nextafter(dynamics.limits, -np.inf))
        states[:, i, LEVEL], states[:, i, AGE] = before, life.age[-2]
        span = np.array([max(step, dynamics.step)])
        lives, failed, readings = sample_onward(dynamics, states, self.key, span, 1, True)
        readings = readings[:, 0, i]
        if (cut_short := np.isfinite(lives) | (failed[:, i] > 0)).any():  # Those go on at their mean rate until then.
            lasted = np.clip(np.minimum(lives, span / 2), 1e-3 * span, None)
            readings = np.where(cut_short, before + (readings - before) * span / lasted, readings)
            readings = np.append(readings, before)
        low, high = np.nanmin(readings), np.nanmax(readings)
        margin = max(MARGIN * (high - low), 0.02 * (dynamics.limits[i] - dynamics.starts[i]))
        return bool(latest > high + margin or latest < low - margin)

    def _life_range(self, conditions: Mapping[str, float]) -> Floats | None:
        """Return the range of the lives of new units under these conditions, or None if the model refuses those."""
        try:
            dynamics = self.forecaster.dynamics_at(conditions) if conditions else self.forecaster.dynamics
        except InputError:
            return None
        new = np.full((FLEET_SIZE, len(dynamics.names), dynamics.state_width), np.nan)
        checkpoints = self.forecaster.checkpoints(dynamics)
        lives = sample_onward(dynamics, new, self.key, checkpoints, self.working_needed, False)[0]
        return np.asarray(np.quantile(lives, [TAIL, 1 - TAIL], method="inverted_cdf"))
