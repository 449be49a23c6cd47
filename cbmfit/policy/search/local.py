"""Local search around a policy of any model: tuning its values, their near-optimal ranges, and cost against risk."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.policy import constraints
from cbmfit.policy.problem import Problem, as_saved
from cbmfit.policy.search.space import Variable

NEAR = 0.02
"""The share by which near-optimal values may cost more."""
NEGLIGIBLE_UNCERTAINTY = 0.01
"""If the expected cost of the best policy at the estimates is within this share of its cost there, it is kept."""
Evaluation = Callable[[Any], Floats | None]
"""Gives the tallies at some decision values, on fixed random numbers, or None where they cannot be costed."""


def with_position(point: Floats, j: int, position: float) -> Floats:
    """Return the point with variable j at this position."""
    return np.where(np.arange(len(point)) == j, position, point)


@dataclass(frozen=True, eq=False)
class LocalSearch:
    """Moves a policy's variables around a point, which holds the position of each in its range, from 0 to 1."""

    problem: Problem
    variables: Sequence[Variable]
    point: Floats
    values_at: Callable[[Floats], Any]
    at_estimates: Evaluation
    over_draws: Evaluation | None

    def cost_and_risks(self, evaluation: Evaluation, point: Floats) -> tuple[float, Floats]:
        if (tallies := evaluation(self.values_at(point))) is None:
            return math.inf, np.ones(2)
        return self.problem.prices.rate(tallies)[0], constraints.risks(tallies)

    def _numbers(self, point: Floats) -> tuple[float, ...]:
        return tuple(variable.value(x) for variable, x in zip(self.variables, point, strict=True))

    def tuned(self, targets: Floats, whole_range: bool = False) -> Floats:
        """Return the best point within the targets for the risks, by the expected cost if that is the objective.

        Each variable is first scanned over its `whole_range` if that is asked for, or if there are targets.
        """
        known: dict[tuple[float, ...], tuple[float, float]] = {}
        objective = self.problem.expected and self.over_draws

        def score(point: Floats) -> tuple[float, float]:
            """Return the worst risk over its target, or 1 if both are kept; and then the cost."""
            if (name := self._numbers(point)) not in known:
                rate, risks = self.cost_and_risks(objective or self.at_estimates, point)
                if objective and np.isfinite(targets).any():
                    risks = np.maximum(risks, self.cost_and_risks(self.at_estimates, point)[1])
                known[name] = float(np.max(risks / targets, initial=1.0)), rate
            return known[name]

        def along(point: Floats, j: int, whole_range: bool) -> Floats:
            if whole_range:
                point = min([point, *(with_position(point, j, x) for x in np.linspace(0, 1, 17))], key=score)
            for step in 2.0 ** -np.arange(4, 12):
                sides = (with_position(point, j, self.variables[j].moved(point[j], by)) for by in (step, -step))
                point = min([point, *sides], key=score)
            return point

        point, axes = self.point, range(len(self.point))
        if objective:
            allowed = (1 + NEGLIGIBLE_UNCERTAINTY) * self.cost_and_risks(self.at_estimates, point)[0]
            if score(point) < (1.0, allowed):
                return point
        whole_range |= bool(np.isfinite(targets).any())
        if len(axes) == 1:
            return along(point, 0, whole_range)
        for j in [*axes, *axes]:
            point = along(point, j, whole_range)
        for j, side in product(axes, (-1, 1)):  # A limit can bar every move of one alone.
            for _ in range(30):
                candidate = with_position(point, j, self.variables[j].moved(point[j], side / 48))
                for other in (other for other in axes if other != j):
                    candidate = along(candidate, other, whole_range=False)
                if not score(candidate) < score(point):
                    break
                point = candidate
        return point

    def near_optimal(self, near_limit: bool) -> dict[str, tuple[float, float]]:
        """Return how far each value can move alone, within the limits, before the expected cost rises by `NEAR`.

        If the policy is near a limit, rough figures cannot tell what keeps it, so no value moves towards risk.
        """
        if not self.variables:
            return {}
        objective = self.over_draws or self.at_estimates
        rate, risks = self.cost_and_risks(objective, self.point)
        most = np.maximum(constraints.ceilings(self.problem.plan.limits), risks)

        def near(j: int, position: float) -> bool:
            other, risks = self.cost_and_risks(objective, with_position(self.point, j, position))
            return other <= rate + NEAR * abs(rate) and bool((risks <= most).all())

        def reach(j: int, step: float) -> float:
            variable, inner = self.variables[j], float(self.point[j])
            while (outer := variable.moved(inner, step) if step else inner) != inner and near(j, outer):
                inner, step = outer, 1.6 * step
            if outer != inner:
                for _ in range(3):
                    middle = (inner + outer) / 2
                    inner, outer = (middle, outer) if near(j, middle) else (inner, middle)
            return variable.value(inner if inner == self.point[j] else variable.tidy(inner, 3, step > 0))

        ends = [sorted(reach(j, side * 0.015) for side in (-1, 0 if near_limit else 1)) for j in range(len(self.point))]
        return {
            variable.label(self.problem.names): (as_saved(low), as_saved(high))
            for variable, (low, high) in zip(self.variables, ends, strict=True)
        }

    def trade_offs(self) -> Floats:
        """Return rows of the cost and the two risks nearby. Intervals move together, and so do the other values."""
        timed = np.array([variable.is_time or variable.measure == "count" for variable in self.variables])
        ways = [way for way in (timed, ~timed) if way.any()]
        shifts = np.sinh(np.linspace(-2.2, 2.2, 13 if len(ways) > 1 else 61)) / 12
        scales = np.where(timed & (len(ways) > 1), 0.6, 1)
        points = [self.point + np.dot(by, ways) * scales for by in product(shifts, repeat=len(ways))]
        distinct = {self._numbers(nearby): nearby for nearby in points}
        rows = (self.cost_and_risks(self.at_estimates, np.clip(nearby, 0, 1)) for nearby in distinct.values())
        return np.array([(rate, *risks) for rate, risks in rows if rate < math.inf]).reshape(-1, 3)
