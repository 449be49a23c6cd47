"""The unit state: the present life of each of a unit's components, up to its latest reading."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.readings import Floats, Life

STEADY_SHARE = 0.2
"""Conditions that change in no more than this share of the steps are settings, and the latest is taken to last."""


class InferredAge(NamedTuple):
    """Posterior samples of the past of a life whose age was inferred."""

    extra_age: Floats
    """What each sample adds to the ages of the life, which are the posterior medians."""
    onset: Floats
    """The age at which wear began or will begin, counted from each sample's own age of zero."""


@dataclass(frozen=True, eq=False)
class UnitState:
    """What is known of one unit at the moment from which it is forecast."""

    name: str
    time: float
    """That moment, on the unit's clock."""
    lives: tuple[Life, ...]
    """The present life of each component. One that was installed after the last reading has no readings."""
    conditions: Mapping[str, float] = field(default_factory=dict)
    """The operating conditions that the unit is taken to run at from now on."""
    events: tuple[Floats, NDArray[np.int64]] | None = None
    """For a repairable component, the gaps and codes of the events of its present life, as in its repair log."""
    new_probability: Mapping[int, float] = field(default_factory=dict)
    """For each component whose age is to be inferred, the probability that it was new at the start of its record."""
    inferred_ages: Mapping[int, InferredAge] = field(default_factory=dict)
    """The samples for the same components, once their ages have been inferred."""

    @property
    def ages(self) -> Floats:
        """The present age of each component."""
        return np.array([max(self.time - life.origin, 0.0) for life in self.lives])

    @property
    def readings(self) -> Floats:
        """The latest reading of each component, or NaN if it has none."""
        return np.array([life.level[-1] if len(life.level) else np.nan for life in self.lives])


def future_weights(life: Life) -> Floats:
    """Return each reading's weight in the future conditions. Those that fluctuate go on as over the whole life."""
    changes = np.any([np.diff(values) != 0 for values in life.stress.values()], axis=0)
    if np.sum(changes) <= max(STEADY_SHARE * (len(life.age) - 1), 1):
        return np.asarray(np.arange(len(life.age)) == len(life.age) - 1, float)
    steps = np.diff(life.age, prepend=life.age[0])
    return np.asarray(steps / steps.sum())


def future_conditions(life: Life) -> dict[str, float]:
    """Return the mean of each operating condition from now on."""
    return {name: float(f"{future_weights(life) @ values:.12g}") for name, values in life.stress.items()}


def with_worse_reading(life: Life, sign: float) -> Life:
    """Return the life with its unconfirmed reading if that shows more wear, since the unit may then be failing.

    `sign` is 1 for a level that rises with wear, and -1 for one that falls.
    """
    if life.unconfirmed and sign * (life.unconfirmed.level - life.level[-1]) > 0:
        return life.with_unconfirmed()
    return life
