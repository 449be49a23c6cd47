"""The user's readings of running units, matched to a model's components, stresses and unit of time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cbmfit.core.errors import InputError, NotFound, suggest
from cbmfit.core.readings import Life, Readings
from cbmfit.core.text import listed, match_key
from cbmfit.forecast.unit_state import UnitState, future_conditions, with_worse_reading
from cbmfit.io.options import ReadOptions
from cbmfit.io.readings import Data, as_readings, read_readings
from cbmfit.io.tables.columns.names import SECONDS
from cbmfit.io.tables.columns.sensors import uncorrected_warning
from cbmfit.io.tables.options import stresses
from cbmfit.models.base import Model
from cbmfit.models.dynamics import Scale

START_STOP_ONLY = "--event, and perhaps --start, are needed for a hazard from start-stop rows, and for no other."
NO_RECIPE = (
    "The model was fitted without --health-index and --regime, and levels that they made now would be on another "
    "scale. Leave them out, or fit again with them."
)


class UnitData(NamedTuple):
    """What the user gave about the units, before it is read."""

    source: Data | Readings
    options: ReadOptions
    start: str | None
    """The column of start times, in start-stop rows."""
    conditions: Mapping[str, float]
    """The plan's conditions, which stand in for a stress that the data lack."""


class Units(NamedTuple):
    """The state of each unit, with the notes and warnings from reading the data."""

    states: list[UnitState]
    notes: Sequence[str]
    warnings: Sequence[str]


def units_from_readings(model: Model, data: UnitData, scales: Sequence[Scale]) -> Units:
    """Return each unit that has readings of all the model's components, as of the latest of them."""
    if data.start or data.options.pop("event", None) is not None:
        raise InputError(START_STOP_ONLY)
    readings = _with_stress(model, data)
    warnings = list(readings.warnings)
    by_name = {match_key(name): name for name in readings.components} | {name: name for name in readings.components}
    columns = []
    for name in model.names:
        column = by_name.get(name, by_name.get(match_key(name)))
        if column is None:
            if len(model.names) > 1 or len(readings.components) != 1:
                hint = suggest(name, readings.components)
                raise InputError(f"The readings have no column for the model's '{name}'. {hint}")
            (column,) = readings.components
            if model.fit:
                warnings.append(f"The readings of '{column}' are taken as the model's '{name}'.")
        columns.append(column)
    check_time_unit(model, readings)

    units, incomplete = [], []
    for name, components in Readings({column: readings.components[column] for column in columns}).by_unit().items():
        if all(components):
            lives = tuple(_present_life(past[-1], scale) for past, scale in zip(components, scales, strict=True))
            time = max(life.origin + life.age.max(initial=0.0) for life in lives)
            units.append(UnitState(name, time, lives, future_conditions(components[0][-1])))
        else:
            incomplete.append(name)
    if not units:
        raise InputError(f"No unit has readings of all of {', '.join(columns)}.")
    if incomplete:
        warnings.append(f"Unit {listed(incomplete)} lacks readings of a component, and has no forecast.")
    return Units(units, readings.notes, warnings)


def _present_life(last: Life, scale: Scale) -> Life:
    """Return a component's last recorded life or, if it has been replaced since, the new life."""
    return last.successor or with_worse_reading(last, scale.sign)


def _with_stress(model: Model, data: UnitData) -> Readings:
    """Return the readings, in which each life has the model's stresses under the model's names."""
    needed, conditions = model.stresses, data.conditions
    wanted = list(stresses(data.options.get("stress"))) or list(needed)
    readings = read_for_model(model, data.source, data.options) if isinstance(data.source, Readings) else None
    while readings is None:
        try:
            readings = read_for_model(model, data.source, data.options | {"stress": wanted or None})
        except NotFound as error:
            if not (error.name in wanted and error.name in conditions):
                raise
            wanted.remove(error.name)
    columns = {match_key(name): name for name in readings.stress}
    absent = [name for name in needed if match_key(name) not in columns]
    if missing := [name for name in absent if name not in conditions]:
        raise InputError(
            f"The model needs each unit's {listed(missing)}: a --stress of that name, or [conditions] in a plan."
        )

    def with_model_stress(life: Life) -> Life:
        whole, stress = life.with_unconfirmed(), {}
        for name in needed:
            column = columns.get(match_key(name))
            stress[name] = whole.stress[column] if column else np.full(len(whole.age), conditions[name])
        latest = life.unconfirmed and life.unconfirmed._replace(stress={name: x[-1] for name, x in stress.items()})
        return replace(life, stress={name: x[: len(life.age)] for name, x in stress.items()}, unconfirmed=latest)

    warnings = list(readings.warnings)
    for name in absent:
        warnings.append(f"The data have no {name}, so all units are taken to run at the plan's {conditions[name]:g}.")
    unused = [name for key, name in columns.items() if key not in map(match_key, needed)]
    warnings += [f"The model does not depend on {name}." for name in unused]
    components = {name: tuple(map(with_model_stress, lives)) for name, lives in readings.components.items()}
    return replace(readings, components=components, warnings=tuple(warnings))


def check_time_unit(model: Model, readings: Readings) -> None:
    """Refuse readings whose unit of time is known to differ from the model's."""
    if model.time_unit and readings.time_unit and model.time_unit != readings.time_unit:
        running = "running" in model.time_unit + readings.time_unit
        remedy = "Use --hour-meter or --max-gap as in the fit." if running else "Convert their times."
        raise InputError(f"The model is in {model.time_unit} and the readings in {readings.time_unit}. {remedy}")


def read_for_model(model: Model, data: Data | Readings, options: ReadOptions) -> Readings:
    """Read a table, by the model's recipe if it has one.

    By default its columns are the model's components, and timestamps go into the model's unit of time.
    """
    if isinstance(data, Readings):
        return _by_recipe(model, as_readings(data, options))
    if not model.recipe and needs_recipe(model, data, options):
        raise InputError(NO_RECIPE)
    if (unit := (model.time_unit or "").removeprefix("running ")) in SECONDS:
        options = {"time_unit": unit, **options}
    if not (options.get("columns") or options.get("combine") or options.get("layout") == "wide"):
        try:
            return read_readings(data, 1, False, model.recipe, **(options | {"columns": model.names}))
        except NotFound:
            if len(model.names) > 1:
                raise
    return read_readings(data, 1, False, model.recipe, **options)


def needs_recipe(model: Model, data: Data | Readings, options: ReadOptions) -> bool:
    """Return whether the model, the data or the options involve a health index or a regime."""
    asked = any(options.get(name) is not None for name in ("health_index", "regime"))
    return asked or bool(model.recipe or (isinstance(data, Readings) and data.recipe))


def _by_recipe(model: Model, readings: Readings) -> Readings:
    """Return readings that were read beforehand, unless their levels are not on the scale of the model's recipe."""
    if readings.recipe == model.recipe:
        return readings
    if not model.recipe:
        raise InputError(NO_RECIPE)
    if readings.recipe or not set(model.names) <= set(readings.components):
        raise InputError(
            "These readings were not made by the model's own health index or regime correction, so their levels are "
            "on another scale. Give the table itself, with its raw columns."
        )
    if model.recipe.corrected:
        return replace(readings, warnings=(*readings.warnings, uncorrected_warning(model.recipe)))
    return readings
