"""Plots for any model of wear: the readings against its bands, and its diagnostics."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

from cbmfit.core.errors import InputError
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats, Life
from cbmfit.models.base import Model
from cbmfit.models.sampling import sample_paths
from cbmfit.report.figure import BLUE, COLOURS, GREY, ORANGE, RED, label, plain_ticks
from cbmfit.report.plan_template import learnt_level_sentence
from cbmfit.report.views import Plot
from cbmfit.selection.diagnostics import Diagnostics
from cbmfit.selection.lives import LifeCheck
from cbmfit.selection.residuals import ResidualCheck

MOST_LIVES, MOST_SMOOTHED, SIMULATED_PATHS = 100, 20_000, 12


@dataclass(frozen=True, eq=False)
class ComponentData:
    """What the plots of one component show."""

    model: Model
    name: str
    lives: tuple[Life, ...]
    diagnostics: Diagnostics
    age_label: str
    failure_level: float | None
    """The plan's failure level, if there is a plan."""
    preventive: float | None
    """The level at which the policy replaces it, if it has one."""

    @property
    def fails_as_learnt(self) -> bool:
        return self.failure_level is None and self.name in self.model.learnt_failures

    @property
    def level(self) -> float:
        """The plan's failure level, or else the suggested one."""
        return self.diagnostics.ends.median if self.failure_level is None else self.failure_level

    def failure_sentence(self) -> str:
        """Return what the model has learnt of the level at failure."""
        return learnt_level_sentence(self.model, self.name)

    def diagnostics_plot(self) -> Plot:
        return Plot(draw_diagnostics, 3.0, self)

    def quantiles(self, paths: Floats, shares: list[float]) -> Floats:
        """Return quantiles of simulated paths at each age, kept finite even where wear runs away."""
        reach = 100 * (abs(self.level) + max(np.abs(life.level).max() for life in self.lives))
        return np.asarray(np.quantile(paths, shares, axis=0, method="nearest").clip(-reach, reach))

    def mark_levels(self, axes: Any) -> None:
        """Draw the failure level and the preventive level, and label the axis of age."""
        if self.fails_as_learnt:
            mark_learnt_levels(axes, self.model, self.name)
        else:
            unset = "median last reading" if self.diagnostics.ends.at_all_stages else "suggested failure level"
            words = unset if self.failure_level is None else "failure level"
            axes.axhline(self.level, color=RED, lw=1, ls="--", label=words)
        if self.preventive is not None:
            axes.axhline(self.preventive, color=GREY, lw=1, ls=":", label="replace here")
        axes.set_xlabel(self.age_label)

    def scale_levels(self, axes: Any) -> None:
        """Label the axis of levels, and make it span the readings and the failure level."""
        seen = np.concatenate([[self.level], *(life.level for life in self.lives)])
        low, high = seen.min(), seen.max()
        axes.set_ylabel(label(self.name))
        if self.model.components[self.name].wear_scale().log:
            margin = (high / low) ** 0.15
            axes.set(yscale="log", ylim=(low / margin, high * margin))
            plain_ticks(axes.yaxis, low, high)
        else:
            axes.set_ylim(low - 0.08 * (high - low), high + 0.15 * (high - low))


def mark_learnt_levels(axes: Any, model: Model, name: str) -> None:
    """Draw the median level at which the model has learnt that a component fails, and the band of 90 % of failures."""
    low, median, high = model.levels_at_failure(name, [0.05, 0.5, 0.95])
    axes.axhline(median, color=RED, lw=1, ls="--", label="learnt failure level")
    if low != high:
        axes.axhspan(low, high, color=RED, alpha=0.07, lw=0, label="90 % of failures")


def draw_paths(figure: Figure, data: ComponentData) -> None:
    """Draw the readings within the model's bands for a new unit, beside some simulated lives."""
    dynamics = data.model.marginal_dynamics(data.name, None)
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    end = 1.15 * max(life.age[-1] for life in data.lives)
    ages, units = np.linspace(0, end, 121), int(np.clip(2e7 / (1 + end * dynamics.work), 200, 3000))
    unstopped = sample_paths(dynamics, ages, units, seed_key(0, 40))[0][:, :, 0]
    bands = data.quantiles(unstopped, [0.05, 0.25, 0.5, 0.75, 0.95])
    left.fill_between(ages, bands[0], bands[4], color=BLUE, alpha=0.10, lw=0, label="90 % of new units")
    left.fill_between(ages, bands[1], bands[3], color=BLUE, alpha=0.16, lw=0, label="50 %")
    left.plot(ages, bands[2], color=BLUE, lw=1.4, label="median")
    _draw_lives(left, data)
    with suppress(InputError):
        dynamics = data.model.marginal_dynamics(data.name, math.nan if data.fails_as_learnt else data.level)
    ages = np.linspace(0, end, int(np.clip(np.median([len(life.age) for life in data.lives]), 30, 400)))
    paths, failures = sample_paths(dynamics, ages, SIMULATED_PATHS, seed_key(0, 41))
    for index, path in enumerate(paths[:, :, 0]):
        right.plot(np.minimum(ages, failures[index]), path, color=COLOURS[index % len(COLOURS)], lw=0.8)
    data.mark_levels(left)
    data.mark_levels(right)
    data.scale_levels(left)
    left.set(xlim=(0, end), title="Readings, and the model's bands")
    right.set_title(f"{SIMULATED_PATHS} simulated lives")
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)


