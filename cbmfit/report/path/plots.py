"""The plot of a path model: the lives laid over their shared shape, and the distribution of their lengths."""

import numpy as np
from matplotlib.figure import Figure

from cbmfit.estimators.path.fitter import PathFit
from cbmfit.models.path.spline import design_matrix
from cbmfit.report.figure import BLUE, COLOURS, ORANGE, label, plain_ticks

MOST_LIVES, MOST_ROWS = 60, 150
Z_90 = 1.645


def draw_shape(figure: Figure, name: str, fit: PathFit, time_unit: str | None) -> None:
    """Draw the readings against the share of each life and, beside them, the lives' lengths."""
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    records, shape, count = fit.records(MOST_ROWS), fit.shape, len(fit.log_lives)
    for colour, k in enumerate(range(0, count, -(-count // MOST_LIVES))):
        rows = slice(records.bounds[k], records.bounds[k + 1])
        shares, levels = records.age[rows] / np.exp(fit.log_lives[k]), fit.scale.level(records.wear[rows])
        marker = "." if len(shares) < 15 else ""
        left.plot(shares, levels, marker=marker, ms=3, lw=0.6, alpha=0.6, color=COLOURS[colour % len(COLOURS)])
    shares = np.linspace(0, shape.knots[-1], 300)
    design = design_matrix(shape.knots, shares)
    variances = (
        np.sum(design @ shape.covariance * design, axis=1) + (design @ shape.curve_slope * fit.log_lives.std()) ** 2
    )
    curve, reach = design @ shape.curve, Z_90 * np.sqrt(np.maximum(variances, 0))
    band = fit.scale.level([curve - reach, curve + reach])
    left.fill_between(shares, *band, color=BLUE, alpha=0.15, lw=0, label="90 % of paths, without noise")
    left.plot(shares, fit.scale.level(curve), color="black", lw=1.8, label="shared shape")
    left.set(xlabel="share of the life", ylabel=label(name), title="The lives, stretched to one length")
    left.set_xlim(0, min(left.get_xlim()[1], 2 * shares[-1]))
    if fit.scale.log:
        left.set_yscale("log")
        plain_ticks(left.yaxis, *left.get_ylim())
    left.legend(frameon=False)

    lengths, known = np.exp(fit.log_lives), fit.alignment.lengths > 0
    ages = np.linspace(0.01, 1, 300) * 1.3 * np.quantile(lengths, 0.99)
    right.plot(ages, np.exp(fit.life.distribution().log_survival(np.log(ages))), color=BLUE, label="model")
    longer = 1 - (np.argsort(np.argsort(lengths)) + 0.5) / count
    right.plot(lengths[known], longer[known], ".", color=ORANGE, label="observed")
    if not known.all():
        right.plot(lengths[~known], longer[~known], "o", ms=3, mfc="none", mew=0.6, color=ORANGE, label="inferred")
    words = "length of life" + (f" ({time_unit})" if time_unit else "")
    if len(fit.life.coefficients):
        words += ", at the reference"
    right.set(xlabel=label(words), title="Share of lives that are longer", xlim=(0, ages[-1]), ylim=(0, 1.03))
    right.locator_params(axis="x", nbins=5)
    right.legend(frameon=False)
