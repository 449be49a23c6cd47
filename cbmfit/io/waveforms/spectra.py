"""Tell a spectrum from a time waveform. Its lines would pass for samples, and give indicators that mean nothing."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.io.tables.columns.names import has_word, words
from cbmfit.io.tables.table import Messages

MAX_LINES = 2**21
"""A longer channel is taken to be a waveform without a look at its values."""
_FREQUENCY = r"f|fre?qs?|frequenc(y|ies|e)|frequenz|fréquence|frecuencia|frequenza|k?hz|hertz|cpm|частота|频率|周波数"
_OF_MACHINE = r"shaft|speed|motor|drive|supply|rotor|rotation(al)?|tacho?|vfd|inverter|sampl(e|ing)"
_SPECTRAL = r"spectr(um|a|al|e)|spektrum|espectro|fft|psd|asd|autopower|频谱"
_DECIBELS = r"(?i)(?<![a-z])db(a|c|z|v|[uµμ]v|m|u|g|fs|spl)?(?![a-z\d])|de[cz]ibel"
_REMEDY = "Export the time waveform instead, or make a table of readings from the spectra's overall levels."


def is_frequency_axis(title: str, column: NDArray[Any]) -> bool:
    """Return whether a column is named for frequency or order, and runs one way throughout."""
    is_order = words(title)[:1] in (("order",), ("orders",)) and bool((column[:16] % 1).any())
    if has_word(title, _OF_MACHINE) or not (is_order or has_word(title, _FREQUENCY)):
        return False
    steps = np.diff(column[:MAX_LINES].astype(float))
    onward = max(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0))
    return bool(onward >= len(steps) - 1)  # An unshifted FFT turns back once, to its negative frequencies.


def check_titles(name: str, axes: Mapping[str, NDArray[Any]], channels: Sequence[tuple[str, NDArray[Any]]]) -> None:
    """Refuse a file in which one of the `axes` is frequency, or every channel is named as a spectrum."""
    for title, column in axes.items():
        if is_frequency_axis(title, column):
            raise InputError(f"{name} holds a spectrum, not a waveform: its rows go by '{title}'. {_REMEDY}")
    if channels and all(_named_spectrum(title, column) for title, column in channels):
        raise InputError(f"{name} holds a spectrum, not a waveform, as the name '{channels[0][0]}' says. {_REMEDY}")


def check_decibels(name: str, headers: Sequence[str], channels: Sequence[NDArray[Any]]) -> None:
    """Refuse a channel in decibels. Spelled 'DB' or 'db' it may be a drive-end bearing, which stays near zero."""
    for header, column in zip(headers, channels, strict=True):
        if match := re.search(_DECIBELS, header):
            values = column[:MAX_LINES]
            if match[0][:2] not in ("DB", "db") or abs(np.nanmedian(values)) > max(10.0, float(np.nanstd(values))):
                raise InputError(
                    f"{name}: '{header}' is in decibels, as a spectrum or a record of levels is, not a waveform. "
                    f"{_REMEDY} To use other channels, or this one all the same, name them with --channels."
                )


def check_values(name: str, channels: Mapping[str, NDArray[Any]], may_refuse: bool, messages: Messages) -> None:
    """Refuse channels that are all clearly spectra, if that is allowed, and warn of those that could be."""
    suspects = {title: values for title, column in channels.items() if (values := _magnitudes(column)) is not None}
    if may_refuse and len(suspects) == len(channels) and all(map(_has_lines, suspects.values())):
        raise InputError(
            f"{name} looks like a spectrum, not a waveform: its values are never negative, with a few narrow peaks "
            f"over a low floor. {_REMEDY} If it is a waveform, give --channels {','.join(channels)}."
        )
    for title in suspects:
        messages.warn(
            f"{name}: '{title}' is never negative and has high peaks, as a spectrum, an envelope or a tachometer has. "
            "Its indicators mean what they say only if it is a waveform (--channels)."
        )


def _named_spectrum(title: str, column: NDArray[Any]) -> bool:
    """Return whether a channel is named as a spectrum. A waveform named for its analyser swings about zero."""
    return has_word(title, _SPECTRAL) and (has_word(title, "db") or not np.any(column[:MAX_LINES] < 0))


def _magnitudes(column: NDArray[Any]) -> Floats | None:
    """Return the values if none is negative and the largest is far above most. An offset waveform is not so."""
    if len(column) > MAX_LINES or not (column[:64].min() >= 0 and column.min() >= 0):
        return None
    values = column.astype(float)
    return values if 0 < 10 * np.median(values) < values.max() else None


def _has_lines(values: Floats) -> bool:
    """Return whether the highest peak is narrow, unlike an impact, and the peaks do not recur throughout."""
    low, floor, high = np.quantile(values, [0.1, 0.5, 0.9])
    if high - low < 0.5 * floor:  # This is a steady level with a glitch.
        return False
    top = int(values.argmax())
    width = np.count_nonzero(values[max(top - 20, 0) : top + 21] > values[top] / 4)
    heights = [part.max() for part in np.array_split(values, 8)]
    return bool(values[top] > 20 * floor and width <= 9 and np.median(heights) < values[top] / 5)
