"""Where each unit stands: the present life of each of its components, up to its latest reading."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats, Life, Readings
from cbmfit.forecast.process.covariate_path import conditions_ahead


class InferredAge(NamedTuple):
    """Samples of the past of a life whose age was inferred."""

    extra_age: Floats
    """To be added to the ages of the life, which are the medians."""
    onset: Floats
    """The age at which wear began or will begin, on each sample's own count."""


@dataclass(frozen=True, eq=False)
class UnitState:
    name: str
    time: float
    """On the unit's clock."""
    lives: tuple[Life, ...]
    """One that was put in after the last reading has no readings."""
    conditions: Mapping[str, float] = field(default_factory=dict)
    events: tuple[Floats, NDArray[np.int64]] | None = None
    """Of a repairable component: the gaps and codes of its present life in its log."""
    new_probability: Mapping[int, float] = field(default_factory=dict)
    """For each component whose age is to be inferred: the probability that it was new at the start of its record."""
    inferred_ages: Mapping[int, InferredAge] = field(default_factory=dict)
    """For the same components, once that has been done."""

    @property
    def ages(self) -> Floats:
        return np.array([max(self.time - life.origin, 0.0) for life in self.lives])

    @property
    def readings(self) -> Floats:
        return np.array([life.level[-1] if len(life.level) else np.nan for life in self.lives])


def standings(readings: Readings, names: Sequence[str], signs: Sequence[float]) -> tuple[list[UnitState], list[str]]:
    """And the units that lack a component. A sign is 1 for a level that rises with wear, and -1 for one that falls."""
    found, lacking = [], []
    for unit, components in Readings({name: readings.components[name] for name in names}).by_unit().items():
        if all(components):
            lives = tuple(_present(_if_more_worn(own[-1], sign)) for own, sign in zip(components, signs, strict=True))
            time = max(life.origin + life.age.max(initial=0.0) for life in lives)
            found.append(UnitState(unit, time, lives, conditions_ahead(components[0][-1])))
        else:
            lacking.append(unit)
    if not found:
        raise InputError(f"No unit has readings of all of {', '.join(names)}.")
    return found, lacking


def repairable_standings(readings: Readings, sign: float) -> list[UnitState]:
    """At the end of each unit's record."""
    log, systems, found = readings.repairs, {life.unit: life for life in readings.systems}, []
    assert log is not None
    for unit, k in {unit: k for k, unit in enumerate(log.units)}.items():
        rows, time = log.life(k), float(log.origins[k] + log.lengths[k])
        failures = tuple(log.ages[rows][log.failed[rows]].tolist())
        life = systems.get(unit) or Life(unit, np.empty(0), np.empty(0), origin=float(log.origins[k]), repairs=failures)
        life = _if_more_worn(life, sign)
        time = max(time, life.origin + life.age.max(initial=0.0))
        found.append(UnitState(unit, time, (life,), events=(log.gaps[rows].copy(), log.codes[rows].copy())))
    return found


def _if_more_worn(life: Life, sign: float) -> Life:
    """Return the life with its unconfirmed reading if that shows more wear, since the unit may then be failing."""
    if life.unconfirmed and sign * (life.unconfirmed.level - life.level[-1]) > 0:
        return life.with_unconfirmed()
    return life


def _present(life: Life) -> Life:
    if life.ending != "replacement" or life.end_age is None:
        return life
    return Life(life.unit, np.empty(0), np.empty(0), life.number + 1, life.origin + life.end_age)
