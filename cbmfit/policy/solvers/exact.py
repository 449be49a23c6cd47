"""What the hazard and repair solvers share.

Each has an exact search for its few values at the estimates. A local search then moves those values if the plan has a
limit on risk, or if the objective is the expected cost.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.policy import constraints
from cbmfit.policy.result import Performance
from cbmfit.policy.search.local import LocalSearch
from cbmfit.policy.search.space import Variable
from cbmfit.policy.solvers.base import Choice, Solver

NamedValues = Mapping[str, Floats]
"""Each decision value, by component. One that never calls for a replacement is infinite."""
Evaluation = Callable[[NamedValues], Floats | None]


class Start(NamedTuple):
    """What an exact search found, and how a local search may go on from there."""

    values: NamedValues
    bounds: Mapping[str, str]
    variables: Sequence[Variable] = ()
    needs_tuning: bool = False


class ExactSolver(Solver):
    @abstractmethod
    def exact_search(self) -> Start:
        """Return the best values at the estimates, whatever their risk."""

    @abstractmethod
    def evaluations(self, values: NamedValues) -> tuple[Evaluation, Evaluation | None]:
        """Return ways to evaluate policies near these values: at the estimates and, if possible, over the draws."""

    @cached_property
    def _start(self) -> Start:
        return self.exact_search()

    def worst_risks(self, performance: Performance) -> Floats:
        return constraints.upper_bounds(performance.tallies)

    def search(self, targets: Floats, previous: Choice[Self] | None) -> Choice[Self]:
        values, bounds, variables, needs_tuning = self._start
        if needs_tuning:
            point = self.local_search(values, variables, _point(values, variables)).tuned(targets)
            tuned = _moved(values, variables, point)
            if not all(np.array_equal(tuned[key], values[key]) for key in values):
                values, bounds = tuned, {}
        performance = self.evaluate(values)
        risks = self.worst_risks(performance)
        return Choice(self, values, performance, risks, variables, _point(values, variables), bounds)

    def local_search(self, values: NamedValues, variables: Sequence[Variable], point: Floats) -> LocalSearch:
        return LocalSearch(
            self.problem, variables, point, lambda x: _moved(values, variables, x), *self.evaluations(values)
        )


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


def _moved(values: NamedValues, variables: Sequence[Variable], point: Floats) -> NamedValues:
    """Return the values at a point. One whose position is unchanged keeps all its digits, or stays infinite."""
    moved = {key: by_component.copy() for key, by_component in values.items()}
    for variable, before, position in zip(variables, _point(values, variables), point, strict=True):
        if position != before:
            digits = 12 if variable.step else 4
            moved[variable.key][list(variable.components)] = float(f"{variable.value(position):.{digits}g}")
    return moved
