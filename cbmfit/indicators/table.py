"""Recordings to a table of readings. One file is in memory for each thread, and only its indicators are kept."""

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
from cbmfit.core.readings import Floats
from cbmfit.core.text import listed, match_key
from cbmfit.indicators.recipe import Recipe
from cbmfit.indicators.sampling import choose_rate, described, tell_rates
from cbmfit.io.tables.cells.dates import DateOrder
from cbmfit.io.tables.formats.loader import Loader
from cbmfit.io.tables.table import Messages
from cbmfit.io.waveforms.clocks import Rate
from cbmfit.io.waveforms.codes import without_codes
from cbmfit.io.waveforms.folders import starts_of
from cbmfit.io.waveforms.formats import read_recording
from cbmfit.io.waveforms.quantities import ACCELERATIONS, MOTIONS, stated_quantity
from cbmfit.io.waveforms.recording import MIN_SAMPLES, Recording, bare
from cbmfit.parallel.cluster import current
from cbmfit.parallel.tasks import map_tasks

MAX_SAMPLES, MAX_ROWS, MAX_SENT = 50_000_000, 2_000_000, 100_000_000
"""Of a snapshot or window, of the table, and the bytes of a file that goes to a cluster."""


class Measured(NamedTuple):
    """Of one file. `values` go by window, channel and indicator, and `offsets` are the windows' in seconds."""

    path: Path
    channels: tuple[str, ...]
    indicators: tuple[str, ...]
    values: Floats
    offsets: Floats
    samples: int
    rate: Rate | None
    rpm: float | None
    clock: tuple[str, float | None]
    quantities: tuple[str | None, ...]
    """What each channel's header states: a unit of acceleration, or one of `MOTIONS`."""
    messages: Messages | None = None

    @property
    def layout(self) -> tuple[str, ...]:
        return tuple(sorted(match_key(bare(name)) for name in self.channels))


class Extracted(NamedTuple):
    table: pd.DataFrame
    channels: list[str]
    files: list[Measured]


