"""The estimator of the general path model, which fits each component alone."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbmfit.core.checks import levels_by_name
from cbmfit.core.errors import InputError
from cbmfit.core.readings import Life, Readings
from cbmfit.core.run import Run
from cbmfit.core.schema import validated
from cbmfit.core.text import percent
from cbmfit.estimators.base import Estimate, Estimator
from cbmfit.estimators.criteria import information_criteria
from cbmfit.estimators.options import has_noise, is_robust
from cbmfit.estimators.path.alignment import UNREAD_SHARE
from cbmfit.estimators.path.fitter import LIVES_FOR_A_SPLINE, PathFit, PathVariant, fit_path, is_partly_assumed
from cbmfit.estimators.path.likelihood import log_likelihood, parameter_count
from cbmfit.estimators.path.options import PathOptions
from cbmfit.estimators.path.uncertainty import path_uncertainty
from cbmfit.estimators.record import few_lives_warnings, fitted_document, rounded, validated_model
from cbmfit.estimators.threshold.fit import moments_of_failure
from cbmfit.models.base import Model
from cbmfit.models.ends import has_trend
from cbmfit.models.path.model import Path, PathModel
from cbmfit.models.process.stress import Condition, conditions_of

MOST_READINGS, MOST_LIVES = 2_000_000, 20_000
LOG_RANGE = 2.0
"""Logs are tried if the largest reading is this many times the smallest. Otherwise they would change little."""


@dataclass(frozen=True, eq=False)
class PathEstimate(Estimate):
    model: PathModel
    fits: Mapping[str, PathFit]
    """By component."""


class PathEstimator(Estimator):
    Options = PathOptions
    takes_stress = always_independent = True

    def fit(self, data: Readings, options: PathOptions, run: Run) -> PathEstimate:
        if has_noise(options["noise"]) is False:
            raise InputError("A path model always has noise around its smooth path. Leave out --noise none.")
        if data.count > MOST_READINGS or max(map(len, data.components.values())) > MOST_LIVES:
            raise InputError(f"A path model takes {MOST_READINGS:,} readings and {MOST_LIVES:,} lives at most.")
        variants = {
            name: [
                PathVariant(options["curve"], log, is_robust(options["noise"])) for log in _logs(lives, options["log"])
            ]
            for name, lives in data.components.items()
        }
        return _estimate(data, variants, options, run)

    def refit(self, estimate: PathEstimate, readings: Readings, options: PathOptions, run: Run) -> Model:
        """Return the model on the same scale and with the same kind of noise."""
        variants = {
            name: [PathVariant(options["curve"], fit.scale.log, fit.shape.noise.spike_probability > 0)]
            for name, fit in estimate.fits.items()
        }
        return _estimate(readings, variants, options, run).model


def _logs(lives: Sequence[Life], log: bool | None) -> list[bool]:
    if log is not None:
        return [log]
    levels = np.concatenate([life.level for life in lives])
    return [False, True] if 0 < LOG_RANGE * levels.min() < levels.max() else [False]


def _estimate(
    readings: Readings, variants: Mapping[str, list[PathVariant]], options: PathOptions, run: Run
) -> PathEstimate:
    """Return the model of the variant with the lowest BIC for each component."""
    names, conditions = tuple(readings.components), conditions_of(readings)
    levels = levels_by_name(names, options["failure_level"], readings.failed_components) or [math.nan] * len(names)
    size = readings.count - sum(map(len, readings.components.values()))
    fits, total, warnings = {}, 0.0, _masked_cause_warnings(readings)
    for (name, lives), level in zip(readings.components.items(), levels, strict=True):
        tried = [
            fit_path(name, lives, conditions, variant, None if math.isnan(level) else level)
            for variant in variants[name]
        ]
        scored = [(log_likelihood(fit), fit) for fit in tried]
        value, fits[name] = max(scored, key=lambda pair: 2 * pair[0] - parameter_count(pair[1]) * math.log(size))
        total += value
        warnings += _warnings(name, fits[name])
    paths = {name: _component(fit, conditions) for name, fit in fits.items()}
    random, lives_count = np.random.default_rng([run.seed, 90]), min(map(len, readings.components.values()))
    record = information_criteria(total, sum(map(parameter_count, fits.values())), size) | {
        "lives": lives_count,
        "warnings": [*few_lives_warnings(lives_count), *warnings],
        "assumed": {name: ["life_sd", "departures"] for name, fit in fits.items() if len(fit.log_lives) == 1},
    }
    uncertainties = {name: path_uncertainty(fit, paths[name], random) for name, fit in fits.items()}
    document = {"components": paths, "conditions": conditions} | fitted_document(
        readings, run.seed, record, uncertainties
    )
    return PathEstimate(validated_model(PathModel, document), fits)


def _component(fit: PathFit, conditions: Mapping[str, Condition]) -> Path:
    shape, sign = fit.shape, fit.scale.sign
    variances, axes = np.linalg.eigh(shape.covariance)
    modes = (axes * np.sqrt(np.maximum(variances, 0))).T[variances > 1e-12 * variances[-1]][::-1]
    document: dict[str, Any] = {
        "life": math.exp(fit.life.point[0]),
        "life_sd": math.exp(fit.life.point[1]),
        "life_groups": [
            dict(zip(("weight", "centre", "sd"), rounded(x, 6), strict=True))
            for x in zip(*fit.life.groups, strict=True)
        ],
        "failure_delay": None if fit.alignment.delays is None else round(fit.alignment.delay, 6),
        "stress": dict(zip(conditions, fit.life.coefficients.tolist(), strict=True)),
        "direction": "rising" if sign > 0 else "falling",
        "log": fit.scale.log,
        "form": fit.curve.form,
        "likelihood_power": fit.likelihood_power,
        "knots": shape.knots[3:-3].tolist(),
        "curve": rounded(sign * shape.curve, 12),
        "departures": [rounded(sign * mode, 8) for mode in modes],
    }
    if shape.curve_slope.any():
        document["curve_slope"] = rounded(sign * shape.curve_slope)
        document["life_range"] = math.exp(shape.log_shortest), math.exp(shape.log_longest)
    return validated(Path, document | shape.noise._asdict(), "The fitted model is unusable")


def _masked_cause_warnings(readings: Readings) -> list[str]:
    counts = Counter(moment for name in readings.components for moment in moments_of_failure(readings, name) if moment)
    if max(counts.values(), default=0) < 2:
        return []
    return [
        "Failures were recorded against several components at once, and the path model takes each as a failure of "
        "them all. A unit fails with the first of them, so without failure levels its life comes out too short. Record "
        "which failed or, if they are sensors on one part, use a --health-index."
    ]


def _warnings(name: str, fit: PathFit) -> list[str]:
    warnings, lives = [], fit.alignment.lives
    if not has_trend(lives):
        warnings.append(
            f"The readings of '{name}' show no trend beyond their scatter, so they say little of a life's length."
        )
    first, last = fit.alignment.shares_read[:, 0].min(), fit.alignment.shares_read[:, 1].max()
    if first > UNREAD_SHARE:
        warnings.append(
            f"No whole life of '{name}' was read in its first {percent(first)}, so the path of a young unit is a guess."
        )
    if last < 1 - UNREAD_SHARE:
        warnings.append(
            f"No life of '{name}' was read in the last {percent(1 - last)} before its failure. The rest of the "
            f"shape, and the level at failure, are extrapolated by the {fit.curve.form} curve. Do not rely on "
            "forecasts or thresholds for worn units."
        )
    elif is_partly_assumed(fit.alignment):
        ended = "reach the reference level" if fit.alignment.delays is None else "are read until they fail"
        shape = "" if fit.curve.form == "spline" else f"its shape is taken to be the {fit.curve.form} curve, and "
        warnings.append(
            f"Too few lives of '{name}' {ended} to learn how units differ: {fit.alignment.read_to_the_end}, "
            f"where that takes {LIVES_FOR_A_SPLINE}. "
            f"So {shape}the departures from the shape are partly assumed."
        )
    if fit.known < len(lives) / 4:
        warnings.append(
            f"Of the {len(lives):,} lives of '{name}', {len(lives) - fit.known:,} have their length inferred from the "
            "part of the path that they show. That rests on their following the shape of the others."
        )
    return warnings
