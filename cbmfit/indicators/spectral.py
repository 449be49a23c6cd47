"""Spectral indicators: the RMS of a band, of the envelope spectrum at a fault frequency, and of a tracked tone.

The power spectrum is scaled so that its bins add up to the mean square. So the RMS of any set of bins is the root of
their sum, and a tone of amplitude A gives A / sqrt(2). The envelope is the magnitude of the analytic signal (the
Hilbert transform) of a band. The tracked tone is the indicator of Do, Assaf, Scarf and Iung.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from cbmfit.core.readings import Floats

SLIP = 0.02
"""The share by which slip may move a fault frequency."""
CYCLES, MIN_CYCLES = 80, 30
"""The cycles of a tracked tone in a frame of its spectrogram: as many as are used, and as few as will do."""


@lru_cache(maxsize=8)
def _hann(size: int) -> Floats:
    window = np.hanning(size + 1)[:-1]
    return np.asarray(window * math.sqrt(2 / size / (window @ window)))


def power(signal: Floats) -> Floats:
    """Return the one-sided power spectrum along the last axis, without the mean and under a Hann window."""
    size = signal.shape[-1]
    powers = np.abs(fft.rfft((signal - signal.mean(axis=-1, keepdims=True)) * _hann(size))) ** 2
    powers[..., [0] if size % 2 else [0, -1]] /= 2  # The bins at zero and at the Nyquist frequency have no mirror.
    return np.asarray(powers)


def band_rms(powers: Floats, hertz: Floats, low: float, high: float) -> float:
    return math.sqrt(powers[(low <= hertz) & (hertz < high * (1 + 1e-12))].sum())


def envelope(signal: Floats, hertz: Floats, low: float, high: float) -> Floats:
    """Return the envelope of the band from `low` to `high` Hz, which is the magnitude of its analytic signal."""
    inside = 2 * fft.rfft(signal) * ((low <= hertz) & (hertz <= high) & (hertz > 0))
    return np.asarray(np.abs(fft.ifft(inside, len(signal))))


def half_width(tone: float, resolution: float) -> float:
    """Return how far to each side of a fault's harmonic its band reaches."""
    return max(SLIP * tone, 2 * resolution)


def harmonics_rms(powers: Floats, hertz: Floats, tone: float, harmonics: Sequence[int]) -> float:
    """Return the RMS of the bands around these harmonics of a fault frequency."""
    near = [np.abs(hertz - k * tone) <= half_width(k * tone, hertz[1]) for k in harmonics]
    return math.sqrt(powers[np.any(near, axis=0)].sum())


def tracked_rms(signal: Floats, rate: float, tone: float, drift: float) -> float:
    """Return the RMS of a band that follows a tone through the spectrogram.

    In each frame the band lies around the strongest bin within `drift` of the tone. The noise that the band would hold
    without the tone, judged from the spectrum around, is taken off.
    """
    size = min(len(signal), fft.next_fast_len(round(CYCLES * rate / tone)))
    starts = np.linspace(0, len(signal) - size, 1 + math.ceil(2 * (len(signal) - size) / size)).astype(int)
    centre = tone * size / rate
    half, first = max(round(0.0375 * centre), 2), math.floor(0.6 * centre)
    frames, blocks = sliding_window_view(signal, size), np.array_split(starts, 1 + len(starts) * size // 2**20)
    bins = slice(first, math.ceil(1.4 * centre) + half)
    powers = np.vstack([power(frames[block])[:, bins] for block in blocks if len(block)])
    low, high = (round(centre * (1 + side * drift)) - first for side in (-1, 1))
    padded = np.pad(powers[:, low : high + 1], [(1, 1), (0, 0)])
    strongest = low + np.argmax(padded[:-2] + 2 * padded[1:-1] + padded[2:], axis=1)
    inside = np.abs(np.arange(powers.shape[1]) - strongest[:, None]) <= half
    total, noise = float(powers[inside].sum()), float(np.median(powers[~inside])) / math.log(2) * inside.sum()
    return math.sqrt(max(total - noise, 0.1 * total) / len(powers))
