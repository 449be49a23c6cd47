"""`features`: recordings of vibration to a table of readings, with its indicators ranked."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from cbmfit.api.options import FeatureOptions
from cbmfit.core.checks import choice, positive
from cbmfit.core.errors import InputError, warn
from cbmfit.core.options import checked, public
from cbmfit.core.output import PathLike
from cbmfit.core.progress import note
from cbmfit.core.readings import Readings
from cbmfit.core.text import listed, number
from cbmfit.indicators import velocity
from cbmfit.indicators.offsets import offset_channels
from cbmfit.indicators.recipe import Recipe, fault_orders, named, numbers
from cbmfit.indicators.result import Features
from cbmfit.indicators.table import Extraction, Measured
from cbmfit.indicators.trends import rank_trends
from cbmfit.io.options import TextOptions
from cbmfit.io.readings import ReadOptions, read_groups, read_readings
from cbmfit.io.tables import options as table_options
from cbmfit.io.tables.cells.dates import DateOrder
from cbmfit.io.tables.formats.loader import Loader
from cbmfit.io.tables.table import Messages
from cbmfit.io.waveforms.folders import units_of
from cbmfit.io.waveforms.formats import oscillates
from cbmfit.io.waveforms.quantities import ACCELERATIONS, MOTIONS
from cbmfit.parallel.cluster import use_cluster
from cbmfit.parallel.threads import core_count

MOST_DRIFT = 25


@public
def features(data: PathLike | Sequence[PathLike], **keywords: Unpack[FeatureOptions]) -> Features:
    """Turn recordings of vibration into a table of health indicators, and rank those by their trend.

    The table has a row for each snapshot, or for each `window` of seconds, and `fit` and `analyze` can read it.
    docs/features.md defines the indicators. Nothing here is random, so `seed` changes nothing.

    Parameters
    ----------
    data
        A folder of snapshots for each unit, or the files themselves.

    Returns
    -------
    Features
        The `table` of indicators, and their `ranking`.

    Examples
    --------
    A 50 Hz tone that grows over four snapshots, taken an hour apart:

    >>> import cbmfit, numpy as np
    >>> tone = np.sin(2 * np.pi * 50 * np.arange(4000) / 4000)
    >>> files = [f"snapshot{k}.npy" for k in range(4)]
    >>> for k, file in enumerate(files):
    ...     np.save(file, (1 + k) * tone)
    >>> table = cbmfit.features(files, rate=4000, spacing=3600, band={"shaft": (45, 55)}).table
    >>> table["ch1_shaft"].round(2).tolist()
    [0.71, 1.41, 2.12, 2.83]
    """
    result = extract(data, keywords)
    warn(result.warnings)
    return result


def extract(data: PathLike | Sequence[PathLike], keywords: Mapping[str, Any]) -> Features:
    """Return what `features` does, without issuing the warnings."""
    given, log = checked(FeatureOptions, keywords), Messages()
    sizes = {"rate": given["rate"], "rpm": given["rpm"], "window": given["window"], "spacing": given["spacing"]}
    sizes = {name: size and positive(f"--{name}", size) for name, size in sizes.items()}
    if 0 in sizes.values() or given["drift"] > MOST_DRIFT:
        raise InputError(f"--rate, --rpm, --window and --spacing must be positive, and --drift {MOST_DRIFT} % at most.")
    unit = given["acceleration"]
    if unit is not None:
        unit = choice("--acceleration", unit, (*ACCELERATIONS, "none"))
    scaling = given["normalise"]
    recipe = Recipe(
        named(given["band"], "--band", "LOW:HIGH"),
        named(given["envelope"], "--envelope", "HZ"),
        {} if given["bearing"] is None else fault_orders(given["bearing"]),
        named(given["track"], "--track", "HZ"),
        None if given["demodulate"] is None else numbers(given["demodulate"], "--demodulate", "LOW:HIGH"),
        given["drift"] / 100,
        unit != "none",
        _velocity_edge(given["velocity_from"], sizes["rpm"]),
    )
    if scaling != "none" and not recipe.tones:
        raise InputError("--normalise is for the indicators of --track, and there are none.")
    wanted = [] if given["channels"] is None else table_options.column_names(given["channels"], "--channels")
    wanted = wanted.split(",") if isinstance(wanted, str) else wanted
    if not all(name.strip() for name in wanted):
        raise InputError("--channels needs names with commas between them, as in x,y.")
    core_count(given["jobs"])
    loader = Loader(log, table_options.encoding(given["encoding"]), table_options.decimal(given["decimal"]))
    order, units = DateOrder(table_options.date_order(given["date_order"])), units_of(data, log)
    with np.errstate(all="ignore"), use_cluster(given["scheduler"]):
        extraction = Extraction(recipe, loader, order, channels=wanted, acceleration=unit, **sizes)
        table, channels, files = extraction.table(units, given["jobs"])
    names = [name for name in table if name not in ("unit", "time")]
    if unit != "none":
        _tell_velocity(names, files, recipe.velocity_edge, unit, log)
    if recipe.orders and not sizes["rpm"]:
        speeds = sorted({each.rpm for each in files if each.rpm})
        log.notes.append(f"The shaft's speed is {listed(map(number, speeds), 4)} rpm, from the files (--rpm).")
    offset = offset_channels(table, channels, min(each.samples for each in files), log)
    levels = tuple(f"{channel}_ac_rms" if channel in offset else f"{channel}_rms" for channel in channels)
    # Without an offset ac_rms only repeats rms. With one it goes first, so that it wins a tie.
    about_mean = [f"{channel}_ac_rms" for channel in channels]
    ranked = [name for name in about_mean if name in levels] + [name for name in names if name not in about_mean]
    for name in [name for name in names if name.endswith(tuple(f"_{tone}" for tone in recipe.tones))]:
        table[name] = _normalised(table, name, scaling, log)
    notes, warnings = (tuple(dict.fromkeys(own)) for own in (log.notes, log.warnings))
    sources = tuple(str(path) for own in units.values() for path in own)
    return Features(table, rank_trends(table, ranked), notes, warnings, sources, levels)


def _velocity_edge(given: object, rpm: float | None) -> float:
    if given is None:
        return velocity.SLOW_EDGE if rpm and rpm < velocity.SLOW_RPM else velocity.USUAL_EDGE
    if (edge := positive("--velocity-from", given)) > velocity.USUAL_EDGE:
        raise InputError(f"--velocity-from must be {velocity.USUAL_EDGE:g} Hz at most.")
    return edge


def _tell_velocity(
    names: Sequence[str], files: Sequence[Measured], edge: float, unit: str | None, log: Messages
) -> None:
    stated = dict.fromkeys(pair for each in files for pair in zip(each.channels, each.quantities, strict=True))
    if motions := [f"'{name}' ({quantity})" for name, quantity in stated if quantity in MOTIONS]:
        log.notes.append(
            f"By their headers these channels are no acceleration, and get no velocity indicator: {listed(motions)}. "
            "The rms of a velocity is in its own unit, and over all its frequencies."
        )
    if len(motions) == len(stated):
        return
    if not any(name.endswith("_velocity") for name in names):
        log.notes.append(
            f"Velocity is left out. From {edge:g} Hz, it needs a --rate of 2,000 or more, and {1 / edge:.3g} seconds."
        )
        return
    text = f"Velocity is in mm/s from {edge:g} to 1,000 Hz"
    headed = [f"'{name}' in {own}" for name, own in stated if own in ACCELERATIONS and own != unit]
    if unit or not headed:
        text += f", if the samples are acceleration in {unit or 'g'} (--acceleration)."
    else:
        others = " Other channels are taken to be in g." if any(own is None for _, own in stated) else ""
        text += f", with {listed(headed)}, as the header states (--acceleration).{others}"
    if unit and headed:
        log.warnings.append(f"Velocity follows --acceleration {unit}, but the header has {listed(headed)}.")
    seconds = min(each.samples / each.rate.hertz for each in files if each.rate and "velocity" in each.indicators)
    if edge * seconds < velocity.MANY_CYCLES:
        text += f" On {seconds:.3g} seconds, a tone under {velocity.lowest_whole_tone(seconds, edge):.3g} Hz reads low."
    if edge > velocity.SLOW_EDGE and not all(each.rpm for each in files):
        text += f" Below {velocity.SLOW_RPM} rpm, give --rpm or --velocity-from {velocity.SLOW_EDGE:g}."
    log.notes.append(text)


def are_recordings(data: object) -> bool:
    """Whether these are paths, of which the first snapshot is plainly a waveform."""
    try:
        paths = next(own for own in units_of(data, Messages()).values() if own)
    except InputError:
        return False
    small = [path for path in paths[:3] if path.stat().st_size < 50e6 or path.suffix.lower() in (".wav", ".npy")]
    return len(paths) > 1 and any(map(oscillates, small))


def recorded_readings(data: Any, given: Mapping[str, Any], options: ReadOptions) -> tuple[Features, Readings]:
    found, chosen = _recorded(data, given, options)
    readings = _of_recordings(found, read_readings(found.table, **chosen))
    notes, warnings = (*found.notes, *readings.notes), (*found.warnings, *readings.warnings)
    note(notes)
    return found, replace(readings, sources=found._sources, notes=notes, warnings=warnings)


def recorded_groups(
    data: Any, by: str, given: Mapping[str, Any], options: ReadOptions
) -> tuple[dict[str, Readings | str], Messages]:
    """As `read_groups`. Each folder is a group."""
    if table_options.column_name(by, "--by").lower() != "unit":
        raise InputError("Recordings have no columns to group by. `--by unit` makes each folder of them a group.")
    found, chosen = _recorded(data, given, options)
    if "unit" not in found.table:
        raise InputError("These recordings are of one unit. For --by unit, give each unit a folder of its own.")
    groups, log = read_groups(found.table, by, chosen)
    groups = {name: own if isinstance(own, str) else _of_recordings(found, own) for name, own in groups.items()}
    return groups, Messages([*found.notes, *log.notes], [*found.warnings, *log.warnings])


def _recorded(data: Any, given: Mapping[str, Any], options: ReadOptions) -> tuple[Features, ReadOptions]:
    """The indicators, and the options that choose those named, or else each channel's RMS without any offset."""
    own = {key: value for key, value in options.items() if key in TextOptions.__annotations__}
    found, chosen = extract(data, {**given, **own}), options.copy()
    if not (options.get("columns") or options.get("combine")):
        chosen["columns"] = list(found._levels)
    return found, chosen


def _of_recordings(found: Features, readings: Readings) -> Readings:
    seconds = found.table.attrs["clock"] == "seconds"
    return replace(
        readings,
        time_unit="seconds" if seconds else readings.time_unit,
        sources=(),
        notes=(f"The readings are the indicators {listed(readings.components)} (--columns).",),
        warnings=tuple(each.replace("DataFrame", "The snapshots") for each in readings.warnings),
    )


def _normalised(table: pd.DataFrame, name: str, scaling: str, log: Messages) -> "pd.Series[float]":
    column = table[name]
    if scaling == "start":
        return column / column.groupby(table.get("unit", np.zeros(len(table)))).transform(lambda own: own[:3].median())
    if scaling == "range":
        low, high = column.min(), column.max()
        log.notes.append(f"{name} is 0 at an RMS of {low:.6g} and 1 at {high:.6g}. Other recordings get another scale.")
        return (column - low) / (high - low)
    return column
