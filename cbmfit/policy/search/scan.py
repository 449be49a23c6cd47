"""The global search for a policy that inspects at intervals, under any rule and either way to evaluate.

The cost has a local minimum for each number of inspections in a life, so the interval is scanned, with the other
values tuned at each stop. The best few dips are then descended with more lives, and the winner is polished with more
still. Within a stage all candidates meet the same random numbers, and each stage has new ones. Separate
intervals are first kept equal, and then set free. Intervals in a simple ratio bring visits together, which saves
set-ups. Such an optimum is a spike that no descent would find, so each promising ratio is searched by itself.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from cbmfit.core.progress import progress
from cbmfit.core.readings import Floats
from cbmfit.core.run import Run
from cbmfit.parallel.threads import in_threads
from cbmfit.policy.evaluate.base import NoRecursion
from cbmfit.policy.evaluate.evaluator import FINE_LIVES, Evaluator
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.search.budget import check_search
from cbmfit.policy.search.local import with_position
from cbmfit.policy.search.space import INITIAL_PROBABILITIES, Space

DIPS = 4
SCAN_STEPS, DESCENT_STEPS, POLISH_STEPS = 4e5, 1.5e6, 7e6
"""The most component steps that one candidate gets in each stage."""
FACTORS, RATIOS = (0.25, 0.5, 0.7, 1.4, 2, 4, 8), (1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 3)
"""The factors tried on an interval, and its ratios to the other intervals."""
MOST_RATIOS = 3


class Optimum(NamedTuple):
    space: Space
    """The space searched, or a part of it in which the intervals are multiples of one."""
    point: Floats
    bounds: dict[str, str]
    """The variables that ended at an end of their range: `lower` or `upper`, in the user's units."""


class SampleAverage:
    """The sample-average objective: the cost on fixed random numbers, as a function of the point."""

    def __init__(
        self, evaluator: Evaluator, space: Space, lives: float, steps: float, key: np.uint64, jobs: int | None
    ):
        self.evaluator, self.space, self.effort, self.jobs = evaluator, space, (lives, steps, key), jobs
        self.known: dict[bytes, float] = {}

    def __call__(self, point: Floats, jobs: int | None = 1) -> float:
        values = self.space.values(point)
        if (name := RULES[self.space.kind].decisions(values).tobytes()) not in self.known:
            self.known[name] = self.evaluator.score(values, *self.effort, jobs)
        return self.known[name]

    def within(self, space: Space) -> "SampleAverage":
        """Return the same objective over other variables."""
        objective = SampleAverage(self.evaluator, space, *self.effort, self.jobs)
        objective.known = self.known
        return objective

    def all(self, points: Sequence[Floats]) -> list[float]:
        return list(in_threads(self, points, 1 if self.evaluator.quick else self.jobs))

    def best(self, points: Sequence[Floats]) -> Floats:
        return points[int(np.argmin(self.all(points)))]

    def compass(self, point: Floats, free: Sequence[int], step: float, finest: float, most: int) -> Floats:
        """Move to the best neighbour along an axis, or along all that helped; halve the step when none is better."""
        if not free:
            return point
        for _ in range(most):
            here, candidates, combined = self(point), [], point.copy()
            for j in free:
                variable = self.space.variables[j]
                for side in (-1, 1):
                    by = side * step * (0.25 if variable.is_time else 1)
                    candidates.append(with_position(point, j, variable.moved(point[j], by)))
            costs = np.reshape(self.all(candidates), (-1, 2))
            if costs.min() < here:
                for n, j in enumerate(free):
                    if costs[n].min() < here:
                        combined[j] = candidates[2 * n + int(costs[n].argmin())][j]
                point = self.space.settled(self.best([*candidates, combined]))
            elif (step := step / 2) < finest:
                break
        return point

    def descend(self, point: Floats) -> Floats:
        """Return the minimum by Nelder and Mead's simplex, which can follow a valley that runs across the axes."""
        sizes = np.array([0.008 if variable.is_time else 0.06 for variable in self.space.variables])
        simplex = np.vstack([point, point + np.diag(np.where(point > 0.5, -sizes, sizes))])
        tolerance, evaluations = (1e-5, 80) if self.evaluator.quick else (1e-3, 22)
        options = {"xatol": tolerance, "fatol": np.inf, "maxfev": evaluations * len(point), "initial_simplex": simplex}
        found = minimize(self, point, method="Nelder-Mead", bounds=[(0, 1)] * len(point), options=options)
        return self.space.settled(found.x)


