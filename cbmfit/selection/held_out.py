"""The forecasts by which models are compared: of the same units at the same ages, each by a fit that never saw it.

The work is bounded by counts: of folds, of lives that are forecast, of parameter draws and of samples.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cbmfit.core.progress import progress_muted
from cbmfit.core.readings import Floats, Readings
from cbmfit.core.run import Run
from cbmfit.forecast.age_baseline import at_estimates, rul_from_age
from cbmfit.forecast.base import forecaster_for
from cbmfit.forecast.lives import SystemLife, as_held_out, censoring_weights, life_distribution
from cbmfit.forecast.remaining_life import check_work, forecast_rul
from cbmfit.forecast.scores import LONGEST, RESAMPLES, coverage_interval, crps, interval_of, midpoints
from cbmfit.forecast.unit_state import UnitState
from cbmfit.models.base import Model
from cbmfit.selection.base import Refit

SHARES = (0.15, 0.35, 0.55, 0.75, 0.9)
"""The shares of a life at which it is forecast."""
FOLDS, FOLDS_OF_MANY, MANY_READINGS = 5, 3, 10_000
MOST_LIVES, MOST_DRAWS, QUANTILES = 200, 50, 100
"""The most lives that are forecast, the most parameter draws in a forecast, and the quantiles that are kept of it."""


class Fold(NamedTuple):
    """The readings to fit to, and the states of the other units from which to forecast."""

    training: Readings
    states: list[UnitState]


class Point(NamedTuple):
    """What one forecast is scored against. `HeldOut` keeps each field as an array over all forecasts."""

    unit: Floats
    fold: Floats
    weight: Floats
    """How many lives its life stands for, given those that were censored."""
    truth: Floats
    longest: Floats
    """A longer RUL counts as this."""
    from_age: Floats
    """The quantiles of the forecast from age alone, by a Weibull distribution at its estimates."""
    from_uncertain_age: Floats
    """The same with the uncertainty of its parameters, which gives a few lives a far longer tail."""


class Score(NamedTuple):
    """The mean CRPS and the coverage of the 90 % intervals, each with its 90 % interval."""

    forecast_score: float
    score_interval: list[float]
    coverage: float
    coverage_interval: list[float]


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The folds of one cross-validation. An array over its forecasts is in the order of the folds' states."""

    folds: list[Fold]
    points: Point
    resamples: Floats
    """By replicate of a Bayesian bootstrap of the units, the weight of each forecast."""
    age_limit: float
    """The age up to which lives are scored, which censoring may make finite."""

    def scores(self, quantiles: Floats) -> tuple[Floats, Floats]:
        """Return the CRPS of each forecast, and whether its 90 % interval holds the truth."""
        capped, truth, tail = np.minimum(quantiles, self.points.longest[:, None]), self.points.truth, QUANTILES // 20
        lower, upper = (capped[:, k - 1 : k + 1].mean(axis=1) for k in (tail, QUANTILES - tail))
        return crps(capped, truth), ((lower <= truth * (1 + 1e-9)) & (truth <= upper * (1 + 1e-9))).astype(float)

    def units(self, among: Floats | None = None) -> int:
        """Return the number of units that are forecast, or of those whose forecasts are marked."""
        return len(set(self.points.unit if among is None else self.points.unit[among > 0]))

    def mean(self, values: Floats, among: Floats | None = None) -> Floats:
        """Return the weighted mean along the last axis, over all forecasts or over those that are marked with 1."""
        weights = self.points.weight if among is None else self.points.weight * among
        return np.asarray(values @ weights / weights.sum())

    def replicates(self, values: Floats, among: Floats | None = None) -> Floats:
        """Return the bootstrap's replicates of that mean."""
        weights = self.resamples if among is None else self.resamples * among
        return np.asarray(weights @ values / weights.sum(axis=1))

    def is_better(self, scores: Floats, others: Floats, sure: float, among: Floats | None = None) -> bool:
        """Return whether the first scores are lower in over this share of the replicates, which pair them by unit."""
        return bool(np.mean(self.replicates(scores - others, among) < 0) > sure)

    def summary(self, scores: Floats, covered: Floats, among: Floats | None = None) -> Score:
        """Return the means of what `scores` gave, with their intervals."""
        coverage, units = float(self.mean(covered, among)), self.units(among)
        interval = coverage_interval(coverage, interval_of(self.replicates(covered, among)), units)
        return Score(float(self.mean(scores, among)), interval_of(self.replicates(scores, among)), coverage, interval)


