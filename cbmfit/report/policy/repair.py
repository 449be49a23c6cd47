"""Plots of the cost and reliability of a repairable system."""

import math
from contextlib import suppress

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from cbmfit.core.text import number, per_time
from cbmfit.policy.evaluate.base import NoRecursion
from cbmfit.policy.evaluate.repair import MARGIN, ROUGH, Cycles, age_and_count, cycle_of
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.solvers.base import Choice
from cbmfit.policy.solvers.repair import RepairSolver
from cbmfit.report.figure import BLUE, GREY, RED, label
from cbmfit.report.policy.surface import simulated_curves
from cbmfit.report.views import Plot


def repair_plots(choice: Choice[RepairSolver], result: PolicyResult) -> list[Plot]:
    """Return the plots of the cost. With a lead time it is simulated, since the recursion does not allow for one."""
    if choice.problem.plan.limits.lead_time:
        return simulated_curves(choice.local_search(), result)
    return [Plot(draw_renewal, 3.3, choice, result)]


def draw_renewal(figure: Figure, choice: Choice[RepairSolver], result: PolicyResult) -> None:
    """Draw the cost against the age and against the count, and the reliability."""
    by_age, by_count, lasting = figure.subplots(1, 3)
    evaluator, (age, count) = choice.solver.evaluator, age_and_count(choice.values)
    unit = f" ({result.time_unit})" if result.time_unit else ""
    usual = age if age < math.inf else result.cycle_length or 5 * (result.mean_life or evaluator.system.scale)
    ages, most = usual * np.linspace(0.05, 2.5, 99), int(min(max(3 * (result.repairs_per_life or 0), 8), 200))
    most = max(most, int(min(2 * count, 200))) if count < math.inf else most
    counts, curves = np.unique(np.linspace(1, most, 12).astype(int)), []
    with suppress(NoRecursion):
        table = Cycles.of(evaluator.system, MARGIN * ages[-1], count, evaluator.rate, ROUGH)
        curves += by_age.plot(ages, evaluator.rate(table.at(ages))[:, -1], color=BLUE)
    with suppress(NoRecursion):
        costs = [evaluator.rate(cycle_of(evaluator.system, age, each, evaluator.rate, ROUGH)) for each in counts]
        curves += by_count.plot(counts, costs, ".-", color=BLUE)
    least = max((float(np.min(curve.get_ydata())) for curve in curves), default=1.0)
    top = 2 * max(least, result.cost_rate if result.cost_rate < math.inf else 0)
    never = result.baselines.get("run-to-failure")
    others = f"replacing at failure {number(count)}", f"replacing at age {number(age)}"
    for axes, value, other, words in zip((by_age, by_count), (age, count), (count, age), others, strict=True):
        if value < math.inf:
            axes.plot(value, result.cost_rate, "*", color=RED, ms=14, mec="white", zorder=5)
        if never and never.cost_rate < top:
            axes.axhline(never.cost_rate, color=GREY, ls="--", lw=1, label="no preventive replacement")
            axes.legend(frameon=False, loc="upper right")
        axes.set(
            ylim=(0, top or 1),
            title=label(f"Cost, also {words}" if other < math.inf else f"Cost {per_time(result.time_unit)}"),
        )
    by_age.set(xlabel=label(f"age at replacement{unit}"), xlim=(0, None))
    by_count.set(xlabel="failure at which it is replaced")
    by_count.locator_params("x", integer=True)
    if result.reliability and result.mean_life:
        lasting.plot(result.reliability["age"], result.reliability["probability"], color=BLUE)
        mean = "mean life" if evaluator.can_fail else "mean"
        lasting.axvline(result.mean_life, color=GREY, ls=":", label=f"{mean} {number(result.mean_life, 3)}")
        lasting.legend(frameon=False)
    title = "Reliability with repairs only" if evaluator.can_fail else "Survival to the first failure"
    lasting.set(title=title, xlabel=label(f"age{unit}"), ylim=(0, 1.02), xlim=(0, None))
    lasting.yaxis.set_major_formatter(PercentFormatter(1))
    for axes in (by_age, lasting):
        axes.locator_params("x", nbins=4)
