"""Remove the regime's effect from a sensor. In regime x, a unit whose wear has moved the sensor by w(age) reads

    y = new + x @ shift + exp(x @ gain) * (w + noise).

The regime may change with age, so it must not be credited with the wear. Its effect is therefore learnt from two
things that wear does not touch: how the readings depart from each life's smooth curve when the regime changes, and
how lives differ while they are new. Gauss-Newton steps weigh the two by their precisions.
"""

import numpy as np
import pandas as pd

from cbmfit.core.readings import Floats
from cbmfit.core.recipe import Correction
from cbmfit.sensors.paths import Paths

MOST_STEPS, MOST_LOG_GAIN, GAIN_PRIOR_SD = 6, 3.0, 0.5
SPIKE = 10.0
"""A reading this many typical residuals from its curve has no say in the regime's effect."""


def departures(correction: Correction, values: Floats, matrix: Floats) -> Floats:
    """Return how far each reading is from that of a new unit, as it would be in the reference regime."""
    if correction.log:
        values = np.log(np.where(values > 0, values, np.nan))
    if not correction.shift:
        return values - correction.new
    # Unlike a matrix product, einsum gives equal rows exactly equal results, so repeated readings stay repeats.
    shift, gain = (np.einsum("ij,j", matrix, effect) for effect in (correction.shift, correction.gain))
    return np.asarray((values - correction.new - shift) / np.exp(gain.clip(-MOST_LOG_GAIN, MOST_LOG_GAIN)))


def at_reference(correction: Correction, values: Floats, matrix: Floats) -> Floats:
    """Return the readings as they would be in the reference regime, in their own units."""
    level = correction.new + departures(correction, values, matrix)
    return np.exp(level) if correction.log else level


def learn_correction(values: Floats, matrix: Floats, paths: Paths) -> Correction:
    """Return the correction of a sensor that has some readings. It is in logs if the noise grows with the level."""
    plain = _fit(values, matrix, paths)
    low, middle, high = np.nanquantile(values, [0, 0.5, 1])
    if low <= middle / 50 or high < 2 * low or low <= 0:
        return plain
    logs = _fit(np.log(values), matrix, paths).model_copy(update={"log": True})
    # The likelihoods of Box and Cox: each form's noise, in the units of the readings at their geometric mean.
    noise = [
        np.nanstd(paths.residuals(departures(form, values, matrix))) * np.exp((matrix @ form.gain).mean())
        for form in (plain, logs)
    ]
    return logs if noise[1] * np.exp(np.nanmean(np.log(values))) < 0.8 * noise[0] else plain


def _fit(values: Floats, matrix: Floats, paths: Paths) -> Correction:
    count, centre, spread = matrix.shape[1], np.nanmean(values), np.nanstd(values)
    if not count or not spread:
        new = paths.early_means(values[:, None], np.isfinite(values)).mean()
        return Correction(new=float(new), shift=(0.0,) * count, gain=(0.0,) * count)
    scaled, with_intercept = (values - centre) / spread, np.column_stack([np.ones(len(values)), matrix])
    shift, gain = _step(scaled, with_intercept, count + 1, np.zeros(count + 1), paths), np.zeros(count)
    for _ in range(MOST_STEPS):
        factor = np.exp(-(matrix @ gain).clip(-MOST_LOG_GAIN, MOST_LOG_GAIN))
        departure = (scaled - with_intercept @ shift) * factor
        residuals = np.abs(departure - paths.curve(departure))
        if (typical := np.nanquantile(residuals, 0.9)) > 1e-6:
            departure[residuals > SPIKE * typical] = np.nan
        slopes = np.column_stack([with_intercept * factor[:, None], matrix * paths.curve(departure)[:, None]])
        step = _step(departure, slopes, count + 1, np.append(shift, gain), paths)
        step /= max(1.0, np.abs(step[count + 1 :]).max())
        shift, gain = shift + step[: count + 1], gain + step[count + 1 :]
        if np.abs(step[count + 1 :]).max() < 0.05 or typical <= 1e-6:
            break
    new, *shifts = (spread * shift).tolist()
    return Correction(new=float(centre + new), shift=tuple(shifts), gain=tuple(gain.tolist()))


def _step(departure: Floats, slopes: Floats, shifts: int, current: Floats, paths: Paths) -> Floats:
    """Return a Gauss-Newton step from the `current` coefficients, of which the first `shifts` are not gains."""
    known = np.isfinite(departure)
    columns = np.column_stack([slopes, departure])
    columns[~known] = 0
    sums = paths.basis.T @ columns
    within = columns.T @ columns - sums.T @ paths.at_knots(sums, known)
    early = paths.early_means(columns, known)
    early[:, shifts:-1] = 0
    between, mean = early.T @ early, early.mean(axis=0)
    within += known.sum() * np.outer(mean, mean)  # By the meaning of `new`, the early departures average zero.
    prior = np.where(np.arange(len(current)) < shifts, 1e-2, GAIN_PRIOR_SD**-2)
    noise, offsets, step = 1.0, 1.0, np.zeros(len(current))
    for _ in range(3):  # The two variances are estimated in turn with the step.
        total = within / noise + between / offsets
        step = np.linalg.solve(total[:-1, :-1] + np.diag(prior), total[:-1, -1] - prior * current)
        misfit = np.append(-step, 1.0)
        noise = max(misfit @ within @ misfit / known.sum(), 1e-8)
        offsets = max(misfit @ between @ misfit / max(len(early) - shifts, 1), noise)
    return step


def is_confounded(matrix: Floats, paths: Paths) -> bool:
    """Return whether a regime changes so smoothly with age, in all lives alike, that its effect looks like wear."""
    early = paths.early_means(matrix, np.ones(len(matrix), bool))
    for column, when_new in zip(matrix.T, early.T, strict=True):
        if paths.residuals(column).var() + when_new.var() < 0.01 * column.var():
            return True
    return False


def rough_level(columns: list[Floats], matrix: Floats, paths: Paths) -> Floats:
    """Return the first principal component of some sensors' slow changes, with only the regime's shift removed."""
    with_intercept, scores, curves = np.column_stack([np.ones(len(matrix)), matrix]), [], []
    for values in columns:
        if np.isfinite(values).any() and (spread := np.nanstd(values)):
            scaled, count = (values - np.nanmean(values)) / spread, with_intercept.shape[1]
            departure = scaled - np.einsum(
                "ij,j", with_intercept, _step(scaled, with_intercept, count, np.zeros(count), paths)
            )
            departure = (departure - np.nanmean(departure)) / max(np.nanstd(departure), 1e-3)
            scores.append(pd.Series(departure).groupby(paths.life).ffill().fillna(0.0).to_numpy())
            curves.append(scores[-1] - (np.bincount(paths.life, scores[-1]) / np.bincount(paths.life))[paths.life])
    level = np.zeros(len(matrix))
    if scores:  # Products of neighbouring readings hold what persists, and none of the noise.
        lagged = np.array(curves)[:, 1:] @ np.array(curves)[:, :-1].T
        level = np.einsum("ji,j", scores, np.linalg.eigh(lagged + lagged.T)[1][:, -1])
    return np.where(np.isfinite(columns).any(axis=0), level, np.nan)
