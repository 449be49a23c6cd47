"""Find and bridge the samples that are a data logger's code for a missing value, such as -9999."""

import numpy as np

from cbmfit.core.readings import Flags, Floats
from cbmfit.core.text import listed
from cbmfit.io.tables.cells.missing import CODES, OVERFLOW, find_codes

LONGEST_RUN, LARGEST_SHARE = 3, 0.01
"""The most coded samples that are bridged, in a row and as a share. More would change the indicators."""
_SIZES = frozenset(CODES.astype(np.float32).tolist())


def coded_samples(signal: Floats) -> Flags | None:
    """Return which samples are codes, or None if none is. Most signals cost only a look at their two extremes."""
    sizes = abs(float(signal.min())), abs(float(signal.max()))
    if not any(size >= OVERFLOW or float(np.float32(size)) in _SIZES for size in sizes):
        return None
    coded = find_codes(signal)
    if not coded.any():
        return None
    codes = signal[coded]
    clipped = 0 <= -codes.min() - codes.max() <= 1.01 and (np.diff(np.flatnonzero(coded)) == 1).any()
    digital = np.ptp(signal[~coded]) == 0 and codes.min() > 0
    return None if clipped or digital else coded


def without_codes(signal: Floats) -> tuple[Floats, str | None]:
    """Return the signal with isolated codes bridged and others blank, and what to tell the user if there were any."""
    coded = coded_samples(signal)
    if coded is None:
        return signal, None
    codes = listed(f"{code:.6g}" if code % 1 else f"{code:.10g}" for code in np.unique(signal[coded]))
    finding = f"samples of {codes} are far from all others, and look like a logger's code for a missing value."
    places, mended = np.flatnonzero(coded), signal.copy()
    long_run = (places[LONGEST_RUN:] - places[:-LONGEST_RUN] == LONGEST_RUN).any()
    if long_run or len(places) > max(1, LARGEST_SHARE * len(signal)):
        mended[places] = np.nan
        return mended, f"{finding} There are too many to bridge, so they count as blank."
    mended[places] = np.interp(places, np.flatnonzero(~coded), signal[~coded])
    return mended, f"{finding} They are left out, and bridged from their neighbours."
