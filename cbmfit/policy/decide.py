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
from cbmfit.models.sampling import sample_lives
from cbmfit.policy import costs
from cbmfit.policy.evaluator import MOST_STEPS, PRECISION, Evaluator
from cbmfit.policy.recursion import NoRecursion
from cbmfit.policy.result import Baseline, PolicyResult, performance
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
class Decision:
    result: PolicyResult
    evaluator: Evaluator
    space: Space
    point: Floats


def decide(setting: Setting, method: str, seed: int, jobs: int | None) -> Decision:
    """Search whatever the plan's policy leaves out, and give the account of the policy found."""
    kind, key = setting.plan.policy["kind"], seed_key(seed, FINAL)
    evaluator = Evaluator(setting, kind, method)
    lives = mean_lives(setting, seed)
    space = Space(setting, kind, lives, from_plan=True)
    optimum = search(evaluator, space, seed, jobs)
    values = space.values(optimum.point)
    progress("Costing the policy", 0, 3)
    found = performance(setting, evaluator.precise(values, key, jobs))
    progress("Costing the policy", 1, 3)
    interval = _cost_interval(evaluator, values, found["cost_rate"], seed, jobs)
    progress("Costing the policy", 2, 3)
    baselines = {name: _baseline(setting, name, found, lives, method, seed, jobs) for name in BASELINES}
    progress("Costing the policy", 3, 3)
    table = setting.table(kind, values)
    warnings = [*setting.doubts(), *_long_tail(setting, seed), *_bound_warnings(space, optimum)]
    warnings += _cheaper(found, baselines, kind)
    if found["standard_error"] > PRECISION * abs(found["cost_rate"]):
        share = found["standard_error"] / abs(found["cost_rate"])
        warnings.append(f"The simulation reached its limit of work at a standard error of {100 * share:.2g} %.")
    result = PolicyResult(
        policy=table,
        instruction=instruction(setting, table),
        method=evaluator.method,
        cost_interval=interval,
        baselines=baselines,
        on_bound=optimum.bounds,
        warnings=tuple(warnings),
        time_unit=setting.model.time_unit,
        seed=int(seed),
        **found,
    )
    return Decision(result, evaluator, space, optimum.point)


def mean_lives(setting: Setting, seed: int) -> Floats:
    """For the ranges of the search; so a mean that a few endless lives inflate is cut down."""
    evaluator = Evaluator(setting, "run-to-failure", "auto")
    total = evaluator.rough(np.empty((0, len(setting.names))), 4000, 2e7, seed_key(seed, LIVES)).sum(axis=0)
    means = total[costs.TIME, 0] / np.maximum(total[costs.CORRECTIVE], 1)
    return np.asarray(np.minimum(means, 3 * setting.dynamics.typical_lives))


def instruction(setting: Setting, table: Mapping[str, Any]) -> str:
    """The policy in words. Components with the same values share a sentence."""
    rule, unit = RULES[table["kind"]], f" {setting.model.time_unit or 'time units'}"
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


def _baseline(
    setting: Setting, kind: str, main: Mapping[str, Any], lives: Floats, method: str, seed: int, jobs: int | None
) -> Baseline:
    evaluator = Evaluator(setting, kind, "simulation" if method == "simulation" else "auto")
    space = Space(setting, kind, lives, from_plan=False)
    optimum = search(evaluator, space, seed, jobs)
    values = space.values(optimum.point)
    own = performance(setting, evaluator.precise(values, seed_key(seed, FINAL), jobs, MOST_STEPS / 10))
    rate, error, table = own["cost_rate"], own["standard_error"], setting.table(kind, values)
    ratio = main["cost_rate"] / rate if rate else math.inf if main["cost_rate"] else 1.0
    return Baseline(
        policy=table,
        instruction=instruction(setting, table),
        cost_rate=rate,
        standard_error=error,
        failure_probability=own["failure_probability"],
        availability=own["availability"],
        saving=1 - ratio,
        saving_error=math.hypot(main["standard_error"], ratio * error) / abs(rate) if rate else 0.0,
        on_bound=bool(optimum.bounds),
    )


def _cost_interval(
    evaluator: Evaluator, values: Floats, rate: float, seed: int, jobs: int | None
) -> tuple[float, float] | None:
    """The 5 and 95 % points of this policy's cost over the fit's draws, each against the estimate on the same lives."""
    setting, key = evaluator.setting, seed_key(seed, DRAWS)
    try:
        models = setting.model._plausible()
    except ValueError:
        raise InputError(
            "The model's fit.draws hold impossible values. Remove its 'fit' table, or fit again."
        ) from None
    if not models:
        return None
    simulator = Evaluator(setting, evaluator.kind, "simulation")
    lives = 2000.0 if evaluator.renewal else max(simulator.effort(values, 0.005, DRAW_STEPS, key, jobs), 500)

    def cost(model: Model) -> float:
        try:
            other = Evaluator(setting.under(model), evaluator.kind, "auto" if evaluator.renewal else "simulation")
        except InputError:  # This draw starts beyond the failure level, or never gets there.
            return math.nan
        try:
            return other.cost(values, lives, 5 * DRAW_STEPS, key)
        except NoRecursion:
            return Evaluator(other.setting, other.kind, "simulation").cost(values, lives, 5 * DRAW_STEPS, key)

    centre, *others = in_threads(cost, [setting.model, *models], jobs)
    if np.isnan(others).mean() > 0.5:
        return None
    low, high = np.nanquantile(others, [0.05, 0.95], method="hazen") * (rate / centre if centre else 1.0)
    return min(float(low), rate), max(float(high), rate)


def _long_tail(setting: Setting, seed: int) -> list[str]:
    """A long-run rate weighs each life by its length, so a few endless lives can hide what most lives cost."""
    lives = np.sort(np.minimum(sample_lives(setting.dynamics, 4000, seed_key(seed, LIVES)), 1e290))
    if lives[-len(lives) // 20 :].sum() < 0.5 * lives.sum():
        return []
    median, long = np.quantile(lives, [0.5, 0.95])
    return [
        f"In this model half of all lives end by {median:.3g}, but one in twenty lasts beyond {long:.3g}. Those few "
        "make up most of the running time, so the long-run costs rest on them and may be far too low. Check that "
        "such lives are real, or fit a model without a power trend or unit variation."
    ]


def _bound_warnings(space: Space, optimum: Optimum) -> list[str]:
    warnings = []
    for variable in space.variables:
        if side := optimum.bounds.get(label := space.label(variable)):
            if variable.given:
                meaning = "Widen it in the plan's [search] table."
            elif variable.is_time and side == "upper":
                meaning = "At these costs visits do not pay, and a longer interval would be cheaper still."
            elif variable.is_time:
                meaning = "Inspection is so cheap that continuous monitoring would be better still."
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
    name = min(rivals, key=lambda name: rivals[name].cost_rate, default=None)
    return name if name and rivals[name].saving < -2 * rivals[name].saving_error - 1e-6 else None


def _cheaper(found: Mapping[str, Any], baselines: Mapping[str, Baseline], kind: str) -> list[str]:
    if not (name := cheaper_baseline(baselines, kind)):
        return []
    share = 1 - baselines[name].cost_rate / found["cost_rate"]
    condition = "If a failure can be noticed and put right at once, the" if RULES[name].reacts else "The"
    return [f"{condition} {name} policy costs {100 * share:.1f} % less than this one. {baselines[name].instruction}"]
