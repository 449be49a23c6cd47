"""Warn of late entry: lives that are taken to be new at their first reading, though that reading shows wear."""

from collections.abc import Sequence

import numpy as np

from cbmfit.core.readings import Floats, Life
from cbmfit.core.text import listed
from cbmfit.io.tables.table import Messages

WORN = {"calendar": 0.35, "count": 0.7}
"""The share of the fleet's range of wear from which a first reading does not look new. A count that starts at zero is
some evidence of a new unit, and a date is none."""


def warn_of_late_starts(name: str, lives: Sequence[Life], messages: Messages) -> None:
    """Warn of first readings that lie much nearer to the worn end of the fleet than the newest-looking ones do."""
    if len(lives) < 2 or all(life.age_source == "stated" for life in lives):
        return
    first, last = np.array([end_levels(life.level) for life in lives]).T
    change = last - first
    if not abs(change.sum()) > 0.6 * np.abs(change).sum():
        return  # The lives show no common direction of wear.
    sign = np.sign(change.sum())
    new, worn = np.quantile(sign * first, 0.05, method="lower"), np.quantile(sign * last, 0.9, method="higher")
    if worn <= new:
        return
    limits = np.array([WORN.get(life.age_source, np.inf) for life in lives])
    late = np.flatnonzero(sign * first - new > limits * (worn - new)).tolist()
    if late:
        levels = listed(f"{first[k]:.4g}" for k in late)
        messages.warn(
            f"Unit {listed(lives[k].unit for k in late)}: '{name}' starts at {levels}, "
            f"where others start near {sign * new:.4g}, so it does not look new. Its age is taken to be 0 there all "
            "the same, which biases the level when new, any trend with age and the length of a life. Give the age "
            "or the date of installation with --age, or confirm that it was new with --origin first."
        )


def end_levels(level: Floats) -> tuple[float, float]:
    """Return the level at each end of a series. A long one gives medians of three, so that no spike decides."""
    if len(level) < 12:
        return level[0], level[-1]
    return sorted(level[:3].tolist())[1], sorted(level[-3:].tolist())[1]
