"""The best limit, found exactly.

The cost is a step function of the limit, with a step at the hazard of every age in every state. Raising the limit can
only lengthen a cycle, and moves each of its costs one way. So two limits bound the cost rate of all between them, and a
range is halved only while its bound is below the best found: branch and bound. The same holds for an age.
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

TOLERANCE, SMOOTH_TOLERANCE, MOST_TRIALS = 1e-10, 2e-5, 20_000
SMOOTH_TRIALS = 100
"""Where the cost has no steps, the bounds close slowly; so after this many the best is polished instead."""
MOST_WORK = 3e9
"""Of all the trials in a search. A cost whose steps take more than that to tell apart is as good as smooth."""


class Trial(NamedTuple):
    """`below` and `above` are the ends of the step on which `value` lies."""

    rate: float
    value: float
    below: float
    above: float
    length: float
    parts: tuple[float, ...]
    finished: bool


class Found(NamedTuple):
    value: float
    bound: str | None


def trial(evaluator: HazardEvaluator, group: list[int], value: float) -> Trial:
    cycle = evaluator.cycle(group, value)
    split = evaluator.problem.prices.split(evaluator.cycle_tally(group, cycle))
    ending = float(split.pop("preventive") + split.pop("corrective"))  # One falls as the other rises.
    parts = (ending, *map(float, split.values()))
    below, above = (value, value) if not evaluator.by_hazard else (cycle.below, cycle.above)
    return Trial(sum(parts) / cycle.length, value, below, above, cycle.length, parts, cycle.unfinished < 1e-6)


def _ends(evaluator: HazardEvaluator, group: list[int], given: tuple[float, ...] | None) -> list[Trial]:
    """Trials that reach from replacing at once to where a later replacement can gain nothing."""
    life, interval = evaluator.typical_life(group), evaluator.chains.interval
    if given and given[0] > 0:
        return [trial(evaluator, group, value) for value in given[:2]]
    first = min(life, interval) / 1000
    if evaluator.by_hazard:
        first = max(
            rule.hazard(
                evaluator.rule_values(0.0),
                np.zeros(len(evaluator.forcing)),
                group[0],
                interval / (50 if evaluator.continuous else 1),
            ),
            1e-250,
        )
        first = min(first, 1 / life) * 1e-3
    trials = [trial(evaluator, group, first)]
    while len(trials) < 600:
        last, best = trials[-1], min(each.rate for each in trials)
        spent = (
            len(trials) > 2
            and last.length <= trials[-2].length * (1 + 1e-11)
            and last.length > 2 * interval * (evaluator.by_hazard)
        )
        if (
            last.above == math.inf
            or last.rate > 3 * best
            or (given and last.value >= given[1])
            or (spent and last.below == last.above)
        ):
            break
        following = trial(
            evaluator,
            group,
            min(
                max(last.value * (2 if not evaluator.by_hazard else 4), last.above * 1.001),
                given[1] if given else 1e290,
            ),
        )
        if not following.finished:
            break
        trials.append(following)
    return trials


def best_value(evaluator: HazardEvaluator, group: list[int], given: tuple[float, ...] | None) -> Found:
    """`given` is the plan's range for the search."""
    if given and given[2]:
        return _best_on_grid(evaluator, group, *given)
    trials = _ends(evaluator, group, given)
    best, smooth, waiting = (
        min(trials),
        evaluator.continuous or not evaluator.by_hazard,
        list[tuple[float, Trial, Trial]](),
    )

    def note(left: Trial, right: Trial) -> None:
        if left.above <= right.below and left.above < right.above and right.value > left.value * (1 + 1e-9):
            heapq.heappush(waiting, (sum(map(min, left.parts, right.parts)) / right.length, left, right))

    for pair in pairwise(trials):
        note(*pair)
    spent = 0.0
    for done in range(SMOOTH_TRIALS if smooth else MOST_TRIALS):
        if not waiting or waiting[0][0] >= best.rate * (1 - (SMOOTH_TOLERANCE if smooth else TOLERANCE)):
            break
        if spent > MOST_WORK / _searches(evaluator) and done > SMOOTH_TRIALS / 3:
            smooth = True
            break
        _, left, right = heapq.heappop(waiting)
        if left.above < right.below:
            middle = trial(
                evaluator, group, min(math.sqrt(left.above) * math.sqrt(right.below) * (1 + 1e-14), right.below)
            )
            best, spent = min(best, middle), spent + evaluator.work(group, middle.length)
            note(left, middle)
            note(middle, right)
    if smooth:
        ends = np.log(np.clip([best.value / 1.1, best.value * 1.1], trials[0].value, trials[-1].value))
        near = minimize_scalar(lambda x: trial(evaluator, group, math.exp(x)).rate, bounds=ends, method="bounded")
        best = min(best, trial(evaluator, group, math.exp(near.x)))
    if trials[-1].rate <= best.rate * (1 + 1e-6):
        never = evaluator.failure_ends_life and not given
        return Found(math.inf if never else trials[-1].value, "upper")
    return Found(_tidy(evaluator, group, best, smooth), "lower" if best.length <= trials[0].length else None)


def _searches(evaluator: HazardEvaluator) -> int:
    """How many share the work."""
    return 1 if evaluator.whole else len(evaluator.forcing)


def _best_on_grid(evaluator: HazardEvaluator, group: list[int], low: float, high: float, step: float) -> Found:
    """Of a grid that is too fine to try whole, only the points around the best that would be found without it."""
    first = low or step
    last = float(np.floor(min((high - first) / step + 0.5 - 1e-9, 1e300)))

    def at(place: float) -> Trial:
        return trial(evaluator, group, float(f"{first + place * step:.12g}"))

    most = int(np.clip(MOST_WORK / _searches(evaluator) / evaluator.work(group, at(last).length), 20, MOST_TRIALS))
    places = np.arange(min(last, most) + 1)
    if last > most:
        centre = np.rint(min((best_value(evaluator, group, (low, high, 0.0)).value - first) / step, last))
        places = np.unique(np.clip(centre + np.arange(-10, 11), 0, last))
    best, place = min((at(place), place) for place in places.tolist())
    return Found(best.value, {0.0: "lower", last: "upper"}.get(place))


def _tidy(evaluator: HazardEvaluator, group: list[int], best: Trial, smooth: bool) -> float:
    """The roundest value that does as well."""
    centre = (
        best.value if smooth or not best.below else math.sqrt(best.below) * math.sqrt(min(best.above, 4 * best.below))
    )
    for digits in range(2, 15):
        value = float(f"{centre:.{digits}g}")
        if trial(evaluator, group, value).rate <= best.rate * (1 + (SMOOTH_TOLERANCE if smooth else 1e-13)):
            return value
    return best.value


def best_by_simulation(evaluator: HazardEvaluator, start: Floats, free: list[list[int]], run: Run) -> Floats:
    """One group of limits at a time, on the same lives, with ever smaller factors."""
    limits = start.copy()

    def cost(trial_limits: Floats) -> float:
        return evaluator.problem.prices.rate(evaluator.simulate(trial_limits, 20_000, 1e6, run.key(1), run.jobs))[0]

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
