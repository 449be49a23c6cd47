"""Plots of a repair log against its model."""

import math
from contextlib import suppress

import numpy as np
from matplotlib.figure import Figure

from cbmfit.core.readings import Readings
from cbmfit.models.repair.model import InteractionModel
from cbmfit.policy.evaluate.base import NoRecursion
from cbmfit.policy.evaluate.repair import MARGIN, Cycles
from cbmfit.report.figure import BLUE, GREY, ORANGE, RED, age_label, label
from cbmfit.report.views import Plot
from cbmfit.selection.repair.diagnostics import RepairDiagnostics

MOST_LIVES = 40


def repair_plots(checks: RepairDiagnostics) -> list[Plot]:
    """Return the plots of the data against the model, and last that of the residuals."""
    plots = [Plot(draw_counts, 3.6, checks), Plot(draw_residuals, 3.2, checks)]
    return [Plot(draw_wear, 3.4, checks.readings, checks.model), *plots] if checks.readings.systems else plots


def draw_counts(figure: Figure, checks: RepairDiagnostics) -> None:
    """Draw the events of some lives, and the mean cumulative number of failures against the model's."""
    (left, right), log = figure.subplots(1, 2), checks.log
    shown = np.argsort(log.lengths)[np.unique(np.linspace(0, len(log.lengths) - 1, MOST_LIVES).astype(int))]
    left.hlines(range(len(shown)), 0, log.lengths[shown], color="#c5ccd3", lw=1)
    styles = {log.FAILURE: ("x", RED, "failure"), log.PREVENTIVE: ("o", BLUE, "preventive work")}
    for code, (marker, colour, word) in styles.items():
        marks = [log.ages[log.life(k)][log.codes[log.life(k)] == code] for k in shown]
        if (every := np.concatenate(marks)).size:
            rows = np.repeat(np.arange(len(marks)), list(map(len, marks)))
            left.plot(every, rows, marker, color=colour, ms=4, label=word, rasterized=len(every) > 2000)
    left.set_title(f"Each life, {len(shown)} of {len(log.lengths):,}" if len(shown) < len(log.lengths) else "Each life")
    left.set(xlabel=age_label(checks.readings), yticks=[], ylim=(-1 - 0.08 * len(shown), len(shown)))
    left.legend(frameon=False, loc="lower right", ncols=2)
    ages = np.linspace(0, log.lengths.max(), 151)[1:]
    mean, error, fitted = checks.mean_counts(ages)
    right.fill_between(ages, np.maximum(mean - 1.96 * error, 0), mean + 1.96 * error, color=ORANGE, alpha=0.18, lw=0)
    right.step(ages, mean, where="post", color=ORANGE, label="observed, with its 95 % band")
    right.plot(ages, fitted, color=BLUE, ls=":", label="model, given each unit's events")
    if not (log.codes == log.PREVENTIVE).any():
        with suppress(NoRecursion):
            system = checks.model.repairable_system(None)._replace(damage=0.0, lethal=0.0)
            table = Cycles.of(system, MARGIN * ages[-1], math.inf, lambda cycle: 1 + cycle.repairs, 0.01)
            right.plot(ages, table.at(ages).repairs[:, 0], color=BLUE, label="model, for a new unit")
    right.set(title="Mean number of failures", xlabel=age_label(checks.readings), xlim=(0, None), ylim=(0, None))
    right.legend(frameon=False, loc="upper left")


def draw_residuals(figure: Figure, checks: RepairDiagnostics) -> None:
    (left, right), residuals, log = figure.subplots(1, 2), checks.residuals.cox_snell, checks.log
    count = len(residuals)
    picks = np.unique(np.linspace(0, count - 1, 1500).astype(int))
    expected, band = (picks + 0.5) / count, 1.36 / math.sqrt(count)
    left.fill_between([0, 1], [-band, 1 - band], [band, 1 + band], color=GREY, alpha=0.15, lw=0)
    left.plot([0, 1], [0, 1], color=GREY, lw=1)
    left.plot(expected, -np.expm1(-np.sort(residuals)[picks]), ".", color=BLUE, ms=4)
    left.set(title="P-P plot of the times between failures", xlabel="expected", ylabel="observed")
    left.set(xlim=(0, 1), ylim=(0, 1))
    ages = np.linspace(0, log.ages.max(), 150)
    observed = np.searchsorted(np.sort(log.ages[log.failed]), ages, "right")
    band = 1.36 * math.sqrt(count)
    right.axhspan(-band, band, color=GREY, alpha=0.15, lw=0)
    right.plot(ages, observed - checks.expected_failures(ages), color=BLUE)
    right.set(title="Failures so far, less those expected", xlabel=age_label(checks.readings), xlim=(0, ages[-1]))


def draw_wear(figure: Figure, readings: Readings, model: InteractionModel) -> None:
    """Draw the readings with the failures on them, and the extra wear by the number of failures between readings."""
    (left, right), systems = figure.subplots(1, 2, width_ratios=(1.4, 1)), readings.systems
    legend = label(f"failure of {model.repairable.name}")
    worn, read = model.degrading, [life for life in systems if len(life.age) > 1]
    for k, life in enumerate(read[:8]):
        left.plot(life.age, life.level, color=BLUE, lw=0.8, alpha=0.6, rasterized=len(life.age) > 2000)
        marks = np.interp(life.repairs, life.age, life.level)
        left.plot(life.repairs, marks, "x", color=RED, ms=4, label=None if k else legend)
    left.set(title=label(f"{worn.name} in {min(len(read), 8)} of {len(systems):,} lives"), xlabel=age_label(readings))
    left.legend(frameon=False)
    beyond = np.concatenate(
        [worn.wear_scale().sign * np.diff(x.level) - worn.shape * worn.scale * np.diff(x.age) for x in read]
    )
    counts = np.concatenate([np.diff(np.searchsorted(x.repairs, x.age, "right")) for x in read])
    shown = [k for k in np.unique(counts) if np.sum(counts == k) > 2][:12]
    groups = [beyond[counts == k] for k in shown]
    means, errors = [x.mean() for x in groups], [1.96 * x.std(ddof=1) / len(x) ** 0.5 for x in groups]
    right.errorbar(shown, means, errors, fmt="o", color=ORANGE, label="observed mean, 95 % interval")
    right.plot(shown, model.damage_mean * np.array(shown), color=BLUE, label="model")
    right.set(title="Wear beyond the usual", xlabel="failures between two readings", xticks=shown)
    right.legend(frameon=False, loc="upper left")
