"""The account of an age or count policy: its best values, its cost and how sure that is, and its baselines."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cbmfit.errors import InputError
from cbmfit.models.random import seed_key
from cbmfit.models.repair.kijima import InteractionModel, RepairModel
from cbmfit.parallel.threads import in_threads
from cbmfit.policy import costs, limits
from cbmfit.policy.assurance import assured, measured, over_draws, rescaled, within_or_not
from cbmfit.policy.cautions import allowed
from cbmfit.policy.doubts import plan_doubts
from cbmfit.policy.engine import simulate_policy
from cbmfit.policy.evaluator import AROUND, FINAL
from cbmfit.policy.names import by_component
from cbmfit.policy.panel import Panel, dial
from cbmfit.policy.plan import Range
from cbmfit.policy.recursion import NoRecursion
from cbmfit.policy.repair.case import Case
from cbmfit.policy.repair.cycles import Cycles, reach
from cbmfit.policy.repair.search import OPEN, WORTH, Search
from cbmfit.policy.result import Baseline, PolicyResult, baseline
from cbmfit.policy.rules import RULES
from cbmfit.policy.setting import Setting, as_saved
from cbmfit.policy.space import Variable
from cbmfit.progress import progress
from cbmfit.readings import Floats
from cbmfit.text import number, per_time

KEYS = ("age", "count")
FURTHEST = 1e12
"""The most by which an age may differ from the time to a failure, as a factor."""
MOST_REPAIRS = 100
"""In a life, for a count to be searched as a baseline, or for the draws to be simulated."""
LEAST_COUNT = 2
"""Of a search. A count of 1 prevents no failure: it is running to failure, and then replacing."""


@dataclass(frozen=True, eq=False)
class RepairChoice:
    case: Case
    kind: str
    age: float
    count: float
    bounds: dict[str, str]
    searched: bool
    found: dict[str, Any]
    variables: tuple[Variable, ...] = ()

    @property
    def setting(self) -> Setting:
        return self.case.setting

    def drawn(self, seed: int, jobs: int | None) -> Floats:
        def row(own: Setting | None) -> list[float]:
            tally = Case(own, self.case.in_full).rough(self.age, self.count) if own else None
            return [math.nan] * 3 if tally is None else measured(self.setting, tally)

        return rescaled(self.found, [0.0], list(in_threads(row, self.setting.drawn, jobs)))

    def at(self, point: Floats) -> tuple[float, float]:
        """A value that was left out stays so at the top of its range."""
        values = {"age": self.age, "count": self.count}
        for each, x in zip(self.variables, point, strict=True):
            if x != each.position(min(values[each.key], each.high)):
                values[each.key] = float(f"{each.value(x):.{12 if each.step else 4}g}")
        return values["age"], values["count"]

    def panel(self, seed: int, jobs: int | None) -> Panel:
        def averaged(point: Floats) -> Floats:
            values, key = self.case.values(*self.at(point)), seed_key(seed, AROUND)
            tallies = simulate_policy(
                self.setting, "age-count", values, 3e4, 6e5, key, jobs, worlds=self.setting.worlds
            )
            tallies[:, costs.STRUCK] = 0.0
            return tallies

        point = np.array([each.position(min(getattr(self, each.key), each.high)) for each in self.variables])
        simulable = self.setting.worlds is not None and self.found.get("repairs_per_life", math.inf) < MOST_REPAIRS
        about = self.setting, [each.key for each in self.variables], self.variables, point
        return Panel(*about, lambda point: self.case.rough(*self.at(point)), averaged if simulable else None)

    @property
    def policy(self) -> dict[str, Any]:
        values = {"age": as_saved(self.age), "count": int(self.count) if self.count < math.inf else math.inf}
        return {"kind": self.kind, **{key: values[key] for key in RULES[self.kind].values}}

    @property
    def instruction(self) -> str:
        text = instruction(self.case.setting, self.policy)
        idle = self.searched and self.age == self.count == math.inf
        return f"Preventive replacement does not pay at these costs. {text}" if idle else text


@dataclass(frozen=True, eq=False)
class RepairDecision:
    result: PolicyResult
    choice: RepairChoice


def limits_of(setting: Setting, policy: Mapping[str, Any]) -> tuple[float, float]:
    """The age and the count: infinite if the policy has no such value, and NaN if it leaves it open."""
    if policy.get("repairs", "expected") != "expected":
        raise InputError("policy.repairs is for hazard models. Here every failure is repaired.")
    own = dict(zip(RULES[policy["kind"]].values, setting.values(policy)[:, 0].tolist(), strict=True))
    _check_age(setting, "policy.age", own.get("age", math.inf))
    return own.get("age", math.inf), own.get("count", math.inf)


def _check_age(setting: Setting, key: str, age: float) -> None:
    life = float(setting.dynamics.typical_lives[0])
    if math.isfinite(age) and not life / FURTHEST < age <= FURTHEST * life:
        raise InputError(
            f"The plan's {key} is {age:g}, but failures come after about {life:.3g}. Give one nearer that."
        )


def _range(setting: Setting, key: str, value: float, from_plan: bool) -> Range:
    if not math.isnan(value):
        return value, value, 0.0
    (given,) = by_component(setting.plan, setting.names, f"search.{key}", setting.plan.search.get(key))
    for end in given[: 2 + bool(given[2])] if given and from_plan else ():
        setting.inward(f"search.{key}", RULES["age-count"].values[key], 0, end)
        if key == "age":
            _check_age(setting, "search.age", end)
    low, high, step = given if given and from_plan else OPEN
    if key == "count" and low < LEAST_COUNT:
        following = max(low + step, LEAST_COUNT)
        low = following if following <= high else low
    return low, high, step


def choose_renewal(
    setting: Setting, policy: Mapping[str, Any], method: str, seed: int, jobs: int | None
) -> RepairChoice:
    case, values, bounds = Case(setting), limits_of(setting, policy), {}
    if searched := any(map(math.isnan, values)):
        if not case.preventive:
            raise InputError("Set costs.preventive. If a replacement is free, the best age is zero.")
        ranges = [_range(setting, *each, policy is setting.plan.policy) for each in zip(KEYS, values, strict=True)]
        progress(f"Searching the {policy['kind']} policy", 0, 1)
        search = Search(case, *ranges)
        values = search.best()[1:]
        for key, value, (low, high, step) in zip(KEYS, values, ranges, strict=True):
            at_low = 0 < value == low and (key, low) != ("count", LEAST_COUNT)
            if low < high < math.inf and (value + step > high * (1 + 1e-9) or value == high or at_low):
                bounds[key] = "lower" if value == low else "upper"
        bounds |= {"age" if values[1] == math.inf else "count": "upper"} if search.cut_short else {}
    found = case.account(*values, method, seed_key(seed, FINAL), jobs)
    first = RepairChoice(case, policy["kind"], *values, bounds, searched, found)
    if not searched:
        return first
    usual = {"age": found["cycle_length"], "count": 1 + found.get("repairs_per_life", 0)}
    pressed = bool(limits.broken(setting.plan.limits, found))
    variables = tuple(
        dial(
            key, [0], (LEAST_COUNT, math.ceil(3 * centre) + 3) if key == "count" else (centre / 300, centre * 5), given
        )
        for key, value, own in zip(KEYS, values, ranges, strict=True)
        if own[0] < own[1] and (value < math.inf or pressed)
        for centre, given in [(value if value < math.inf else usual[key], own if own[1] < math.inf else None)]
    )
    first = replace(first, variables=variables)

    def attempt(aims: Floats) -> tuple[RepairChoice, Floats]:
        age, count = first.at(first.panel(seed, jobs).tuned(aims))
        own = case.account(age, count, method, seed_key(seed, FINAL), jobs)
        moved = replace(first, age=age, count=count, found=own, bounds=bounds if (age, count) == values else {})
        return moved, np.array([own["failure_probability"], 0.0])

    if pressed or (variables and setting.expected and setting.worlds is not None):
        return limits.kept(setting.plan.limits, policy["kind"], attempt)
    return first


def decide_repair(setting: Setting, method: str, seed: int, jobs: int | None) -> RepairDecision:
    choice = choose_renewal(setting, setting.plan.policy, method, seed, jobs)
    return account(choice, choice.drawn(seed, jobs), seed, jobs)


def account(choice: RepairChoice, draws: Floats, seed: int, jobs: int | None) -> RepairDecision:
    setting, baselines, rivals = choice.case.setting, {}, {}
    countable = choice.searched and choice.kind == "age" and choice.found.get("repairs_per_life", 0) < MOST_REPAIRS
    for kind in ("count" if countable else "age", "run-to-failure"):
        try:
            rival = within_or_not(
                setting, partial(choose_renewal, policy={"kind": kind}, method="auto", seed=seed, jobs=jobs)
            )
        except InputError:
            continue
        if rival.found["cost_rate"] < math.inf:
            rivals[kind] = rival
            baselines[kind] = baseline(choice.found, rival.found, rival.policy, rival.instruction, rival.bounds)
    result = PolicyResult(
        policy=choice.policy,
        instruction=choice.instruction,
        baselines=baselines,
        on_bound=choice.bounds,
        warnings=tuple(_cautions(choice, allowed(setting, baselines))),
        time_unit=setting.model.time_unit,
        seed=int(seed),
        **choice.found,
        **reliability(choice.case),
    )
    again = partial(choose_renewal, policy=setting.plan.policy, method="auto", seed=seed, jobs=jobs)
    return RepairDecision(assured(result, choice, draws, rivals, again, seed, jobs), choice)


def as_published(decision: RepairDecision, method: str, seed: int, jobs: int | None) -> PolicyResult:
    """Return the result with the paper's pricing of a count. Its savings and limits stay those of the full cost."""
    full, result = decision.choice, decision.result
    if full.count == math.inf:
        return result
    case = Case(full.setting, in_full=False)
    found = case.account(full.age, full.count, method, seed_key(seed, FINAL), jobs)
    if math.isclose(found["cost_rate"], result.cost_rate, rel_tol=WORTH):
        return result
    drawn = replace(full, case=case, found=found).drawn(seed, jobs)
    warning = (
        f"This cost prices failure number {full.count:,.0f} as planned work, as the source paper does. If that failure "
        f"costs what any other does, the policy costs {number(result.cost_rate)} {per_time(result.time_unit)}. The "
        "savings are of that cost, and optimize goes by it."
    )
    return replace(
        result,
        **found,
        **over_draws(found["cost_rate"], found["failure_probability"], drawn),
        full_cost_rate=result.cost_rate,
        warnings=(warning, *result.warnings),
    )


