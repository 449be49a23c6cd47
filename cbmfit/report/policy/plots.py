"""The plots of a policy and of a sensitivity analysis. Each failure mechanism adds its own to those drawn here."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from cbmfit.core.errors import InputError
from cbmfit.core.output import PathLike
from cbmfit.core.readings import Floats
from cbmfit.core.text import per_time
from cbmfit.policy.constraints import ceilings
from cbmfit.policy.optimize import Decision
from cbmfit.policy.plan import Limits
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.rules.registry import mechanism_for
from cbmfit.policy.sensitivity import Sensitivity
from cbmfit.policy.solvers.base import Choice
from cbmfit.report.figure import BLUE, GREY, ORANGE, RED, label, save_plots
from cbmfit.report.policy.hazard import hazard_plots
from cbmfit.report.policy.level_hazard import level_hazard_plots
from cbmfit.report.policy.repair import repair_plots
from cbmfit.report.policy.wear import wear_plots
from cbmfit.report.views import Plot

PLOTS: dict[str, Callable[[Choice[Any], PolicyResult], list[Plot]]] = {
    "wear": wear_plots,
    "states": wear_plots,
    "hazard": hazard_plots,
    "levels": level_hazard_plots,
    "repairs": repair_plots,
}
"""The function that gives a policy's plots, by the mechanism of its solver."""


def policy_plots(decision: Decision) -> list[Plot]:
    """Return all that there is to draw of a policy."""
    choice, result = decision.choice, decision.result
    plots = PLOTS[mechanism_for(choice.problem.model, choice.solver.kind)](choice, result)
    if choice.variables:
        rows = choice.local_search().trade_offs()
        if len(rows) > 2 and np.ptp(rows[:, 1]):
            plots.append(Plot(draw_trade_off, 3.2, rows, result, choice.problem.plan.limits))
    return plots


def save_policy_plot(path: PathLike, decision: Decision) -> None:
    if not (plots := policy_plots(decision)):
        raise InputError("There is nothing to plot, as the plan leaves no value to search. Leave out --plot.")
    save_plots(path, plots)


def draw_trade_off(figure: Figure, rows: Floats, result: PolicyResult, limits: Limits) -> None:
    """Draw cost against risk. The rows hold the cost and the two risks of other values around the policy."""
    policy_risks, most = (result.failure_probability, 1 - result.availability), ceilings(limits)
    titles = ["lives that end in failure"]
    if rows[:, 2].any():
        titles.append("time that the system is down")
    for k, axes in enumerate(figure.subplots(1, len(titles), squeeze=False, sharey=True)[0]):
        risk, cost = np.append(rows[:, 1 + k], policy_risks[k]), np.append(rows[:, 0], result.cost_rate)
        floor = max(min(policy_risks[k] or 1e-4, most[k]) / 100, 1e-8)
        shown = np.flatnonzero((risk > floor) & (cost < result.cost_rate + abs(result.cost_rate)))
        order = np.argsort(risk)
        axes.plot(risk[shown], cost[shown], ".", color=GREY, ms=4, alpha=0.5, label="other settings")
        best = np.minimum.accumulate(cost[order])
        axes.step(
            risk[order].clip(floor), best, where="post", color=BLUE, label="the cheapest of these within that risk"
        )
        axes.plot(
            max(policy_risks[k], floor), result.cost_rate, "*", color=RED, ms=14, mec="white", zorder=5, clip_on=False
        )
        if most[k] < np.inf:
            axes.axvline(most[k], color=RED, lw=1, ls="--", label="the plan's limit")
        top = 1.5 * max(risk[shown].max(initial=floor), policy_risks[k], most[k] if most[k] < np.inf else 0, 10 * floor)
        axes.set(xscale="log", xlim=(floor, min(top, 1)), xlabel=f"share of {titles[k]}")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.3g} %"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.legend(loc="upper right", edgecolor="none")
        if not k:
            span = abs(result.cost_rate) or 1.0
            axes.set(title="Cost against risk", ylabel=label(f"cost {per_time(result.time_unit)}"))
            axes.set_ylim(cost.min() - 0.05 * span, result.cost_rate + 0.6 * span)


def draw_sensitivity(figure: Figure, result: Sensitivity) -> None:
    table = result.summary()
    decisions = list(table.columns[table.columns.get_loc("unchanged_cost_rate") + 1 :])
    groups = {"Best interval": [c for c in decisions if c.startswith("interval")]}
    groups["Best values"] = [column for column in decisions if not column.startswith("interval")]
    groups = {title: columns for title, columns in groups.items() if columns}
    grid = figure.subplots(table["key"].nunique(), 1 + len(groups), squeeze=False)
    for (key, rows), (cost, *others) in zip(table.groupby("key", sort=False), grid, strict=True):
        values, errors = rows["value"], 2 * rows["standard_error"]
        cost.errorbar(values, rows["cost_rate"], errors, color=BLUE, marker=".", label="optimised again")
        cost.plot(values, rows["unchanged_cost_rate"], color=ORANGE, ls="--", label="policy unchanged")
        cost.set_title(label(f"Cost {per_time(result.time_unit)}"))
        for axes, (title, columns) in zip(others, groups.items(), strict=True):
            for column in columns:
                style = "--" if "opportunistic" in column else "-"
                axes.plot(values, rows[column], marker=".", ls=style, label=label(column))
            axes.set_title(title)
        for axes in (cost, *others):
            axes.set_xlabel(label(key))
            axes.legend(frameon=False)
