"""From the maxima of the components to a fitted process model, with its intervals and warnings."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.progress import progress
from cbmfit.core.readings import Floats, Readings
from cbmfit.core.run import Run
from cbmfit.core.schema import validated
from cbmfit.estimators.criteria import information_criteria
from cbmfit.estimators.process.degenerate import degeneracy, degeneracy_warnings, reading_warnings
from cbmfit.estimators.process.fitter import Fitter, MleResult
from cbmfit.estimators.process.parameterisation import ASSUMED_ONSET_SHAPE, LIVES_FOR_ONSET_SHAPE
from cbmfit.estimators.process.start import estimate_start
from cbmfit.estimators.process.uncertainty import Z, uncertainty
from cbmfit.models.base import MAX_COMPONENTS, nested
from cbmfit.models.process.model import PROCESSES, ProcessModel, Variant
from cbmfit.models.process.stress import Condition, Effect, conditions_of, terms_of
from cbmfit.parallel.threads import in_threads

EFFECTS: tuple[Effect, ...] = ("clock", "size")
FEW_LIVES = 5
MOST_HEALTHY_SHARE = 0.3


class Estimates(NamedTuple):
    component: dict[str, Any]
    intervals: dict[str, tuple[float, float]]
    errors: dict[str, float]
    draws: dict[str, list[float]]


def make_fitters(readings: Readings, effects: Sequence[Effect] = EFFECTS) -> dict[str, Fitter]:
    if len(readings.components) > MAX_COMPONENTS:
        raise InputError(f"A model has at most {MAX_COMPONENTS} components. Choose fewer with --columns.")
    conditions = conditions_of(readings)
    return {name: Fitter(name, lives, conditions, effects) for name, lives in readings.components.items()}


def fit_components(
    kind: str, readings: Readings, variant: Variant, auto_noise: bool, jobs: int | None, effect: str = "auto"
) -> dict[str, MleResult]:
    def fit_one(fitter: Fitter) -> MleResult:
        own = variant._replace(
            noise=fitter.backward_steps > 0 if auto_noise else variant.noise, stress=bool(readings.stress)
        )
        if reason := fitter.reason_not_applicable(kind, own):
            remedy = " Use --noise estimate, or fit a wiener process." if "both ways" in reason else ""
            raise InputError(f"The {own.label(kind)} model cannot be fitted: {reason}.{remedy}")
        return fitter.fit(kind, own)

    fitters, maxima = make_fitters(readings, [each for each in EFFECTS if effect in (each, "auto")]), {}
    progress("Fitting", 0, len(fitters))
    for name, maximum in zip(fitters, in_threads(fit_one, fitters.values(), jobs), strict=True):
        maxima[name] = maximum
        progress("Fitting", len(maxima), len(fitters))
    return maxima


def process_criteria(maxima: Mapping[str, MleResult]) -> dict[str, Any]:
    value = sum(maximum.log_likelihood for maximum in maxima.values())
    count = sum(len(maximum.point) for maximum in maxima.values())
    return information_criteria(value, count, sum(maximum.paths.observations for maximum in maxima.values()))


def process_model(maxima: Mapping[str, MleResult], readings: Readings, run: Run) -> ProcessModel:
    document = fitted_document(maxima, readings, run, conditions := conditions_of(readings)) | {
        "conditions": conditions
    }
    return validated(PROCESSES[next(iter(maxima.values())).kind], document, "The fitted model is unusable")


def fitted_document(
    maxima: Mapping[str, MleResult],
    readings: Readings,
    run: Run,
    conditions: Mapping[str, Condition] | None = None,
) -> dict[str, Any]:
    keys = {name: int(run.key(index)) for index, name in enumerate(maxima)}
    found: dict[str, Estimates] = {}

    def estimates(name: str) -> Estimates:
        lives, own = [life for life in readings.components[name] if len(life.age) > 1], conditions or {}
        firsts = terms_of(own, lives)[maxima[name].paths.bounds[:-1]] if own else None
        return _estimates(maxima[name], keys[name], list(own), firsts)

    progress("Finding intervals", 0, len(maxima))
    for name, each in zip(maxima, in_threads(estimates, maxima, run.jobs), strict=True):
        found[name] = each
        progress("Finding intervals", len(found), len(maxima))
    lives = min(maximum.paths.lives for maximum in maxima.values())
    warnings = [*readings.warnings, *few_lives(lives)]
    for name, maximum in maxima.items():
        warnings += reading_warnings(name, readings.components[name], maximum.paths)
        warnings += degeneracy_warnings(name, degeneracy(maximum, readings.components[name]))
        warnings += _doubts(name, maximum, found[name])
    fit = process_criteria(maxima) | {
        "lives": lives,
        "intervals": {name: each.intervals for name, each in found.items()},
        "standard_errors": {name: each.errors for name, each in found.items()},
        "assumed": {name: ("onset.shape",) for name, maximum in maxima.items() if _shape_assumed(maximum)},
        "warnings": warnings,
        "options": {name: _options(maximum.variant) | _stress_options(maximum) for name, maximum in maxima.items()},
        "seed": int(run.seed),
        "checksum": readings.checksum(),
        "draws": {name: each.draws for name, each in found.items()},
    }
    components = {name: each.component for name, each in found.items()}
    return {"components": components, "time_unit": readings.time_unit, "fit": fit}


def _options(variant: Variant) -> dict[str, bool | str]:
    words = {"noise": "estimate" if variant.noise else "none", "trend": "power" if variant.power else "linear"}
    return {**words, "log": variant.log, "onset": variant.onset, "unit_variation": variant.unit_variation}


def _stress_options(maximum: MleResult) -> dict[str, str]:
    if not (stresses := maximum.coordinates.stresses):
        return {}
    forms = ",".join(f"{name}:{own.form}" for name, own in stresses.conditions.items())
    return {"stress": forms, "stress_effect": stresses.effect}


def _shape_assumed(maximum: MleResult) -> bool:
    return maximum.variant.onset and maximum.paths.lives < LIVES_FOR_ONSET_SHAPE


def _estimates(maximum: MleResult, key: int, stresses: Sequence[str], firsts: Floats | None) -> Estimates:
    coordinates, paths, random = maximum.coordinates, maximum.paths, np.random.default_rng(key)
    spread, start = uncertainty(maximum), estimate_start(maximum, firsts)
    values = coordinates.values(maximum.point)
    intervals, errors = spread.intervals()
    for name, ends in uncertainty(maximum.rival).intervals()[0].items() if maximum.rival else ():
        if name.startswith("stress."):
            intervals[name] = min(ends[0], intervals[name][0]), max(ends[1], intervals[name][1])
    points = spread.draws(random)
    drawn = [coordinates.values(point) for point in points]
    draws = {name: [each[name] for each in drawn] for name in intervals}

    def level(wear: float) -> float:
        return float(paths.scale.level(paths.wear_origin + paths.wear_unit * wear)) + 0.0

    shifts = np.array([start.shift(maximum.parameters, coordinates.law(point)) for point in points])
    error = math.hypot(start.error, shifts.std())
    half = math.hypot(start.quantile * start.error, Z * shifts.std())
    low, high = sorted((level(start.level - half), level(start.level + half)))
    values["start"], intervals["start"] = level(start.level), (low, high)
    errors["start"] = abs(level(start.level + error) - level(start.level - error)) / 2
    if error:
        scores = random.standard_normal(len(shifts))
        draws["start"] = [level(start.level + each) for each in shifts + start.error * scores]
    if start.slopes is not None and start.slope_covariance is not None:
        size, root = paths.scale.sign * paths.wear_unit, np.linalg.cholesky(start.slope_covariance)[1:]
        moves = root @ np.vstack([scores, random.standard_normal((len(stresses), len(scores)))])
        for stress, slope, own, row in zip(stresses, size * start.slopes, root, moves, strict=True):
            name, error = f"start_stress.{stress}", float(np.linalg.norm(own)) * paths.wear_unit
            values[name], errors[name], draws[name] = float(slope), error, (slope + size * row).tolist()
            intervals[name] = float(slope - start.quantile * error), float(slope + start.quantile * error)
    if start.sd:
        values["start_sd"] = start.sd * paths.wear_unit
        intervals["start_sd"] = (start.sd_limits[0] * paths.wear_unit, start.sd_limits[1] * paths.wear_unit)
        errors["start_sd"] = (intervals["start_sd"][1] - intervals["start_sd"][0]) / (2 * Z)
    draws = {name: [float(f"{value:.9g}") for value in column] for name, column in draws.items()}
    return Estimates(nested({"log": maximum.variant.log}, values), intervals, errors, draws)


def few_lives(lives: int) -> list[str]:
    if lives == 1:
        return [
            "There is a single life. It cannot show how much units differ in the onset of wear, its rate or the "
            "level at failure, so the intervals describe this unit and understate the doubt about the next one. "
            "Treat any policy as a first guess, and fit again when more lives are recorded."
        ]
    if lives < FEW_LIVES:
        return [
            f"There are only {lives} lives, too few units to show well how units differ. Early failures may be more "
            f"common than the model says. Fit again when there are {FEW_LIVES} or more."
        ]
    return []


def onset_problem(maximum: MleResult) -> str | None:
    """Why the two phases that were fitted are not health and then wear, if they are not."""
    paths, (nodes, _) = maximum.paths, maximum.likelihood.onsets_and_rates(maximum.parameters)
    first, last = paths.bounds[:-1], paths.bounds[1:] - 1
    onset = first + np.maximum(nodes.reading, 0)
    if np.sum(last - onset) < 5:
        return "fewer than 5 readings come after an onset"
    if np.sum(paths.wear[onset] - paths.wear[first]) > MOST_HEALTHY_SHARE * np.sum(
        paths.wear[last] - paths.wear[first]
    ):
        return "much of the wear comes before the onset, in the phase that should have no trend"
    return None


def _doubts(name: str, maximum: MleResult, found: Estimates) -> list[str]:
    doubts, coordinates = [], maximum.coordinates
    if not maximum.settled:
        doubts.append(f"The fit of '{name}' was still improving when the search stopped. Try a simpler variant.")
    if _shape_assumed(maximum):
        doubts.append(
            f"The spread of the onset age of '{name}' cannot be estimated from {maximum.paths.lives} "
            f"{'life' if maximum.paths.lives == 1 else 'lives'}. It is assumed to be Weibull with shape "
            f"{ASSUMED_ONSET_SHAPE:g}, a standard deviation of about half its mean. If you know better, change "
            "onset.shape in the model file."
        )
    if maximum.variant.onset and (fault := onset_problem(maximum)):
        doubts.append(f"The onset does not suit '{name}': {fault}.")
    if coordinates.signed and found.intervals["drift"][0] <= 0 <= found.intervals["drift"][1]:
        doubts.append(
            f"The interval of the drift of '{name}' includes zero: beside its random swings, the readings do not "
            "prove a steady trend. Long lives, and the cost of running to failure, are very uncertain."
        )
    for j, key in enumerate(coordinates.names):
        at_low, at_high = np.abs(maximum.point[j] - coordinates.bounds[j]) < 1e-3
        if (j >= coordinates.own or key in ("power", "onset.shape", "onset.scale", "rate_sd")) and (
            at_high or (at_low and key != "rate_sd")
        ):
            doubts.append(f"The estimate of {key} for '{name}' is at the end of its range, so the model is strained.")
    if maximum.variant.stress and maximum.variant.onset and coordinates.names[-1].startswith("stress."):
        doubts.append(
            f"There are too few lives to show how the onset of '{name}' depends on stress, so it is taken not to."
        )
    firsts = maximum.paths.bounds[:-1]
    spread = maximum.paths.wear_unit * max(2 * float(np.std(maximum.paths.wear[firsts], ddof=len(firsts) > 1)), 0.1)
    if np.ptp(maximum.paths.age[firsts]) and found.component.get("start_sd", 0) > spread:
        doubts.append(
            f"The first readings of '{name}' are alike though their ages differ, so the level when new "
            f"({found.component['start']:.3g}) and any policy are not to be trusted. If each unit was new at its first "
            "reading, use --origin first."
        )
    if maximum.paths.rounded and maximum.kind != "wiener" and not maximum.variant.noise:
        zeros = int(np.sum(maximum.paths.increments == 0))
        doubts.append(f"{zeros} increment(s) of '{name}' are zero. They are taken as too small for the digits given.")
    return doubts
