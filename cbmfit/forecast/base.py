"""The Forecaster protocol: how one kind of model infers the present state of a unit from its readings.

The distribution of a unit's remaining useful life (RUL) is that of a first-passage time:

    P(RUL <= t | readings) = E[ P(the unit fails within t | state, parameters) ]

The mean is over the fit's parameter draws and, under each, over posterior samples of the unit's present state. The
model's dynamics give the inner probability by simulation. So all that a forecaster must supply is `sample_state`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.random import seed_key
from cbmfit.core.readings import AgeSource, Floats, Life
from cbmfit.core.registry import family_of, resolve
from cbmfit.forecast.age_samples import AgeSamples, by_matching
from cbmfit.forecast.read_units import UnitData, Units, units_from_readings
from cbmfit.forecast.unit_state import UnitState
from cbmfit.models.base import Model
from cbmfit.models.dynamics import AGE, FAILED, Dynamics, Scale
from cbmfit.models.ends import medians_of_three
from cbmfit.models.sampling import sample_onward

M = TypeVar("M", bound=Model)
POSTERIOR_SAMPLES = 1000
"""The number of samples of a unit's present state. They are shared evenly among the parameter draws."""
MOST_STEPS = 2e5
"""Under a model that moves in steps, a life of more steps than this counts as endless."""


@dataclass(eq=False)
class StateSamples:
    """Posterior samples of a unit's present state."""

    dynamics: Sequence[Dynamics]
    """The dynamics at each parameter draw. The samples are in as many equal blocks, in the same order."""
    states: Floats
    """By sample, component and column of the dynamics' state. A NaN is drawn as it is for a new component."""
    latent: dict[int, dict[str, Floats]] = field(default_factory=dict)
    """By component and name, samples of further quantities to report, such as the unit's own rate."""
    warnings: list[str] = field(default_factory=list)
    """Clauses that follow the unit's name."""
    survived: Floats | None = None
    """The highest wear that each component has surely survived. A random threshold lies above it."""


