"""Several policies, each at its best, ranked by cost."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.readings import Floats
from cbmfit.core.schema import lowercased
from cbmfit.models.hazard.model import HazardModel
from cbmfit.models.repair.model import RepairModel
from cbmfit.policy.constraints import broken
from cbmfit.policy.evaluate.evaluator import Evaluator
from cbmfit.policy.evaluate.value_iteration import NOT_CONVERGED
from cbmfit.policy.instructions import instruction
from cbmfit.policy.problem import Problem
from cbmfit.policy.result import PolicyResult, Rival, cost_range
from cbmfit.policy.rules.registry import RULES, kinds_for
from cbmfit.policy.search.budget import check_searches
from cbmfit.policy.search.space import Space
from cbmfit.policy.solvers import repair_driver as repair
from cbmfit.policy.solvers.wear import Choice, Decision, account, choose, mean_lives
from cbmfit.policy.uncertainty import Chosen

C = TypeVar("C", bound=Chosen)
GRID_ERROR = 1e-3
"""Stands for the relative error of a recursion, where two costs are compared."""


def wanted_kinds(problem: Problem, policies: str | Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """The kinds to search, and why each other one that `all` would bring is left out."""
    if isinstance(problem.model, HazardModel):
        raise InputError(
            "The policies of a hazard model differ in what a failure does, so their costs cannot be ranked. Each is "
            "set beside its own baselines: leave out --policies."
        )
    words = (
        policies.split(",") if isinstance(policies, str) else policies if isinstance(policies, Sequence) else [policies]
    )
    kinds, known = list(dict.fromkeys(str(lowercased(word)) for word in words)), kinds_for(problem.model)
    if kinds != ["all"]:
        for kind in [kind for kind in kinds or [""] if kind not in known]:
            raise InputError(
                f"--policies names '{kind}', which a {problem.model.kind} model has not. {suggest(kind, known)}"
            )
        return kinds, {}
    reasons = {kind: "it is for several components" for kind in known if RULES[kind].several and len(problem.names) < 2}
    if not (problem.announced or isinstance(problem.model, RepairModel)):
        reasons["run-to-failure"] = "it needs failures that are announced, and so is only a baseline"
    return [kind for kind in known if kind not in reasons], reasons


def _setting_for(problem: Problem, kind: str) -> Problem:
    """The values in the plan's policy hold for its own kind. Its search ranges hold for all that inspect."""
    plan = problem.plan
    if kind != plan.policy["kind"]:
        search = {} if "periodic" in (kind, plan.policy["kind"]) else plan.search
        plan = plan.model_copy(update={"policy": {"kind": kind}, "search": search})
    return Problem.of(problem.stated, plan, problem.expected)


def rank_policies(
    problem: Problem, policies: str | Sequence[str], method: str, seed: int, jobs: int | None
) -> Decision | repair.RepairDecision:
    """The account of the cheapest, with the ranking in it."""
    if isinstance(problem.model, RepairModel):
        return _rank_renewals(problem, wanted_kinds(problem, policies)[0], method, seed, jobs)
    (kinds, reasons), lives, choices = wanted_kinds(problem, policies), mean_lives(problem, seed), list[Choice]()
    spaces = dict[str, Space]()
    for kind in kinds:
        try:
            space = Space(_setting_for(problem, kind), kind, lives, from_plan=True)
            Evaluator(space.problem, kind, method)  # It refuses a method that does not apply.
            spaces[kind] = space
        except InputError as error:
            reasons[kind] = str(error).rstrip(".")
    check_searches(spaces.values(), method, 1, "Name fewer in --policies")
    for kind, space in spaces.items():
        try:
            choices.append(choose(space, method, seed, jobs))
        except InputError as error:
            reasons[kind] = str(error).rstrip(".")
    choices, draws = _in_order(_comparable(choices, reasons), reasons, seed, jobs)
    rivals = tuple(
        _rival(choice, choices[0], (own - draws[0])[:, 0]) for choice, own in zip(choices, draws, strict=True)
    )
    decision = account(choices[0], draws[0], method, seed, jobs)
    others = [f"Of the {each.space.kind} policy: {NOT_CONVERGED}" for each in choices[1:] if not each.converged]
    result = replace(decision.result, warnings=(*decision.result.warnings, *others))
    return replace(decision, result=_ranked(result, rivals, reasons))


