"""Monte Carlo simulation of any model under any rule, in continuous time.

The work is cut into independent streams, whose scatter gives the standard error. A stream ends at a replacement, so
for one component it is a whole number of renewal cycles and the cost rate has no start-up bias. Several components
may never be new together, so their streams drop a warm-up, and begin and end at the same kind of moment.
The nth life of a component in a stream has the same random key under every policy (common random numbers); a model
that joins its components draws by the stream's clock instead.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.random import Key, derive, uniform
from cbmfit.core.readings import Floats
from cbmfit.models.dynamics import ADVANCE, FAILED, LEVEL, MATRIX, READING, RENEW, REPAIRS
from cbmfit.models.threshold.simulation import draw_threshold
from cbmfit.parallel.threads import core_count, in_threads
from cbmfit.policy import costs
from cbmfit.policy.problem import Problem
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.rules.rule import STATE, VALUES, Records, Rule, record_type

STREAMS = 64
TOGETHER = 1e-11
"""Visits this close are one, as an interval in a file has 12 digits."""
COMMON_VALUES, COMMON_STATE = record_type(VALUES), record_type(STATE)
COMMON_RECORDS = numba.from_dtype(COMMON_VALUES)[:], numba.from_dtype(COMMON_STATE)[:]
DECIDE = types.void(*COMMON_RECORDS, types.float64)


class Settings(NamedTuple):
    """What the loop needs of the plan, the rule and the model, and how long each stream is."""

    needed: int
    announced: bool
    lead_time: float
    reacts: bool
    counts_repairs: bool
    wakes: bool
    hears_failures: bool
    effort: int
    threshold_column: int
    first_step: float
    work: float
    lives: int
    most_steps: int


class _CompiledRule(types.WrapperAddressProtocol):  # type: ignore[misc]
    """A rule compiled for its own records, which the loop calls as if they had only the fields common to all rules.

    So the loop is compiled and cached once for every rule. This is sound because an array is passed in the same way
    whatever its records are, and the loop's arrays are views of the first fields of the rule's, at the same addresses.
    """

    def __init__(self, rule: Rule) -> None:
        values, state = (numba.from_dtype(records)[::1] for records in (rule.values_type, rule.state_type))
        dispatcher: Any = rule.decide
        self.code = types.CompileResultWAP(dispatcher.get_compile_result(types.void(values, state, types.float64)))

    def __wrapper_address__(self) -> Any:
        return self.code.address

    def signature(self) -> Any:
        return DECIDE


_compiled_rule = cache(_CompiledRule)


@compiled_inline
def _tally_decisions(state: Records, wear: Floats, announced: bool, tally: Floats) -> int:
    """Enter a rule's decisions in the tally, and return how many components it replaces."""
    replaced = 0
    for i in range(len(state)):
        replaced += state[i].replace
        if state[i].inspect and not (announced and state[i].failed):
            tally[costs.INSPECTIONS, i] += 1.0
    if not replaced:
        return 0
    for i in range(len(state)):
        if state[i].replace:
            tally[costs.CORRECTIVE if state[i].failed else costs.PREVENTIVE, i] += 1.0
            tally[costs.REPAIRS, i] += wear[i, REPAIRS]
            tally[costs.REPAIRED, i] += wear[i, REPAIRS] > 0.0
            joint = costs.JOINT_CORRECTIVE if state[i].failed else costs.JOINT_PREVENTIVE
            tally[joint if replaced > 1 else costs.ALONE, i] += 1.0
    tally[costs.JOINT, 0] += replaced > 1
    return replaced


@compiled_inline
def _order_spares(state: Records, now: float, lead_time: float) -> None:
    """Turn a rule's replacements into orders, and the spares that have arrived into replacements."""
    for i in range(len(state)):
        component, arrived = state[i], False
        if component.spare_arrives:
            component.inspect, arrived = False, component.spare_arrives <= now * (1.0 + TOGETHER)
            if arrived:
                component.spare_arrives = 0.0
        elif component.replace:
            component.spare_arrives = now + lead_time
        component.replace = arrived


