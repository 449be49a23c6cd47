"""Cross-validation by unit: each is left out of the fit, and forecast from the readings known at points of its life."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cbmfit.core.errors import InputError
from cbmfit.core.progress import progress, progress_muted
from cbmfit.core.readings import Floats, Readings
from cbmfit.core.run import Run
from cbmfit.core.text import count_of, listed, percent
from cbmfit.forecast.age_baseline import rul_from_age
from cbmfit.forecast.backtest import Backtest
from cbmfit.forecast.base import forecaster_for
from cbmfit.forecast.lives import SystemLife, as_held_out, life_distribution, system_lives
from cbmfit.forecast.remaining_life import check_work, forecast_rul
from cbmfit.forecast.scores import BASELINE, LONGEST, bootstrap_scores, crps, midpoints
from cbmfit.models.base import Model
from cbmfit.parallel.tasks import map_tasks

LEAST_UNITS, MOST_FOLDS = 3, 100
LEAVE_ONE_OUT_UP_TO, USUAL_FOLDS = 20, 10
QUANTILES = {"lower": 0.05, "median": 0.5, "upper": 0.95}
SCORES = ["crps", "pit"]
"""The probability integral transform (PIT) is the probability that a forecast gave to an RUL below the true one."""
COLUMNS = ["unit", "life", "at", "age", "remaining_life"]
COLUMNS += [prefix + name for names in (QUANTILES, SCORES) for prefix in ("", BASELINE) for name in names]


class Method(NamedTuple):
    """How a backtest comes by the model of each fold."""

    model: Model
    """A fit to all units, which serves only to find where their lives end."""
    fit: Callable[[Readings], Model]
    select: str = "bic"
    """It is "forecast" if `fit` chooses and calibrates."""


class FoldOutcome(NamedTuple):
    """A row for each forecast of a fold and the form of its model, or else the reason why there is none."""

    rows: list[dict[str, Any]]
    description: str = ""
    fault: str = ""


def cross_validate(
    readings: Readings, method: Method, levels: Sequence[float], shares: Sequence[float], folds: int | None, run: Run
) -> Backtest:
    """Score the forecasts of units at these `shares` of their lives, which are sorted and distinct."""
    systems = system_lives(readings, method.model, levels)
    failures = [system for system in systems if system.failed]
    scored = list(dict.fromkeys(system.unit for system in failures))
    check_enough_units(len(scored), "The failure level is reached, or a failure recorded, in")
    forecaster = forecaster_for(method.model.model_copy(update={"fit": None}), levels)
    check_work(forecaster, len(levels), len(failures) * len(shares), "Give fewer shares in --at")
    folds = min(folds or (len(scored) if len(scored) <= LEAVE_ONE_OUT_UP_TO else USUAL_FOLDS), len(scored))
    if folds > MOST_FOLDS:
        raise InputError(f"That is {folds:,} folds, each of which is a fit. Give --folds {MOST_FOLDS} or fewer.")

    def forecast_fold(left_out: list[str]) -> FoldOutcome:
        try:
            training, held = readings.split(left_out)
            with progress_muted():
                model = method.fit(training)
            others = [system for system in systems if system.unit not in left_out]
            rows = list(_forecasts(model, levels, as_held_out(failures, held), others, shares, run.seed))
        except InputError as error:
            return FoldOutcome([], fault=f"Without unit {listed(left_out)} there is no forecast: {error}")
        by_age = model.calibration is not None and model.calibration.age_weight == 1
        return FoldOutcome(rows, model.description() + (", with all the weight on age" if by_age else ""))

    outcomes = []
    progress("Cross-validating", 0, folds)
    for outcome in map_tasks(forecast_fold, [scored[k::folds] for k in range(folds)], run.jobs):
        outcomes.append(outcome)
        progress("Cross-validating", len(outcomes), folds)
    faults = [outcome.fault for outcome in outcomes if outcome.fault]
    if not (rows := [row for outcome in outcomes for row in outcome.rows]):
        raise InputError(faults[0] if faults else "No unit has a reading by those shares of its life. Raise --at.")
    table = pd.DataFrame(sorted(rows, key=lambda row: scored.index(row["unit"])), columns=COLUMNS)
    scores = bootstrap_scores(table, run.seed)
    choices = dict(Counter(outcome.description for outcome in outcomes if outcome.rows).most_common())
    description = next(iter(choices)) if method.select == "forecast" else method.model.description()
    warnings = (*readings.warnings, *faults, *_warnings(scores, len(systems) - len(failures), len(systems)))
    scores |= {"description": description, "folds": folds, "select": method.select, "choices": choices}
    return Backtest(**scores, time_unit=readings.time_unit, warnings=warnings, _table=table)


def check_enough_units(count: int, opening: str) -> None:
    """Refuse too few units, in a sentence that begins with these words."""
    if count < LEAST_UNITS:
        raise InputError(f"{opening} {count_of(count, 'unit')}, and a backtest needs {LEAST_UNITS} or more.")


def _forecasts(
    model: Model,
    levels: Sequence[float],
    held: Sequence[SystemLife],
    others: Sequence[SystemLife],
    shares: Sequence[float],
    seed: int,
) -> Iterator[dict[str, Any]]:
    """Yield a row for each forecast of the `held` lives, by the model and by the ages of the `others`."""
    forecaster, lives = forecaster_for(model, levels), life_distribution(others)
    longest, probabilities = LONGEST * max(system.length for system in (*held, *others)), list(QUANTILES.values())
    for system in held:
        for share, state in system.states_at(shares).items():
            age, truth = state.time, system.length - state.time
            rul = forecast_rul(forecaster, state, len(levels), seed)
            from_age = rul_from_age(lives, age, midpoints(len(rul.samples)))
            baseline = _cells(rul_from_age(lives, age, probabilities), from_age, truth, longest)
            row = {
                "unit": system.unit,
                "life": system.lives[0].number,
                "at": share,
                "age": age,
                "remaining_life": truth,
            }
            row |= _cells(rul.quantiles(probabilities), rul.samples, truth, longest)
            yield row | {BASELINE + name: value for name, value in baseline.items()}


def _cells(quantiles: Floats, samples: Floats, truth: float, longest: float) -> dict[str, float]:
    """Return one forecast's `QUANTILES` and `SCORES`. A tie with the truth counts half in the PIT."""
    scores = crps(np.minimum(samples, longest), truth), (np.mean(samples < truth) + np.mean(samples <= truth)) / 2
    return dict(zip([*QUANTILES, *SCORES], map(float, (*quantiles, *scores)), strict=True))


def _warnings(scores: dict[str, Any], censored: int, lives: int) -> Iterator[str]:
    if censored:
        yield (
            f"{censored} of {lives} lives never fail. They count in the fits but cannot be scored, so the scores are "
            "of the shorter lives."
        )
    if scores["verdict"] != "better":
        how = "is not shown to do" if scores["verdict"] == "undecided" else "does no"
        yield f"On these units the model {how} better than a forecast from age alone."
    if scores["coverage_interval"][1] < 0.88:
        yield f"The 90 % intervals are too narrow: they hold {percent(scores['coverage'])} of the true lives."
