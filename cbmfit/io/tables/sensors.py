"""Turn the raw columns of --health-index and --regime into levels, before the rules for lives act on those levels.

A recipe is learnt from lives, and lives are cut by their levels. So a first, rough level finds the lives: the first
principal component of the sensors. If the index then shows other lives, it is learnt again from those.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Flags, Floats, Ints, Life
from cbmfit.core.recipe import Regimes, SensorRecipe
from cbmfit.core.schema import FrozenDict
from cbmfit.core.text import count_of, listed, match_key, number
from cbmfit.io.tables.columns.names import is_vibration
from cbmfit.io.tables.lives.stopped import find_stopped
from cbmfit.io.tables.table import Messages
from cbmfit.io.tables.timeline.records import Records, unit_bounds, unit_slices
from cbmfit.sensors.correction import rough_level
from cbmfit.sensors.derived import DerivedLevels, Levels, RawColumns
from cbmfit.sensors.index import Computed
from cbmfit.sensors.paths import LifeRows, Paths
from cbmfit.sensors.regimes import find_regimes

LifeFinder = Callable[[Records, str, Messages], Mapping[Life, Ints]]
"""Returns the lives of one component of some records, each with its rows."""
FAULTS = {
    "missing": "has no usable value",
    "stuck": "is stuck at one value",
    "wild": "is far outside its known range, unlike the other sensors,",
}
IDLE = 0.05
"""Under --regime, which may itself make a sensor read low, a stop must be under this share of the median reading."""


def raw_columns(records: Records, keep_stopped: bool, messages: Messages) -> RawColumns | None:
    """Return the columns that a recipe would work on, without the rows of a stopped machine, or None for no recipe."""
    first, parts, at = records.parts[0], records.parts, records.positions
    if not (first.sensors or first.conditions):
        return None
    conditions = {name: np.concatenate([part.conditions[name] for part in parts])[at] for name in first.conditions}
    sensors = {
        name: {key: np.concatenate([part.sensors[name][key] for part in parts])[at] for key in columns}
        for name, columns in first.sensors.items()
    }
    uncorrected = {name: level for name, level in records.levels.items() if conditions and name not in sensors}

    def running(name: str, columns: dict[str, Floats]) -> dict[str, Floats]:
        if keep_stopped or not (stopped := _stopped(records, columns, bool(conditions))).any():
            return columns
        messages.warn(
            f"{records.where(stopped)}: {count_of(int(stopped.sum()), 'reading')} of '{name}' far below the running "
            f"level, as if the machine was stopped (unit {_units(records, stopped)}). Left out; use --keep-stopped to "
            "keep such readings."
        )
        return {key: np.where(stopped, np.nan, values) for key, values in columns.items()}

    sensors = {name: running(name, columns) for name, columns in sensors.items()}
    uncorrected = {name: running(name, {name: level})[name] for name, level in uncorrected.items()}
    return RawColumns(records.codes, sensors, uncorrected, conditions)


def _units(records: Records, chosen: Flags) -> str:
    return listed(records.units[code] for code in np.unique(records.codes[chosen]))


def _stopped(records: Records, columns: Mapping[str, Floats], with_regime: bool) -> Flags:
    """Return the rows in which most of the sensors show a stop or, if some measure vibration, most of those."""
    varying = {name: x for name, x in columns.items() if (x > np.nanmin(x, initial=np.inf)).any()}
    judges = {name: x for name, x in varying.items() if is_vibration(name)} or varying
    votes = np.zeros(len(records.codes), np.int64)
    for name, values in judges.items():
        known = np.isfinite(values)
        stopped = find_stopped(values[known], unit_bounds(records.codes[known])[0], is_vibration(name))
        if with_regime:
            stopped &= values[known] < IDLE * np.median(values[known])
        votes[known] += stopped
    return np.asarray(2 * votes > len(judges))


def learn_recipe(raw: RawColumns, records: Records, find_lives: LifeFinder, messages: Messages) -> SensorRecipe:
    """Return the recipe that these records give."""
    groups = {name: {name: level} for name, level in raw.uncorrected.items()} | dict(raw.sensors)
    read = np.any([np.isfinite(values) for columns in groups.values() for values in columns.values()], axis=0)
    regimes = find_regimes({name: values[read] for name, values in raw.conditions.items()}, raw.units[read])

    def lives_by(levels: Mapping[str, Floats]) -> dict[str, list[LifeRows]]:
        return {name: _life_rows(find_lives(_with_levels(records, levels), name, Messages())) for name in levels}

    lives = lives_by({name: _rough_level(raw, records, regimes, columns) for name, columns in groups.items()})
    recipe, warnings = raw.learn(regimes, lives, with_intervals=True)
    again = lives_by(raw.apply(recipe).levels)
    if any(len(again[name]) != len(lives[name]) for name in lives):
        recipe, warnings = raw.learn(regimes, again, with_intervals=True)
    messages.warnings += warnings
    messages.notes += recipe.notes()
    return recipe


def _rough_level(raw: RawColumns, records: Records, regimes: Regimes, columns: Mapping[str, Floats]) -> Floats:
    """Return a level that needs no lives, by taking each unit's whole record as one."""
    matrix, known, _ = raw.design(regimes)
    rows = np.arange(len(known))
    whole = [
        LifeRows("", rows[unit], np.arange(float(unit.stop - unit.start)), False) for unit in unit_slices(raw.units)
    ]
    return rough_level([np.where(known, values, np.nan) for values in columns.values()], matrix, Paths(whole))


