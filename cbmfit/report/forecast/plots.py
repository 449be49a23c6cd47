"""Fan charts of running units, and a backtest's forecasts against the truth."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from cbmfit.forecast.remaining_life import RemainingLife, run_on
from cbmfit.forecast.result import Forecast
from cbmfit.forecast.scores import summary
from cbmfit.models.hazard.model import StateModel
from cbmfit.report.figure import BLUE, GREY, ORANGE, RED, label, plain_ticks

if TYPE_CHECKING:
    from cbmfit.forecast.backtest import Backtest

MOST_PANELS = 3


def draw_fan(figure: Figure, forecast: Forecast, rul: RemainingLife) -> None:
    """The components that are likeliest to end the life, and the chance that it has ended."""
    model, unit = forecast._source.model, rul.unit
    read = [i for i in np.argsort(-rul.culprits, kind="stable") if len(unit.lives[i].age)]
    *panels, right = figure.subplots(
        1, len(read[:MOST_PANELS]) + 1, squeeze=False, width_ratios=[*[1.6] * len(read[:MOST_PANELS]), 1]
    )[0]
    finite = rul.lives[np.isfinite(rul.lives)]
    reach = min(1.15 * np.quantile(finite, 0.95), 5 * np.median(finite)) if finite.any() else 0.0
    reach = max(reach, 1.1 * forecast.horizon)
    ages, clock = np.linspace(0, reach, 61)[1:], f" ({forecast.time_unit})" * bool(forecast.time_unit)
    banded = isinstance(model, StateModel)
    paths = None if banded else run_on(rul.start, ages, 1, 1, forecast._seed, True)[2]
    for axes, i in zip(panels, sorted(read[:MOST_PANELS]), strict=True):
        life = unit.lives[i]
        dots = {"ms": 5 if len(life.age) < 200 else 2, "mew": 0, "rasterized": len(life.age) > 1000}
        axes.plot(life.origin + life.age, life.level, ".", color=ORANGE, label="readings", **dots)
        if np.isfinite(level := forecast._source.levels[i]):
            axes.axhline(level, color=RED, lw=1, ls="--", label="failure level")
        for edge in model.components[model.names[i]].thresholds if banded else ():
            axes.axhline(edge, color=GREY, lw=0.8, ls=":")
        if paths is not None and not rul.failed[i]:
            limit, scale = forecast._source.centre.limits[i], forecast._source.centre.scales[i]
            worn = np.column_stack([rul.levels[:, i], np.nan_to_num(paths[:, :, i], nan=limit)])
            fan = scale.level(np.quantile(np.minimum(worn, limit), [0.05, 0.25, 0.5, 0.75, 0.95], axis=0))
            times = unit.time + np.append(0, ages)
            axes.fill_between(times, fan[0], fan[4], color=BLUE, alpha=0.13, lw=0, label="90 %")
            axes.fill_between(times, fan[1], fan[3], color=BLUE, alpha=0.25, lw=0, label="50 %")
            axes.plot(times, fan[2], color=BLUE, lw=1.2, label="median")
        if forecast._source.centre.scales[i].log:
            axes.set_yscale("log")
            plain_ticks(axes.yaxis, *axes.get_ylim())
        axes.set(title=label(model.names[i]), xlabel=label("time" + clock))
    if panels:
        figure.legend(*panels[0].get_legend_handles_labels(), frameon=False, loc="outside lower center", ncols=5)
    spans = np.linspace(0, reach, 300)
    right.plot(spans, np.searchsorted(rul.lives, spans, "right") / len(rul.lives), color=BLUE)
    right.axvline(forecast.horizon, color=GREY, lw=1, ls=":")
    right.set(title="Chance of having failed", xlabel=label("from now" + clock), ylim=(0, 1.02), xlim=(0, reach))
    right.locator_params("x", nbins=4)
    right.yaxis.set_major_formatter(PercentFormatter(1))


def backtest_pictures(result: "Backtest") -> list[tuple[Any, ...]]:
    return [(draw_against_truth, 4.2, result), (draw_by_point, 3.0, result)]


def draw_against_truth(figure: Figure, result: "Backtest") -> None:
    table, unit = result.summary(), f" ({result.time_unit})" * bool(result.time_unit)
    truth = table["remaining_life"].to_numpy()
    medians = table[["median", "baseline_median"]].to_numpy()
    top = max(1.3 * truth.max(), min(1.1 * medians.max(), 3 * truth.max()))
    panels = zip(figure.subplots(1, 2, sharey=True), ("", "baseline_"), ("The model", "Age alone"), strict=True)
    for axes, prefix, title in panels:
        low, middle, high = (np.minimum(table[prefix + key].to_numpy(), top) for key in ("lower", "median", "upper"))
        held = (low <= truth) & (truth <= high)
        for some, colour, words in ((held, BLUE, "holds the truth"), (~held, RED, "misses it")):
            axes.vlines(truth[some], low[some], high[some], color=colour, lw=0.8, alpha=0.35)
            axes.plot(truth[some], middle[some], ".", color=colour, label=f"90 % interval {words}", clip_on=False)
        axes.plot([0, top], [0, top], color=GREY, lw=1)
        axes.set(title=title, xlabel=label("true remaining life" + unit), xlim=(0, 1.05 * truth.max()), ylim=(0, top))
    figure.axes[0].set_ylabel("forecast")
    figure.axes[0].legend(frameon=False, loc="upper left")


def draw_by_point(figure: Figure, result: "Backtest") -> None:
    errors, held = figure.subplots(1, 2)
    points = dict(iter(result.summary().groupby("at")))
    for prefix, colour, name in (("", BLUE, "the model"), ("baseline_", ORANGE, "age alone")):
        found = [summary(own, prefix) for own in points.values()]
        errors.plot(list(points), [own["median_absolute_error"] for own in found], "o-", color=colour, label=name)
        held.plot(list(points), [own["coverage"] for own in found], "o-", color=colour)
    errors.set(title="Median error", ylim=(0, None))
    errors.legend(frameon=False)
    held.axhline(0.9, color=GREY, lw=1, ls=":")
    held.set(title="Share that the 90 % interval holds", ylim=(0, 1.03))
    held.yaxis.set_major_formatter(PercentFormatter(1))
    for axes in (errors, held):
        axes.set(xlabel="share of the life gone by", xlim=(0, 1))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
