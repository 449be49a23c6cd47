"""Plots of the readings, the best model and its checks."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

from cbmfit.core.errors import InputError
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Life
from cbmfit.models.base import Model
from cbmfit.models.sampling import sample_paths
from cbmfit.report.figure import BLUE, GREY, ORANGE, RED, label, plain_ticks
from cbmfit.selection.diagnostics import Checks
from cbmfit.selection.lives import LifeCheck

MOST_LIVES, MOST_SMOOTHED, SIMULATED_PATHS = 100, 20_000, 12
COLOURS = ("#d9822b", "#2a9d5c", "#8e44ad", "#8c564b", "#d1548f", "#17a0ae", "#77801c", "#333333")


def draw_paths(
    figure: Figure,
    model: Model,
    name: str,
    lives: Sequence[Life],
    checks: Checks,
    clock: str,
    level: float,
    preventive: float | None,
    planned: bool,
) -> None:
    dynamics = model.marginal_dynamics(name, None)
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    end = 1.15 * max(life.age[-1] for life in lives)
    ages = np.linspace(0, end, 121)
    free = sample_paths(dynamics, ages, int(np.clip(2e7 / (1 + end * dynamics.work), 200, 3000)), seed_key(0, 40))[0][
        :, :, 0
    ]
    bands = np.quantile(free, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0, method="nearest")
    reach = 100 * (abs(level) + max(np.abs(life.level).max() for life in lives))  # Wear may run away to infinity.
    bands = bands.clip(-reach, reach)
    left.fill_between(ages, bands[0], bands[4], color=BLUE, alpha=0.10, lw=0, label="90 % of new units")
    left.fill_between(ages, bands[1], bands[3], color=BLUE, alpha=0.16, lw=0, label="50 %")
    left.plot(ages, bands[2], color=BLUE, lw=1.4, label="median")
    _draw_lives(left, lives, checks)
    with suppress(InputError):
        dynamics = model.marginal_dynamics(name, level)
    ages = np.linspace(0, end, int(np.clip(np.median([len(life.age) for life in lives]), 30, 400)))
    paths, failures = sample_paths(dynamics, ages, SIMULATED_PATHS, seed_key(0, 41))
    for index, path in enumerate(paths[:, :, 0]):
        right.plot(np.minimum(ages, failures[index]), path, color=COLOURS[index % len(COLOURS)], lw=0.8)
    for axes in (left, right):
        axes.axhline(level, color=RED, lw=1, ls="--", label="failure level" if planned else "suggested failure level")
        if preventive is not None:
            axes.axhline(preventive, color=GREY, lw=1, ls=":", label="replace here")
        axes.set_xlabel(label(clock))
    fit_levels(left, lives, level, dynamics.scales[0].log)
    left.set(xlim=(0, end), ylabel=label(name), title="Readings, and the model's bands")
    right.set_title(f"{SIMULATED_PATHS} simulated lives")
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)


def fit_levels(axes: Any, lives: Sequence[Life], level: float, log: bool) -> None:
    seen = np.concatenate([[level], *(life.level for life in lives)])
    low, high = seen.min(), seen.max()
    if log:
        margin = (high / low) ** 0.15
        axes.set(yscale="log", ylim=(low / margin, high * margin))
        plain_ticks(axes.yaxis, low, high)
    else:
        axes.set_ylim(low - 0.08 * (high - low), high + 0.15 * (high - low))


def _draw_lives(axes: Any, lives: Sequence[Life], checks: Checks) -> None:
    lives = [life for life in lives if len(life.age) > 1]
    count, stride = sum(len(life.age) for life in lives), -(-len(lives) // MOST_LIVES)
    levels = checks.levels() if checks.levels and 30 * len(lives) < count < MOST_SMOOTHED else []
    for index in range(0, len(lives), stride):
        life, colour = lives[index], COLOURS[index // stride % len(COLOURS)] if len(lives) > 1 else ORANGE
        if levels:
            axes.plot(life.age, life.level, ".", color=colour, ms=2, mew=0, alpha=0.45, rasterized=True)
            axes.plot(life.age, levels[index], color=colour, lw=0.9)
        else:
            marker = "." if len(life.age) <= 30 else ""
            axes.plot(life.age, life.level, marker=marker, color=colour, ms=3, lw=0.8, rasterized=len(life.age) > 500)


def draw_checks(figure: Figure, checks: Checks, clock: str) -> None:
    quantiles, lags, survival = figure.subplots(1, 3)
    scores, correlations = np.sort(checks.residuals.scores), checks.residuals.autocorrelation
    expected = ndtri((np.arange(len(scores)) + 0.5) / len(scores))
    shown = np.unique(np.searchsorted(expected, np.linspace(expected[0], expected[-1], 400)).clip(0, len(scores) - 1))
    quantiles.plot(expected[[0, -1]], expected[[0, -1]], color=GREY, lw=1)
    quantiles.plot(expected[shown], scores[shown], ".", color=BLUE, ms=3)
    quantiles.set(title="Residuals against the normal law", xlabel="normal quantile", ylabel="residual")
    chance = 1.96 / np.sqrt(len(scores))
    lags.axhspan(-chance, chance, color=GREY, alpha=0.18, lw=0)
    lags.bar(np.arange(1, len(correlations) + 1), correlations, color=BLUE, width=0.6)
    reach = 1.15 * max(np.abs(correlations).max(), chance, 0.2)
    lags.set(title="Autocorrelation of residuals", xlabel="lag, in readings", ylim=(-reach, reach))
    lags.set_xticks(np.arange(1, len(correlations) + 1, 1 + len(correlations) // 8))
    if checks.lives:
        _draw_survival(survival, checks.lives, clock)
    else:
        survival.set_axis_off()
        survival.text(0.5, 0.5, "Too few lives wear far enough\nto check the simulated ones.", ha="center", color=GREY)


def _draw_survival(axes: Any, lives: LifeCheck, clock: str) -> None:
    from lifelines import KaplanMeierFitter

    unit = lives.observed.max()
    observed = KaplanMeierFitter().fit(lives.observed / unit, lives.reached)
    ages, bounds = observed.timeline * unit, observed.confidence_interval_.to_numpy().T
    if len(lives.observed) > 1:
        axes.fill_between(ages, *bounds, step="post", color=ORANGE, alpha=0.15, lw=0)
    axes.step(ages, observed.survival_function_.to_numpy()[:, 0], where="post", color=ORANGE, label="observed")
    grid = np.linspace(0, max(1.3 * unit, min(lives.quantiles()[2], 3 * unit)), 200)
    axes.plot(grid, 1 - np.searchsorted(lives.simulated, grid) / len(lives.simulated), color=BLUE, label="simulated")
    axes.set(title=f"Share of lives not yet at {lives.level:.4g}", xlabel=label(clock), ylim=(0, 1.03), xlim=(0, None))
    axes.locator_params(axis="x", nbins=5)
    axes.legend(frameon=False)
