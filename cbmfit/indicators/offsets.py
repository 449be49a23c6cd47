"""Channels whose samples do not swing about zero, because of gravity, a sensor's bias or unsigned counts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cbmfit.core.text import number
from cbmfit.io.tables.table import Messages

LARGEST_SHARE = 1 / 3
"""Of the vibration. An offset of this size adds 5 % to the RMS."""
STANDARD_ERRORS = 5
"""Of the mean of white noise, which a short snapshot has by chance."""


def offset_channels(table: pd.DataFrame, channels: Sequence[str], samples: int, messages: Messages) -> list[str]:
    """Return the channels whose RMS an offset distorts in some snapshot, and warn of each.

    While a machine stands still any small bias exceeds its vibration, so the offset is also held against the lower
    quartile of the unit's snapshots.
    """
    found, units = [], table.get("unit", np.zeros(len(table)))
    share = max(LARGEST_SHARE, STANDARD_ERRORS / samples**0.5)
    for channel in channels:
        whole, varying = table[f"{channel}_rms"], table[f"{channel}_ac_rms"]
        offsets = whole * np.sqrt((1 - (varying / whole) ** 2).clip(lower=0))
        running = varying.groupby(units).transform("quantile", 0.25)
        distorted = table[f"{channel}_kurtosis"].notna() & (offsets > share * np.maximum(varying, running))
        if distorted.any():
            found.append(channel)
            messages.warn(
                f"'{channel}' has an offset of about {number(offsets[distorted].median(), 3)} beside a vibration of "
                f"{number(varying[distorted].median(), 3)} in {distorted.sum():,} of {len(table):,} rows, as from "
                f"gravity or a sensor's bias. Its rms, peak and crest include the offset, which can hide a rise. Use "
                f"{channel}_ac_rms, the RMS about the mean."
            )
    return found
