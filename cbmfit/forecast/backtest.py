"""The result of `backtest`: the errors and coverage of forecasts on units that the fit has not seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cbmfit.core.display import Displayable, render
from cbmfit.core.output import PathLike, write_text
from cbmfit.core.schema import strict_json
from cbmfit.forecast.scores import summary


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Displayable):
    """The intervals of the scores are at 90 %. `baseline` has the first six for a forecast from age alone."""

    coverage: float
    coverage_interval: Sequence[float]
    median_absolute_error: float
    error_interval: Sequence[float]
    median_error: float
    median_width: float
    baseline: Mapping[str, Any]
    improvement: float
    improvement_interval: Sequence[float]
    verdict: str
    description: str
    folds: int
    time_unit: str | None
    warnings: tuple[str, ...]
    _table: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """A row for each forecast."""
        return self._table.copy()

    def to_dict(self) -> dict[str, Any]:
        points = [
            {"at": at, **summary(own, ""), "baseline": summary(own, "baseline_")}
            for at, own in self._table.groupby("at")
        ]
        own = {key: value for key, value in vars(self).items() if key != "_table"}
        return dict(strict_json(own | {"points": points, "forecasts": self._table.to_dict("records")}))

    def save_report(self, path: PathLike) -> None:
        write_text(path, render(self, "page"))
