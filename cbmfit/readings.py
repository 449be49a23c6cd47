"""Readings after they have been read and checked: for each component, a series for each of its lives."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ending = Literal["failure", "replacement", "end"]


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

    @property
    def label(self) -> str:
        return self.unit if self.number == 1 else f"{self.unit}, life {self.number}"


@dataclass(frozen=True, eq=False, repr=False)
class Readings:
    """What `read_readings` returns, and what every estimator takes."""

    components: Mapping[str, tuple[Life, ...]]
    time_name: str = "time"
    time_unit: str | None = None
    """Known when timestamps were converted, or when the name of the time column states it."""
    sources: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """The choices that were made for the user."""
    warnings: tuple[str, ...] = ()

    @property
    def units(self) -> list[str]:
        return list(dict.fromkeys(life.unit for lives in self.components.values() for life in lives))

    @property
    def count(self) -> int:
        return sum(len(life.age) for lives in self.components.values() for life in lives)

    def checksum(self) -> str:
        """SHA-256 of the ages and levels. The format of the file and the order of its rows do not change it."""
        digests = sorted(
            hashlib.sha256(name.encode() + life.age.tobytes() + life.level.tobytes()).digest()
            for name, lives in self.components.items()
            for life in lives
        )
        return "sha256:" + hashlib.sha256(b"".join(digests)).hexdigest()

    def __repr__(self) -> str:
        return f"<Readings: {self.count} of {', '.join(self.components)} on {len(self.units)} unit(s)>"
