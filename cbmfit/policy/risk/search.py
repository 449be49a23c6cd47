"""The best limit, found exactly.

The cost is a step function of the limit, with a step at the hazard of every age in every state. Raising the limit can
only lengthen a cycle, and moves each of its costs one way. So two limits bound the cost rate of all between them, and a
range is halved only while its bound is below the best found: branch and bound. The same holds for an age.
"""

import heapq
import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from cbmfit.models.random import Key
from cbmfit.policy.engine import simulate_policy
from cbmfit.policy.risk import rule
from cbmfit.policy.risk.case import Case
from cbmfit.readings import Floats

TOLERANCE, SMOOTH_TOLERANCE, MOST_TRIALS = 1e-10, 2e-5, 20_000
SMOOTH_TRIALS = 100
"""Where the cost has no steps, the bounds close slowly; so after this many the best is polished instead."""


class Trial(NamedTuple):
    """`below` and `above` are the ends of the step on which `value` lies."""

    rate: float
    value: float
    below: float
    above: float
    length: float
    parts: tuple[float, ...]
    finished: bool


@dataclass(frozen=True)
class Found:
    value: float
    bound: str | None


def trial(case: Case, group: list[int], value: float) -> Trial:
    cycle = case.cycle(group, value)
    split = case.setting.prices.split(case.cycle_tally(group, cycle))
    ending = float(split.pop("preventive") + split.pop("corrective"))  # One falls as the other rises.
    parts = (ending, *map(float, split.values()))
    below, above = (value, value) if case.kind == "age" else (cycle.below, cycle.above)
    return Trial(sum(parts) / cycle.length, value, below, above, cycle.length, parts, cycle.unfinished < 1e-6)


def _ends(case: Case, group: list[int], given: tuple[float, ...] | None) -> list[Trial]:
    """Trials that reach from replacing at once to where a later replacement can gain nothing."""
    life, interval = float(case.setting.dynamics.typical_lives[group].min()), case.chains.interval
    if given and given[0] > 0:
        return [trial(case, group, value) for value in given[:2]]
    first = min(life, interval) / 1000
    if case.kind != "age":
        first = max(
            rule.hazard(
                case.values(0.0), np.zeros(len(case.forcing)), group[0], interval / (50 if case.continuous else 1)
            ),
            1e-250,
        )
        first = min(first, 1 / life) * 1e-3
    trials = [trial(case, group, first)]
    while len(trials) < 600:
        last, best = trials[-1], min(each.rate for each in trials)
        spent = (
            len(trials) > 2
            and last.length <= trials[-2].length * (1 + 1e-11)
            and last.length > 2 * interval * (case.kind != "age")
        )
        if (
            last.above == math.inf
            or last.rate > 3 * best
            or (given and last.value >= given[1])
            or (spent and last.below == last.above)
        ):
            break
        following = trial(
            case,
            group,
            min(max(last.value * (2 if case.kind == "age" else 4), last.above * 1.001), given[1] if given else 1e290),
        )
        if not following.finished:
            break
        trials.append(following)
    return trials


def best_value(case: Case, group: list[int], given: tuple[float, ...] | None) -> Found:
    """`given` is the plan's range for the search."""
    if given and given[2]:
        grid = np.arange(
            given[0] or given[2], given[1] + given[2] / 2, max(given[2], (given[1] - given[0]) / MOST_TRIALS)
        )
        best = min(trial(case, group, float(f"{value:.12g}")) for value in grid)
        return Found(best.value, {grid[0]: "lower", grid[-1]: "upper"}.get(grid[np.abs(grid - best.value).argmin()]))
    trials = _ends(case, group, given)
    best, smooth, waiting = min(trials), case.continuous or case.kind == "age", list[tuple[float, Trial, Trial]]()

    def note(left: Trial, right: Trial) -> None:
        if left.above <= right.below and left.above < right.above and right.value > left.value * (1 + 1e-9):
            heapq.heappush(waiting, (sum(map(min, left.parts, right.parts)) / right.length, left, right))

    for pair in pairwise(trials):
        note(*pair)
    for _ in range(SMOOTH_TRIALS if smooth else MOST_TRIALS):
        if not waiting or waiting[0][0] >= best.rate * (1 - (SMOOTH_TOLERANCE if smooth else TOLERANCE)):
            break
        _, left, right = heapq.heappop(waiting)
        if left.above < right.below:
            middle = trial(case, group, min(math.sqrt(left.above) * math.sqrt(right.below) * (1 + 1e-14), right.below))
            best = min(best, middle)
            note(left, middle)
            note(middle, right)
    if smooth:
        ends = np.log(np.clip([best.value / 1.1, best.value * 1.1], trials[0].value, trials[-1].value))
        near = minimize_scalar(lambda x: trial(case, group, math.exp(x)).rate, bounds=ends, method="bounded")
        best = min(best, trial(case, group, math.exp(near.x)))
    if trials[-1].rate <= best.rate * (1 + 1e-6):
        never = case.mode == "terminal" and not given
        return Found(math.inf if never else trials[-1].value, "upper")
    return Found(_tidy(case, group, best, smooth), "lower" if best.length <= trials[0].length else None)


def _tidy(case: Case, group: list[int], best: Trial, smooth: bool) -> float:
    """The roundest value that does as well."""
    centre = (
        best.value if smooth or not best.below else math.sqrt(best.below) * math.sqrt(min(best.above, 4 * best.below))
    )
    for digits in range(2, 15):
        value = float(f"{centre:.{digits}g}")
        if trial(case, group, value).rate <= best.rate * (1 + (SMOOTH_TOLERANCE if smooth else 1e-13)):
            return value
    return best.value


def best_by_simulation(case: Case, start: Floats, free: list[list[int]], key: Key, jobs: int | None) -> Floats:
    """One group of limits at a time, on the same lives, with ever smaller factors."""
    limits = start.copy()

    def cost(trial_limits: Floats) -> float:
        tallies = simulate_policy(case.setting, case.kind, case.values(trial_limits), 20_000, 1e6, key, jobs)
        return case.setting.prices.rate(tallies)[0]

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