def search(evaluator: Evaluator, space: Space, run: Run, start: Floats | None = None) -> Optimum:
    """Return the best point of a space. From a `start`, only the last stage is run."""
    if not space.variables:
        return Optimum(space, np.empty(0), {})
    try:
        return _search(evaluator, space, run) if start is None else _polished(evaluator, [(space, start)], run)
    except NoRecursion as reason:
        evaluator.give_up_recursion(reason)
        return _search(evaluator, space, run)


def _stage_objective(evaluator: Evaluator, space: Space, near: Floats, number: int, run: Run) -> SampleAverage:
    """Return the objective of a stage, with the lives that it needs. The descent is number 2, and the polish 3."""
    precision, steps, least = (0.006, DESCENT_STEPS, 3000) if number == 2 else (0.002, POLISH_STEPS, FINE_LIVES)
    if evaluator.recursion:
        return SampleAverage(evaluator, space, least, steps, run.key(number), run.jobs)
    values, steps = space.values(near), steps * evaluator.effort_share
    lives = evaluator.effort(values, precision, steps, run.key(100 + number), run.jobs)
    lives = max(lives, min(least, evaluator.effort(values, 1e-9, steps, run.key(100 + number), run.jobs)), 200)
    return SampleAverage(evaluator, space, lives, 3 * steps, run.key(number), run.jobs)


def _local_minimum(objective: SampleAverage, start: Floats) -> Floats:
    """Return the nearest local minimum. A simplex collapses on the edge of a limit, so there it is restarted."""
    point = objective.descend(start)
    if objective.evaluator.limited:
        point = objective.descend(objective.compass(point, range(len(point)), 0.12, 0.02, most=8))
    return point


def _search(evaluator: Evaluator, space: Space, run: Run) -> Optimum:
    """Run all three stages: the scan, the descent from each dip, and the polish."""
    check_search(evaluator, space)
    task, free = f"Searching the {space.kind} policy", space
    timed = [space.variables[j] for j in space.times]
    together = not np.isfinite(space.fixed["interval"]).any()  # The plan fixes no interval.
    lockable = len(timed) > 1 and together and not any(variable.given for variable in timed)
    space = free.locked([1] * len(timed)) if lockable else free

    dips = _scan(evaluator, space, run, task)
    descent = _stage_objective(evaluator, space, dips[0], 2, run)

    def descended(starts: list[tuple[Space, Floats]]) -> list[tuple[Space, Floats]]:
        ends = in_threads(
            lambda start: _local_minimum(descent.within(start[0]), start[1]), starts, 1 if evaluator.quick else run.jobs
        )
        return [(part, end) for (part, _), end in zip(starts, ends, strict=True)]

    minima = descended([(space, dip) for dip in dips])
    best = descent.best([point for _, point in minima])
    if timed and (len(timed) > 1 or not together):
        progress(task, 70, 100)
        apart = _hop_intervals(descent.within(free), free.point(space.values(best)))
        starts = [(free, apart)]
        if lockable and RULES[space.kind].may_skip:
            starts += _unwatched_spaces(free, apart)
        minima += descended(starts)
        if lockable:
            apart = next(point for part, point in reversed(minima) if part is free)
            minima += descended(list(_ratio_spaces(free, apart)))
    progress(task, 85, 100)
    optimum = _polished(evaluator, sorted(minima, key=lambda minimum: minimum[1] is not best), run)
    progress(task, 100, 100)
    return optimum