def _draw_lives(axes: Any, data: ComponentData) -> None:
    lives, smooth = [life for life in data.lives if len(life.age) > 1], data.diagnostics.smoothed_levels
    count, stride = sum(len(life.age) for life in lives), -(-len(lives) // MOST_LIVES)
    levels = smooth() if smooth and 30 * len(lives) < count < MOST_SMOOTHED else []
    for index in range(0, len(lives), stride):
        life, colour = lives[index], COLOURS[index // stride % len(COLOURS)]
        if levels:
            axes.plot(life.age, life.level, ".", color=colour, ms=2, mew=0, alpha=0.45, rasterized=True)
            axes.plot(life.age, levels[index], color=colour, lw=0.9)
        else:
            marker = "." if len(life.age) <= 30 else ""
            axes.plot(life.age, life.level, marker=marker, color=colour, ms=3, lw=0.8, rasterized=len(life.age) > 500)


def draw_diagnostics(figure: Figure, data: ComponentData) -> None:
    """Draw the residuals, if the model has any, and the simulated lives against the observed ones."""
    if residuals := data.diagnostics.residuals:
        quantiles, lags, survival = figure.subplots(1, 3)
        _draw_residuals(quantiles, lags, residuals)
    else:
        survival = figure.subplots()
    if data.diagnostics.lives:
        _draw_survival(survival, data.diagnostics.lives, data.age_label)
    else:
        survival.set_axis_off()
        survival.text(0.5, 0.5, "Too few lives wear far enough\nto check the simulated ones.", ha="center", color=GREY)


def _draw_residuals(quantiles: Any, lags: Any, residuals: ResidualCheck) -> None:
    scores, correlations = np.sort(residuals.scores), residuals.autocorrelation
    expected = ndtri((np.arange(len(scores)) + 0.5) / len(scores))
    shown = np.unique(np.searchsorted(expected, np.linspace(expected[0], expected[-1], 400)).clip(0, len(scores) - 1))
    quantiles.plot(expected[[0, -1]], expected[[0, -1]], color=GREY, lw=1)
    quantiles.plot(expected[shown], scores[shown], ".", color=BLUE, ms=3)
    quantiles.set(title="Normal Q-Q plot of residuals", xlabel="normal quantile", ylabel="residual")
    band = 1.96 / np.sqrt(len(scores))
    lags.axhspan(-band, band, color=GREY, alpha=0.18, lw=0)
    lags.bar(np.arange(1, len(correlations) + 1), correlations, color=BLUE, width=0.6)
    reach = 1.15 * max(np.abs(correlations).max(), band, 0.2)
    lags.set(title="Autocorrelation of residuals", xlabel="lag, in readings", ylim=(-reach, reach))
    lags.set_xticks(np.arange(1, len(correlations) + 1, 1 + len(correlations) // 8))


def _draw_survival(axes: Any, lives: LifeCheck, age_label: str) -> None:
    from lifelines import KaplanMeierFitter

    unit = lives.observed.max()
    observed = KaplanMeierFitter().fit(lives.observed / unit, lives.reached)
    ages, bounds = observed.timeline * unit, observed.confidence_interval_.to_numpy().T
    if len(lives.observed) > 1:
        axes.fill_between(ages, *bounds, step="post", color=ORANGE, alpha=0.15, lw=0)
    axes.step(ages, observed.survival_function_.to_numpy()[:, 0], where="post", color=ORANGE, label="observed")
    grid = np.linspace(0, max(1.3 * unit, min(lives.quantiles()[2], 3 * unit)), 200)
    axes.plot(grid, 1 - np.searchsorted(lives.simulated, grid) / len(lives.simulated), color=BLUE, label="simulated")
    event = "failed" if lives.to_failure else f"at {lives.level:.4g}"
    axes.set(title=f"Share of lives not yet {event}", xlabel=age_label, ylim=(0, 1.03), xlim=(0, None))
    axes.locator_params(axis="x", nbins=5)
    axes.legend(frameon=False)
