"""Read WAV files, and check their length. SciPy says nothing if there are fewer or more samples than stated."""

import io
import re
import struct
import warnings
from pathlib import Path
from typing import NamedTuple

from cbmfit.core.errors import InputError
from cbmfit.io.tables.table import Messages
from cbmfit.io.waveforms.clocks import Rate
from cbmfit.io.waveforms.recording import Recording, without_clock

MAX_CHUNKS = 10_000


class _Samples(NamedTuple):
    """Where the samples lie in the file. All are in bytes, and a frame holds one sample of each channel."""

    start: int
    stated: int
    frame: int


def read_wav(path: Path, messages: Messages) -> Recording:
    """Return the recording in a WAV file. Integer samples are scaled to fractions of full scale."""
    from scipy.io import wavfile

    start, stated, frame = _find_samples(path)
    present = path.stat().st_size - start
    with warnings.catch_warnings(action="ignore", category=wavfile.WavFileWarning), path.open("rb") as stream:
        if present < stated:
            messages.warn(
                f"{path}: it is cut off, with {present // frame:,} of the {stated // frame:,} samples that its header "
                "states. The indicators are of that part."
            )
            rate, data = wavfile.read(io.BytesIO(stream.read(start + present - present % frame)))
        else:
            stream.seek(start + stated)
            if present - stated > 128 and not re.match(rb"\0?([A-Za-z_][\w ]{3}|ID3|TAG)", stream.read(5)):
                _unstated(path, stated // frame, (present - stated) // frame, messages)
            try:
                rate, data = wavfile.read(path, mmap=True)
            except ValueError:  # Samples of three bytes cannot be mapped.
                rate, data = wavfile.read(path)
    full_scale = 2.0 ** (8 * data.itemsize - 1) if data.dtype.kind in "iu" else 1.0
    columns = [data] if data.ndim == 1 else list(data.T)
    zero = full_scale if data.dtype.kind == "u" else 0.0
    rates = [Rate(float(rate), "the WAV header")]
    titles = [""] * len(columns)
    return without_clock(str(path), titles, columns, rates, timed=True, binary=True, gain=1 / full_scale, zero=zero)


def _unstated(path: Path, stated: int, further: int, messages: Messages) -> None:
    """Tell of samples beyond the stated length, which a recorder leaves when it is switched off."""
    fault = (
        f"{path}: its header states {stated:,} samples, and about {further:,} more follow, as when a recording is cut "
        "off. To use those, save it again with an audio editor."
    )
    if not stated:
        raise InputError(fault)
    messages.warn(fault)


def _find_samples(path: Path) -> _Samples:
    frame, long_size = 0, None
    with path.open("rb") as stream:
        order = ">" if stream.read(12).startswith(b"RIFX") else "<"
        for _ in range(MAX_CHUNKS):
            if len(head := stream.read(8)) < 8:
                break
            (kind, size), start = struct.unpack(order + "4sI", head), stream.tell()
            if kind == b"data" and frame:
                return _Samples(start, size if long_size is None else long_size, frame)
            if kind == b"fmt ":
                (frame,) = struct.unpack(order + "12xH", stream.read(14))
            elif kind == b"ds64":
                (long_size,) = struct.unpack("<8xQ", stream.read(16))
            stream.seek(start + size + size % 2)
    raise ValueError("it ends before its samples begin")