def _polished(evaluator: Evaluator, minima: list[tuple[Space, Floats]], run: Run) -> Optimum:
    """Return the best of these minima on new lives, refined and rounded, with the bounds on which it lies."""
    polish = _stage_objective(evaluator, *minima[0], 3, run)
    least = min(polish.within(part)(point, run.jobs) for part, point in minima)
    if len(minima) > 1 and evaluator.limited:  # On new lives, a cheap one may lie just past the limit.
        cheap = [each for each in minima if evaluator.cost(each[0].values(each[1]), *polish.effort, run.jobs) < least]
        minima += [
            (part, polish.within(part).compass(point, range(len(point)), 0.02, 0.008, most=5)) for part, point in cheap
        ]
    space, point = min(minima, key=lambda minimum: polish.within(minimum[0])(minimum[1], run.jobs))
    polish = polish.within(space)
    point = polish.compass(point, range(len(point)), 0.04, 0.008, most=12 if evaluator.effort_share == 1 else 6)
    if limited := evaluator.limited:  # The way down runs along the edge of the limit.
        point = polish.best([point, polish.descend(point) if evaluator.recursion else point])
        point = polish.compass(point, range(len(point)), 0.004, 0.001, most=8)
    cost, bounds = polish(point), {}
    slack = abs(cost) * (1e-9 if evaluator.quick else 2e-4)
    for j, variable in enumerate(space.variables):
        end = float(round(point[j]))
        candidate = with_position(point, j, end)
        if abs(point[j] - end) < 0.03 and polish(candidate, run.jobs) <= cost + slack:
            point = candidate
        # A probability of 0 or 1, or the first or last of the possible intervals, is no bound to warn of.
        natural = variable.measure == "probability" and not variable.given
        natural |= bool(variable.choices)
        if variable.value(point[j]) == variable.value(end) and variable.low != variable.high and not natural:
            at_top = (end == 1) == (variable.high > variable.low)
            bounds[variable.label(space.problem.names)] = "upper" if at_top else "lower"
    allowance = 6e-3 if not evaluator.recursion else 1e-3 if limited else 1e-4
    for digits in (3, 4, 5):
        tidy = np.array([variable.tidy(x, digits, limited) for variable, x in zip(space.variables, point, strict=True)])
        if polish(tidy, run.jobs) <= cost + abs(cost) * allowance:
            point = tidy
            break
    return Optimum(space, point, bounds)


