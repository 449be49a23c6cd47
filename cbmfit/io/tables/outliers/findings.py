"""Run the tests for outliers on one component, decide what is done with each, and tell the user."""

import numpy as np

from cbmfit.core.readings import Flags, Ints
from cbmfit.core.text import listed
from cbmfit.io.tables.columns.names import is_vibration
from cbmfit.io.tables.outliers.ends import judge_ends
from cbmfit.io.tables.outliers.inner import find_isolated
from cbmfit.io.tables.outliers.jumps import find_jumps
from cbmfit.io.tables.table import Messages
from cbmfit.io.tables.timeline.records import Records

MAX_NAMED = 5
"""More outliers of one kind than this share one message."""


class Outliers:
    """Gathers the outliers over several passes. Indices are those of the records."""

    def __init__(self, records: Records, name: str) -> None:
        self.records, self.name = records, name
        self.unconfirmed: dict[int, int] = {}
        """Each unconfirmed last reading, under the reading before it."""
        self._excused = np.empty(0, np.int64)
        self._left_out: set[int] = set()
        self._kept: set[int] = set()
        self._surprising: set[int] = set()
        self._jumps: set[int] = set()

    def excuse(self, indices: Ints) -> None:
        """Never take these readings for outliers."""
        self._excused = np.append(self._excused, indices)

    def find(self, indices: Ints, starts: Ints, exempt: Flags, failed: Flags, keep: bool) -> Flags:
        """Return which of these records to take out of their series, which begin at `starts`.

        `failed` marks the readings that are the last before a recorded failure.
        """
        times, level = self.records.times[indices], self.records.levels[self.name][indices]
        vibration, exempt = is_vibration(self.name), exempt | np.isin(indices, self._excused)
        wrong = find_isolated(times, level, starts, vibration) & ~exempt
        rest = np.flatnonzero(~wrong)
        jumps = find_jumps(times[rest], level[rest], np.searchsorted(rest, starts), exempt[rest])
        wrong[rest[jumps.bursts]] = True
        self._jumps = set(indices[rest[jumps.lasting]].tolist())  # An earlier pass may have seen a replacement as one.
        rest = np.flatnonzero(~wrong)
        rest_starts = np.searchsorted(rest, starts)
        ends = judge_ends(times[rest], level[rest], rest_starts, vibration, exempt[rest], failed[rest])
        wrong[rest[ends.impossible]] = True
        held = np.flatnonzero(ends.unconfirmed)
        self._surprising.update(indices[rest[ends.surprising]].tolist())
        if keep:
            self._kept.update(indices[wrong].tolist(), indices[rest[held]].tolist())
            return np.zeros(len(indices), bool)
        self._left_out.update(indices[wrong].tolist())
        self.unconfirmed.update(zip(indices[rest[held - 1]].tolist(), indices[rest[held]].tolist(), strict=True))
        wrong[rest[held]] = True
        return wrong

    def report(self, messages: Messages) -> None:
        """Tell the user of each outlier, and what was done with it."""
        unconfirmed = set(self.unconfirmed.values())
        for subject in self._subjects(self._kept):
            messages.note(f"{subject} is far from the rest of its series. It is kept, as --keep-outliers asks.")
        for subject in self._subjects(self._left_out):
            messages.warn(
                f"{subject} is far from the rest of its series, and is left out. Correct it, or use --keep-outliers. "
                "If it is true and the part was replaced, give that in --events."
            )
        for subject in self._subjects(unconfirmed):
            messages.warn(
                f"{subject} is far from those before it, and no later one confirms it, so it should be measured again. "
                "It is left out of fits, and a forecast uses it only if it shows more wear. If the part was replaced, "
                "give that in --events; --keep-outliers keeps it."
            )
        for subject in self._subjects(self._surprising - unconfirmed - self._left_out):
            messages.warn(
                f"{subject} is far from those before it, and no later one confirms it. It is kept, and may change the "
                "results greatly. If the unit still runs, it should be measured again."
            )
        for subject in self._subjects(self._jumps):
            messages.warn(
                f"{subject} is far from the one before, and the level stays there, so it is kept as a true jump. It "
                "may change the results greatly. If the readings on either side are faulty, delete them."
            )

    def _subjects(self, chosen: set[int]) -> list[str]:
        """Return the start of a sentence for each reading, or one for them all if there are many."""
        indices = np.array(sorted(chosen), np.int64)
        groups = [indices] if len(indices) > MAX_NAMED else list(indices[:, None])
        subjects = []
        for group in groups:
            values = listed(f"{value:.6g}" for value in self.records.levels[self.name][group])
            units = listed(self.records.units[code] for code in np.unique(self.records.codes[group]))
            which = "the reading" if len(group) == 1 else f"each of the {len(group):,} readings"
            subjects.append(f"{self.records.where(group)}: {which} {values} of '{self.name}' (unit {units})")
        return subjects
