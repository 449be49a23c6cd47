"""Cross-validation by unit: each is left out of the fit, and forecast from the readings known at points of its life."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from cbmfit.core.errors import InputError
from cbmfit.core.progress import progress
from cbmfit.core.readings import Life, Readings
from cbmfit.core.run import Run
from cbmfit.core.text import count_of, percent
from cbmfit.forecast.age_baseline import rul_from_age
from cbmfit.forecast.backtest import Backtest
from cbmfit.forecast.base import Forecaster, forecaster_for
from cbmfit.forecast.remaining_life import check_work, forecast_rul
from cbmfit.forecast.scores import BASELINE, bootstrap_scores
from cbmfit.forecast.unit_state import UnitState
from cbmfit.models.base import Model
from cbmfit.parallel.tasks import map_tasks

LEAST_UNITS, MOST_FOLDS = 3, 100
LEAVE_ONE_OUT_UP_TO, USUAL_FOLDS = 20, 10
QUANTILES = {"lower": 0.05, "median": 0.5, "upper": 0.95}
COLUMNS = ["unit", "life", "at", "age", "remaining_life", *QUANTILES, *(BASELINE + name for name in QUANTILES)]


@dataclass(frozen=True, eq=False)
class SystemLife:
    """The lives of a unit's components that were new together, until the first failed or the record ended."""

    unit: str
    lives: tuple[Life, ...]
    length: float
    failed: bool

    def state_at(self, share: float) -> UnitState | None:
        """Return the unit state at the last reading by that share of the length, or None if there is none yet."""
        known = []
        for life in self.lives:
            if not (count := int(np.searchsorted(life.age, share * self.length * (1 + 1e-12), "right"))):
                return None
            stress = {name: values[:count] for name, values in life.stress.items()}
            known.append(Life(self.unit, life.age[:count], life.level[:count], stress=stress))
        return UnitState(self.unit, max(life.age[-1] for life in known), tuple(known))


def cross_validate(
    readings: Readings,
    model: Model,
    refit: Callable[[Readings], Model],
    failure_levels: Sequence[float],
    shares: Sequence[float],
    folds: int | None,
    run: Run,
) -> Backtest:
    """Score the forecasts of units at these `shares` of their lives, which are sorted and distinct.

    `model` is the fit to all units, which serves only to find where their lives end. `refit` fits its form to others.
    """
    forecaster = forecaster_for(model.model_copy(update={"fit": None}), failure_levels)
    systems, working_needed = _system_lives(readings, forecaster), len(model.names)
    failures = [system for system in systems if system.failed]
    scored = list(dict.fromkeys(system.unit for system in failures))
    check_enough_units(len(scored), "The failure level is reached, or a failure recorded, in")
    check_work(forecaster, working_needed, len(failures) * len(shares), "Give fewer shares in --at")
    folds = min(folds or (len(scored) if len(scored) <= LEAVE_ONE_OUT_UP_TO else USUAL_FOLDS), len(scored))
    if folds > MOST_FOLDS:
        raise InputError(f"That is {folds:,} folds, each of which is a fit. Give --folds {MOST_FOLDS} or fewer.")

    def forecast_fold(left_out: list[str]) -> tuple[list[tuple[Any, ...]], list[str]]:
        """Return a row for each forecast of these units, or else the reason that there are none."""
        rest = {name: tuple(x for x in lives if x.unit not in left_out) for name, lives in readings.components.items()}
        try:
            forecaster = forecaster_for(refit(replace(readings, components=rest)), failure_levels)
        except InputError as error:
            return [], [f"Without unit {', '.join(left_out)} there is no forecast: {error}"]
        lengths, failed = np.transpose([(x.length, x.failed) for x in systems if x.unit not in left_out])
        rows, probabilities = list[tuple[Any, ...]](), list(QUANTILES.values())
        for system in (system for system in failures if system.unit in left_out):
            # Shares that fall on the same reading give one forecast, under the earliest of them.
            points = {state.time: (share, state) for share in reversed(shares) if (state := system.state_at(share))}
            for age, (share, state) in sorted(points.items()):
                forecast = forecast_rul(forecaster, state, working_needed, run.seed).quantiles(probabilities)
                baseline = rul_from_age(lengths, failed, age, probabilities)
                truth = system.length - age
                rows.append((system.unit, system.lives[0].number, share, age, truth, *forecast, *baseline))
        return rows, []

    rows, faults = [], []
    progress("Cross-validating", 0, folds)
    groups = [scored[k::folds] for k in range(folds)]
    for done, (fold_rows, fold_faults) in enumerate(map_tasks(forecast_fold, groups, run.jobs), 1):
        rows += fold_rows
        faults += fold_faults
        progress("Cross-validating", done, folds)
    if not rows:
        raise InputError(faults[0] if faults else "No unit has a reading by those shares of its life. Raise --at.")
    table = pd.DataFrame(sorted(rows, key=lambda row: scored.index(row[0])), columns=COLUMNS)
    scores = bootstrap_scores(table, run.seed)

    warnings = [*readings.warnings, *faults]
    if censored := len(systems) - len(failures):
        warnings.append(
            f"{censored} of {len(systems)} lives never fail. They count in the fits but cannot be scored, so the "
            "scores are of the shorter lives."
        )
    if scores["verdict"] != "better":
        how = "is not shown to do" if scores["verdict"] == "undecided" else "does no"
        warnings.append(f"On these units the model {how} better than a forecast from age alone.")
    if scores["coverage_interval"][1] < 0.88:
        warnings.append(
            f"The 90 % intervals are too narrow: they hold {percent(scores['coverage'])} of the true lives."
        )
    scores |= {"description": model.description(), "folds": folds, "time_unit": readings.time_unit}
    return Backtest(**scores, warnings=tuple(warnings), _table=table)


