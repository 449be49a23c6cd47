"""What the driver asks of a solver, and the record of what a solver finds.

A solver holds what differs between wear, hazards and repairs, and no more. It serves one policy table on one problem.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.core.run import Run
from cbmfit.models.base import Model
from cbmfit.policy import downtime
from cbmfit.policy.costs import prices
from cbmfit.policy.plan import Limits, Plan
from cbmfit.policy.problem import Problem, check_plan, failure_levels, working_needed
from cbmfit.policy.result import Action, Baseline, Performance
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.search.local import LocalSearch
from cbmfit.policy.search.space import Variable
from cbmfit.policy.uncertainty import Draws, RoughEvaluation, evaluate_draws
from cbmfit.policy.warnings import is_clearly_cheaper, plan_warnings

S = TypeVar("S", bound="Solver")
Values = Any
"""A policy's decision values, in whichever form its solver takes them. The driver only hands them back."""
FINAL, DRAWS, LIVES, NEARBY = 10, 11, 12, 15
"""The purposes of random keys: the cost that is reported, the parameter draws, the mean lives and the local search.
The global search has others, so that the cost reported is not the one that it minimised."""
WIDEN = "Widen it in the plan's [search] table."


class UnitCondition(NamedTuple):
    """What a policy knows of a unit at its latest reading. The arrays go by component."""

    ages: Floats
    readings: Floats
    """In the user's units, and NaN for a component that has none yet."""
    states: Floats
    """Meaningful only under a model of states or hazards."""
    failed: Floats
    repairs: int


@dataclass(frozen=True, eq=False)
class Choice(Generic[S]):
    """A policy at the values that were found or given, and its performance there."""

    solver: S
    values: Values
    performance: Performance
    worst_risks: Floats
    """What the two risks of `constraints.py` are fairly sure not to exceed."""
    variables: Sequence[Variable] = ()
    point: Floats = field(default_factory=lambda: np.empty(0))
    """The position of each variable in its range."""
    bounds: Mapping[str, str] = field(default_factory=dict)
    """The variables that ended at an end of their range: `lower` or `upper`, in the user's units."""
    search_warnings: tuple[str, ...] = ()
    kept_running: bool = False
    """Whether it was preferred to leaving the system down, which costs less."""
    capped: bool = False
    """Whether it has no best interval, and only the cap that keeps the system running stopped the search."""

    @property
    def problem(self) -> Problem:
        return self.solver.problem

    @cached_property
    def policy(self) -> dict[str, Any]:
        return self.solver.table(self.values)

    @cached_property
    def instruction(self) -> str:
        return self.solver.instruction(self.values, self.performance.cycle_length)

    @property
    def searched(self) -> bool:
        return bool(self.solver.open_values)

    @property
    def gains_by_downtime(self) -> bool:
        """Whether its cost says more about how cheap downtime is than about the rule, and so cannot be compared."""
        return self.capped or downtime.gains_by_downtime(self.problem, self.performance)

    @property
    def warnings(self) -> list[str]:
        """The warnings that go with these values wherever they are quoted, also with no full result."""
        on_downtime = downtime.warnings(
            self.problem, self.solver.kind, self.performance, self.capped, self.kept_running
        )
        return [*on_downtime, *self.search_warnings, *self.solver.value_warnings(self.values)]

    @cached_property
    def draws(self) -> Draws:
        """The cost and the risks of these same values under each parameter draw of the fit."""
        if not self.problem.draws:
            return Draws(np.empty(0), np.empty((0, 2)))
        exact_rate = self.performance.cost_rate if self.solver.rescales_draws else None
        return evaluate_draws(self.problem, self.solver.rough_evaluation(self.values), exact_rate, self.solver.run.jobs)

    def headline(self) -> dict[str, Any]:
        """Return the policy, its wording and its main figures, as a result lists them for another policy."""
        return {"policy": self.policy, "instruction": self.instruction, **self.performance.headline()}

    def local_search(self) -> LocalSearch:
        """Return the local search around this point."""
        return self.solver.local_search(self.values, self.variables, self.point)


Minimize = Callable[[S], Choice[S]]
"""The driver's search within the plan's limits, which calls `Solver.search` until they are kept."""


