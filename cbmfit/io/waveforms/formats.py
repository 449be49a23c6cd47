"""Read a WAV, MAT, NPY or table file as a `Recording`. The content decides the format, whatever the suffix."""

import io
import re
import stat
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from cbmfit.core.errors import InputError
from cbmfit.core.text import listed, match_key
from cbmfit.io.tables.cells.numbers import read_numbers
from cbmfit.io.tables.cells.text import column_kind, matches
from cbmfit.io.tables.cells.times import date_and_time_columns, read_times
from cbmfit.io.tables.context import ReadContext
from cbmfit.io.tables.formats.loader import load_file
from cbmfit.io.tables.table import Messages, Table
from cbmfit.io.text import read_bytes
from cbmfit.io.waveforms.clocks import Clock, Rate, names_time, sampling_rate, variable_rates
from cbmfit.io.waveforms.codes import without_codes
from cbmfit.io.waveforms.matlab import MAX_MAT_BYTES, read_arrays
from cbmfit.io.waveforms.recording import MIN_SAMPLES, Recording, channel_positions, without_clock
from cbmfit.io.waveforms.spectra import check_decibels, check_values, is_frequency_axis
from cbmfit.io.waveforms.wav import read_wav

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_SIMPLE_NAME = re.compile(r"[A-Za-z][\w()\[\]/^ -]*", re.ASCII)
FARTHEST_DATE = 8.52e15
"""The most microseconds from 1970 that every version of pandas can hold as a date."""


def read_recording(path: Path, context: ReadContext, channels: Sequence[str] = ()) -> Recording:
    """Return the file's waveforms: those that `channels` names, or else all."""
    recording = _read(path, context, channels)
    if not channels:
        check_decibels(str(path), recording.headers, recording.channels)
    if not recording.zero:
        named = dict(zip(recording.names, recording.channels, strict=True))
        check_values(str(path), named, not (recording.timed or channels), context.messages)
    return recording


def _read(path: Path, context: ReadContext, channels: Sequence[str]) -> Recording:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path} is a pipe or a device. Save the recording as a file.")
        with path.open("rb") as stream:
            head = stream.read(8192)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    wav, npy = head.startswith((b"RIFF", b"RIFX", b"RF64")), head.startswith(b"\x93NUMPY")
    if not (wav or npy or head.startswith(b"MATLAB") or path.suffix.lower() == ".mat"):
        return (_plain_text(path, head, context.decimal) or _table(path, context)).only(str(path), channels)
    try:
        if wav:
            return read_wav(path, context.messages).only(str(path), channels)
        return _npy(path, channels) if npy else _mat(path, channels, context.messages)
    except InputError:
        raise
    except Exception as error:  # These libraries raise nearly anything on a damaged file.
        raise InputError(f"{path} is damaged, or of a kind that cannot be read ({error!s:.200}).") from None


def _npy(path: Path, channels: Sequence[str]) -> Recording:
    data = np.load(path, mmap_mode="r", allow_pickle=False)
    named = {name: data[name] for name in data.dtype.names or ()}
    return _arrays(path, named or {"": data}, channels)


def _mat(path: Path, channels: Sequence[str], messages: Messages) -> Recording:
    content, skipped = read_bytes(path, MAX_MAT_BYTES), list[str]()
    variables = list(_version_4(content, skipped) if 0 in content[:4] else read_arrays(str(path), content, skipped))
    arrays = dict(variables)
    if len(arrays) < len(variables):
        raise InputError(f"{path} holds several structures with the same fields. Save each recording in its own file.")
    single = {name: float(value.item()) for name, value in arrays.items() if value.size == 1 and value.item() > 0}
    rpm = next((value for name, value in single.items() if name.lower().endswith("rpm")), None)
    skipped += [f"'{name}' ({value.size} values)" for name, value in arrays.items() if 1 < value.size < MIN_SAMPLES]
    waveforms = {name: value for name, value in arrays.items() if value.size >= MIN_SAMPLES}
    unread = f"Skipped {listed(skipped)}. Only real vectors and matrices of {MIN_SAMPLES} samples or more are read."
    try:
        recording = _arrays(path, waveforms, channels, rates=variable_rates(single), rpm=rpm)
    except InputError as error:
        raise InputError(f"{error} {unread}" if skipped else str(error)) from None
    if skipped and not channels:
        messages.warn(f"{path}: {unread} If {listed(recording.names)} is all you need, say so with --channels.")
    return recording


def _version_4(content: bytes, skipped: list[str]) -> list[tuple[str, Any]]:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        variables = loadmat(io.BytesIO(content))
    arrays = []
    for name, value in variables.items():
        if not isinstance(value, np.ndarray):
            skipped.append(f"'{name}' (sparse)")
        elif value.dtype.kind == "c":
            skipped.append(f"'{name}' (complex)")
        elif value.dtype.kind in "fiu":
            arrays.append((name, value))
    return arrays


