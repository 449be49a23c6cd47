"""The failures and preventive maintenance of repairable systems, after they have been read and checked."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class RepairLog:
    """A row for each event, life after life. A life runs from new, and its last row is its only `END`."""

    FAILURE: ClassVar[int] = 0
    PREVENTIVE: ClassVar[int] = 1
    END: ClassVar[int] = 2

    ages: NDArray[np.float64]
    codes: NDArray[np.int64]
    bounds: NDArray[np.int64]
    """The first row of each life, and then the number of rows."""
    units: Sequence[str]
    origins: NDArray[np.float64]
    """When each life began, on its unit's clock."""
    tick: float
    """The resolution of the clock."""
    name: str

    @cached_property
    def gaps(self) -> NDArray[np.float64]:
        """The time to each event from the one before, or from new."""
        gaps = np.diff(self.ages, prepend=0.0)
        gaps[self.bounds[:-1]] = self.ages[self.bounds[:-1]]
        return gaps

    @cached_property
    def failed(self) -> NDArray[np.bool_]:
        return np.asarray(self.codes == self.FAILURE)

    @property
    def tied(self) -> NDArray[np.bool_]:
        """Which events are failures at the same time as the event before."""
        return np.asarray(self.failed & (self.gaps == 0))

    @property
    def lengths(self) -> NDArray[np.float64]:
        """The length of each life."""
        return self.ages[self.bounds[1:] - 1]

    def life(self, index: int) -> slice:
        return slice(self.bounds[index], self.bounds[index + 1])

    def checksum(self) -> str:
        return "sha256:" + hashlib.sha256(self.ages.tobytes() + self.codes.tobytes()).hexdigest()


def tick_of(times: NDArray[np.float64]) -> float:
    """Return the clock's resolution: the longest step of which all differences are multiples, in decimal digits."""
    spans = np.abs(times - times.min())
    if not spans.any():
        return 1.0
    tolerance, longest = 4 * float(np.spacing(np.abs(times).max())), float(spans.max())
    for digits in range(10):
        step = 10.0 ** (math.floor(math.log10(longest)) - digits)
        if np.abs(spans - step * np.rint(spans / step)).max() <= tolerance:
            return step * float(np.gcd.reduce(np.rint(spans / step).astype(np.int64)))
    whole = longest < 2.0**53 and not (spans % 1).any()
    return float(np.gcd.reduce(spans.astype(np.int64))) if whole else step