def _run_streams(
    renew: Any,
    advance: Any,
    decide: Any,
    settings: Settings,
    parameter_draws: Floats,
    stream_keys: NDArray[np.uint64],
    tallies: Floats,
    values: Records,
    state: Records,
    state_bytes: NDArray[np.uint8],
    wear: Floats,
    life_keys: NDArray[np.uint64],
) -> None:
    """Fill a tally for each stream. `wear` is the model's state, and `state_bytes` all of the rule's, memory too."""
    n, lead_time, lives, most_steps = len(state), settings.lead_time, settings.lives, settings.most_steps
    for stream in range(len(tallies)):
        key, tally, parameters = stream_keys[stream], tallies[stream], parameter_draws[stream % len(parameter_draws)]
        state_bytes[:], wear[:] = 0, 0.0
        for i in range(n):
            state[i].next_visit = 1.0 + math.floor(lead_time / values[i].interval * (1.0 + TOGETHER))
            life_keys[i] = derive(derive(key, i), 0)
            renew(parameters, wear, life_keys, i)
            if settings.threshold_column >= 0:
                draw_threshold(parameters, settings.threshold_column, i, life_keys[i], wear[i, LEVEL])
        # Random lengths keep the streams from all stopping at the same phase of a regular pattern.
        warm_up = 0 if n == 1 else 2 + int((2 + lives / 10) * uniform(key, -2))
        end = warm_up + lives + (0 if n == 1 else int(4 * uniform(key, -3)))
        now, quiet, failed, steps = lead_time, 0.0, 0, 0  # With no visit to come, steps double while it stays quiet.
        if settings.wakes:
            decide(values, state, now)
        while steps < most_steps:
            steps += settings.effort
            visit = state[0].wake_at if settings.wakes else math.inf
            for i in range(n):
                visit = min(visit, state[i].next_visit * values[i].interval, state[i].spare_arrives or math.inf)
            down = n - failed < settings.needed
            passed = step = visit - now if visit < math.inf else max(settings.first_step, quiet)
            if not (down and settings.announced):
                passed = advance(parameters, wear, life_keys, step)
                steps += int(passed * settings.work)
            at_visit = passed == step and visit < math.inf
            now = visit if at_visit else now + passed
            quiet = quiet + passed if passed == step else 0.0
            tally[costs.TIME, 0] += passed
            if failed:
                tally[costs.DOWN if down else costs.DEGRADED, 0] += passed
            failed_before, failed, any_due = failed, 0, False
            for i in range(n):
                component, has_failed = state[i], wear[i, FAILED] > 0.0
                due = at_visit and component.next_visit * values[i].interval <= now * (1.0 + TOGETHER)
                announced = settings.hears_failures and settings.announced and has_failed
                component.failed, component.measurement = has_failed, wear[i, READING]
                component.reading = math.inf if has_failed else wear[i, READING]
                component.due, component.announced = due or announced, announced
                if component.spare_arrives:
                    component.due = component.announced = False
                component.inspect = component.replace = False
                component.next_visit += due
                failed += has_failed
                any_due |= due
            at_failure = (settings.reacts and failed > failed_before) or (settings.counts_repairs and passed < step)
            if not (at_visit or at_failure):
                continue
            if any_due or settings.reacts or not lead_time:
                decide(values, state, now)
            if lead_time:
                _order_spares(state, now, lead_time)
            if _tally_decisions(state, wear, settings.announced, tally):
                fewest = end
                for i in range(n):
                    if state[i].replace:
                        failed -= state[i].failed
                        state[i].replacements += 1
                        life_keys[i] = derive(derive(key, i), state[i].replacements)
                        renew(parameters, wear, life_keys, i)
                        if settings.threshold_column >= 0:
                            draw_threshold(parameters, settings.threshold_column, i, life_keys[i], wear[i, LEVEL])
                    fewest = min(fewest, state[i].replacements)
                if fewest == end:
                    break
                if warm_up and fewest == warm_up and steps < most_steps // 2:
                    tally[:], warm_up = 0.0, 0
        tally[costs.STEPS, 0] = steps


@cache
def _compiled_streams() -> Callable[..., None]:
    settings = types.NamedTuple([numba.typeof(kind()) for kind in Settings.__annotations__.values()], Settings)
    keys, stack = types.uint64[::1], types.float64[:, :, ::1]
    arrays = stack, keys, stack, *COMMON_RECORDS, types.uint8[::1], MATRIX, keys
    return compiled_inline(_run_streams, types.void(RENEW, ADVANCE, types.FunctionType(DECIDE), settings, *arrays))


def simulate_policy(
    problem: Problem,
    kind: str,
    values: Records,
    lives: float,
    most_steps: float,
    key: Key,
    jobs: int | None = 1,
    streams: int = STREAMS,
    parameter_draws: Floats | None = None,
) -> Floats:
    """Return a tally for each stream. In all they hold `lives` lives of every component, unless `most_steps` runs out.

    `parameter_draws` is a stack of the model's parameters. Each draw then has a stream, whose tally is scaled to the
    mean time of all so that they weigh alike.
    """
    rule, model, n = RULES[kind], problem.dynamics, len(problem.names)
    if values.dtype != rule.values_type or values.shape != (n,):
        raise TypeError(f"These are not the values of the {kind} rule for {n} components.")
    streams = streams if parameter_draws is None else len(parameter_draws)
    settings = Settings(
        needed=problem.needed,
        announced=problem.announced,
        lead_time=float(problem.lead_time(kind)),
        reacts=rule.reacts,
        counts_repairs=rule.counts_repairs,
        wakes=rule.wakes,
        hears_failures=rule.hears_failures,
        effort=rule.effort + model.advance_work - 1,
        threshold_column=model.threshold_column,
        first_step=float(model.typical_lives.min()),
        work=model.work,
        lives=math.ceil(lives / streams),
        most_steps=math.ceil(most_steps / streams),
    )
    keys = np.random.default_rng(int(key)).integers(2**64, size=streams, dtype=np.uint64)
    run, values, cores = _compiled_streams(), np.ascontiguousarray(values), core_count(jobs)
    decide = rule.decide if numba.config.DISABLE_JIT else _compiled_rule(rule)
    batch_size = streams if cores == 1 else 2 if lives > 30_000 else math.ceil(streams / (2 * cores))

    def run_batch(first: int) -> Floats:
        batch, state = slice(first, first + batch_size), np.zeros(n, rule.state_type)
        draws = model.parameters[None] if parameter_draws is None else parameter_draws[batch]
        if settings.threshold_column >= 0:  # Each life writes its threshold there.
            draws = draws.copy()
        tallies = np.zeros((len(keys[batch]), costs.ROWS, n))
        records = values, state
        if not numba.config.DISABLE_JIT:
            records = values.getfield(COMMON_VALUES), state.getfield(COMMON_STATE)
        scratch = state.view(np.uint8), np.zeros((n, model.state_width)), np.zeros(n, np.uint64)
        run(model.renew, model.advance, decide, settings, draws, keys[batch], tallies, *records, *scratch)
        return tallies

    tallies = np.concatenate(list(in_threads(run_batch, range(0, streams, batch_size), jobs)))
    if rule.counts_repairs:  # Repairs are then routine, and a life counts as failed only if the system fails.
        tallies[:, costs.REPAIRED] = 0.0
    times = tallies[:, costs.TIME, :1, None]
    return tallies if parameter_draws is None else np.asarray(tallies * (times.mean() / times))