def _arrays(path: Path, arrays: Mapping[str, Any], channels: Sequence[str], **known: Any) -> Recording:
    """Return arrays as a recording. The longer side of a matrix is time, and `channels` choose the length."""
    titles, columns = list[str](), list[Any]()
    for name, array in arrays.items():
        array = np.squeeze(array)
        if array.ndim not in (1, 2) or array.dtype.kind not in "fiu":
            if channels and len(arrays) > 1 and match_key(name) not in map(match_key, channels):
                continue
            raise InputError(f"{path} must hold vectors or a matrix of real numbers, not {array.dtype} {array.shape}.")
        rows = [array] if array.ndim == 1 else list(array if len(array) < array.shape[1] else array.T)
        several = [f"{name}{k}" if len(arrays) > 1 else "" for k in range(1, len(rows) + 1)]
        titles, columns = titles + ([name] if array.ndim == 1 else several), columns + rows
    if len(arrays) == 1 and list(map(match_key, arrays)) == list(map(match_key, channels)):
        channels = ()
    elif channels and len(arrays) > 1:
        lengths = {len(columns[k]) for k in channel_positions(str(path), titles, channels)}
        kept = [k for k, column in enumerate(columns) if len(column) in lengths]
        titles, columns = [titles[k] for k in kept], [columns[k] for k in kept]
    if len({len(column) for column in columns}) > 1:
        sizes = ", ".join(f"{title} {len(column):,}" for title, column in zip(titles[:8], columns, strict=False))
        raise InputError(f"{path} holds arrays of unlike lengths ({sizes}). Choose some of one length with --channels.")
    return without_clock(str(path), titles, columns, binary=True, **known).only(str(path), channels)


def _plain_text(path: Path, head: bytes, decimal: str | None) -> Recording | None:
    """Read a file of bare numbers quickly, under one row of simple names at most. Return None for any other."""
    lines = head.decode("latin-1").splitlines()[:40]
    if len(lines) < 3 or decimal == ",":
        return None
    separator = next((mark for mark in "\t;, " if mark in lines[1]), ",")
    titles = lines[0].split(separator)
    row = re.compile(separator.join([_NUMBER] * len(titles)))
    headed = all(_SIMPLE_NAME.fullmatch(title) and title.lower() != "nan" for title in titles)
    if not all(map(row.fullmatch, lines[headed:-1])) or (headed and len({*titles}) < len(titles)):
        return None
    if not (headed or decimal) and all(re.fullmatch(r"-?\d+,\d+", line) for line in lines[:-1]):
        return None
    keys = [str(k) for k in range(len(titles))]
    try:
        table = csv.read_csv(
            pa.BufferReader(read_bytes(path)),
            csv.ReadOptions(use_threads=False, column_names=keys, skip_rows=int(headed), block_size=1 << 22),
            csv.ParseOptions(delimiter=separator, quote_char=False),
            csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.float64()), null_values=[]),
        )
    except pa.ArrowInvalid:
        return None
    titles = [title.strip() if headed else "" for title in titles]
    return without_clock(str(path), titles, [column.to_numpy() for column in table.columns])


def _table(path: Path, context: ReadContext) -> Recording:
    table, clock = load_file(path, context), None
    _rejoin_decimals(table, context.decimal)
    kinds = {name: column_kind(cells) for name, cells in table.columns.items()}
    if dated := [name for name, kind in kinds.items() if kind in ("date", "clock")]:
        times = read_times(table, date_and_time_columns(table, dated[0]), replace(context, messages=Messages()))
        origin = "day" if times.clock == "durations" else "date"
        if abs(times.values[0]) > FARTHEST_DATE:
            raise InputError(f"{table.place(0, dated[0])}: the time is not between the years 1700 and 2240.")
        hertz = sampling_rate((times.values - times.values[0]) / 1e6)
        rate = Rate(hertz, f"the times in the column '{dated[0]}'") if hertz else None
        clock = Clock(float(times.values[0]) / 1e6, origin, rate)
    names = [name for name, kind in kinds.items() if kind == "number"]
    if unread := [name for name in kinds if name not in names and name not in dated]:
        context.messages.note(f"Columns that do not hold plain numbers are skipped: {listed(unread)}.")
    table.check_distinct(names)
    columns = [read_numbers(table, name, context) for name in names]
    titles = []
    for name, column in zip(names, columns, strict=True):
        measured = f"{name} ({table.measures[name]})" if name in table.measures else name
        is_axis = names_time(name) or is_frequency_axis(measured, column)
        titles.append(re.sub(r"^column\d+$", "", measured if is_axis else name))
    return without_clock(str(path), titles, columns, clock=clock, measures=table.measures)


def _rejoin_decimals(table: Table, decimal: str | None) -> None:
    """Rejoin one channel with decimal commas, which was split into a column and an unnamed one of digits."""
    if table.separator != "," or len(table.columns) != 2 or decimal == "." or "column2" not in table.columns:
        return
    (name, whole), (_, part) = table.columns.items()
    if matches(whole, r"[-+]?\d+").all() and matches(part, r"\d*([eE][-+]?\d+)?").all():
        if not decimal:
            raise InputError(
                f"{table.name}: '{whole[0]},{part[0]}' could be one channel with a decimal comma, or two of whole "
                "numbers. Say which with --decimal , or --decimal ."
            )
        table.columns = {name: np.char.add(np.char.add(np.array(whole, str), "."), np.array(part, str)).astype(float)}


def is_waveform(path: Path) -> bool:
    """Return whether a file is clearly a waveform and not a table of readings: long, and swinging about zero.

    A file that cannot be a table of readings may swing about an offset.
    """
    try:
        recording = read_recording(path, ReadContext())
    except InputError:
        return False
    if recording.samples < (500 if recording.may_be_readings else 200):
        return False
    starts = [without_codes(channel[:20_000].astype(float))[0] for channel in recording.channels]
    signs = (np.sign(start if recording.may_be_readings else start - start.mean()) for start in starts)
    return all(np.mean(np.diff(sign) != 0) > 0.02 and abs(sign.mean()) < 0.7 for sign in signs)
