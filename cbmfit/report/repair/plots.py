"""Plots of a repair log against its model."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cbmfit.models.repair.model import InteractionModel
from cbmfit.policy.evaluate.renewal import NoRecursion
from cbmfit.policy.evaluate.repair import MARGIN, Cycles
from cbmfit.report.figure import BLUE, GREY, ORANGE, RED, label
from cbmfit.selection.repair.study import RepairStudy

MOST_LIVES = 40


def study_pictures(study: RepairStudy) -> list[tuple[Any, ...]]:
    return [
        *[(draw_wear, 3.4, study)] * bool(study.readings.systems),
        (draw_counts, 3.6, study),
        (draw_residuals, 3.2, study),
    ]


def _clock(study: RepairStudy) -> str:
    return label(
        f"age ({study.readings.time_unit or study.readings.time_name})".removesuffix(" (time)").removesuffix(" (Time)")
    )


def draw_counts(figure: Figure, study: RepairStudy) -> None:
    (left, right), log = figure.subplots(1, 2), study.log
    shown = np.argsort(log.lengths)[np.unique(np.linspace(0, len(log.lengths) - 1, MOST_LIVES).astype(int))]
    left.hlines(range(len(shown)), 0, log.lengths[shown], color="#c5ccd3", lw=1)
    for code, marker, colour, word in (
        (log.FAILURE, "x", RED, "failure"),
        (log.PREVENTIVE, "o", BLUE, "preventive work"),
    ):
        marks = [log.ages[log.life(k)][log.codes[log.life(k)] == code] for k in shown]
        if (every := np.concatenate(marks)).size:
            rows = np.repeat(np.arange(len(marks)), list(map(len, marks)))
            left.plot(every, rows, marker, color=colour, ms=4, label=word, rasterized=len(every) > 2000)
    some = f", {len(shown)} of {len(log.lengths):,}" * (len(shown) < len(log.lengths))
    left.set(title=f"Each life{some}", xlabel=_clock(study), yticks=[], ylim=(-1 - 0.08 * len(shown), len(shown)))
    left.legend(frameon=False, loc="lower right", ncols=2)
    ages = np.linspace(0, log.lengths.max(), 151)[1:]
    mean, error, fitted = study.mean_counts(ages)
    right.fill_between(ages, np.maximum(mean - 1.96 * error, 0), mean + 1.96 * error, color=ORANGE, alpha=0.18, lw=0)
    right.step(ages, mean, where="post", color=ORANGE, label="observed, with its 95 % band")
    right.plot(ages, fitted, color=BLUE, ls=":", label="model, given each unit's events")
    if not (log.codes == log.PREVENTIVE).any():
        with suppress(NoRecursion):
            system = study.model.repairable_system(None)._replace(damage=0.0, lethal=0.0)
            table = Cycles.of(system, MARGIN * ages[-1], math.inf, lambda cycle: 1 + cycle.repairs, 0.01)
            right.plot(ages, table.at(ages).repairs[:, 0], color=BLUE, label="model, for a new unit")
    right.set(title="Mean number of failures", xlabel=_clock(study), xlim=(0, None), ylim=(0, None))
    right.legend(frameon=False, loc="upper left")


def draw_residuals(figure: Figure, study: RepairStudy) -> None:
    (left, right), found, log = figure.subplots(1, 2), study.residuals, study.log
    count = len(found.cox_snell)
    picks = np.unique(np.linspace(0, count - 1, 1500).astype(int))
    due, band = (picks + 0.5) / count, 1.36 / math.sqrt(count)
    left.fill_between([0, 1], [-band, 1 - band], [band, 1 + band], color=GREY, alpha=0.15, lw=0)
    left.plot([0, 1], [0, 1], color=GREY, lw=1)
    left.plot(due, -np.expm1(-np.sort(found.cox_snell)[picks]), ".", color=BLUE, ms=4)
    left.set(
        title="Times between failures, as the model's chances",
        xlabel="expected",
        ylabel="observed",
        xlim=(0, 1),
        ylim=(0, 1),
    )
    ages = np.linspace(0, log.ages.max(), 150)
    band = 1.36 * math.sqrt(count)
    right.axhspan(-band, band, color=GREY, alpha=0.15, lw=0)
    right.plot(
        ages, np.searchsorted(np.sort(log.ages[log.failed]), ages, "right") - study.expected_by(ages), color=BLUE
    )
    right.set(title="Failures so far, less those expected", xlabel=_clock(study), xlim=(0, ages[-1]))


def draw_wear(figure: Figure, study: RepairStudy) -> None:
    (left, right), model, systems = figure.subplots(1, 2, width_ratios=(1.4, 1)), study.model, study.readings.systems
    assert isinstance(model, InteractionModel)
    worn, read = model.degrading, [life for life in systems if len(life.age) > 1]
    for k, life in enumerate(read[:8]):
        left.plot(life.age, life.level, color=BLUE, lw=0.8, alpha=0.6, rasterized=len(life.age) > 2000)
        marks = np.interp(life.repairs, life.age, life.level)
        left.plot(life.repairs, marks, "x", color=RED, ms=4, label=None if k else label(f"failure of {study.log.name}"))
    left.set(title=label(f"{worn.name} in {min(len(read), 8)} of {len(systems):,} lives"), xlabel=_clock(study))
    left.legend(frameon=False)
    beyond = np.concatenate(
        [worn.wear_scale().sign * np.diff(x.level) - worn.shape * worn.scale * np.diff(x.age) for x in read]
    )
    counts = np.concatenate([np.diff(np.searchsorted(x.repairs, x.age, "right")) for x in read])
    shown = [k for k in np.unique(counts) if np.sum(counts == k) > 2][:12]
    means, errors = (
        [f(beyond[counts == k]) for k in shown] for f in (np.mean, lambda x: 1.96 * x.std(ddof=1) / len(x) ** 0.5)
    )
    right.errorbar(shown, means, errors, fmt="o", color=ORANGE, label="observed mean, at 95 %")
    right.plot(shown, model.damage_mean * np.array(shown), color=BLUE, label="model")
    right.set(title="Wear beyond the usual", xlabel="failures between two readings", xticks=shown)
    right.legend(frameon=False, loc="upper left")
