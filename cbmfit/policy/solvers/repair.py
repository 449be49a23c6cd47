"""A repairable system and a plan, ready to be costed at any age and count: by the recursion or by the engine."""

import math
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.random import Key
from cbmfit.core.readings import Floats
from cbmfit.models.repair.counts import long_run_failure_rate
from cbmfit.models.repair.model import RepairModel
from cbmfit.policy import costs
from cbmfit.policy.evaluate.evaluator import MOST_STEPS, simulate_precisely
from cbmfit.policy.evaluate.monte_carlo import STREAMS, simulate_policy
from cbmfit.policy.evaluate.renewal import NoRecursion
from cbmfit.policy.evaluate.repair import FINE, ROUGH, Cycle, cycle_of
from cbmfit.policy.problem import Problem, failure_levels
from cbmfit.policy.result import performance
from cbmfit.policy.rules.repair import AGE_COUNT
from cbmfit.policy.rules.rule import Records

LEAST_LIVES = 20
"""In each stream of a simulation."""


class Case:
    """The failure that reaches the count costs what any other does, and the replacement comes on top.

    Without `in_full` it is free and harmless, as in the paper. That makes low counts look cheap, so nothing is
    chosen or compared that way.
    """

    def __init__(self, problem: Problem, in_full: bool = True) -> None:
        assert isinstance(problem.model, RepairModel)
        self.problem, self.in_full, prices = problem, in_full, problem.prices
        self.system = problem.model.repairable_system(failure_levels(problem.plan, problem.names, False)[0])
        stoppage = prices.downtime * float(prices.duration[0])
        self.repair = float(prices.repair[0])
        self.preventive, self.corrective = (
            float(prices.preventive[0]) + stoppage,
            float(prices.corrective[0]) + stoppage,
        )

    def values(self, age: float, count: float) -> Records:
        """Return the values of the rule, for the engine."""
        return AGE_COUNT.new_values(1, age=age, count=count, in_full=self.in_full)

    def _charged(self, cycle: Cycle) -> tuple[Floats, Floats]:
        """Return the repairs that a life pays for, and the probability that it pays for a corrective replacement."""
        if self.in_full:
            return cycle.repairs + cycle.last_repairs, cycle.corrective + cycle.last_corrective
        return cycle.repairs, cycle.corrective

    def rate(self, cycle: Cycle) -> Floats:
        repairs, corrective = self._charged(cycle)
        ending = self.preventive + (self.corrective - self.preventive) * corrective
        return np.asarray((ending + self.repair * repairs) / np.maximum(cycle.length, 1e-300))

    def endless(self, age: float, count: float) -> bool:
        return age == count == self.system.limit == math.inf

    def cost(self, age: float, count: float, tolerance: float = FINE) -> float:
        """Raises `NoRecursion`."""
        if self.endless(age, count):
            return self.repair and self.repair * long_run_failure_rate(self.system)
        return float(self.rate(cycle_of(self.system, age, count, self.rate, tolerance)))

    def rough(self, age: float, count: float) -> Floats | None:
        """A tally, or None where the recursion gives out."""
        try:
            if self.endless(age, count):
                tally = np.zeros((1, costs.ROWS, 1))
                tally[0, [costs.TIME, costs.REPAIRS], 0] = 1.0, self.repair and long_run_failure_rate(self.system)
                return tally
            return self._tally(cycle_of(self.system, age, count, self.rate, 2 * ROUGH))
        except NoRecursion:
            return None

    def account(
        self, age: float, count: float, method: str, key: Key, jobs: int | None, most_steps: float = MOST_STEPS
    ) -> dict[str, Any]:
        """What `performance` says, with the method and the repairs."""
        if self.endless(age, count):
            tally = np.zeros((1, costs.ROWS, 1))
            tally[0, costs.TIME] = 1.0
            found, rate = performance(self.problem, tally), self.cost(age, count)
            split = found["cost_split"] | {"repair": rate}
            return found | {"cost_rate": rate, "cost_split": split, "cycle_length": None, "method": "recursion"}
        try:
            if method == "simulation":
                raise NoRecursion
            tallies, method = self._tally(cycle_of(self.system, age, count, self.rate)), "recursion"
        except NoRecursion as reason:
            if method == "recursion":
                raise reason.refusal() from None
            tallies, method = self._simulated(age, count, key, jobs, most_steps), "simulation"
        total = tallies.sum(axis=0)[:, 0]
        repairs = float(total[costs.REPAIRS] / total[costs.ALONE])
        return performance(self.problem, tallies) | {"method": method, "repairs_per_life": repairs}

    def _simulated(self, age: float, count: float, key: Key, jobs: int | None, most_steps: float) -> Floats:
        run = self.problem, "age-count", self.values(age, count)
        tallies = simulate_policy(*run, LEAST_LIVES, most_steps / 10 / STREAMS, key, streams=1)  # One, as a trial.
        if tallies[0, costs.ALONE, 0] >= LEAST_LIVES:
            tallies = simulate_precisely(*run, key, jobs, most_steps / 10)
        if tallies[:, costs.ALONE].min() < LEAST_LIVES:
            raise InputError(
                "A life has too many failures to be costed. Give the policy a lower age or count, or give those a "
                "range under [search]."
            )
        tallies[:, costs.STRUCK] = 0.0  # A repair does not end a life.
        return tallies

    def _tally(self, cycle: Cycle) -> Floats:
        repairs, corrective = self._charged(cycle)
        tally, failing = np.zeros((1, costs.ROWS, 1)), 1.0 if corrective > 1 - 1e-6 else corrective
        rows = [costs.TIME, costs.REPAIRS, costs.CORRECTIVE, costs.PREVENTIVE, costs.ALONE]
        tally[0, rows, 0] = cycle.length, repairs, failing, 1 - failing, 1.0
        return tally
