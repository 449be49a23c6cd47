"""The user's units, read to match a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError, NotFound, suggest
from cbmfit.core.readings import Life, Readings
from cbmfit.core.text import listed, match_key
from cbmfit.forecast.base import Forecaster
from cbmfit.forecast.unit_state import UnitState, repairable_standings, standings
from cbmfit.io.readings import Data, ReadOptions, as_readings, read_readings
from cbmfit.io.start_stop import read_start_stop
from cbmfit.io.tables.columns.names import SECONDS
from cbmfit.io.tables.options import stresses
from cbmfit.io.tables.table import Messages
from cbmfit.models.base import Model
from cbmfit.models.hazard.model import HazardModel
from cbmfit.models.repair.model import InteractionModel, RepairModel


def read_units(
    source: Forecaster, data: Data | Readings, start: str | None, conditions: Mapping[str, float], options: ReadOptions
) -> tuple[list[UnitState], Messages]:
    """The plan's `conditions` stand in for a stress that the data lack."""
    model, signs = source.model, [scale.sign for scale in source.reading_scales]
    if isinstance(model, RepairModel) and not start:
        return _repairable_units(model, data, signs[0], options)
    event = options.pop("event", None)
    if (isinstance(model, HazardModel) and not model.interval) != (event is not None) or (start and not event):
        raise InputError(
            "--event, and perhaps --start, are needed for a hazard from start-stop rows, and for no other."
        )
    if event is not None:
        return _from_rows(model, data, event, start, options)
    readings = _with_stress(model, data, conditions, options)
    by_name = {match_key(name): name for name in readings.components} | {name: name for name in readings.components}
    names = [by_name.get(name, by_name.get(match_key(name))) for name in model.names]
    warnings = list(readings.warnings)
    if names == [None] and len(readings.components) == 1:
        names = list(readings.components)
        warnings += [f"The readings of '{names[0]}' are taken as the model's '{model.names[0]}'."] * bool(model.fit)
    for name in (name for name, found in zip(model.names, names, strict=True) if found is None):
        raise InputError(f"The readings have no column for the model's '{name}'. {suggest(name, readings.components)}")
    _check_time_unit(model, readings)
    found, lacking = standings(readings, list(filter(None, names)), signs)
    warnings += [f"Unit {listed(lacking)} lacks readings of a component, and has no forecast."] * bool(lacking)
    return found, Messages(list(readings.notes), warnings)


def _with_stress(
    model: Model, data: Data | Readings, conditions: Mapping[str, float], options: ReadOptions
) -> Readings:
    """Each life gets the model's stresses, under the model's names."""
    needed, readings = list(getattr(model, "stresses", ())), None
    if isinstance(data, Readings):
        readings = as_readings(data, options)
    wanted = list(stresses(options.get("stress"))) or list(needed)
    while readings is None:
        try:
            readings = _readings_for(model, data, options | {"stress": wanted or None})
        except NotFound as error:
            if not (error.name in wanted and error.name in conditions):
                raise
            wanted.remove(error.name)
    columns = {match_key(name): name for name in readings.stress}
    if missing := [name for name in needed if match_key(name) not in columns and name not in conditions]:
        raise InputError(
            f"The model needs each unit's {listed(missing)}: a --stress of that name, or [conditions] in a plan."
        )

    def own(life: Life) -> Life:
        whole, stress = life.with_unconfirmed(), {}
        for name in needed:
            column = columns.get(match_key(name))
            stress[name] = whole.stress[column] if column else np.full(len(whole.age), conditions[name])
        latest = life.unconfirmed and life.unconfirmed._replace(stress={name: x[-1] for name, x in stress.items()})
        return replace(life, stress={name: x[: len(life.age)] for name, x in stress.items()}, unconfirmed=latest)

    warnings = [
        f"The data have no {name}, so all units are taken to run at the plan's {conditions[name]:g}."
        for name in needed
        if match_key(name) not in columns
    ]
    warnings += [
        f"The model does not depend on {name}." for key, name in columns.items() if key not in map(match_key, needed)
    ]
    components = {name: tuple(map(own, lives)) for name, lives in readings.components.items()}
    return replace(readings, components=components, warnings=(*readings.warnings, *warnings))


def _check_time_unit(model: Model, readings: Readings) -> None:
    if model.time_unit and readings.time_unit and model.time_unit != readings.time_unit:
        running = "running" in model.time_unit + readings.time_unit
        remedy = "Use --hour-meter or --max-gap as in the fit." if running else "Convert their times."
        raise InputError(f"The model is in {model.time_unit} and the readings in {readings.time_unit}. {remedy}")


def _repairable_units(
    model: RepairModel, data: Data | Readings, sign: float, options: ReadOptions
) -> tuple[list[UnitState], Messages]:
    system = model if isinstance(model, InteractionModel) else None
    if isinstance(data, Readings):
        readings = as_readings(data, options, or_log=not system)
    elif system:
        named = system.repairable.name != "repairable" and options.get("events") is not None
        try:
            readings = _readings_for(
                model, data, {"repairable": system.repairable.name, **options} if named else options
            )
        except NotFound as error:
            if error.option != "--repairable" or "repairable" in options:
                raise
            readings = _readings_for(model, data, options)
    else:
        unit: ReadOptions = {"time_unit": model.time_unit} if model.time_unit in SECONDS else {}
        readings = read_readings(data, 1, True, **(unit | options))
    if readings.repairs is None:
        raise InputError("This model needs the failures of its repairable component. Give --events and --repairable.")
    _check_time_unit(model, readings)
    return repairable_standings(readings, sign), Messages(list(readings.notes), list(readings.warnings))


def _readings_for(model: Model, data: Data, options: ReadOptions) -> Readings:
    """By default the columns are the model's components, and timestamps are put into its unit of time."""
    given = dict(options)
    if (unit := (model.time_unit or "").removeprefix("running ")) in SECONDS:
        given = {"time_unit": unit} | given
    if not (given.get("columns") or given.get("combine") or given.get("layout") == "wide"):
        try:
            return read_readings(data, 1, **(given | {"columns": model.names}))  # type: ignore[arg-type]
        except NotFound:
            if len(model.names) > 1:
                raise
    return read_readings(data, 1, **given)  # type: ignore[arg-type]


def _from_rows(
    model: Model, data: Any, event: str, start: str | None, options: ReadOptions
) -> tuple[list[UnitState], Messages]:
    """Each unit as its last row leaves it."""
    (part,) = model.components.values()
    rows, log = read_start_stop(data, event, start, {**options, "columns": list(part.coefficients) or None})
    found = []
    for k in np.flatnonzero(np.diff(rows.units, append=-1)):
        name = rows.labels[rows.units[k]] if rows.labels else str(rows.units[k] + 1)
        life = Life(name, np.empty(0), np.empty(0))
        lives = (replace(life, ending="failure") if rows.events[k] else life,)
        conditions = dict(zip(part.coefficients, rows.covariates[k].tolist(), strict=True))
        found.append(UnitState(name, float(rows.stop[k]), lives, conditions))
    return found, log
