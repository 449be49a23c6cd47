"""A repair log after it has been read and checked."""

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
    """The step of the clock."""
    name: str

    @cached_property
    def gaps(self) -> NDArray[np.float64]:
        """The run that each event ended."""
        gaps = np.diff(self.ages, prepend=0.0)
        gaps[self.bounds[:-1]] = self.ages[self.bounds[:-1]]
        return gaps

    @cached_property
    def failed(self) -> NDArray[np.bool_]:
        return np.asarray(self.codes == self.FAILURE)

    @property
    def tied(self) -> NDArray[np.bool_]:
        return np.asarray(self.failed & (self.gaps == 0))

    @property
    def lengths(self) -> NDArray[np.float64]:
        return self.ages[self.bounds[1:] - 1]

    def life(self, index: int) -> slice:
        return slice(self.bounds[index], self.bounds[index + 1])

    def checksum(self) -> str:
        return "sha256:" + hashlib.sha256(self.ages.tobytes() + self.codes.tobytes()).hexdigest()


def tick_of(times: NDArray[np.float64]) -> float:
    """The longest step of which all differences are multiples, going by their decimal digits."""
    spans = np.abs(times - times.min())
    if not spans.any():
        return 1.0
    fuzz, longest = 4 * float(np.spacing(np.abs(times).max())), float(spans.max())
    for digits in range(10):
        step = 10.0 ** (math.floor(math.log10(longest)) - digits)
        if np.abs(spans - step * np.rint(spans / step)).max() <= fuzz:
            return step * float(np.gcd.reduce(np.rint(spans / step).astype(np.int64)))
    whole = longest < 2.0**53 and not (spans % 1).any()
    return float(np.gcd.reduce(spans.astype(np.int64))) if whole else step
