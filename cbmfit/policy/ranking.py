"""Several policies, each at its best, ranked by cost."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.run import Run
from cbmfit.core.schema import lowercased
from cbmfit.policy.optimize import Decision, choose, decision_for, make_problem, solver_for
from cbmfit.policy.problem import Problem
from cbmfit.policy.result import Rival
from cbmfit.policy.rules.registry import RULES, kinds_for, mechanism_for
from cbmfit.policy.search.budget import check_total_work
from cbmfit.policy.solvers.base import Choice, Solver
from cbmfit.policy.uncertainty import central_interval

APART = "it counts the cost of a failure in another way"


def rank_policies(problem: Problem, policies: str | Sequence[str], method: str, run: Run) -> Decision:
    """Return the result for the cheapest of these policies, with the ranking in it."""
    planned = solver_for(problem, method, run)
    if planned.why_not_rank:
        raise InputError(planned.why_not_rank)
    kinds, left_out = _wanted_kinds(planned, policies)
    solvers, works, choices = list[Solver](), list[float](), list[Choice[Any]]()
    for kind in kinds:
        try:
            solver = planned.for_problem(_problem_for(problem, kind))
            works.append(solver.search_work())
            solvers.append(solver)
        except InputError as error:
            left_out[kind] = str(error).rstrip(".")
    check_total_work(works, "Name fewer in --policies")
    for solver in solvers:
        try:
            choices.append(choose(solver))
        except InputError as error:
            left_out[solver.kind] = str(error).rstrip(".")
    best, *others = sorted(_comparable(choices, left_out), key=_rank)
    ranking = tuple(_rival(choice, best) for choice in (best, *others))
    result = decision_for(best).result
    warnings = [f"Of the {other.solver.kind} policy: {text}" for other in others for text in other.search_warnings]
    if tied := [rival.kind for rival in ranking if rival.tied and rival.instruction != best.instruction]:
        warnings.append(
            f"The cost of {', '.join(tied)} cannot be told from that of {best.solver.kind}. Take the simplest."
        )
    return Decision(replace(result, ranking=ranking, not_ranked=left_out, warnings=(*result.warnings, *warnings)), best)


def _wanted_kinds(solver: Solver, policies: str | Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Return the kinds to search, and why each other one that `all` would bring is left out."""
    problem, known = solver.problem, kinds_for(solver.problem.model)
    if isinstance(policies, str) or not isinstance(policies, Sequence):
        policies = str(policies).split(",")
    kinds = list(dict.fromkeys(str(lowercased(word)) for word in policies)) or [""]
    apart = [kind for kind in known if mechanism_for(problem.model, solver.kind) not in RULES[kind].models]
    if kinds != ["all"]:
        if unlike := [kind for kind in kinds if kind in apart]:
            raise InputError(f"The {unlike[0]} policy cannot be ranked, as {APART}. Make it the plan's policy.kind.")
        if unknown := [kind for kind in kinds if kind not in known]:
            raise InputError(
                f"--policies names '{unknown[0]}', which does not apply to a {problem.model.kind} model. "
                f"{suggest(unknown[0], known)}"
            )
        return kinds, {}
    left_out = dict.fromkeys(apart, APART)
    for kind in known:
        if RULES[kind].several and len(problem.names) < 2:
            left_out[kind] = "it is for several components"
        elif RULES[kind].reacts and not (problem.announced or solver.notices_failures):
            left_out[kind] = "it needs failures that are announced, and so is only a baseline"
    return [kind for kind in known if kind not in left_out], left_out


def _problem_for(problem: Problem, kind: str) -> Problem:
    """Return the problem for this kind of policy.

    The plan's values hold only for its own kind. Its search ranges pass to another, unless either is periodic.
    """
    plan = problem.plan
    if kind != plan.policy["kind"]:
        rules = RULES[kind], RULES[plan.policy["kind"]]
        periodic = any(rule.scheduled and "interval" in rule.values for rule in rules)
        plan = problem.with_plan(policy={"kind": kind}, search={} if periodic else plan.search).plan
    return make_problem(problem.stated, plan, problem.expected)


def _comparable(choices: list[Choice[Any]], left_out: dict[str, str]) -> list[Choice[Any]]:
    """Leave out the policies that break the limits, and those that gain by leaving the system down, unless all do."""
    any_running, kept = not all(choice.gains_by_downtime for choice in choices), []
    for choice in choices:
        if any_running and choice.gains_by_downtime:
            left_out[choice.solver.kind] = "at this cost of downtime, it is cheapest to leave a failed system down"
        elif violations := choice.performance.violations(choice.problem.plan.limits):
            left_out[choice.solver.kind] = f"it breaks the plan's limits: {violations}"
        else:
            kept.append(choice)
    if not kept:
        raise InputError(f"No policy could be searched. {list(left_out.values())[-1]}.")
    return kept


def _rank(choice: Choice[Any]) -> tuple[float, int]:
    """Return the key to sort by. Of two policies that cost the same, the one with fewer values is first."""
    rate = choice.performance.cost_rate
    if choice.problem.expected and choice.draws.usable:
        rate = float(np.nanmean(choice.draws.cost_rates))
    return rate * (1 + 1e-5 * len(choice.policy)), len(choice.policy)


def _rival(choice: Choice[Any], best: Choice[Any]) -> Rival:
    excess = error = 0.0
    if choice is not best:
        excess = choice.performance.cost_rate - best.performance.cost_rate
        error = choice.solver.difference_error(choice.performance, best.performance)
    with np.errstate(invalid="ignore"):
        interval = central_interval(excess, choice.draws.cost_rates - best.draws.cost_rates)
    return Rival(
        choice.solver.kind,
        **choice.headline(),
        excess=excess,
        excess_error=error,
        excess_interval=interval,
        tied=bool(excess <= 2 * error + 1e-5 * best.performance.cost_rate or (interval and interval[0] <= 0)),
        on_bound=choice.bounds,
    )
