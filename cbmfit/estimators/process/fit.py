"""Fitting a gamma, Wiener or inverse Gaussian process to each component, and building the model from the results.

The components are independent, so the log-likelihood is the sum of theirs.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats, Life, Readings
from cbmfit.core.run import Run
from cbmfit.estimators.criteria import information_criteria
from cbmfit.estimators.intervals import Z
from cbmfit.estimators.process.degenerate import degeneracy
from cbmfit.estimators.process.fitter import Fitter
from cbmfit.estimators.process.result import MleResult
from cbmfit.estimators.process.start import StartLevel, estimate_start
from cbmfit.estimators.process.uncertainty import sampling_distribution
from cbmfit.estimators.process.warnings import data_warnings, fit_warnings
from cbmfit.estimators.record import Uncertainty, few_lives_warnings, fitted_document, rounded, validated_model
from cbmfit.estimators.threshold.fit import with_learnt_failures
from cbmfit.models.base import MAX_COMPONENTS, nested
from cbmfit.models.process.model import PROCESSES, ProcessModel, Variant
from cbmfit.models.process.paths import Paths
from cbmfit.models.process.stress import Condition, Effect, conditions_of, terms_of
from cbmfit.parallel.threads import in_threads_with_progress

EFFECTS: tuple[Effect, ...] = ("clock", "size")


class Estimates(NamedTuple):
    """One component's parameters under the keys of a model file, and their uncertainty."""

    values: dict[str, Any]
    uncertainty: Uncertainty


def make_fitters(readings: Readings, effects: Sequence[Effect] = EFFECTS) -> dict[str, Fitter]:
    """Return a fitter for each component, which tries these `effects` of any stress."""
    if len(readings.components) > MAX_COMPONENTS:
        raise InputError(f"A model has at most {MAX_COMPONENTS} components. Choose fewer with --columns.")
    conditions = conditions_of(readings)
    return {name: Fitter(name, lives, conditions, effects) for name, lives in readings.components.items()}


def fit_components(
    kind: str, readings: Readings, variant: Variant, auto_noise: bool, jobs: int | None, effect: str = "auto"
) -> dict[str, MleResult]:
    """Return each component's fit. With `auto_noise`, those that move both ways get measurement noise."""

    def fit_one(fitter: Fitter) -> MleResult:
        noise = fitter.backward_steps > 0 if auto_noise else variant.noise
        wanted = variant._replace(noise=noise, stress=bool(readings.stress))
        if reason := fitter.reason_not_applicable(kind, wanted):
            remedy = " Use --noise estimate, or fit a wiener process." if "both ways" in reason else ""
            raise InputError(f"The {wanted.label(kind)} model cannot be fitted: {reason}.{remedy}")
        return fitter.fit(kind, wanted)

    fitters = make_fitters(readings, [known for known in EFFECTS if effect in (known, "auto")])
    return dict(zip(fitters, in_threads_with_progress("Fitting", fit_one, fitters.values(), jobs), strict=True))


def process_criteria(results: Mapping[str, MleResult]) -> dict[str, Any]:
    """Return the log-likelihood, AIC and BIC of all the components together."""
    value = sum(result.log_likelihood for result in results.values())
    count = sum(len(result.point) for result in results.values())
    return information_criteria(value, count, sum(result.paths.observations for result in results.values()))


def process_model(results: Mapping[str, MleResult], readings: Readings, run: Run) -> ProcessModel:
    """Return the model of these fits, with its intervals, parameter draws and warnings."""
    conditions = conditions_of(readings)
    document = process_document(results, readings, run, conditions) | {"conditions": conditions}
    return with_learnt_failures(validated_model(PROCESSES[next(iter(results.values())).kind], document), readings)


def process_document(
    results: Mapping[str, MleResult], readings: Readings, run: Run, conditions: Mapping[str, Condition]
) -> dict[str, Any]:
    """Return the components and the fit's record, as a model file has them. A joint model adds its dependence."""

    def estimate(name: str) -> Estimates:
        random = np.random.default_rng(int(run.key(list(results).index(name))))
        return _estimates(results[name], readings.components[name], conditions, random)

    estimates = in_threads_with_progress("Finding intervals", estimate, results, run.jobs)
    lives = min(result.paths.lives for result in results.values())
    components, uncertainties, warnings = {}, {}, few_lives_warnings(lives)
    for (name, result), (values, uncertainty) in zip(results.items(), estimates, strict=True):
        components[name], uncertainties[name] = nested({"log": result.variant.log}, values), uncertainty
        all_lives = readings.components[name]
        warnings += data_warnings(name, all_lives, result.paths, degeneracy(result, all_lives), result.variant.robust)
        warnings += fit_warnings(name, result, values, uncertainty)
    fit = process_criteria(results) | {"lives": lives, "warnings": warnings}
    fit["assumed"] = {name: ("onset.shape",) for name, result in results.items() if result.assumes_onset_shape}
    fit["options"] = {name: _options(result) for name, result in results.items()}
    return fitted_document(readings, run.seed, fit, uncertainties) | {"components": components}


