"""The account of a policy for a hazard model: its best limit, its cost and how sure that is, and its baselines."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.progress import progress
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats
from cbmfit.policy import constraints as limits
from cbmfit.policy.evaluate.evaluator import AROUND, DRAWS, FINAL, simulate_precisely
from cbmfit.policy.evaluate.monte_carlo import simulate_policy
from cbmfit.policy.evaluate.renewal import NoRecursion
from cbmfit.policy.plan import by_component
from cbmfit.policy.plan_warnings import plan_doubts
from cbmfit.policy.pricing import is_repaired
from cbmfit.policy.problem import Problem, stacked
from cbmfit.policy.result import Baseline, PolicyResult, baseline, performance
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.search.hazard import best_by_simulation, best_value
from cbmfit.policy.search.local import Panel, dial
from cbmfit.policy.search.space import Variable
from cbmfit.policy.solvers.hazard import ENGINE_KIND, Case
from cbmfit.policy.solvers.hazard_instructions import instruction
from cbmfit.policy.uncertainty import assured, measured, rescaled, within_or_not
from cbmfit.policy.warnings import allowed

MOST_SIMULATED_COMPONENTS = 16


@dataclass(frozen=True, eq=False)
class RiskChoice:
    case: Case
    decision: Floats
    """The limit or the age, for each component."""
    bounds: dict[str, str]
    searched: bool
    found: dict[str, Any]
    method: str
    variables: tuple[Variable, ...] = ()

    @property
    def problem(self) -> Problem:
        return self.case.problem

    @property
    def instruction(self) -> str:
        return instruction(self.case, self.decision, self.found["cycle_length"])

    @cached_property
    def _cases(self) -> list[Case | None]:
        """The rule goes on consulting the fitted hazard, while each draw makes the wear and the failures."""
        return [Case(own, self.policy) if own else None for own in self.problem.drawn]

    def drawn(self, seed: int, jobs: int | None) -> Floats:
        def row(case: Case | None) -> list[float]:
            tallies = _rough(case, self.decision, seed, jobs) if case else None
            return [math.nan] * 3 if tallies is None else measured(self.problem, tallies)

        others = list(map(row, self._cases))
        return rescaled(self.found, row(self.case), others) if others else np.empty((0, 3))

    def at(self, point: Floats) -> Floats:
        decision = self.decision.copy()
        for each, x in zip(self.variables, point, strict=True):
            if x != each.position(min(self.decision[each.components[0]], each.high)):
                decision[list(each.components)] = float(f"{each.value(x):.{12 if each.step else 4}g}")
        return decision

    def panel(self, seed: int, jobs: int | None) -> Panel:
        case, worlds = self.case, stacked(each.problem.dynamics for each in self._cases if each)
        run = partial(
            simulate_policy,
            case.problem,
            ENGINE_KIND,
            lives=2e4,
            most_steps=6e5 * case.thrift,
            key=seed_key(seed, AROUND),
        )
        return Panel(
            case.problem,
            [each.key + f".{case.model.names[each.components[0]]}" * (not case.whole) for each in self.variables],
            self.variables,
            np.array([each.position(min(self.decision[each.components[0]], each.high)) for each in self.variables]),
            lambda point: _rough(case, self.at(point), seed, jobs),
            None if worlds is None else lambda point: run(case.values(self.at(point)), jobs=jobs, worlds=worlds),
        )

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
        if case.mode != "terminal":
            table["repairs"] = case.mode
        elif is_repaired(table, self.problem.plan.costs):  # A baseline, which this plan would otherwise price so.
            table["repairs"] = "none"
        return table


@dataclass(frozen=True, eq=False)
class RiskDecision:
    result: PolicyResult
    choice: RiskChoice


def _rough(case: Case, decision: Floats, seed: int, jobs: int | None) -> Floats | None:
    try:
        return case.tally(decision)
    except NoRecursion:
        return simulate_policy(
            case.problem, ENGINE_KIND, case.values(decision), 4000, 3e5 * case.thrift, seed_key(seed, DRAWS), jobs
        )
    except InputError:
        return None


def _dial(case: Case, key: str, group: list[int], value: float, given: tuple[float, ...] | None) -> Variable:
    life = float(case.problem.dynamics.typical_lives[group].min())
    centre = value if value < math.inf else life if key == "age" else 1 / life
    return dial(key, group, (centre / 300, centre * 10) if key == "age" else (centre / 1e4, centre * 100), given)


def choose_limit(problem: Problem, policy: Mapping[str, Any], method: str, seed: int, jobs: int | None) -> RiskChoice:
    case, names = Case(problem, policy), problem.names
    key, possible = next(iter(RULES[case.kind].values), None), problem.plan.limits.intervals
    if possible and key == "limit" and not np.isclose(case.chains.interval, possible, rtol=1e-6, atol=0).any():
        raise InputError(
            f"This model's states are read every {case.chains.interval:g}, which is none of the plan's "
            "limits.intervals. Fit it with one of those as --step."
        )
    decision = problem.values(policy)[key].copy() if key else np.full(len(names), math.inf)
    if case.whole and len(np.unique(decision)) > 1:
        raise InputError(f"The {case.kind} policy has one {key} for all. For one each, use component-hazard-limit.")
    ranges = by_component(
        problem.plan,
        names,
        f"search.{key}",
        problem.plan.search.get(key or "") if policy is problem.plan.policy else None,
    )
    try:
        groups, exact = case.groups, True
    except NoRecursion as reason:
        if method == "recursion":
            raise reason.refusal() from None
        groups, exact = [[i] for i in range(len(names))], False
    free, bounds = [group for group in groups if math.isnan(decision[group[0]])], dict[str, str]()
    if key == "limit" and (not exact or method == "simulation") and len(names) > MOST_SIMULATED_COMPONENTS:
        raise InputError(
            f"A limit on the hazard can be simulated for {MOST_SIMULATED_COMPONENTS} components at most, and there are "
            f"{len(names)}. Take fewer at a time, or use the age policy."
        )
    for given in (own for group in free if (own := ranges[group[0]])):
        if given[0] < 0 or given[1] < (given[0] or given[2]) or not given[1]:
            raise InputError(f"The plan's search.{key} must run from 0 or more, and hold a positive value.")
    for done, group in enumerate(free):
        progress(f"Searching the {case.kind} policy", done, len(free))
        best = best_value(case, group, ranges[group[0]])
        decision[group] = best.value
        bounds |= {f"{key}" + f".{names[group[0]]}" * (not case.whole): best.bound} if best.bound and exact else {}
    if free and not exact:
        decision[:] = np.median(decision) if case.whole else decision
        case.check_simulable(decision)
        decision = best_by_simulation(
            case, decision, [list(range(len(names)))] if case.whole else free, seed_key(seed, 1), jobs
        )
    free = [list(range(len(names)))] if free and case.whole else free
    variables = tuple(_dial(case, key or "", own, decision[own[0]], ranges[own[0]]) for own in free)
    how = "recursion" if exact and method != "simulation" else "simulation"
    first = RiskChoice(case, decision, bounds, bool(free), {}, how, variables)
    averaged = problem.expected and bool(np.isfinite(decision).all())

    def attempt(aims: Floats) -> tuple[RiskChoice, Floats]:
        own = first
        if free and (averaged or problem.plan.limits.on_risk):
            moved = first.at(first.panel(seed, jobs).tuned(aims))
            own = replace(first, decision=moved, bounds=bounds if np.array_equal(moved, decision) else {})
        tallies = case.tally(own.decision) if exact else None  # Also to refuse a cycle that never ends.
        if tallies is None or how == "simulation":
            if tallies is None:
                case.check_simulable(own.decision)
            tallies = simulate_precisely(
                case.problem, ENGINE_KIND, case.values(own.decision), seed_key(seed, FINAL), jobs
            )
        return replace(own, found=performance(case.problem, tallies)), limits.at_most(tallies)

    return limits.kept(problem.plan.limits, case.kind, attempt) if free else attempt(limits.NO_AIMS)[0]


def decide_risk(problem: Problem, method: str, seed: int, jobs: int | None) -> RiskDecision:
    choice = choose_limit(problem, problem.plan.policy, method, seed, jobs)
    case, baselines, rivals = choice.case, {}, {}
    for kind in ("age", "run-to-failure")[: 1 + (case.mode == "terminal")]:
        repairs = {} if case.mode == "terminal" else {"repairs": case.mode}
        search = partial(choose_limit, policy={"kind": kind, **repairs}, method="auto", seed=seed, jobs=jobs)
        rivals[kind] = rival = within_or_not(problem, search)
        baselines[kind] = baseline(choice.found, rival.found, rival.policy, rival.instruction, rival.bounds)
    result = PolicyResult(
        policy=choice.policy,
        instruction=choice.instruction,
        method=choice.method,
        baselines=baselines,
        on_bound=choice.bounds,
        warnings=tuple(_cautions(choice, allowed(problem, baselines))),
        time_unit=problem.model.time_unit,
        seed=int(seed),
        **choice.found,
    )
    again = partial(choose_limit, policy=problem.plan.policy, method=method, seed=seed, jobs=jobs)
    return RiskDecision(assured(result, choice, choice.drawn(seed, jobs), rivals, again, seed, jobs), choice)


def _cautions(choice: RiskChoice, baselines: Mapping[str, Baseline]) -> list[str]:
    warnings = plan_doubts(choice.case.problem)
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
        meaning = "Widen it in the plan's [search] table." if choice.case.problem.plan.search else meaning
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
