"""The covariate path of one life: its operating conditions, past and future, and the acceleration that they cause.

With x the terms of the conditions and b a component's coefficients, wear runs exp(b . x) times as fast as at the
reference conditions. Without conditions, every factor is 1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cbmfit.core.readings import Floats, Life
from cbmfit.forecast.unit_state import future_weights
from cbmfit.models.process.model import STRESS_TABLES, Component
from cbmfit.models.process.stress import AccelerationFactor, Condition, terms_of, variance_exponent


@dataclass(frozen=True, eq=False)
class StressCoefficients:
    """A component's coefficients by posterior sample and condition, with those at the estimates in a last row."""

    conditions: Mapping[str, Condition]
    wear: Floats
    onset: Floats
    start: Floats
    exponent: float
    """The power of the acceleration factor by which the variance of the wear grows."""

    @classmethod
    def of(
        cls, conditions: Mapping[str, Condition], estimate: Component, draws: Sequence[Component], repeats: int
    ) -> Self:
        """Collect the coefficients, with `repeats` rows for each parameter draw."""
        used = {name: condition for name, condition in conditions.items() if name in estimate.stresses}
        tables = [
            [[getattr(x, key).get(name, 0.0) for name in used] for x in (*draws, estimate)] for key in STRESS_TABLES
        ]
        wear, onset, start = np.repeat(tables, [repeats] * len(draws) + [1], axis=1)
        return cls(used, wear, onset, start, variance_exponent(estimate.family, estimate.stress_effect))


class CovariatePath:
    """The terms of a life's conditions at each reading, and the factors that they give from now on."""

    def __init__(self, stress: StressCoefficients, life: Life, future: Mapping[str, float]) -> None:
        """The `future` conditions serve a life that has no readings yet."""
        self.stress, self.age, conditions = stress, life.age, stress.conditions
        self.terms = terms_of(conditions, [life]) if len(life.age) else np.empty((0, len(conditions)))
        if len(life.age) and conditions:
            weights = future_weights(life)
            self._future_terms, self._weights = self.terms[weights > 0], weights[weights > 0]
        else:
            terms = [condition.term(name, future[name]) for name, condition in conditions.items()]
            self._future_terms, self._weights = np.array([terms]), np.ones(1)
        self.start_shift = stress.start[:-1] @ np.vstack([self.terms, self._future_terms])[0]
        """What the first conditions add to the level when new, by sample."""
        self.mean_factor = self._future_factor(stress.wear[:-1])
        self.variance_factor = self._future_factor(stress.exponent * stress.wear[:-1])

    def _future_factor(self, coefficients: Floats) -> Floats:
        """Return the mean acceleration factor from now on, for each row of coefficients."""
        if not coefficients.size:
            return np.ones(len(coefficients))
        distinct, inverse = np.unique(coefficients, axis=0, return_inverse=True)
        return np.asarray(np.exp(np.clip(distinct @ self._future_terms.T, -40, 40)) @ self._weights)[inverse]

    def acceleration(self, extra_first: bool = False) -> AccelerationFactor:
        """Return the factors at each reading, at the estimates. With `extra_first`, the first reading comes twice."""
        terms = np.vstack([self.terms[:1], self.terms]) if extra_first else self.terms
        return AccelerationFactor.of(terms, self.stress.wear[-1], self.stress.onset[-1], self.stress.exponent)

    def onset_clock(self, coefficients: Floats, times: Floats, back: bool = False) -> Floats:
        """Return the onset's accelerated clock at these ages or, going `back`, the ages at these times on it."""
        if not coefficients.any():
            return times
        ages = np.append(0, self.age)
        clock = np.append(0, np.cumsum(np.diff(ages) * np.exp(np.clip(self.terms @ coefficients, -40, 40))))
        speed = float(self._future_factor(coefficients[None])[0])
        source, target, slope = (clock, ages, 1 / speed) if back else (ages, clock, speed)
        return np.asarray(np.interp(times, source, target) + slope * np.maximum(times - source[-1], 0))
