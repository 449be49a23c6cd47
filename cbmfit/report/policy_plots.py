"""The cost around the optimum."""

from typing import Any

import numpy as np
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from cbmfit.policy.result import PolicyResult
from cbmfit.policy.surface import Surface
from cbmfit.report.display import per_time
from cbmfit.report.figure import BLUE, GREY, ORANGE, RED, label, plain_ticks

EXCESS = (0, 2, 5, 10, 20, 35, 50, 100, 200)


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
    left.set_title("Cost, with the optimum starred")
    left.grid(False)
    _name_axis(left, "x", surface, 0, result)
    _name_axis(left, "y", surface, 1, result)
    _draw_curve(right, surface, 0, surface.costs.min(axis=0), result)
    right.set_title("Cost at the best level for each interval")


def _draw_curve(axes: Any, surface: Surface, along: int, costs: Any, result: PolicyResult) -> None:
    axes.plot(surface.axes[along], costs, color=BLUE, label=result.policy["kind"])
    axes.plot(surface.optimum[along], result.cost_rate, "*", color=RED, ms=14, mec="white", zorder=5)
    tops = [1.5 * result.cost_rate]
    for (name, baseline), colour in zip(result.baselines.items(), (ORANGE, GREY), strict=True):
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
