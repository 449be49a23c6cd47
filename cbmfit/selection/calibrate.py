"""The widening and the weight of age under which a model's cross-validated forecasts would have done best.

For each weight, the widening is the least at which the 90 % intervals hold. The weight is then chosen by CRPS.
A few lives are a noisy guide, so neither leaves its plain value for a gain that may be luck. The forecast from age
is a plain Weibull one, and takes on the uncertainty of its parameters if the intervals fall short without that.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.forecast.age_baseline import at_estimates
from cbmfit.forecast.calibration import age_shares, mix, widen
from cbmfit.forecast.lives import SystemLife, life_distribution
from cbmfit.models.calibration import Calibration
from cbmfit.selection.held_out import HeldOut

WIDENINGS = (1, 1.05, 1.1, 1.15, 1.2, 1.3, 1.4, 1.5, 1.65, 1.8, 2, 2.25, 2.5, 3, 3.5, 4, 5, 6, 8)
AGE_WEIGHTS = tuple(k / 10 for k in range(11))
COVERAGE = 0.9
SHORTFALL = 0.75
"""Intervals are widened only if their coverage is short by so many of its largest standard errors."""
LIKELY, SURE = 0.9, 0.975
"""Shares of the bootstrap's replicates in which one forecast is better than another."""
LEVEL_MARGIN = 0.05
"""A failure level is taken for that of the lives if it is within this share of their wear from where they ended."""


class Tuning(NamedTuple):
    """The best values on all units, and how each forecast does under those that are best without its own fold."""

    widening: float
    age_weight: float
    scores: Floats
    covered: Floats
    uncertain_age: bool


def tune(held: HeldOut, quantiles: Floats) -> Tuning:
    """Return the tuning of a model that gave these forecasts."""
    tuning = _tune(held, quantiles, uncertain_age=False)
    if tuning.age_weight and held.mean(tuning.covered) < COVERAGE - _coverage_error(held.units()):
        return _tune(held, quantiles, uncertain_age=True)
    return tuning


def _coverage_error(units: int) -> float:
    """Return the standard error of a coverage, if each unit's forecasts hold or miss together."""
    return math.sqrt(COVERAGE * (1 - COVERAGE) / units)


def _tune(held: HeldOut, quantiles: Floats, uncertain_age: bool) -> Tuning:
    points = held.points
    from_age = points.from_uncertain_age if uncertain_age else points.from_age
    shares = age_shares(quantiles, from_age)
    widened = [widen(quantiles, widening) for widening in WIDENINGS]
    table = [[held.scores(mix(each, from_age, weight * shares)) for each in widened] for weight in AGE_WEIGHTS]
    scores, covered = np.moveaxis(np.array(table), 2, 0)  # Each is by weight, widening and forecast.

    nested = np.empty((2, len(quantiles)))
    for fold in range(len(held.folds)):
        inside = points.fold == fold
        place = _best_place(held, scores, covered, (~inside).astype(float))
        nested[:, inside] = scores[place][inside], covered[place][inside]
    weight, widening = _best_place(held, scores, covered, np.ones(len(quantiles)))
    return Tuning(float(WIDENINGS[widening]), AGE_WEIGHTS[weight], nested[0], nested[1], uncertain_age)


def _best_place(held: HeldOut, scores: Floats, covered: Floats, among: Floats) -> tuple[int, int]:
    """Return the positions of the best weight and widening, as the forecasts that are marked with 1 show them."""
    units, widenings = held.units(among), []
    target = COVERAGE - 0.5 / units  # The last half of a unit is too rough a reason to widen for.
    for coverages in held.mean(covered, among):
        holds = coverages[0] >= COVERAGE - SHORTFALL * _coverage_error(units)
        widenings.append(0 if holds else int(np.argmax(coverages >= min(target, coverages.max()) - 1e-9)))
    by_weight = scores[np.arange(len(widenings)), widenings]
    best, last = int(np.argmin(held.mean(by_weight, among))), len(widenings) - 1
    for end, other in (0, last), (last, 0):
        # The model alone, or age alone, stands if it likely beats the other and no mixture surely beats it.
        leads = held.is_better(by_weight[end], by_weight[other], LIKELY, among)
        if leads and not held.is_better(by_weight[best], by_weight[end], SURE, among):
            return end, widenings[end]
    return best, widenings[best]


def calibration_of(tuning: Tuning, systems: Sequence[SystemLife], levels: Mapping[str, float]) -> Calibration | None:
    """Return what the model file keeps of a tuning, or None if the forecasts are best as they are."""
    if not tuning.age_weight:
        return Calibration(widening=tuning.widening) if tuning.widening > 1 else None
    ranges = {name: _level_range(systems, i, level) for i, (name, level) in enumerate(levels.items())}
    lives = life_distribution(systems) if tuning.uncertain_age else at_estimates(life_distribution(systems))
    return Calibration(widening=tuning.widening, age_weight=tuning.age_weight, lives=lives, failure_levels=ranges)


def _level_range(systems: Sequence[SystemLife], i: int, level: float) -> tuple[float, float]:
    """Return the failure levels for which these lives stand: the one given, and the last readings at failures."""
    lives = [system.lives[i] for system in systems]
    ends = [] if math.isnan(level) else [level]
    for life in lives:
        if len(life.failure_ages):
            ends += life.level[life.age <= life.failure_ages[0]][-2:].tolist()
    ends = ends or [float(life.level[-1]) for life in lives]
    margin = LEVEL_MARGIN * abs(np.median(ends) - np.median([life.level[0] for life in lives]))
    return float(f"{min(ends) - margin:.6g}"), float(f"{max(ends) + margin:.6g}")
