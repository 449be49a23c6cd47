"""The plot of the rate-state model: the filtered levels, and how much each component speeds the others' wear."""

import numpy as np
from matplotlib.figure import Figure

from cbmfit.report.figure import COLOURS, GREY, label
from cbmfit.selection.rate_state.study import RateStateStudy

MOST_CURVES = 6


def draw_dependence(figure: Figure, study: RateStateStudy) -> None:
    left, right = figure.subplots(1, 2)
    fitter, model, readings = study.fitter, study.model, study.context.readings
    assert model.fit is not None
    unit, rows = next(iter(fitter.timeline.units.items()))
    time = fitter.timeline.time[rows]
    for i, name in enumerate(model.names[: len(COLOURS)]):
        mean, sd = fitter.signs[i] * study.filtered.mean[rows, i], study.filtered.sd[rows, i]
        seen = fitter.signs[i] * fitter.timeline.time_steps.reading[rows, i]
        left.plot(time, seen, ".", color=COLOURS[i], ms=2.5, mew=0, alpha=0.45, rasterized=True)
        left.fill_between(time, mean - 2 * sd, mean + 2 * sd, color=COLOURS[i], alpha=0.2, lw=0, rasterized=True)
        left.plot(time, mean, color=COLOURS[i], lw=1, rasterized=len(time) > 5000, label=" " + label(name))
    left.set(title=f"Readings and filtered levels of unit {label(unit)}", ylabel="level")
    left.set_xlabel(label(readings.time_unit or readings.time_name))
    left.legend(frameon=False, loc="upper left")
    pairs = [(name, source, effect) for name, table in model.fit.effects.items() for source, effect in table.items()]
    pairs = sorted(pairs, key=lambda pair: -pair[2].share)[:MOST_CURVES]
    for k, (name, source, effect) in enumerate(sorted(pairs, key=lambda pair: model.names.index(pair[0]))):
        own_wear, colour = model.components[name].shape * model.components[name].scale, COLOURS[k]
        wear, low, high = 1 + np.array([effect.wear, effect.lower, effect.upper]) / own_wear
        right.fill_between(effect.levels, low, high, color=colour, alpha=0.18, lw=0)
        right.plot(effect.levels, wear, color=colour, label=f"{label(name)}, against {label(source)}")
    right.axhline(1, color=GREY, lw=1, ls=":")
    right.set(
        title="How much faster it wears, with 95 % bands",
        xlabel="level of the other component",
        ylabel="times its own rate",
    )
    right.set_ylim(0, max(right.get_ylim()[1], 2))
    right.legend(frameon=False, loc="upper left")
