"""The main job on one set of readings: compare, optimise, and word the files. It touches no disk."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from cbmfit.api.failure_levels import checked_levels, level_warnings, no_wear
from cbmfit.core.errors import InputError
from cbmfit.core.output import csv_text, json_text
from cbmfit.core.progress import progress
from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.estimators.hazard.discretisation import StateOptions
from cbmfit.indicators.result import Features
from cbmfit.models.base import Model
from cbmfit.models.process.model import ProcessModel
from cbmfit.models.repair.model import InteractionModel
from cbmfit.policy.constraints import NoPolicy
from cbmfit.policy.optimize import Decision, cost_of_ignoring, decide, make_problem
from cbmfit.policy.plan import Plan
from cbmfit.policy.problem import check_plan, failure_levels
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.rules.registry import RULES
from cbmfit.report.page import render
from cbmfit.report.policy.plots import pictures
from cbmfit.selection.comparison import Comparison, compare_hazards, compare_models, compare_repairs, is_of_repairs


@dataclass(frozen=True, eq=False)
class Findings:
    comparison: Comparison
    failure_levels: Mapping[str, float]
    decision: Decision | None = None
    ignoring: Mapping[str, Any] | None = None
    refusal: str | None = None

    @property
    def policy(self) -> PolicyResult | None:
        return self.decision.result if self.decision else None

    @property
    def warnings(self) -> list[str]:
        return [
            *filter(None, [self.refusal]),
            *self.comparison.warnings,
            *level_warnings(self.comparison, self.failure_levels),
            *(self.policy.warnings if self.policy else ()),
        ]

    def tables(self) -> dict[str, str]:
        """The text of each file but the report."""
        comparison = self.comparison
        texts = {"comparison.csv": csv_text(comparison.summary()), "model.json": json_text(comparison.best.to_dict())}
        if comparison._hazards and comparison._checks:
            texts["hazard-model.json"] = json_text(comparison._hazards.model.to_dict())
        return texts | ({"policy.json": json_text(self.policy.to_dict())} if self.policy else {})

    def report(self, features: Features | None, seed: int, jobs: int | None, group: str = "") -> str:
        maps = pictures(self.decision) if self.decision else []
        progress("Drawing the report", 0, 1)
        page = render(
            self.comparison,
            self.warnings,
            self.policy,
            self.failure_levels,
            maps,
            self.ignoring,
            features,
            self.refusal,
            group,
        )
        progress("Drawing the report", 1, 1)
        return page


@dataclass(frozen=True)
class Job:
    """The options of `analyze`, checked."""

    plan: Plan | None
    fixed: Mapping[str, bool | None]
    dependence: bool
    banding: StateOptions
    expected: bool
    method: str
    seed: int

    def run(self, readings: Readings, jobs: int | None) -> Findings:
        comparison, levels = self._compare(readings, jobs)
        if (plan := self.plan) is None:
            return Findings(comparison, levels)
        if refusal := no_wear(comparison, levels):
            return Findings(comparison, levels, refusal=refusal)
        if readings.stress and not isinstance(comparison.best, ProcessModel):
            plan = plan.model_copy(update={"conditions": {}})
        problem, ignoring = make_problem(comparison.best, plan, self.expected), None
        run = Run(self.seed, jobs)
        try:
            decision = decide(problem, self.method, run)
        except NoPolicy as error:
            return Findings(comparison, levels, refusal=str(error))
        if simpler := _independent_rival(comparison):
            with suppress(InputError):  # The independent model may never reach the failure level.
                ignoring = cost_of_ignoring(problem, decision.result.cost_rate, simpler, self.method, run)
        return Findings(comparison, levels, decision, ignoring)

    def _compare(self, readings: Readings, jobs: int | None) -> tuple[Comparison, dict[str, float]]:
        """Among the models that the plan's policy can use. With it come the failure levels of a model of wear."""
        plan, names = self.plan, tuple(readings.components)
        kind = plan.policy["kind"] if plan else None
        models = RULES[kind].models if kind else ()
        by_repairs = not (names and kind) or "repairs" in models
        if by_repairs and is_of_repairs(readings, self.fixed, self.banding):
            level = failure_levels(plan, names)[0] if plan and names else None
            return compare_repairs(readings, self.fixed["noise"], level, self.seed), {}
        if models == ("repairs",):
            raise InputError(f"The {kind} policy needs a repair log, or the --events of a component that is repaired.")
        if plan and "wear" not in models:
            check_plan(plan, names, by_levels=False)
            limits = dict(zip(names, failure_levels(plan, names, False), strict=True))
            wanted = "hazard" if "hazard" in models else "states"
            banding = replace(self.banding, failure_levels=limits)
            return compare_hazards(readings, wanted, banding, self.dependence, self.seed, jobs), {}
        levels = checked_levels(plan, readings) if plan else {}
        return compare_models(readings, self.fixed, self.dependence, self.banding, levels, self.seed, jobs), levels


def _independent_rival(comparison: Comparison) -> Model | None:
    """What one would have fitted, if the model chosen has dependence and one had ignored it."""
    if comparison._independent and comparison._independent.kind != comparison.best.kind:
        return comparison._independent
    if isinstance(best := comparison.best, InteractionModel) and best.damage_mean + best.lethal_probability:
        return best.independent()
    study = comparison._hazards
    dependent = study and comparison.best is study.model and study.scope == "interdependent"
    return study.fits["independent"].model if study and dependent and "independent" in study.fits else None
