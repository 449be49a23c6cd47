"""Plots of a policy: the cost around its optimum, its map of actions, and how it moves with a cost or parameter."""

from typing import Any

import numpy as np
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, NullFormatter

from cbmfit.core.errors import InputError
from cbmfit.core.output import PathLike
from cbmfit.core.readings import Floats
from cbmfit.core.text import per_time, percent
from cbmfit.policy.constraints import ceilings
from cbmfit.policy.optimize import Decision as AnyDecision
from cbmfit.policy.plan import Limits
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.rules.action_map import ActionMap
from cbmfit.policy.search.surface import Surface, surfaces
from cbmfit.policy.sensitivity import Sensitivity
from cbmfit.policy.solvers.repair_driver import RepairDecision
from cbmfit.policy.solvers.wear import Decision
from cbmfit.report.figure import BLUE, GREY, ORANGE, RED, label, plain_ticks, save_pictures
from cbmfit.report.policy.hazard import risk_pictures
from cbmfit.report.policy.repair import draw_renewal

EXCESS = (0, 2, 5, 10, 20, 35, 50, 100, 200)


def pictures(decision: AnyDecision) -> list[tuple[Any, ...]]:
    """What there is to draw: a function, a height and the arguments for each picture."""
    seed, jobs = decision.result.seed, None
    panel, result = decision.choice.panel(seed, jobs), decision.result
    rows = panel.trade_offs() if panel.variables else np.empty((0, 3))
    risks = [(draw_trade_off, 3.2, rows, result, panel.problem.plan.limits)] * bool(
        len(rows) > 2 and np.ptp(rows[:, 1])
    )
    if isinstance(decision, RepairDecision):
        return [(draw_renewal, 3.3, decision), *risks]
    if not isinstance(decision, Decision):
        return risk_pictures(decision) + risks
    found: list[tuple[Any, ...]] = [
        (draw_surface, 3.6, each, decision.result) for each in surfaces(decision.choice, seed, jobs)
    ]
    two = decision.result.policy["kind"] == "optimal" and len(decision.choice.space.problem.names) == 2
    return [(draw_map, 5.0, decision)] * two + found + risks


def save_policy_plot(path: PathLike, decision: AnyDecision) -> None:
    if not (found := pictures(decision)):
        raise InputError("There is nothing to plot, as the plan leaves no value to search. Leave out --plot.")
    save_pictures(path, found)


def draw_trade_off(figure: Figure, rows: Floats, result: PolicyResult, limits: Limits) -> None:
    """The rows hold the cost and the two risks of settings around the policy."""
    own, most = (result.failure_probability, 1 - result.availability), ceilings(limits)
    titles = ("lives that end in failure", "time that the system is down")[: 1 + bool(rows[:, 2].any())]
    for k, axes in enumerate(figure.subplots(1, len(titles), squeeze=False, sharey=True)[0]):
        risk, cost = np.append(rows[:, 1 + k], own[k]), np.append(rows[:, 0], result.cost_rate)
        floor = max(min(own[k] or 1e-4, most[k]) / 100, 1e-8)
        shown = np.flatnonzero((risk > floor) & (cost < result.cost_rate + abs(result.cost_rate)))
        order = np.argsort(risk)
        axes.plot(risk[shown], cost[shown], ".", color=GREY, ms=4, alpha=0.5, label="other settings")
        best = np.minimum.accumulate(cost[order])
        axes.step(
            risk[order].clip(floor), best, where="post", color=BLUE, label="the cheapest of these within that risk"
        )
        axes.plot(max(own[k], floor), result.cost_rate, "*", color=RED, ms=14, mec="white", zorder=5, clip_on=False)
        if most[k] < np.inf:
            axes.axvline(most[k], color=RED, lw=1, ls="--", label="the plan's limit")
        top = 1.5 * max(risk[shown].max(initial=floor), own[k], most[k] if most[k] < np.inf else 0, 10 * floor)
        axes.set(xscale="log", xlim=(floor, min(top, 1)), xlabel=f"share of {titles[k]}")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.3g} %"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.legend(loc="upper right", edgecolor="none")
        if not k:
            span = abs(result.cost_rate) or 1.0
            axes.set(title="Cost against risk", ylabel=label(f"cost {per_time(result.time_unit)}"))
            axes.set_ylim(cost.min() - 0.05 * span, result.cost_rate + 0.6 * span)


