"""The velocity RMS from 10 to 1,000 Hz, as in ISO 20816, from a recording of acceleration.

    velocity² = sum over the band of P(f) / (2 pi f)², where P is the power spectrum of the acceleration

That is right when the recording holds many cycles of the lowest frequency. With few, a window spreads each tone over
lines whose weights differ severalfold, so the weights of the lowest lines are fitted instead: a tone of any phase, and
white noise, must get their exact values.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from cbmfit.core.readings import Floats
from cbmfit.indicators.spectral import band_rms, power

USUAL_EDGE, SLOW_EDGE, UPPER_EDGE = 10.0, 2.0, 1000.0
SLOW_RPM = 600
"""Below this speed the shaft's own frequency is under the usual lower edge, and ISO 20816 measures from 2 Hz."""
MANY_CYCLES, FITTED_CYCLES, TRANSITION = 10, 24, 0.65
"""In cycles per recording: where the plain weights will do, how far the fitted ones go, and half the edge's width."""


def measurable(samples: int, rate: float, edge: float) -> bool:
    """Return whether a recording reaches the upper edge, and holds one cycle of the lower."""
    return rate >= 2 * UPPER_EDGE and edge * samples / rate >= 1 - 1e-3


def lowest_whole_tone(seconds: float, edge: float) -> float:
    """Return the frequency from which a tone counts in full. One between that and the edge reads low."""
    return edge + (TRANSITION if edge * seconds < MANY_CYCLES else 2) / seconds


def velocity_rms(signal: Floats, rate: float, edge: float) -> float:
    """Return the RMS from `edge` to 1,000 Hz of the signal's integral, in its unit times seconds."""
    size, seconds = len(signal), len(signal) / rate
    if edge * seconds >= MANY_CYCLES:
        hertz = np.arange(1, size // 2 + 1) / seconds
        return band_rms(power(signal)[1:] / (2 * math.pi * hertz) ** 2, hertz, edge, UPPER_EDGE)
    cycles = np.arange(1, min(int(2 * UPPER_EDGE * seconds), size - 1) + 1) / 2
    even, odd = _line_powers(signal, len(cycles))
    weights = np.tile(_plain_weights(cycles), (2, 1))
    fitted = _fitted_weights(round(edge * seconds, 3))
    weights[:, : fitted.shape[1]] = fitted
    return math.sqrt(weights[0] @ even + weights[1] @ odd) * seconds / (2 * math.pi)


def _line_powers(signal: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the powers of the parts that are even and odd about the middle, at lines half a cycle apart.

    The sine window is narrower than Hann's, so neighbouring tones interfere less. No offset gets through.
    """
    size = signal.shape[-1]
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size)
    centred = signal - np.average(signal, axis=-1, weights=window, keepdims=True)
    lines = fft.rfft(centred * window, 2 * size)[..., 1 : count + 1]
    lines = lines * np.exp(0.5j * np.pi * np.arange(1, count + 1) * (size - 1) / size) * math.sqrt(2) / size
    return lines.real**2, lines.imag**2


def _plain_weights(cycles: Floats) -> Floats:
    """Return 1/f², corrected for the sine window, which spreads a tone with a variance of 1/4."""
    return 1 / (cycles**2 + 0.75)  # Three times that variance offsets the curvature of 1/f².


@lru_cache(maxsize=64)
def _fitted_weights(edge: float) -> Floats:
    """Return a row of weights for the even parts of the lowest lines, and one for the odd parts.

    They are the non-negative least-squares solution for unit tones on a fine grid: 1/f² above the edge, nothing below
    it, and the sum of an ideal filter over all. The edge is in cycles per recording.
    """
    from scipy.optimize import nnls

    size, step, count = 256, 0.05, 2 * FITTED_CYCLES
    time, cycles = (np.arange(size) + 0.5) / size - 0.5, np.arange(1, size) / 2
    tones = np.arange(step / 2, FITTED_CYCLES + 16, step)
    passed, stopped = tones >= edge + TRANSITION, tones < edge - TRANSITION
    importance = np.maximum(tones, edge) ** 2 * np.select([passed, stopped], [1.0, 0.1])
    importance[passed & (tones < edge + TRANSITION + 0.2)] *= 4  # Else the error gathers at the corner.
    noise_importance, regularisation = 3 * edge * step, 0.01
    noise_target = (1 / edge - 1 / (FITTED_CYCLES + 16)) / step
    rows = []
    for part, wave in enumerate((np.cos, np.sin)):
        response = _line_powers(math.sqrt(2) * wave(2 * np.pi * np.outer(tones, time)), len(cycles))[part]
        rest, response = response[:, count:] @ _plain_weights(cycles[count:]), response[:, :count]
        matrix = [
            importance[:, None] * response,
            noise_importance * response.sum(axis=0),
            regularisation * np.diag(np.maximum(cycles[:count], edge) ** 2),
        ]
        target = [
            importance * (passed / tones**2 - rest),
            noise_importance * (noise_target - rest.sum()),
            regularisation * (cycles[:count] >= edge),
        ]
        rows.append(nnls(np.vstack(matrix), np.hstack(target), maxiter=100 * count)[0])
    return np.array(rows)