def _life_rows(lives: Mapping[Life, Ints]) -> list[LifeRows]:
    return [LifeRows(x.unit, rows, x.with_unconfirmed().age, x.ending == "failure") for x, rows in lives.items()]


def derivation(raw: RawColumns, lives: Mapping[str, Mapping[Life, Ints]]) -> DerivedLevels:
    """Return what is needed to make the levels of these lives again, by another recipe."""
    by_unit: dict[str, dict[str, list[LifeRows]]] = {name: {} for name in (*raw.uncorrected, *raw.sensors)}
    for name, units in by_unit.items():
        for life in _life_rows(lives[name]):
            units.setdefault(life.unit, []).append(life)
    return DerivedLevels(raw, by_unit)


def matched_recipe(recipe: SensorRecipe, raw: RawColumns) -> SensorRecipe:
    """Return a model's recipe with its corrections under the names that the columns have in these records."""
    by_key = {match_key(name): correction for name, correction in recipe.corrected.items()}
    if len(by_key) == len(raw.uncorrected) == 1:  # A lone column is taken as the model's, whatever its name.
        by_key = dict(zip(map(match_key, raw.uncorrected), by_key.values(), strict=True))
    corrected = {name: by_key[match_key(name)] for name in raw.uncorrected if match_key(name) in by_key}
    return recipe.model_copy(update={"corrected": FrozenDict(corrected)})


def _with_levels(records: Records, levels: Mapping[str, Floats]) -> Records:
    return replace(records, levels=records.levels | dict(levels))


def apply_recipe(raw: RawColumns, recipe: SensorRecipe, records: Records, messages: Messages) -> Records:
    """Return the records with the levels that the recipe makes, and warn of each reading that it cannot fully use."""
    made = raw.apply(recipe)
    _check_regimes(raw, recipe.regimes, made, records, messages)
    for name, computed in made.indexes.items():
        read = made.design.known & np.any([np.isfinite(values) for values in raw.sensors[name].values()], axis=0)
        _check_sensors(name, computed, read, records, messages)
    return _with_levels(records, made.levels)


def _check_regimes(raw: RawColumns, regimes: Regimes, made: Levels, records: Records, messages: Messages) -> None:
    def finding(rows: Flags) -> str:
        first = {name: values[rows.argmax()] for name, values in raw.conditions.items()}
        cells = (f"{name} = {(x if isinstance(x, str) else number(x, 6)) or 'blank'}" for name, x in first.items())
        return f"{records.where(rows)} (unit {_units(records, rows)}): the regime, such as {', '.join(cells)}, is"

    columns = [*raw.uncorrected.values(), *(values for some in raw.sensors.values() for values in some.values())]
    read = np.any([np.isfinite(values) for values in columns], axis=0)
    if (unknown := read & ~made.design.known).any():
        problem = f"{finding(unknown)} not one whose effect on the sensors was learnt."
        if not (read & made.design.known).any():
            raise InputError(f"{problem} {regimes.description()} Fit again, with readings from this regime.")
        messages.warn(f"{problem} Left out: {count_of(int(unknown.sum()), 'reading')}.")
    if (beyond := read & made.design.extrapolated).any():
        messages.warn(f"{finding(beyond)} outside the range of the fit, so its correction is extrapolated.")


def _check_sensors(name: str, computed: Computed, read: Flags, records: Records, messages: Messages) -> None:
    usable, lacking = read & np.isfinite(computed.level), []
    for fault, by_sensor in computed.faults.items():
        if sensors := [sensor for sensor, rows in by_sensor.items() if (rows & read).any()]:
            lacking += sensors
            if (rows := usable & np.any([by_sensor[sensor] for sensor in sensors], axis=0)).any():
                subject = listed(map(repr, sensors)) if len(sensors) == 1 else f"one or more of {listed(sensors)}"
                messages.warn(
                    f"{records.where(rows)}: {subject} {FAULTS[fault]} in {count_of(int(rows.sum()), 'reading')} (unit "
                    f"{_units(records, rows)}). There '{name}' rests on the other sensors. It keeps its scale, but is "
                    f"noisier, by a factor of up to {computed.error_ratio[rows].max():.2f}."
                )
    if (lost := read & ~usable).any():
        problem = (
            f"{records.where(lost)}: without the missing or faulty readings of {listed(dict.fromkeys(lacking))}, the "
            f"other sensors say too little of '{name}' (unit {_units(records, lost)})."
        )
        if not usable.any():
            raise InputError(f"{problem} Supply it, or fit an index of the sensors that there are.")
        messages.warn(f"{problem} Left out: {count_of(int(lost.sum()), 'reading')}.")
