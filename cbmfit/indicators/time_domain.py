"""The time-domain indicators of a signal x with mean m and central moments m2, m3 and m4.

rms = sqrt(mean(x²))     peak = max |x|            crest = peak / rms
ac_rms = sqrt(m2)        skewness = m3 / m2^1.5    kurtosis = m4 / m2², which is 3 for Gaussian noise
"""

import math

import numpy as np

from cbmfit.core.readings import Floats

MOMENTS = ("rms", "peak", "crest", "kurtosis", "skewness", "ac_rms")


def moments(signal: Floats) -> dict[str, float]:
    """Return the `MOMENTS` of a signal. It is divided by its peak first, so that no power of it overflows."""
    peak = float(max(signal.max(), -signal.min()))
    centred = signal / (peak or 1.0)
    mean = float(centred.mean())
    centred -= mean
    squares = centred * centred
    variance = float(squares.mean())
    rms, sum_of_squares = math.sqrt(variance + mean * mean), variance * len(signal) if variance > 1e-28 else math.nan
    kurtosis = float(np.einsum("i,i", squares, squares)) / sum_of_squares / (variance or 1.0)
    skewness = float(np.einsum("i,i", squares, centred)) / sum_of_squares / math.sqrt(variance or 1.0)
    values = peak * rms, peak, 1 / rms if rms else math.nan, kurtosis, skewness, peak * math.sqrt(variance)
    return dict(zip(MOMENTS, values, strict=True))
