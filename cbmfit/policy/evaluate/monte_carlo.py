"""The Monte Carlo engine: any model under any rule, in continuous time.

The work is cut into independent streams, whose scatter gives the standard error. A stream ends at a replacement, so
for one component it is a whole number of renewal cycles and the cost rate has no start-up bias. Several components
may never be new together, so their streams drop a warm-up, and begin and end at the same kind of moment.
The nth life of a component in a stream has the same random key under every policy; a model that joins its components
draws by the stream's clock instead.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import types

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.random import Key, derive, uniform
from cbmfit.core.readings import Floats
from cbmfit.models import dynamics
from cbmfit.parallel.threads import core_count, in_threads
from cbmfit.policy import costs
from cbmfit.policy.problem import Problem
from cbmfit.policy.rules import registry as rules
from cbmfit.policy.rules import state as rows

STREAMS = 64
TOGETHER = 1e-11
"""Visits this close are one, as an interval in a file has 12 digits."""
DECIDE = types.FunctionType(types.void(dynamics.MATRIX, dynamics.MATRIX, types.float64))


@compiled_inline
def _count(desk: Floats, state: Floats, announced: bool, tally: Floats) -> int:
    """Enter a rule's decisions in the tally, and return how many components it replaces."""
    replaced = 0
    for i in range(len(state)):
        replaced += desk[rows.REPLACE, i] > 0.0
        if desk[rows.INSPECT, i] and not (announced and state[i, dynamics.FAILED]):
            tally[costs.INSPECTIONS, i] += 1.0
    for i in range(len(state) if replaced else 0):
        if desk[rows.REPLACE, i]:
            failed = state[i, dynamics.FAILED] > 0.0
            tally[costs.CORRECTIVE if failed else costs.PREVENTIVE, i] += 1.0
            tally[costs.REPAIRS, i] += state[i, dynamics.REPAIRS]
            tally[costs.STRUCK, i] += state[i, dynamics.REPAIRS] > 0.0
            joint = costs.JOINT_CORRECTIVE if failed else costs.JOINT_PREVENTIVE
            tally[joint if replaced > 1 else costs.ALONE, i] += 1.0
    tally[costs.JOINT, 0] += replaced > 1
    return replaced


@compiled_inline
def _order(desk: Floats, now: float, lead: float) -> None:
    """Turn a rule's replacements into orders, and the orders that have come into replacements."""
    arrivals = desk[-3]
    for i in range(len(arrivals)):
        waiting = arrivals[i] > 0.0
        come = waiting and arrivals[i] <= now * (1.0 + TOGETHER)
        if desk[rows.REPLACE, i] and not waiting:
            arrivals[i] = now + lead
        desk[rows.INSPECT, i], desk[rows.REPLACE, i] = desk[rows.INSPECT, i] * (not waiting), come
        arrivals[i] *= not come


