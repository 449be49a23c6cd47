"""Tables of readings, as people save them, to checked lives. docs/reading.md gives the rules."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeAlias, Unpack

import numpy as np
import pandas as pd
import pyarrow as pa

from cbmfit.core.errors import InputError
from cbmfit.core.options import checked
from cbmfit.core.output import PathLike
from cbmfit.core.progress import progress
from cbmfit.core.readings import Ints, Life, Readings
from cbmfit.core.recipe import SensorRecipe
from cbmfit.io.groups import FleetSplit, Group
from cbmfit.io.options import ReadOptions
from cbmfit.io.tables import options, sensors
from cbmfit.io.tables.cells.dates import DateOrderError
from cbmfit.io.tables.columns.sensors import named_columns, recipe_columns
from cbmfit.io.tables.formats.loader import load_events, load_tables
from cbmfit.io.tables.lives.build import LifeRules, make_lives
from cbmfit.io.tables.lives.events import read_event_map, read_events
from cbmfit.io.tables.repair_logs.reader import is_repair_log, read_repair_log
from cbmfit.io.tables.repair_logs.systems import join_systems
from cbmfit.io.tables.table import Messages
from cbmfit.io.tables.timeline import running
from cbmfit.io.tables.timeline.ages import StatedAges, without_predecessors
from cbmfit.io.tables.timeline.extract import extract_all
from cbmfit.io.tables.timeline.records import Records, find_scale, join_parts
from cbmfit.io.tables.timeline.stray_times import without_stray_times

TableSource: TypeAlias = PathLike | pd.DataFrame
Data: TypeAlias = TableSource | Sequence[TableSource]
FOR_LEVELS = ("columns", "combine", "health_index", "regime")
NOT_FOR_LOGS = ("events", *FOR_LEVELS, "ends_in_failure", "stress", "hour_meter", "max_gap", "age", "missing")


@contextmanager
def _memory_returned() -> Iterator[None]:
    """Release Arrow's memory at the end. It would keep what the tables' text took, which is ten times their size."""
    try:
        yield
    finally:
        pa.default_memory_pool().release_unused()


@_memory_returned()
def read_readings(
    data: Data | Group,
    least_readings: int = 2,
    as_log: bool = False,
    recipe: SensorRecipe | None = None,
    /,
    **keywords: Unpack[ReadOptions],
) -> Readings:
    """Return what `cbmfit.read_readings` does, without issuing the warnings.

    A life needs `least_readings` readings. With `as_log`, the data are a repair log whatever they look like. A model's
    `recipe` takes the place of --health-index and --regime.
    """
    given = checked(ReadOptions, keywords)
    events, event_map, origin, max_gap = given["events"], given["event_map"], given["origin"], given["max_gap"]
    forms, meter = options.stresses(given["stress"]), options.optional_column(given["hour_meter"], "--hour-meter")
    if meter and max_gap:
        raise InputError("An --hour-meter leaves out the stops by itself, so it cannot go with --max-gap.")
    if given["age"] is not None and (meter or origin != "auto"):
        raise InputError("--age says when each unit was new, so it cannot go with --origin or --hour-meter.")
    selection = options.Selection.of(given, forms, meter)
    rules = LifeRules(
        keep_stopped=given["keep_stopped"],
        keep_outliers=given["keep_outliers"],
        find_replacements=given["replacements"] == "auto",
        ends_in_failure=given["ends_in_failure"],
        least_readings=least_readings,
        stress=tuple(forms),
    )
    time_unit = given["time_unit"] = options.time_unit(given["time_unit"])

    context = replace(options.read_context(given), advises=least_readings > 1)
    if isinstance(data, Group):
        context = replace(context, order=data.split.context.order)
    messages = context.messages
    with np.errstate(all="ignore"):  # Blank cells are NaN until they are dropped.
        tables = data.tables if isinstance(data, Group) else load_tables(data, context, events)
        has_sensors = recipe is not None or given["health_index"] is not None
        if as_log or selection.event or (events is None and not has_sensors and is_repair_log(tables[0], selection)):
            others = {name: value for name, value in given.items() if name in NOT_FOR_LOGS}
            options.refuse_others(others, (), "a repair log, which is the data itself")
            return read_repair_log(tables, selection, given, least_readings > 1, context)
        if (event_map or selection.repairable) and events is None:
            raise InputError(
                f"--{'event-map' if event_map else 'repairable'} is about an events table. Give that table with "
                "--events or, if the data are a repair log, its column of events with --event."
            )
        if recipe:
            raw_names = recipe_columns(tables, recipe, messages)
        else:
            raw_names = named_columns(tables, given["health_index"], given["regime"])
        rules = replace(rules, indexes=tuple(recipe.indexes if recipe else raw_names.indexes))
        meanings, parts = read_event_map(event_map), extract_all(tables, selection, raw_names, context)
        calendar = without_stray_times(join_parts(parts, messages), context.keep_outliers, messages)
        calendar = without_predecessors(calendar, selection.age, messages) if selection.age else calendar
        ages = StatedAges(calendar, selection.age, time_unit) if selection.age else None
        meter_unit: str | None = time_unit
        if ages and ages.first_mismatch is not None:  # Such ages are of running time, and so a meter.
            meter_unit = ages.unit_as_meter(time_unit, max_gap is not None, messages)
            meter, origin, ages = ages.name, "zero", None
        calendar = calendar.only(~np.isnan(calendar.extras[meter])) if meter else calendar
        records = running.on_meter(calendar, meter, meter_unit, messages) if meter else calendar
        scale = find_scale(records, origin, time_unit, messages)
        scale = ages.applied_to(scale, messages) if ages else scale
        records = running.without_stops(records, scale, max_gap, messages) if max_gap else records
        table = data.split.events_of(data.name, calendar) if isinstance(data, Group) else load_events(events, context)
        recorded = {} if table is None else read_events(table, calendar, selection, meanings, context)
        recorded = ages.with_renewals(recorded, messages) if ages else recorded
        if records is calendar:
            running.warn_of_gaps(records, scale, messages)
        else:
            for name, component_events in recorded.items():
                recorded[name] = running.moved_events(component_events, calendar, records, bool(meter))
            records = running.while_running(calendar, records, messages)
        for name, form in forms.items():
            if form == "arrhenius":
                forms[name] += "-" + options.temperature_scale(name, records.extras[name], messages)

        def find_lives(records: Records, name: str, messages: Messages) -> dict[Life, Ints]:
            return make_lives(records, name, scale, recorded.get(name), rules, messages)

        if raw := sensors.raw_columns(records, rules.keep_stopped, messages):
            recipe = (
                sensors.matched_recipe(recipe, raw)
                if recipe
                else sensors.learn_recipe(raw, records, find_lives, messages)
            )
            records = sensors.apply_recipe(raw, recipe, records, messages)
        lives = {name: find_lives(records, name, messages) for name in records.levels}
    components = {name: tuple(found) for name, found in lives.items()}
    repairs, systems = None, tuple[Life, ...]()
    if len(recorded) > len(components):  # The events are also of a component that is repaired, and has no readings.
        (worn, worn_events), (name, repaired) = recorded.items()
        repairs, systems = join_systems(records, scale, components[worn], worn_events, repaired, name, messages)
    return Readings(
        components,
        repairs=repairs,
        systems=systems,
        stress=forms,
        traits=records.traits,
        recipe=recipe,
        derivation=sensors.derivation(raw, lives) if raw else None,
        time_name=records.parts[0].time_columns[0],
        time_unit=scale.unit and (f"running {scale.unit}" if given["hour_meter"] or max_gap else scale.unit),
        sources=tuple(part.table.name for part in parts),
        notes=tuple(dict.fromkeys(messages.notes)),
        warnings=tuple(dict.fromkeys(messages.warnings)),
    )


def read_groups(data: Data, by: str, given: ReadOptions) -> tuple[dict[str, Readings | str], Messages]:
    """Return each group's readings or the reason why it has none, and the messages that concern no one group."""
    context, events = options.read_context(given), given.get("events")
    with np.errstate(all="ignore"):
        tables = load_tables(data, context, events)
        by, unit = options.column_name(by, "--by"), options.optional_column(given.get("unit"), "--unit")
        split = FleetSplit(tables, load_events(events, context), by, unit, context)
    groups, undated = dict[str, Readings | str](), list[str]()

    def read(name: str) -> None:
        try:
            groups[name] = read_readings(split.group(name), **given)
        except InputError as error:
            groups[name] = str(error)
            if isinstance(error, DateOrderError):
                undated.append(name)

    for done, name in enumerate(names := split.names):
        progress("Reading the groups", done, len(names))
        read(name)
    for name in undated.copy():  # A later group may have settled the order within dates.
        read(name)
    split.warn_of_unused_events()
    return groups, context.messages


def as_readings(data: Data | Readings, options: ReadOptions, or_log: bool = False) -> Readings:
    """Return the data as `Readings`, reading them if need be. With `or_log`, a repair log alone will do."""
    if isinstance(data, Readings) and options:
        raise InputError(f"These readings have been read already; give {', '.join(options)} to read_readings.")
    readings = data if isinstance(data, Readings) else read_readings(data, **options)
    if not (readings.components or or_log):
        raise InputError("The data are a repair log, and this needs readings. For a log, use fit kijima or compare.")
    return readings
