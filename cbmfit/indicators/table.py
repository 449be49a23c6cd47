"""Compute the indicators of all recordings as a table of readings. Each thread holds one file in memory at a time."""

import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cbmfit.core.errors import InputError
from cbmfit.core.progress import progress
from cbmfit.core.readings import Flags, Floats
from cbmfit.core.text import listed, match_key
from cbmfit.indicators.recipe import Recipe
from cbmfit.indicators.sampling import choose_rate, described, tell_rates
from cbmfit.io.tables.context import ReadContext
from cbmfit.io.tables.table import Messages
from cbmfit.io.waveforms.clocks import Clock, Rate
from cbmfit.io.waveforms.codes import without_codes
from cbmfit.io.waveforms.folders import starts_of
from cbmfit.io.waveforms.formats import read_recording
from cbmfit.io.waveforms.quantities import ACCELERATIONS, MOTIONS, stated_quantity
from cbmfit.io.waveforms.recording import MIN_SAMPLES, Recording, bare_name
from cbmfit.parallel.cluster import current
from cbmfit.parallel.tasks import map_tasks

MAX_SAMPLES, MAX_ROWS, MAX_SENT = 50_000_000, 2_000_000, 100_000_000
"""The limits on the samples of a snapshot or window, the rows of the table, and the bytes sent to a cluster."""


class Measured(NamedTuple):
    """The indicators of one file. `values` go by window, channel and indicator; `offsets` are the windows' times."""

    path: Path
    channels: tuple[str, ...]
    indicators: tuple[str, ...]
    values: Floats
    offsets: Floats
    samples: int
    rate: Rate | None
    rpm: float | None
    clock: Clock | None
    quantities: tuple[str | None, ...]
    """What each channel's header states: a unit of acceleration, or one of `MOTIONS`."""
    messages: Messages

    @property
    def keys(self) -> list[str]:
        """The channels' names, as they are matched across files."""
        return [match_key(bare_name(name)) for name in self.channels]

    @property
    def layout(self) -> tuple[str, ...]:
        return tuple(sorted(self.keys))

    def blank(self, indicator: str) -> Flags:
        """Return where an indicator has no value, by window and channel."""
        return np.asarray(np.isnan(self.values[:, :, self.indicators.index(indicator)]))


class IndicatorTable(NamedTuple):
    table: pd.DataFrame
    channels: list[str]
    files: list[Measured]