@dataclass(frozen=True, eq=False)
class Solver(ABC):
    """The abstract methods are the mathematics of one failure mechanism. The rest have defaults that suit most."""

    problem: Problem
    policy: Mapping[str, Any]
    """The plan's policy table, or another, such as that of a baseline."""
    method: str
    run: Run

    why_not_rank: ClassVar[str | None] = None
    """The reason, if the costs of this solver's policies cannot be compared with each other."""
    notices_failures: ClassVar[bool] = True
    """Whether a failure is known at once, whatever the plan's `system.failures` says."""
    baselines_are_optional: ClassVar[bool] = False
    """Whether a baseline that cannot be costed is left out. Otherwise it is an error."""

    @property
    @abstractmethod
    def given(self) -> Values:
        """The values in the policy table, with NaN for those that it leaves open."""

    @abstractmethod
    def evaluate(self, values: Values) -> Performance:
        """Return the performance to be reported: by a recursion if one applies, and else by Monte Carlo."""

    @abstractmethod
    def rough_evaluation(self, values: Values) -> RoughEvaluation:
        """Return a quick way to evaluate these values under each parameter draw."""

    @abstractmethod
    def search(self, targets: Floats, previous: Choice[Self] | None) -> Choice[Self]:
        """Return the cheapest values whose risks are near or under `targets`. `previous` had higher targets."""

    @abstractmethod
    def local_search(self, values: Values, variables: Sequence[Variable], point: Floats) -> LocalSearch:
        """Return the local search of these variables around their point, on fixed random numbers."""

    @abstractmethod
    def baselines(self, choice: Choice[Self]) -> list[Self]:
        """Return the solvers of the simple policies that this one is set beside."""

    @abstractmethod
    def table(self, values: Values) -> dict[str, Any]:
        """Return the policy table that is saved."""

    @abstractmethod
    def instruction(self, values: Values, cycle_length: float | None = None) -> str:
        """Return the policy in words."""

    @abstractmethod
    def next_action(self, unit: UnitCondition) -> Action:
        """Return what the policy, whose values are all given, does next. The latest readings count as an inspection."""

    @classmethod
    def make_problem(cls, model: Model, plan: Plan) -> Problem:
        """Check the plan against a model that is already at the plan's conditions, and lay it over that model."""
        names = model.names
        levels = failure_levels(plan, names, learnt=model.learnt_failures)
        check_plan(plan, names, by_levels=False)
        dynamics = model.dynamics(levels)
        return Problem(model, plan, dynamics, prices(plan, names), working_needed(plan, len(names)), model)

    @property
    def kind(self) -> str:
        return str(self.policy["kind"])

    @property
    def from_plan(self) -> bool:
        """Whether this is the plan's own policy, which the plan's search ranges and possible intervals bind."""
        return self.policy is self.problem.plan.policy

    @cached_property
    def open_values(self) -> dict[str, list[str]]:
        """For each decision value that is left to the search, the components that lack it."""
        lacking = {
            key: [self.problem.names[i] for i in np.flatnonzero(np.isnan(values))]
            for key, values in self.problem.named_values(self.policy).items()
        }
        return {key: names for key, names in lacking.items() if names}

    @property
    def inspects(self) -> bool:
        """Whether the plan's possible intervals apply to the policy."""
        return "interval" in RULES[self.kind].values

    @property
    def rescales_draws(self) -> bool:
        """Whether rough costs are scaled so that the one at the estimates is exact."""
        return True

    def solve(self, minimize: Minimize[Self]) -> Choice[Self]:
        """Return the best choice. A solver that needs several searches calls `minimize` on variants of itself."""
        return minimize(self)

    def search_work(self) -> float:
        """Return about how many component steps a search will simulate."""
        return 0.0

    def for_problem(self, problem: Problem) -> Self:
        """Return the solver of a problem that differs from this one only in its policy."""
        return replace(self, problem=problem, policy=problem.plan.policy)

    def without_limits(self) -> Self:
        """Return the solver of the same policy with no limits and no lead time."""
        return type(self)(self.problem.with_plan(limits=Limits()), self.policy, self.method, self.run)

    def difference_error(self, first: Performance, second: Performance) -> float:
        """Return the standard error of the difference between the costs of two policies."""
        return math.hypot(first.standard_error, second.standard_error)

    def is_beaten_by(self, baseline: Baseline) -> bool:
        """Return whether a baseline is cheaper than this policy by more than the errors of their costs."""
        return is_clearly_cheaper(baseline, self.kind)

    def result_fields(self) -> dict[str, Any]:
        """Return any fields of the result that only this mechanism has."""
        return {}

    def as_published(self, choice: Choice[Self]) -> Choice[Self] | None:
        """Return the choice as the model's source would price it, if that differs."""
        return None

    def plan_warnings(self) -> list[str]:
        """Return what is allowed in the plan, but looks like a mistake."""
        return plan_warnings(self.problem)

    def value_warnings(self, values: Values) -> list[str]:
        """Return the warnings about these values that need no evaluation."""
        return []

    def warnings(self, choice: Choice[Self], baselines: Mapping[str, Baseline]) -> list[str]:
        """Return this mechanism's warnings about a result."""
        return []

    def bound_advice(self, label: str, side: str) -> str:
        """Return what it means that the best value of this variable lies at an end of its range."""
        return WIDEN
