"""What `analyze` returns for a fleet."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from cbmfit.api.fleet.group import Outcome
from cbmfit.models.base import Model
from cbmfit.models.files import load_model
from cbmfit.report.fleet_page import fleet_view

COLUMNS = (
    *("group", "status", "units", "readings", "components", "kind", "model", "policy", "instruction", "time_unit"),
    *("cost_rate", "standard_error", "cost_low", "cost_high", "failure_probability", "availability"),
    *("baseline", "baseline_cost_rate", "saving", "saving_error", "saving_low", "saving_high"),
    *("warnings", "message", "report"),
)
NUMBERS = COLUMNS[10:16] + COLUMNS[17:22]


@dataclass(frozen=True, eq=False, repr=False)
class Fleet:
    """docs/fleets.md describes the table."""

    by: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    """Of the run. Those of each group are in its row."""
    files: Mapping[str, Path]
    _outcomes: Mapping[str, Outcome]
    _reports: Mapping[str, str]

    @cached_property
    def models(self) -> Mapping[str, Model]:
        """By group."""
        return {name: load_model(document) for name, document in self._documents("model.json").items()}

    @cached_property
    def policies(self) -> Mapping[str, Mapping[str, Any]]:
        """By group, as the documents that `evaluate` and `predict` take for `policy`."""
        return self._documents("policy.json")

    def _documents(self, file: str) -> dict[str, Any]:
        return {name: json.loads(own.texts[file]) for name, own in self._outcomes.items() if file in own.texts}

    def _rows(self) -> list[dict[str, Any]]:
        return [
            dict.fromkeys(COLUMNS)
            | {"group": name, "status": own.status, **own.row, "warnings": list(own.warnings)}
            | {"message": own.message or None, "report": self._reports.get(name)}
            for name, own in self._outcomes.items()
        ]

    def summary(self) -> pd.DataFrame:
        """A row for each group, with its model, policy and saving."""
        frame = pd.DataFrame([row | {"warnings": " | ".join(row["warnings"]) or None} for row in self._rows()])
        numbers = dict.fromkeys([*NUMBERS, *frame.columns[len(COLUMNS) :]], float)
        return frame.astype(numbers | {"units": "Int64", "readings": "Int64"})

    def to_dict(self) -> dict[str, Any]:
        files = {name: str(path) for name, path in self.files.items()}
        return {"by": self.by, "groups": self._rows(), "warnings": list(self.warnings), "files": files}

    def __repr__(self) -> str:
        return fleet_view(self).text()

    def _repr_html_(self) -> str:
        return fleet_view(self).html()