def _options(result: MleResult) -> dict[str, Any]:
    """Return the options of `fit` that give this variant."""
    variant = result.variant
    noise = "robust" if variant.robust else "estimate" if variant.noise else "none"
    words = {"noise": noise, "trend": "power" if variant.power else "linear"}
    options = {**words, "log": variant.log, "onset": variant.onset, "unit_variation": variant.unit_variation}
    if stresses := result.space.stresses:
        options["stress"] = ",".join(f"{name}:{condition.form}" for name, condition in stresses.conditions.items())
        options["stress_effect"] = stresses.effect
    return options


def _estimates(
    result: MleResult, lives: Sequence[Life], conditions: Mapping[str, Condition], random: np.random.Generator
) -> Estimates:
    """Return one component's estimates, those of its starting level among them."""
    space, distribution = result.space, sampling_distribution(result)
    uncertainty = distribution.intervals()
    intervals = uncertainty.intervals
    if result.alternative:
        for name, (low, high) in sampling_distribution(result.alternative).intervals().intervals.items():
            if name.startswith("stress."):
                intervals[name] = min(low, intervals[name][0]), max(high, intervals[name][1])
    points = distribution.draws(random)
    drawn = [space.values(point) for point in points]
    uncertainty.draws.update({name: rounded(values[name] for values in drawn) for name in intervals})
    estimates, first_terms = Estimates(space.values(result.point), uncertainty), None
    if conditions:
        first_terms = terms_of(conditions, [life for life in lives if len(life.age) > 1])[result.paths.bounds[:-1]]
    start = estimate_start(result, first_terms)
    shifts = np.array([start.shift(result.parameters, space.parameters(point)) for point in points])
    _add_start(estimates, result.paths, start, shifts, list(conditions), random)
    return estimates


def _add_start(
    to: Estimates, paths: Paths, start: StartLevel, shifts: Floats, stresses: list[str], random: np.random.Generator
) -> None:
    """Add the starting level, its slopes on the stresses and its spread between lives, in the user's units.

    `shifts` says how far each draw of the other parameters moves the level.
    """
    values, intervals, errors = to.values, to.uncertainty.intervals, to.uncertainty.standard_errors

    def level(offset: float) -> float:
        return float(paths.scale.level(paths.wear_origin + paths.wear_unit * (start.level + offset))) + 0.0

    error = math.hypot(start.error, shifts.std())
    half_width = math.hypot(start.t_quantile * start.error, Z * shifts.std())
    low, high = sorted((level(-half_width), level(half_width)))
    values["start"], intervals["start"], errors["start"] = level(0), (low, high), abs(level(error) - level(-error)) / 2
    if error:
        scores = random.standard_normal(len(shifts))
        to.uncertainty.draws["start"] = rounded(map(level, shifts + start.error * scores))
    if start.slopes is not None and start.slope_covariance is not None:
        unit, root = paths.scale.sign * paths.wear_unit, np.linalg.cholesky(start.slope_covariance)[1:]
        moves = root @ np.vstack([scores, random.standard_normal((len(stresses), len(scores)))])
        for stress, slope, row, move in zip(stresses, unit * start.slopes, root, moves, strict=True):
            name, error = f"start_stress.{stress}", float(np.linalg.norm(row)) * paths.wear_unit
            values[name], errors[name], to.uncertainty.draws[name] = float(slope), error, rounded(slope + unit * move)
            intervals[name] = float(slope - start.t_quantile * error), float(slope + start.t_quantile * error)
    if start.sd:
        values["start_sd"], low, high = (value * paths.wear_unit for value in (start.sd, *start.sd_interval))
        intervals["start_sd"], errors["start_sd"] = (low, high), (high - low) / (2 * Z)