def _scan(evaluator: Evaluator, space: Space, run: Run, task: str) -> list[Floats]:
    """Return the lowest local minima along the interval, best first."""
    timed = np.array([variable.is_time for variable in space.variables])
    others, positions = np.flatnonzero(~timed).tolist(), space.scan()
    point, points, costs = np.where(timed, 1.0, 0.7), list[Floats](), list[float]()
    intervals, postponed, limited = [], {}, evaluator.limited
    levels = np.array([variable.measure in ("level", "state") for variable in space.variables])
    for j, variable in enumerate(space.variables):
        if variable.measure == "probability":
            point[j] = np.clip(variable.position(INITIAL_PROBABILITIES.get(variable.key, 0.1)), 0, 1)

    def tuned(objective: SampleAverage, point: Floats) -> Floats:
        finest = 0.02 if timed.any() and not (limited or space.possible) else 0.005
        return objective.compass(point, others, 0.06, finest, most=(7 if limited else 3) + 2 * len(others))

    for position in positions:
        progress(task, 45 * len(points) // len(positions), 100)
        point = np.where(timed, position, point)
        interval = min((v.value(position) for v in space.variables if v.is_time), default=space.mean_lives.min() / 20)
        steps_a_time = RULES[space.kind].effort / interval + space.problem.dynamics.work
        steps_a_life = len(space.problem.names) * (1 + space.mean_lives.max() * steps_a_time)
        lives = np.clip(SCAN_STEPS / steps_a_life, 200, 4000)
        steps = 3 * max(SCAN_STEPS, lives * steps_a_life)
        objective = SampleAverage(evaluator, space, lives, steps, run.key(1), run.jobs)
        if others:
            shares, moved = (0.1, 0.3, 0.5, 0.7, 0.85, 0.97), levels if levels.any() else ~timed
            point = objective.best([point, *(np.where(moved, share, point) for share in shares)])
            # Long intervals are many and often hopeless, so they are tuned later, if they come near the best.
            if interval > space.mean_lives.min() / 5 and not space.possible:
                postponed[len(points)] = objective
            else:
                point = tuned(objective, point)
        points.append(point)
        intervals.append(interval)
        costs.append(objective(point))
        rising = len(costs) > 3 and costs[-1] > costs[-2] > costs[-3] and costs[-1] > 1.15 * min(costs)
        if rising and interval < space.mean_lives.min() / 12:
            break
    alike = space.mean_lives.max() < 1.5 * space.mean_lives.min()
    for k in sorted(postponed, key=costs.__getitem__):
        if costs[k] <= min(costs) + (0.3 if alike and not limited else 0.5) * abs(min(costs)):
            points[k] = tuned(postponed[k], points[k])
            costs[k] = postponed[k](points[k])
    progress(task, 60, 100)
    padded = np.pad(costs, 1, constant_values=np.inf)
    dips = [k for k in np.argsort(costs, kind="stable") if costs[k] <= min(padded[k], padded[k + 2]) or space.possible]
    # With a dozen inspections in a life the cost is smooth in the interval, and further dips there are only noise.
    smooth = [k for k in dips if intervals[k] < space.mean_lives.min() / 12]
    dips = [k for k in dips if k not in smooth[1:] or space.possible]
    reach = 0.15 if not limited else 0.4 if evaluator.quick else 3.0  # A rough penalty can hide a good interval.
    return [points[k] for k in dips[:DIPS] if costs[k] <= min(costs) + reach * abs(min(costs))]


def _hop_intervals(objective: SampleAverage, point: Floats) -> Floats:
    """Move each interval in turn to its best among distant values and simple ratios to the others."""
    space = objective.space
    for j in space.times:
        variable, intervals = space.variables[j], space.values(point)["interval"]
        levels = [k for k, each in enumerate(space.variables) if each.measure == "level" and each.overlaps(variable)]
        others = {value for i, value in enumerate(intervals) if i not in variable.components and value < math.inf}
        values = [variable.value(point[j]) * ratio for ratio in FACTORS] + [a * b for a, b in product(others, RATIOS)]
        candidates = np.tile(point, (len(values), 1))
        candidates[:, j] = np.clip([variable.position(value) for value in values], 0, 1)
        nearest = candidates[np.argsort(objective.all(list(candidates)), kind="stable")[:3]]
        point = objective.best([objective.compass(each, levels, 0.06, 0.025, most=4) for each in (point, *nearest)])
    return point


def _ratio_spaces(space: Space, point: Floats) -> Iterator[tuple[Space, Floats]]:
    """Yield spaces whose intervals are whole multiples of one and near this point's, and a start in each."""
    intervals = np.array([space.variables[j].value(point[j]) for j in space.times])
    near = [(parts * intervals / intervals.min()).round(6) for parts in (1, 2)]
    rounded = [way(ratios).astype(int) for ratios in near for way in (np.floor, np.ceil, np.rint)]
    found = {tuple(multiples // math.gcd(*multiples)) for multiples in rounded}

    def distortion(multiples: tuple[int, ...]) -> float:
        return float(np.std(np.log(intervals / multiples)) + 0.05 * math.log(min(multiples)))

    for multiples in sorted(sorted(found - {(1,) * len(intervals)}), key=distortion)[:MOST_RATIOS]:
        locked = space.locked(multiples)
        yield locked, locked.point(space.values(point), math.exp(np.mean(np.log(intervals / multiples))))


def _unwatched_spaces(space: Space, point: Floats) -> Iterator[tuple[Space, Floats]]:
    """Yield spaces in which only the shortest-lived components are inspected, and the rest replaced with them."""
    lives = [space.mean_lives[list(space.variables[j].components)].min() for j in space.times]
    for watched in sorted({1, len(lives) - 1}):
        locked = space.locked([1 if place < watched else math.inf for place in np.argsort(np.argsort(lives))])
        yield locked, locked.point(space.values(point), float(space.values(point)["interval"].min()))
