"""The best hazard limit or age, found exactly by branch and bound.

The cost is a step function of the limit, with a step at the hazard of every age in every state. Raising the limit can
only lengthen a cycle, and moves each of its costs one way. So two limits bound the cost rate of all between them, and a
range is halved only while its bound is below the best found. The same holds for an age.
"""

import heapq
import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from cbmfit.core.readings import Floats
from cbmfit.core.run import Run
from cbmfit.policy.evaluate.hazard import HazardEvaluator
from cbmfit.policy.rules import hazard as rule

TOLERANCE, SMOOTH_TOLERANCE, MOST_CANDIDATES = 1e-10, 2e-5, 20_000
SMOOTH_CANDIDATES = 100
"""Where the cost has no steps, the bounds close slowly; so after this many the best is polished instead."""
MOST_WORK = 3e9
"""The most work in a search. A cost whose steps take more than that to tell apart is as good as smooth."""


class Candidate(NamedTuple):
    """A limit and its cost. `below` and `above` are the ends of the step of the cost on which `value` lies."""

    rate: float
    value: float
    below: float
    above: float
    length: float
    parts: tuple[float, ...]
    finished: bool


class BestLimit(NamedTuple):
    value: float
    bound: str | None


def try_limit(evaluator: HazardEvaluator, group: list[int], value: float) -> Candidate:
    """Return the cost of a group at one limit, by the recursion."""
    cycle = evaluator.cycle(group, value)
    split = evaluator.problem.prices.split(evaluator.cycle_tally(group, cycle))
    ending = float(split.pop("preventive") + split.pop("corrective"))  # One falls as the other rises.
    parts = (ending, *map(float, split.values()))
    below, above = (cycle.below, cycle.above) if evaluator.by_hazard else (value, value)
    return Candidate(sum(parts) / cycle.length, value, below, above, cycle.length, parts, cycle.unfinished < 1e-6)


def _ends(evaluator: HazardEvaluator, group: list[int], given: tuple[float, ...] | None) -> list[Candidate]:
    """Return candidates that reach from replacing at once to where a later replacement can gain nothing."""
    life, interval = evaluator.typical_life(group), evaluator.chains.interval
    if given and given[0] > 0:
        return [try_limit(evaluator, group, value) for value in given[:2]]
    first, factor, shortest = min(life, interval) / 1000, 2, 0.0
    if evaluator.by_hazard:
        new, age = np.zeros(len(evaluator.forcing)), interval / 50 if evaluator.continuous else interval
        lowest_hazard = max(rule.hazard(evaluator.rule_values(0.0), new, group[0], age), 1e-250)
        first, factor, shortest = min(lowest_hazard, 1 / life) * 1e-3, 4, 2 * interval
    candidates, highest = [try_limit(evaluator, group, first)], given[1] if given else 1e290
    while len(candidates) < 600:
        last, best = candidates[-1], min(each.rate for each in candidates)
        levelled = len(candidates) > 2 and shortest < last.length <= candidates[-2].length * (1 + 1e-11)
        if last.above == math.inf or last.rate > 3 * best or last.value >= highest:
            break
        if levelled and last.below == last.above:
            break
        following = try_limit(evaluator, group, min(max(last.value * factor, last.above * 1.001), highest))
        if not following.finished:
            break
        candidates.append(following)
    return candidates