def _streams(
    renew: Any,
    advance: Any,
    decide: Any,
    worlds: Floats,
    values: Floats,
    intervals: Floats,
    system: tuple[int, bool, bool, bool, bool, bool, float, float, int, float],
    lives: int,
    most_steps: int,
    keys_of_streams: Any,
    tallies: Floats,
    state: Floats,
    desk: Floats,
    keys: Any,
) -> None:
    needed, announced, reacts, counts, wakes, briefed, first_step, work, effort, lead = system
    n = worlds.shape[1]
    for stream in range(len(tallies)):
        key, tally, parameters = keys_of_streams[stream], tallies[stream], worlds[stream % len(worlds)]
        desk[:], state[:] = 0.0, 0.0
        visits, used = desk[-1], desk[-2]  # The number of each component's next visit, and of its present life.
        arrivals = desk[-3]  # When the spare that was ordered comes, or zero.
        for i in range(n):
            visits[i] = 1.0 + math.floor(lead / intervals[i] * (1.0 + TOGETHER))
            keys[i] = derive(derive(key, i), 0)
            renew(parameters, state, keys, i)
        # Random lengths keep the streams from all stopping at the same phase of a regular pattern.
        warm_up = 0 if n == 1 else 2 + int((2 + lives / 10) * uniform(key, -2))
        end = warm_up + lives + (0 if n == 1 else int(4 * uniform(key, -3)))
        now, quiet, failed, steps = lead, 0.0, 0, 0  # With no visit to come, steps double while it stays quiet.
        if wakes:
            decide(values, desk, now)
        while steps < most_steps:
            steps += effort
            visit = desk[rows.WAKE, 0] if wakes else math.inf
            for i in range(n):
                visit = min(visit, visits[i] * intervals[i], arrivals[i] or math.inf)
            down = n - failed < needed
            step = visit - now if visit < math.inf else max(first_step, quiet)
            passed = step if down and announced else advance(parameters, state, keys, step)
            steps += 0 if down and announced else int(passed * work)
            arrived = passed == step and visit < math.inf
            now = visit if arrived else now + passed
            quiet = quiet + passed if passed == step else 0.0
            tally[costs.TIME, 0] += passed
            if failed:
                tally[costs.DOWN if down else costs.DEGRADED, 0] += passed
            before, failed, scheduled = failed, 0, False
            for i in range(n):
                failed += state[i, dynamics.FAILED] > 0.0
                desk[rows.SEEN, i] = rows.FAILED if state[i, dynamics.FAILED] else state[i, dynamics.READING]
                desk[rows.READ, i] = state[i, dynamics.READING]
                desk[rows.DUE, i] = arrived and visits[i] * intervals[i] <= now * (1.0 + TOGETHER)
                desk[rows.INSPECT, i] = desk[rows.REPLACE, i] = 0.0
                visits[i] += desk[rows.DUE, i]
                scheduled |= desk[rows.DUE, i] > 0.0
                if briefed and announced and state[i, dynamics.FAILED]:
                    desk[rows.DUE, i] = rows.CALLED
                if arrivals[i]:
                    desk[rows.DUE, i] = 0.0
            if not (arrived or (reacts and failed > before) or (counts and passed < step)):
                continue
            if scheduled or reacts or not lead:
                decide(values, desk, now)
            if lead:
                _order(desk, now, lead)
            if _count(desk, state, announced, tally):
                fewest = end
                for i in range(n):
                    if desk[rows.REPLACE, i]:
                        failed -= state[i, dynamics.FAILED] > 0.0
                        used[i] += 1
                        keys[i] = derive(derive(key, i), int(used[i]))
                        renew(parameters, state, keys, i)
                    fewest = min(fewest, int(used[i]))
                if fewest == end:
                    break
                if warm_up and fewest == warm_up and steps < most_steps // 2:
                    tally[:], warm_up = 0.0, 0
        tally[costs.STEPS, 0] = steps


@cache
def _compiled_streams() -> Callable[..., None]:
    matrix, whole, flag = dynamics.MATRIX, types.int64, types.boolean
    system = types.Tuple((whole, flag, flag, flag, flag, flag, types.float64, types.float64, whole, types.float64))
    keys, cube = types.uint64[::1], types.float64[:, :, ::1]
    arrays = cube, matrix, types.float64[::1], system, whole, whole, keys, cube, matrix, matrix, keys
    return compiled_inline(_streams, types.void(dynamics.RENEW, dynamics.ADVANCE, DECIDE, *arrays))


def simulate_policy(
    problem: Problem,
    kind: str,
    values: Floats,
    lives: float,
    most_steps: float,
    key: Key,
    jobs: int | None = 1,
    streams: int = STREAMS,
    worlds: Floats | None = None,
) -> Floats:
    """A tally for each stream. Together they hold `lives` lives of every component, unless `most_steps` runs out.

    Given `worlds`, each has a stream, whose tally is scaled to the mean time of all so that they weigh alike.
    """
    streams = streams if worlds is None else len(worlds)
    rule, model, n = rules.RULES[kind], problem.dynamics, len(problem.names)
    names = list(rule.values)
    intervals = values[names.index("interval")].copy() if "interval" in names else np.full(n, math.inf)
    tallies = np.zeros((streams, costs.ROWS, n))
    keys = np.random.default_rng(int(key)).integers(2**64, size=streams, dtype=np.uint64)
    run = _compiled_streams()
    pace = float(model.typical_lives.min()), model.work, rule.effort, problem.lead_time(kind)
    system, memory = (
        (problem.needed, problem.announced, rule.reacts, rule.counts, rule.wakes, rule.briefed, *pace),
        rule.memory + 2 * n * rule.briefed,
    )
    functions, decided = (model.renew, model.advance, rule.decide), (np.ascontiguousarray(values), intervals)
    sizes = system, math.ceil(lives / streams), math.ceil(most_steps / streams)
    each = streams if core_count(jobs) == 1 else 2 if lives > 30_000 else -(-streams // (2 * core_count(jobs)))

    def run_from(first: int) -> None:
        # Counted in memory of the thread's own, as neighbours in one array would share cache lines.
        own, desk = tallies[first : first + each].copy(), np.zeros((rows.MEMORY + memory + 3, n))
        fixed = *functions, model.parameters[None] if worlds is None else worlds[first : first + each], *decided
        run(*fixed, *sizes, keys[first : first + each], own, np.zeros((n, model.state_width)), desk, np.zeros(n, "u8"))
        tallies[first : first + each] = own

    list(in_threads(run_from, range(0, streams, each), jobs))
    times = tallies[:, costs.TIME, :1, None]
    return tallies if worlds is None else np.asarray(tallies * (times.mean() / times))
