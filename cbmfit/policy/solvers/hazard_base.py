"""What the solvers for hazards on states and on levels share: the policies' tables, words, baselines and advice."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.core.text import duration
from cbmfit.policy.costs import is_repaired
from cbmfit.policy.evaluate.hazard_base import BaseHazardEvaluator
from cbmfit.policy.instructions import scale_sentences
from cbmfit.policy.plan import Range, by_component
from cbmfit.policy.problem import NamedValues, Problem, stacked
from cbmfit.policy.result import Action, Baseline
from cbmfit.policy.rules.hazard import crossing, hazard
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.solvers.base import WIDEN, Choice, UnitCondition
from cbmfit.policy.solvers.exact import ExactSolver, Start
from cbmfit.policy.warnings import is_clearly_cheaper

E = TypeVar("E", bound=BaseHazardEvaluator)


class BaseHazardSolver(ExactSolver, Generic[E]):
    """A solver for hazards. Its policies have one decision value, which is `limit` or `age`."""

    covariates: ClassVar[str]
    """What the hazard depends on, for messages."""
    lives_over_draws = 2e4
    why_not_rank = (
        "The policies of a hazard model differ in what a failure does, so their costs cannot be ranked. Each is set "
        "beside its own baselines: leave out --policies."
    )

    @abstractmethod
    def evaluator_for(self, problem: Problem) -> E:
        """Return the evaluator of this policy on a problem."""

    @abstractmethod
    def best_limits(self, limits: Floats, ranges: Sequence[Range | None]) -> Start:
        """Return these limits or ages with the best in the place of each NaN, within the plan's `ranges`."""

    @abstractmethod
    def limit_in_words(self, limits: Floats, cycle_length: float | None) -> str:
        """Return a sentence on when the hazard of a single component reaches its limit."""

    @cached_property
    def evaluator(self) -> E:
        return self.evaluator_for(self.problem)

    @cached_property
    def given(self) -> NamedValues:
        return self.problem.named_values(self.policy) or {"limit": np.full(len(self.problem.names), math.inf)}

    @property
    def inspects(self) -> bool:
        return self.evaluator.by_hazard

    @cached_property
    def _draw_parameters(self) -> Floats | None:
        return stacked(self.evaluator_for(draw).problem.dynamics for draw in self.problem.draws if draw)

    def draw_parameters(self, values: NamedValues) -> Floats | None:
        return self._draw_parameters

    def needs_tuning(self, start: Start) -> bool:
        finite = bool(np.isfinite(start.values[self.evaluator.key]).all())
        return self.problem.plan.limits.on_risk or (self.problem.expected and finite)

    def exact_search(self) -> Start:
        evaluator, plan, names, key = self.evaluator, self.problem.plan, self.problem.names, self.evaluator.key
        interval, possible = evaluator.interval, plan.limits.intervals
        if possible and self.inspects and not np.isclose(interval, possible, rtol=1e-6, atol=0).any():
            raise InputError(
                f"This model's {self.covariates} are read every {interval:g}, which is none of the plan's "
                "limits.intervals. Fit it with one of those as --step."
            )
        limits = self.given[key].copy()
        if evaluator.whole and len(np.unique(limits)) > 1:
            raise InputError(f"The {self.kind} policy has one {key} for all. For one each, use component-hazard-limit.")
        ranges = by_component(plan, names, f"search.{key}", plan.search.get(key) if self.from_plan else None)
        evaluator.check_method(self.method)
        for given in (ranges[i] for i in np.flatnonzero(np.isnan(limits))):
            if given and (given[0] < 0 or given[1] < (given[0] or given[2]) or not given[1]):
                raise InputError(f"The plan's search.{key} must run from 0 or more, and hold a positive value.")
        return self.best_limits(limits, ranges)

    def baselines(self, choice: Choice[Self]) -> list[Self]:
        policies = [{"kind": "age", "repairs": self.evaluator.mode}]
        if self.evaluator.failure_ends_life:
            policies = [{"kind": "age"}, {"kind": "run-to-failure"}]
        return [replace(self, policy=policy, method="auto") for policy in policies]

    def is_beaten_by(self, baseline: Baseline) -> bool:
        return is_clearly_cheaper(baseline, self.kind, tolerance=1e-4)

    def table(self, values: NamedValues) -> dict[str, Any]:
        """Return the table, with the hazard that a limit refers to, which the policy keeps under any other model."""
        evaluator, names, table = self.evaluator, self.problem.names, dict(self.policy)
        for key in RULES[self.kind].values:
            limits = values[key].tolist()
            table[key] = limits[0] if evaluator.whole else dict(zip(names, limits, strict=True))
        if evaluator.by_hazard:
            table.setdefault("timing", "inspection")
            table.setdefault("model", evaluator.reference_table())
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
        interval = duration(f"{evaluator.interval:,.6g}", unit)
        text = f"Inspect every {interval}, and replace {', and '.join(reaches)}."
        if len(names) == 1:
            text += self.limit_in_words(limits, cycle_length)
        return f"{text} {failures}{spare}{scale_sentences(self.problem)}"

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