def best_value(evaluator: HazardEvaluator, group: list[int], given: tuple[float, ...] | None) -> BestLimit:
    """Return a group's best limit, within the plan's range if that is `given`."""
    if given and given[2]:
        return _best_on_grid(evaluator, group, *given)
    candidates = _ends(evaluator, group, given)
    best, smooth = min(candidates), evaluator.continuous or not evaluator.by_hazard
    waiting: list[tuple[float, Candidate, Candidate]] = []

    def note(left: Candidate, right: Candidate) -> None:
        if left.above <= right.below and left.above < right.above and right.value > left.value * (1 + 1e-9):
            heapq.heappush(waiting, (sum(map(min, left.parts, right.parts)) / right.length, left, right))

    for pair in pairwise(candidates):
        note(*pair)
    spent = 0.0
    for done in range(SMOOTH_CANDIDATES if smooth else MOST_CANDIDATES):
        if not waiting or waiting[0][0] >= best.rate * (1 - (SMOOTH_TOLERANCE if smooth else TOLERANCE)):
            break
        if spent > MOST_WORK / _searches(evaluator) and done > SMOOTH_CANDIDATES / 3:
            smooth = True
            break
        _, left, right = heapq.heappop(waiting)
        if left.above < right.below:
            halfway = math.sqrt(left.above) * math.sqrt(right.below) * (1 + 1e-14)
            middle = try_limit(evaluator, group, min(halfway, right.below))
            best, spent = min(best, middle), spent + evaluator.work(group, middle.length)
            note(left, middle)
            note(middle, right)
    if smooth:
        ends = np.log(np.clip([best.value / 1.1, best.value * 1.1], candidates[0].value, candidates[-1].value))
        near = minimize_scalar(lambda x: try_limit(evaluator, group, math.exp(x)).rate, bounds=ends, method="bounded")
        best = min(best, try_limit(evaluator, group, math.exp(near.x)))
    if candidates[-1].rate <= best.rate * (1 + 1e-6):
        never = evaluator.failure_ends_life and not given
        return BestLimit(math.inf if never else candidates[-1].value, "upper")
    return BestLimit(_tidy(evaluator, group, best, smooth), "lower" if best.length <= candidates[0].length else None)


def _searches(evaluator: HazardEvaluator) -> int:
    """Return how many searches share the work."""
    return 1 if evaluator.whole else len(evaluator.forcing)


def _best_on_grid(evaluator: HazardEvaluator, group: list[int], low: float, high: float, step: float) -> BestLimit:
    """Return the best point of a grid. If it is too fine to try whole, only points near the optimum are tried."""
    first = low or step
    last = float(np.floor(min((high - first) / step + 0.5 - 1e-9, 1e300)))

    def at(place: float) -> Candidate:
        return try_limit(evaluator, group, float(f"{first + place * step:.12g}"))

    most = int(np.clip(MOST_WORK / _searches(evaluator) / evaluator.work(group, at(last).length), 20, MOST_CANDIDATES))
    places = np.arange(min(last, most) + 1)
    if last > most:
        centre = np.rint(min((best_value(evaluator, group, (low, high, 0.0)).value - first) / step, last))
        places = np.unique(np.clip(centre + np.arange(-10, 11), 0, last))
    best, place = min((at(place), place) for place in places.tolist())
    return BestLimit(best.value, {0.0: "lower", last: "upper"}.get(place))


def _tidy(evaluator: HazardEvaluator, group: list[int], best: Candidate, smooth: bool) -> float:
    """Return the roundest value that does as well."""
    centre = best.value
    if best.below and not smooth:  # Take the middle of its step.
        centre = math.sqrt(best.below) * math.sqrt(min(best.above, 4 * best.below))
    for digits in range(2, 15):
        value = float(f"{centre:.{digits}g}")
        if try_limit(evaluator, group, value).rate <= best.rate * (1 + (SMOOTH_TOLERANCE if smooth else 1e-13)):
            return value
    return best.value


def best_by_simulation(evaluator: HazardEvaluator, start: Floats, free: list[list[int]], run: Run) -> Floats:
    """Return the limits after moving one group at a time, on the same lives, by ever smaller factors."""
    limits = start.copy()

    def cost(moved: Floats) -> float:
        tallies = evaluator.simulate({evaluator.key: moved}, 20_000, 1e6, run.key(1), run.jobs)
        return evaluator.problem.prices.rate(tallies)[0]

    lowest = cost(limits)
    for factor in (3.0, 3.0, 1.6, 1.25, 1.1):
        for group in free:
            centre = limits.copy()
            for power in (-2, -1, 1, 2):
                other = centre.copy()
                other[group] = float(f"{centre[group[0]] * factor**power:.3g}")
                if (rate := cost(other)) < lowest:
                    limits, lowest = other, rate
    return limits
