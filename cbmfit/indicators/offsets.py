"""Find the channels with a DC offset, from gravity, a sensor's bias or unsigned counts.

The offset is sqrt(rms² - ac_rms²). It raises the RMS and the peak, and so can hide a rise in the vibration.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cbmfit.core.text import number
from cbmfit.io.tables.table import Messages

LARGEST_SHARE = 1 / 3
"""The largest offset that passes, as a share of the vibration. It adds 5 % to the RMS."""
STANDARD_ERRORS = 5
"""An offset must also be this many standard errors of a mean, as a short snapshot of noise has a mean of its own."""


def offset_channels(table: pd.DataFrame, channels: Sequence[str], samples: int, messages: Messages) -> list[str]:
    """Return the channels whose RMS an offset distorts in some snapshot, and warn of each.

    While a machine stands still any small bias exceeds its vibration, so the offset is also held against the lower
    quartile of the unit's snapshots.
    """
    affected, units = [], table.get("unit", np.zeros(len(table)))
    share = max(LARGEST_SHARE, STANDARD_ERRORS / samples**0.5)
    for channel in channels:
        rms, ac_rms = table[f"{channel}_rms"], table[f"{channel}_ac_rms"]
        offsets = rms * np.sqrt((1 - (ac_rms / rms) ** 2).clip(lower=0))
        running = ac_rms.groupby(units).transform("quantile", 0.25)
        distorted = table[f"{channel}_kurtosis"].notna() & (offsets > share * np.maximum(ac_rms, running))
        if distorted.any():
            affected.append(channel)
            messages.warn(
                f"'{channel}' has an offset of about {number(offsets[distorted].median(), 3)} beside a vibration of "
                f"{number(ac_rms[distorted].median(), 3)} in {distorted.sum():,} of {len(table):,} rows, as from "
                f"gravity or a sensor's bias. Its rms, peak and crest include the offset, which can hide a rise. Use "
                f"{channel}_ac_rms, the RMS about the mean."
            )
    return affected
