"""A policy's free values, whatever its model: tuning them, their near-optimal ranges, and cost against risk."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.policy import constraints as limits
from cbmfit.policy.problem import Problem
from cbmfit.policy.search.space import Variable

NEAR = 0.02
"""The share by which a near-optimal setting may cost more."""
LITTLE_DOUBT = 0.01
"""If the expected cost of the best policy at the estimates is within this of its cost there, it is kept."""
Tallies = Callable[[Floats], Floats | None]
"""At a point, on fixed random numbers. None where the policy cannot be costed."""


@dataclass(frozen=True, eq=False)
class Panel:
    problem: Problem
    labels: Sequence[str]
    variables: Sequence[Variable]
    point: Floats
    at_estimates: Tallies
    over_draws: Tallies | None

    def _measured(self, tallies: Tallies, point: Floats) -> tuple[float, Floats]:
        if (found := tallies(point)) is None:
            return math.inf, np.ones(2)
        return self.problem.prices.rate(found)[0], limits.risks(found)[0]

    def tuned(self, aims: Floats) -> Floats:
        """For a few values whose best at the estimates is known: under limits, or for the least expected cost."""
        known: dict[tuple[float, ...], tuple[float, float]] = {}
        judge = self.problem.expected and self.over_draws

        def score(point: Floats) -> tuple[float, float]:
            name = tuple(each.value(x) for each, x in zip(self.variables, point, strict=True))
            if name not in known:
                rate, found = self._measured(judge or self.at_estimates, point)
                if judge and np.isfinite(aims).any():
                    found = np.maximum(found, self._measured(self.at_estimates, point)[1])
                known[name] = float(np.max(found / aims, initial=1.0)), rate
            return known[name]

        def along(point: Floats, j: int, whole_range: bool) -> Floats:
            axis = np.arange(len(point)) == j
            if whole_range:
                point = min([point, *(np.where(axis, x, point) for x in np.linspace(0, 1, 17))], key=score)
            for step in 2.0 ** -np.arange(4, 12):
                sides = (np.where(axis, self.variables[j].moved(point[j], by), point) for by in (step, -step))
                point = min([point, *sides], key=score)
            return point

        point, dials = self.point, range(len(self.point))
        if judge and score(point) < (1.0, (1 + LITTLE_DOUBT) * self._measured(self.at_estimates, point)[0]):
            return point
        for j in [*dials] * min(len(dials), 2):
            point = along(point, j, whole_range=bool(np.isfinite(aims).any()))
        for j, side in product(dials if len(dials) > 1 else (), (-1, 1)):  # A limit can bar every move of one alone.
            for _ in range(30):
                trial = point.copy()
                trial[j] = self.variables[j].moved(point[j], side / 48)
                for other in (other for other in dials if other != j):
                    trial = along(trial, other, whole_range=False)
                if not score(trial) < score(point):
                    break
                point = trial
        return point

    def near_optimal(self, pressed: bool) -> dict[str, tuple[float, float]]:
        """How far each value can move alone, within the limits, before the expected cost rises by `NEAR`.

        If the policy is `pressed` against a limit, rough figures cannot tell what keeps it, so none moves towards risk.
        """
        if not self.variables:
            return {}
        judge = self.over_draws or self.at_estimates
        rate, own = self._measured(judge, self.point)
        most = np.maximum(limits.ceilings(self.problem.plan.limits), own)

        def near(j: int, position: float) -> bool:
            other, found = self._measured(judge, np.where(np.arange(len(self.point)) == j, position, self.point))
            return other <= rate + NEAR * abs(rate) and bool((found <= most).all())

        def reach(j: int, step: float) -> float:
            variable, inner = self.variables[j], float(self.point[j])
            while (outer := variable.moved(inner, step) if step else inner) != inner and near(j, outer):
                inner, step = outer, 1.6 * step
            for _ in range(3 if outer != inner else 0):
                middle = (inner + outer) / 2
                inner, outer = (middle, outer) if near(j, middle) else (inner, middle)
            return variable.value(inner if inner == self.point[j] else variable.tidy(inner, 3, step > 0))

        ends = [sorted(reach(j, side * 0.015) for side in (-1, 0 if pressed else 1)) for j in range(len(self.point))]
        return {
            label: (float(f"{low:.12g}"), float(f"{high:.12g}"))
            for label, (low, high) in zip(self.labels, ends, strict=True)
        }

    def trade_offs(self) -> Floats:
        """Rows of the cost and the two risks at the estimates. Intervals move together, and so do the other values."""
        timed = np.array([each.is_time or each.measure == "count" for each in self.variables])
        ways = [own for own in (timed, ~timed) if own.any()]
        shifts = np.sinh(np.linspace(-2.2, 2.2, 13 if len(ways) > 1 else 61)) / 12
        points = [
            self.point + np.dot(by, ways) * np.where(timed & (len(ways) > 1), 0.6, 1)
            for by in product(shifts, repeat=len(ways))
        ]
        distinct = {tuple(each.value(x) for each, x in zip(self.variables, own, strict=True)): own for own in points}
        rows = (self._measured(self.at_estimates, np.clip(own, 0, 1)) for own in distinct.values())
        return np.array([(rate, *found) for rate, found in rows if rate < math.inf]).reshape(-1, 3)


def dial(key: str, members: Sequence[int], ends: tuple[float, float], given: Sequence[float] | None) -> Variable:
    """A positive value of a hazard or repair policy, between these ends or within the plan's range."""
    low, high, step = given or (*ends, 0.0)
    measure = "count" if key == "count" else "positive"
    step = max(round(step), 1) if key == "count" else step
    return Variable(key, 0, tuple(members), measure, low or step or min(ends[0], high), high, step, True, bool(given))
