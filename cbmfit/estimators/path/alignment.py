"""What marks the end of a life's shape, so that lives can be laid over each other: the registration of the curves.

With recorded failures it is the failure. If each of those is the first reading past one level, as when a test is
stopped there, it is the crossing of that level, since the failure is then recorded late by up to a whole step.
Without failures it is the crossing of a reference level. A life that shows neither has a length that is not known.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats, Life
from cbmfit.models.dynamics import Scale
from cbmfit.models.ends import stopping_range

LEAST_CROSSINGS = 3
UNREAD_SHARE = 0.15
"""A longer stretch with no reading at either end of the lives leaves that part of their shape unknown."""
COMMON_SHARE = 0.95
"""Lives failed at one level, if this share of them have their last reading past it and no other."""


@dataclass(frozen=True, eq=False)
class Alignment:
    """The lives of one component, with what is known of their lengths. Ages are on the calendar."""

    lives: Sequence[Life]
    wears: list[Floats]
    lengths: Floats
    """Each life's T, or NaN."""
    level: float | None
    """The wear whose crossing T is, or None if T is the failure."""
    delays: Floats | None
    """For each recorded failure, how long after T it came, as a share of T. It is None if there are no failures."""

    @property
    def outlasted(self) -> Floats:
        """The age that each life is known to have reached without failing, or 0 if failures are not modelled."""
        if self.delays is None:
            return np.zeros(len(self.lives))
        return np.array([max(life.age[-1], life.end_age or 0.0) for life in self.lives])

    @property
    def shares_read(self) -> Floats:
        """The shares of the life at the first and at the last reading, with a row for each life of known length."""
        return np.array([life.age[[0, -1]] / x for life, x in zip(self.lives, self.lengths, strict=True) if x > 0])

    @property
    def read_to_the_end(self) -> int:
        """The number of lives of known length that were read in their last part."""
        return int(np.sum(self.shares_read[:, 1] >= 1 - UNREAD_SHARE))

    @property
    def delay(self) -> float:
        return 0.0 if self.delays is None else min(float(self.delays.mean()), 1.0)


def align(name: str, lives: Sequence[Life], scale: Scale, failure_level: float | None) -> Alignment:
    """Return the alignment of the lives. A `failure_level` serves only if no failure is recorded."""
    wears = [scale.wear(life.level) for life in lives]
    ends = np.array([life.failure_ages[-1] if life.ending == "failure" else math.nan for life in lives])
    failed = np.flatnonzero(ends > 0).tolist()
    if len(failed):
        lengths, level = np.where(ends > 0, ends, math.nan), _common_level([wears[k] for k in failed])
        if level is not None:
            crossings = [_crossing(lives[k].age, np.maximum.accumulate(wears[k]), level) for k in failed]
            lengths[failed] = np.fmin(crossings, ends[failed])
        return Alignment(lives, wears, lengths, level, (ends / lengths - 1)[failed])

    trends = [isotonic_regression(wear).x for wear in wears]
    level = _reference_level(name, trends, None if failure_level is None else float(scale.wear(failure_level)))
    lengths = np.array([_crossing(life.age, trend, level) for life, trend in zip(lives, trends, strict=True)])
    return Alignment(lives, wears, lengths, level, None)


def _crossing(age: Floats, trend: Floats, level: float) -> float:
    """Return the age at which rising values first reach the level from below, or NaN if they do not."""
    if k := int(np.argmax(trend >= level)):
        return float(np.interp(level, trend[k - 1 : k + 1], age[k - 1 : k + 1]))
    return math.nan


def _common_level(wears: list[Floats]) -> float | None:
    """Return the level that failed lives pass with their last readings, or None if there is no such level."""
    wears = [wear for wear in wears if len(wear) > 1]
    if len(wears) < LEAST_CROSSINGS or not (levels := stopping_range(wears, COMMON_SHARE)):
        return None
    worked, failed = levels
    if np.mean([wear[-1] == failed for wear in wears]) > 0.5:  # The readings were taken at the very moment of failure.
        return failed
    return (worked + failed) / 2


def _reference_level(name: str, trends: list[Floats], preferred: float | None) -> float:
    """Return the preferred level if enough lives cross it, and otherwise the highest that nearly as many do as any."""
    first, last = (np.sort([trend[k] for trend in trends if trend[-1] > trend[0]]) for k in (0, -1))
    if not len(last):
        raise InputError(f"No life of '{name}' shows any wear from one reading to a later one, so there is no path.")
    counts = np.searchsorted(first, last) - np.searchsorted(last, last)
    if preferred is not None:
        count = np.searchsorted(first, preferred) - np.searchsorted(last, preferred)
        if count >= 0.5 * counts.max():
            return preferred
    return float(last[counts >= 0.8 * counts.max()].max())
