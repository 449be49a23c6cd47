"""Plots of a policy for a model of wear or of states: its map of actions, and the cost around its optimum."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cbmfit.core.text import percent
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.rules.action_map import ActionMap
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.solvers.base import Choice
from cbmfit.policy.solvers.wear import WearSolver
from cbmfit.report.figure import GREY, RED, label
from cbmfit.report.policy.surface import draw_surface, surfaces
from cbmfit.report.views import Plot


def wear_plots(choice: Choice[WearSolver], result: PolicyResult) -> list[Plot]:
    solver, plots = choice.solver, list[Plot]()
    if RULES[solver.kind].has_map and len(choice.problem.names) == 2:
        plots.append(Plot(draw_map, 5.0, choice, result))
    for surface in surfaces(solver.evaluator, solver.space, choice.point, solver.run):
        plots.append(Plot(draw_surface, 3.6, surface, result))
    return plots


def draw_map(figure: Figure, choice: Choice[WearSolver], result: PolicyResult) -> None:
    """Draw the best action at each pair of readings."""
    problem, axes = choice.problem, figure.subplots()
    dynamics, table, names = problem.dynamics, ActionMap.unpacked(choice.values), list(map(label, problem.names))
    ends = zip(table.edges, dynamics.starts, dynamics.limits, strict=True)
    wear = [np.array([start, *own.clip(start, limit), limit + 0.06 * (limit - start)]) for own, start, limit in ends]
    x, y = (scale.level(own) for scale, own in zip(dynamics.scales, wear, strict=True))
    colours = "#f1f4f6", "#f2c391", "#9fd3b4", "#8fb4dd"
    words = "go on", *(f"replace {name}" for name in names), "replace both"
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
    handles = [*patches, *axes.get_legend_handles_labels()[0]]
    axes.legend(handles=handles, frameon=False, loc="upper left", bbox_to_anchor=(1.02, 1))
