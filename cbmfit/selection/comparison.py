"""The result of a comparison: the rankings, the chosen model with its diagnostics, and each family's study."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from cbmfit.core.display import Displayable, render
from cbmfit.core.options import public
from cbmfit.core.output import PathLike, write_text
from cbmfit.core.readings import Readings
from cbmfit.core.schema import strict_json
from cbmfit.estimators.base import Estimate
from cbmfit.models.base import Model
from cbmfit.selection.base import Study
from cbmfit.selection.by_forecasts import ForecastCheck
from cbmfit.selection.diagnostics import Diagnostics
from cbmfit.selection.ranking import Excluded, Ranking

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayable):
    """The models that were tried, ranked by AIC and BIC, and the one that was chosen.

    Attributes
    ----------
    rankings
        The main ranking, which covers all components, and then any rankings of other observations.
    best
        The first model of the main ranking, fitted in full, unless a warning says why another was chosen. In an
        analysis it may instead be the one that forecasts best, and it is calibrated.
    warnings
        What to know before trusting `best`.

    The other attributes serve the reports, and may change between releases.
    """

    rankings: tuple[Ranking, ...]
    warnings: tuple[str, ...]
    readings: Readings
    studies: Mapping[str, Study]
    """The studies that fitted something, by the name of their family."""
    chosen: Study
    """The study that `best` comes from."""
    estimate: Estimate
    """The chosen model, with what its estimator needs to refit it."""
    diagnostics: Mapping[str, Diagnostics]
    """The diagnostics of each component of `best`, if that is a model of wear."""
    unranked: tuple[Excluded, ...]
    """The candidates whose reasons for not being ranked are shown in summaries."""
    check: ForecastCheck | None = None
    """The cross-validation of forecasts, if `best` was chosen by one."""
    unchecked: str | None = None
    """Why there was none, in an analysis."""
    age_model: Model | None = None
    """The model of age alone, if the forecasts were not shown to beat it."""

    @property
    def best(self) -> Model:
        """The chosen model."""
        return self.estimate.model

    def summary(self) -> "pd.DataFrame":
        """Return the main ranking as a table, followed by the candidates that are not in it, with the `reason`."""
        import pandas as pd

        ranking = self.rankings[0]
        frame = pd.DataFrame(
            [row.to_dict() | {"reason": ""} for row in ranking.rows] + list(map(asdict, ranking.excluded))
        )
        last = [name for name in ("forecast_score", "coverage") if name in frame]
        return frame[[*frame.columns.drop(last), *last]].astype({"parameters": "Int64", "observations": "Int64"})

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `compare --json` prints."""
        document = {
            "rankings": [
                asdict(ranking) | {"rows": [row.to_dict() for row in ranking.rows]} for ranking in self.rankings
            ],
            "best": self.best.to_dict(),
            "diagnostics": {name: diagnostics.to_dict() for name, diagnostics in self.diagnostics.items()},
            "warnings": self.warnings,
        }
        if self.check:
            document["selection"] = {"by": "forecast", **self.check.to_dict()}
        elif self.unchecked:
            document["selection"] = {"by": "bic", "reason": self.unchecked}
        for study in self.studies.values():
            if findings := study.to_dict():
                document[study.key] = findings
        return dict(strict_json(document))

    @public
    def save_report(self, path: PathLike) -> None:
        """Write the report as one HTML file, which needs no other.

        Parameters
        ----------
        path
            The file to write.
        """
        write_text(path, render(self, "page"))
