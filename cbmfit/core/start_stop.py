"""Start-stop rows, the counting-process form of survival data, after they have been read and checked."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.readings import Floats


class StartStopRows(NamedTuple):
    """Start-stop rows, in order within each unit: the time at risk, its covariates, and the failures at its stop."""

    start: Floats
    stop: Floats
    events: Floats
    units: NDArray[np.int64]
    counts: Floats
    """How many identical units each row stands for. The rows of one unit have the same count."""
    covariates: Floats
    names: tuple[str, ...]
    labels: Sequence[str] = ()
    """The names of the `units`, if they have any."""
    table_rows: Sequence[int] | NDArray[np.int64] = ()
    """The number of each row in the user's table, if it was read from one."""

    @property
    def failures(self) -> int:
        return int(self.counts @ self.events)

    @property
    def unit_counts(self) -> Floats:
        """The count of each unit, by its code. It is 0 for a unit that has no rows."""
        counts = np.zeros(self.units.max() + 1)
        counts[self.units] = self.counts
        return counts

    @property
    def lives(self) -> int:
        """The number of lives. One begins at a unit's first row, and at each later row that starts from age 0."""
        return int(self.counts[(np.diff(self.units, prepend=-1) != 0) | (self.start == 0)].sum())

    def using(self, names: Sequence[str]) -> "StartStopRows":
        """Return the rows with only these covariates."""
        columns = [self.names.index(name) for name in names]
        return self._replace(covariates=self.covariates[:, columns], names=tuple(names))

    def without(self, positions: NDArray[np.intp]) -> "StartStopRows":
        kept = np.delete(np.arange(len(self.stop)), positions)
        columns = ("start", "stop", "events", "units", "counts", "covariates")
        return self._replace(table_rows=(), **{name: getattr(self, name)[kept] for name in columns})

    def checksum(self) -> str:
        columns = [self.start, self.stop, self.events, *self.covariates.T]
        if (self.counts != 1).any():
            columns.append(self.counts)
        return "sha256:" + hashlib.sha256(b"".join(column.tobytes() for column in columns)).hexdigest()
