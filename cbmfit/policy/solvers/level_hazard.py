"""The solver for the hazard's own policies under a proportional hazards model on levels. It searches by simulation."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from cbmfit.core.progress import progress
from cbmfit.core.readings import Floats
from cbmfit.models.base import Model
from cbmfit.policy import constraints
from cbmfit.policy.evaluate.level_hazard import LevelHazardEvaluator
from cbmfit.policy.evaluate.work import check_lives
from cbmfit.policy.plan import Plan, Range
from cbmfit.policy.problem import NamedValues, Problem
from cbmfit.policy.result import Baseline
from cbmfit.policy.rules.hazard import hazard
from cbmfit.policy.search.local import LocalSearch, with_position
from cbmfit.policy.search.space import Variable
from cbmfit.policy.solvers.base import DRAWS, NEARBY, Choice
from cbmfit.policy.solvers.exact import NOISE, Start, free_variable, moved_values
from cbmfit.policy.solvers.hazard_base import BaseHazardSolver
from cbmfit.policy.warnings import long_tail_warnings

SEARCH_INTERVALS, FEWEST_LIVES, MOST_LIVES = 3e5, 2500, 10_000
"""Each cost in a search rests on about so many simulated intervals, within these numbers of lives."""


class LevelHazardSolver(BaseHazardSolver[LevelHazardEvaluator]):
    """The solver for a hazard on levels."""

    covariates = "levels"

    @classmethod
    def make_problem(cls, model: Model, plan: Plan) -> Problem:
        problem = super().make_problem(model, plan)
        check_lives(problem.dynamics)
        return problem

    def evaluator_for(self, problem: Problem) -> LevelHazardEvaluator:
        return LevelHazardEvaluator(problem, self.policy)

    def best_limits(self, limits: Floats, ranges: Sequence[Range | None]) -> Start:
        evaluator, key, free = self.evaluator, self.evaluator.key, np.flatnonzero(np.isnan(limits)).tolist()
        if not free:
            return Start({key: limits}, {})
        groups = [list(range(len(limits)))] if evaluator.whole else [[i] for i in free]
        variables = [free_variable(key, group, self._range(group), ranges[group[0]]) for group in groups]
        point = np.full(len(variables), 0.5)
        for variable in variables:
            limits[list(variable.components)] = variable.value(0.5)
        progress(f"Searching the {self.kind} policy", 0, 1)
        search = replace(self.local_search({key: limits}, variables, point), over_draws=None)
        point, bounds = search.tuned(constraints.NO_TARGETS, whole_range=True), {}
        for j, variable in enumerate(variables):
            least = search.cost_and_risks(search.at_estimates, point)[0]
            for end, side in (1.0, "upper"), (0.0, "lower"):
                if search.cost_and_risks(search.at_estimates, with_position(point, j, end))[0] <= least * (1 + NOISE):
                    point, bounds[variable.label(self.problem.names)] = with_position(point, j, end), side
                    break
        limits = moved_values({key: limits}, variables, point)[key]
        if bounds.get(key) == "upper" and evaluator.failure_ends_life and not variables[0].given:
            limits[:] = math.inf
        progress(f"Searching the {self.kind} policy", 1, 1)
        return Start({key: limits}, bounds, variables)

    def _range(self, group: list[int]) -> tuple[float, float]:
        """Return the values from replacing at the first opportunity to hardly ever replacing before a failure."""
        evaluator, life = self.evaluator, self.evaluator.typical_life(group)
        if not evaluator.by_hazard:
            return life / 50, life * 6
        when_new = hazard(evaluator.rule_values(0.0), evaluator.when_new, group[0], evaluator.interval)
        return float(np.clip(when_new / 2, 1e-12 / life, 1e-2 / life)), max(1e3 / life, 30 / evaluator.interval)

    def local_search(self, values: NamedValues, variables: Sequence[Variable], point: Floats) -> LocalSearch:
        evaluator, run, over_draws = self.evaluator, self.run, None
        lives = float(np.clip(SEARCH_INTERVALS / evaluator.intervals_in_a_life, FEWEST_LIVES, MOST_LIVES))
        simulate = partial(evaluator.whole_lives, lives=lives, jobs=run.jobs)
        if (draws := self.draw_parameters(values)) is not None:
            over_draws = partial(simulate, key=run.key(NEARBY), draws=draws)
        at_estimates, values_at = partial(simulate, key=run.key(DRAWS)), partial(moved_values, values, variables)
        return LocalSearch(self.problem, variables, point, values_at, at_estimates, over_draws)

    def limit_in_words(self, limits: Floats, cycle_length: float | None) -> str:
        evaluator, forced = self.evaluator, ""
        if evaluator.forcing[0] < math.inf:
            forced = " Also replace it once it is found at its failure level."
        if not evaluator.reference.coefficients[0, 0] > 0:
            return forced
        usual = cycle_length or evaluator.typical_life([0])
        ages = np.array([float(f"{age:.2g}") for age in max(usual / 2, evaluator.interval) * np.array([1, 3])])
        young, old = evaluator.levels_at_limit(limits[0], ages)
        beyond = "more" if self.problem.dynamics.scales[0].sign > 0 else "less"
        level = "a filtered level" if evaluator.model.level_filter(self.problem.names[0]).noise_sd else "a reading"
        by_age = f"{young:,.4g} or {beyond} at age {ages[0]:,g}, and {old:,.4g} at age {ages[1]:,g}"
        return f" That is {level} of {by_age}.{forced}"

    def warnings(self, choice: Choice[Self], baselines: Mapping[str, Baseline]) -> list[str]:
        return long_tail_warnings(self.problem) if self.evaluator.failure_ends_life else []
