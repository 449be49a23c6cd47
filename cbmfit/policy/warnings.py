"""What a user should know before acting on a policy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cbmfit.core.random import seed_key
from cbmfit.models.sampling import sample_lives
from cbmfit.policy.constraints import broken
from cbmfit.policy.evaluate.evaluator import PRECISION
from cbmfit.policy.plan_warnings import plan_doubts
from cbmfit.policy.problem import Problem
from cbmfit.policy.result import Baseline
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.search.scan import Optimum
from cbmfit.policy.search.space import Space


def cautions(space: Space, optimum: Optimum, found: Mapping[str, Any], baselines: Mapping[str, Baseline]) -> list[str]:
    warnings = [*plan_doubts(space.problem), *_long_tail(space.problem), *_bound_warnings(space, optimum)]
    warnings += (
        _shorter_lived(space)
        + _within_steps(space, found)
        + _cheaper(found, allowed(space.problem, baselines), space.kind)
    )
    if found["standard_error"] > PRECISION * abs(found["cost_rate"]):
        share = found["standard_error"] / abs(found["cost_rate"])
        warnings.append(f"The simulation reached its limit of work at a standard error of {100 * share:.2g} %.")
    return warnings


def allowed(problem: Problem, baselines: Mapping[str, Baseline]) -> dict[str, Baseline]:
    """Those that keep the plan's limits."""
    return {name: each for name, each in baselines.items() if not broken(problem.plan.limits, vars(each))}


def _long_tail(problem: Problem) -> list[str]:
    """A long-run rate weighs each life by its length, so a few endless lives can hide what most lives cost."""
    lives = np.sort(np.minimum(sample_lives(problem.dynamics, 4000, seed_key(0, 13)), 1e290))
    if lives[-len(lives) // 20 :].sum() < 0.5 * lives.sum():
        return []
    median, long = np.quantile(lives, [0.5, 0.95])
    return [
        f"In this model half of all lives end by {median:.3g}, but one in twenty lasts beyond {long:.3g}. Those few "
        "make up most of the running time, so the long-run costs rest on them and may be far too low. Check that "
        "such lives are real, or fit a model without a power trend or unit variation."
    ]


def _shorter_lived(space: Space) -> list[str]:
    """The fastest member is watched by default, but with other failure levels it need not be the first to fail."""
    problem, lives, found = space.problem, space.mean_lives, []
    unwatched = problem.context.unwatched(problem.plan.policy)
    for own in problem.context.groups(space.kind) if unwatched else ():
        first, watched = min(own, key=lives.__getitem__), min(lives[i] for i in own if i not in unwatched)
        if lives[first] < 0.95 * watched:
            found.append(
                f"'{problem.names[first]}' is never inspected, yet has the shortest life in its subsystem. Name it in "
                "policy.watch to see whether watching it is cheaper."
            )
    return found


def _within_steps(space: Space, found: Mapping[str, Any]) -> list[str]:
    """A copula's wear comes at the end of each step, so a failure is on average half a step later than a real one."""
    problem = space.problem
    failures = found["failure_probability"] * np.sum(1 / space.mean_lives)
    missed = failures * problem.dynamics.step / 2 * max(problem.prices.downtime, problem.prices.degraded)
    return [
        f"In a copula model a failure comes only at the end of a step of {problem.dynamics.step:g}. The time down "
        f"within that step is not counted, and could add about {missed:.2g} to the cost. A levy-gamma model counts it."
    ] * bool(problem.model.kind == "copula" and missed > 0.01 * abs(found["cost_rate"]))


def _bound_warnings(space: Space, optimum: Optimum) -> list[str]:
    warnings = []
    for variable in space.variables:
        if side := optimum.bounds.get(label := space.label(variable)):
            if variable.given:
                meaning = "Widen it in the plan's [search] table."
            elif variable.is_time and side == "upper":
                meaning = "At these costs visits do not pay, and a longer interval would be cheaper still."
            elif variable.is_time and variable.low == space.problem.dynamics.step:
                meaning = "That is the model's step; it cannot say whether a shorter interval would pay."
            elif variable.is_time and "inspect_above" in RULES[space.kind].values:
                meaning = "Deciding costs nothing, so deciding more often may save a little more."
            elif variable.is_time:
                meaning = "Inspection is so cheap that continuous monitoring would be better still."
            elif variable.key == "opportunistic":
                early = (side == "lower") == (variable.high > variable.low)
                meaning = f"It is {'always' if early else 'never'} worth replacing early along with another."
            elif (side == "lower") == (variable.high > variable.low):
                meaning = (
                    "That replaces at nearly every inspection, so inspecting adds nothing to periodic replacement."
                )
            else:
                meaning = "That is the failure level: at these costs replacing before failure does not pay."
            warnings.append(f"The best {label} lies on the {side} bound of the search. {meaning}")
    return warnings


def cheaper_baseline(baselines: Mapping[str, Baseline], kind: str) -> str | None:
    """The cheapest other baseline, if it beats the main policy by more than the simulation's error."""
    rivals = {name: each for name, each in baselines.items() if name != kind and not each.on_bound}
    rivals = {name: each for name, each in rivals.items() if each.within_limits is not False}
    rivals = {name: each for name, each in rivals.items() if not np.isnan(each.saving)}
    name = min(rivals, key=lambda name: rivals[name].cost_rate, default=None)
    slack = 1e-3 * (kind == "optimal")  # The grids are that exact.
    return name if name and rivals[name].saving < -2 * rivals[name].saving_error - 1e-6 - slack else None


def _cheaper(found: Mapping[str, Any], baselines: Mapping[str, Baseline], kind: str) -> list[str]:
    if not (name := cheaper_baseline(baselines, kind)):
        return []
    share = 1 - baselines[name].cost_rate / found["cost_rate"]
    condition = "If a failure can be noticed and put right at once, the" if RULES[name].reacts else "The"
    return [f"{condition} {name} policy costs {100 * share:.1f} % less than this one. {baselines[name].instruction}"]
