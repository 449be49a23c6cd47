"""A policy's whole account: its best values, its cost and how sure that is, and how it stands to the baselines."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cbmfit.compiled import in_threads
from cbmfit.errors import InputError
from cbmfit.models.base import Model
from cbmfit.models.random import seed_key
from cbmfit.policy import costs
from cbmfit.policy.cautions import cautions
from cbmfit.policy.evaluator import FINE_LIVES, MOST_STEPS, Evaluator
from cbmfit.policy.recursion import NoRecursion
from cbmfit.policy.result import Baseline, PolicyResult, cost_range, performance, rescaled
from cbmfit.policy.rules import BASELINES, RULES
from cbmfit.policy.search import Optimum, search
from cbmfit.policy.setting import Setting
from cbmfit.policy.space import Space
from cbmfit.policy.steady import approximation
from cbmfit.policy.words import instruction
from cbmfit.progress import progress
from cbmfit.readings import Floats

FINAL, DRAWS, LIVES = 10, 11, 12
"""What each key is for. The search has keys of its own, so that the cost reported is not the one that it minimised."""
DRAW_STEPS, LEAST_AVAILABILITY = 6e5, 0.5


@dataclass(frozen=True, eq=False)
class Choice:
    """A rule at its best values, with what `performance` says of it."""

    evaluator: Evaluator
    space: Space
    optimum: Optimum
    values: Floats
    tallies: Floats
    found: dict[str, Any]
    kept_running: bool = False
    """Whether it was preferred to leaving the system down, which costs less."""


@dataclass(frozen=True, eq=False)
class Decision:
    result: PolicyResult
    choice: Choice


def choose(space: Space, method: str, seed: int, jobs: int | None, most_steps: float = MOST_STEPS) -> Choice:
    """If downtime costs less than maintenance, the cheapest course is to leave the system down, which is no policy."""
    prices = space.setting.prices
    tempting = prices.downtime > 0 and any(not space.variables[j].given for j in space.times)
    upkeep = np.sum(np.minimum(prices.preventive, prices.corrective) / space.mean_lives)
    choice = None if tempting and prices.downtime < upkeep else _cheapest(space, method, seed, jobs, most_steps)
    if choice is None or (tempting and choice.found["availability"] < LEAST_AVAILABILITY):
        running = _cheapest(space.within_a_life(), method, seed, jobs, most_steps)
        at_end = any(side == "upper" and "interval" in label for label, side in running.optimum.bounds.items())
        if not at_end and running.found["availability"] >= LEAST_AVAILABILITY:
            return replace(running, kept_running=prices.downtime < running.found["cost_rate"])
    return choice or _cheapest(space, method, seed, jobs, most_steps)


def _cheapest(space: Space, method: str, seed: int, jobs: int | None, most_steps: float) -> Choice:
    evaluator, key = Evaluator(space.setting, space.kind, method), seed_key(seed, FINAL)
    optimum = search(evaluator, space, seed, jobs)
    values = evaluator.completed(optimum.space.values(optimum.point))
    found = performance(space.setting, tallies := evaluator.precise(values, key, jobs, most_steps))
    if space.variables and evaluator.recursion and evaluator.method == "simulation":
        gap = abs(evaluator.cost(values, FINE_LIVES, most_steps, key) - found["cost_rate"])
        if gap > 0.02 * abs(found["cost_rate"]) + 3 * found["standard_error"]:  # The grid was a poor guide.
            return _cheapest(space, "simulation", seed, jobs, most_steps)
    return Choice(evaluator, optimum.space, optimum, values, tallies, found)


def decide(setting: Setting, method: str, seed: int, jobs: int | None) -> Decision:
    """Search whatever the plan's policy leaves out, and give the account of the policy found."""
    space = Space(setting, setting.plan.policy["kind"], mean_lives(setting, seed), from_plan=True)
    choice = choose(space, method, seed, jobs)
    return account(choice, drawn_costs(choice, seed, jobs), method, seed, jobs)


