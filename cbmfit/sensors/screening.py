"""Tests of whether a sensor says something of wear, from how it changes between the start and the end of a life."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from cbmfit.core.readings import Floats
from cbmfit.sensors.paths import Paths

FALSE_ALARMS = 0.01
"""The probability that any of a set of useless sensors passes a test."""
LEAST_LIVES = 5
"""With fewer lives, their differences are not used to judge a sensor."""
LATE = (0.8, 0.85, 0.9, 0.95, 1.0)
"""The shares of a life at which an index should read alike on all units. The last is its end."""


class Summary(NamedTuple):
    """What the lives show of one term of an index."""

    sensor: str
    two_sided: bool
    start: Floats
    late: Floats
    """The smooth curve at the start of each life, and at each of its `LATE` stages."""
    residuals: Floats
    trends: Floats
    """For each life, the mean of its last readings less that of its first, in standard errors of the noise."""

    @property
    def changes(self) -> Floats:
        changes = self.late[:, -1] - self.start
        return np.asarray(changes[np.isfinite(changes)])


def summarise(sensor: str, departure: Floats, paths: Paths, two_sided: bool = False) -> Summary:
    """Return the summary of a sensor's departures from new or, if `two_sided`, of their absolute values."""
    values = np.abs(departure) if two_sided else departure
    residuals, curve = paths.residuals(values), paths.at_shares(values, (0, *LATE))
    return Summary(sensor, two_sided, curve[:, 0], curve[:, 1:], residuals, _trends(values, residuals, paths))


def _trends(values: Floats, residuals: Floats, paths: Paths) -> Floats:
    """Compare the last fifth of each life's known values with their first half."""
    known = np.isfinite(values)
    values, residuals, life = values[known], residuals[known], paths.life[known]
    counts = np.bincount(life)
    share = (np.arange(len(life)) - (np.cumsum(counts) - counts)[life]) / np.maximum(counts[life] - 1, 1)
    first, last = np.bincount(life, share < 0.5), np.bincount(life, share > 0.8)
    change = np.bincount(life, values * (share > 0.8)) / last - np.bincount(life, values * (share < 0.5)) / first
    variance = max(float(np.mean(residuals**2)), 1e-12 * float(values.var()))
    # Noise that persists averages out more slowly. A curve's lack of fit persists too, so the allowance is limited.
    persistence = float(np.clip(np.mean(residuals[1:] * residuals[:-1]) / variance, 0, 0.8))
    errors = np.sqrt(variance * (1 + persistence) / (1 - persistence) * (1 / first + 1 / last))
    return np.asarray((change / errors)[counts > 1])


def moves(summary: Summary, candidates: int) -> bool:
    """Return whether the sensor changes over a life by more than its noise explains, in one way or in several."""
    trends, limit = summary.trends, -ndtri(FALSE_ALARMS / candidates / 2)
    if not len(trends) or not len(summary.changes):
        return False
    together = abs(trends.sum()) / np.sqrt(len(trends))
    at_end = summary.changes / np.sqrt(np.nanmean(summary.residuals**2))  # A sudden rise is lost in the last fifth.
    apart = max(np.mean(trends**2), np.mean(at_end**2) / 2)
    return bool(together > 1.2 * limit or apart > 2 + limit**2 / np.sqrt(len(trends)))


def has_direction(summary: Summary, probability: float) -> bool:
    """Return whether the lives agree on the direction of change, by a t test at this level. A few lives pass."""
    changes = summary.changes
    if (count := len(changes)) < LEAST_LIVES:
        return True
    return bool(abs(changes.mean()) > -stdtrit(count - 1, probability / 2) * changes.std(ddof=1) / np.sqrt(count))


def moves_both_ways(summary: Summary) -> bool:
    """Return whether lives end clearly above or clearly below new, as with two failure modes and unlike a drift."""
    changes = summary.changes
    clear = changes[np.abs(changes) > 3 * np.nanstd(summary.residuals)]
    if min((clear > 0).sum(), (clear < 0).sum()) < max(2, 0.1 * len(changes)):
        return False
    return bool(np.abs(clear).mean() > 3 * np.abs(clear).std(ddof=1))


def duplicates(departures: Floats, residuals: Floats) -> dict[int, int]:
    """Return each column that repeats an earlier one, noise and gaps included, with that earlier one."""
    gaps = np.isnan(departures).sum(axis=0)
    alike = gaps[:, None] == gaps
    for values in departures, residuals:
        alike &= np.abs(np.atleast_2d(np.corrcoef(np.nan_to_num(values - np.nanmean(values, axis=0)).T))) > 0.9999
    return {j: int(alike[j, :j].argmax()) for j in range(1, len(gaps)) if alike[j, :j].any()}
