"""Readings after they have been read and checked: for each component, a series for each of its lives."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.recipe import SensorRecipe
from cbmfit.core.repair_log import RepairLog

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Ending = Literal["failure", "replacement", "end"]
AgeSource = Literal["stated", "count", "calendar"]
"""Where a life's ages come from. They are `stated` by the user, by an event or by a time that starts late. Otherwise
it is only assumed to be new at its first row, whose time is a `count` that starts there or a date on a `calendar`."""


class Reading(NamedTuple):
    """One reading of one component, with the operating conditions at that time."""

    age: float
    level: float
    stress: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Life:
    """One component of one unit, from new until it failed, was replaced or was last seen.

    `age` rises strictly and is never negative; `origin + age` is the time on the unit's clock.
    `level` is finite and in the user's units. A life has at least one reading.
    """

    unit: str
    age: Floats
    level: Floats
    number: int = 1
    origin: float = 0.0
    ending: Ending = "end"
    end_age: float | None = None
    """The age of the event that ended the life, where one was recorded."""
    repairs: tuple[float, ...] = ()
    """The ages of the failures that it was repaired after, and outlived."""
    stress: Mapping[str, Floats] = field(default_factory=dict)
    """Each operating condition at each reading."""
    unconfirmed: Reading | None = None
    """A latest reading that is too far from the others for a fit to rest on. It is not among `age` and `level`."""
    age_source: AgeSource = "stated"
    keep_outliers: bool = False
    """Whether the user asked for every reading to be fitted as it is."""
    successor: "Life | None" = None
    """On a unit's last life with readings: the life since its latest replacement, which has none, if there is one."""

    def older_by(self, time: float) -> "Life":
        """Return this life as it would be if it had begun so much earlier."""
        return replace(
            self,
            age=self.age + time,
            origin=self.origin - time,
            end_age=None if self.end_age is None else self.end_age + time,
            repairs=tuple(age + time for age in self.repairs),
        )

    def with_unconfirmed(self) -> "Life":
        """Return this life with its unconfirmed reading as the last."""
        if self.unconfirmed is None:
            return self
        age, level, stress = self.unconfirmed
        stresses = {name: np.append(values, stress[name]) for name, values in self.stress.items()}
        return replace(
            self, age=np.append(self.age, age), level=np.append(self.level, level), stress=stresses, unconfirmed=None
        )

    @property
    def failure_ages(self) -> Floats:
        if self.ending != "failure":
            return np.array(self.repairs, float)
        return np.array([*self.repairs, self.age[-1] if self.end_age is None else self.end_age], float)

    @property
    def label(self) -> str:
        return self.unit if self.number == 1 else f"{self.unit}, life {self.number}"


def _history(life: Life) -> bytes:
    failures = life.failure_ages.tobytes() if life.repairs or life.ending == "failure" else b""
    return failures + b"".join(values.tobytes() for values in life.stress.values())


class Derivation(Protocol):
    """The raw columns from which a recipe made the levels."""

    def learn(self, recipe: SensorRecipe, units: Collection[str]) -> SensorRecipe:
        """Return a recipe like this one, learnt from these units alone."""

    def levels_by(self, recipe: SensorRecipe, lives: "Components") -> "Components":
        """Return the lives of each component with the levels that a recipe gives them."""


Components = Mapping[str, tuple[Life, ...]]


@dataclass(frozen=True, eq=False, repr=False)
class Readings:
    """What `read_readings` returns, and what every estimator takes."""

    components: Components
    time_name: str = "time"
    time_unit: str | None = None
    """The unit of the ages. It is known if timestamps were converted, or the name of the time column states it."""
    sources: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """The choices that were made for the user."""
    warnings: tuple[str, ...] = ()
    repairs: RepairLog | None = None
    """The log of a component that is repaired when it fails. A repair log that stands alone has no `components`."""
    systems: tuple[Life, ...] = ()
    """Beside a log, every life of the degrading component, with the other's failures as its `repairs`."""
    stress: Mapping[str, str] = field(default_factory=dict)
    """The form of each operating condition."""
    traits: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """The unused columns that are constant within each unit, with each unit's value."""
    recipe: SensorRecipe | None = None
    """How --health-index and --regime made the levels."""
    derivation: Derivation | None = None

    @property
    def units(self) -> list[str]:
        read = [life.unit for lives in self.components.values() for life in lives]
        return list(dict.fromkeys(read or (self.repairs.units if self.repairs else ())))

    @property
    def count(self) -> int:
        return sum(len(life.age) for lives in self.components.values() for life in lives)

    @property
    def failed_components(self) -> list[str]:
        """The components of which some life ends in a recorded failure, so that they need no failure level."""
        return [name for name, lives in self.components.items() if any(life.ending == "failure" for life in lives)]

    def by_unit(self) -> dict[str, list[list[Life]]]:
        """Return the lives of each component of each unit, in order."""
        units: dict[str, list[list[Life]]] = {unit: [[] for _ in self.components] for unit in self.units}
        for i, lives in enumerate(self.components.values()):
            for life in lives:
                units[life.unit][i].append(life)
        return units

    def split(self, held_out: Collection[str]) -> tuple["Readings", "Readings"]:
        """Return the readings of the other units, to fit to, and those of these units, to forecast.

        Take held-out levels from here alone, since whatever is learnt in reading is learnt from the first part only.
        """
        held, whole = set(held_out), self
        others = set(self.units) - held
        if self.recipe and self.derivation:
            recipe = self.derivation.learn(self.recipe, others)
            whole = replace(self, components=self.derivation.levels_by(recipe, self.components), recipe=recipe)
        return whole._of_units(others), whole._of_units(held)

    def _of_units(self, units: Collection[str]) -> "Readings":
        components = {name: tuple(x for x in lives if x.unit in units) for name, lives in self.components.items()}
        return replace(self, components=components)

    def checksum(self) -> str:
        """Return the SHA-256 of the ages, levels, failures and stresses, whatever the format and row order."""
        digests = sorted(
            hashlib.sha256(name.encode() + life.age.tobytes() + life.level.tobytes() + _history(life)).digest()
            for name, lives in self.components.items()
            for life in lives
        )
        if self.repairs:
            digests.append(self.repairs.checksum().encode())
        return "sha256:" + hashlib.sha256(b"".join(digests)).hexdigest()

    def __repr__(self) -> str:
        if self.repairs and not self.components:
            return f"<Readings: a repair log of {self.repairs.failed.sum()} failures on {len(self.units)} unit(s)>"
        return f"<Readings: {self.count} of {', '.join(self.components)} on {len(self.units)} unit(s)>"
