"""The solver for models of wear and of states, whose policies inspect at intervals and act on what they read."""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, Self

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats
from cbmfit.models.base import Model
from cbmfit.models.sampling import sample_lives
from cbmfit.policy import constraints, costs, downtime
from cbmfit.policy.evaluate.evaluator import FINE_LIVES, MOST_STEPS, DrawAverager, Evaluator
from cbmfit.policy.evaluate.value_iteration import NOT_CONVERGED
from cbmfit.policy.evaluate.work import check_lives
from cbmfit.policy.instructions import instruction
from cbmfit.policy.plan import Plan
from cbmfit.policy.problem import Problem
from cbmfit.policy.result import Action, Baseline, Performance
from cbmfit.policy.rules.baselines import RUN_TO_FAILURE
from cbmfit.policy.rules.registry import BASELINES, RULES
from cbmfit.policy.rules.rule import Records
from cbmfit.policy.rules.steady_wear import approximation
from cbmfit.policy.search.budget import search_work
from cbmfit.policy.search.local import NEGLIGIBLE_UNCERTAINTY, LocalSearch
from cbmfit.policy.search.scan import search
from cbmfit.policy.search.space import Space, Variable
from cbmfit.policy.solvers.base import DRAWS, FINAL, LIVES, NEARBY, WIDEN, Choice, Minimize, Solver, UnitCondition
from cbmfit.policy.uncertainty import RoughEvaluation
from cbmfit.policy.warnings import long_tail_warnings

DRAW_STEPS = 6e5
MOST_APART = 8
"""The most components for which the periodic baseline may have an interval each."""
GRID_ERROR = 1e-3
"""Stands for the relative error of a recursion, where two costs are compared."""


def mean_lives(problem: Problem, seed: int) -> Floats:
    """Return each component's mean life, for the ranges of a search. It is capped, as a few lives may be endless."""
    evaluator = Evaluator(problem, "run-to-failure", "auto")
    total = evaluator.rough(RUN_TO_FAILURE.new_values(len(problem.names)), 4000, 2e7, seed_key(seed, LIVES)).sum(axis=0)
    # A recursion's tally may be that of a single step, and so hold a fraction of a failure.
    means = total[costs.TIME, 0] / np.maximum(total[costs.CORRECTIVE], 1e-100)
    first_failure = np.median(sample_lives(problem.dynamics, 200, seed_key(0, LIVES)))
    return np.asarray(np.minimum(means, 3 * np.maximum(problem.dynamics.typical_lives, first_failure)))