def reliability(case: Case) -> dict[str, Any]:
    """With no preventive replacement. A Kijima component alone has no end, so its life is the time to a failure."""
    system = case.system
    if system.limit == math.inf:
        times = system.scale * np.linspace(0, 7 ** (1 / system.shape), 101)
        mean, alive = system.scale * math.gamma(1 + 1 / system.shape), np.exp(-((times / system.scale) ** system.shape))
    else:
        try:
            horizon = reach(system, math.inf, math.inf)
            table = Cycles.of(system, horizon, math.inf, lambda cycle: 1 + cycle.alive, 1e-4)
        except NoRecursion:
            return {}
        times = np.linspace(0, table.ages[table.at(table.ages).alive[:, -1] > 1e-3].max(initial=table.ages[0]), 101)
        mean, alive = (
            float(table.at(math.inf).length[-1]),
            np.minimum.accumulate(np.append(1, table.at(times[1:]).alive[:, -1])),
        )
    return {"mean_life": mean, "reliability": {"age": times.tolist(), "probability": alive.tolist()}}


def instruction(setting: Setting, policy: Mapping[str, Any]) -> str:
    (age, count), alone = limits_of(setting, policy), setting.dynamics.limits[0] == math.inf
    whens = [f"at an age of {age:,.6g} {setting.model.time_unit or 'time units'}"] * (age < math.inf)
    whens += [f"at failure number {count:,.0f}" + ("" if alone else f" of the {_repairable(setting)}")] * (
        count < math.inf
    )
    if not whens:
        return "Repair each failure, and " + ("never replace." if alone else "replace the system only when it fails.")
    text = f"Replace the system {' or '.join(whens)}{', whichever comes first' * (len(whens) > 1)}."
    return (
        text
        + " Repair failures in between." * (count > 1)
        + " Replace it at once if it fails as a whole." * (not alone)
    )


