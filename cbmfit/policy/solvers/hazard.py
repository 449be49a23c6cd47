"""The solver for proportional hazards models, whose policies replace at a limit on the hazard or at an age."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.progress import progress
from cbmfit.core.readings import Floats
from cbmfit.core.text import duration
from cbmfit.policy.costs import is_repaired
from cbmfit.policy.evaluate.hazard import HazardEvaluator
from cbmfit.policy.plan import by_component
from cbmfit.policy.problem import NamedValues, stacked
from cbmfit.policy.result import Action, Baseline
from cbmfit.policy.rules.hazard import crossing, hazard
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.search.hazard import best_by_simulation, best_value
from cbmfit.policy.solvers.base import WIDEN, Choice, UnitCondition
from cbmfit.policy.solvers.exact import ExactSolver, Start, free_variable
from cbmfit.policy.warnings import is_clearly_cheaper


class HazardSolver(ExactSolver):
    """The solver for hazards. Its policies have one decision value, which is `limit` or `age`."""

    lives_over_draws = 2e4
    why_not_rank = (
        "The policies of a hazard model differ in what a failure does, so their costs cannot be ranked. Each is set "
        "beside its own baselines: leave out --policies."
    )

    @cached_property
    def evaluator(self) -> HazardEvaluator:
        return HazardEvaluator(self.problem, self.policy)

    @cached_property
    def given(self) -> NamedValues:
        return self.problem.named_values(self.policy) or {"limit": np.full(len(self.problem.names), math.inf)}

    @property
    def inspects(self) -> bool:
        return self.evaluator.by_hazard

    @cached_property
    def _draw_parameters(self) -> Floats | None:
        return stacked(HazardEvaluator(draw, self.policy).problem.dynamics for draw in self.problem.draws if draw)

    def draw_parameters(self, values: NamedValues) -> Floats | None:
        return self._draw_parameters

    def needs_tuning(self, start: Start) -> bool:
        finite = bool(np.isfinite(start.values[self.evaluator.key]).all())
        return self.problem.plan.limits.on_risk or (self.problem.expected and finite)

    def exact_search(self) -> Start:
        evaluator, plan, names, key = self.evaluator, self.problem.plan, self.problem.names, self.evaluator.key
        interval, possible = evaluator.chains.interval, plan.limits.intervals
        if possible and self.inspects and not np.isclose(interval, possible, rtol=1e-6, atol=0).any():
            raise InputError(
                f"This model's states are read every {interval:g}, which is none of the plan's limits.intervals. Fit "
                "it with one of those as --step."
            )
        limits, bounds = self.given[key].copy(), dict[str, str]()
        if evaluator.whole and len(np.unique(limits)) > 1:
            raise InputError(f"The {self.kind} policy has one {key} for all. For one each, use component-hazard-limit.")
        ranges = by_component(plan, names, f"search.{key}", plan.search.get(key) if self.from_plan else None)
        evaluator.check_method(self.method)
        exact = not evaluator.why_inseparable
        free = [group for group in evaluator.groups if math.isnan(limits[group[0]])]
        for done, group in enumerate(free):
            given = ranges[group[0]]
            if given and (given[0] < 0 or given[1] < (given[0] or given[2]) or not given[1]):
                raise InputError(f"The plan's search.{key} must run from 0 or more, and hold a positive value.")
            progress(f"Searching the {self.kind} policy", done, len(free))
            limits[group], bound = best_value(evaluator, group, given)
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
                when_new = hazard(evaluator.rule_values(limits), np.zeros(len(names)), group[0], interval)
                ends = min(ends[0], max(when_new / 2, 1e-200)), ends[1]
            variables.append(free_variable(key, group, ends, ranges[group[0]]))
        return Start({key: limits}, bounds, variables)

    def baselines(self, choice: Choice[Self]) -> list[Self]:
        policies = [{"kind": "age", "repairs": self.evaluator.mode}]
        if self.evaluator.failure_ends_life:
            policies = [{"kind": "age"}, {"kind": "run-to-failure"}]
        return [replace(self, policy=policy, method="auto") for policy in policies]

    def is_beaten_by(self, baseline: Baseline) -> bool:
        return is_clearly_cheaper(baseline, self.kind, tolerance=1e-4)

    def table(self, values: NamedValues) -> dict[str, Any]:
        """Return the table, with the hazard that a limit refers to, which the policy keeps under any other model."""
        evaluator, model, table = self.evaluator, self.evaluator.model, dict(self.policy)
        for key in RULES[self.kind].values:
            limits = values[key].tolist()
            table[key] = limits[0] if evaluator.whole else dict(zip(model.names, limits, strict=True))
        if evaluator.by_hazard:
            keys = {"shape", "scale", "coefficients", "thresholds"}
            hazards = {name: each.model_dump(include=keys, warnings=False) for name, each in model.components.items()}
            table.setdefault("timing", "inspection")
            table.setdefault("model", {"interval": model.interval, "components": hazards})
        if not evaluator.failure_ends_life:
            table["repairs"] = evaluator.mode
        elif is_repaired(table, self.problem.plan.costs):  # A baseline, which this plan would otherwise price so.
            table["repairs"] = "none"
        return table

    def instruction(self, values: NamedValues, cycle_length: float | None = None) -> str:
        evaluator, names, limits = self.evaluator, self.problem.names, values[self.evaluator.key]
        unit, subject = self.problem.time_unit, names[0] if len(names) == 1 else "everything"
        spare, failures = self.spare_sentence(values), "Repair failures in between."
        if evaluator.failure_ends_life:
            failures = "Replace it if it fails." if spare else "Replace it at once if it fails."
        if not np.isfinite(limits).any():
            return RULES["run-to-failure"].sentence.format(name=subject) + spare
        if not evaluator.by_hazard:
            return f"Replace {subject} at an age of {duration(f'{limits[0]:,.6g}', unit)}. {failures}{spare}"
        when = "as soon as" if evaluator.continuous else "at the first inspection at which"
        reaches = [f"{name} {when} its hazard has reached {x:.10g}" for name, x in zip(names, limits, strict=True)]
        if evaluator.whole and len(names) > 1:
            reaches = [f"everything {when} the summed hazard has reached {limits[0]:.10g}"]
        interval = duration(f"{evaluator.chains.interval:,.6g}", unit)
        text = f"Inspect every {interval}, and replace {', and '.join(reaches)}."
        if len(names) == 1:
            states_by_ages: dict[str, list[int]] = {}
            for state in range(evaluator.chains.sizes[0]):
                ages = evaluator.replacement_ages(limits, cycle_length, np.array([float(state)]))
                states_by_ages.setdefault(age_words(*ages), []).append(state)
            phrases = [
                f"{ages} in state {states[0]} to {states[-1]}" if len(states) > 1 else f"{ages} in state {states[0]}"
                for ages, states in states_by_ages.items()
            ]
            text += f" That is {', '.join(phrases)}."
        return f"{text} {failures}{spare}"

    def next_action(self, unit: UnitCondition) -> Action:
        values = self.evaluator.rule_values(self.given[self.evaluator.key])
        waits = np.where(values["inspects"], values["inspection_interval"], math.inf)
        due = np.maximum(values["age"] - values["lead_time"] - unit.ages, 0)
        for i, (age, wait) in enumerate(zip(unit.ages, waits, strict=True)):
            over_limit = age >= wait * (1 - 1e-6) and hazard(values, unit.states, i, age) >= values["limit"][i]
            if over_limit or unit.failed[i]:
                due[i] = 0.0
            elif wait < math.inf:
                due[i] = min(due[i], crossing(values, unit.states, i, age, age + wait) - age)
        if self.evaluator.whole:
            due[:] = due.min()
        return Action.earliest(due, waits)

    def bound_advice(self, label: str, side: str) -> str:
        if self.problem.plan.search:
            return WIDEN
        if side == "upper":
            return "At these costs replacing before failure does not pay."
        return "That replaces at the first opportunity."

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
