"""Fitting a Kijima model to a repair log, and a failure-interaction model to a log with readings.

Each fit ranks several nested forms by BIC. A simpler form that wins keeps the intervals and draws of the full one: a
repair that was not shown to be imperfect, or a failure that was not shown to do damage, may still be so.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Readings
from cbmfit.core.repair_log import RepairLog
from cbmfit.estimators.criteria import information_criteria
from cbmfit.estimators.record import Uncertainty, covering, fitted_document, rounded, validated_model
from cbmfit.estimators.repair.interaction import WearFit, WearFitter
from cbmfit.estimators.repair.kijima import IntervalsAndDraws, KijimaMle, LikelihoodRegion, maximise_kijima
from cbmfit.estimators.repair.residuals import repair_warnings, wear_warnings
from cbmfit.estimators.repair.wear import WearLikelihood
from cbmfit.models.ends import direction
from cbmfit.models.repair.model import InteractionModel, KijimaModel, interaction_words

FEWEST_FAILURES, FEWEST_INCREMENTS = 3, 6
CLEAR_LEAD = 3.0
"""A lead in log-likelihood that decides between the two types of repair. It is 6 in BIC."""


def _checked_log(readings: Readings) -> RepairLog:
    """Return the repair log, which must have enough failures."""
    log = readings.repairs
    assert log is not None
    if (count := int((log.failed & ~log.tied).sum())) < FEWEST_FAILURES:
        raise InputError(
            f"A repair model needs at least {FEWEST_FAILURES} failures at different times, and '{log.name}' has "
            f"{count}. If they have other codes, translate those with --event-map."
        )
    return log


def _ranking(forms: Mapping[str, dict[str, Any]]) -> list[dict[str, Any]]:
    """Return a row for each form, from its information criteria, with the lowest BIC first."""
    keys = "log_likelihood", "parameters", "aic", "bic"
    rows = [{"model": label} | {key: criteria[key] for key in keys} for label, criteria in forms.items()]
    return sorted(rows, key=lambda row: row["bic"])


def _repair_uncertainty(fit: KijimaMle, seed: int) -> IntervalsAndDraws:
    region = LikelihoodRegion(fit)
    return IntervalsAndDraws(region.intervals(), region.draws(np.random.default_rng(int(seed_key(seed, 90)))))


def _uncertainty(values: Mapping[str, float], full: IntervalsAndDraws) -> Uncertainty:
    """Return the uncertainty of the chosen form's estimates `values`, from that of the `full` form."""
    keys = [key for key in values if key in full.intervals]
    intervals = {key: covering(values[key], *full.intervals[key]) for key in keys}
    errors = {key: float(np.std(full.draws[key])) for key in keys}
    return Uncertainty(intervals, errors, {key: rounded(full.draws[key]) for key in keys})


def _log_summary(readings: Readings, log: RepairLog) -> dict[str, Any]:
    """Return the keys of the fit's record that describe the log."""
    lives = len(readings.systems) or int((log.lengths > 0).sum())
    return {"failures": int(log.failed.sum()), "lives": lives, "longest_life": float(log.lengths.max())}


def fit_kijima(readings: Readings, kind: int | None, simpler: bool, seed: int) -> KijimaModel:
    """Return the Kijima model of type `kind`, or of the likelier type. `simpler` adds perfect and minimal repair."""
    log, types = _checked_log(readings), (kind,) if kind else (1, 2)
    imperfect = {number: maximise_kijima(log, number) for number in types}
    full, size = max(imperfect.values(), key=lambda fit: fit.log_likelihood), int(log.failed.sum())
    forms = {f"imperfect repair, type {number}": fit for number, fit in imperfect.items()}
    if simpler:
        distinct = types if len(full.axes) > 1 else (full.type,)  # The types then differ only in preventive work.
        for label, factor in ("perfect repair", 0.0), ("minimal repair", 1.0):
            fits = [maximise_kijima(log, number, factor) for number in distinct]
            forms[label] = max(fits, key=lambda fit: fit.log_likelihood)
    criteria = {label: information_criteria(fit.log_likelihood, fit.count, size) for label, fit in forms.items()}
    ranking = _ranking(criteria)
    best = forms[ranking[0]["model"]]
    of_repairs, values = _repair_uncertainty(imperfect[best.type], seed), best.values()
    warnings = list(repair_warnings(log, best.type, values, of_repairs.intervals))
    gap = math.inf if kind else abs(imperfect[1].log_likelihood - imperfect[2].log_likelihood)
    if gap < CLEAR_LEAD and best.count == full.count and 0 < values["age_factor"] < 1:
        warnings.append(
            f"Type {best.type} leads the other by only {2 * gap:.1f} in BIC, and they differ beyond the ages in the "
            "log: type 1 goes on ageing, and type 2 levels off. Try both with fit --type."
        )
    record = criteria[ranking[0]["model"]] | _log_summary(readings, log) | {"ranking": ranking, "warnings": warnings}
    document = fitted_document(readings, seed, record, {"system": _uncertainty(values, of_repairs)})
    return validated_model(KijimaModel, document | {"type": best.type, **values})


