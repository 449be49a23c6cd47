"""The true lives against which forecasts are scored: where each ended, and what was known of it at earlier ages."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression

from cbmfit.core.readings import Floats, Life, Readings
from cbmfit.forecast.age_baseline import fit_lives
from cbmfit.forecast.unit_state import UnitState, future_conditions
from cbmfit.models.base import Model
from cbmfit.models.calibration import WeibullLives
from cbmfit.models.ends import stopping_range

LEAST_AT_RISK = 5
"""The fewest longer lives that may stand in for a censored one."""


@dataclass(frozen=True, eq=False)
class SystemLife:
    """The lives of a unit's components that were new together, until the first failed or the record ended."""

    unit: str
    position: int
    """Its place among the unit's lives."""
    lives: tuple[Life, ...]
    length: float
    failed: bool

    def states_at(self, shares: Sequence[float]) -> dict[float, UnitState]:
        """Return the unit state at the last reading by each of these rising shares of the length, if there is one.

        Shares that fall on the same reading give one state, under the earliest of them.
        """
        states: dict[float, UnitState] = {}
        for share in shares:
            known = [_known_by(life, share * self.length * (1 + 1e-12)) for life in self.lives]
            if all(len(life.age) for life in known):
                age = max(life.age[-1] for life in known)
                if all(state.time < age for state in states.values()):
                    states[share] = UnitState(self.unit, age, tuple(known), future_conditions(known[0]))
        return states


def _known_by(life: Life, age: float) -> Life:
    count = int(np.searchsorted(life.age, age, "right"))
    stress = {name: values[:count] for name, values in life.stress.items()}
    return Life(life.unit, life.age[:count], life.level[:count], stress=stress)


def system_lives(readings: Readings, model: Model, levels: Sequence[float]) -> list[SystemLife]:
    """Return every life of a single component or, of several components, the first lives on each unit.

    The `model` gives only the scale and the noise of the readings.
    """
    systems = []
    for unit, components in readings.by_unit().items():
        together = list(zip(*components, strict=False))
        for position, lives in enumerate(together if len(components) == 1 else together[:1]):
            ends = [end_of_life(life, model, model.names[i], levels[i]) for i, life in enumerate(lives)]
            if (length := min(age for age, _ in ends)) > 0:
                failed = any(age <= length * (1 + 1e-9) and is_failure for age, is_failure in ends)
                systems.append(SystemLife(unit, position, lives, length, failed))
    return systems


def as_held_out(systems: Sequence[SystemLife], held: Readings) -> list[SystemLife]:
    """Return those of the lives that are in the held-out part of a split, with the levels that it gives them."""
    units = held.by_unit()
    return [
        replace(system, lives=tuple(lives[system.position] for lives in units[system.unit]))
        for system in systems
        if system.unit in units
    ]


def end_of_life(life: Life, model: Model, name: str, level: float) -> tuple[float, bool]:
    """Return the age at which a life of the component of this `name` ended, and whether that was a failure.

    Without a recorded failure, it is the first-passage time of the readings, which are first made monotone if noisy.
    """
    if len(life.failure_ages):
        return float(life.failure_ages[0]), True
    if math.isnan(level):
        return float(life.age[-1]), False
    component = model.components[name]
    scale, noise_sd = component.wear_scale(), component.noise_sd if model.mechanism == "wear" else 0.0
    wear, limit = scale.wear(life.level), float(scale.wear(level))
    if noise_sd:
        wear = isotonic_regression(wear).x
    if (k := int(np.argmax(wear >= limit))) > 0:
        return float(np.interp(limit, wear[k - 1 : k + 1], life.age[k - 1 : k + 1])), True
    if wear[0] >= limit:
        return 0.0, True
    return float(life.age[-1]), bool(wear[-1] >= limit - 2.5 * noise_sd)  # A test stopped at failure may read short.


def stopping_level(systems: Sequence[SystemLife]) -> float:
    """Return the level whose first reading ended every failed life of one component, or NaN if they show none."""
    paths = [x.lives[0].level for x in systems if _found_at_last_reading(x)]
    if len(paths) < sum(system.failed for system in systems):
        return math.nan
    sign = np.sign(np.median([path[-1] - path[0] for path in paths]))
    if not (levels := stopping_range([sign * path for path in paths], share=1.0)):
        return math.nan
    worked, failed = levels
    last_step = np.median([sign * (path[-1] - path[-2]) for path in paths])
    return float(sign * (worked + failed) / 2) if failed - worked < last_step / 2 else math.nan


def ended_at_passage(system: SystemLife, level: float) -> SystemLife:
    """Return a life whose failure was found at its last reading as ending where that last step passed the level."""
    if _found_at_last_reading(system):
        (before, last), ages = system.lives[0].level[-2:], system.lives[0].age[-2:]
        if before != last and 0 < (share := (level - before) / (last - before)) < 1:
            return replace(system, length=float(ages[0] + share * (ages[1] - ages[0])))
    return system


def _found_at_last_reading(system: SystemLife) -> bool:
    life, *others = system.lives
    return not others and life.ending == "failure" and len(life.age) > 1 and math.isclose(system.length, life.age[-1])


def life_distribution(systems: Sequence[SystemLife]) -> WeibullLives:
    """Return the distribution of a life from these lives' lengths alone."""
    return fit_lives(np.array([x.length for x in systems]), np.array([x.failed for x in systems], float))


def censoring_weights(systems: Sequence[SystemLife]) -> tuple[Floats, float]:
    """Return how many lives each stands for in a score, and the age up to which lives can be scored.

    A censored life hands its weight on to the longer ones, as in the Kaplan-Meier estimate. Where too few are longer,
    that is the age limit. The lives that reach it count as ending there, and so must their forecasts.
    """
    lengths, weights = np.array([system.length for system in systems]), np.ones(len(systems))
    for k in np.argsort(lengths, kind="stable"):
        if not systems[k].failed:
            longer = lengths > lengths[k]
            if longer.sum() < LEAST_AT_RISK:
                return weights, float(lengths[k])
            weights[longer] += weights[k] / longer.sum()
            weights[k] = 0.0
    return weights, math.inf