def check_enough_units(count: int, opening: str) -> None:
    """Refuse too few units, in a sentence that begins with these words."""
    if count < LEAST_UNITS:
        raise InputError(f"{opening} {count_of(count, 'unit')}, and a backtest needs {LEAST_UNITS} or more.")


def _system_lives(readings: Readings, forecaster: Forecaster[Any]) -> list[SystemLife]:
    """Return every life of a single component or, of several components, the first lives on each unit."""
    systems = []
    for unit, components in readings.by_unit().items():
        together = list(zip(*components, strict=False))
        for lives in together if len(components) == 1 else together[:1]:
            ends = [_end_of_life(life, forecaster, i) for i, life in enumerate(lives)]
            if (length := min(age for age, _ in ends)) > 0:
                failed = any(age <= length * (1 + 1e-9) and is_failure for age, is_failure in ends)
                systems.append(SystemLife(unit, lives, length, failed))
    return systems


def _end_of_life(life: Life, forecaster: Forecaster[Any], i: int) -> tuple[float, bool]:
    """Return the age at which a life of component i ended, and whether that was a failure.

    Without a recorded failure, it is the first-passage time of the readings, which are first made monotone if noisy.
    """
    if len(life.failure_ages):
        return float(life.failure_ages[0]), True
    scale, noise_sd = forecaster.model.components[forecaster.model.names[i]].wear_scale(), forecaster.noise_sd(i)
    wear, limit = scale.wear(life.level), float(scale.wear(forecaster.failure_levels[i]))
    if noise_sd:
        wear = isotonic_regression(wear).x
    if (k := int(np.argmax(wear >= limit))) > 0:
        return float(np.interp(limit, wear[k - 1 : k + 1], life.age[k - 1 : k + 1])), True
    if wear[0] >= limit:
        return 0.0, True
    return float(life.age[-1]), wear[-1] >= limit - 2.5 * noise_sd  # A test stopped at failure may read just short.
