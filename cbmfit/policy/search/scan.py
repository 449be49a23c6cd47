"""The one search, for every rule and both ways to evaluate.

The cost has a local minimum for each number of inspections in a life, so the interval is scanned, with the other
values tuned at each stop. The best few dips are then descended with more lives, and the winner is polished with more
still. Within a stage all candidates meet the same random numbers, and each stage has new ones. Separate
intervals are first kept equal, and then set free as `intervals.py` describes.
"""

from dataclasses import dataclass

import numpy as np

from cbmfit.core.progress import progress
from cbmfit.core.readings import Floats
from cbmfit.core.run import Run
from cbmfit.parallel.threads import in_threads
from cbmfit.policy.evaluate.base import NoRecursion
from cbmfit.policy.evaluate.evaluator import FINE_LIVES, Evaluator
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.search.budget import check_search
from cbmfit.policy.search.intervals import hopped, in_ratios, unwatched
from cbmfit.policy.search.objective import Stage
from cbmfit.policy.search.space import CHANCES, Space

DIPS = 4
SCAN_STEPS, DESCENT_STEPS, POLISH_STEPS = 4e5, 1.5e6, 7e6
"""The most component steps that one candidate gets in each stage."""


@dataclass(frozen=True, eq=False)
class Optimum:
    space: Space
    """The one searched, or a part of it in which the intervals are multiples of one."""
    point: Floats
    bounds: dict[str, str]
    """The variables that ended at an end of their range: `lower` or `upper`, in the user's units."""


def search(evaluator: Evaluator, space: Space, run: Run, start: Floats | None = None) -> Optimum:
    """From a `start`, only the last stage is run again."""
    if not space.variables:
        return Optimum(space, np.empty(0), {})
    try:
        return _search(evaluator, space, run) if start is None else _polished(evaluator, [(space, start)], run)
    except NoRecursion as reason:
        evaluator.give_up_recursion(reason)
        return _search(evaluator, space, run)


def _stage(evaluator: Evaluator, space: Space, near: Floats, number: int, run: Run) -> Stage:
    """The descent is number 2, and the polish 3."""
    precision, steps, least = (0.006, DESCENT_STEPS, 3000) if number == 2 else (0.002, POLISH_STEPS, FINE_LIVES)
    if evaluator.recursion:
        return Stage(evaluator, space, least, steps, run.key(number), run.jobs)
    values, steps = space.values(near), steps * evaluator.thrift
    lives = evaluator.effort(values, precision, steps, run.key(100 + number), run.jobs)
    lives = max(lives, min(least, evaluator.effort(values, 1e-9, steps, run.key(100 + number), run.jobs)), 200)
    return Stage(evaluator, space, lives, 3 * steps, run.key(number), run.jobs)


def _bottom(stage: Stage, start: Floats) -> Floats:
    """A simplex collapses on the edge of a limit, so there it is started again."""
    point = stage.descend(start)
    if np.isfinite(stage.evaluator.targets).any():
        point = stage.descend(stage.compass(point, range(len(point)), 0.12, 0.02, most=8))
    return point


def _search(evaluator: Evaluator, space: Space, run: Run) -> Optimum:
    check_search(evaluator, space)
    task, free = f"Searching the {space.kind} policy", space
    timed = [space.variables[j] for j in space.times]
    together = not np.isfinite(space.fixed["interval"]).any()  # The plan fixes no interval.
    lockable = len(timed) > 1 and together and not any(variable.given for variable in timed)
    space = free.locked([1] * len(timed)) if lockable else free

    dips = _scan(evaluator, space, run, task)
    descent = _stage(evaluator, space, dips[0], 2, run)

    def descended(starts: list[tuple[Space, Floats]]) -> list[tuple[Space, Floats]]:
        ends = in_threads(
            lambda own: _bottom(descent.within(own[0]), own[1]), starts, 1 if evaluator.quick else run.jobs
        )
        return [(own, end) for (own, _), end in zip(starts, ends, strict=True)]

    bottoms = descended([(space, dip) for dip in dips])
    best = descent.best([point for _, point in bottoms])
    if timed and (len(timed) > 1 or not together):
        progress(task, 70, 100)
        apart = hopped(descent.within(free), free.point(space.values(best)))
        bottoms += descended([(free, apart), *(unwatched(free, apart) if lockable else ())])
        apart = next(point for own, point in reversed(bottoms) if own is free)
        bottoms += descended(list(in_ratios(free, apart)) if lockable else [])
    progress(task, 85, 100)
    found = _polished(evaluator, sorted(bottoms, key=lambda own: own[1] is not best), run)
    progress(task, 100, 100)
    return found


