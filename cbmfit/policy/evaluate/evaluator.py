"""The evaluation of a policy, by recursion or by Monte Carlo to a wanted precision."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from cbmfit.core.random import Key
from cbmfit.core.readings import Floats
from cbmfit.policy import constraints, costs
from cbmfit.policy.evaluate.base import NoRecursion, Recursion, refuse_if_required
from cbmfit.policy.evaluate.grid import Grid
from cbmfit.policy.evaluate.markov import Markov
from cbmfit.policy.evaluate.monte_carlo import STREAMS, simulate_policy
from cbmfit.policy.evaluate.renewal import Renewal
from cbmfit.policy.evaluate.value_iteration import Solution, ValueIteration
from cbmfit.policy.problem import NamedValues, Problem
from cbmfit.policy.result import Performance
from cbmfit.policy.rules.action_map import holds_map
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.rules.rule import Records

PRECISION = 0.002
"""The relative standard error wanted of a simulated cost that is reported."""
LEAST_LIVES, FEW_LIVES = 50_000, 10_000
FINE_LIVES = 20_000
"""The effort from which a grid is made finer."""
MOST_STEPS = 1e9
"""The most component steps in one final evaluation."""


def recursion_for(problem: Problem, kind: str) -> Recursion:
    """Return the recursion for this model and kind of rule, or raise `NoRecursion` with the reason."""
    if scattered := problem.dynamics.scattered:
        raise NoRecursion(f"'{problem.names[min(scattered)]}' fails at no fixed level")
    if chains := problem.model.markov_chains():
        return Markov(problem, kind, chains)
    wear = problem.model.wear_processes()
    if wear and len(wear.processes) == 1 and not wear.coupling and not RULES[kind].has_map:
        return Renewal(problem, kind, wear)
    return Grid(problem, kind)


def rough_fineness(lives: float) -> float:
    """Return the fineness of a grid that stands in for the simulation of so many lives."""
    return 1.75 if lives >= FINE_LIVES else 1


class Evaluator:
    """Costs one kind of rule for a model of wear or of states, at any values."""

    effort_share = 1.0
    """The share of the usual effort that a search spends on it."""

    def __init__(self, problem: Problem, kind: str, method: str) -> None:
        self.problem, self.kind, self.method = problem, kind, method
        self.recursion: Recursion | None = None
        """The recursion, if one applies. It may serve a search even where it cannot give the final figure."""
        self.targets = constraints.NO_TARGETS
        """The risks beyond which `score` adds a penalty."""
        if method != "simulation":
            try:
                self.recursion = recursion_for(problem, kind)
            except NoRecursion as reason:
                self.give_up_recursion(reason)

    @property
    def quick(self) -> bool:
        return self.recursion is not None and self.recursion.quick

    @property
    def limited(self) -> bool:
        """Whether the search has a target for either risk."""
        return bool(np.isfinite(self.targets).any())

    @cached_property
    def simulator(self) -> "Evaluator":
        return Evaluator(self.problem, self.kind, "simulation")

    @cached_property
    def map_solver(self) -> ValueIteration:
        return ValueIteration(self.problem)

    def give_up_recursion(self, reason: NoRecursion) -> None:
        """Simulate from now on, unless the user asked for the recursion."""
        refuse_if_required(self.method, reason)
        self.recursion = None

    def solved(self, values: Records, fineness: float = 3) -> Solution:
        """Return the values with the best map of actions, if the rule needs one and has none."""
        if RULES[self.kind].has_map and not holds_map(values):
            return self.map_solver.with_map(values, fineness)
        return Solution(values)

    def rough(self, values: Records, lives: float, steps: float, key: Key, jobs: int | None = 1) -> Floats:
        """Return tallies at a set effort, or raise `NoRecursion` if the recursion cannot reach these values."""
        values = self.solved(values, rough_fineness(lives)).values
        if self.recursion:
            return self.recursion.estimate(values, rough_fineness(lives))
        return _simulated(self.problem, self.kind, values, lives, steps, key, jobs)

    def rough_or_simulated(self, values: Records, lives: float, steps: float, key: Key, jobs: int | None = 1) -> Floats:
        try:
            return self.rough(values, lives, steps, key, jobs)
        except NoRecursion:
            return self.simulator.rough(values, lives, steps, key, jobs)

    def cost(self, values: Records, lives: float, steps: float, key: Key, jobs: int | None = 1) -> float:
        return self.problem.prices.rate(self.rough(values, lives, steps, key, jobs))[0]

    def score(self, values: Records, lives: float, steps: float, key: Key, jobs: int | None = 1) -> float:
        """Return the cost with the penalty for risk, which a search minimises. A low target takes more lives."""
        if not self.limited:
            return self.cost(values, lives, steps, key, jobs)
        more = 1.0 if self.recursion else float(np.clip(0.02 / min(self.targets[0], 30 * self.targets[1]), 1, 6))
        tallies = self.rough(values, more * lives, more * steps, key, jobs)
        return constraints.penalised(self.problem.prices.rate(tallies)[0], tallies, self.targets)

    def effort(self, values: Records, precision: float, steps: float, key: Key, jobs: int | None) -> float:
        """Return the lives that this relative standard error needs, or that `steps` allow, from a pilot run."""
        return _lives_needed(self.problem, Evaluator.rough(self, values, 2000, steps / 4, key, jobs), precision, steps)

    def precise(self, values: Records, key: Key, jobs: int | None, most_steps: float = MOST_STEPS) -> Performance:
        """Return the performance to a relative standard error of `PRECISION`, if `most_steps` allow it."""
        if self.recursion:
            try:
                return Performance.of(self.problem, self.recursion.tally(values), "recursion")
            except NoRecursion as reason:
                refuse_if_required(self.method, reason)
        tallies = simulate_precisely(self.problem, self.kind, values, key, jobs, most_steps)
        return Performance.of(self.problem, tallies, "simulation")


class DrawAverager(Evaluator):
    """An evaluator whose rough figures are means over the fit's parameter draws."""

    effort_share = 1 / 3

    def __init__(self, problem: Problem, kind: str) -> None:
        super().__init__(problem, kind, "simulation")

    def rough(self, values: Records, lives: float, steps: float, key: Key, jobs: int | None = 1) -> Floats:
        values, n = self.solved(values, rough_fineness(lives)).values, len(self.problem.names)
        more = max(100 * (4 if n == 1 else 8) / lives, 1.0)  # Each stream needs a few lives.
        lives, steps, draws = more * lives, more * steps / n, self.problem.draw_parameters
        return simulate_policy(self.problem, self.kind, values, lives, steps, key, jobs, STREAMS, draws)


