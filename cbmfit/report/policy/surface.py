"""The cost rate around an optimum, as a surface over two decision values or a curve over one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cbmfit.core.progress import progress
from cbmfit.core.readings import Floats
from cbmfit.core.run import Run
from cbmfit.core.text import per_time
from cbmfit.policy.evaluate.base import NoRecursion
from cbmfit.policy.evaluate.evaluator import Evaluator
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.search.local import LocalSearch, with_position
from cbmfit.policy.search.scan import SampleAverage
from cbmfit.policy.search.space import Space, Variable
from cbmfit.report.figure import BLUE, GREY, ORANGE, RED, label, plain_ticks
from cbmfit.report.policy.uncertainty import other_baselines
from cbmfit.report.views import Plot

STEPS = 2e5
MOST_SURFACES = 4
EXCESS = (0, 2, 5, 10, 20, 35, 50, 100, 200)
"""The contours of a cost surface, in per cent above its least."""


@dataclass(frozen=True, eq=False)
class Surface:
    """The cost over one or two decision values, with the others at the optimum. `costs` has a column for each x."""

    labels: tuple[str, ...]
    variables: tuple[Variable, ...]
    axes: tuple[Floats, ...]
    optimum: tuple[float, ...]
    costs: Floats


def surfaces(evaluator: Evaluator, space: Space, point: Floats, run: Run) -> list[Surface]:
    """Return the interval against each level that was searched, or a curve for each value if only one kind was."""
    variables = space.variables
    times = [j for j, variable in enumerate(variables) if variable.is_time and variable.low != variable.high]
    levels = [j for j, variable in enumerate(variables) if not variable.is_time and variable.low != variable.high]
    levels = [j for j in levels if variables[j].key == "preventive"] or levels
    pairs = [(t, j) for j in levels for t in times if variables[j].overlaps(variables[t])]
    chosen: list[tuple[int, ...]] = [*pairs] or [(j,) for j in times + levels]
    found = []
    for number, shown in enumerate(chosen[:MOST_SURFACES]):
        progress("Mapping the cost", number, min(len(chosen), MOST_SURFACES))
        try:
            found.append(_surface(evaluator, space, point, shown, run))
        except NoRecursion:
            found.append(_surface(evaluator.simulator, space, point, shown, run))
    progress("Mapping the cost", 1, 1)
    return found


def simulated_curves(search: LocalSearch, result: PolicyResult) -> list[Plot]:
    """Return a plot of the cost along each variable of a local search, with the others at the optimum."""
    plots = []
    for j, variable in enumerate(search.variables[:MOST_SURFACES]):
        nearby = np.clip(search.point[j] + np.linspace(-0.2, 0.2, 17), 0, 1)
        values, first = np.unique([variable.value(x) for x in nearby], return_index=True)
        points = [with_position(search.point, j, x) for x in nearby[first]]
        costs = np.array([search.cost_and_risks(search.at_estimates, point)[0] for point in points])
        about = (variable.label(search.problem.names),), (variable,), (values,), (variable.value(search.point[j]),)
        plots.append(Plot(draw_surface, 3.2, Surface(*about, costs), result))
    return plots


def _surface(evaluator: Evaluator, space: Space, point: Floats, shown: tuple[int, ...], run: Run) -> Surface:
    key, variables = run.key(20), tuple(space.variables[j] for j in shown)
    lives = np.clip(evaluator.effort(space.values(point), 0.005, STEPS, key, run.jobs), 600, 6000)
    objective = SampleAverage(evaluator, space, lives, 20 * STEPS, key, run.jobs)
    positions = []
    for j, variable in zip(shown, variables, strict=True):
        best = variable.value(point[j])
        near = 1 - max(8 * (1 - point[j]), 0.1), 1  # A level close to failure gets a closer view.
        ends = np.clip((variable.position(best / 5), variable.position(best * 4)) if variable.is_time else near, 0, 1)
        ends = np.array([0.0, 1.0]) if variable.measure == "probability" else ends
        count = 60 if len(shown) == 1 else 36 if variable.is_time and evaluator.quick else 15
        snapped = {variable.position(variable.value(x)) for x in (*np.linspace(ends[0], ends[1], count), point[j])}
        positions.append(np.unique(np.round(list(snapped), 12)))
    grid = np.stack(np.meshgrid(*positions), axis=-1)
    points = np.tile(point, (grid.size // len(shown), 1))
    points[:, shown] = grid.reshape(-1, len(shown))
    # Intervals that move in proportion are shown by that of the component whose level is on the other axis.
    i = variables[-1].components[0]
    times = [dict(zip(each.components, each.multiples, strict=False)).get(i, 1.0) for each in variables]
    axes = [np.array([each.value(x) for x in axis]) for each, axis in zip(variables, positions, strict=True)]
    ratio = f" of {space.problem.names[i]}, the others in proportion"
    return Surface(
        tuple(
            each.key + ratio if len(set(each.multiples)) > 1 else each.label(space.problem.names) for each in variables
        ),
        variables,
        tuple(axis * by for axis, by in zip(axes, times, strict=True)),
        tuple(each.value(point[j]) * by for j, each, by in zip(shown, variables, times, strict=True)),
        np.reshape(objective.all(list(points)), grid.shape[:-1]),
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
    for (name, baseline), colour in zip(other_baselines(result).items(), (ORANGE, GREY), strict=False):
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
    if variable.measure == "count":
        getattr(axes, f"{which}axis").set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif variable.logarithmic:
        axes.set(**{f"{which}scale": "log"})
        plain_ticks(getattr(axes, f"{which}axis"), values.min(), values.max())
