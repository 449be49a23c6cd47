"""`features`: recordings of vibration to a table of readings, with its indicators ranked."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from cbmfit.api.options import FeatureOptions
from cbmfit.core.checks import choice, positive
from cbmfit.core.errors import InputError, warn
from cbmfit.core.options import checked, public
from cbmfit.core.output import PathLike
from cbmfit.core.text import listed, number
from cbmfit.indicators import velocity
from cbmfit.indicators.offsets import offset_channels
from cbmfit.indicators.recipe import Recipe, fault_orders, parse_named, parse_numbers
from cbmfit.indicators.result import Features
from cbmfit.indicators.table import Extraction, Measured
from cbmfit.indicators.trends import rank_trends
from cbmfit.io.tables import options as table_options
from cbmfit.io.tables.table import Messages
from cbmfit.io.waveforms.folders import snapshots_by_unit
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
    result = extract(data, keywords).features
    warn(result.warnings)
    return result


class Extracted(NamedTuple):
    features: Features
    sources: tuple[str, ...]
    """The files that were read."""
    levels: list[str]
    """The indicator that stands for each channel: its `rms`, or its `ac_rms` if it has an offset."""


def extract(data: PathLike | Sequence[PathLike], keywords: Mapping[str, Any]) -> Extracted:
    """Return what `features` does, without issuing the warnings."""
    options = checked(FeatureOptions, keywords)
    sizes = {"rate": options["rate"], "rpm": options["rpm"], "window": options["window"], "spacing": options["spacing"]}
    sizes = {name: size and positive(f"--{name}", size) for name, size in sizes.items()}
    if 0 in sizes.values() or options["drift"] > MOST_DRIFT:
        raise InputError(f"--rate, --rpm, --window and --spacing must be positive, and --drift {MOST_DRIFT} % at most.")
    unit = options["acceleration"]
    if unit is not None:
        unit = choice("--acceleration", unit, (*ACCELERATIONS, "none"))
    recipe = _recipe(options, with_velocity=unit != "none")
    wanted = [] if options["channels"] is None else table_options.column_names(options["channels"], "--channels")
    wanted = wanted.split(",") if isinstance(wanted, str) else wanted
    if not all(name.strip() for name in wanted):
        raise InputError("--channels needs names with commas between them, as in x,y.")
    core_count(options["jobs"])
    context = table_options.read_context(options)
    units, messages = snapshots_by_unit(data, context.messages), context.messages
    with np.errstate(all="ignore"), use_cluster(options["scheduler"]):
        extraction = Extraction(recipe, context, channels=wanted, acceleration=unit, **sizes)
        table, channels, files = extraction.table(units, options["jobs"])
    names = [name for name in table if name not in ("unit", "time")]
    if unit != "none":
        _tell_velocity(names, files, recipe.velocity_edge, unit, messages)
    if recipe.orders and not sizes["rpm"]:
        speeds = sorted({file.rpm for file in files if file.rpm})
        messages.note(f"The shaft's speed is {listed(map(number, speeds), 4)} rpm, from the files (--rpm).")
    offset = offset_channels(table, channels, min(file.samples for file in files), messages)
    levels = [f"{channel}_ac_rms" if channel in offset else f"{channel}_rms" for channel in channels]
    # Without an offset ac_rms only repeats rms. With one it goes first, so that it wins a tie.
    about_mean = [f"{channel}_ac_rms" for channel in channels]
    ranked = [name for name in about_mean if name in levels] + [name for name in names if name not in about_mean]
    for name in names:
        if name.endswith(tuple(f"_{tone}" for tone in recipe.tones)):
            table[name] = _normalised(table, name, options["normalise"], messages)
    notes, warnings = tuple(dict.fromkeys(messages.notes)), tuple(dict.fromkeys(messages.warnings))
    sources = tuple(str(path) for paths in units.values() for path in paths)
    return Extracted(Features(table, rank_trends(table, ranked), notes, warnings, sources), sources, levels)


def _recipe(options: FeatureOptions, with_velocity: bool) -> Recipe:
    """Return the indicators that the checked options ask for."""
    edge, rpm = options["velocity_from"], options["rpm"]
    if edge is None:
        edge = velocity.SLOW_EDGE if rpm and rpm < velocity.SLOW_RPM else velocity.USUAL_EDGE
    if edge > velocity.USUAL_EDGE:
        raise InputError(f"--velocity-from must be {velocity.USUAL_EDGE:g} Hz at most.")
    recipe = Recipe(
        parse_named(options["band"], "--band", "LOW:HIGH"),
        parse_named(options["envelope"], "--envelope", "HZ"),
        {} if options["bearing"] is None else fault_orders(options["bearing"]),
        parse_named(options["track"], "--track", "HZ"),
        None if options["demodulate"] is None else parse_numbers(options["demodulate"], "--demodulate", "LOW:HIGH"),
        options["drift"] / 100,
        with_velocity,
        edge,
    )
    if options["normalise"] != "none" and not recipe.tones:
        raise InputError("--normalise is for the indicators of --track, and there are none.")
    return recipe


def _tell_velocity(
    names: Sequence[str], files: Sequence[Measured], edge: float, unit: str | None, messages: Messages
) -> None:
    """Note what the velocity indicator assumes, or why it is left out."""
    stated = dict.fromkeys(pair for file in files for pair in zip(file.channels, file.quantities, strict=True))
    if motions := [f"'{name}' ({quantity})" for name, quantity in stated if quantity in MOTIONS]:
        messages.note(
            f"By their headers these channels are no acceleration, and get no velocity indicator: {listed(motions)}. "
            "The rms of a velocity is in its own unit, and over all its frequencies."
        )
    if len(motions) == len(stated):
        return
    if not any(name.endswith("_velocity") for name in names):
        messages.note(
            f"Velocity is left out. From {edge:g} Hz, it needs a --rate of 2,000 or more, and {1 / edge:.3g} seconds."
        )
        return
    text = f"Velocity is in mm/s from {edge:g} to 1,000 Hz"
    headed = [f"'{name}' in {said}" for name, said in stated if said in ACCELERATIONS and said != unit]
    if unit or not headed:
        text += f", if the samples are acceleration in {unit or 'g'} (--acceleration)."
    else:
        others = " Other channels are taken to be in g." if any(said is None for _, said in stated) else ""
        text += f", with {listed(headed)}, as the header states (--acceleration).{others}"
    if unit and headed:
        messages.warn(f"Velocity follows --acceleration {unit}, but the header has {listed(headed)}.")
    seconds = min(file.samples / file.rate.hertz for file in files if file.rate and "velocity" in file.indicators)
    if edge * seconds < velocity.MANY_CYCLES:
        text += f" On {seconds:.3g} seconds, a tone under {velocity.lowest_whole_tone(seconds, edge):.3g} Hz reads low."
    if edge > velocity.SLOW_EDGE and not all(file.rpm for file in files):
        text += f" Below {velocity.SLOW_RPM} rpm, give --rpm or --velocity-from {velocity.SLOW_EDGE:g}."
    messages.note(text)


def _normalised(table: pd.DataFrame, name: str, scaling: str, messages: Messages) -> "pd.Series[float]":
    """Return an indicator over its median at each unit's start, or scaled to its range."""
    column = table[name]
    if scaling == "start":
        by_unit = column.groupby(table.get("unit", np.zeros(len(table))))
        return column / by_unit.transform(lambda values: values[:3].median())
    if scaling == "range":
        low, high = column.min(), column.max()
        messages.note(f"{name} is 0 at an RMS of {low:.6g} and 1 at {high:.6g}. Other recordings get another scale.")
        return (column - low) / (high - low)
    return column
