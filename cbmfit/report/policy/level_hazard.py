"""Plots of a policy that follows a hazard on the filtered levels."""

import numpy as np
from matplotlib.figure import Figure

from cbmfit.policy.result import PolicyResult
from cbmfit.policy.solvers.base import Choice
from cbmfit.policy.solvers.level_hazard import LevelHazardSolver
from cbmfit.report.figure import RED, label, plain_ticks
from cbmfit.report.policy.surface import simulated_curves
from cbmfit.report.views import Plot


def level_hazard_plots(choice: Choice[LevelHazardSolver], result: PolicyResult) -> list[Plot]:
    evaluator, plots = choice.solver.evaluator, simulated_curves(choice.local_search(), result)
    effects = evaluator.reference.coefficients
    if effects.shape == (1, 1) and effects[0, 0] > 0 and evaluator.inspects(choice.values[evaluator.key]):
        return [Plot(draw_warning_limit, 3.2, choice, result), *plots]
    return plots


def draw_warning_limit(figure: Figure, choice: Choice[LevelHazardSolver], result: PolicyResult) -> None:
    """Draw the filtered level at which a single component is replaced, against its age."""
    evaluator, axes, dynamics = choice.solver.evaluator, figure.subplots(), choice.problem.dynamics
    usual, scale = result.cycle_length or evaluator.typical_life([0]), dynamics.scales[0]
    ages = np.linspace(evaluator.interval, max(2.5 * usual, 3 * evaluator.interval), 200)
    levels = evaluator.levels_at_limit(choice.values[evaluator.key][0], ages)
    new, middle = dynamics.starts[0], float(scale.wear(levels[50]))
    ends = scale.level([new, max(dynamics.limits[0], new + 1.3 * (middle - new))])
    levels = np.clip(levels, *sorted(ends))
    axes.fill_between(ages, ends[0], levels, color="#d5e8da", label="go on")
    axes.fill_between(ages, levels, ends[1], color="#f2c391", label="replace")
    axes.plot(ages, levels, color=RED, lw=1)
    if scale.log:
        axes.set_yscale("log")
        plain_ticks(axes.yaxis, *sorted(ends))
    axes.set(
        title="When to order the spare" if evaluator.waits() else "When to replace",
        xlabel=label(f"age ({result.time_unit})" if result.time_unit else "age"),
        ylabel=label(f"filtered level of {choice.problem.names[0]}"),
        xlim=(0, ages[-1]),
        ylim=sorted(ends),
    )
    axes.grid(False)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