def fold_count(readings: Readings) -> int:
    """Return the number of folds that these readings can afford."""
    return FOLDS if readings.count <= MANY_READINGS else FOLDS_OF_MANY


def hold_out(readings: Readings, systems: Sequence[SystemLife], seed: int) -> HeldOut | None:
    """Return folds that each have short, long and censored lives, or None if one has no reading to forecast from."""
    weights, age_limit = censoring_weights(systems)
    weight_of = {(system.unit, system.position): weight for system, weight in zip(systems, weights, strict=True)}
    in_order = sorted(systems, key=lambda system: (not system.failed, system.length, system.unit))
    units, count = list(dict.fromkeys(system.unit for system in in_order)), fold_count(readings)
    numbers = {unit: k for k, unit in enumerate(units)}
    scored = [replace(x, length=min(x.length, age_limit)) for x in in_order if weight_of[x.unit, x.position]]
    if len(scored) > MOST_LIVES:
        chosen = np.random.default_rng([seed, 84]).choice(len(scored), MOST_LIVES, replace=False)
        scored = [scored[k] for k in sorted(chosen)]
    longest, folds, rows = LONGEST * max(system.length for system in systems), [], []
    for fold in range(count):
        training, held = readings.split(units[fold::count])
        lives, states = life_distribution([x for x in systems if numbers[x.unit] % count != fold]), []
        for system in as_held_out(scored, held):
            for state in system.states_at(SHARES).values():
                states.append(state)
                truth, most = system.length - state.time, min(longest, age_limit - state.time)
                by_age = (rul_from_age(each, state.time, midpoints(QUANTILES)) for each in (at_estimates(lives), lives))
                weight = weight_of[system.unit, system.position]
                rows.append((numbers[system.unit], fold, weight, truth, most, *by_age))
        if not states:
            return None
        folds.append(Fold(training, states))
    points = Point(*map(np.array, zip(*rows, strict=True)))
    places = np.unique(points.unit, return_inverse=True)[1]
    resamples = np.random.default_rng([seed, 85]).exponential(size=(RESAMPLES, places.max() + 1))[:, places]
    return HeldOut(folds, points, resamples * points.weight, age_limit)


def forecast_fold(refit: Refit, fold: Fold, levels: Sequence[float], seed: int) -> Floats:
    """Return quantiles of the RUL from each of a fold's states, under the model that is fitted to its other units."""
    with progress_muted():
        forecaster = forecaster_for(_with_fewer_draws(refit(fold.training, Run(seed, jobs=1))), levels)
    check_work(forecaster, len(levels), len(fold.states), "Use --select bic")
    ruls = (forecast_rul(forecaster, state, len(levels), seed, futures=1) for state in fold.states)
    return np.array([rul.quantiles(midpoints(QUANTILES)) for rul in ruls])


def _with_fewer_draws(model: Model) -> Model:
    """Return the model with at most `MOST_DRAWS` of its parameter draws, each of which is a call of the simulator."""
    if model.fit is None:
        return model
    draws = {
        name: {key: values[:: max(math.ceil(len(values) / MOST_DRAWS), 1)] for key, values in table.items()}
        for name, table in model.fit.draws.items()
    }
    return model.model_copy(update={"fit": model.fit.model_copy(update={"draws": draws})})
