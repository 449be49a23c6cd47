"""Fan charts of running units, and a backtest's forecasts against the truth."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.stats import binom

from cbmfit.core.output import PathLike
from cbmfit.core.readings import Floats
from cbmfit.core.text import number
from cbmfit.forecast.backtest import Backtest
from cbmfit.forecast.remaining_life import RemainingLife, simulate_futures
from cbmfit.forecast.result import ChartData, Forecast
from cbmfit.forecast.scores import BASELINE, LONGEST, point_scores
from cbmfit.models.dynamics import Dynamics
from cbmfit.report.figure import BLUE, GREY, ORANGE, RED, label, plain_ticks, save_plots
from cbmfit.report.model_plots import mark_learnt_levels
from cbmfit.report.views import Plot

MOST_COMPONENTS = 3


def _time_label(words: str, time_unit: str | None) -> str:
    return label(f"{words} ({time_unit})" if time_unit else words)


def _held_at_failure(wear: Floats, dynamics: Dynamics, i: int) -> Floats:
    """Return paths of component i that stay at their level at failure, from paths that are NaN after it."""
    if i in dynamics.scattered:
        return np.asarray(pd.DataFrame(wear).ffill(axis=1))
    return np.asarray(np.fmin(wear, dynamics.limits[i]))


def draw_unit(figure: Figure, forecast: Forecast, data: ChartData, rul: RemainingLife) -> None:
    """Draw fan charts of the components that are likeliest to end a unit's life, and the distribution of its RUL."""
    forecaster, unit = data.forecaster, rul.unit
    read = [i for i in np.argsort(-rul.cause_probability, kind="stable") if len(unit.lives[i].age)]
    shown = sorted(read[:MOST_COMPONENTS])
    *fans, cdf = figure.subplots(1, len(shown) + 1, squeeze=False, width_ratios=[1.6] * len(shown) + [1])[0]
    finite = rul.samples[np.isfinite(rul.samples)]
    reach = min(1.15 * np.quantile(finite, 0.95), 5 * np.median(finite)) if finite.any() else 0.0
    reach = max(reach, 1.1 * forecast.horizon)
    ahead, paths = np.linspace(0, reach, 61), None
    if forecaster.forecasts_levels:
        _, _, paths = simulate_futures(rul.posterior, ahead[1:], 1, data.seed, repeats=1, read=True)
    for axes, i in zip(fans, shown, strict=True):
        life, scale = unit.lives[i], forecaster.dynamics.scales[i]
        dots = {"ms": 5 if len(life.age) < 200 else 2, "mew": 0, "rasterized": len(life.age) > 1000}
        axes.plot(life.origin + life.age, life.level, ".", color=ORANGE, label="readings", zorder=3, **dots)
        latest = life.origin + life.age[-1], life.level[-1]
        axes.plot(*latest, "o", color=ORANGE, ms=6, mec="black", mew=0.8, label="latest reading", zorder=4)
        if np.isfinite(level := forecaster.failure_levels[i]):
            axes.axhline(level, color=RED, lw=1, ls="--", label="failure level")
        elif forecaster.model.mechanism == "wear":
            mark_learnt_levels(axes, forecaster.model, forecaster.model.names[i])
        for threshold in forecaster.state_thresholds(i):
            axes.axhline(threshold, color=GREY, lw=0.8, ls=":")
        if paths is not None and not rul.failed[i]:
            wear = _held_at_failure(np.column_stack([rul.levels[:, i], paths[:, :, i]]), forecaster.dynamics, i)
            fan = scale.level(np.quantile(wear, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0))
            axes.fill_between(unit.time + ahead, fan[0], fan[4], color=BLUE, alpha=0.13, lw=0, label="90 %")
            axes.fill_between(unit.time + ahead, fan[1], fan[3], color=BLUE, alpha=0.25, lw=0, label="50 %")
            axes.plot(unit.time + ahead, fan[2], color=BLUE, lw=1.2, label="median")
        if forecaster.model.calibration and finite.any():
            ends = unit.time + np.minimum(rul.quantiles([0.05, 0.95]), reach)
            axes.axvspan(*ends, ymax=0.03, color=RED, alpha=0.6, lw=0, label="failure, calibrated 90 %")
        if scale.log:
            axes.set_yscale("log")
            plain_ticks(axes.yaxis, *axes.get_ylim())
        axes.set(title=label(forecaster.model.names[i]), xlabel=_time_label("time", forecast.time_unit))
    if fans:
        figure.legend(*fans[0].get_legend_handles_labels(), frameon=False, loc="outside lower center", ncols=7)
    times = np.linspace(0, reach, 300)
    cdf.plot(times, np.searchsorted(rul.samples, times, "right") / len(rul.samples), color=BLUE)
    cdf.axvline(forecast.horizon, color=GREY, lw=1, ls=":")
    # The label goes at the end of the line that is further from the curve.
    height, end = (0.98, "top") if np.mean(rul.samples <= forecast.horizon) < 0.4 else (0.03, "bottom")
    words = f"horizon, {number(forecast.horizon)}"
    cdf.text(forecast.horizon + 0.015 * reach, height, words, rotation=90, va=end, color=GREY, size=8)
    cdf.set(title="Failure probability", xlabel=_time_label("from now", forecast.time_unit))
    cdf.set(ylim=(0, 1.02), xlim=(0, reach))
    cdf.locator_params("x", nbins=4)
    cdf.yaxis.set_major_formatter(PercentFormatter(1))


