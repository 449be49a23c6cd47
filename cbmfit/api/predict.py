"""`predict`: how long each running unit has left, and what to do now."""

from collections.abc import Mapping
from typing import Any, Unpack

from cbmfit.api.arguments import Document, as_model, as_plan, check_run, fit_warnings, levels_by_name
from cbmfit.core.checks import positive
from cbmfit.core.errors import InputError, warn
from cbmfit.core.output import PathLike, check_outputs
from cbmfit.core.progress import progress
from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.core.text import listed
from cbmfit.forecast.advice import make_adviser
from cbmfit.forecast.base import forecaster_for
from cbmfit.forecast.plausibility import Checks
from cbmfit.forecast.remaining_life import RemainingLife, check_work, forecast_rul
from cbmfit.forecast.result import Forecast, unit_record, urgency
from cbmfit.forecast.unit_state import UnitState
from cbmfit.forecast.units import read_units
from cbmfit.forecast.unknown_age import mark_unknown_ages
from cbmfit.io.readings import Data, ReadOptions
from cbmfit.models.base import Model
from cbmfit.models.hazard.model import StateModel
from cbmfit.models.repair.model import KijimaModel
from cbmfit.parallel.threads import in_threads
from cbmfit.policy.files import read_plan
from cbmfit.policy.plan import Plan
from cbmfit.policy.problem import failure_levels, working_needed
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.saved_policy import policy_in_unit

MOST_CHARTS, BATCH = 12, 64


def predict(
    model: Model | Document,
    data: Data | Readings,
    *,
    failure_level: float | Mapping[str, float] | None = None,
    plan: Plan | Document | None = None,
    policy: PolicyResult | Document | None = None,
    horizon: float | None = None,
    start: str | None = None,
    report: PathLike | None = None,
    seed: int = 0,
    jobs: int | None = None,
    **options: Unpack[ReadOptions],
) -> Forecast:
    """Each unit's remaining life from its latest reading. With a plan or a saved policy, also what to do.

    `start` is for a hazard model from start-stop rows, whose units are then in such rows too.
    """
    check_outputs([report], model, data, plan, policy, options.get("events"))
    model, asked = as_model(model), policy is not None
    check_run(seed, jobs)
    horizon = None if horizon is None else positive("--horizon", horizon)
    table, unit_warnings = (None, []) if policy is None else policy_in_unit(policy, model.time_unit)
    plan, advised = _plan(model, plan, table, failure_level), asked or plan is not None
    levels = failure_levels(plan, model.names, not isinstance(model, StateModel | KijimaModel))
    source, needed = forecaster_for(model, levels), working_needed(plan, len(model.names))
    units, log = read_units(source, data, start, plan.conditions, options)
    check_work(source, needed, len(units), "Forecast fewer units at a time")
    units, age_warnings = mark_unknown_ages(source, units, jobs)
    warnings, checks = [*log.warnings, *unit_warnings, *age_warnings], Checks(source, needed, seed)
    adviser = make_adviser(model, plan, units, Run(seed, jobs), warnings) if advised else None
    table = adviser.policy if adviser else None
    usual = adviser.problem.dynamics if adviser and getattr(model, "conditions", None) else source.centre
    horizon = float(horizon or _usual_horizon(table, model, usual.typical_lives.min()))

    def forecast(unit: UnitState) -> tuple[dict[str, Any], RemainingLife]:
        found = forecast_rul(source, unit, needed, seed)
        action = adviser.action_for(found) if adviser else None
        return unit_record(source, found, horizon, action, checks.of(found)), found

    records, shown = list[dict[str, Any]](), list[tuple[dict[str, Any], RemainingLife]]()
    units_by_warning: dict[str, list[str]] = {}
    for first in range(0, len(units), BATCH):
        progress("Forecasting", first, len(units))
        batch = list(in_threads(forecast, units[first : first + BATCH], jobs))
        records += [record for record, _ in batch]
        shown = sorted(
            shown + [each for each in batch if each[0]["status"] != "failed"], key=lambda each: urgency(each[0])
        )[:MOST_CHARTS]
        for record, _ in batch:
            for warning in record["warnings"]:
                units_by_warning.setdefault(warning, []).append(record["unit"])
    progress("Forecasting", 1, 1)
    warnings += [f"Unit {listed(own)}: {warning}." for warning, own in units_by_warning.items()]
    warnings += fit_warnings(model)
    warnings += ["The model has no draws of a fit, so the intervals take its parameters as exact."] * (
        len(source.drawn) < 2
    )
    words, outlooks = adviser.instruction if adviser else None, tuple(each for _, each in shown)
    about = horizon, table, words, model.time_unit, tuple(log.notes), tuple(dict.fromkeys(warnings))
    result = Forecast(tuple(sorted(records, key=urgency)), *about, source, outlooks, seed)
    if report is not None:
        result.save_report(report)
    warn(result.warnings)
    return result


def _plan(
    model: Model,
    plan: Plan | Document | None,
    policy: Mapping[str, Any] | None,
    failure_level: float | Mapping[str, float] | None,
) -> Plan:
    """One plan for all that was given. The failure level and the saved policy hold over the plan's own."""
    found = read_plan({}) if plan is None else as_plan(plan)
    if levels := levels_by_name(model.names, failure_level):
        system = dict(found.system) | {"failure_level": dict(zip(model.names, levels, strict=True))}
        found = read_plan({key: dict(table) for key, table in found} | {"system": system})
    if found.system.failure_level is None and not isinstance(model, StateModel | KijimaModel):
        raise InputError("Give the level at which a component has failed, with --failure-level or in a --plan.")
    if policy is None:
        return found
    if plan is None and RULES[policy["kind"]].by_subsystem:
        raise InputError(f"The {policy['kind']} policy goes by the plan's subsystems. Give that --plan too.")
    return found.model_copy(update={"policy": policy})


def _usual_horizon(policy: Mapping[str, Any] | None, model: Model, life: float) -> float:
    """Until the next inspection, or else a round tenth of a life."""
    every = policy.get("interval", getattr(model, "interval", None)) if policy else None
    every = min(every.values()) if isinstance(every, Mapping) else every
    return float(every if every and policy and policy["kind"] != "periodic" else f"{life / 10:.1g}")
