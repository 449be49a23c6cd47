"""The account of a policy for a hazard model: its best limit, its cost and how sure that is, and its baselines."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbmfit.errors import InputError
from cbmfit.models.random import seed_key
from cbmfit.policy.engine import simulate_policy
from cbmfit.policy.evaluator import simulate_precisely
from cbmfit.policy.names import by_component
from cbmfit.policy.recursion import NoRecursion
from cbmfit.policy.result import Baseline, PolicyResult, cost_range, performance, rescaled
from cbmfit.policy.risk import rule
from cbmfit.policy.risk.case import Case
from cbmfit.policy.risk.search import best_by_simulation, best_value
from cbmfit.policy.rules import RULES
from cbmfit.policy.setting import Setting
from cbmfit.progress import progress
from cbmfit.readings import Floats

ENGINE_KIND = "age"
"""Any kind with the one rule of `rule.py`, which also serves for running a hazard model to failure."""


@dataclass(frozen=True, eq=False)
class RiskChoice:
    case: Case
    decision: Floats
    """The limit or the age, for each component."""
    bounds: dict[str, str]
    searched: bool
    found: dict[str, Any]
    method: str

    @property
    def policy(self) -> dict[str, Any]:
        """With the hazard that the limit refers to, which the policy keeps under any other model."""
        case, model = self.case, self.case.model
        table = dict(case.policy)
        for key in RULES[case.kind].values:
            shown = self.decision.tolist()
            table[key] = shown[0] if case.whole else dict(zip(model.names, shown, strict=True))
        if case.kind.endswith("limit"):
            keys = {"shape", "scale", "coefficients", "thresholds"}
            parts = {name: part.model_dump(include=keys, warnings=False) for name, part in model.components.items()}
            table = {**table, "timing": table.get("timing", "inspection")} | {
                "model": table.get("model", {"interval": model.interval, "components": parts})
            }
        return table | ({} if case.mode == "terminal" else {"repairs": case.mode})


@dataclass(frozen=True, eq=False)
class RiskDecision:
    result: PolicyResult
    choice: RiskChoice


def choose_limit(setting: Setting, policy: Mapping[str, Any], method: str, seed: int, jobs: int | None) -> RiskChoice:
    case, names = Case(setting, policy), setting.names
    key = next(iter(RULES[case.kind].values), None)
    decision = setting.values(policy)[0] if key else np.full(len(names), math.inf)
    if case.whole and len(np.unique(decision)) > 1:
        raise InputError(f"The {case.kind} policy has one {key} for all. For one each, use component-hazard-limit.")
    ranges = by_component(
        setting.plan,
        names,
        f"search.{key}",
        setting.plan.search.get(key or "") if policy is setting.plan.policy else None,
    )
    try:
        groups, exact = case.groups, True
    except NoRecursion as reason:
        if method == "recursion":
            raise InputError(f"The recursion does not apply: {reason}. Use --method simulation.") from None
        groups, exact = [[i] for i in range(len(names))], False
    free, bounds = [group for group in groups if math.isnan(decision[group[0]])], dict[str, str]()
    for done, group in enumerate(free):
        progress(f"Searching the {case.kind} policy", done, len(free))
        best = best_value(case, group, ranges[group[0]])
        decision[group] = best.value
        bounds |= {f"{key}" + f".{names[group[0]]}" * (not case.whole): best.bound} if best.bound and exact else {}
    if free and not exact:
        decision[:] = np.median(decision) if case.whole else decision
        decision = best_by_simulation(
            case, decision, [list(range(len(names)))] if case.whole else free, seed_key(seed, 1), jobs
        )
    tallies = case.tally(decision) if exact else None  # Also before a simulation, to refuse a cycle that never ends.
    if tallies is None or method == "simulation":
        tallies, exact = (
            simulate_precisely(case.setting, ENGINE_KIND, case.values(decision), seed_key(seed, 10), jobs),
            False,
        )
    return RiskChoice(
        case, decision, bounds, bool(free), performance(case.setting, tallies), "recursion" if exact else "simulation"
    )


def decide_risk(setting: Setting, method: str, seed: int, jobs: int | None) -> RiskDecision:
    choice = choose_limit(setting, setting.plan.policy, method, seed, jobs)
    case, baselines = choice.case, {}
    for kind in ("age", "run-to-failure")[: 1 + (case.mode == "terminal")]:
        repairs = {} if case.mode == "terminal" else {"repairs": case.mode}
        rival = choose_limit(setting, {"kind": kind, **repairs}, "auto", seed, jobs)
        baselines[kind] = Baseline.against(
            choice.found, rival.found, rival.policy, instruction(rival), bool(rival.bounds)
        )
    result = PolicyResult(
        policy=choice.policy,
        instruction=instruction(choice),
        method=choice.method,
        cost_interval=_cost_interval(choice, seed, jobs),
        baselines=baselines,
        on_bound=choice.bounds,
        warnings=tuple(_cautions(choice, baselines)),
        time_unit=setting.model.time_unit,
        seed=int(seed),
        **choice.found,
    )
    return RiskDecision(result, choice)


def _cost_interval(choice: RiskChoice, seed: int, jobs: int | None) -> tuple[float, float] | None:
    """The rule goes on consulting the fitted hazard, while each draw makes the wear and the failures."""
    setting, rate = choice.case.setting, choice.found["cost_rate"]

    def cost(model: Any) -> float:
        case = Case(setting.under(model), choice.policy)
        try:
            return case.setting.prices.rate(case.tally(choice.decision))[0]
        except NoRecursion:
            return case.setting.prices.rate(
                simulate_policy(
                    case.setting, ENGINE_KIND, case.values(choice.decision), 4000, 3e5, seed_key(seed, 11), jobs
                )
            )[0]
        except InputError:
            return math.nan

    others = [cost(model) for model in setting.plausible()]
    return cost_range(rate, rescaled(rate, cost(setting.model), others)) if others else None


def replacement_ages(choice: RiskChoice, states: Floats, i: int = 0) -> tuple[float, float]:
    """In these states, the rule replaces component i up to the first age and from the second on.

    A hazard that falls with age is over its limit only while the component is young.
    """
    case, values = choice.case, choice.case.values(choice.decision)
    interval = case.chains.interval

    def over(age: float) -> bool:
        return bool(rule.hazard(values, states, i, age) >= values[rule.LIMIT, i])

    def turn(low: float, high: float) -> float:
        for _ in range(60):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if over(middle) == over(low) else (low, middle)
        return high

    ages = interval * np.geomspace(1, max(100 * (choice.found["cycle_length"] or 1e4 * interval) / interval, 10), 60)
    under = [age for age in ages.tolist() if not over(age)]
    if (states >= case.forcing)[slice(None) if case.whole else i].any() or not under:
        return 0.0, 0.0
    until = turn(interval, under[0]) if over(interval) else 0.0
    since = turn(under[-1], ages[-1]) if over(ages[-1]) else math.inf
    if case.continuous:
        return until, since
    return interval * math.floor(until / interval + 1e-9), interval * float(np.ceil(since / interval - 1e-9))


def age_words(until: float, since: float) -> str:
    words = [f"up to age {until:,.6g}"] * bool(until) + [f"from age {since:,.6g}"] * math.isfinite(since)
    return "at any age" if not since else " and ".join(words) or "never"


def instruction(choice: RiskChoice) -> str:
    case, names = choice.case, choice.case.model.names
    unit, subject = case.model.time_unit or "time units", names[0] if len(names) == 1 else "everything"
    failures = "Replace it at once if it fails." if case.mode == "terminal" else "Repair failures in between."
    if not np.isfinite(choice.decision).any():
        return RULES["run-to-failure"].sentence.format(name=subject)
    if case.kind == "age":
        return f"Replace {subject} at an age of {choice.decision[0]:,.6g} {unit}. {failures}"
    when = "as soon as" if case.continuous else "at the first inspection at which"
    reaches = [
        f"{name} {when} its hazard has reached {limit:.10g}" for name, limit in zip(names, choice.decision, strict=True)
    ]
    if case.whole and len(names) > 1:
        reaches = [f"everything {when} the summed hazard has reached {choice.decision[0]:.10g}"]
    text = f"Inspect every {case.chains.interval:,.6g} {unit}, and replace {', and '.join(reaches)}."
    if len(names) == 1:
        words = [age_words(*replacement_ages(choice, np.array([float(k)]))) for k in range(case.chains.sizes[0])]
        ends = [(word, [k for k, other in enumerate(words) if other == word]) for word in dict.fromkeys(words)]
        text += (
            " That is "
            + ", ".join(f"{word} in state {own[0]}" + f" to {own[-1]}" * (len(own) > 1) for word, own in ends)
            + "."
        )
    return f"{text} {failures}"


def _cautions(choice: RiskChoice, baselines: Mapping[str, Baseline]) -> list[str]:
    warnings = choice.case.setting.doubts()
    for name, shape in zip(choice.case.model.names, choice.case.consulted.shape, strict=True):
        if shape < 1 and choice.case.kind.endswith("limit"):
            warnings.append(
                f"Within a state, the hazard of '{name}' falls with age (shape {shape:.2g}), so the limit spares an "
                "old component in a state in which it replaces a young one. That often means that units differ. If "
                "it is not plausible, replace in those states at any age."
            )
    for label, side in choice.bounds.items():
        meaning = (
            "At these costs replacing before failure does not pay."
            if side == "upper"
            else "That replaces at the first chance."
        )
        meaning = "Widen it in the plan's [search] table." if choice.case.setting.plan.search else meaning
        warnings.append(f"The best {label} lies on the {side} bound of the search. {meaning}")
    for kind, each in baselines.items():
        if kind != choice.case.kind and not each.on_bound and each.saving < -2 * each.saving_error - 1e-4:
            warnings.append(
                f"The {kind} policy costs {100 * each.saving / (each.saving - 1):.1f} % less than this one. "
                f"{each.instruction}"
            )
    if choice.searched and choice.method == "simulation" and not choice.case.whole:
        warnings.append(
            "These limits were searched by simulation, so they are near the best, and may not be on its very step."
        )
    return warnings
