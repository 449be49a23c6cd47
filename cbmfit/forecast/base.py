"""What each kind of model gives a forecast: its dynamics at each draw of the fit, and a unit's present as states."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats, Life
from cbmfit.core.registry import family_of, resolve
from cbmfit.forecast.age_samples import AgeSamples, by_matching
from cbmfit.forecast.unit_state import UnitState
from cbmfit.models.base import Model
from cbmfit.models.dynamics import Dynamics, Scale
from cbmfit.models.sampling import sample_onward

PRESENTS = 1000
"""The samples of a unit's present, which are shared evenly among the draws."""
MOST_STEPS = 2e5
REMEDY = "Give the age or the date of installation with --age (or --origin zero, if the times are ages)"


@dataclass(eq=False)
class Start:
    """`states` go by sample, component and column, and are NaN where a new component's value serves."""

    dynamics: Sequence[Dynamics]
    states: Floats
    learnt: dict[int, dict[str, Floats]] = field(default_factory=dict)
    """By component: samples of what is particular to this life."""
    warnings: list[str] = field(default_factory=list)


class Forecaster(ABC):
    forecasts_levels: ClassVar[bool] = True
    """Whether the levels of its dynamics are those that are read, and not the numbers of states."""

    def __init__(self, model: Model, levels: Sequence[float]) -> None:
        self.model, self.levels, self.centre = model, levels, self.dynamics_of(model, levels)
        self.drawn, self.dynamics = list[Any](), list[Dynamics]()
        for each in model.parameter_draws():
            with suppress(InputError):  # This draw starts beyond the failure level.
                self.dynamics.append(self.dynamics_of(each, levels))
                self.drawn.append(each)
        if not self.drawn:
            self.drawn, self.dynamics = [model], [self.centre]
        self.each = max(PRESENTS // len(self.drawn), 1)

    def dynamics_of(self, model: Any, levels: Sequence[float]) -> Dynamics:
        return model.dynamics(levels)  # type: ignore[no-any-return]

    def ages(self, dynamics: Dynamics) -> Floats:
        """The spans at which a forecast looks in on the unit. A life beyond the last counts as endless."""
        ages = dynamics.typical_lives.min() * 2.0 ** np.arange(-12, 31, 2)
        return np.unique(np.minimum(ages, MOST_STEPS * dynamics.step or math.inf))

    def blank(self) -> Start:
        shape = len(self.drawn) * self.each, len(self.model.names), self.centre.state_width
        return Start(self.dynamics, np.full(shape, np.nan))

    @abstractmethod
    def start(self, unit: UnitState, random: np.random.Generator) -> Start: ...

    @property
    def reading_scales(self) -> Sequence[Scale]:
        """What turns each component's readings into wear."""
        return self.centre.scales

    def fleet_dynamics(self, unit: UnitState) -> Dynamics | None:
        """Return the dynamics of new units under this one's conditions, or None if the model refuses those."""
        return self.centre

    def depends_on_age(self, i: int) -> bool:
        """Return whether component i has another future at another age, given its level."""
        return False

    def first_level(self, life: Life, i: int) -> float:
        """Return the life's first reading as a level of the dynamics."""
        return float(self.centre.scales[i].wear(life.level[0]))

    def spread_when_new(self, i: int) -> float:
        """Return the standard deviation of a new component's reading."""
        return 0.0

    def level_when_new(self, unit: UnitState, i: int) -> float:
        return float(self.centre.starts[i])

    def look_worn(self, units: Sequence[UnitState], i: int) -> bool:
        """Return whether the first readings of component i, on average over these units, are plainly not new."""
        new = np.array([self.level_when_new(unit, i) for unit in units])
        first = np.array([self.first_level(unit.lives[i], i) for unit in units])
        room = max(4 * self.spread_when_new(i) / math.sqrt(len(units)), 0.1 * (self.centre.limits[i] - new.mean()))
        return bool(np.mean(first - new) > room)

    def infers_age(self, life: Life) -> bool:
        """Return whether this life's age may be inferred, should it not look new."""
        return life.age_source != "stated"

    def age_samples(self, unit: UnitState, i: int, count: int) -> AgeSamples:
        """Weigh the ages that component i may have had at the start of its record, with about `count` samples."""
        ages, paths = self._fleet_paths
        width = math.hypot(self.spread_when_new(i), 0.03 * (self.centre.limits[i] - self.centre.starts[i]))
        return by_matching(ages, paths[:, :, i], self.first_level(unit.lives[i], i), width, 1e-6)

    @cached_property
    def _fleet_paths(self) -> tuple[Floats, Floats]:
        """Evenly spaced ages, and the levels that simulated units read at them until they fail."""
        new, key = np.full((1000, len(self.model.names), self.centre.state_width), np.nan), seed_key(0, 83)
        ages, count = self.ages(self.centre), len(self.model.names)
        lives = sample_onward(self.centre, new, key, ages, count, False)[0]
        ages = np.linspace(0, np.quantile(np.minimum(lives, ages[-1]), 0.99), 200)
        lives, _, paths = sample_onward(self.centre, new, key, ages, count, True)
        paths[ages >= lives[:, None]] = np.nan
        return ages, paths

    def age_warnings(self, unit: UnitState) -> list[str]:
        """Return a clause for each component that is taken to be new at a first reading which shows wear."""
        return [
            f"'{name}' starts well worn, but is taken to be new at its first reading, and the model goes by age. "
            f"{REMEDY}"
            for i, (name, life) in enumerate(zip(self.model.names, unit.lives, strict=True))
            if len(life.age) and i not in unit.inferred_ages and self.depends_on_age(i)
            if (life.age[0] == 0 or life.age_source != "stated") and self.look_worn([unit], i)
        ]


def forecaster_for(model: Model, levels: Sequence[float]) -> Forecaster:
    """Return the forecaster that the model's family has registered."""
    forecaster: type[Forecaster] = resolve(family_of(model.kind).forecaster)
    return forecaster(model, levels)