def account(choice: Choice, draws: Floats, method: str, seed: int, jobs: int | None) -> Decision:
    """`draws` are the policy's `drawn_costs`."""
    setting, kind, lives = choice.space.setting, choice.space.kind, choice.space.mean_lives
    evaluator, found = choice.evaluator, choice.found
    progress("Costing the policy", 1, 2)
    apart = len(choice.values) and len(np.unique(choice.values[0][np.isfinite(choice.values[0])])) > 1
    shared = () if apart else None  # A schedule may have separate intervals if the policy has.
    rivals = {name: Space(setting, name, lives, from_plan=False, shared=shared) for name in BASELINES}
    if kind == "optimal":  # The simple rule that comes nearest, at the same interval.
        simple = {"kind": "opportunistic" if len(lives) > 1 else "threshold", "interval": float(choice.values[0, 0])}
        rivals[str(simple["kind"])] = Space(setting.with_policy(simple), str(simple["kind"]), lives, from_plan=True)
    baselines = {name: _baseline(space, found, method, seed, jobs) for name, space in rivals.items()}
    progress("Costing the policy", 2, 2)
    table, warnings = setting.table(kind, choice.values), cautions(choice.space, choice.optimum, found, baselines)
    if kind == "optimal" and "map" not in setting.plan.policy and (how := evaluator.solver.approximation):
        warnings.append(f"The map is approximate: it was derived {how}. Its cost is that under the full model.")
    if choice.kept_running:
        warnings.append(
            f"Leaving the system down after a failure would cost less, as downtime costs only "
            f"{setting.prices.downtime:g}. This is the best policy that keeps it running. Check that costs.downtime "
            "holds all that a stop costs."
        )
    consults = RULES[kind].briefed and "model" in RULES[kind].options and "model" not in setting.plan.policy
    if consults and (how := approximation(setting.model)):
        warnings.append(
            f"The rule's chances are approximate: they are worked out {how}. Its cost is that under the full model."
        )
    result = PolicyResult(
        policy=table,
        instruction=instruction(setting, table),
        method=evaluator.method,
        cost_interval=cost_range(found["cost_rate"], draws),
        baselines=baselines,
        on_bound=choice.optimum.bounds,
        warnings=tuple(warnings),
        time_unit=setting.model.time_unit,
        seed=int(seed),
        **found,
    )
    return Decision(result, choice)


def mean_lives(setting: Setting, seed: int) -> Floats:
    """For the ranges of the search; so a mean that a few endless lives inflate is cut down."""
    evaluator = Evaluator(setting, "run-to-failure", "auto")
    total = evaluator.rough(np.empty((0, len(setting.names))), 4000, 2e7, seed_key(seed, LIVES)).sum(axis=0)
    means = total[costs.TIME, 0] / np.maximum(total[costs.CORRECTIVE], 1)
    return np.asarray(np.minimum(means, 3 * setting.dynamics.typical_lives))


def _baseline(space: Space, main: Mapping[str, Any], method: str, seed: int, jobs: int | None) -> Baseline:
    choice = choose(space, "simulation" if method == "simulation" else "auto", seed, jobs, MOST_STEPS / 10)
    table, bounded = (
        space.setting.table(space.kind, choice.values),
        any("interval" in label for label in choice.optimum.bounds),
    )
    return Baseline.against(main, choice.found, table, instruction(space.setting, table), bounded)


def drawn_costs(choice: Choice, seed: int, jobs: int | None) -> Floats:
    """This policy's cost at each of the fit's draws, each taken against the estimate on the same lives."""
    evaluator, values, key = choice.evaluator, choice.values, seed_key(seed, DRAWS)
    setting, models = evaluator.setting, evaluator.setting.plausible()
    if not models:
        return np.empty(0)
    progress("Costing the policy", 0, 2)
    simulator = Evaluator(setting, evaluator.kind, "simulation")
    lives = 2000.0 if evaluator.recursion else max(simulator.effort(values, 0.005, DRAW_STEPS, key, jobs), 500)

    def cost(model: Model) -> float:
        try:
            other = Evaluator(setting.under(model), evaluator.kind, "auto" if evaluator.recursion else "simulation")
        except InputError:  # This draw starts beyond the failure level, or never gets there.
            return math.nan
        try:
            return other.cost(values, lives, 5 * DRAW_STEPS, key)
        except NoRecursion:
            return Evaluator(other.setting, other.kind, "simulation").cost(values, lives, 5 * DRAW_STEPS, key)

    centre, *others = in_threads(cost, [setting.model, *models], jobs)
    return rescaled(choice.found["cost_rate"], centre, others)
