"""Recordings of vibration as the data of `analyze`: their health indicators become the readings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cbmfit.api.features import Extracted, extract
from cbmfit.core.errors import InputError
from cbmfit.core.options import given
from cbmfit.core.progress import note
from cbmfit.core.readings import Readings
from cbmfit.core.text import listed
from cbmfit.indicators.result import Features
from cbmfit.io.options import ReadOptions, TextOptions
from cbmfit.io.readings import read_groups, read_readings
from cbmfit.io.tables import options as table_options
from cbmfit.io.tables.table import Messages
from cbmfit.io.waveforms.folders import snapshots_by_unit
from cbmfit.io.waveforms.formats import is_waveform


def are_recordings(data: object) -> bool:
    """Return whether the data are paths of which the first snapshots are plainly waveforms."""
    try:
        paths = next(paths for paths in snapshots_by_unit(data, Messages()).values() if paths)
    except InputError:
        return False
    small = [path for path in paths[:3] if path.stat().st_size < 50e6 or path.suffix.lower() in (".wav", ".npy")]
    return len(paths) > 1 and any(map(is_waveform, small))


def recorded_readings(data: Any, keywords: Mapping[str, Any], reading: ReadOptions) -> tuple[Features, Readings]:
    """Return the indicators of recordings, and the readings that they make. `keywords` are those of `features`."""
    (indicators, sources, _), reading = _recorded(data, keywords, reading)
    readings = _of_recordings(indicators, read_readings(indicators.table, **reading))
    notes, warnings = (*indicators.notes, *readings.notes), (*indicators.warnings, *readings.warnings)
    note(notes)
    return indicators, replace(readings, sources=sources, notes=notes, warnings=warnings)


def recorded_groups(
    data: Any, by: str, keywords: Mapping[str, Any], reading: ReadOptions
) -> tuple[dict[str, Readings | str], Messages]:
    """Return what `read_groups` does, for recordings in which each folder is a group."""
    if table_options.column_name(by, "--by").lower() != "unit":
        raise InputError("Recordings have no columns to group by. `--by unit` makes each folder of them a group.")
    (indicators, _, _), reading = _recorded(data, keywords, reading)
    if "unit" not in indicators.table:
        raise InputError("These recordings are of one unit. For --by unit, give each unit a folder of its own.")
    groups, messages = read_groups(indicators.table, by, reading)
    for name, readings in groups.items():
        if isinstance(readings, Readings):
            groups[name] = _of_recordings(indicators, readings)
    return groups, Messages([*indicators.notes, *messages.notes], [*indicators.warnings, *messages.warnings])


def _recorded(data: Any, keywords: Mapping[str, Any], reading: ReadOptions) -> tuple[Extracted, ReadOptions]:
    """Return the indicators, and options that read those that the user named, or else each channel's RMS."""
    extracted = extract(data, {**keywords, **given(TextOptions, reading)})
    if not (reading.get("columns") or reading.get("combine") or reading.get("health_index")):
        reading = {**reading, "columns": extracted.levels}
    return extracted, reading


def _of_recordings(indicators: Features, readings: Readings) -> Readings:
    """Return the readings of a table of indicators, with the unit and the messages that suit recordings."""
    made = readings.recipe.notes() if readings.recipe else []
    return replace(
        readings,
        time_unit="seconds" if indicators.table.attrs["clock"] == "seconds" else readings.time_unit,
        sources=(),
        notes=(f"The readings are the indicators {listed(readings.components)} (--columns).", *made),
        warnings=tuple(warning.replace("DataFrame", "The snapshots") for warning in readings.warnings),
    )
