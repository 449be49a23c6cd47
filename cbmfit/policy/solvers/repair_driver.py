"""The account of an age or count policy: its best values, its cost and how sure that is, and its baselines."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.progress import progress
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats
from cbmfit.core.text import number, per_time
from cbmfit.models.repair.model import InteractionModel, RepairModel
from cbmfit.parallel.threads import in_threads
from cbmfit.policy import constraints as limits
from cbmfit.policy import costs
from cbmfit.policy.evaluate.evaluator import AROUND, FINAL
from cbmfit.policy.evaluate.monte_carlo import simulate_policy
from cbmfit.policy.evaluate.renewal import NoRecursion
from cbmfit.policy.evaluate.repair import Cycles, reach
from cbmfit.policy.plan import Range, by_component
from cbmfit.policy.plan_warnings import plan_doubts
from cbmfit.policy.problem import Problem, as_saved
from cbmfit.policy.result import Baseline, PolicyResult, baseline
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.search.local import Panel, dial
from cbmfit.policy.search.repair import OPEN, WORTH, Search
from cbmfit.policy.search.space import Variable
from cbmfit.policy.solvers.repair import Case
from cbmfit.policy.uncertainty import assured, measured, over_draws, rescaled, within_or_not
from cbmfit.policy.warnings import allowed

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
    def problem(self) -> Problem:
        return self.case.problem

    def drawn(self, seed: int, jobs: int | None) -> Floats:
        def row(own: Problem | None) -> list[float]:
            tally = Case(own, self.case.in_full).rough(self.age, self.count) if own else None
            return [math.nan] * 3 if tally is None else measured(self.problem, tally)

        return rescaled(self.found, [0.0], list(in_threads(row, self.problem.drawn, jobs)))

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
                self.problem, "age-count", values, 3e4, 6e5, key, jobs, worlds=self.problem.worlds
            )
            tallies[:, costs.STRUCK] = 0.0
            return tallies

        point = np.array([each.position(min(getattr(self, each.key), each.high)) for each in self.variables])
        simulable = self.problem.worlds is not None and self.found.get("repairs_per_life", math.inf) < MOST_REPAIRS
        about = self.problem, [each.key for each in self.variables], self.variables, point
        return Panel(*about, lambda point: self.case.rough(*self.at(point)), averaged if simulable else None)

    @property
    def policy(self) -> dict[str, Any]:
        values = {"age": as_saved(self.age), "count": int(self.count) if self.count < math.inf else math.inf}
        return {"kind": self.kind, **{key: values[key] for key in RULES[self.kind].values}}

    @property
    def instruction(self) -> str:
        text = instruction(self.case.problem, self.policy)
        idle = self.searched and self.age == self.count == math.inf
        return f"Preventive replacement does not pay at these costs. {text}" if idle else text


@dataclass(frozen=True, eq=False)
class RepairDecision:
    result: PolicyResult
    choice: RepairChoice


def limits_of(problem: Problem, policy: Mapping[str, Any]) -> tuple[float, float]:
    """The age and the count: infinite if the policy has no such value, and NaN if it leaves it open."""
    if policy.get("repairs", "expected") != "expected":
        raise InputError("policy.repairs is for hazard models. Here every failure is repaired.")
    own = {key: float(problem.values(policy)[key][0]) for key in RULES[policy["kind"]].values}
    _check_age(problem, "policy.age", own.get("age", math.inf))
    return own.get("age", math.inf), own.get("count", math.inf)


def _check_age(problem: Problem, key: str, age: float) -> None:
    life = float(problem.dynamics.typical_lives[0])
    if math.isfinite(age) and not life / FURTHEST < age <= FURTHEST * life:
        raise InputError(
            f"The plan's {key} is {age:g}, but failures come after about {life:.3g}. Give one nearer that."
        )


def _range(problem: Problem, key: str, value: float, from_plan: bool) -> Range:
    if not math.isnan(value):
        return value, value, 0.0
    (given,) = by_component(problem.plan, problem.names, f"search.{key}", problem.plan.search.get(key))
    for end in given[: 2 + bool(given[2])] if given and from_plan else ():
        problem.inward(f"search.{key}", RULES["age-count"].values[key], 0, end)
        if key == "age":
            _check_age(problem, "search.age", end)
    low, high, step = given if given and from_plan else OPEN
    if key == "count" and low < LEAST_COUNT:
        following = max(low + step, LEAST_COUNT)
        low = following if following <= high else low
    return low, high, step


def choose_renewal(
    problem: Problem, policy: Mapping[str, Any], method: str, seed: int, jobs: int | None
) -> RepairChoice:
    case, values, bounds = Case(problem), limits_of(problem, policy), {}
    if searched := any(map(math.isnan, values)):
        if not case.preventive:
            raise InputError("Set costs.preventive. If a replacement is free, the best age is zero.")
        ranges = [_range(problem, *each, policy is problem.plan.policy) for each in zip(KEYS, values, strict=True)]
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
    pressed = bool(limits.broken(problem.plan.limits, found))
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

    if pressed or (variables and problem.expected and problem.worlds is not None):
        return limits.kept(problem.plan.limits, policy["kind"], attempt)
    return first


def decide_repair(problem: Problem, method: str, seed: int, jobs: int | None) -> RepairDecision:
    choice = choose_renewal(problem, problem.plan.policy, method, seed, jobs)
    return account(choice, choice.drawn(seed, jobs), seed, jobs)


def account(choice: RepairChoice, draws: Floats, seed: int, jobs: int | None) -> RepairDecision:
    problem, baselines, rivals = choice.case.problem, {}, {}
    countable = choice.searched and choice.kind == "age" and choice.found.get("repairs_per_life", 0) < MOST_REPAIRS
    for kind in ("count" if countable else "age", "run-to-failure"):
        try:
            rival = within_or_not(
                problem, partial(choose_renewal, policy={"kind": kind}, method="auto", seed=seed, jobs=jobs)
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
        warnings=tuple(_cautions(choice, allowed(problem, baselines))),
        time_unit=problem.model.time_unit,
        seed=int(seed),
        **choice.found,
        **reliability(choice.case),
    )
    again = partial(choose_renewal, policy=problem.plan.policy, method="auto", seed=seed, jobs=jobs)
    return RepairDecision(assured(result, choice, draws, rivals, again, seed, jobs), choice)


def as_published(decision: RepairDecision, method: str, seed: int, jobs: int | None) -> PolicyResult:
    """Return the result with the paper's pricing of a count. Its savings and limits stay those of the full cost."""
    full, result = decision.choice, decision.result
    if full.count == math.inf:
        return result
    case = Case(full.problem, in_full=False)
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


