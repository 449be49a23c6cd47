"""`predict`: the remaining useful life of each running unit, and what to do now."""

import math
from typing import Unpack

import numpy as np

from cbmfit.api.arguments import as_model, as_plan, fit_warnings
from cbmfit.api.options import Document, PredictOptions
from cbmfit.core.checks import levels_by_name
from cbmfit.core.errors import InputError, warn
from cbmfit.core.options import checked, given, public
from cbmfit.core.output import check_outputs
from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.core.text import listed
from cbmfit.forecast.advice import make_adviser
from cbmfit.forecast.base import forecaster_for
from cbmfit.forecast.fleet import default_horizon, forecast_fleet
from cbmfit.forecast.read_units import UnitData
from cbmfit.forecast.remaining_life import check_work
from cbmfit.forecast.result import ChartData, Forecast
from cbmfit.forecast.unknown_age import mark_unknown_ages
from cbmfit.io.options import ReadOptions
from cbmfit.io.readings import Data
from cbmfit.models.base import Model
from cbmfit.policy.files import policy_in_unit
from cbmfit.policy.plan import Limits, Plan, read_plan
from cbmfit.policy.problem import failure_levels, working_needed
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.warnings import learnt_failure_warnings


@public
def predict(model: Model | Document, data: Data | Readings, **keywords: Unpack[PredictOptions]) -> Forecast:
    """Forecast each unit's remaining useful life (RUL) from its latest reading.

    With a `plan` or a saved `policy`, also say what to do with each unit.

    Parameters
    ----------
    model
        A fitted model, its file, or the dictionary that such a file holds.
    data
        The readings of the running units: a file, a folder or a DataFrame, a list of them, or what `read_readings`
        returned. One reading of a unit is enough. For a hazard model that was fitted to start-stop rows, give such
        rows, with `event` and perhaps `start`.

    Returns
    -------
    Forecast
        The units, most urgent first. Its `summary()` is a table of them.

    Examples
    --------
    Wear grows by 1 in a unit of time on average, and two pumps have been read at an age of 10:

    >>> import cbmfit, pandas as pd
    >>> wear = {"shape": 2, "scale": 0.5}
    >>> model = {"format": "cbmfit-model", "version": 1, "kind": "gamma", "components": {"wear": wear}}
    >>> readings = pd.DataFrame({"unit": ["a", "b"], "time": [10, 10], "wear": [8.0, 14.0]})
    >>> forecast = cbmfit.predict(model, readings, failure_level=20, policy={"interval": 5, "preventive": 13})
    >>> for unit in forecast.units:
    ...     print(unit["unit"], round(unit["remaining_life"]["median"]), unit["action"]["what"])
    b 6 replace
    a 12 inspect
    """
    options = checked(PredictOptions, keywords)
    run, policy = Run.of(options), options["policy"]
    check_outputs([options["report"]], model, data, options["plan"], policy, options["events"])
    model = as_model(model)
    plan, policy_warnings = _merged_plan(model, options)
    levels = failure_levels(plan, model.names, learnt=model.learnt_failures)
    forecaster = forecaster_for(model, levels)
    needed = working_needed(plan, len(model.names))

    unread = UnitData(data, given(ReadOptions, keywords), options["start"], plan.conditions)
    units, notes, data_warnings = forecaster.read_units(unread)
    check_work(forecaster, needed, len(units), "Forecast fewer units at a time")
    units, age_warnings = mark_unknown_ages(forecaster, units, run.jobs)
    warnings, adviser = [*data_warnings, *policy_warnings, *age_warnings], None
    if policy is not None or options["plan"] is not None:
        adviser = make_adviser(model, plan, units, run, warnings)
    horizon = float(options["horizon"] or default_horizon(forecaster, adviser))
    records, urgent, unit_warnings = forecast_fleet(forecaster, units, needed, horizon, adviser, run)
    warnings += [*unit_warnings, *model.failure_level_warnings(levels)]
    warnings += [*learnt_failure_warnings(model, levels), *fit_warnings(model)]
    warnings += model.failure_level_warnings(levels)
    if len(forecaster.draws) < 2:
        warnings.append("The model has no parameter draws from a fit, so the intervals take its parameters as exact.")

    result = Forecast(
        units=tuple(records),
        horizon=horizon,
        policy=adviser.policy if adviser else None,
        instruction=adviser.instruction if adviser else None,
        time_unit=model.time_unit,
        notes=tuple(notes),
        warnings=tuple(dict.fromkeys(warnings)),
        _charts=ChartData(forecaster, urgent, run.seed),
    )
    if options["report"] is not None:
        result.save_report(options["report"])
    warn(result.warnings)
    return result


def _merged_plan(model: Model, options: PredictOptions) -> tuple[Plan, list[str]]:
    """Return one plan for all that was given, and warnings. A failure level and a saved policy override the plan's."""
    plan = as_plan({} if options["plan"] is None else options["plan"])
    if levels := levels_by_name(model.names, options["failure_level"], model.learnt_failures):
        merged = np.where(np.isnan(levels), failure_levels(plan, model.names, required=False), levels).tolist()
        by_name = {name: level for name, level in zip(model.names, merged, strict=True) if not math.isnan(level)}
        system = dict(plan.system) | {"failure_level": by_name or None}
        plan = read_plan({key: dict(table) for key, table in plan} | {"system": system})
    if plan.system.failure_level is None and model.needs_failure_level:
        unlearnt = [name for name in model.names if name not in model.learnt_failures]
        raise InputError(
            "Give the level at which a component has failed, with --failure-level or in a --plan. The model has "
            f"learnt none for {listed(unlearnt)}; that needs a fit to lives that wore until a recorded failure."
        )
    if options["policy"] is None:
        return plan, []
    saved = policy_in_unit(options["policy"], model.time_unit)
    if options["plan"] is None:
        if RULES[saved.table["kind"]].by_subsystem:
            raise InputError(f"The {saved.table['kind']} policy uses the plan's subsystems. Give that --plan too.")
        plan = plan.model_copy(update={"limits": Limits(lead_time=saved.lead_time)})
    return saved.in_plan(plan)
