"""The analysis of one set of readings: compare the models, optimise the policy, and render the files, in memory."""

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
from cbmfit.indicators.result import Features
from cbmfit.models.base import Mechanism
from cbmfit.policy.constraints import NoPolicy
from cbmfit.policy.optimize import Decision, cost_of_ignoring, decide, make_problem
from cbmfit.policy.plan import Plan
from cbmfit.policy.problem import check_plan, failure_levels
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.rules.registry import RULES
from cbmfit.selection.age_model import AGE_FILE
from cbmfit.selection.base import ComparisonSettings
from cbmfit.selection.compare import compare_models, default_mechanism
from cbmfit.selection.comparison import Comparison


@dataclass(frozen=True, eq=False)
class Findings:
    """What came of a job."""

    comparison: Comparison
    failure_levels: Mapping[str, float]
    """The plan's failure levels, if the model is one of wear."""
    decision: Decision | None = None
    ignoring: Mapping[str, Any] | None = None
    """The cost of ignoring the model's dependence, if it has any."""
    refusal: str | None = None
    """Why there is no policy, though there is a plan."""

    @property
    def policy(self) -> PolicyResult | None:
        return self.decision.result if self.decision else None

    @property
    def warnings(self) -> list[str]:
        warnings = [*self.comparison.warnings, *level_warnings(self.comparison, self.failure_levels)]
        if self.policy:
            warnings += self.policy.warnings
        return [self.refusal, *warnings] if self.refusal else warnings

    def tables(self) -> dict[str, str]:
        """Return the text of each file but the report, by its name."""
        comparison = self.comparison
        texts = {"comparison.csv": csv_text(comparison.summary()), "model.json": json_text(comparison.best.to_dict())}
        for study in comparison.studies.values():
            if model := study.side_model():
                texts[f"{study.context.family.name}-model.json"] = json_text(model.to_dict())
        if comparison.age_model:
            texts[AGE_FILE] = json_text(comparison.age_model.to_dict())
        if self.policy:
            texts["policy.json"] = json_text(self.policy.to_dict())
        return texts

    def report(self, features: Features | None, group: str = "") -> str:
        """Return the report, with the `features` if the data were recordings, and the name of a fleet's `group`."""
        from cbmfit.report.page import report_page
        from cbmfit.report.policy.plots import policy_plots

        plots = policy_plots(self.decision) if self.decision else []
        progress("Drawing the report", 0, 1)
        page = report_page(
            self.comparison,
            warnings=self.warnings,
            policy=self.policy,
            failure_levels=self.failure_levels,
            policy_plots=plots,
            ignoring=self.ignoring,
            refusal=self.refusal,
            features=features,
            group=group,
        )
        progress("Drawing the report", 1, 1)
        return page


@dataclass(frozen=True)
class Job:
    """The checked options of `analyze` that decide its results."""

    plan: Plan | None
    settings: ComparisonSettings
    expected: bool
    """Whether to minimise the cost expected over the parameters' uncertainty."""
    method: str
    seed: int

    def run(self, readings: Readings, jobs: int | None) -> Findings:
        run, settings = Run(self.seed, jobs), self._settings_for(readings)
        comparison = compare_models(readings, settings, run)
        levels = settings.failure_levels if settings.mechanism == "wear" else {}
        if (plan := self.plan) is None:
            return Findings(comparison, levels)
        if refusal := no_wear(comparison, levels):
            return Findings(comparison, levels, refusal=refusal)
        if readings.stress and not comparison.best.reference_conditions():
            plan = plan.model_copy(update={"conditions": {}})
        problem, ignoring = make_problem(comparison.best, plan, self.expected), None
        try:
            decision = decide(problem, self.method, run)
        except NoPolicy as error:
            return Findings(comparison, levels, refusal=str(error))
        if simpler := comparison.chosen.without_dependence():
            with suppress(InputError):  # The independent model may never reach the failure level.
                ignoring = cost_of_ignoring(problem, decision.result.cost_rate, simpler, self.method, run)
        return Findings(comparison, levels, decision, ignoring)

    def _settings_for(self, readings: Readings) -> ComparisonSettings:
        """Return the settings with a mechanism that suits the data and the plan's policy, and its failure levels."""
        plan, settings, names = self.plan, self.settings, tuple(readings.components)
        if plan is None:
            return replace(settings, mechanism=default_mechanism(readings, settings))
        kind = plan.policy["kind"]
        usable = RULES[kind].models
        if names and settings.covariates == "levels" and {"wear", "levels"} & set(usable):
            return self._with_optional_levels(plan, names, "levels")
        if ("repairs" in usable or not names) and default_mechanism(readings, settings) == "repairs":
            levels = dict(zip(names, failure_levels(plan, names), strict=True)) if names else {}
            return replace(settings, mechanism="repairs", failure_levels=levels)
        if usable == ("repairs",):
            raise InputError(f"The {kind} policy needs a repair log, or the --events of a component that is repaired.")
        if "wear" in usable:
            return replace(settings, failure_levels=checked_levels(plan, readings))
        return self._with_optional_levels(plan, names, "hazard" if "hazard" in usable else "states")

    def _with_optional_levels(self, plan: Plan, names: tuple[str, ...], mechanism: Mechanism) -> ComparisonSettings:
        """Return the settings for a mechanism under which the plan may leave out the failure levels."""
        check_plan(plan, names, by_levels=False)
        levels = dict(zip(names, failure_levels(plan, names, False), strict=True))
        return replace(self.settings, mechanism=mechanism, failure_levels=levels)
