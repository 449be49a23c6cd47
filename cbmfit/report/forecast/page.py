"""The reports of `predict` and `backtest`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from cbmfit.core.text import counted, number
from cbmfit.forecast.result import Forecast
from cbmfit.report.figure import embedded
from cbmfit.report.forecast import tables
from cbmfit.report.forecast.plots import backtest_pictures, draw_fan
from cbmfit.report.templates import filled

if TYPE_CHECKING:
    from cbmfit.forecast.backtest import Backtest


def forecast_page(forecast: Forecast) -> str:
    model, units, unit = forecast._source.model, forecast.units, forecast.time_unit or "time units"
    running = [own for own in units if own["status"] != "failed"]
    charts = [
        (f"Unit {own['unit']}", _unit_in_words(own, unit), embedded(draw_fan, 3.2, forecast, rul))
        for own, rul in zip(running, forecast._outlooks, strict=False)
    ]
    failed, due = len(units) - len(running), sum(own.get("action", {}).get("after") == 0 for own in running)
    expected = sum(own["failure_probability"] for own in running)
    counts = [f"{failed:,} failed"] * bool(failed) + [f"{due:,} due for a replacement now"] * bool(due)
    headline = f"Of {counted(len(units), 'unit')}, {' and '.join(counts)}." if counts else "No unit has failed."
    opening = [
        headline if counts or not forecast.policy else "Nothing is due for a replacement now.",
        f"If nothing is done, expect {expected:.1f} further failures within {number(forecast.horizon)} {unit}.",
        *[f"The policy: {forecast.instruction}"] * bool(forecast.instruction),
    ]
    return filled(
        "forecast.html.jinja",
        title=f"Remaining life: {', '.join(model.names)}",
        about=f"By the model {model.description()}. Times are in {unit}, and count from each unit's latest reading.",
        opening=opening,
        warnings=forecast.warnings,
        heading="Every unit, most urgent first",
        grid=tables.unit_grid(forecast),
        charts=charts,
        closing=f"Charts are of the {len(charts)} most urgent running units. "
        * (len(running) > len(charts))
        + "A fan shows the readings to come if nothing is replaced. To learn how well such forecasts hold for your "
        "machines, run backtest.",
        seed=forecast._seed,
    )


def _unit_in_words(unit: Mapping[str, Any], time_unit: str) -> str:
    never = unit["never_probability"]
    sentences = [f"It has a chance of {tables.chance_text(never)} of never failing."] * (unit["status"] != "running")
    for name, own in unit["components"].items():
        if age := own.get("inferred_age"):
            middle, low, high = (number(value, 3) for value in age.values())
            sentences.append(f"The age of {name} is inferred as {middle} {time_unit} ({low} to {high}).")
        if onset := own.get("onset"):
            low, high = (number(onset[key], 3) for key in ("lower", "upper"))
            began = f"The wear of {name} has begun with a chance of {tables.chance_text(onset['probability'])}"
            sentences.append(f"{began}; its onset lies at an age of {low} to {high} {time_unit}.")
        if rate := own.get("rate"):
            middle, low, high = (number(value, 2) for value in rate.values())
            sentences.append(f"{name} wears {middle} times as fast as the median unit ({low} to {high}).")
    sentences += [f"Warning: {warning}." for warning in unit["warnings"]]
    return " ".join(sentences)


def backtest_page(result: "Backtest") -> str:
    view = tables.backtest_view(result)
    return filled(
        "forecast.html.jinja",
        title=view.title,
        about=view.parts[-1],
        opening=[tables.verdict_text(result)],
        warnings=result.warnings,
        heading="The scores, with their 90 % intervals",
        grid=tables.score_grid(result),
        charts=[("", "", embedded(*picture)) for picture in backtest_pictures(result)],
        closing="Good forecasts lie on the grey line. One off the chart is drawn at its top. That from age is a "
        "Weibull law of the other units' lives.",
        seed=None,
    )