@dataclass(frozen=True, eq=False)
class WearSolver(Solver):
    """The solver for wear. Its values are the rule's records, as the simulator takes them."""

    lives: Floats | None = None
    """The mean lives, if they are known already."""
    shared: Sequence[str] | None = None
    """The values that are kept equal for all components, if not those of the rule."""
    most_steps: float = MOST_STEPS
    known_space: Space | None = None
    known_evaluator: Evaluator | None = None
    """A variant is given these two. The evaluator keeps its grids, and whether it has given up its recursion."""
    averager: DrawAverager | None = None
    """What the search minimises, if that is the mean cost over the parameter draws."""
    start: Choice[Any] | None = None
    """An optimum that the search only has to polish."""

    notices_failures = False

    @classmethod
    def make_problem(cls, model: Model, plan: Plan) -> Problem:
        problem = super().make_problem(model, plan)
        check_lives(problem.dynamics)
        if plan.limits.lead_time:
            problem.checked("limits.lead_time", "time", 0, plan.limits.lead_time)
        for interval in plan.limits.intervals:
            problem.checked("limits.intervals", "time", 0, interval)
        return problem

    @cached_property
    def given(self) -> Records:
        return self.problem.values(self.policy)

    @cached_property
    def _lives(self) -> Floats:
        return mean_lives(self.problem, self.run.seed) if self.lives is None else self.lives

    @cached_property
    def space(self) -> Space:
        return self.known_space or Space(self.problem, self.policy, self._lives, self.shared)

    @cached_property
    def evaluator(self) -> Evaluator:
        return self.known_evaluator or Evaluator(self.problem, self.kind, self.method)

    @property
    def _needs_map(self) -> bool:
        return RULES[self.kind].has_map and "map" not in self.policy

    def _over(self, space: Space, evaluator: Evaluator | None = None, **changes: Any) -> Self:
        """Return a variant that searches this space, with a new evaluator unless one is passed on."""
        return replace(self, known_space=space, known_evaluator=evaluator, **changes)

    def for_problem(self, problem: Problem) -> Self:
        return replace(self, problem=problem, policy=problem.plan.policy, lives=self._lives)

    def search_work(self) -> float:
        return search_work(self.evaluator, self.space)

    def evaluate(self, values: Records) -> Performance:
        return self.evaluator.precise(values, self.run.key(FINAL), self.run.jobs, self.most_steps)

    def search(self, targets: Floats, previous: Choice[Self] | None) -> Choice[Self]:
        objective, start = self.averager or self.evaluator, previous or self.start
        objective.targets = targets
        space, first_point = (start.solver.space, start.point) if start else (self.space, None)
        space, point, bounds = search(objective, space, self.run, first_point)
        objective.targets = constraints.NO_TARGETS
        values, converged = self.evaluator.solved(space.values(point))
        performance = self.evaluate(values)
        risks = constraints.upper_bounds(performance.tallies)
        if self.averager and self.problem.plan.limits.on_risk:
            effort = 10 * FINE_LIVES, self.most_steps / 30, self.run.key(FINAL), self.run.jobs
            risks = np.maximum(risks, constraints.risks(objective.rough(values, *effort)))
        solver, warnings = self._over(space, self.evaluator), () if converged else (NOT_CONVERGED,)
        return Choice(solver, values, performance, risks, space.variables, point, bounds, warnings)

    def solve(self, minimize: Minimize[Self]) -> Choice[Self]:
        """Return the best choice that keeps the system running, even if leaving it down would cost less."""
        space = self.space
        if self._needs_map and self.problem.plan.limits.on_risk:
            return self._by_cost_alone(minimize)
        cheapest = cache(partial(self.cheapest, minimize))
        if all(variable.given for variable in space.variables if variable.is_time):
            return cheapest()
        if not (downtime.is_cheaper_down(self.problem, space.mean_lives) or cheapest().gains_by_downtime):
            return cheapest()
        running = self._over(space.within_a_life()).cheapest_running(minimize)
        return cheapest() if running.gains_by_downtime and not cheapest().gains_by_downtime else running

    def _by_cost_alone(self, minimize: Minimize[Self]) -> Choice[Self]:
        """Return the map that is best with no limits on risk, as value iteration knows none, unless it breaks one."""
        limits = self.problem.plan.limits
        no_risks = limits.model_copy(update={"failure_probability": None, "availability": None})
        best = self._over(self.space, problem=self.problem.with_plan(limits=no_risks)).solve(minimize)
        if violations := best.performance.violations(limits):
            raise InputError(
                f"The {self.kind} policy's map goes by cost alone, and under it {violations}. To search within these "
                "limits, use the threshold or opportunistic policy."
            )
        return self._repriced(best)

    def _repriced(self, choice: Choice[Self]) -> Choice[Self]:
        """Return a choice that was made under other prices or limits as one of this problem."""
        evaluator = copy(choice.solver.evaluator)
        evaluator.problem = self.problem
        performance = Performance.of(self.problem, choice.performance.tallies, choice.performance.method)
        return replace(choice, solver=self._over(choice.solver.space, evaluator), performance=performance)

    def cheapest_running(self, minimize: Minimize[Self]) -> Choice[Self]:
        """Return the cheapest choice or, if that gains by downtime, the cheapest if downtime cost more."""
        choice = self.cheapest(minimize)
        if choice.gains_by_downtime:
            replacements = np.maximum(self.problem.prices.preventive, self.problem.prices.corrective)
            costly = downtime.with_costly_downtime(self.problem, float(np.sum(replacements / self.space.mean_lives)))
            choice = self._repriced(self._over(self.space, problem=costly).cheapest(minimize))
        capped = any(side == "upper" and "interval" in label for label, side in choice.bounds.items())
        return replace(choice, kept_running=self.problem.prices.downtime < choice.performance.cost_rate, capped=capped)

    def cheapest(self, minimize: Minimize[Self]) -> Choice[Self]:
        """Return the cheapest choice. The best at the estimates stays, if the uncertainty adds next to nothing.

        Otherwise the draws are searched: afresh if they are quick to simulate, and else from that best.
        """
        problem, choice = self.problem, minimize(self)
        if not choice.searched:
            return choice
        rate, error = choice.performance.cost_rate, choice.performance.standard_error
        if self.evaluator.recursion and choice.performance.method == "simulation":
            by_recursion = self.evaluator.cost(choice.values, FINE_LIVES, self.most_steps, self.run.key(FINAL))
            if abs(by_recursion - rate) > 0.02 * abs(rate) + 3 * error:  # The recursion misled the search.
                return self._over(self.space, self.evaluator.simulator).cheapest(minimize)
        if not problem.expected or problem.draw_parameters is None:
            return choice
        mean_cost = np.nanmean([*choice.draws.cost_rates, rate])
        mean_risks = np.nanmean([*choice.draws.risks, constraints.risks(choice.performance.tallies)], axis=0)
        within_limits = (mean_risks <= constraints.ceilings(problem.plan.limits)).all()
        if within_limits and mean_cost < (1 + NEGLIGIBLE_UNCERTAINTY) * rate:
            return choice
        start = choice if problem.dynamics.work or len(problem.names) > 1 else None
        return minimize(self._over(self.space, self.evaluator, averager=DrawAverager(problem, self.kind), start=start))

    def rough_evaluation(self, values: Records) -> RoughEvaluation:
        """Return an evaluation that gives every draw the same random numbers."""
        key, method, lives = self.run.key(DRAWS), "auto", 2000.0
        if not self.evaluator.recursion:
            needed = self.evaluator.effort(values, 0.005, DRAW_STEPS, key, self.run.jobs)
            method, lives = "simulation", max(needed, 500)
        return lambda draw: Evaluator(draw, self.kind, method).rough_or_simulated(values, lives, 5 * DRAW_STEPS, key)

    def local_search(self, values: Records, variables: Sequence[Variable], point: Floats) -> LocalSearch:
        key, jobs = self.run.key(NEARBY), self.run.jobs
        needed = self.evaluator.simulator.effort(values, 0.003, DRAW_STEPS, key, jobs)
        lives = float(np.clip(needed, 600, FINE_LIVES - 1))

        def by(evaluator: Evaluator) -> Callable[[Records], Floats]:
            return lambda values: evaluator.rough_or_simulated(values, lives, 4 * DRAW_STEPS, key, jobs)

        over_draws = None if self.problem.draw_parameters is None else by(DrawAverager(self.problem, self.kind))
        return LocalSearch(self.problem, variables, point, self.space.values, by(self.evaluator), over_draws)

    def baselines(self, choice: Choice[Self]) -> list[Self]:
        """Return periodic replacement and run-to-failure and, for a map of actions, also a rule of thresholds.

        Periodic replacement has an interval for each component only if the policy has.
        """
        count, intervals = len(self.problem.names), choice.values["interval"]
        apart = len(np.unique(intervals[np.isfinite(intervals)])) > 1 and count <= MOST_APART
        method = "simulation" if self.method == "simulation" else "auto"
        solver = partial(
            type(self), method=method, run=self.run, lives=self.space.mean_lives, most_steps=MOST_STEPS / 10
        )
        solvers = [solver(self.problem, {"kind": kind}, shared=() if apart else None) for kind in BASELINES]
        if RULES[self.kind].has_map:
            simple = {"kind": "opportunistic" if count > 1 else "threshold", "interval": float(intervals[0])}
            solvers.append(solver(self.problem.with_plan(policy=simple, search={}), simple))
        return solvers

    def difference_error(self, first: Performance, second: Performance) -> float:
        """Return the error stream by stream if both were simulated, since they then met the same random numbers."""
        if len(first.tallies) == len(second.tallies) > 1:
            differences = self.problem.prices.residuals(first.tallies) - self.problem.prices.residuals(second.tallies)
            return float(np.std(differences, ddof=1) / math.sqrt(len(differences)))
        return math.hypot(*(each.standard_error or GRID_ERROR * each.cost_rate for each in (first, second)))

    def table(self, values: Records) -> dict[str, Any]:
        return self.problem.table(self.policy, values)

    def instruction(self, values: Records, cycle_length: float | None = None) -> str:
        return instruction(self.problem, self.table(values))

    def observed(self, unit: UnitCondition) -> Floats:
        """Return a unit's latest readings as the rule takes them."""
        dynamics = self.problem.dynamics
        wear = np.array([scale.wear(reading) for scale, reading in zip(dynamics.scales, unit.readings, strict=True)])
        return np.where(np.isnan(wear), dynamics.starts, wear)

    def next_action(self, unit: UnitCondition) -> Action:
        rule, values = RULES[self.kind], self.given
        if rule.scheduled or rule.corrective_only:
            order_at = values["interval"] - self.problem.plan.limits.lead_time
            return Action.earliest(np.maximum(order_at - unit.ages, 0))
        return Action(*rule.next_action(values, self.observed(unit), unit.failed > 0))

    def bound_advice(self, label: str, side: str) -> str:
        variable = next(each for each in self.space.variables if each.label(self.problem.names) == label)
        replaces_early = (side == "lower") == (variable.high > variable.low)
        if variable.given:
            return WIDEN
        if variable.is_time and side == "upper":
            return "At these costs visits do not pay, and a longer interval would be cheaper still."
        if variable.is_time and variable.low == self.problem.dynamics.step:
            return "That is the model's step; it cannot say whether a shorter interval would pay."
        if variable.is_time and "inspect_above" in RULES[self.kind].values:
            return "Deciding costs nothing, so deciding more often may save a little more."
        if variable.is_time:
            return "Inspection is so cheap that continuous monitoring would be better still."
        if variable.key == "opportunistic":
            return f"It is {'always' if replaces_early else 'never'} worth replacing early along with another."
        if replaces_early:
            return "That replaces at nearly every inspection, so inspecting adds nothing to periodic replacement."
        if self.problem.dynamics.scattered.intersection(variable.components):
            return "Nearly every life has failed by that level: at these costs replacing before failure does not pay."
        return "That is the failure level: at these costs replacing before failure does not pay."

    def warnings(self, choice: Choice[Self], baselines: Mapping[str, Baseline]) -> list[str]:
        problem, rule, lives, step = self.problem, RULES[self.kind], self.space.mean_lives, self.problem.dynamics.step
        warnings = long_tail_warnings(problem)
        # The fastest member is watched by default, but with other failure levels it need not be the first to fail.
        if unwatched := problem.context.unwatched(self.policy):
            for members in problem.context.groups(self.kind):
                first = min(members, key=lives.__getitem__)
                if lives[first] < 0.95 * min(lives[i] for i in members if i not in unwatched):
                    warnings.append(
                        f"'{problem.names[first]}' is never inspected, yet has the shortest life in its subsystem. "
                        "Name it in policy.watch to see whether watching it is cheaper."
                    )
        # A copula's wear comes at the end of each step, so a failure is on average half a step later than a real one.
        failure_rate = choice.performance.failure_probability * np.sum(1 / lives)
        missed = failure_rate * step / 2 * max(problem.prices.downtime, problem.prices.degraded)
        if problem.model.dependent_increments and missed > 0.01 * abs(choice.performance.cost_rate):
            warnings.append(
                f"In a copula model a failure comes only at the end of a step of {step:g}. The time down within that "
                f"step is not counted, and could add about {missed:.2g} to the cost. A levy-gamma model counts it."
            )
        if self._needs_map and (how := self.evaluator.map_solver.approximation):
            warnings.append(f"The map is approximate: it was derived {how}. Its cost is that under the full model.")
        if rule.reference_model and "model" not in self.policy and (how := approximation(problem.model)):
            warnings.append(
                f"The rule's probabilities are approximate: they are worked out {how}. Its cost is that under the "
                "full model."
            )
        return warnings


class StatesSolver(WearSolver):
    """The solver for a model of states, whose wear is the number of its state."""

    def observed(self, unit: UnitCondition) -> Floats:
        return unit.states
