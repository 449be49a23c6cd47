"""What `analyze` returns for a fleet."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from cbmfit.api.fleet.group import Outcome
from cbmfit.core.display import Displayable
from cbmfit.models.base import Model
from cbmfit.models.files import load_model

COLUMNS = (
    *("group", "status", "units", "readings", "components", "kind", "model", "policy", "instruction", "time_unit"),
    *("cost_rate", "standard_error", "cost_low", "cost_high", "failure_probability", "availability"),
    *("baseline", "baseline_cost_rate", "saving", "saving_error", "saving_low", "saving_high"),
    *("warnings", "message", "report"),
)
NUMBERS = COLUMNS[10:16] + COLUMNS[17:22]


@dataclass(frozen=True, eq=False, repr=False)
class Fleet(Displayable):
    """The analysis of each group of a fleet. docs/fleets.md describes the table that `summary` returns.

    Attributes
    ----------
    by
        The column that names the groups.
    notes
        How the data were read.
    warnings
        The warnings about the run as a whole. Those of each group are in its row.
    files
        The path of each file or folder that was written for the whole fleet, by its name.
    """

    by: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    files: Mapping[str, Path]
    _outcomes: Mapping[str, Outcome]
    _reports: Mapping[str, str]

    @cached_property
    def models(self) -> Mapping[str, Model]:
        """The chosen model of each group."""
        return {name: load_model(document) for name, document in self._documents("model.json").items()}

    @cached_property
    def policies(self) -> Mapping[str, Mapping[str, Any]]:
        """The policy of each group, as a document that `evaluate` and `predict` take for `policy`."""
        return self._documents("policy.json")

    def _documents(self, file: str) -> dict[str, Any]:
        return {name: json.loads(text) for name, outcome in self._outcomes.items() if (text := outcome.texts.get(file))}

    def _rows(self) -> list[dict[str, Any]]:
        return [
            dict.fromkeys(COLUMNS)
            | {"group": name, "status": outcome.status, **outcome.row, "warnings": list(outcome.warnings)}
            | {"message": outcome.message or None, "report": self._reports.get(name)}
            for name, outcome in self._outcomes.items()
        ]

    def summary(self) -> pd.DataFrame:
        """Return a table with a row for each group, with its model, policy and saving."""
        frame = pd.DataFrame([row | {"warnings": " | ".join(row["warnings"]) or None} for row in self._rows()])
        numbers = dict.fromkeys([*NUMBERS, *frame.columns[len(COLUMNS) :]], float)
        return frame.astype(numbers | {"units": "Int64", "readings": "Int64"})

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `analyze --by COLUMN --json` prints."""
        files = {name: str(path) for name, path in self.files.items()}
        return {"by": self.by, "groups": self._rows(), "warnings": list(self.warnings), "files": files}
