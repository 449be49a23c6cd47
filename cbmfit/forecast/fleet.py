"""The forecasts of all units in the data, as the records that a `Forecast` holds."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cbmfit.core.progress import progress
from cbmfit.core.run import Run
from cbmfit.core.text import listed
from cbmfit.forecast.advice import Adviser
from cbmfit.forecast.base import Forecaster, median_and_interval
from cbmfit.forecast.predictive_checks import PredictiveChecks
from cbmfit.forecast.remaining_life import RemainingLife, forecast_rul
from cbmfit.forecast.unit_state import UnitState
from cbmfit.parallel.threads import in_threads
from cbmfit.policy.rules.registry import RULES

MOST_CHARTS, BATCH = 12, 64
"""The most units that are charted, and so keep their samples, and the number that are forecast at a time."""
QUANTILES = np.arange(1, 20) / 20
MAY_NEVER_FAIL = 0.005
"""The probability of an endless life from which a unit has the status "may never fail"."""


def default_horizon(forecaster: Forecaster[Any], adviser: Adviser | None) -> float:
    """Return the time until the policy's next inspection, or else a round tenth of a typical life."""
    dynamics = forecaster.dynamics
    if adviser:
        interval = adviser.policy.get("interval", forecaster.inspection_interval())
        interval = min(interval.values()) if isinstance(interval, Mapping) else interval
        between_replacements = "interval" in adviser.policy and RULES[adviser.policy["kind"]].scheduled
        if interval and not between_replacements:
            return float(interval)
        if forecaster.model.reference_conditions():
            dynamics = adviser.problem.dynamics
    return float(f"{dynamics.typical_lives.min() / 10:.1g}")


def forecast_fleet(
    forecaster: Forecaster[Any],
    units: Sequence[UnitState],
    working_needed: int,
    horizon: float,
    adviser: Adviser | None,
    run: Run,
) -> tuple[list[dict[str, Any]], list[RemainingLife], list[str]]:
    """Return the units' records, most urgent first; the RULs of the first few that run; and the units' warnings."""
    checks = PredictiveChecks(forecaster, working_needed, run.seed)

    def forecast(unit: UnitState) -> tuple[dict[str, Any], RemainingLife]:
        rul = forecast_rul(forecaster, unit, working_needed, run.seed)
        return _unit_record(forecaster, rul, horizon, adviser, list(checks.warnings(rul))), rul

    records, urgent = [], []
    units_by_warning: dict[str, list[str]] = {}
    for first in range(0, len(units), BATCH):
        progress("Forecasting", first, len(units))
        for record, rul in in_threads(forecast, units[first : first + BATCH], run.jobs):
            records.append(record)
            if record["status"] != "failed":
                urgent.append((record, rul))
            for warning in record["warnings"]:
                units_by_warning.setdefault(warning, []).append(record["unit"])
        urgent = sorted(urgent, key=lambda pair: _urgency(pair[0]))[:MOST_CHARTS]
    progress("Forecasting", 1, 1)
    warnings = [f"Unit {listed(names)}: {warning}." for warning, names in units_by_warning.items()]
    return sorted(records, key=_urgency), [rul for _, rul in urgent], warnings


def _unit_record(
    forecaster: Forecaster[Any], rul: RemainingLife, horizon: float, adviser: Adviser | None, warnings: list[str]
) -> dict[str, Any]:
    """Return one entry of `Forecast.units`."""
    unit, names, never = rul.unit, forecaster.model.names, float(np.isinf(rul.samples).mean())
    record: dict[str, Any] = {
        "unit": unit.name,
        "status": "failed" if not rul.samples.any() else "may never fail" if never >= MAY_NEVER_FAIL else "running",
        "time": float(unit.time),
        "remaining_life": median_and_interval(rul.samples) | {"quantiles": rul.quantiles(QUANTILES).tolist()},
        "failure_probability": float(np.mean(rul.samples <= horizon * (1 + 1e-9))),
        "never_probability": never,
        "components": {name: _component_record(forecaster, rul, i) for i, name in enumerate(names)},
        "warnings": warnings,
    }
    if unit.conditions:
        record["conditions"] = dict(unit.conditions)
    if adviser:
        action = adviser.action_for(rul)
        after = None if action.after == math.inf else action.after
        time = None if after is None else float(unit.time + after)
        components = [name for name, marked in zip(names, action.which, strict=True) if marked]
        record["action"] = {"what": action.what, "components": components, "after": after, "time": time}
        if action.what == "replace" and (lead_time := adviser.problem.plan.limits.lead_time):
            record["action"]["lead_time"] = lead_time
    return record


def _component_record(forecaster: Forecaster[Any], rul: RemainingLife, i: int) -> dict[str, Any]:
    age, latent = float(rul.unit.ages[i]), rul.posterior.latent.get(i, {})
    record: dict[str, Any] = {"age": age, "reading": float(rul.unit.readings[i])}
    record |= forecaster.describe_component(rul.unit, i, rul.levels[:, i])
    record |= {name: median_and_interval(samples) for name, samples in latent.items()}
    if "onset" in latent:
        record["onset"]["probability"] = float(np.mean(latent["onset"] <= age))
    record["failed_probability"] = float(rul.failed_probability[i])
    record["cause_probability"] = float(rul.cause_probability[i])
    return record


def _urgency(record: Mapping[str, Any]) -> tuple[float, ...]:
    """Return the key that sorts failed units first, then those due for replacement, and each by its RUL's lower end."""
    action, rul = record.get("action", {}), record["remaining_life"]
    due = action.get("what") == "replace" and not action["after"]
    return record["status"] != "failed", not due, rul["lower"], rul["median"]
