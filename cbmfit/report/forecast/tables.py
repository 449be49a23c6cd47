"""Tables and sentences about indicators, forecasts and backtests."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from cbmfit.core.text import count_of, number, percent
from cbmfit.report.views import Grid, View

if TYPE_CHECKING:
    from cbmfit.forecast.backtest import Backtest
    from cbmfit.forecast.result import Forecast

MOST_UNITS = 40


def _span(value: float) -> str:
    return "never" if value == math.inf else number(value, 3)


def chance_text(share: float) -> str:
    """To the digits that some thousands of samples give."""
    return "under 0.1 %" if share < 0.001 else "over 99.9 %" if share > 0.999 else percent(round(share, 3))


def _action_text(action: Mapping[str, Any], several: bool) -> str:
    if action["after"] is None:
        return "go on"
    what = f"{action['what']} {', '.join(action['components']) * several}".strip()
    return f"{what} in {number(action['after'])}" if action["after"] else f"{what} now"


def unit_grid(forecast: "Forecast", most: int | None = None) -> Grid:
    names, rows = list(forecast.units[0]["components"]), []
    for unit in forecast.units[:most]:
        life, failed = unit["remaining_life"], unit["status"] == "failed"
        name, own = max(unit["components"].items(), key=lambda each: each[1]["cause_probability"])
        state = f"state {own['state']}" if "state" in own else count_of(own.get("repairs", 0), "repair")
        state = number(own["level"]["median"]) if "level" in own else state
        if "level" in own and (half := abs(own["level"]["upper"] - own["level"]["lower"]) / 2) > 0:
            state += f" ± {number(half, 2)}"
        rows.append(
            (
                *(
                    unit["unit"],
                    unit["status"],
                    *([_action_text(unit["action"], len(names) > 1)] if forecast.policy else []),
                ),
                *(number(unit["time"], 6), f"{name} " * (len(names) > 1) + state),
                *(
                    ("", "", "")
                    if failed
                    else (
                        _span(life["median"]),
                        f"{_span(life['lower'])} to {_span(life['upper'])}",
                        chance_text(unit["failure_probability"]),
                    )
                ),
            )
        )
    words = ("unit", "status", *["what to do"] * bool(forecast.policy))
    level = "likeliest to fail" if len(names) > 1 else "level"
    return Grid(
        (*words, "read at", level, "life left", "90 % interval", f"fails within {number(forecast.horizon)}"),
        rows,
        len(words),
    )


def forecast_view(forecast: "Forecast") -> View:
    parts: list[str | Grid] = [unit_grid(forecast, MOST_UNITS)]
    parts += [f"And {len(forecast.units) - MOST_UNITS:,} more."] * (len(forecast.units) > MOST_UNITS)
    parts += [f"The policy: {forecast.instruction}"] * bool(forecast.instruction)
    title = f"Remaining life in {forecast.time_unit or 'time units'} from each unit's latest reading, most urgent first"
    return View(title, parts, forecast.warnings)


def verdict_text(result: "Backtest") -> str:
    def change(share: float) -> str:
        return (
            f"{100 * abs(share):.0f} % {'less' if share >= 0 else 'more'}" if share > -9 else "over ten times as much"
        )

    low, high = result.improvement_interval
    lead = {"better": "beats", "undecided": "is not shown to beat", "no better": "does no better than"}[result.verdict]
    return (
        f"The model {lead} a forecast from age alone: its median error is {change(result.improvement)} (from "
        f"{change(high)} to {change(low)}, at 90 %)."
    )


def score_grid(result: "Backtest") -> Grid:
    rows = [
        (
            name,
            "{} ({} to {})".format(*(f"{100 * x:.0f} %" for x in (own["coverage"], *own["coverage_interval"]))),
            "{} ({} to {})".format(*map(_span, (own["median_absolute_error"], *own["error_interval"]))),
            *(_span(own[key]) for key in ("median_error", "median_width")),
        )
        for name, own in (("the model", vars(result)), ("age alone", result.baseline))
    ]
    return Grid(("forecast from", "90 % interval holds", "median error", "too long by", "interval's width"), rows)


def backtest_view(result: "Backtest") -> View:
    table = result.summary()
    units = table["unit"].nunique()
    how = "each alone" if result.folds >= units else f"in {result.folds} groups"
    extent = (
        f"{len(table):,} forecasts of {units:,} units, left out {how}. Times are in {result.time_unit or 'time units'}."
    )
    return View(
        f"Backtest of {result.description}", [verdict_text(result), score_grid(result), extent], result.warnings
    )
