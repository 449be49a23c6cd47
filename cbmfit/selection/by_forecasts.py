"""The choice among the families' finalists by their cross-validated forecasts, and the calibration of the winner.

The BIC scores each next reading, and a forecast needs all those to come. So each finalist is scored by the CRPS of its
forecasts of unseen units. The one with the lowest BIC stays unless another is better by more than the noise.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cbmfit.core.progress import progress
from cbmfit.core.readings import Floats, Readings
from cbmfit.core.run import Run
from cbmfit.core.text import count_of, percent
from cbmfit.forecast.base import forecaster_class
from cbmfit.forecast.lives import ended_at_passage, stopping_level, system_lives
from cbmfit.forecast.scores import improvement, interval_of, verdict_of
from cbmfit.models.base import Model
from cbmfit.models.calibration import Calibration
from cbmfit.parallel.tasks import map_tasks
from cbmfit.selection.base import Finalist, Refit, fit_or_reason
from cbmfit.selection.calibrate import calibration_of, tune
from cbmfit.selection.held_out import MANY_READINGS, Fold, HeldOut, Score, forecast_fold, hold_out

LEAST_FAILURES = 6
"""The fewest units that must fail, for each component of the model."""
SURE = 0.975
"""The share of the bootstrap's replicates in which a finalist must be better, to displace or to drop another."""
HOPELESS = 1.5
"""On many readings, a finalist whose CRPS in the first fold is so many times the best is forecast no further."""
TASK = "Cross-validating the forecasts"


@dataclass(frozen=True, eq=False)
class ForecastCheck:
    """What the cross-validation found. Finalists go by the labels of their rows in the ranking."""

    chosen: str
    lowest_bic: str
    scores: Mapping[str, Score]
    """Those of each finalist's own forecasts, with no calibration."""
    dropped: Sequence[str]
    """The finalists that were scored on the first fold alone. Their CRPS is scaled to all folds by the chosen one's."""
    ineligible: Sequence[str]
    """The finalists that could not be chosen, as they are of another mechanism than the plan's policy needs."""
    unscored: Mapping[str, str]
    """Why each other finalist has no score."""
    calibration: Calibration | None
    calibrated: Score
    """The score of the chosen model, with each fold calibrated on the others alone."""
    age: Score
    improvement: float
    """The share by which the calibrated CRPS lies below that of age alone."""
    improvement_interval: list[float]
    failure_levels: Mapping[str, float]
    """The levels whose passage was forecast. Other components fail as the models learnt."""
    units: int
    folds: int
    censored: int
    age_limit: float

    @property
    def verdict(self) -> str:
        """Whether the forecasts are "better" than those from age alone, "undecided" or "no better"."""
        return verdict_of(self.improvement, self.improvement_interval[0])

    def applied_to(self, model: Model) -> Model:
        """Return the model with the calibration."""
        return model.model_copy(update={"calibration": self.calibration})

    def warnings(self) -> list[str]:
        """Return what a user of the chosen model's forecasts must know. It is saved with the model."""
        warnings = []
        if self.verdict != "better":
            how = "are not shown to be" if self.verdict == "undecided" else "are no"
            warnings.append(f"On unseen units, this model's forecasts {how} better than those from age alone.")
        if self.calibrated.coverage_interval[1] < 0.88:
            warnings.append(
                f"Even when calibrated, the 90 % intervals hold only {percent(self.calibrated.coverage)} of the lives "
                "of unseen units."
            )
        return warnings

    def to_dict(self) -> dict[str, Any]:
        """Return the fields and the verdict, with the calibration's two values in its place."""
        calibration = self.calibration or Calibration()
        document = {key: value for key, value in vars(self).items() if key != "calibration"}
        document["scores"] = {label: score._asdict() for label, score in self.scores.items()}
        document |= {"calibrated": self.calibrated._asdict(), "age": self.age._asdict(), "verdict": self.verdict}
        return document | {"widening": calibration.widening, "age_weight": calibration.age_weight}


class Forecasts(NamedTuple):
    """One finalist's forecasts: their quantiles, which are zero where `made` is, and their scores."""

    quantiles: Floats
    made: Floats
    scores: Floats
    covered: Floats


def why_unchecked(readings: Readings, model: Model, levels: Sequence[float]) -> str | None:
    """Return why this model's forecasts cannot be cross-validated on these readings, or None if they can."""
    if not forecaster_class(model.kind).supports_backtest:
        return f"a {model.kind} model is not forecast from readings alone"
    failing = len({system.unit for system in system_lives(readings, model, levels) if system.failed})
    if not failing and all(map(math.isnan, levels)):
        return "no failure is recorded, and no failure level is given"
    if failing < (least := LEAST_FAILURES * len(levels)):
        several = f" for {len(levels)} components" if len(levels) > 1 else ""
        return f"{count_of(failing, 'unit fails', 'units fail')}, and it takes {least}{several}"
    return _lacks_level(model, levels)


def _lacks_level(model: Model, levels: Sequence[float]) -> str | None:
    for name, level in zip(model.names, levels, strict=True):
        if math.isnan(level) and name not in model.learnt_failures:
            return f"the {model.kind} model needs a failure level for '{name}', and none is given"
    return None