def _comparable(choices: list[Choice], reasons: dict[str, str]) -> list[Choice]:
    """Leave out the policies that are cheap for leaving the system down, unless all are."""
    running = [choice for choice in choices if not choice.gains_by_downtime]
    for choice in choices:
        if running and choice.gains_by_downtime:
            reasons[choice.space.kind] = (
                "at this cost of downtime, its cheapest course is to leave a failed system down"
            )
    return running or choices


def _rank_renewals(
    problem: Problem, kinds: list[str], method: str, seed: int, jobs: int | None
) -> repair.RepairDecision:
    choices, reasons, rivals = list[repair.RepairChoice](), dict[str, str](), []
    for kind in kinds:
        try:
            choices.append(
                repair.choose_renewal(each := _setting_for(problem, kind), each.plan.policy, method, seed, jobs)
            )
        except InputError as error:
            reasons[kind] = str(error).rstrip(".")
    choices, draws = _in_order(choices, reasons, seed, jobs)
    for choice, own in zip(choices, draws, strict=True):
        errors = (each.found["standard_error"] for each in (choice, choices[0]))
        about = choice.policy, choice.instruction, choice.found, choice.bounds
        with np.errstate(invalid="ignore"):
            drawn = (own - draws[0])[:, 0]
        rivals.append(_against(*about, choices[0].found, math.hypot(*errors) * (choice is not choices[0]), drawn))
    decision = repair.account(choices[0], draws[0], seed, jobs)
    return replace(decision, result=_ranked(decision.result, tuple(rivals), reasons))


def _in_order(choices: list[C], reasons: dict[str, str], seed: int, jobs: int | None) -> tuple[list[C], list[Floats]]:
    """Those that keep the limits, with their draws. Of two that cost the same, the one with fewer values is first."""
    scored = []
    for choice in choices:
        if faults := broken(choice.problem.plan.limits, choice.found):
            reasons[choice.policy["kind"]] = f"it breaks the plan's limits: {', and '.join(faults)}"
            continue
        drawn, rate = choice.drawn(seed, jobs), choice.found["cost_rate"]
        rate = np.nanmean(drawn[:, 0]) if choice.problem.expected and cost_range(rate, drawn[:, 0]) else rate
        scored.append((rate * (1 + 1e-5 * len(choice.policy)), len(choice.policy), choice, drawn))
    if not scored:
        raise InputError(f"No policy could be searched. {list(reasons.values())[-1]}.")
    scored.sort(key=lambda each: each[:2])
    return [each[2] for each in scored], [each[3] for each in scored]


def _ranked(result: PolicyResult, rivals: tuple[Rival, ...], reasons: Mapping[str, str]) -> PolicyResult:
    tied = [rival.kind for rival in rivals[1:] if rival.tied and rival.instruction != rivals[0].instruction]
    doubt = f"The cost of {', '.join(tied)} cannot be told from that of {rivals[0].kind}. Take the simplest."
    return replace(result, ranking=rivals, not_ranked=reasons, warnings=(*result.warnings, *[doubt] * bool(tied)))


def _rival(choice: Choice, best: Choice, drawn_excess: Floats) -> Rival:
    """Both met the same streams of random numbers, so the error of their difference is taken stream by stream."""
    problem, found = choice.space.problem, choice.found
    own, other = (each.space.problem.prices.residuals(each.tallies) for each in (choice, best))
    errors = [each.found["standard_error"] or GRID_ERROR * each.found["cost_rate"] for each in (choice, best)]
    error = (
        float(np.std(own - other, ddof=1) / math.sqrt(len(own))) if len(own) == len(other) > 1 else math.hypot(*errors)
    )
    table, error = problem.table(choice.space.kind, choice.values), 0.0 if choice is best else error
    return _against(table, instruction(problem, table), found, choice.optimum.bounds, best.found, error, drawn_excess)


def _against(
    table: Mapping[str, Any],
    words: str,
    found: Mapping[str, Any],
    bounds: Mapping[str, str],
    best: Mapping[str, Any],
    error: float,
    drawn_excess: Floats,
) -> Rival:
    excess = 0.0 if found is best else found["cost_rate"] - best["cost_rate"]
    interval = cost_range(excess, drawn_excess)
    return Rival(
        table["kind"],
        table,
        words,
        **{key: found[key] for key in ("cost_rate", "standard_error", "failure_probability", "availability")},
        excess=excess,
        excess_error=error,
        excess_interval=interval,
        tied=bool(excess <= 2 * error + 1e-5 * best["cost_rate"] or (interval and interval[0] <= 0)),
        on_bound=bounds,
    )
