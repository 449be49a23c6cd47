"""The solver for a proportional hazards model on states, or from start-stop rows. Its search is exact."""

import math
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from cbmfit.core.progress import progress
from cbmfit.core.readings import Floats
from cbmfit.policy.evaluate.hazard import HazardEvaluator
from cbmfit.policy.plan import Range
from cbmfit.policy.problem import Problem
from cbmfit.policy.result import Baseline
from cbmfit.policy.rules.hazard import hazard
from cbmfit.policy.search.hazard import best_by_simulation, best_value
from cbmfit.policy.solvers.base import Choice
from cbmfit.policy.solvers.exact import Start, free_variable
from cbmfit.policy.solvers.hazard_base import BaseHazardSolver


class HazardSolver(BaseHazardSolver[HazardEvaluator]):
    """The solver for a hazard on states."""

    covariates = "states"

    def evaluator_for(self, problem: Problem) -> HazardEvaluator:
        return HazardEvaluator(problem, self.policy)

    def best_limits(self, limits: Floats, ranges: Sequence[Range | None]) -> Start:
        evaluator, names, key, bounds = self.evaluator, self.problem.names, self.evaluator.key, dict[str, str]()
        exact = not evaluator.why_inseparable
        free = [group for group in evaluator.groups if math.isnan(limits[group[0]])]
        for done, group in enumerate(free):
            progress(f"Searching the {self.kind} policy", done, len(free))
            limits[group], bound = best_value(evaluator, group, ranges[group[0]])
            if bound and exact:
                bounds[key if evaluator.whole else f"{key}.{names[group[0]]}"] = bound
        if free and evaluator.whole:
            limits[:], free = np.median(limits), [list(range(len(names)))]
        if free and not exact:
            evaluator.check_simulable(limits)
            limits = best_by_simulation(evaluator, limits, free, self.run)
        variables = []
        for group in free:
            centre = evaluator.typical_value(group, limits[group[0]])
            ends = (centre / 1e4, centre * 100) if evaluator.by_hazard else (centre / 300, centre * 10)
            if evaluator.by_hazard and evaluator.waits():  # A long wait can call for an order at the first inspection.
                when_new = hazard(evaluator.rule_values(limits), np.zeros(len(names)), group[0], evaluator.interval)
                ends = min(ends[0], max(when_new / 2, 1e-200)), ends[1]
            variables.append(free_variable(key, group, ends, ranges[group[0]]))
        return Start({key: limits}, bounds, variables)

    def limit_in_words(self, limits: Floats, cycle_length: float | None) -> str:
        states_by_ages: dict[str, list[int]] = {}
        for state in range(self.evaluator.chains.sizes[0]):
            ages = self.evaluator.replacement_ages(limits, cycle_length, np.array([float(state)]))
            states_by_ages.setdefault(age_words(*ages), []).append(state)
        phrases = [
            f"{ages} in state {states[0]} to {states[-1]}" if len(states) > 1 else f"{ages} in state {states[0]}"
            for ages, states in states_by_ages.items()
        ]
        return f" That is {', '.join(phrases)}."

    def warnings(self, choice: Choice[Self], baselines: Mapping[str, Baseline]) -> list[str]:
        evaluator, warnings = self.evaluator, []
        for name, shape in zip(self.problem.names, evaluator.reference.shape, strict=True):
            if shape < 1 and evaluator.by_hazard:
                warnings.append(
                    f"Within a state, the hazard of '{name}' falls with age (shape {shape:.2g}), so the limit spares "
                    "an old component in a state in which it replaces a young one. That often means that units "
                    "differ. If it is not plausible, replace in those states at any age."
                )
        if choice.searched and choice.performance.method == "simulation" and not (evaluator.whole or evaluator.waits()):
            warnings.append(
                "These limits were searched by simulation, so they are near the best, and may not be on its very step."
            )
        return warnings


def age_words(until: float, since: float) -> str:
    """Return in words the ages at which a limit replaces: up to `until`, and from `since` on."""
    if not since:
        return "at any age"
    phrases = []
    if until:
        phrases.append(f"up to age {until:,.6g}")
    if math.isfinite(since):
        phrases.append(f"from age {since:,.6g}")
    return " and ".join(phrases) or "never"
