"""The tables that all families share: a model's parameters, and a ranking."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cbmfit.core.text import number
from cbmfit.models.base import Model
from cbmfit.report.views import TextTable

if TYPE_CHECKING:
    from cbmfit.selection.ranking import Row


def parameter_table(model: Model) -> TextTable:
    rows = []
    for component, name, value, error, low, high in model.with_recipe(None).summary().itertuples(index=False):
        interval = f"{number(low)} to {number(high)}" if number(low) else ""
        if model.fit and name in model.fit.assumed.get(component, ()):
            interval = f"{interval}, largely assumed" if interval else "assumed"
        rows.append((component, name, number(value), number(error, 2), interval))
    table = TextTable(("component", "parameter", "estimate", "standard error", "95 % interval"), rows, words=2)
    return table.without_empty_columns() if model.fit else table.columns(range(3))


def leading_rows(rows: Sequence["Row"], most: int) -> list["Row"]:
    """Return the first rows of a ranking, and any later ones whose forecasts were scored."""
    return [row for k, row in enumerate(rows) if k < most or row.forecast_score is not None]


def ranking_table(rows: Sequence["Row"], brief: bool = False) -> TextTable:
    """Return the table of a ranking. A `brief` one, for the terminal, has only the AIC and the columns of the BIC."""
    header = ("model", "parameters", "log-likelihood", "AIC", "AIC gap", "AIC weight", "BIC", "BIC gap", "BIC weight")
    cells = []
    for row in rows:
        model = f"{row.model} (approximate likelihood)" if row.approximate else row.model
        error = f" ± {row.log_likelihood_error:.1f}" if row.log_likelihood_error else ""
        aic = f"{row.aic:,.1f}", f"{row.delta_aic:,.1f}", f"{row.aic_weight:.3f}"
        bic = f"{row.bic:,.1f}", f"{row.delta_bic:,.1f}", f"{row.bic_weight:.3f}"
        scores = "", ""
        if row.forecast_score is not None and row.coverage is not None:
            scores = number(row.forecast_score, 3), f"{100 * row.coverage:.0f} %"
        cells.append((model, str(row.parameters), f"{row.log_likelihood:,.1f}{error}", *aic, *bic, *scores))
    shown = [0, 3, 6, 7, 8] if brief else list(range(len(header)))
    if any(row.forecast_score is not None for row in rows):
        shown = [column for column in shown if column not in (2, 5)] + [9, 10]  # These two make room for the scores.
    return TextTable((*header, "CRPS", "coverage"), cells).columns(shown)