@dataclass(frozen=True)
class Extraction:
    recipe: Recipe
    loader: Loader
    order: DateOrder
    rate: float | None
    rpm: float | None
    window: float | None
    spacing: float | None
    channels: Sequence[str]
    """Those to use, or none for all."""
    acceleration: str | None
    """The samples' unit, if the user gave it."""

    def table(self, units: Mapping[str, Sequence[Path]], jobs: int | None) -> Extracted:
        messages, paths = self.loader.messages, [path for own in units.values() for path in own]
        outcomes: dict[Path, Measured | str] = {}
        progress("Reading the recordings", 0, len(paths))
        remote = current.get() is not None
        for path, outcome in map_tasks(self._received, (self._parcel(path, remote) for path in paths), jobs):
            outcomes[path] = outcome
            progress("Reading the recordings", len(outcomes), len(paths))
        kept = _alike([each for each in outcomes.values() if isinstance(each, Measured)], messages)
        faults = [each for each in outcomes.values() if isinstance(each, str)]
        if not kept:
            raise InputError(faults[0] + f" None of the {len(faults):,} files could be read." * (len(faults) > 1))
        messages.warnings += [f"Left out: {fault}" for fault in faults]
        tell_rates([each.rate for each in kept.values()], messages)
        messages.warnings += _merged_warnings(list(kept.values()))
        notes = list(dict.fromkeys(note for each in kept.values() if each.messages for note in each.messages.notes))
        messages.notes += notes[:3] + [f"There are {len(notes) - 3:,} more such notes on other files."] * (
            len(notes) > 3
        )
        stable = len({each.channels for each in kept.values()}) == 1
        channels = [name if stable else bare(name) for name in next(iter(kept.values())).channels]
        found = {unit: [kept[path] for path in own if path in kept] for unit, own in units.items()}
        frames = {unit: self._frame(own, channels) for unit, own in found.items() if own}
        if len({frame.attrs["clock"] for frame in frames.values()}) > 1:
            raise InputError("The folders tell time in unlike ways. Give --spacing, or read each on its own.")
        table = pd.concat(frames, names=["unit", None]).reset_index(level=0, drop=len(frames) == 1)
        table = table.drop(columns=_not_integrated(list(kept.values()), channels), errors="ignore")
        table.attrs = next(iter(frames.values())).attrs
        return Extracted(table.reset_index(drop=True), channels, list(kept.values()))

    def _parcel(self, path: Path, remote: bool) -> tuple[Path, bytes | Measured | str | None]:
        """A cluster gets the file's content, or for a huge or unreadable file the outcome from here."""
        if not remote:
            return path, None
        with suppress(OSError):
            if path.stat().st_size <= MAX_SENT:
                return path, path.read_bytes()
        return path, self._attempt(path, path)

    def _received(self, parcel: tuple[Path, bytes | Measured | str | None]) -> tuple[Path, Measured | str]:
        path, content = parcel
        if not isinstance(content, bytes):
            return path, content or self._attempt(path, path)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            (copy := Path(folder, path.name)).write_bytes(content)
            return path, self._attempt(path, copy)

    def _attempt(self, path: Path, copy: Path) -> Measured | str:
        """The indicators of the file, or what is wrong with it. It is read from `copy`, and named as `path`."""
        loader = replace(self.loader, messages=(messages := Messages()))
        try:
            with np.errstate(all="ignore"):
                found = self._measured(path, read_recording(copy, loader, replace(self.order), self.channels), messages)
        except InputError as error:
            return str(error).replace(str(copy), str(path))
        notes, warnings = (
            [text.replace(str(copy), str(path)) for text in own] for own in (messages.notes, messages.warnings)
        )
        return found._replace(messages=Messages(notes, warnings))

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
        if obstacle := self.recipe.obstacle(size, rate, rpm):
            raise InputError(f"{path}: {obstacle}.{basis}")
        quantities, recipe = tuple(map(stated_quantity, recording.headers)), self.recipe
        if all(quantity in MOTIONS for quantity in quantities):
            recipe = replace(recipe, integrate=False)
        if rate:
            recipe.tell_limits(str(path), size, rate, rpm, messages)
        starts, values, found = np.arange(recording.samples // size) * size, [], dict[str, float]()
        for start in starts:
            for name, channel in zip(recording.names, recording.channels, strict=True):
                signal = np.asarray(channel[start : start + size], float)
                if recording.zero or recording.gain != 1:
                    signal = (signal - recording.zero) * recording.gain
                else:  # The ends of a WAV file's range are clipping, so only other samples can be codes.
                    signal, codes = without_codes(signal)
                    if codes and (warning := f"{path}: in '{name}', {codes}") not in messages.warnings:
                        messages.warn(warning)
                whole = bool(np.isfinite(signal).all())
                found = recipe.values(signal if whole else np.zeros(size), rate, rpm)
                values.append(list(found.values()) if whole else [np.nan] * len(found))
        cube = np.reshape(values, (len(starts), len(recording.names), -1))
        if "velocity" in found:
            cube[:, :, list(found).index("velocity")] *= [self._velocity_factor(each) for each in quantities]
        clock = (recording.clock.origin, recording.clock.start) if recording.clock else ("seconds", None)
        offsets = starts / (rate or 1.0)
        return Measured(path, recording.names, tuple(found), cube, offsets, size, used, rpm, clock, quantities)

    def _velocity_factor(self, quantity: str | None) -> float:
        """Return a channel's unit in mm/s², or NaN if it is no acceleration."""
        return np.nan if quantity in MOTIONS else ACCELERATIONS[self.acceleration or quantity or "g"]

    def _frame(self, files: Sequence[Measured], channels: Sequence[str]) -> pd.DataFrame:
        messages, paths = self.loader.messages, [each.path for each in files]
        starts = starts_of(paths, [each.clock for each in files], self.spacing, self.order, messages)
        if self.window and starts.clock == "count":
            if len(files) > 1:
                raise InputError("To cut several recordings into windows, give the --spacing of their starts.")
            starts = starts._replace(values=np.zeros(1), clock="seconds", note="Time is in seconds.")
        messages.note(starts.note)
        indicators = [name for name in files[0].indicators if all(name in each.indicators for each in files)]
        wanted, blocks = [match_key(bare(name)) for name in channels], []
        for each in files:
            order = list(map([match_key(bare(name)) for name in each.channels].index, wanted))
            own = each.values[:, order][:, :, list(map(each.indicators.index, indicators))]
            blocks.append(own.reshape(len(own), -1))
        titles = [f"{channel}_{name}" for channel in channels for name in indicators]
        if twice := [title for title, count in Counter(titles).items() if count > 1]:
            raise InputError(f"Two columns would be named '{twice[0]}'. Rename a channel, or choose with --channels.")
        times = np.concatenate([start + each.offsets for start, each in zip(starts.values, files, strict=True)])
        frame = pd.DataFrame(np.vstack(blocks), columns=titles)
        dated = starts.clock == "date"
        frame.insert(0, "time", pd.to_datetime(np.rint(times * 1e6), unit="us") if dated else times.round(9))
        frame.attrs["clock"] = starts.clock
        if holed := [each.path for each in files if np.isnan(each.values[:, :, 0]).any()]:
            messages.warn(f"{listed(holed)}: a channel has blank or infinite samples, so its cells are empty.")
        if dead := [
            each.path for each in files if (np.isnan(each.values[:, :, 3]) > np.isnan(each.values[:, :, 0])).any()
        ]:
            messages.warn(f"{listed(dead)}: a channel is constant, as from a dead sensor.")
        return frame.sort_values("time", kind="stable")


def _not_integrated(files: Sequence[Measured], channels: Sequence[str]) -> list[str]:
    """Return the velocity columns of the channels that are no acceleration in any file."""
    integrated = {
        match_key(bare(name))
        for each in files
        for name, quantity in zip(each.channels, each.quantities, strict=True)
        if quantity not in MOTIONS
    }
    return [f"{channel}_velocity" for channel in channels if match_key(bare(channel)) not in integrated]


def _merged_warnings(files: Sequence[Measured]) -> list[str]:
    """Return the files' warnings, with one for all the files that share the same words."""
    paths: dict[str, list[Path]] = {}
    for each in files:
        for warning in each.messages.warnings if each.messages else ():
            named = [each.path] if warning.startswith(f"{each.path}: ") else []
            paths.setdefault(warning.removeprefix(f"{each.path}: "), []).extend(named)
    return [f"{listed(own, 2)}: {text}" if own else text for text, own in paths.items()]


def _alike(files: Sequence[Measured], messages: Messages) -> dict[Path, Measured]:
    """Those with the usual channels, and at least half the usual length."""
    if not files:
        return {}
    weights, counts = Counter[tuple[str, ...]](), Counter(each.layout for each in files)
    for each in files:
        weights[each.layout] += each.samples * len(each.channels)
    usual, kept = max(counts, key=lambda layout: (counts[layout], weights[layout])), {}
    length = int(np.quantile([each.samples for each in files if each.layout == usual], 0.5, method="higher"))
    for each in files:
        if each.layout != usual:
            messages.warn(f"Left out: {each.path} has the channels {listed(each.channels)}, unlike the others.")
        elif 2 * each.samples < length:
            messages.warn(f"Left out: {each.path} has {each.samples:,} samples, and most have {length:,}.")
        else:
            kept[each.path] = each
    if short := [each.path for each in kept.values() if each.samples < 0.9 * length]:
        messages.warn(f"{listed(short)}: shorter than the usual {length:,} samples, and perhaps cut off.")
    return kept
