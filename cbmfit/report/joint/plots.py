"""The ranks of the increments, beside those that the fitted dependence would give."""

from itertools import combinations

import numpy as np
from matplotlib.figure import Figure

from cbmfit.core.kendall import tau
from cbmfit.core.readings import Floats
from cbmfit.estimators.joint.ranks import JointObservations
from cbmfit.models.joint.family import ranks
from cbmfit.report.figure import BLUE, ORANGE, label
from cbmfit.report.views import Plot

MOST_PAIRS, MOST_POINTS = 3, 3000


def rank_plots(rows: JointObservations, sample: Floats, name: str) -> list[Plot]:
    """Return a plot for each of the strongest pairs, beside a `sample` from the copula of this name."""
    pairs = sorted(combinations(range(len(rows.names)), 2), key=lambda pair: -abs(tau(*rows.values[list(pair)])))
    return [Plot(draw_ranks, 3.3, rows, sample, pair, name) for pair in pairs[:MOST_PAIRS]]


def draw_ranks(figure: Figure, rows: JointObservations, sample: Floats, pair: tuple[int, int], name: str) -> None:
    left, middle, tails = figure.subplots(1, 3)
    random, count = np.random.default_rng(0), min(rows.count, MOST_POINTS)
    observed, simulated = (
        (ranks(values) + 1) / (values.shape[1] + 1)
        for values in (rows.scores.values[list(pair)] + 1e-9 * random.random((2, rows.count)), sample[list(pair)])
    )
    for axes, points, colour, title in (
        (left, observed, ORANGE, "Observed ranks"),
        (middle, simulated, BLUE, f"Simulated: {name} copula"),
    ):
        shown = points[:, random.permutation(points.shape[1])[:count]]
        axes.plot(*shown, ".", color=colour, ms=6 if count < 300 else 2.5, mew=0, alpha=0.7, rasterized=count > 500)
        axes.set(
            title=title, xlabel=label(rows.names[pair[0]]), ylabel=label(rows.names[pair[1]]), xlim=(0, 1), ylim=(0, 1)
        )
    edge = min(max(5 / rows.count, 0.01), 0.4)
    for cuts in (np.linspace(edge, 0.5, 30), np.linspace(0.5 + 1e-9, 1 - edge, 30)):
        room = np.minimum(cuts, 1 - cuts)
        seen, model = (_joint_tail(points, cuts) / room for points in (observed, simulated))
        half = 2 * np.sqrt(np.maximum(model * (1 - model), 0) / (room * rows.count))
        tails.fill_between(cuts, model - half, model + half, color=BLUE, alpha=0.15, lw=0)
        lines = tails.plot(cuts, model, color=BLUE) + tails.plot(cuts, seen, color=ORANGE)
    tails.set(title="Tail concentration, P(both | one)", xlabel="rank: low tail to high tail")
    tails.set(xlim=(0, 1), ylim=(0, 1.02))
    tails.legend(lines[::-1], ["observed", "model, with sampling band"], frameon=False, loc="best")


def _joint_tail(points: Floats, cuts: Floats) -> Floats:
    """Return the share of points with both ranks beyond each cut, on the side of the nearer end."""
    if cuts[0] < 0.5:
        return np.asarray(np.searchsorted(np.sort(points.max(axis=0)), cuts) / points.shape[1])
    return np.asarray(1 - np.searchsorted(np.sort(points.min(axis=0)), cuts) / points.shape[1])
