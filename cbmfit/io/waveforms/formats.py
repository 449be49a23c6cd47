"""WAV, MAT, NPY and tables to a `Recording`. The content decides the format, whatever the suffix."""

import io
import re
import stat
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from cbmfit.errors import InputError
from cbmfit.io.tables.cells import column_kind, matches
from cbmfit.io.tables.dates import DateOrder
from cbmfit.io.tables.names import time_rank
from cbmfit.io.tables.numbers import read_numbers
from cbmfit.io.tables.sources import Loader
from cbmfit.io.tables.table import Log, Table
from cbmfit.io.tables.times import read_times, with_partner
from cbmfit.io.text import read_bytes
from cbmfit.io.waveforms.matlab import MAX_MAT_BYTES, read_arrays
from cbmfit.io.waveforms.recording import LEAST_SAMPLES, Recording, sampling_rate, without_clock

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
FARTHEST_DATE = 8.52e15
"""In microseconds from 1970, and within what every version of pandas can hold."""
_RATES = re.compile(r"(?i)fs|sr|rate|sampl(e|ing)_?(rate|freq(uency)?)")


def read_recording(path: Path, loader: Loader, order: DateOrder) -> Recording:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path} is a pipe or a device. Save the recording as a file.")
        with path.open("rb") as stream:
            head = stream.read(8192)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    forms = {b"RIFF": _wav, b"RIFX": _wav, b"RF64": _wav, b"\x93NUMPY": _npy, b"MATLAB": _mat}
    read = next((read for mark, read in forms.items() if head.startswith(mark)), None)
    if read is None and path.suffix.lower() != ".mat":
        return _plain_text(path, head, loader.decimal) or _table(path, loader, order)
    try:
        return (read or _mat)(path)
    except InputError:
        raise
    except Exception as error:  # These libraries raise nearly anything on a damaged file.
        raise InputError(f"{path} is damaged, or of a kind that cannot be read ({error!s:.200}).") from None


def _wav(path: Path) -> Recording:
    from scipy.io import wavfile

    with warnings.catch_warnings(action="ignore", category=wavfile.WavFileWarning):
        try:
            rate, data = wavfile.read(path, mmap=True)
        except ValueError:  # Samples of three bytes cannot be mapped.
            rate, data = wavfile.read(path)
    full = 2.0 ** (8 * data.itemsize - 1) if data.dtype.kind in "iu" else 1.0
    columns = list(data.reshape(len(data), -1).T)
    known = {"rate": float(rate), "gain": 1 / full, "zero": full * (data.dtype.kind == "u")}
    return without_clock(str(path), [""] * len(columns), columns, **known)


def _npy(path: Path) -> Recording:
    data = np.load(path, mmap_mode="r", allow_pickle=False)
    named = {name: data[name] for name in data.dtype.names or ()}
    return _arrays(path, named or {"": data})


def _mat(path: Path) -> Recording:
    content = read_bytes(path, MAX_MAT_BYTES)
    found = list(_version_4(content) if 0 in content[:4] else read_arrays(str(path), content))
    arrays = dict(found)
    if len(arrays) < len(found):
        raise InputError(f"{path} holds several structures with the same fields. Save each recording in its own file.")
    single = {name: float(value.item()) for name, value in arrays.items() if value.size == 1 and value.item() > 0}
    rate = next((value for name, value in single.items() if _RATES.fullmatch(name)), None)
    rpm = next((value for name, value in single.items() if name.lower().endswith("rpm")), None)
    return _arrays(path, {name: value for name, value in arrays.items() if value.size >= LEAST_SAMPLES}, rate, rpm)


def _version_4(content: bytes) -> list[tuple[str, Any]]:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        found = loadmat(io.BytesIO(content)).items()
    return [(name, value) for name, value in found if isinstance(value, np.ndarray) and value.dtype.kind in "fiu"]


def _arrays(path: Path, arrays: Mapping[str, Any], rate: float | None = None, rpm: float | None = None) -> Recording:
    """The longer side of a matrix is time."""
    titles, columns = list[str](), list[Any]()
    for name, array in arrays.items():
        array = np.squeeze(array)
        if array.ndim not in (1, 2) or array.dtype.kind not in "fiu":
            raise InputError(f"{path} must hold vectors or a matrix of real numbers, not {array.dtype} {array.shape}.")
        rows = [array] if array.ndim == 1 else list(array if len(array) < array.shape[1] else array.T)
        several = [f"{name}{k}" * (len(arrays) > 1) for k in range(1, len(rows) + 1)]
        titles, columns = titles + ([name] if array.ndim == 1 else several), columns + rows
    if len({len(column) for column in columns}) > 1:
        sizes = ", ".join(f"{title} {len(column):,}" for title, column in zip(titles[:8], columns, strict=False))
        raise InputError(f"{path} holds arrays of unlike lengths ({sizes}). Save the channels alone.")
    return without_clock(str(path), titles, columns, rate=rate, rpm=rpm)


def _plain_text(path: Path, head: bytes, decimal: str | None) -> Recording | None:
    """Nothing but numbers with points, under one row of simple names at most. The table reader takes all else."""
    lines = head.decode("latin-1").splitlines()[:40]
    if len(lines) < 3 or decimal == ",":
        return None
    separator = next((each for each in "\t;, " if each in lines[1]), ",")
    titles = lines[0].split(separator)
    row = re.compile(separator.join([_NUMBER] * len(titles)))
    headed = all(
        re.fullmatch(r"[A-Za-z][\w()\[\]/^ -]*", title, re.ASCII) and title.lower() != "nan" for title in titles
    )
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
    titles = [title.strip() * headed for title in titles]
    return without_clock(str(path), titles, [column.to_numpy() for column in table.columns])


def _table(path: Path, loader: Loader, order: DateOrder) -> Recording:
    table, known = loader.file(path), dict[str, Any]()
    _rejoin_decimals(table, loader.decimal)
    kinds = {name: column_kind(cells) for name, cells in table.columns.items()}
    if dated := [name for name, kind in kinds.items() if kind in ("date", "clock")]:
        times = read_times(table, with_partner(table, dated[0]), loader.decimal, order, Log())
        clock = "day" if times.clock == "durations" else "date"
        if abs(times.values[0]) > FARTHEST_DATE:
            raise InputError(f"{table.place(0, dated[0])}: the time is not between the years 1700 and 2240.")
        known = {"start": float(times.values[0]) / 1e6, "clock": clock}
        known |= {"rate": sampling_rate((times.values - times.values[0]) / 1e6)}
    names = [name for name, kind in kinds.items() if kind == "number"]
    table.check_distinct(names)
    columns = [read_numbers(table, name, loader.decimal, loader.log) for name in names]
    titles = [
        f"{name} ({table.measures[name]})" if time_rank(name) == 0 and name in table.measures else name
        for name in names
    ]
    return without_clock(str(path), [re.sub(r"^column\d+$", "", title) for title in titles], columns, **known)


def _rejoin_decimals(table: Table, decimal: str | None) -> None:
    """A single channel with decimal commas looks like two columns, of which the second is unnamed and only digits."""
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


def oscillates(path: Path) -> bool:
    """Whether a file is plainly a waveform, and no table of readings: long, and swinging about zero."""
    try:
        recording = read_recording(path, Loader(Log()), DateOrder())
    except InputError:
        return False
    signs = (np.sign(own[:20_000] - np.float64(recording.zero)) for own in recording.channels)
    return recording.samples >= 500 and all(
        np.mean(np.diff(own) != 0) > 0.02 and abs(own.mean()) < 0.7 for own in signs
    )
