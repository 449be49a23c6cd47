"""Rank columns by their trend: the rank correlation with time within a unit, averaged over the units.

Where the operating regime switches, it hides every trend. So columns that look like its settings are found first, and
the others are ranked within each regime.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cbmfit.core.readings import Floats, Ints
from cbmfit.sensors.regimes import MOST_SETTINGS, find_settings, positions

SENSOR_TREND = 0.2
"""A column whose jitter about its settings follows time this closely is a sensor that the regime moves."""


class Ranking(NamedTuple):
    trends: dict[str, float]
    """The trend of each column that varies, from -1 to 1, the strongest first."""
    regime: list[str]
    """The columns that look like the settings of an operating regime."""


def rank_columns(columns: pd.DataFrame, units: Ints, times: Floats) -> Ranking:
    """Return the ranking of some columns of numbers, given each row's unit and time."""
    regime, codes = _regime(columns, units, times)
    values = columns.drop(columns=regime)
    values = values - values.groupby(codes).transform("median")

    def centred_ranks(frame: pd.DataFrame) -> pd.DataFrame:
        ranks = frame.groupby(units).rank()
        return ranks - ranks.groupby(units).transform("mean")

    x, t = centred_ranks(values), centred_ranks(values.mul(0).add(times, axis=0))
    sums = [(a * b).groupby(units).sum() for a, b in ((x, t), (x, x), (t, t))]
    trends = (sums[0] / np.sqrt(sums[1] * sums[2])).loc[:, (sums[1] > 0).any()].fillna(0).mean()
    return Ranking(trends.sort_values(key=abs, ascending=False, kind="stable").to_dict(), regime)


def _regime(columns: pd.DataFrame, units: Ints, times: Floats) -> tuple[list[str], Ints]:
    """Return the first columns of settings that switch to and fro and explain most others, and each row's regime."""
    chosen, codes, order = list[str](), np.zeros(len(units), np.int64), np.lexsort((times, units))
    varying = columns.loc[:, columns.std() > 0]
    left = varying.var()
    for name, values in varying.items():
        if values.isna().any() or not (column := find_settings(values.to_numpy())):
            continue
        settings = positions(column, values.to_numpy())
        jitter = values - values.groupby(settings).transform("mean")
        if column.jitter > 1e-9 * values.std() and abs(jitter.corr(pd.Series(times))) > SENSOR_TREND:
            continue
        steps = np.diff(settings[order])[np.diff(units[order]) == 0]
        if min((steps > 0).sum(), (steps < 0).sum()) >= len(np.unique(units)):
            finer = pd.factorize(codes * MOST_SETTINGS + settings)[0]
            within = (varying - varying.groupby(finer).transform("mean")).var()
            if (within < left / 2).mean() > 0.5:
                chosen, codes, left = [*chosen, str(name)], finer, within
    return chosen, codes