def _simulated(
    problem: Problem, kind: str, values: Records, lives: float, steps: float, key: Key, jobs: int | None
) -> Floats:
    n = len(problem.names)
    streams = STREAMS if n == 1 else int(np.clip(lives // 100, 8, STREAMS))
    return simulate_policy(problem, kind, values, lives, steps / n, key, jobs, streams)


def _lives_needed(problem: Problem, tallies: Floats, precision: float, steps: float) -> float:
    """Return the lives for this relative standard error by a pilot's tallies, or as many as `steps` allow."""
    rate, error = problem.prices.rate(tallies)
    total = tallies.sum(axis=0)
    lives = max(float((total[costs.PREVENTIVE] + total[costs.CORRECTIVE]).min()), 1.0)
    needed = lives * (error / (precision * abs(rate))) ** 2 if rate else 0.0
    return min(needed, lives * steps / max(total[costs.STEPS, 0] * len(problem.names), 1.0))


def simulate_precisely(
    problem: Problem, kind: str, values: Records, key: Key, jobs: int | None, most_steps: float = MOST_STEPS
) -> Floats:
    """Return the tallies of ever longer runs, until the cost and any limited risk are precise or the steps run out."""
    lives, steps = LEAST_LIVES * max(most_steps / MOST_STEPS, 0.25), most_steps / 10
    while True:
        tallies = _simulated(problem, kind, values, lives, steps, key, jobs)
        rate, error = problem.prices.rate(tallies)
        spent = tallies[:, costs.STEPS, 0].sum() * len(problem.names)
        risk_error = constraints.imprecision(problem.plan.limits, tallies)
        done = tallies[:, [costs.PREVENTIVE, costs.CORRECTIVE]].sum(axis=(0, 1)).min()
        if error <= PRECISION * abs(rate) and risk_error <= 1 and steps <= spent < most_steps / 2 and done < FEW_LIVES:
            lives, steps = max(done / 2, STREAMS), most_steps  # The lives that were cut off would bias so few.
            continue
        if (error <= PRECISION * abs(rate) and risk_error <= 1) or spent > most_steps / 2 or lives > most_steps / 50:
            return tallies
        wanted = _lives_needed(problem, tallies, 0.85 * PRECISION, 0.8 * most_steps)
        lives, steps = max(wanted, 1.2 * lives * max(risk_error, 1) ** 2), most_steps
        lives = min(lives, max(done * 0.8 * most_steps / spent, STREAMS), most_steps / 40)


class ExactEvaluator(ABC):
    """Costs a hazard or repair policy at any values: by its recursion if that applies, and else by Monte Carlo."""

    problem: Problem
    rule_kind: ClassVar[str]
    """The kind of rule that the simulator runs for all these policies."""

    @abstractmethod
    def records(self, values: NamedValues) -> Records:
        """Return the records of that rule."""

    @abstractmethod
    def waits(self, values: NamedValues) -> bool:
        """Return whether the plan's lead time can delay a replacement. Only one at a fixed age is foreseen."""

    @abstractmethod
    def precise(self, values: NamedValues, method: str, key: Key, jobs: int | None) -> Performance:
        """Return the performance to be reported."""

    @abstractmethod
    def rough(self, values: NamedValues, key: Key, jobs: int | None) -> Floats | None:
        """Return tallies at little effort where nothing waits, or None if the policy cannot be costed."""

    def simulate(
        self, values: NamedValues, lives: float, steps: float, key: Key, jobs: int | None, draws: Floats | None = None
    ) -> Floats:
        """Return simulated tallies. Many components get fewer `steps`, since each step then takes longer."""
        records, steps = self.records(values), steps * min(4 / len(self.problem.names), 1.0)
        return simulate_policy(self.problem, self.rule_kind, records, lives, steps, key, jobs, STREAMS, draws)

    def simulate_whole_lives(self, values: NamedValues, lives: float, key: Key, jobs: int | None) -> Floats | None:
        """Return tallies in which no life was cut off before its cost came due, or None if lives are too long."""
        steps = min(500 * lives, 3e6)
        tallies = self.simulate(values, lives, steps, key, jobs)
        ended = STREAMS * tallies[:, [costs.PREVENTIVE, costs.CORRECTIVE]].sum(axis=1).min()
        if ended >= lives:
            return tallies
        return self.simulate(values, ended / 2, 4 * steps, key, jobs) if ended >= 2 * STREAMS else None
