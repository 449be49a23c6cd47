"""The solver for repairable systems, whose policies replace at an age, at a count of failures, or at either."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.progress import progress
from cbmfit.core.readings import Floats
from cbmfit.core.text import duration, number, per_time
from cbmfit.models.base import Model
from cbmfit.models.repair.model import InteractionModel
from cbmfit.policy.constraints import ceilings, upper_bounds
from cbmfit.policy.costs import repair_prices
from cbmfit.policy.evaluate.base import NoRecursion
from cbmfit.policy.evaluate.repair import RepairEvaluator, age_and_count, reliability
from cbmfit.policy.plan import Plan, Range, by_component
from cbmfit.policy.problem import NamedValues, Problem, as_saved, failure_levels
from cbmfit.policy.result import Action, Baseline, Performance
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.search.repair import OPEN, WORTH, AgeCountSearch
from cbmfit.policy.solvers.base import Choice, UnitCondition
from cbmfit.policy.solvers.exact import ExactSolver, Start, free_variable

KEYS = ("age", "count")
FURTHEST = 1e12
"""The most by which an age may differ from the time to a failure, as a factor."""
MOST_REPAIRS = 100
"""The most repairs in a life for a count to be searched as a baseline, or for the draws to be simulated."""
LEAST_COUNT = 2
"""Where a search starts. A count of 1 prevents no failure: it is running to failure, and then replacing."""


@dataclass(frozen=True, eq=False)
class RepairSolver(ExactSolver):
    """The solver for repairs. Its values always hold both `age` and `count`. One that the policy lacks is infinite."""

    in_full: bool = True
    """Whether the failure that reaches the count is paid for; see `RepairEvaluator`."""

    baselines_are_optional = True
    lives_over_draws = 3e4

    @classmethod
    def make_problem(cls, model: Model, plan: Plan) -> Problem:
        limits, can_fail = plan.limits, model.needs_failure_level
        can_be_down = can_fail and limits.lead_time > 0
        if (limits.availability and not can_be_down) or (limits.failure_probability and not can_fail):
            raise InputError(
                f"Under a {model.kind} model a repair takes no time and ends no life, so this limit does not apply. "
                "To limit the failures in a life, give policy.count."
            )
        levels = failure_levels(plan, model.names) if can_fail else None
        return Problem(model, plan, model.dynamics(levels), repair_prices(plan, model.names), 1, model)

    @cached_property
    def evaluator(self) -> RepairEvaluator:
        return RepairEvaluator(self.problem, self.in_full)

    @cached_property
    def given(self) -> NamedValues:
        if self.policy.get("repairs", "expected") != "expected":
            raise InputError("policy.repairs is for hazard models. Here every failure is repaired.")
        values = {key: np.array([math.inf]) for key in KEYS} | self.problem.named_values(self.policy)
        self._check_age("policy.age", values["age"][0])
        return values

    def _check_age(self, key: str, age: float) -> None:
        life = float(self.problem.dynamics.typical_lives[0])
        if math.isfinite(age) and not life / FURTHEST < age <= FURTHEST * life:
            raise InputError(
                f"The plan's {key} is {age:g}, but failures come after about {life:.3g}. Give one nearer that."
            )

    @property
    def rescales_draws(self) -> bool:
        return self.problem.plan.limits.lead_time > 0

    def draw_parameters(self, values: NamedValues) -> Floats | None:
        repairs = self.evaluate(values).repairs_per_life
        return self.problem.draw_parameters if repairs is not None and repairs < MOST_REPAIRS else None

    def needs_tuning(self, start: Start) -> bool:
        averages = bool(start.variables) and self.problem.expected and self.problem.draw_parameters is not None
        return averages or self._may_break_limits(self.evaluate(start.values))

    def _may_break_limits(self, performance: Performance) -> bool:
        """Return whether a risk is over its limit or, if it was simulated, within two standard errors of it."""
        return bool((upper_bounds(performance.tallies) > ceilings(self.problem.plan.limits) * (1 + 1e-9)).any())

    def _range(self, key: str) -> Range:
        """Return the range of a value. That of a value which is given holds nothing else."""
        plan, value = self.problem.plan, float(self.given[key][0])
        if not math.isnan(value):
            return value, value, 0.0
        (given,) = by_component(plan, self.problem.names, f"search.{key}", plan.search.get(key))
        low, high, step = OPEN
        if given and self.from_plan:
            low, high, step = given
            for end in given if step else (low, high):
                self.problem.checked(f"search.{key}", RULES[self.kind].values[key], 0, end)
                if key == "age":
                    self._check_age("search.age", end)
        if key == "count" and low < LEAST_COUNT and max(low + step, LEAST_COUNT) <= high:
            low = max(low + step, LEAST_COUNT)
        return low, high, step

    def exact_search(self) -> Start:
        if not self.open_values:
            return Start(self.given, {})
        ranges = {key: self._range(key) for key in KEYS}
        if not self.evaluator.preventive:
            raise InputError("Set costs.preventive. If a replacement is free, the best age is zero.")
        progress(f"Searching the {self.kind} policy", 0, 1)
        best = AgeCountSearch(self.evaluator, ranges["age"], ranges["count"]).best()
        values = {"age": np.array([best.age]), "count": np.array([best.failures])}
        performance, bounds, variables = self.evaluate(values), {}, []
        limits, lives_end = self.problem.plan.limits, performance.cycle_length is not None
        may_move = lives_end and (limits.lead_time > 0 or self._may_break_limits(performance))
        for key, (low, high, step) in ranges.items():
            value = float(values[key][0])
            at_low = 0 < value == low and (key, low) != ("count", LEAST_COUNT)
            if low < high < math.inf and (value + step > high * (1 + 1e-9) or value == high or at_low):
                bounds[key] = "lower" if value == low else "upper"
            if low < high and (value < math.inf or may_move):
                ends = _ends(key, value, performance)
                variables.append(free_variable(key, [0], ends, ranges[key] if high < math.inf else None))
        if best.cut_short:
            bounds["age" if best.failures == math.inf else "count"] = "upper"
        return Start(values, bounds, variables)

    def search(self, targets: Floats, previous: Choice[Self] | None) -> Choice[Self]:
        """Return the choice with only its finite values as variables, since an infinite one has no range around it."""
        choice = super().search(targets, previous)
        finite = [j for j, variable in enumerate(choice.variables) if choice.values[variable.key][0] < math.inf]
        return replace(choice, variables=[choice.variables[j] for j in finite], point=choice.point[finite])

    def baselines(self, choice: Choice[Self]) -> list[Self]:
        """Return run-to-failure, and the best count if an age was searched, or else the best age."""
        only_age_searched = choice.searched and RULES[self.kind].scheduled
        countable = only_age_searched and (choice.performance.repairs_per_life or 0) < MOST_REPAIRS
        kinds = "count" if countable else "age", "run-to-failure"
        return [replace(self, policy={"kind": kind}, method="auto") for kind in kinds]

    def without_limits(self) -> Self:
        return replace(super().without_limits(), method="auto")

    def is_beaten_by(self, baseline: Baseline) -> bool:
        return bool(baseline.cost_rate) and baseline.saving < -2 * baseline.saving_error - 2 * WORTH

    def result_fields(self) -> dict[str, Any]:
        try:
            mean_life, ages, probabilities = reliability(self.evaluator.system)
        except NoRecursion:
            return {}
        return {"mean_life": mean_life, "reliability": {"age": ages.tolist(), "probability": probabilities.tolist()}}

    def as_published(self, choice: Choice[Self]) -> Choice[Self] | None:
        (_, count), full_rate = age_and_count(choice.values), choice.performance.cost_rate
        if count == math.inf or self.problem.plan.limits.lead_time:  # The source has no lead time.
            return None
        solver = replace(self, in_full=False)
        performance = solver.evaluate(choice.values)
        if math.isclose(performance.cost_rate, full_rate, rel_tol=WORTH):
            return None
        warning = (
            f"This cost prices failure number {count:,.0f} as planned work, as the source paper does. If that failure "
            f"costs what any other does, the policy costs {number(full_rate)} {per_time(self.problem.model.time_unit)}"
            ". The savings are of that cost, and optimize goes by it."
        )
        return replace(choice, solver=solver, performance=performance, search_warnings=(warning,))

    def table(self, values: NamedValues) -> dict[str, Any]:
        age, count = age_and_count(values)
        saved = {"age": as_saved(age), "count": int(count) if count < math.inf else count}
        return {"kind": self.kind} | {key: saved[key] for key in RULES[self.kind].values}

    def instruction(self, values: NamedValues, cycle_length: float | None = None) -> str:
        (age, count), can_fail, moments = age_and_count(values), self.evaluator.can_fail, []
        if age < math.inf:
            moments.append(f"at an age of {duration(f'{age:,.6g}', self.problem.time_unit)}")
        if count < math.inf:
            moments.append(f"at failure number {count:,.0f}")
        if count < math.inf and can_fail:
            name = cast(InteractionModel, self.problem.model).repairable.name
            moments[-1] += " of the repairable component" if name == "repairable" else f" of the component {name}"
        if not moments:
            ending = "replace the system only when it fails" if can_fail else "never replace"
            text = f"Repair each failure, and {ending}.{self.spare_sentence(values)}"
            return f"Preventive replacement does not pay at these costs. {text}" if self.open_values else text
        text = f"Replace the system {' or '.join(moments)}"
        text += ", whichever comes first." if len(moments) > 1 else "."
        if count > 1 or self.problem.plan.limits.lead_time:
            text += " Repair failures in between."
        spare = self.spare_sentence(values)
        if can_fail:
            text += " Replace it if it fails as a whole." if spare else " Replace it at once if it fails as a whole."
        return text + spare

    def next_action(self, unit: UnitCondition) -> Action:
        age, count = age_and_count(self.given)
        order_at = age - self.problem.plan.limits.lead_time
        return Action.earliest(np.maximum(order_at - unit.ages, 0) if unit.repairs < count else np.zeros(1))

    def plan_warnings(self) -> list[str]:
        model = self.problem.model
        warnings = model.failure_level_warnings(failure_levels(self.problem.plan, model.names, required=False))
        if self.evaluator.can_fail and self.evaluator.corrective < self.evaluator.preventive:
            warnings.append("costs.corrective is the whole cost of replacing a failed system, not an extra.")
        return warnings

    def value_warnings(self, values: NamedValues) -> list[str]:
        if values["count"][0] != 1:
            return []
        return [
            "A count of 1 waits for the first failure, and so is not planned work. Leave the count out of the policy, "
            "and let optimize search it."
        ]

    def warnings(self, choice: Choice[Self], baselines: Mapping[str, Baseline]) -> list[str]:
        evaluator, model, warnings = self.evaluator, self.evaluator.model, []
        (age, count), rate = age_and_count(choice.values), choice.performance.cost_rate
        # The search leaves out a count of 1, which can still be the cheapest if failures do much damage.
        if count == LEAST_COUNT and "count" in self.open_values:
            tally = self.rough_evaluation({**choice.values, "count": np.ones(1)})(self.problem)
            allowed = [baseline.cost_rate for baseline in baselines.values() if baseline.within_limits is not False]
            if tally is not None and (at_first := self.problem.prices.rate(tally)[0]) <= 0.99 * min([rate, *allowed]):
                warnings.append(
                    f"The search starts at a count of {LEAST_COUNT}. Replacing at the first failure would cost "
                    f"{number(at_first)}, with that failure paid for in full."
                )
        if evaluator.is_endless(age, count) and evaluator.repair and rate in (0, math.inf):
            warnings.append(
                f"In this model failures grow ever {'rarer' if rate == 0 else 'more frequent'}, so the cost of "
                f"repairing for ever tends to {rate:g}. For the cost over a service life, evaluate the age policy at "
                "that life."
            )
        elif choice.searched and age == count == math.inf:
            warnings.append("No finite optimum exists: preventive replacement does not pay at these costs.")
        if model.repairable_component().preventive_age_factor is not None:
            warnings.append("The log had preventive work. This policy has none: its replacement makes the system new.")
        if model.fit and 0 < 1.5 * model.fit.longest_life < (life := choice.performance.cycle_length or 0):
            warnings.append(
                f"A life lasts {number(life, 3)} under this policy, and none was watched beyond "
                f"{number(model.fit.longest_life, 3)}. The policy rests on the ageing going on as it did."
            )
        return warnings


def _ends(key: str, value: float, performance: Performance) -> tuple[float, float]:
    """Return the range of a local search around a value or, if that is infinite, around what a life holds."""
    if key == "count":
        centre = value if value < math.inf else 1 + (performance.repairs_per_life or 0)
        return LEAST_COUNT, math.ceil(3 * centre) + 3
    centre = value if value < math.inf else performance.cycle_length or math.inf
    return centre / 300, centre * 5
