"""The best age and count. One recursion costs all of them within its reach, which grows until it holds the best."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.models.repair.counts import has_bounded_age, long_run_failure_rate
from cbmfit.policy.evaluate.base import NoRecursion
from cbmfit.policy.evaluate.repair import FINE, MARGIN, ROUGH, Cycles, RepairEvaluator, reach
from cbmfit.policy.plan import Range

WORTH = 1e-4
"""The least share of the cost that a limit must save. One that saves less is left out."""
OPEN: Range = (0.0, math.inf, 0.0)
MOST_COUNT = 384
"""The highest count, unless the plan gives a range. The work grows with the square of the count."""


class Point(NamedTuple):
    cost: float
    age: float
    failures: float
    cut_short: bool = False
    """Whether the cost still fell where the recursion gave out."""


NOWHERE = Point(math.inf, math.inf, math.inf)


class AgeCountSearch:
    """The search within two ranges. One whose ends are equal holds its value, which may be infinite."""

    def __init__(self, evaluator: RepairEvaluator, ages: Range, counts: Range) -> None:
        self.evaluator, self.ages, self.counts = evaluator, ages, counts

    def best(self) -> Point:
        """Return the cheapest point. Of two that cost the same, it is the one with fewer limits."""
        best = NOWHERE
        if self.ages[1] == self.counts[1] == math.inf:
            with suppress(NoRecursion):
                best = best._replace(cost=self.evaluator.cost(math.inf, math.inf))
        never, points = best.cost, []
        if never and self.ages[0] < self.counts[1] == math.inf:
            points.append(self._by_age(never))
        if never and self.counts[0] < math.inf:
            points.append(self._by_count(never))
        for point in points:
            if point.cost * (1 + WORTH) < best.cost:
                best = point
        if best.cost == math.inf:
            raise InputError("A life has too many failures to search. Give age or count a range under [search].")
        return best

    def _by_age(self, never: float) -> Point:
        """Return the best age with no count, doubling the horizon. `never` is the cost with neither limit."""
        system, (low, high, _) = self.evaluator.system, self.ages
        horizon = min(max(1.5 * min(system.scale, system.wear_life), 2 * low), MARGIN * high)
        best, best_horizon = NOWHERE, 0.0
        with suppress(NoRecursion):
            for _ in range(60):
                table = self._table(horizon, math.inf, ROUGH)
                point = self._cheapest(table, math.inf)
                if point.cost < best.cost or best.age > best_horizon / 2:
                    best, best_horizon = point, horizon
                settled = best.age < horizon / 3 and best.cost < never
                if settled or table.ended[-1] or horizon >= MARGIN * high or self._levelled(horizon):
                    return self._polished(best_horizon, best, math.inf)
                horizon = min(2 * horizon, MARGIN * high)
        return self._polished(best_horizon, best, math.inf)._replace(cut_short=True)

    def _by_count(self, never: float) -> Point:
        """Return the best count and age, doubling the highest count. `never` is the cost with neither limit."""
        (low, high, _), best = self.counts, (0.0, NOWHERE, 0.0)
        most = min(max(2 * low, 6), high)
        with suppress(NoRecursion):
            while True:
                horizon = reach(self.evaluator.system, self.ages[1], most)
                table = self._table(horizon, most, ROUGH)
                best = horizon, (point := self._cheapest(table, most)), most
                settled = point.failures <= 0.7 * most and point.cost < never
                if settled or most == high or table.overflow < 1e-6 or self._levelled(table.at(horizon).length[-1]):
                    return self._polished(*best)
                if high == math.inf and most >= MOST_COUNT:
                    return self._polished(*best)._replace(cut_short=point.failures == most)
                most = min(2 * most, high)
        return self._polished(*best)._replace(cut_short=True)

    def _levelled(self, life: float) -> bool:
        """Return whether a longer life than this would only bring the cost nearer to that of repairing for ever."""
        system = self.evaluator.system
        if self.ages[1] < math.inf or self.counts[0] < self.counts[1] < math.inf or system.limit < math.inf:
            return False
        memory = 1 / (1 - system.factor**system.shape) if has_bounded_age(system) else 1.0
        return math.inf > life * long_run_failure_rate(system) > 4 + 8 * memory

    def _table(self, horizon: float, most: float, tolerance: float) -> Cycles:
        every = self.counts[0] < most < math.inf
        return Cycles.of(self.evaluator.system, horizon, most, self.evaluator.rate, tolerance, every)

    def _cheapest(self, table: Cycles, most: float, ages: Floats | None = None) -> Point:
        """Return the cheapest among the table's counts up to `most`, or with no count if that is infinite."""
        (low, high, step), (fewest, _, stride) = self.ages, self.counts
        ages = np.append(table.ages if ages is None else ages, [low, high])
        if step:
            ages = low + step * np.minimum(np.rint((ages - low) / step), (high - low + 1e-9 * step) // step)
        ages = np.unique(ages[(ages >= low) & (ages <= high) & (ages > 0)])
        counts = np.append(np.arange(1, table.classes), most)
        known = (ages <= table.horizon / MARGIN * (1 + 1e-9))[:, None] | table.ended
        allowed = counts == most if most == math.inf else (counts >= fewest) & ((counts - fewest) % (stride or 1) == 0)
        costs = np.where(known & allowed, self.evaluator.rate(table.at(ages)), math.inf)
        first = -1 if ages[-1] == math.inf and costs[-1].min() <= costs.min() * (1 + WORTH) else 0
        i, j = np.unravel_index(costs[first:].argmin(), costs[first:].shape)
        return Point(float(costs[first:][i, j]), float(ages[first:][i]), float(counts[j]))

    def _polished(self, horizon: float, point: Point, most: float) -> Point:
        """Return the point refined on a fine grid that holds little more than it, and then between the nodes."""
        if point.cost == math.inf:
            return point
        most = min(most, math.ceil(1.2 * point.failures) + 1) if most < math.inf else most
        with suppress(NoRecursion):
            for _ in range(30):
                horizon = min(horizon, 3 * point.age, reach(self.evaluator.system, 3 * point.age, most))
                table = self._table(horizon, most, FINE)
                point = found if (found := self._cheapest(table, most)).cost < math.inf else point
                if not point.age < horizon / 10:
                    break
            if point.age < math.inf:
                point = self._cheapest(table, most, point.age * np.linspace(0.97, 1.03, 601))
        if self.ages[2] or point.age in self.ages[:2]:
            return point
        return point._replace(age=float(np.clip(float(f"{point.age:.4g}"), *self.ages[:2])))