class Forecaster(ABC, Generic[M]):
    """Infers the state of units under one model.

    A subclass implements `sample_state`. The other hooks have defaults that suit a level which is read directly and
    fails at a threshold. Levels are on the dynamics' scale of wear, and `i` is the position of a component.
    """

    forecasts_levels: ClassVar[bool] = True
    """False if the levels of the dynamics are the numbers of states, so that readings cannot be compared with them."""
    supports_backtest: ClassVar[bool] = True
    """False if a unit's readings alone do not determine its forecast."""
    inferable_ages: ClassVar[tuple[AgeSource, ...]] = ("count", "calendar")
    """The kinds of time column under which a component that does not look new has its age inferred."""

    def __init__(self, model: M, failure_levels: Sequence[float]) -> None:
        self.model, self.failure_levels = model, failure_levels
        self.dynamics = self.dynamics_of(model)
        """The dynamics at the estimates."""
        self.draws, self.draw_dynamics = list[M](), list[Dynamics]()
        for draw in model.parameter_draws():
            with suppress(InputError):  # This draw starts beyond the failure level.
                self.draw_dynamics.append(self.dynamics_of(draw))
                self.draws.append(draw)
        if not self.draws:
            self.draws, self.draw_dynamics = [model], [self.dynamics]
        self.samples_per_draw = max(POSTERIOR_SAMPLES // len(self.draws), 1)
        self.sample_count = len(self.draws) * self.samples_per_draw

    @abstractmethod
    def sample_state(self, unit: UnitState, random: np.random.Generator) -> StateSamples:
        """Return `new_samples(unit)`, with the level of each component and whatever else its readings tell."""

    def new_samples(self, unit: UnitState) -> StateSamples:
        """Return `sample_count` samples in which each component works and has its age, and all else is unknown."""
        states = np.full((self.sample_count, len(self.model.names), self.dynamics.state_width), np.nan)
        states[:, :, AGE], states[:, :, FAILED] = unit.ages, 0.0
        if not self.dynamics.scattered:
            return StateSamples(self.draw_dynamics, states)
        survived = np.array([self._highest_survived(life, i) for i, life in enumerate(unit.lives)])
        return StateSamples(self.draw_dynamics, states, survived=survived)

    def _highest_survived(self, life: Life, i: int) -> float:
        """Return the highest wear of a life before its latest reading, less what spikes and noise could account for."""
        wear = medians_of_three(self.reading_scales[i].wear(life.level))[1:-1]
        return float(wear.max(initial=-math.inf) - 2 * self.noise_sd(i))

    # The data of the units

    def read_units(self, data: UnitData) -> Units:
        """Return the units that the user's data describe."""
        return units_from_readings(self.model, data, self.reading_scales)

    @property
    def reading_scales(self) -> Sequence[Scale]:
        """The scale that turns each component's readings into wear."""
        return self.dynamics.scales

    def check_positive(self, life: Life, i: int) -> None:
        """Refuse a life with readings that have no log, if the model of its component is of logs."""
        if self.reading_scales[i].log and (life.level <= 0).any():
            raise InputError(
                f"Unit '{life.unit}' has readings of '{self.model.names[i]}' of zero or less, and the model is of logs."
            )

    def discounts_spikes(self, i: int) -> bool:
        """Return whether an outlying reading of a component is discounted. `sample_state` then warns of it."""
        return False

    def noise_sd(self, i: int) -> float:
        """Return the standard deviation of the measurement error."""
        return float(self.model.components[self.model.names[i]].noise_sd)

    # The simulation of their futures

    def dynamics_of(self, model: M) -> Dynamics:
        """Return the dynamics that forecasts simulate, for the model or one of its parameter draws."""
        return model.dynamics(self.failure_levels)

    def dynamics_at(self, conditions: Mapping[str, float]) -> Dynamics:
        """Return the dynamics of new units under operating conditions. Raise InputError if the model refuses those."""
        return self.dynamics_of(self.model.at(conditions))

    def checkpoints(self, dynamics: Dynamics) -> Floats:
        """Return the times up to which a simulation advances in turn. A life beyond the last counts as endless."""
        times = dynamics.typical_lives.min() * 2.0 ** np.arange(-12, 31, 2)
        return np.unique(np.minimum(times, MOST_STEPS * dynamics.step or math.inf))

    def has_bounded_work(self) -> bool:
        """Return whether a life takes few steps whatever the parameters, so that the work needs no check."""
        return False

    # What is reported

    def inspection_interval(self) -> float | None:
        """Return the model's own time between inspections, which is the horizon under a policy that has none."""
        return None

    def describe_component(self, unit: UnitState, i: int, levels: Floats) -> dict[str, Any]:
        """Return the JSON keys that give a component's condition, from posterior samples of its level."""
        return {"level": median_and_interval(self.dynamics.scales[i].level(levels))}

    def state_thresholds(self, i: int) -> Sequence[float]:
        """Return the readings that divide a component's states, for its chart."""
        return ()

    # Components that may not have been new at the start of their records

    def depends_on_age(self, i: int) -> bool:
        """Return whether a component's future depends on its age, given its level."""
        return False

    def first_level(self, life: Life, i: int) -> float:
        """Return the life's first reading as a level of the dynamics."""
        return float(self.dynamics.scales[i].wear(life.level[0]))

    def level_when_new(self, unit: UnitState, i: int) -> float:
        """Return the typical level of a new component under this unit's conditions."""
        return float(self.dynamics.starts[i])

    def sd_when_new(self, i: int) -> float:
        """Return the standard deviation of a new component's reading."""
        return self.noise_sd(i)

    def start_worn(self, units: Sequence[UnitState], i: int) -> bool:
        """Return whether a component's first readings, on average over these units, are plainly not of a new one."""
        new = np.array([self.level_when_new(unit, i) for unit in units])
        first = np.array([self.first_level(unit.lives[i], i) for unit in units])
        errors = 4 if len(units) == 1 else 2  # Each unit is tested alone, but the group only once.
        margin = max(errors * self.sd_when_new(i) / math.sqrt(len(units)), 0.1 * (self.dynamics.limits[i] - new.mean()))
        return bool(np.mean(first - new) > margin)

    def age_samples(self, unit: UnitState, i: int, count: int) -> AgeSamples:
        """Return about `count` weighted samples of the age that a component had at the start of its record."""
        ages, paths = self.fleet_paths
        width = math.hypot(self.sd_when_new(i), 0.03 * (self.dynamics.limits[i] - self.dynamics.starts[i]))
        return by_matching(ages, paths[:, :, i], self.first_level(unit.lives[i], i), width, 1e-6)

    @cached_property
    def fleet_paths(self) -> tuple[Floats, Floats]:
        """Evenly spaced ages, and the readings of simulated units at them, which are NaN once a unit has failed."""
        count, key, ages = len(self.model.names), seed_key(0, 83), self.checkpoints(self.dynamics)
        new = np.full((1000, count, self.dynamics.state_width), np.nan)
        lives = sample_onward(self.dynamics, new, key, ages, count, False)[0]
        ages = np.linspace(0, np.quantile(np.minimum(lives, ages[-1]), 0.99), 200)
        lives, _, paths = sample_onward(self.dynamics, new, key, ages, count, True)
        paths[ages >= lives[:, None]] = np.nan
        return ages, paths


def forecaster_for(model: Model, failure_levels: Sequence[float]) -> Forecaster[Any]:
    """Return the model's forecaster."""
    return forecaster_class(model.kind)(model, failure_levels)


def forecaster_class(kind: str) -> type[Forecaster[Any]]:
    """Return the forecaster that is registered for a kind of model."""
    return resolve(family_of(kind).forecasters[kind])  # type: ignore[no-any-return]


def median_and_interval(samples: Floats) -> dict[str, float]:
    """Return the median of the samples, and the ends of their central 90 % interval."""
    median, lower, upper = np.quantile(samples, [0.5, 0.05, 0.95], method="inverted_cdf").tolist()
    return {"median": median, "lower": lower, "upper": upper}