def _repairable(setting: Setting) -> str:
    assert isinstance(setting.model, InteractionModel)
    name = setting.model.repairable.name
    return "repairable component" if name == "repairable" else f"component {name}"


def count_warnings(policy: Mapping[str, Any]) -> list[str]:
    count = policy.get("count")
    if 1 not in (count.values() if isinstance(count, Mapping) else [count]):
        return []
    return [
        "A count of 1 waits for the first failure, and so is not planned work. Leave the count out of the policy, and "
        "let optimize search it."
    ]


def _first_failure_cheaper(choice: RepairChoice, baselines: Mapping[str, Baseline]) -> list[str]:
    """The search leaves out a count of 1, which can still be the cheapest if failures do much damage."""
    if choice.count != LEAST_COUNT or "count" in choice.setting.plan.policy:
        return []
    tally = choice.case.rough(choice.age, 1)
    least = min([choice.found["cost_rate"], *(each.cost_rate for each in baselines.values())])
    if tally is None or (rate := choice.setting.prices.rate(tally)[0]) > 0.99 * least:
        return []
    return [
        f"The search starts at a count of {LEAST_COUNT}. Replacing at the first failure would cost {number(rate)}, "
        "with that failure paid for in full."
    ]


def _cautions(choice: RepairChoice, baselines: Mapping[str, Baseline]) -> list[str]:
    case, model, rate = choice.case, choice.case.setting.model, choice.found["cost_rate"]
    warnings = [
        f"The best {key} lies on the {side} bound of the search. Widen it in the plan's [search] table."
        for key, side in choice.bounds.items()
    ]
    warnings += plan_doubts(case.setting) + count_warnings(choice.policy) + _first_failure_cheaper(choice, baselines)
    if case.endless(choice.age, choice.count) and case.repair and rate in (0, math.inf):
        warnings.append(
            f"In this model failures grow ever {'rarer' if rate == 0 else 'more frequent'}, so the cost of repairing "
            f"for ever tends to {rate:g}. For the cost over a service life, evaluate the age policy at "
            "that life."
        )
    elif choice.searched and choice.age == choice.count == math.inf:
        warnings.append("No finite optimum exists: preventive replacement does not pay at these costs.")
    if isinstance(model, RepairModel) and model._repairable().preventive_age_factor is not None:
        warnings.append("The log had preventive work. This policy has none: its replacement makes the system new.")
    longest = getattr(model.fit, "longest_life", 0.0)
    if 0 < 1.5 * longest < (length := choice.found["cycle_length"] or 0):
        warnings.append(
            f"A life lasts {length:.3g} under this policy, and none was watched beyond {longest:.3g}. The policy "
            "rests on the ageing going on as it did."
        )
    for kind, each in baselines.items():
        if kind != choice.kind and each.saving < -2 * each.saving_error - 2 * WORTH and each.cost_rate:
            warnings.append(
                f"The {kind} policy costs {100 * (1 - each.cost_rate / rate):.1f} % less than this one. "
                f"{each.instruction}"
            )
    return warnings