def draw_map(figure: Figure, decision: Decision) -> None:
    problem, axes = decision.choice.space.problem, figure.subplots()
    dynamics, table, names = (
        problem.dynamics,
        ActionMap.unpacked(decision.choice.values),
        list(map(label, problem.names)),
    )
    ends = zip(table.edges, dynamics.starts, dynamics.limits, strict=True)
    wear = [np.array([start, *own.clip(start, limit), limit + 0.06 * (limit - start)]) for own, start, limit in ends]
    x, y = (scale.level(own) for scale, own in zip(dynamics.scales, wear, strict=True))
    colours, words = (
        ("#f1f4f6", "#f2c391", "#9fd3b4", "#8fb4dd"),
        ("go on", *(f"replace {name}" for name in names), "replace both"),
    )
    axes.pcolormesh(x, y, table.actions.T, cmap=ListedColormap(colours), vmin=-0.5, vmax=3.5, rasterized=True)
    axes.axvline(x[-2], color=RED, lw=1, ls="--", label="failure level")
    axes.axhline(y[-2], color=RED, lw=1, ls="--")
    simple = decision.result.baselines["opportunistic"]
    (due_x, early_x), (due_y, early_y) = (
        dynamics.scales[i].level(np.minimum([own["preventive"], own["opportunistic"]], dynamics.limits[i]))
        for i, own in enumerate(problem.values(simple.policy))
    )
    gap = f"{percent(max(simple.saving, 0) / (1 - simple.saving))} dearer"
    axes.plot(
        [due_x, due_x, x[0]], [y[0], due_y, due_y], color="black", lw=1.2, label=f"best opportunistic rule, {gap}"
    )
    axes.plot([due_x, x[-1], np.nan, early_x, early_x], [early_y, early_y, np.nan, due_y, y[-1]], color="black", lw=1.2)
    axes.set(
        xlabel=names[0], ylabel=names[1], title="The best action at an inspection", xlim=x[[0, -1]], ylim=y[[0, -1]]
    )
    axes.set_box_aspect(1)
    axes.grid(False)
    patches = [
        Patch(facecolor=colour, edgecolor=GREY, lw=0.4, label=word) for colour, word in zip(colours, words, strict=True)
    ]
    axes.legend(
        handles=[*patches, *axes.get_legend_handles_labels()[0]],
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1.02, 1),
    )


def draw_sensitivity(figure: Figure, result: Sensitivity) -> None:
    table = result.summary()
    decisions = list(table.columns[table.columns.get_loc("unchanged_cost_rate") + 1 :])
    groups = {"Best interval": [c for c in decisions if c.startswith("interval")]}
    groups["Best values"] = [column for column in decisions if not column.startswith("interval")]
    groups = {title: columns for title, columns in groups.items() if columns}
    grid = figure.subplots(table["key"].nunique(), 1 + len(groups), squeeze=False)
    for (key, rows), (cost, *others) in zip(table.groupby("key", sort=False), grid, strict=True):
        cost.errorbar(
            rows["value"],
            rows["cost_rate"],
            2 * rows["standard_error"],
            color=BLUE,
            marker=".",
            label="optimised again",
        )
        cost.plot(rows["value"], rows["unchanged_cost_rate"], color=ORANGE, ls="--", label="policy unchanged")
        cost.set_title(label(f"Cost {per_time(result.time_unit)}"))
        for axes, (title, columns) in zip(others, groups.items(), strict=True):
            for column in columns:
                axes.plot(
                    rows["value"],
                    rows[column],
                    marker=".",
                    ls="--" if "opportunistic" in column else "-",
                    label=label(column),
                )
            axes.set_title(title)
        for axes in (cost, *others):
            axes.set_xlabel(label(key))
            axes.legend(frameon=False)


def draw_surface(figure: Figure, surface: Surface, result: PolicyResult) -> None:
    if surface.costs.ndim == 1 or min(surface.costs.shape) < 2:
        along = int(np.argmax([len(axis) for axis in surface.axes]))
        _draw_curve(figure.subplots(), surface, along, surface.costs.ravel(), result)
        return
    left, right = figure.subplots(1, 2, width_ratios=(1.25, 1))
    excess = 100 * (surface.costs - surface.costs.min()) / (abs(surface.costs.min()) or 1.0)
    norm = BoundaryNorm(EXCESS, 256, extend="max")
    filled = left.contourf(*surface.axes, excess + 1e-9, levels=EXCESS, norm=norm, cmap="YlGnBu", extend="max")
    figure.colorbar(filled, ax=left, label="cost above the least, in %")
    left.plot(*surface.optimum, "*", color=RED, ms=14, mec="white", clip_on=False, zorder=5)
    left.set_title("Cost, with the policy starred")
    left.grid(False)
    _name_axis(left, "x", surface, 0, result)
    _name_axis(left, "y", surface, 1, result)
    _draw_curve(right, surface, 0, surface.costs.min(axis=0), result)
    right.set_title("Cost at the best level for each interval")


def _draw_curve(axes: Any, surface: Surface, along: int, costs: Any, result: PolicyResult) -> None:
    axes.plot(surface.axes[along], costs, color=BLUE, label=result.policy["kind"])
    axes.plot(surface.optimum[along], result.cost_rate, "*", color=RED, ms=14, mec="white", zorder=5)
    tops = [1.5 * result.cost_rate]
    for (name, baseline), colour in zip(result.baselines.items(), (ORANGE, GREY), strict=False):
        if name != result.policy["kind"] and baseline.cost_rate < 5 * result.cost_rate:
            axes.axhline(
                baseline.cost_rate, color=colour, ls="--", lw=1, label=f"best {name}" if name == "periodic" else name
            )
            tops.append(1.15 * baseline.cost_rate)
    if result.cost_rate > 0:
        axes.set_ylim(0, max(tops))
    axes.set_ylabel(label(f"cost {per_time(result.time_unit)}"))
    axes.legend(frameon=False, loc="lower left")
    _name_axis(axes, "x", surface, along, result)


def _name_axis(axes: Any, which: str, surface: Surface, index: int, result: PolicyResult) -> None:
    variable, values = surface.variables[index], surface.axes[index]
    unit = f" ({result.time_unit})" if variable.is_time and result.time_unit else ""
    name = (
        surface.labels[index].replace("preventive.", "replacement level of ").replace("preventive", "replacement level")
    )
    axes.set(**{f"{which}label": label(name + unit)})
    if variable.logarithmic:
        axes.set(**{f"{which}scale": "log"})
        plain_ticks(getattr(axes, f"{which}axis"), values.min(), values.max())
