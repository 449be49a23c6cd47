"""The HTML reports of `predict` and `backtest`."""

from collections.abc import Iterator, Mapping
from typing import Any

from cbmfit.core.text import count_of, duration, number
from cbmfit.forecast.backtest import Backtest
from cbmfit.forecast.result import ChartData, Forecast
from cbmfit.report.forecast import tables
from cbmfit.report.forecast.plots import backtest_plots, draw_unit
from cbmfit.report.templates import filled
from cbmfit.report.views import Plot


def forecast_page(forecast: Forecast, data: ChartData) -> str:
    """Return the page of a forecast: the fleet in a few sentences, the table of units, and fan charts."""
    model, time_unit = data.forecaster.model, forecast.time_unit or "time units"
    running = [unit for unit in forecast.units if unit["status"] != "failed"]
    charts = []
    for unit, rul in zip(running, data.ruls, strict=False):
        plot = Plot(draw_unit, 3.2, forecast, data, rul)
        charts.append((f"Unit {unit['unit']}", " ".join(_unit_sentences(unit, time_unit)), plot))

    counts = []
    if failed := len(forecast.units) - len(running):
        counts.append(f"{count_of(failed, 'has', 'have')} failed")
    if due := [unit["action"] for unit in running if unit.get("action", {}).get("after") == 0]:
        need = "a spare to be ordered" if "lead_time" in due[0] else "a replacement"
        counts.append(f"{count_of(len(due), 'is', 'are')} due for {need} now")
    all_well = "Nothing is due for a replacement now." if forecast.policy else "No unit has failed."
    expected = sum(unit["failure_probability"] for unit in running)
    horizon = duration(number(forecast.horizon), time_unit)
    opening = [
        f"Of {count_of(len(forecast.units), 'unit')}, {' and '.join(counts)}." if counts else all_well,
        f"If nothing is done, expect {expected:.1f} further failures within {horizon}.",
    ]
    if forecast.instruction:
        opening.append(f"The policy: {forecast.instruction}")
    closing = "To learn how well such forecasts hold for your machines, run backtest."
    if charts and data.forecaster.forecasts_levels:
        closing = f"A fan shows the readings to come if nothing is replaced. {closing}"
    if charts and model.calibration:
        closing = f"Lives and probabilities are calibrated on past units, and the fans are not. {closing}"
    if len(running) > len(charts):
        closing = f"Charts are of the {len(charts)} most urgent running units. {closing}"
    in_unit = f" in {forecast.time_unit}" if forecast.time_unit else ""
    return filled(
        "forecast.html.jinja",
        title=f"Remaining useful life (RUL): {', '.join(model.names)}",
        about=f"Model: {model.description()}. The RUL is counted{in_unit} from each unit's latest reading.",
        opening=opening,
        warnings=forecast.warnings,
        heading="Every unit, most urgent first",
        table=tables.unit_table(forecast),
        charts=charts,
        closing=closing,
        seed=data.seed,
    )


def _unit_sentences(unit: Mapping[str, Any], time_unit: str) -> Iterator[str]:
    """Yield what has been inferred about a unit, and its warnings."""
    if unit["status"] != "running":
        yield f"The probability that it never fails is {tables.probability_text(unit['never_probability'])}."
    for name, component in unit["components"].items():
        if age := component.get("inferred_age"):
            median, lower, upper = (number(value, 3) for value in age.values())
            yield f"The age of {name} is inferred as {median} {time_unit} ({lower} to {upper})."
        if onset := component.get("onset"):
            yield f"The probability that {name} has begun to wear is {tables.probability_text(onset['probability'])}."
            yield f"Its onset lies at an age of {number(onset['lower'], 3)} to {number(onset['upper'], 3)} {time_unit}."
        if rate := component.get("rate"):
            median, lower, upper = (number(value, 2) for value in rate.values())
            yield f"{name} wears {median} times as fast as the median unit ({lower} to {upper})."
    yield from (f"Warning: {warning}." for warning in unit["warnings"])


def backtest_page(backtest: Backtest) -> str:
    """Return the page of a backtest: the verdict, the scores, and the forecasts against the truth."""
    view = tables.backtest_view(backtest)
    verdict, scores, extent = view.parts
    return filled(
        "forecast.html.jinja",
        title=view.title,
        about=extent,
        opening=[verdict],
        warnings=backtest.warnings,
        heading="The cross-validated scores, with their 90 % intervals",
        table=scores,
        charts=[("", "", plot) for plot in backtest_plots(backtest)],
        closing="Good forecasts of remaining useful life (RUL) lie on the grey line. One that is off the chart is "
        "drawn at its top. The forecast from age alone is a Weibull distribution of the other units' lives.",
        seed=None,
    )
