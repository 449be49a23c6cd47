"""Plots of a policy for a model of wear or of states: its map of actions, and the cost around its optimum."""

from typing import Any

import numpy as np
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cbmfit.core.text import per_time, percent
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.rules.action_map import ActionMap
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.search.surface import Surface, surfaces
from cbmfit.policy.solvers.base import Choice
from cbmfit.policy.solvers.wear import WearSolver
from cbmfit.report.figure import BLUE, GREY, ORANGE, RED, label, plain_ticks
from cbmfit.report.views import Plot

EXCESS = (0, 2, 5, 10, 20, 35, 50, 100, 200)
"""The contours of a cost surface, in per cent above its least."""


def wear_plots(choice: Choice[WearSolver], result: PolicyResult) -> list[Plot]:
    solver, plots = choice.solver, list[Plot]()
    if RULES[solver.kind].has_map and len(choice.problem.names) == 2:
        plots.append(Plot(draw_map, 5.0, choice, result))
    for surface in surfaces(solver.evaluator, solver.space, choice.point, solver.run):
        plots.append(Plot(draw_surface, 3.6, surface, result))
    return plots


def draw_map(figure: Figure, choice: Choice[WearSolver], result: PolicyResult) -> None:
    problem, axes = choice.problem, figure.subplots()
    dynamics, table, names = (
        problem.dynamics,
        ActionMap.unpacked(choice.values),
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
    simple = result.baselines["opportunistic"]
    (due_x, early_x), (due_y, early_y) = (
        dynamics.scales[i].level(np.minimum([own["preventive"], own["opportunistic"]], dynamics.limits[i]))
        for i, own in enumerate(problem.values(simple.policy))
    )
    gap = f"{percent(max(simple.saving, 0) / (1 - simple.saving))} more expensive"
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
                baseline.cost_rate, color=colour, ls="--", lw=1, label=f"best {name}" if RULES[name].values else name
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