@dataclass(frozen=True)
class Extraction:
    """The options of `features`, and the steps that apply them to each file."""

    recipe: Recipe
    context: ReadContext
    rate: float | None
    rpm: float | None
    window: float | None
    spacing: float | None
    channels: Sequence[str]
    """The channels to use, or none for all."""
    acceleration: str | None
    """The samples' unit, if the user gave it."""

    def table(self, units: Mapping[str, Sequence[Path]], jobs: int | None) -> IndicatorTable:
        """Return a row of indicators for each snapshot or window. A file that cannot be read is left out."""
        messages, paths = self.context.messages, [path for snapshots in units.values() for path in snapshots]
        measured, faults, remote = [], [], current.get() is not None
        progress("Reading the recordings", 0, len(paths))
        for outcome in map_tasks(self._received, (self._parcel(path, remote) for path in dict.fromkeys(paths)), jobs):
            if isinstance(outcome, str):
                faults.append(outcome)
            else:
                measured.append(outcome)
            progress("Reading the recordings", len(measured) + len(faults), len(paths))
        if not measured:
            others = f" None of the {len(faults):,} files could be read." if len(faults) > 1 else ""
            raise InputError(faults[0] + others)
        files = _alike(measured, messages)
        messages.warnings += [f"Left out: {fault}" for fault in faults]
        tell_rates([file.rate for file in files], messages)
        _merge_messages(files, messages)
        stable = len({file.channels for file in files}) == 1
        channels = [name if stable else bare_name(name) for name in files[0].channels]
        kept = {file.path: file for file in files}
        by_unit = {unit: [kept[path] for path in snapshots if path in kept] for unit, snapshots in units.items()}
        frames = {unit: self._frame(snapshots, channels) for unit, snapshots in by_unit.items() if snapshots}
        if len({frame.attrs["clock"] for frame in frames.values()}) > 1:
            raise InputError("The folders tell time in unlike ways. Give --spacing, or read each on its own.")
        table = pd.concat(frames, names=["unit", None]).reset_index(level=0, drop=len(frames) == 1)
        table = table.drop(columns=_not_integrated(files, channels), errors="ignore")
        table.attrs = next(iter(frames.values())).attrs
        return IndicatorTable(table.reset_index(drop=True), channels, files)

    def _parcel(self, path: Path, remote: bool) -> tuple[Path, bytes | Measured | str | None]:
        """Return a task's input. A cluster gets the file's bytes, or its outcome if it cannot be sent."""
        if not remote:
            return path, None
        with suppress(OSError):
            if path.stat().st_size <= MAX_SENT:
                return path, path.read_bytes()
        return path, self._attempt(path, path)

    def _received(self, parcel: tuple[Path, bytes | Measured | str | None]) -> Measured | str:
        path, content = parcel
        if not isinstance(content, bytes):
            return content or self._attempt(path, path)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            (copy := Path(folder, path.name)).write_bytes(content)
            return self._attempt(path, copy)

    def _attempt(self, path: Path, copy: Path) -> Measured | str:
        """Return the file's indicators, or what is wrong with it. It is read from `copy`, and named as `path`."""
        context = self.context.aside()
        try:
            with np.errstate(all="ignore"):
                file = self._measured(path, read_recording(copy, context, self.channels), context.messages)
        except InputError as error:
            return str(error).replace(str(copy), str(path))
        for texts in file.messages.notes, file.messages.warnings:
            texts[:] = [text.replace(str(copy), str(path)) for text in texts]
        return file

    def _measured(self, path: Path, recording: Recording, messages: Messages) -> Measured:
        used = choose_rate(str(path), self.rate, recording, messages)
        rate, rpm = used.hertz if used else None, self.rpm or recording.rpm
        basis = f" The sampling rate is {described(used)}." if used else ""
        if self.window and not rate:
            why = f", as {recording.rates[0].source} could be the shaft's speed" if recording.rates else ""
            raise InputError(f"{path}: its sampling rate is not known{why}, and --window needs it. Give --rate.")
        size = round(self.window * rate) if self.window and rate else recording.samples
        if not MIN_SAMPLES <= size <= min(recording.samples, MAX_SAMPLES) or recording.samples > MAX_ROWS * size:
            raise InputError(
                f"{path} has {recording.samples:,} samples, which cannot be taken {size:,} at a time. Give a --window "
                f"of {MIN_SAMPLES} to {min(recording.samples, MAX_SAMPLES):,} samples, in seconds.{basis}"
            )
        if reason := self.recipe.why_unusable(size, rate, rpm):
            raise InputError(f"{path}: {reason}.{basis}")
        quantities, recipe = tuple(map(stated_quantity, recording.headers)), self.recipe
        if all(quantity in MOTIONS for quantity in quantities):
            recipe = replace(recipe, integrate=False)
        if rate:
            recipe.tell_limits(str(path), size, rate, rpm, messages)
        starts, values, row = np.arange(recording.samples // size) * size, [], dict[str, float]()
        for start in starts:
            for name, channel in zip(recording.names, recording.channels, strict=True):
                signal = np.asarray(channel[start : start + size], float)
                if recording.zero or recording.gain != 1:
                    signal = (signal - recording.zero) * recording.gain
                else:  # The ends of a WAV file's range are clipping, so only other samples can be codes.
                    signal, codes = without_codes(signal)
                    if codes and (warning := f"{path}: in '{name}', {codes}") not in messages.warnings:
                        messages.warn(warning)
                complete = bool(np.isfinite(signal).all())
                row = recipe.values(signal if complete else np.zeros(size), rate, rpm)
                values.append(list(row.values()) if complete else [np.nan] * len(row))
        cube = np.reshape(values, (len(starts), len(recording.names), -1))
        if "velocity" in row:
            cube[:, :, list(row).index("velocity")] *= [self._velocity_factor(quantity) for quantity in quantities]
        offsets, clock = starts / (rate or 1.0), recording.clock
        return Measured(path, recording.names, tuple(row), cube, offsets, size, used, rpm, clock, quantities, messages)

    def _velocity_factor(self, quantity: str | None) -> float:
        """Return a channel's unit in mm/s², or NaN if it is not an acceleration."""
        return np.nan if quantity in MOTIONS else ACCELERATIONS[self.acceleration or quantity or "g"]

    def _frame(self, files: Sequence[Measured], channels: Sequence[str]) -> pd.DataFrame:
        """Return the rows of one unit, in order of time."""
        messages, paths = self.context.messages, [file.path for file in files]
        starts = starts_of(paths, [file.clock for file in files], self.spacing, self.context)
        if self.window and starts.clock == "count":
            if len(files) > 1:
                raise InputError("To cut several recordings into windows, give the --spacing of their starts.")
            starts = starts._replace(values=np.zeros(1), clock="seconds", note="Time is in seconds.")
        messages.note(starts.note)
        indicators = [name for name in files[0].indicators if all(name in file.indicators for file in files)]
        wanted, blocks = [match_key(bare_name(name)) for name in channels], []
        for file in files:
            order = list(map(file.keys.index, wanted))
            values = file.values[:, order][:, :, list(map(file.indicators.index, indicators))]
            blocks.append(values.reshape(len(values), -1))
        titles = [f"{channel}_{name}" for channel in channels for name in indicators]
        if twice := [title for title, count in Counter(titles).items() if count > 1]:
            raise InputError(f"Two columns would be named '{twice[0]}'. Rename a channel, or choose with --channels.")
        times = np.concatenate([start + file.offsets for start, file in zip(starts.values, files, strict=True)])
        frame = pd.DataFrame(np.vstack(blocks), columns=titles)
        dated = starts.clock == "date"
        frame.insert(0, "time", pd.to_datetime(np.rint(times * 1e6), unit="us") if dated else times.round(9))
        frame.attrs["clock"] = starts.clock
        if incomplete := [file.path for file in files if file.blank("rms").any()]:
            messages.warn(f"{listed(incomplete)}: a channel has blank or infinite samples, so its cells are empty.")
        if dead := [file.path for file in files if (file.blank("kurtosis") > file.blank("rms")).any()]:
            messages.warn(f"{listed(dead)}: a channel is constant, as from a dead sensor.")
        return frame.sort_values("time", kind="stable")


def _not_integrated(files: Sequence[Measured], channels: Sequence[str]) -> list[str]:
    """Return the velocity columns of the channels that are not an acceleration in any file."""
    stated = (pair for file in files for pair in zip(file.keys, file.quantities, strict=True))
    integrated = {key for key, quantity in stated if quantity not in MOTIONS}
    return [f"{channel}_velocity" for channel in channels if match_key(bare_name(channel)) not in integrated]


def _merge_messages(files: Sequence[Measured], messages: Messages) -> None:
    """Pass on the first few of the files' notes, and one warning for all the files that share the same words."""
    paths: dict[str, list[Path]] = {}
    for file in files:
        for warning in file.messages.warnings:
            named = [file.path] if warning.startswith(f"{file.path}: ") else []
            paths.setdefault(warning.removeprefix(f"{file.path}: "), []).extend(named)
    messages.warnings += [f"{listed(named, 2)}: {text}" if named else text for text, named in paths.items()]
    notes = list(dict.fromkeys(note for file in files for note in file.messages.notes))
    messages.notes += notes[:3]
    if len(notes) > 3:
        messages.note(f"There are {len(notes) - 3:,} more such notes on other files.")


def _alike(files: Sequence[Measured], messages: Messages) -> list[Measured]:
    """Return the files with the usual channels, and at least half the usual length."""
    weights, counts = Counter[tuple[str, ...]](), Counter(file.layout for file in files)
    for file in files:
        weights[file.layout] += file.samples * len(file.channels)
    usual, kept = max(counts, key=lambda layout: (counts[layout], weights[layout])), []
    length = int(np.quantile([file.samples for file in files if file.layout == usual], 0.5, method="higher"))
    for file in files:
        if file.layout != usual:
            messages.warn(f"Left out: {file.path} has the channels {listed(file.channels)}, unlike the others.")
        elif 2 * file.samples < length:
            messages.warn(f"Left out: {file.path} has {file.samples:,} samples, and most have {length:,}.")
        else:
            kept.append(file)
    if short := [file.path for file in kept if file.samples < 0.9 * length]:
        messages.warn(f"{listed(short)}: shorter than the usual {length:,} samples, and perhaps cut off.")
    return kept
