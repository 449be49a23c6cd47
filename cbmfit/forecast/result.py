"""The result of `predict`: the remaining useful life of each unit, and what to do with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from cbmfit.core.display import Displayable, render
from cbmfit.core.options import public
from cbmfit.core.output import PathLike, write_text
from cbmfit.core.schema import strict_json
from cbmfit.forecast.base import Forecaster
from cbmfit.forecast.remaining_life import RemainingLife


class ChartData(NamedTuple):
    """What the report needs to draw its fan charts, besides the public attributes of a forecast."""

    forecaster: Forecaster[Any]
    ruls: Sequence[RemainingLife]
    """Those of the most urgent units that have not failed."""
    seed: int


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Displayable):
    """The remaining useful life (RUL) of each unit and, under a policy, what to do with it.

    Attributes
    ----------
    units
        A record for each unit, most urgent first. docs/forecasts.md lists its keys.
    horizon
        The time within which each unit's `failure_probability` applies.
    policy, instruction
        The policy that the advice follows, as a table and in words. Both are None if there is no advice.
    time_unit
        The model's unit of time, if it is known.
    notes, warnings
        The choices that were made in reading the data, and what to read before trusting the result.
    """

    units: tuple[Mapping[str, Any], ...]
    horizon: float
    policy: Mapping[str, Any] | None
    instruction: str | None
    time_unit: str | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _charts: ChartData

    def summary(self) -> pd.DataFrame:
        """Return a table with a row for each unit."""
        rows = []
        for unit in self.units:
            row = {key: unit[key] for key in ("unit", "status", "time")}
            row |= {f"remaining_{key}": unit["remaining_life"][key] for key in ("median", "lower", "upper")}
            row |= {"horizon": self.horizon} | {key: unit[key] for key in ("failure_probability", "never_probability")}
            row |= {f"conditions.{name}": value for name, value in unit.get("conditions", {}).items()}
            if action := unit.get("action"):
                row |= {"action": action["what"], "components": " ".join(action["components"])}
                row |= {"action_after": action["after"], "action_time": action["time"]}
            for name, record in unit["components"].items():
                row |= {f"{name}.{key}": record[key] for key in ("age", "reading", "state", "repairs") if key in record}
                for key in "level", "inferred_age":
                    row |= {f"{name}.{key}_{statistic}": value for statistic, value in record.get(key, {}).items()}
            rows.append(row | {"warnings": "; ".join(unit["warnings"])})
        return pd.DataFrame(rows)

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes as a JSON document."""
        return dict(strict_json({key: value for key, value in vars(self).items() if key != "_charts"}))

    @public
    def save_report(self, path: PathLike) -> None:
        """Write an HTML page with the table of units, and fan charts of the most urgent.

        Parameters
        ----------
        path
            The file to write.
        """
        write_text(path, render(self, "page", self._charts))
