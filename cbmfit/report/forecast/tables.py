"""Tables and sentences about forecasts and backtests, for the terminal, notebooks and reports."""

import math
from collections.abc import Mapping
from typing import Any

from cbmfit.core.text import count_of, number, percent
from cbmfit.forecast.backtest import Backtest
from cbmfit.forecast.result import Forecast
from cbmfit.report.forecast.choice import change_text, share_text
from cbmfit.report.views import Part, TextTable, View

MOST_UNITS = 40
VERDICTS = {"better": "beats", "undecided": "is not shown to beat", "no better": "does no better than"}


def _duration(value: float) -> str:
    return "never" if value == math.inf else number(value, 3)


def probability_text(value: float) -> str:
    """Return a probability as a percentage, to the digits that some thousands of samples give."""
    return "under 0.1 %" if value < 0.001 else "over 99.9 %" if value > 0.999 else percent(round(value, 3))


def _action_text(action: Mapping[str, Any], several: bool) -> str:
    """Return an action in words, which name its components if the unit has `several`."""
    if action["after"] is None:
        return "go on"
    what = "order a spare" if "lead_time" in action else action["what"]
    if several:
        what = f"{what} {', '.join(action['components'])}".strip()
    return f"{what} in {number(action['after'])}" if action["after"] else f"{what} now"


def _condition_text(component: Mapping[str, Any]) -> str:
    """Return a component's level with half of its interval, or else its state or its number of repairs.

    A component of a life table has none of these: it is never read, and stays in its one state.
    """
    if level := component.get("level"):
        half_width = abs(level["upper"] - level["lower"]) / 2
        return f"{number(level['median'])} ± {number(half_width, 2)}" if half_width > 0 else number(level["median"])
    if "state" in component:
        return f"state {component['state']}" if component["state"] or math.isfinite(component["reading"]) else ""
    return count_of(component.get("repairs", 0), "repair")


def unit_table(forecast: Forecast, most: int | None = None) -> TextTable:
    """Return the table of the units, or of the `most` urgent of them."""
    several, rows = len(forecast.units[0]["components"]) > 1, []
    for unit in forecast.units[:most]:
        row = [unit["unit"], unit["status"]]
        if forecast.policy:
            row.append(_action_text(unit["action"], several))
        name, weakest = max(unit["components"].items(), key=lambda item: item[1]["cause_probability"])
        condition = _condition_text(weakest)
        row += [number(unit["time"], 6), f"{name} {condition}".rstrip() if several else condition]
        median, lower, upper = (_duration(unit["remaining_life"][key]) for key in ("median", "lower", "upper"))
        rul = [median, f"{lower} to {upper}", probability_text(unit["failure_probability"])]
        rows.append(row + (["", "", ""] if unit["status"] == "failed" else rul))
    words = ["unit", "status", "what to do"] if forecast.policy else ["unit", "status"]
    heading, within = "level" if "level" in weakest else "condition", f"fails within {number(forecast.horizon)}"
    header = [*words, "read at", "likeliest to fail" if several else heading, "median RUL", "90 % interval", within]
    table, position = TextTable(header, rows, len(words)), len(words) + 1
    return table if any(row[position] for row in rows) else table.without_column(position)


def forecast_view(forecast: Forecast) -> View:
    """Return the summary of a forecast."""
    parts: list[Part] = [unit_table(forecast, MOST_UNITS)]
    if len(forecast.units) > MOST_UNITS:
        parts.append(f"And {len(forecast.units) - MOST_UNITS:,} more.")
    if forecast.instruction:
        parts.append(f"The policy: {forecast.instruction}")
    in_unit = f" in {forecast.time_unit}" if forecast.time_unit else ""
    title = f"Remaining useful life (RUL){in_unit} from each unit's latest reading, most urgent first"
    return View(title, parts, forecast.warnings)


def _score_row(name: str, scores: Mapping[str, Any]) -> list[str]:
    coverage = map(share_text, (scores["coverage"], *scores["coverage_interval"]))
    error = map(_duration, (scores["median_absolute_error"], *scores["error_interval"]))
    crps = map(_duration, (scores["crps"], *scores["crps_interval"]))
    with_intervals = ["{} ({} to {})".format(*figures) for figures in (coverage, crps, error)]
    return [name, *with_intervals, _duration(scores["median_error"]), _duration(scores["median_width"])]


def backtest_view(backtest: Backtest) -> View:
    """Return the summary of a backtest. Its parts are the verdict, the table of scores, and what was scored."""
    worst, best = map(change_text, backtest.improvement_interval)
    crps_worst, crps_best = map(change_text, backtest.crps_improvement_interval)
    verdict = (
        f"The model {VERDICTS[backtest.verdict]} a forecast from age alone: its median absolute error is "
        f"{change_text(backtest.improvement)} (90 % interval: {best} to {worst}). Its CRPS, the error of the whole "
        f"distribution, is {change_text(backtest.crps_improvement)} ({crps_best} to {crps_worst})."
    )
    header = "forecast from", "coverage of 90 % interval", "CRPS", "median absolute error", "median error", "width"
    scores = TextTable(header, [_score_row("the model", vars(backtest)), _score_row("age alone", backtest.baseline)])
    units = backtest.summary()["unit"]
    how = "one at a time" if backtest.folds >= units.nunique() else f"in {backtest.folds} groups"
    extent = (
        f"Cross-validation made {len(units):,} forecasts of {units.nunique():,} units, left out {how}. The median "
        "error is positive if forecasts are too long, and negative if they are too short."
    )
    if backtest.select == "forecast":
        choices = "; ".join(f"{form} in {count}" for form, count in backtest.choices.items())
        extent += f" Each fold chose and calibrated its model without the units that it forecast: {choices}."
    if backtest.time_unit:
        extent += f" Times are in {backtest.time_unit}."
    return View(f"Backtest of {backtest.description}", [verdict, scores, extent], backtest.warnings)