def check_forecasts(
    finalists: Sequence[Finalist], readings: Readings, levels: Sequence[float], run: Run
) -> ForecastCheck | str:
    """Return the choice among finalists that are in order of BIC, or the reason why forecasts cannot make it."""
    first = finalists[0]
    systems = system_lives(readings, first.estimate.model, levels)
    if len(levels) == 1 and first.estimate.model.mechanism == "wear":
        # Lives that were stopped on reading past a level failed before that reading, and that is what gets forecast.
        levels = [stopping_level(systems) if math.isnan(levels[0]) else levels[0]]
        systems = [ended_at_passage(system, levels[0]) for system in systems]
    by_name = dict(zip(readings.components, levels, strict=True))
    held = fit_or_reason(hold_out, readings, systems, run.seed)
    if held is None or isinstance(held, str):
        return held or "too few lives have readings from well before their end"
    unscored = {x.label: reason for x in finalists if (reason := _lacks_level(x.estimate.model, levels))}
    forecasts, faults = _forecast_all([x for x in finalists if x.label not in unscored], held, levels, readings, run)
    eligible = [x.label for x in finalists if x.eligible and x.label in forecasts and forecasts[x.label].made.all()]
    baselines = map(held.scores, (held.points.from_age, held.points.from_uncertain_age))
    from_age, age_covered = min(baselines, key=lambda baseline: float(held.mean(baseline[0])))
    if first.label in faults:  # It cannot be compared with the others, so only one that beats age may take its place.
        eligible = [label for label in eligible if held.is_better(forecasts[label].scores, from_age, SURE)]
    if not eligible:
        label, fault = next(iter(faults.items()))
        return f"'{label}' could not be fitted or forecast without some units: {fault}"

    leader = forecasts[eligible[0]].scores
    better = [label for label in eligible if held.is_better(forecasts[label].scores, leader, SURE)]
    chosen = min(better or eligible[:1], key=lambda label: float(held.mean(forecasts[label].scores)))
    tuning = tune(held, forecasts[chosen].quantiles)
    pairs = zip(held.replicates(tuning.scores).tolist(), held.replicates(from_age).tolist(), strict=True)
    return ForecastCheck(
        chosen=chosen,
        lowest_bic=first.label,
        scores={label: _score(held, each, forecasts[chosen]) for label, each in forecasts.items()},
        dropped=[label for label, each in forecasts.items() if not each.made.all()],
        ineligible=[x.label for x in finalists if not x.eligible],
        unscored=unscored | faults,
        calibration=calibration_of(tuning, systems, by_name),
        calibrated=held.summary(tuning.scores, tuning.covered),
        age=held.summary(from_age, age_covered),
        improvement=improvement(float(held.mean(tuning.scores)), float(held.mean(from_age))),
        improvement_interval=interval_of([improvement(*pair) for pair in pairs]),
        failure_levels={name: level for name, level in by_name.items() if not math.isnan(level)},
        units=held.units(),
        folds=len(held.folds),
        censored=sum(not system.failed for system in systems),
        age_limit=held.age_limit,
    )


def _forecast_all(
    finalists: Sequence[Finalist], held: HeldOut, levels: Sequence[float], readings: Readings, run: Run
) -> tuple[dict[str, Forecasts], dict[str, str]]:
    """Return the forecasts of the finalists, and the reason for each that failed in some fold."""
    count, parts, faults = len(held.folds), {x.label: list[Floats]() for x in finalists}, dict[str, str]()
    rounds = [held.folds[:1], held.folds[1:]] if readings.count > MANY_READINGS else [held.folds]
    running, done, total = list(finalists), 0, count * len(finalists)

    def forecast(task: tuple[Refit, Fold]) -> Floats | str:
        return fit_or_reason(forecast_fold, *task, levels, run.seed)

    for folds in rounds:
        tasks = [(finalist, fold) for finalist in running for fold in folds]
        progress(TASK, done, total)
        outcomes = map_tasks(forecast, [(finalist.refit, fold) for finalist, fold in tasks], run.jobs)
        for (finalist, _), outcome in zip(tasks, outcomes, strict=True):
            if isinstance(outcome, str):
                faults.setdefault(finalist.label, outcome)
            else:
                parts[finalist.label].append(outcome)
            progress(TASK, done := done + 1, total)
        forecasts = {label: _scored(held, found) for label, found in parts.items() if label not in faults}
        running = [x for x in running if x.label in forecasts]
        rivals = [forecasts[x.label] for x in running if x.eligible]
        running = [x for x in running if not any(_is_hopeless(held, forecasts[x.label], rival) for rival in rivals)]
    progress(TASK, total, total)
    return forecasts, faults


def _scored(held: HeldOut, parts: Sequence[Floats]) -> Forecasts:
    """Return the forecasts whose quantiles in the first folds are these."""
    quantiles, made = np.zeros_like(held.points.from_age), held.points.fold < len(parts)
    quantiles[made] = np.concatenate(parts)
    return Forecasts(quantiles, made.astype(float), *held.scores(quantiles))


def _is_hopeless(held: HeldOut, forecasts: Forecasts, rival: Forecasts) -> bool:
    """Return whether a rival is surely far better, on enough units to tell."""
    enough = held.units(forecasts.made) >= LEAST_FAILURES
    return enough and held.is_better(HOPELESS * rival.scores, forecasts.scores, SURE, forecasts.made)


def _score(held: HeldOut, forecasts: Forecasts, chosen: Forecasts) -> Score:
    """Return a finalist's score. If it was dropped, scale it by how much harder all units are than its own were."""
    scale = 1.0 if forecasts.made.all() else held.mean(chosen.scores) / held.mean(chosen.scores, forecasts.made)
    return held.summary(scale * forecasts.scores, forecasts.covered, forecasts.made)
