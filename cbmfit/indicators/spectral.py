"""The RMS of parts of a signal's spectrum. Spectra are scaled so that their bins add up to the mean square."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from cbmfit.core.readings import Floats

SLIP = 0.02
"""How far off a fault frequency may be."""
CYCLES, MIN_CYCLES = 80, 30
"""Of a tracked tone, in a frame of its spectrogram."""


@lru_cache(maxsize=8)
def _hann(size: int) -> Floats:
    window = np.hanning(size + 1)[:-1]
    return np.asarray(window * math.sqrt(2 / size / (window @ window)))


def power(signal: Floats) -> Floats:
    """Along the last axis, without the mean, under Hann's window."""
    size = signal.shape[-1]
    found = np.abs(fft.rfft((signal - signal.mean(axis=-1, keepdims=True)) * _hann(size))) ** 2
    found[..., [0, *[-1] * (size % 2 == 0)]] /= 2
    return np.asarray(found)


def band_rms(powers: Floats, hertz: Floats, low: float, high: float) -> float:
    return math.sqrt(powers[(low <= hertz) & (hertz < high * (1 + 1e-12))].sum())


def envelope(signal: Floats, hertz: Floats, low: float, high: float) -> Floats:
    """The size of the analytic signal of a band."""
    inside = 2 * fft.rfft(signal) * ((low <= hertz) & (hertz <= high) & (hertz > 0))
    return np.asarray(np.abs(fft.ifft(inside, len(signal))))


def half_width(tone: float, resolution: float) -> float:
    """Return how far to each side of a fault's harmonic its band reaches."""
    return max(SLIP * tone, 2 * resolution)


def harmonics_rms(powers: Floats, hertz: Floats, tone: float, harmonics: Sequence[int]) -> float:
    near = [np.abs(hertz - k * tone) <= half_width(k * tone, hertz[1]) for k in harmonics]
    return math.sqrt(powers[np.any(near, axis=0)].sum())


def tracked_rms(signal: Floats, rate: float, tone: float, drift: float) -> float:
    """The indicator of Do, Assaf, Scarf and Iung: the RMS of a band that follows a tone through the spectrogram.

    In each frame the band lies around the strongest bin within `drift` of the tone. The noise that the band would hold
    without the tone, judged from the spectrum around, is taken off.
    """
    size = min(len(signal), fft.next_fast_len(round(CYCLES * rate / tone)))
    starts = np.linspace(0, len(signal) - size, 1 + math.ceil(2 * (len(signal) - size) / size)).astype(int)
    centre = tone * size / rate
    half, first = max(round(0.0375 * centre), 2), math.floor(0.6 * centre)
    frames, blocks = sliding_window_view(signal, size), np.array_split(starts, 1 + len(starts) * size // 2**20)
    powers = np.vstack(
        [power(frames[block])[:, first : math.ceil(1.4 * centre) + half] for block in blocks if len(block)]
    )
    low, high = (round(centre * (1 + side * drift)) - first for side in (-1, 1))
    despiked_levels = np.pad(powers[:, low : high + 1], [(1, 1), (0, 0)])
    ridge = low + np.argmax(despiked_levels[:-2] + 2 * despiked_levels[1:-1] + despiked_levels[2:], axis=1)
    inside = np.abs(np.arange(powers.shape[1]) - ridge[:, None]) <= half
    total, floor = float(powers[inside].sum()), float(np.median(powers[~inside])) / math.log(2) * inside.sum()
    return math.sqrt(max(total - floor, 0.1 * total) / len(powers))
