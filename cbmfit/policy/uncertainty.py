"""How sure a policy is, and how it stands to the plan's limits. It is the same account for every kind of model."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, TypeVar

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.policy import constraints as limits
from cbmfit.policy.plan import Limits
from cbmfit.policy.problem import Problem
from cbmfit.policy.result import Baseline, PolicyResult, cost_range
from cbmfit.policy.search.local import Panel

C = TypeVar("C")
LIKELY = 0.8


class Chosen(Protocol):
    """A policy at its values."""

    @property
    def problem(self) -> Problem: ...
    @property
    def policy(self) -> dict[str, Any]: ...
    @property
    def instruction(self) -> str: ...
    @property
    def searched(self) -> bool: ...
    @property
    def found(self) -> dict[str, Any]: ...

    def drawn(self, seed: int, jobs: int | None) -> Floats:
        """A row for each draw of the fit: the cost and the two risks, or NaN where the draw cannot be costed."""

    def panel(self, seed: int, jobs: int | None) -> Panel: ...


def measured(problem: Problem, tallies: Floats) -> list[float]:
    return [problem.prices.rate(tallies)[0], *limits.risks(tallies)[0]]


def rescaled(found: Mapping[str, Any], centre: Sequence[float], others: Sequence[Sequence[float]]) -> Floats:
    """Rough rows at the draws, scaled so that the estimate's rough cost, in `centre`, is its exact one."""
    return np.asarray(np.reshape(others, (-1, 3)) * [found["cost_rate"] / centre[0] if centre[0] else 1.0, 1, 1])


def within_or_not(problem: Problem, choose: Callable[[Problem], C]) -> C:
    """A baseline keeps the limits if it can."""
    try:
        return choose(problem)
    except limits.NoPolicy:
        return choose(problem.limited(Limits(lead_time=problem.plan.limits.lead_time)))


def assured(
    result: PolicyResult,
    choice: Chosen,
    drawn: Floats,
    rivals: Mapping[str, Chosen],
    again: Callable[[Problem], Chosen],
    seed: int,
    jobs: int | None,
) -> PolicyResult:
    """`rivals` are the baselines, and `again` searches the same policy in another setting."""
    problem, interval = choice.problem, cost_range(result.cost_rate, drawn[:, 0])
    own, baselines = problem.plan.limits, dict(result.baselines)
    for name, rival in rivals.items():
        keeps = not limits.broken(own, rival.found) if own.on_risk else None
        baselines[name] = replace(baselines[name], within_limits=keeps)
        if interval and rival.instruction != choice.instruction and not math.isnan(baselines[name].saving):
            baselines[name] = _with_chance(baselines[name], drawn[:, 0], rival.drawn(seed, jobs)[:, 0])
    idle = bool(own.intervals) and "interval" not in choice.policy and not choice.policy["kind"].endswith("limit")
    own = own.model_copy(update={"intervals": ()}) if idle else own
    account = _limits_account(choice, own, drawn if interval else None, again) if own != Limits() else None
    unused = [f"The {choice.policy['kind']} policy inspects nothing, so limits.intervals does not apply."] * idle
    pressed = bool((np.array([result.failure_probability, 1 - result.availability]) > 0.7 * limits.ceilings(own)).any())
    return replace(
        result,
        **over_draws(result.cost_rate, result.failure_probability, drawn),
        objective=("expected" if problem.expected and interval else "estimate") if choice.searched else None,
        near_optimal=choice.panel(seed, jobs).near_optimal(pressed) if choice.searched else None,
        baselines=baselines,
        limits=account,
        warnings=(*_cautions(choice, account), *unused, *result.warnings),
    )


def over_draws(cost_rate: float, failure_probability: float, drawn: Floats) -> dict[str, Any]:
    """Return the fields of a result that give the uncertainty of these two estimates."""
    interval = cost_range(cost_rate, drawn[:, 0])
    return {
        "cost_interval": interval,
        "expected_cost_rate": float(np.nanmean(drawn[:, 0])) if interval else None,
        "failure_probability_interval": cost_range(failure_probability, drawn[:, 1]),
    }


def _with_chance(baseline: Baseline, own: Floats, other: Floats) -> Baseline:
    known = ~np.isnan(own) & ~np.isnan(other)
    if not known.any():
        return baseline
    with np.errstate(divide="ignore", invalid="ignore"):
        savings = 1 - own[known] / other[known]
    chance = (np.sum(own[known] < other[known]) + 0.5) / (known.sum() + 1)  # So few draws cannot show a certainty.
    return replace(baseline, saving_probability=float(chance), saving_interval=cost_range(baseline.saving, savings))


def _limits_account(
    choice: Chosen, own: Limits, drawn: Floats | None, again: Callable[[Problem], Chosen]
) -> dict[str, Any]:
    problem, rate = choice.problem, choice.found["cost_rate"]
    account: dict[str, Any] = own.model_dump(exclude_defaults=True) | {"kept": not limits.broken(own, choice.found)}
    if drawn is not None and own.on_risk:
        holds = (drawn[~np.isnan(drawn[:, 0]), 1:] <= limits.ceilings(own)).all(axis=1)
        account["kept_probability"] = float((holds.sum() + 0.5) / (np.size(holds) + 1))
    if choice.searched or own.lead_time:
        free = again(problem.limited(Limits()))
        shown = {key: free.found[key] for key in ("cost_rate", "standard_error", "failure_probability", "availability")}
        account["cost"] = 0.0 if rate == free.found["cost_rate"] else rate - free.found["cost_rate"]
        account["without"] = {"policy": free.policy, "instruction": free.instruction, **shown}
    return account


def _cautions(choice: Chosen, account: Mapping[str, Any] | None) -> list[str]:
    own, policy = choice.problem.plan.limits, choice.policy
    if faults := limits.broken(own, choice.found):
        return [f"This policy breaks the plan's limits: {', and '.join(faults)}."]
    every = policy.get("interval", math.inf)
    warnings = [
        f"The policy's interval of {value:g} is none of the plan's limits.intervals."
        for value in (set(every.values()) if isinstance(every, Mapping) else [every])
        if own.intervals and value < math.inf and not np.isclose(value, own.intervals, rtol=1e-9, atol=0).any()
    ]
    if account and (chance := account.get("kept_probability", 1.0)) < LIKELY:
        remedy = "set them tighter" if choice.problem.expected else "use --objective expected, or set them tighter"
        warnings.append(
            f"The limits hold at the estimates. Given the doubt about those, the chance that they truly hold is about "
            f"{100 * chance:.0f} %. For more assurance, {remedy}."
        )
    return warnings
