"""Checks of one unit's forecast, under any model: is its latest reading likely, and is its life one of the fleet's?"""

import numpy as np

from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats
from cbmfit.core.text import number
from cbmfit.forecast.base import Forecaster
from cbmfit.forecast.remaining_life import SURELY, RemainingLife
from cbmfit.models.dynamics import AGE, FAILED, LEVEL
from cbmfit.models.sampling import sample_onward

FLEET_SIZE, RARE = 2000, 0.005
"""The fleet's range of lives leaves out this share at each end, of so many simulated new units."""
MARGIN = 0.75
"""A surprising reading lies beyond all simulated ones by this share of their range."""


class Checks:
    """The warnings of each unit, as clauses that follow its name."""

    def __init__(self, source: Forecaster, needed: int, seed: int) -> None:
        self.source, self.needed, self.key = source, needed, seed_key(seed, 82)
        self._ranges: dict[tuple[float, ...], Floats | None] = {}

    def of(self, rul: RemainingLife) -> list[str]:
        names = self.source.model.names
        found = list(rul.start.warnings)
        for i, name in enumerate(names):
            if 0.5 < rul.chance_failed[i] < SURELY:
                found.append(
                    f"'{name}' is more likely than not past its failure level. The forecast takes it that it still "
                    "works"
                )
            if self._is_better_than_new(rul, i):
                found.append(f"the only reading of '{name}' is far better than new, so it should be measured again")
            if self._is_surprising(rul, i):
                found.append(
                    f"the latest reading of '{name}' is far from what the model expects after the one before. The "
                    "forecast rests on it, so it should be measured again"
                )
        return found + self._outside_the_fleet(rul)

    def _is_better_than_new(self, rul: RemainingLife, i: int) -> bool:
        life, source = rul.unit.lives[i], self.source
        if len(life.age) != 1 or not source.forecasts_levels:
            return False
        new = source.level_when_new(rul.unit, i)
        room = max(5 * source.spread_when_new(i), 0.1 * (source.centre.limits[i] - new))
        return bool(new - source.first_level(life, i) > room)

    def _is_surprising(self, rul: RemainingLife, i: int) -> bool:
        """Run the unit again over its last step, from the reading before, and see what the readings might have been."""
        life, dynamics = rul.unit.lives[i], self.source.centre
        if len(life.age) < 2 or life.ending == "failure" or not self.source.forecasts_levels:
            return False
        (before, latest), step = dynamics.scales[i].wear(life.level[-2:]), float(life.age[-1] - life.age[-2])
        if before >= dynamics.limits[i]:
            return False
        states = rul.start.states.copy()
        states[:, :, FAILED] = 0.0
        states[:, :, LEVEL] = np.minimum(states[:, :, LEVEL], np.nextafter(dynamics.limits, -np.inf))
        states[:, i, LEVEL], states[:, i, AGE] = before, life.age[-2]
        span = np.array([max(step, dynamics.step)])
        lives, failed, readings = sample_onward(dynamics, states, self.key, span, 1, True)
        readings = readings[:, 0, i]
        if (cut_short := np.isfinite(lives) | (failed[:, i] > 0)).any():  # Those are extended at their pace until then.
            lasted = np.clip(np.minimum(lives, span / 2), 1e-3 * span, None)
            readings = np.where(cut_short, before + (readings - before) * span / lasted, readings)
            readings = np.append(readings, before)
        low, high = np.nanmin(readings), np.nanmax(readings)
        margin = max(MARGIN * (high - low), 0.02 * (dynamics.limits[i] - dynamics.starts[i]))
        return bool(latest > high + margin or latest < low - margin)

    def _outside_the_fleet(self, rul: RemainingLife) -> list[str]:
        (left,), unit = rul.quantiles([0.5]), rul.unit
        key = tuple(unit.conditions.values())
        if key not in self._ranges:
            self._ranges[key] = self._range_of_lives(rul)
        if (ends := self._ranges[key]) is None or not left:
            return []
        usual = f"the model gives 99 % of new units {number(ends[0], 3)} to {number(ends[1], 3)}"
        if left > ends[1]:
            return [
                f"its remaining life is longer than the whole lives of the fleet ({usual}). Do not rely on it; check "
                "the sensor, and whether the unit has been running"
            ]
        if left + unit.ages.max() < ends[0] / 2:
            return [f"its life would be far shorter than those of the fleet ({usual}). Check its readings and age"]
        return []

    def _range_of_lives(self, rul: RemainingLife) -> Floats | None:
        if (dynamics := self.source.fleet_dynamics(rul.unit)) is None:
            return None
        new = np.full((FLEET_SIZE, len(dynamics.names), dynamics.state_width), np.nan)
        lives = sample_onward(dynamics, new, self.key, self.source.ages(dynamics), self.needed, False)[0]
        return np.asarray(np.quantile(lives, [RARE, 1 - RARE], method="inverted_cdf"))
