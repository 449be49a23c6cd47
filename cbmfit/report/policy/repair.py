"""Plots of the cost and reliability of a repairable system."""

import math
from contextlib import suppress

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from cbmfit.core.text import number, per_time
from cbmfit.policy.evaluate.renewal import NoRecursion
from cbmfit.policy.evaluate.repair import MARGIN, ROUGH, Cycles, cycle_of
from cbmfit.policy.solvers.repair_driver import RepairDecision
from cbmfit.report.figure import BLUE, GREY, RED, label


def draw_renewal(figure: Figure, decision: RepairDecision) -> None:
    (by_age, by_count, lasting), choice, result = figure.subplots(1, 3), decision.choice, decision.result
    case, unit = choice.case, f" ({result.time_unit})" * bool(result.time_unit)
    usual = choice.age if choice.age < math.inf else result.cycle_length or 5 * (result.mean_life or case.system.scale)
    ages, most = usual * np.linspace(0.05, 2.5, 99), int(min(max(3 * (result.repairs_per_life or 0), 8), 200))
    most = max(most, int(min(2 * choice.count, 200))) if choice.count < math.inf else most
    counts, curves = np.unique(np.linspace(1, most, 12).astype(int)), []
    with suppress(NoRecursion):
        table = Cycles.of(case.system, MARGIN * ages[-1], choice.count, case.rate, ROUGH)
        curves += by_age.plot(ages, case.rate(table.at(ages))[:, -1], color=BLUE)
    with suppress(NoRecursion):
        costs = [case.rate(cycle_of(case.system, choice.age, count, case.rate, ROUGH)) for count in counts]
        curves += by_count.plot(counts, costs, ".-", color=BLUE)
    least = max((float(np.min(curve.get_ydata())) for curve in curves), default=1.0)
    top, never = (
        2 * max(least, result.cost_rate if result.cost_rate < math.inf else 0),
        result.baselines.get("run-to-failure"),
    )
    others = f"replacing at failure {number(choice.count)}", f"replacing at age {number(choice.age)}"
    for axes, value, other, words in zip(
        (by_age, by_count), (choice.age, choice.count), (choice.count, choice.age), others, strict=True
    ):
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
        lasting.axvline(result.mean_life, color=GREY, ls=":", label=f"mean life {number(result.mean_life, 3)}")
        lasting.legend(frameon=False)
    title = "Reliability of a new unit" if case.system.limit == math.inf else "Reliability with repairs only"
    lasting.set(title=title, xlabel=label(f"age{unit}"), ylim=(0, 1.02), xlim=(0, None))
    lasting.yaxis.set_major_formatter(PercentFormatter(1))
    for axes in (by_age, lasting):
        axes.locator_params("x", nbins=4)
