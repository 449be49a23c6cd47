"""What the hazard and repair solvers share.

Each has an exact search for its few values at the estimates. A local search then moves those values if the plan has a
limit on risk, or if the objective is the expected cost. The recursions know no lead time, so with one the exact search
gives only the start of a search by simulation.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import ClassVar, NamedTuple, Self

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.core.text import duration
from cbmfit.policy import constraints, downtime
from cbmfit.policy.evaluate.evaluator import ExactEvaluator
from cbmfit.policy.problem import NamedValues, Problem
from cbmfit.policy.result import Performance
from cbmfit.policy.search.local import LocalSearch, with_position
from cbmfit.policy.search.space import Variable
from cbmfit.policy.solvers.base import DRAWS, FINAL, NEARBY, Choice, Minimize, Solver
from cbmfit.policy.uncertainty import RoughEvaluation

NOISE = 2e-4
"""A simulated search leaves a value alone unless moving it saves this share of the cost."""


class Start(NamedTuple):
    """What an exact search found, and how a local search may go on from there."""

    values: NamedValues
    bounds: Mapping[str, str]
    variables: Sequence[Variable] = ()


class ExactSolver(Solver):
    """A solver whose values are `NamedValues`, and whose search starts from an exact optimum."""

    lives_over_draws: ClassVar[float]
    """How many lives are simulated for one expected cost."""

    @property
    @abstractmethod
    def evaluator(self) -> ExactEvaluator: ...

    @abstractmethod
    def exact_search(self) -> Start:
        """Return the best values at the estimates, whatever their risk."""

    @abstractmethod
    def needs_tuning(self, start: Start) -> bool:
        """Return whether the plan's limits or the objective may call for other values than these."""

    @abstractmethod
    def draw_parameters(self, values: NamedValues) -> Floats | None:
        """Return the simulator's parameters under each draw, if policies near these values can be simulated so."""

    @cached_property
    def _start(self) -> Start:
        if lead_time := self.problem.plan.limits.lead_time:
            self.evaluator.problem.check_time("limits.lead_time", lead_time)
        start = self.exact_search()
        may_wait = start.variables and self._may_wait(start.values, start.variables)
        return self._allowing_for_lead_time(start) if may_wait else start

    def _may_wait(self, values: NamedValues, variables: Sequence[Variable]) -> bool:
        """Return whether the lead time matters here, or would if the variables were finite."""
        return self.evaluator.waits(moved_values(values, variables, np.zeros(len(variables))))

    def _allowing_for_lead_time(self, start: Start) -> Start:
        """Return the best values at the estimates, searched over their whole ranges on the same simulated lives."""
        values, bounds, variables = start.values, dict(start.bounds), start.variables
        search = replace(self.local_search(values, variables, _point(values, variables)), over_draws=None)
        point = search.tuned(constraints.NO_TARGETS, whole_range=True)
        for j, variable in enumerate(variables):
            least, label = search.cost_and_risks(search.at_estimates, point)[0], variable.label(self.problem.names)
            unmoved = with_position(point, j, search.point[j])
            if search.cost_and_risks(search.at_estimates, unmoved)[0] <= least * (1 + NOISE):
                point = unmoved
                continue
            bounds.pop(label, None)
            if point[j] == 1 or (point[j] == 0 and (variable.given or variable.measure != "count")):
                bounds[label] = "upper" if point[j] else "lower"
        moved = moved_values(values, variables, point)
        return Start(moved, bounds, variables) if self.evaluator.waits(moved) else start

    @cached_property
    def _performances(self) -> dict[bytes, Performance]:
        return {}

    def evaluate(self, values: NamedValues) -> Performance:
        if (name := np.array(list(values.values())).tobytes()) not in self._performances:
            self._performances[name] = self.evaluator.precise(values, self.method, self.run.key(FINAL), self.run.jobs)
        return self._performances[name]

    def rough_evaluation(self, values: NamedValues) -> RoughEvaluation:
        """Return an evaluation in which a draw makes the wear and the failures, and the rule keeps its own hazard."""
        table, key, waits = self.table(values), self.run.key(DRAWS), self.evaluator.waits(values)

        def rough(draw: Problem) -> Floats | None:
            evaluator = replace(self, problem=draw, policy=table).evaluator
            return evaluator.simulate_whole_lives(values, 2000, key, 1) if waits else evaluator.rough(values, key, 1)

        return rough

    def solve(self, minimize: Minimize[Self]) -> Choice[Self]:
        """Return the cheapest choice or, if that gains by waiting for spares, the cheapest if downtime cost more."""
        choice = minimize(self)
        if not (choice.searched and choice.gains_by_downtime):
            return choice
        per_running_time = downtime.running_cost(self.problem, choice.performance) / choice.performance.availability
        running = minimize(replace(self, problem=downtime.with_costly_downtime(self.problem, per_running_time)))
        return replace(running, solver=self, performance=self.evaluate(running.values), kept_running=True)

    def search(self, targets: Floats, previous: Choice[Self] | None) -> Choice[Self]:
        values, bounds, variables = self._start
        if self.open_values and self.needs_tuning(self._start):
            point = self.local_search(values, variables, _point(values, variables)).tuned(targets)
            tuned = moved_values(values, variables, point)
            if not all(np.array_equal(tuned[key], values[key]) for key in values):
                values, bounds = tuned, {}
        performance, point = self.evaluate(values), _point(values, variables)
        risks = constraints.upper_bounds(performance.tallies)
        return Choice(self, values, performance, risks, variables, point, bounds)

    def local_search(self, values: NamedValues, variables: Sequence[Variable], point: Floats) -> LocalSearch:
        evaluator, run, over_draws = self.evaluator, self.run, None
        rough = partial(evaluator.rough)
        if self._may_wait(values, variables):
            rough = partial(evaluator.simulate_whole_lives, lives=2e4)
        if (draws := self.draw_parameters(values)) is not None:
            simulate = partial(evaluator.simulate, lives=self.lives_over_draws, steps=6e5, draws=draws)
            over_draws = partial(simulate, key=run.key(NEARBY), jobs=run.jobs)
        at_estimates = partial(rough, key=run.key(DRAWS), jobs=run.jobs)
        return LocalSearch(
            self.problem, variables, point, partial(moved_values, values, variables), at_estimates, over_draws
        )

    def spare_sentence(self, values: NamedValues) -> str:
        """Return when to order the spare, as an ending for the instruction. It is empty if there is no lead time."""
        lead_time, age = self.problem.plan.limits.lead_time, float(np.min(values.get("age", math.inf)))
        waits = self.evaluator.waits(values)
        if not (lead_time and (waits or age < math.inf)):
            return ""
        when = "that long before the age is reached" if age < math.inf else "as soon as a replacement is due"
        if waits and age < math.inf:
            when += ", or as soon as a replacement is due for another reason"
        wait = duration(f"{lead_time:,.6g}", self.problem.time_unit)
        text = f" A spare takes {wait} to come: order it {when}, and fit it when it comes."
        return f"{text} Several spares are then on order at once." if age < lead_time else text


def free_variable(
    key: str, members: Sequence[int], ends: tuple[float, float], given: Sequence[float] | None
) -> Variable:
    """Return a positive value that moves on a log scale, between these `ends` or within the plan's `given` range."""
    low, high, step = given or (*ends, 0.0)
    measure = "positive"
    if key == "count":
        measure, step = "count", max(round(step), 1)
    return Variable(key, tuple(members), measure, low or step or min(ends[0], high), high, step, True, bool(given))


def _point(values: NamedValues, variables: Sequence[Variable]) -> Floats:
    """Return the position of each variable. An infinite value lies at the top of its range."""
    return np.array([each.position(min(values[each.key][each.components[0]], each.high)) for each in variables])


def moved_values(values: NamedValues, variables: Sequence[Variable], point: Floats) -> NamedValues:
    """Return the values at a point. One whose position is unchanged keeps all its digits, or stays infinite."""
    moved = {key: by_component.copy() for key, by_component in values.items()}
    for variable, before, position in zip(variables, _point(values, variables), point, strict=True):
        if position != before:
            digits = 12 if variable.step else 4
            moved[variable.key][list(variable.components)] = float(f"{variable.value(position):.{digits}g}")
    return moved