def _polished(evaluator: Evaluator, bottoms: list[tuple[Space, Floats]], run: Run) -> Optimum:
    polish = _stage(evaluator, *bottoms[0], 3, run)
    least = min(polish.within(own)(point, run.jobs) for own, point in bottoms)
    if (
        len(bottoms) > 1 and np.isfinite(evaluator.targets).any()
    ):  # On new lives, a cheap one may lie just past the limit.
        cheap = [each for each in bottoms if evaluator.cost(each[0].values(each[1]), *polish.effort, run.jobs) < least]
        bottoms += [
            (own, polish.within(own).compass(point, range(len(point)), 0.02, 0.008, most=5)) for own, point in cheap
        ]
    space, point = min(bottoms, key=lambda own: polish.within(own[0])(own[1], run.jobs))
    polish = polish.within(space)
    point = polish.compass(point, range(len(point)), 0.04, 0.008, most=12 if evaluator.thrift == 1 else 6)
    if limited := bool(np.isfinite(evaluator.targets).any()):  # The way down runs along the edge of the limit.
        point = polish.best([point, polish.descend(point) if evaluator.recursion else point])
        point = polish.compass(point, range(len(point)), 0.004, 0.001, most=8)
    cost, bounds = polish(point), {}
    slack = abs(cost) * (1e-9 if evaluator.quick else 2e-4)
    for j, variable in enumerate(space.variables):
        end, trial = float(round(point[j])), point.copy()
        trial[j] = end
        if abs(point[j] - end) < 0.03 and polish(trial, run.jobs) <= cost + slack:
            point = trial
        # Never and always are answers like any other.
        natural = variable.measure == "probability" and not variable.given
        natural |= bool(variable.choices)
        if variable.value(point[j]) == variable.value(end) and variable.low != variable.high and not natural:
            bounds[variable.label(space.problem.names)] = (
                "upper" if (end == 1) == (variable.high > variable.low) else "lower"
            )
    for digits in (3, 4, 5):
        tidy = np.array([variable.tidy(x, digits, limited) for variable, x in zip(space.variables, point, strict=True)])
        if polish(tidy, run.jobs) <= cost + abs(cost) * (
            6e-3 if not evaluator.recursion else 1e-3 if limited else 1e-4
        ):
            point = tidy
            break
    return Optimum(space, point, bounds)


def _scan(evaluator: Evaluator, space: Space, run: Run, task: str) -> list[Floats]:
    """The lowest local minima along the interval, best first."""
    timed = np.array([variable.is_time for variable in space.variables])
    others, positions = np.flatnonzero(~timed).tolist(), space.scan()
    point, points, costs = np.where(timed, 1.0, 0.7), list[Floats](), list[float]()
    intervals, postponed, limited = [], {}, bool(np.isfinite(evaluator.targets).any())
    levels = np.array([variable.measure in ("level", "state") for variable in space.variables])
    for j, variable in enumerate(space.variables):
        if variable.measure == "probability":
            point[j] = np.clip(variable.position(CHANCES.get(variable.key, 0.1)), 0, 1)

    def tuned(stage: Stage, point: Floats) -> Floats:
        finest = 0.02 if timed.any() and not (limited or space.possible) else 0.005
        return stage.compass(point, others, 0.06, finest, most=3 + 2 * len(others) + 4 * limited)

    for position in positions:
        progress(task, 45 * len(points) // len(positions), 100)
        point = np.where(timed, position, point)
        interval = min((v.value(position) for v in space.variables if v.is_time), default=space.mean_lives.min() / 20)
        steps_a_life = len(space.problem.names) * (
            1 + space.mean_lives.max() * (RULES[space.kind].effort / interval + space.problem.dynamics.work)
        )
        lives = np.clip(SCAN_STEPS / steps_a_life, 200, 4000)
        stage = Stage(evaluator, space, lives, 3 * max(SCAN_STEPS, lives * steps_a_life), run.key(1), run.jobs)
        if others:
            shares = (0.1, 0.3, 0.5, 0.7, 0.85, 0.97)
            point = stage.best(
                [point, *(np.where(levels if levels.any() else ~timed, share, point) for share in shares)]
            )
            # Long intervals are many and often hopeless, so they are tuned later, if they come near the best.
            if interval > space.mean_lives.min() / 5 and not space.possible:
                postponed[len(points)] = stage
            else:
                point = tuned(stage, point)
        points.append(point)
        intervals.append(interval)
        costs.append(stage(point))
        climbing = len(costs) > 3 and costs[-1] > costs[-2] > costs[-3] and costs[-1] > 1.15 * min(costs)
        if climbing and interval < space.mean_lives.min() / 12:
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