def _wear_fitter(readings: Readings, log: RepairLog, noise: bool | None, failure_level: float | None) -> WearFitter:
    """Return the fitter of the degrading component, or raise an `InputError` if its readings do not suit the model."""
    ((name, lives),) = readings.components.items()
    if any(life.repairs for life in lives):
        raise InputError(
            f"'{name}' goes on after failures of its own, but in this model they end the system's life. In the events, "
            "name the repairable component at each of its failures, and add the replacements."
        )
    sign = direction(lives)
    likelihood = WearLikelihood(readings.systems, sign, log.tick)
    if len(likelihood.rises) < FEWEST_INCREMENTS or not likelihood.rises.sum() > 0:
        raise InputError(f"'{name}' needs at least {FEWEST_INCREMENTS} increments that show wear before a life's end.")
    backward = bool((likelihood.rises < 0).any())
    if backward and noise is False:
        raise InputError(f"'{name}' moves both ways, which gamma wear cannot without noise. Use --noise estimate.")
    limit, noisy = None if failure_level is None else sign * failure_level, backward if noise is None else noise
    slack = 5 * float(np.std(likelihood.rises)) if noisy else 0.0
    if limit is not None and not max(likelihood.highest - slack, likelihood.start) < limit:
        raise InputError(
            f"'{name}' reads {sign * likelihood.highest:.4g} while it still works, at or past the failure level "
            f"{failure_level:g}. Check that level, or add the failures to --events."
        )
    return WearFitter(likelihood, sign, limit, noisy)


def fit_interaction(
    readings: Readings, kind: int | None, noise: bool | None, failure_level: float | None, seed: int
) -> InteractionModel:
    """Return the best by BIC of no interaction, damage, lethal shocks and both.

    The repairs are of type 1, as in Zhang, Fouladirad and Barros, unless type 2 is asked for or is clearly better.
    """
    log, (name,) = _checked_log(readings), readings.components
    fitter, repairs = _wear_fitter(readings, log, noise, failure_level), maximise_kijima(log, kind or 1)
    if not kind and (second := maximise_kijima(log, 2)).log_likelihood > repairs.log_likelihood + CLEAR_LEAD:
        repairs = second
    if not fitter.likelihood.read.all():
        fitter.likelihood.start = fitter.start_level(fitter.fit(True, True, []))
    fits, criteria, size = dict[str, WearFit](), {}, int(log.failed.sum()) + len(fitter.likelihood.rises)
    for damage, lethal in (False, False), (True, False), (False, True), (True, True):
        label = interaction_words(damage, lethal)
        fits[label] = fit = fitter.fit(damage, lethal, list(fits.values()))
        criteria[label] = information_criteria(repairs.log_likelihood + fit.value, repairs.count + len(fit.free), size)
    ranking = _ranking(criteria)
    best, full = fits[ranking[0]["model"]], fits[interaction_words(True, True)]
    wear, of_repairs = fitter.parameters(best.point), _repair_uncertainty(repairs, seed)
    of_wear = fitter.uncertainty(full, np.random.default_rng(int(seed_key(seed, 91))))
    repairable, degrading = repairs.values(), {"shape": wear.shape, "scale": wear.scale}
    if wear.noise:
        degrading["noise_sd"] = wear.noise
    interaction = {"damage_mean": wear.damage, "lethal_probability": wear.lethal}
    uncertainties = {"repairable": _uncertainty(repairable, of_repairs), "degrading": _uncertainty(degrading, of_wear)}
    uncertainties["interaction"] = _uncertainty(interaction, of_wear)
    record = criteria[ranking[0]["model"]] | _log_summary(readings, log) | {"approximate": fitter.noisy}
    warnings = repair_warnings(log, repairs.type, repairable, of_repairs.intervals)
    record |= {"ranking": ranking, "warnings": [*warnings, *wear_warnings(name, fitter, best, ranking)]}
    start, heading = fitter.sign * fitter.start_level(best) + 0.0, "rising" if fitter.sign > 0 else "falling"
    document = fitted_document(readings, seed, record, uncertainties) | interaction
    document["repairable"] = {"name": log.name, "type": repairs.type, **repairable}
    document["degrading"] = {"name": name, "start": start, "direction": heading, **degrading}
    return validated_model(InteractionModel, document)
