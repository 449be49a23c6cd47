"""A policy's whole account: its best values, its cost and how sure that is, and how it stands to the baselines."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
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
from cbmfit.policy.result import Baseline, PolicyResult, cost_range, performance
from cbmfit.policy.rules import BASELINES, RULES
from cbmfit.policy.search import Optimum, search
from cbmfit.policy.setting import Setting
from cbmfit.policy.space import Space
from cbmfit.progress import progress
from cbmfit.readings import Floats

FINAL, DRAWS, LIVES = 10, 11, 12
"""What each key is for. The search has keys of its own, so that the cost reported is not the one that it minimised."""
DRAW_STEPS = 6e5


@dataclass(frozen=True, eq=False)
class Choice:
    """A rule at its best values, with what `performance` says of it."""

    evaluator: Evaluator
    space: Space
    optimum: Optimum
    values: Floats
    found: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Decision:
    result: PolicyResult
    choice: Choice


def choose(space: Space, method: str, seed: int, jobs: int | None, most_steps: float = MOST_STEPS) -> Choice:
    evaluator, key = Evaluator(space.setting, space.kind, method), seed_key(seed, FINAL)
    optimum = search(evaluator, space, seed, jobs)
    values = evaluator.completed(space.values(optimum.point))
    found = performance(space.setting, evaluator.precise(values, key, jobs, most_steps))
    if space.variables and evaluator.recursion and evaluator.method == "simulation":
        gap = abs(evaluator.cost(values, FINE_LIVES, most_steps, key) - found["cost_rate"])
        if gap > 0.02 * abs(found["cost_rate"]) + 3 * found["standard_error"]:  # The grid was a poor guide.
            return choose(space, "simulation", seed, jobs, most_steps)
    return Choice(evaluator, space, optimum, values, found)


def decide(setting: Setting, method: str, seed: int, jobs: int | None) -> Decision:
    """Search whatever the plan's policy leaves out, and give the account of the policy found."""
    kind, lives = setting.plan.policy["kind"], mean_lives(setting, seed)
    choice = choose(Space(setting, kind, lives, from_plan=True), method, seed, jobs)
    evaluator, found = choice.evaluator, choice.found
    progress("Costing the policy", 0, 2)
    interval = _cost_interval(evaluator, choice.values, found["cost_rate"], seed, jobs)
    progress("Costing the policy", 1, 2)
    rivals = {name: Space(setting, name, lives, from_plan=False) for name in BASELINES}
    if kind == "optimal":  # The simple rule that comes nearest, at the same interval.
        simple = {"kind": "opportunistic" if len(lives) > 1 else "threshold", "interval": float(choice.values[0, 0])}
        rivals[str(simple["kind"])] = Space(setting.with_policy(simple), str(simple["kind"]), lives, from_plan=True)
    baselines = {name: _baseline(space, found, method, seed, jobs) for name, space in rivals.items()}
    progress("Costing the policy", 2, 2)
    table, warnings = setting.table(kind, choice.values), cautions(choice.space, choice.optimum, found, baselines)
    if kind == "optimal" and "map" not in setting.plan.policy and (how := evaluator.solver.approximation):
        warnings.append(f"The map is approximate: it was derived {how}. Its cost is that under the full model.")
    result = PolicyResult(
        policy=table,
        instruction=instruction(setting, table),
        method=evaluator.method,
        cost_interval=interval,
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


def instruction(setting: Setting, table: Mapping[str, Any]) -> str:
    """The policy in words. Components with the same values share a sentence."""
    rule, unit = RULES[table["kind"]], f" {setting.model.time_unit or 'time units'}"
    if table.get("map", {}).get("actions") == ("011",):  # One component, and a map that is a threshold.
        ((level,),) = table["map"]["edges"].values()
        return instruction(
            setting, {"kind": "threshold", "interval": table["interval"], "preventive": float(f"{level:.4g}")}
        )
    groups: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for name, scale in zip(setting.names, setting.dynamics.scales, strict=True):
        words = {"beyond": "more" if scale.sign > 0 else "less"}
        for key, measure in rule.values.items():
            value = table[key][name] if isinstance(table[key], Mapping) else table[key]
            words[key] = f"{value:,.10g}" + (unit if measure == "time" else "")
        groups.setdefault(tuple(words.items()), []).append(name)
    sentences = []
    for shared, names in groups.items():
        subject = names[0] if len(names) == 1 else f"each of {', '.join(names[:-1])} and {names[-1]}"
        sentences.append(rule.sentence.format(name=subject, **dict(shared)))
    return " ".join(sentences)


def _baseline(space: Space, main: Mapping[str, Any], method: str, seed: int, jobs: int | None) -> Baseline:
    choice = choose(space, "simulation" if method == "simulation" else "auto", seed, jobs, MOST_STEPS / 10)
    table, bounded = (
        space.setting.table(space.kind, choice.values),
        any("interval" in label for label in choice.optimum.bounds),
    )
    return Baseline.against(main, choice.found, table, instruction(space.setting, table), bounded)


def _cost_interval(
    evaluator: Evaluator, values: Floats, rate: float, seed: int, jobs: int | None
) -> tuple[float, float] | None:
    """The 5 and 95 % points of this policy's cost over the fit's draws, each against the estimate on the same lives."""
    setting, key = evaluator.setting, seed_key(seed, DRAWS)
    models = setting.plausible()
    if not models:
        return None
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
    return cost_range(rate, centre, others)
