"""The result of `backtest`: the errors and coverage of forecasts on units that the fit has not seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cbmfit.core.display import Displayable, render
from cbmfit.core.options import public
from cbmfit.core.output import PathLike, write_text
from cbmfit.core.schema import strict_json
from cbmfit.forecast.scores import BASELINE, point_scores


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Displayable):
    """Cross-validated scores of forecasts of remaining useful life (RUL). The scores' intervals are at 90 %.

    Attributes
    ----------
    coverage, coverage_interval
        The share of true RULs that lie within the forecast's 90 % interval.
    median_absolute_error, error_interval
        How far the forecast's median typically lies from the truth.
    median_error, median_width
        The bias, which is positive if forecasts are too long, and the width of the forecast's interval.
    crps, crps_interval
        The mean continuous ranked probability score, which judges the whole distribution. Lower is better.
    baseline
        Those eight scores for a forecast from age alone.
    improvement, improvement_interval
        The share by which the median absolute error lies below the baseline's.
    verdict
        "better" if that whole interval is above 0.5 %, and otherwise "undecided" or "no better".
    crps_improvement, crps_improvement_interval
        The share by which the CRPS lies below the baseline's.
    description, folds
        The form of the model, and the number of groups in which the units were left out.
    select, choices
        "forecast" if each fold chose and calibrated its own model, and else "bic"; and how many folds used each form.
    time_unit
        The readings' unit of time, if it is known.
    warnings
        What to read before trusting the result.
    """

    coverage: float
    coverage_interval: Sequence[float]
    median_absolute_error: float
    error_interval: Sequence[float]
    median_error: float
    median_width: float
    crps: float
    crps_interval: Sequence[float]
    baseline: Mapping[str, Any]
    improvement: float
    improvement_interval: Sequence[float]
    verdict: str
    crps_improvement: float
    crps_improvement_interval: Sequence[float]
    description: str
    folds: int
    select: str
    choices: Mapping[str, int]
    time_unit: str | None
    warnings: tuple[str, ...]
    _table: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Return a table with a row for each forecast."""
        return self._table.copy()

    def to_dict(self) -> dict[str, Any]:
        """Return a JSON document of the attributes, the scores at each share of life, and every forecast."""
        points = [
            {"at": at, **point_scores(rows), "baseline": point_scores(rows, BASELINE)}
            for at, rows in self._table.groupby("at")
        ]
        attributes = {key: value for key, value in vars(self).items() if key != "_table"}
        return dict(strict_json(attributes | {"points": points, "forecasts": self._table.to_dict("records")}))

    @public
    def save_report(self, path: PathLike) -> None:
        """Write an HTML page with the scores, and charts of the forecasts against the truth.

        Parameters
        ----------
        path
            The file to write.
        """
        write_text(path, render(self, "page"))
