"""Weighted samples of a component's unknown age, and a way to weigh them that serves any model."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from cbmfit.core.readings import Floats


class AgeSamples(NamedTuple):
    """Weighted samples of a component's age at the start of its record, for two cases: it was new, or it was not."""

    age: Floats
    """The age, which is zero in the samples in which it was new."""
    onset: Floats
    """The age at which wear began or will begin."""
    log_weight: Floats
    """Within each case, the weights add up to the likelihood of the readings."""

    @property
    def log_ratio(self) -> float:
        """The log of the likelihood if the component was not new, over that if it was."""
        new = self.age == 0
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = logsumexp(self.log_weight[~new]) - logsumexp(self.log_weight[new])
        return float(np.clip(np.nan_to_num(ratio), -30, 30))


def by_matching(ages: Floats, paths: Floats, first: float, width: float, misread: float) -> AgeSamples:
    """Weigh each age by the simulated units that still work at it and read about as the record's `first` reading does.

    `paths` has a row for each unit and a column for each of the evenly spaced `ages`, with NaN once the unit has
    failed. `width` is that of the normal kernel, and `misread` the least weight of a new unit, whatever it reads.
    """
    working = ~np.isnan(paths[:, 1:])
    match = np.nan_to_num(np.exp(-0.5 * ((paths - first) / width) ** 2))
    weights = np.append(max(match[:, 0].mean(), misread), match[:, 1:].sum(axis=0) / max(working.sum(), 1))
    if not weights[1:].any():  # It reads beyond every working unit, and is taken to be as old as the most worn.
        weights[1:] = (paths[:, 1:] >= np.nanquantile(paths, 0.99)).sum(axis=0) * misread
    with np.errstate(divide="ignore"):
        return AgeSamples(ages, np.zeros(len(ages)), np.log(weights))
