"""Rank the indicators by how steadily they follow time, as a measure of how well they follow the wear.

The trend is Kendall's tau between an indicator and time (the Mann-Kendall statistic), averaged over the units.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from cbmfit.core.kendall import tau, tau_influence, tau_interval
from cbmfit.core.readings import Flags, Floats
from cbmfit.io.tables.lives.stopped import find_stopped

MIN_READINGS, STRETCHES = 5, 10
COLUMNS = ("indicator", "trend", "lower", "upper", "growth", "end_spread")


def rank_trends(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Return a row for each indicator, the strongest trend first. The table must be in order of time."""
    units = [unit for _, unit in table.groupby("unit", sort=False)] if "unit" in table else [table]
    units, rows = [unit[~_stopped(unit)] for unit in units], []
    for name in names:
        series = [unit[name].dropna().to_numpy(float) for unit in units]
        if not (series := [values for values in series if len(values) >= MIN_READINGS and np.ptp(values)]):
            continue
        taus, errors = np.transpose([_trend(values) for values in series])
        between = taus.std(ddof=1) / math.sqrt(len(taus)) if len(taus) > 1 else 0.0
        error = max(math.sqrt(errors @ errors) / len(errors), between)
        first, last = np.transpose([np.median(_ends(values), axis=1) for values in series])
        growth = float(np.median(last / first)) if min(first.min(), last.min()) > 0 else math.nan
        change = np.abs(last - first).mean()
        spread = float(last.std(ddof=1) / change) if len(last) > 1 and change else math.nan
        rows.append((name, float(taus.mean()), *tau_interval(float(taus.mean()), error), growth, spread))
    return pd.DataFrame(sorted(rows, key=lambda row: -abs(row[1])), columns=list(COLUMNS))


def _stopped(unit: pd.DataFrame) -> Flags:
    """Return the rows in which the machine stood still, by the RMS of any channel about its mean."""
    names = [name for name in unit if name.endswith("_ac_rms") and unit[name].any()]
    levels = [unit[name].ffill().bfill().to_numpy() for name in names]
    stops = [find_stopped(level, np.zeros(1, np.int64), True) for level in levels]
    return np.asarray(np.any([np.zeros(len(unit), bool), *stops], axis=0))


def _trend(series: Floats) -> tuple[float, float]:
    """Return tau and its standard error. Readings are autocorrelated, so the error comes from batch means."""
    count, order = len(series), np.arange(len(series), dtype=float)
    influence, stretches = tau_influence(order, series), min(count, STRETCHES)
    sums = np.add.reduceat(influence, np.arange(stretches) * count // stretches) / count
    trend, widening = tau(order, series), stdtrit(stretches - 1, 0.975) / ndtri(0.975)
    floor = math.sqrt((1 - trend**2 + 1 / count) * (4 * count + 10) / (9 * count * (count - 1))) / (1 + abs(trend))
    return trend, max(float(sums.std(ddof=1) * widening) * math.sqrt(stretches), floor)


def _ends(series: Floats) -> list[Floats]:
    size = min(1 + 2 * (len(series) // 40), 5)
    return [series[:size], series[-size:]]
