"""The operating conditions of one life, past and to come, under each sample of a model's coefficients.

With no conditions every factor is 1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cbmfit.core.readings import Floats, Life
from cbmfit.models.process.model import STRESS_TABLES, Component
from cbmfit.models.process.stress import AccelerationFactor, Condition, terms_of, variance_exponent

STEADY = 0.2
"""Conditions that change in fewer than this share of the steps are settings, and the latest holds on."""


def outlook_weights(life: Life) -> Floats:
    """Each reading's share in the conditions to come. Those that fluctuate go on as over the whole life."""
    changes = np.any([np.diff(values) != 0 for values in life.stress.values()], axis=0)
    if np.sum(changes) <= max(STEADY * (len(life.age) - 1), 1):
        return np.asarray(np.arange(len(life.age)) == len(life.age) - 1, float)
    steps = np.diff(life.age, prepend=life.age[0])
    return np.asarray(steps / steps.sum())


def conditions_ahead(life: Life) -> dict[str, float]:
    return {name: float(f"{outlook_weights(life) @ values:.12g}") for name, values in life.stress.items()}


@dataclass(frozen=True, eq=False)
class StressCoefficients:
    """A component's coefficients by sample and condition, with those at the estimates in a last row."""

    conditions: Mapping[str, Condition]
    wear: Floats
    onset: Floats
    start: Floats
    exponent: float

    @classmethod
    def of(cls, conditions: Mapping[str, Condition], centre: Component, drawn: Sequence[Component], each: int) -> Self:
        used = {name: own for name, own in conditions.items() if name in centre.stresses}
        wear, onset, start = (
            np.array([[getattr(part, key).get(name, 0.0) for name in used] for part in (*drawn, centre)]).repeat(
                [each] * len(drawn) + [1], axis=0
            )
            for key in STRESS_TABLES
        )
        return cls(used, wear, onset, start, variance_exponent(centre.family, centre.stress_effect))


class CovariatePath:
    def __init__(self, known: StressCoefficients, life: Life, ahead: Mapping[str, float]) -> None:
        """`ahead` serves a life that has no readings yet."""
        self.known, self.age = known, life.age
        self.terms = terms_of(known.conditions, [life]) if len(life.age) else np.empty((0, len(known.conditions)))
        if len(life.age) and known.conditions:
            shares = outlook_weights(life)
            rows, shares = self.terms[shares > 0], shares[shares > 0]
        else:
            rows, shares = (
                np.array([[own.term(name, ahead[name]) for name, own in known.conditions.items()]]),
                np.ones(1),
            )
        self._ahead = rows, shares
        self.start_shift = known.start[:-1] @ np.vstack([self.terms, rows])[0]
        """Of the level when new, by sample."""
        self.mean_factor, self.variance_factor = (
            self._factor(power * known.wear[:-1]) for power in (1.0, known.exponent)
        )
        """The factors from now on, by sample."""

    def _factor(self, coefficients: Floats) -> Floats:
        distinct, which = (
            np.unique(coefficients, axis=0, return_inverse=True) if coefficients.size else (coefficients, ...)
        )
        return np.asarray(np.exp(np.clip(distinct @ self._ahead[0].T, -40, 40)) @ self._ahead[1])[which]

    def acceleration(self, extra_first: bool = False) -> AccelerationFactor:
        """At the estimates; perhaps with a reading put before the first."""
        terms = np.vstack([self.terms[: int(extra_first)], self.terms])
        return AccelerationFactor.of(terms, self.known.wear[-1], self.known.onset[-1], self.known.exponent)

    def onset_clock(self, coefficients: Floats, times: Floats, back: bool = False) -> Floats:
        """The onset's clock at these ages or, going `back`, the ages at these times on that clock."""
        if not coefficients.any():
            return times
        ages = np.append(0, self.age)
        clock = np.append(0, np.cumsum(np.diff(ages) * np.exp(np.clip(self.terms @ coefficients, -40, 40))))
        speed = float(self._factor(coefficients[None])[0])
        old, new, slope = (clock, ages, 1 / speed) if back else (ages, clock, speed)
        return np.asarray(np.interp(times, old, new) + slope * np.maximum(times - old[-1], 0))