def instruction(problem: Problem, policy: Mapping[str, Any]) -> str:
    (age, count), alone = limits_of(problem, policy), problem.dynamics.limits[0] == math.inf
    whens = [f"at an age of {age:,.6g} {problem.model.time_unit or 'time units'}"] * (age < math.inf)
    whens += [f"at failure number {count:,.0f}" + ("" if alone else f" of the {repairable_component(problem)}")] * (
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


def repairable_component(problem: Problem) -> str:
    assert isinstance(problem.model, InteractionModel)
    name = problem.model.repairable.name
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
    if choice.count != LEAST_COUNT or "count" in choice.problem.plan.policy:
        return []
    tally = choice.case.rough(choice.age, 1)
    least = min([choice.found["cost_rate"], *(each.cost_rate for each in baselines.values())])
    if tally is None or (rate := choice.problem.prices.rate(tally)[0]) > 0.99 * least:
        return []
    return [
        f"The search starts at a count of {LEAST_COUNT}. Replacing at the first failure would cost {number(rate)}, "
        "with that failure paid for in full."
    ]


def _cautions(choice: RepairChoice, baselines: Mapping[str, Baseline]) -> list[str]:
    case, model, rate = choice.case, choice.case.problem.model, choice.found["cost_rate"]
    warnings = [
        f"The best {key} lies on the {side} bound of the search. Widen it in the plan's [search] table."
        for key, side in choice.bounds.items()
    ]
    warnings += plan_doubts(case.problem) + count_warnings(choice.policy) + _first_failure_cheaper(choice, baselines)
    if case.endless(choice.age, choice.count) and case.repair and rate in (0, math.inf):
        warnings.append(
            f"In this model failures grow ever {'rarer' if rate == 0 else 'more frequent'}, so the cost of repairing "
            f"for ever tends to {rate:g}. For the cost over a service life, evaluate the age policy at "
            "that life."
        )
    elif choice.searched and choice.age == choice.count == math.inf:
        warnings.append("No finite optimum exists: preventive replacement does not pay at these costs.")
    if isinstance(model, RepairModel) and model.repairable_component().preventive_age_factor is not None:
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
