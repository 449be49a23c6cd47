"""The result of `features`: a table of health indicators, and their ranking."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from cbmfit.core.display import Displayable
from cbmfit.core.options import public
from cbmfit.core.output import PathLike, check_outputs, csv_text, write_text
from cbmfit.core.schema import strict_json


@dataclass(frozen=True, eq=False, repr=False)
class Features(Displayable):
    """The indicators of each snapshot, as a table of readings, and their `ranking` by trend."""

    table: pd.DataFrame
    """`time`, a column for each channel and indicator, and `unit` if there are several."""
    ranking: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _sources: tuple[str, ...]

    @public
    def save(self, path: PathLike) -> None:
        """Write the table as CSV, which `fit` and `analyze` can read.

        Parameters
        ----------
        path
            The file to write. It cannot be one of the recordings.
        """
        check_outputs([path], self._sources)
        write_text(path, csv_text(self.table))

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `cbmfit features --json` prints."""
        table = self.table.astype({"time": str if self.table["time"].dtype.kind == "M" else float})
        document = {"readings": table.to_dict("list"), "ranking": self.ranking.to_dict("records")}
        return dict(strict_json({"row_count": len(table), **document, "notes": self.notes, "warnings": self.warnings}))
