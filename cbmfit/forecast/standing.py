"""Where each unit stands: the present life of each of its components, up to its latest reading."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from cbmfit.errors import InputError
from cbmfit.readings import Floats, Life, Readings


@dataclass(frozen=True, eq=False)
class Standing:
    unit: str
    time: float
    """On the unit's clock."""
    lives: tuple[Life, ...]
    """One that was put in after the last reading has no readings."""
    conditions: Mapping[str, float] = field(default_factory=dict)

    @property
    def ages(self) -> Floats:
        return np.array([max(self.time - life.origin, 0.0) for life in self.lives])

    @property
    def readings(self) -> Floats:
        return np.array([life.level[-1] if len(life.level) else np.nan for life in self.lives])


def standings(readings: Readings, names: Sequence[str]) -> tuple[list[Standing], list[str]]:
    """And the units that lack a component."""
    found, lacking = [], []
    for unit, components in Readings({name: readings.components[name] for name in names}).by_unit().items():
        if all(components):
            lives = tuple(_present(own[-1]) for own in components)
            found.append(Standing(unit, max(life.origin + life.age.max(initial=0.0) for life in lives), lives))
        else:
            lacking.append(unit)
    if not found:
        raise InputError(f"No unit has readings of all of {', '.join(names)}.")
    return found, lacking


def _present(life: Life) -> Life:
    if life.ending != "replacement" or life.end_age is None:
        return life
    return Life(life.unit, np.empty(0), np.empty(0), life.number + 1, life.origin + life.end_age)