def backtest_plots(backtest: Backtest) -> list[Plot]:
    """Return the pictures of a backtest, each as a function that draws, a height and the function's argument."""
    heights = {draw_against_truth: 4.2, draw_calibration_and_error: 3.6, draw_by_share_of_life: 3.0}
    return [Plot(draw, height, backtest) for draw, height in heights.items()]


def save_backtest_plot(backtest: Backtest, path: PathLike) -> None:
    """Write those pictures to one file."""
    save_plots(path, backtest_plots(backtest))


def draw_against_truth(figure: Figure, backtest: Backtest) -> None:
    """Draw each forecast and its interval against the true RUL, for the model and for age alone."""
    table = backtest.summary()
    truth, medians = table["remaining_life"].to_numpy(), table[["median", BASELINE + "median"]].to_numpy()
    top = max(1.3 * truth.max(), min(1.1 * medians.max(), 3 * truth.max()))
    left, right = figure.subplots(1, 2, sharey=True)
    for axes, prefix, title in (left, "", "The model"), (right, BASELINE, "Age alone"):
        lower, median, upper = (np.minimum(table[prefix + key].to_numpy(), top) for key in ("lower", "median", "upper"))
        covered = (lower <= truth) & (truth <= upper)
        for rows, colour, words in (covered, BLUE, "the 90 % interval covers the truth"), (~covered, RED, "it misses"):
            axes.vlines(truth[rows], lower[rows], upper[rows], color=colour, lw=0.8, alpha=0.35)
            # An unclipped line with no points would squeeze the axes, if it counted in the layout.
            axes.plot(truth[rows], median[rows], ".", color=colour, label=words, clip_on=False, in_layout=False)
        axes.plot([0, top], [0, top], color=GREY, lw=1)
        axes.set(title=title, xlabel=_time_label("true RUL", backtest.time_unit), xlim=(0, 1.05 * truth.max()))
    left.set(ylabel="forecast RUL", ylim=(0, top))
    left.legend(frameon=False, loc="upper left")


def draw_calibration_and_error(figure: Figure, backtest: Backtest) -> None:
    """Draw how often the truth fell below each quantile, and the error in groups of like true RUL."""
    table, (calibration, errors) = backtest.summary(), figure.subplots(1, 2)
    stated, truth = np.linspace(0, 1, 101), table["remaining_life"].to_numpy()
    band = binom.ppf([[0.05], [0.95]], units := table["unit"].nunique(), stated) / units
    calibration.fill_between(stated, *band, color=GREY, alpha=0.15, lw=0, label="calibrated, within chance")
    calibration.plot([0, 1], [0, 1], color=GREY, lw=1)
    bins = np.searchsorted(np.quantile(truth, np.linspace(0, 1, np.clip(len(truth) // 10, 3, 10) + 1)[1:]), truth)
    groups = [bins == k for k in np.unique(bins)]
    middles = [np.median(truth[rows]) for rows in groups]
    for prefix, colour, name in ("", BLUE, "the model"), (BASELINE, ORANGE, "age alone"):
        below = np.mean(table[prefix + "pit"].to_numpy()[:, None] <= stated, axis=0)
        calibration.plot(stated, below, color=colour, label=name)
        misses = np.minimum(table[prefix + "median"].to_numpy() - truth, LONGEST * truth.max())
        low, middle, high = np.transpose([np.quantile(misses[rows], [0.25, 0.5, 0.75]) for rows in groups])
        errors.fill_between(middles, low, high, color=colour, alpha=0.15, lw=0)
        errors.plot(middles, middle, "o-", color=colour)
    calibration.set(title="Calibration", xlabel="quantile of the forecast", ylabel="true RULs below it")
    calibration.set(xlim=(0, 1), ylim=(0, 1.01))
    calibration.legend(frameon=False, loc="best")
    for axis in calibration.xaxis, calibration.yaxis:
        axis.set_major_formatter(PercentFormatter(1))
    errors.axhline(0, color=GREY, lw=1)
    errors.set(title="Error against remaining life", xlabel=_time_label("true RUL", backtest.time_unit), xlim=(0, None))
    errors.set(ylabel="forecast less truth: median, quartiles")


def draw_by_share_of_life(figure: Figure, backtest: Backtest) -> None:
    """Draw the error and the coverage against the share of the life at which the forecast was made."""
    errors, coverage = figure.subplots(1, 2)
    shares, tables = zip(*backtest.summary().groupby("at"), strict=True)
    for prefix, colour, name in ("", BLUE, "the model"), (BASELINE, ORANGE, "age alone"):
        scores = [point_scores(table, prefix) for table in tables]
        errors.plot(shares, [point["median_absolute_error"] for point in scores], "o-", color=colour, label=name)
        coverage.plot(shares, [point["coverage"] for point in scores], "o-", color=colour)
    errors.set(title="Median absolute error", ylim=(0, None))
    errors.legend(frameon=False)
    coverage.axhline(0.9, color=GREY, lw=1, ls=":")
    coverage.set(title="Coverage of the 90 % interval", ylim=(0, 1.03))
    coverage.yaxis.set_major_formatter(PercentFormatter(1))
    for axes in errors, coverage:
        axes.set(xlabel="share of the life gone by", xlim=(0, 1))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
