"""The band of levels that the grid filter covers at each reading of a gamma or inverse Gaussian process.

Under normal noise, no monotone path that explains the readings lies far from their isotonic regression. Under robust
noise a path may ignore a spike, or follow it. The band then spans the isotonic regressions of a short and a long
running median, and the levels of the neighbouring readings, which are all that bounds the level behind a spike.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import isotonic_regression

from cbmfit.core.compiled import compiled
from cbmfit.core.readings import Floats
from cbmfit.models.ends import medians_of_three
from cbmfit.models.process.model import Variant
from cbmfit.models.process.paths import Paths

LONG_MEDIAN, NEIGHBOURS = 7, 2


class Band(NamedTuple):
    """The lowest and highest level at each reading, short of a margin for the noise."""

    floor: Floats
    ceiling: Floats
    centre: Floats
    """The likeliest course of the level."""
    lasting_rise: float = 0.0
    """The width that the wear itself gives a band for robust noise, at most."""

    def narrowed(self, width: float) -> "Band":
        """Return the band cut down to this width around its centre, wherever it is wider."""
        floor = np.clip(self.centre - width / 2, self.floor, np.maximum(self.floor, self.ceiling - width))
        return self._replace(floor=floor, ceiling=np.minimum(self.ceiling, floor + width))


def band_of(paths: Paths, variant: Variant) -> Band:
    """Return the band of all lives. With an onset, it reaches down to wherever the wear could start."""
    bands = [
        _robust_band(wear, variant.onset) if variant.robust else _normal_band(wear, variant.onset)
        for wear in np.split(paths.wear, paths.bounds[1:-1])
    ]
    *levels, rises = zip(*bands, strict=True)
    floor, ceiling, centre = map(np.concatenate, levels)
    return Band(floor, ceiling, centre, max(rises))


def _normal_band(wear: Floats, onset: bool) -> Band:
    rising = isotonic_regression(wear).x
    return Band(_lowest_start(wear) if onset else rising, rising, rising)


def _robust_band(wear: Floats, onset: bool) -> Band:
    # The short median keeps the ends and two readings that agree. The long one mirrors the ends, and so drops both.
    short = _normal_band(medians_of_three(wear), onset)
    long = _normal_band(median_filter(wear, min(LONG_MEDIAN, len(wear) // 2 * 2 + 1), mode="mirror"), onset)
    floor, ceiling = np.minimum(short.floor, long.floor), np.maximum(short.ceiling, long.ceiling)
    # A spike at an end drags the medians past the reading beside it.
    floor[0], ceiling[-1] = min(floor[0], wear[1]), max(ceiling[-1], wear[-2])
    step = np.diff(long.centre).max()
    floor = np.minimum(floor, np.append(np.full(NEIGHBOURS, floor[0] - step), floor)[: len(wear)])
    ceiling = np.append(ceiling, np.full(NEIGHBOURS, ceiling[-1] + step))[NEIGHBOURS:]
    padded = np.pad(long.centre, NEIGHBOURS, mode="edge")
    return Band(floor, ceiling, long.centre, float(np.max(padded[2 * NEIGHBOURS :] - padded[: len(wear)])))


@compiled
def _lowest_start(wear: Floats) -> Floats:
    """Return, for each k, the first value of the isotonic regression of `wear[k:]`, by pooling adjacent violators."""
    starts, sums, sizes = np.empty(len(wear)), np.empty(len(wear)), np.empty(len(wear))
    blocks = 0
    for k in range(len(wear) - 1, -1, -1):
        total, size = wear[k], 1.0
        while blocks and total / size >= sums[blocks - 1] / sizes[blocks - 1]:
            blocks -= 1
            total, size = total + sums[blocks], size + sizes[blocks]
        sums[blocks], sizes[blocks], starts[k] = total, size, total / size
        blocks += 1
    return starts
