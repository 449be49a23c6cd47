"""From a repair log, with or without readings, to a model: the forms ranked, and the best with its doubts.

A simpler form that wins keeps the intervals and draws of the full one. That a repair was not shown to be imperfect, or
a failure not shown to do damage, does not make it certain.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats, Readings
from cbmfit.core.repair_log import RepairLog
from cbmfit.core.schema import validated
from cbmfit.estimators.criteria import information_criteria
from cbmfit.estimators.repair.interaction import WearEstimator, WearFit
from cbmfit.estimators.repair.kijima import MleResult, Surroundings, maximise
from cbmfit.estimators.repair.residuals import log_doubts
from cbmfit.estimators.repair.wear import WearLikelihood
from cbmfit.models.ends import direction
from cbmfit.models.repair.model import InteractionModel, KijimaModel, interaction_words

FEWEST_FAILURES, FEWEST_INCREMENTS = 3, 6
CLEAR_LEAD = 3.0
"""In log-likelihood, which is 6 in BIC."""
Doubt = tuple[Mapping[str, Any], Mapping[str, Floats]]
"""Intervals and draws, by parameter."""


def _log_of(readings: Readings) -> RepairLog:
    log = readings.repairs
    assert log is not None
    if (count := int((log.failed & ~log.tied).sum())) < FEWEST_FAILURES:
        raise InputError(
            f"A repair model needs at least {FEWEST_FAILURES} failures at different times, and '{log.name}' has "
            f"{count}. If they have other codes, translate those with --event-map."
        )
    return log


def _row(model: str, value: float, count: int, size: int) -> dict[str, Any]:
    criteria = information_criteria(value, count, size)
    return {"model": model, **{key: each for key, each in criteria.items() if key != "observations"}}


def _around(maximum: MleResult, seed: int) -> Doubt:
    around = Surroundings(maximum)
    return around.intervals(), around.draws(np.random.default_rng(int(seed_key(seed, 90))))


def _record(
    readings: Readings,
    rows: list[dict[str, Any]],
    size: int,
    values: Mapping[str, Mapping[str, float]],
    doubts: Mapping[str, Doubt],
    warnings: list[str],
    seed: int,
) -> dict[str, Any]:
    """Of the first of the `rows`."""
    log = _log_of(readings)
    tables: dict[str, dict[str, Any]] = {"intervals": {}, "standard_errors": {}, "draws": {}}
    for name, (intervals, draws) in doubts.items():
        own = {key: value for key, value in values[name].items() if key in intervals}
        tables["intervals"][name] = {
            key: (min(float(intervals[key][0]), value), max(float(intervals[key][1]), value))
            for key, value in own.items()
        }
        tables["standard_errors"][name] = {key: float(np.std(draws[key])) for key in own}
        tables["draws"][name] = {key: [float(f"{value:.9g}") for value in draws[key]] for key in own}
    return {key: value for key, value in rows[0].items() if key != "model"} | {
        **tables,
        "observations": size,
        "failures": int(log.failed.sum()),
        "lives": len(readings.systems) or int((log.lengths > 0).sum()),
        "longest_life": float(log.lengths.max()),
        "ranking": rows,
        "warnings": [*readings.warnings, *warnings],
        "seed": int(seed),
        "checksum": readings.checksum(),
    }


def fit_kijima(readings: Readings, kind: int | None, simpler: bool, seed: int) -> KijimaModel:
    """Of this type, or else the likelier. With `simpler`, perfect and minimal repair are tried as well."""
    log, kinds = _log_of(readings), (kind,) if kind else (1, 2)
    forms = {f"imperfect repair, type {each}": maximise(log, each) for each in kinds}
    full, size = max(forms.values(), key=lambda each: each.peak.value), int(log.failed.sum())
    for label, factor in {"perfect repair": 0.0, "minimal repair": 1.0}.items() if simpler else ():
        held = [maximise(log, each, factor) for each in (kinds if len(full.axes) > 1 else [full.ridge.kind])]
        forms[label] = max(held, key=lambda each: each.peak.value)
    rows = sorted((_row(key, own.peak.value, own.count, size) for key, own in forms.items()), key=lambda r: r["bic"])
    best = forms[rows[0]["model"]]
    doubt, values = _around(forms[f"imperfect repair, type {best.ridge.kind}"], seed), best.values()
    warnings = log_doubts(log, best.ridge.kind, values, doubt[0])
    if best.count == full.count and len(kinds) > 1 and 0 < values["age_factor"] < 1:
        gap = abs(forms["imperfect repair, type 1"].peak.value - forms["imperfect repair, type 2"].peak.value)
        warnings += [
            f"Type {best.ridge.kind} leads the other by only {2 * gap:.1f} in BIC, and they part beyond the ages in "
            "the log: type 1 goes on ageing, and type 2 levels off. Try both with fit --type."
        ] * (gap < CLEAR_LEAD)
    record = _record(readings, rows, size, {"system": values}, {"system": doubt}, warnings, seed)
    document = {"type": best.ridge.kind, **values, "time_unit": readings.time_unit, "fit": record}
    return validated(KijimaModel, document, "The fitted model is unusable")


def _estimator(readings: Readings, noise: bool | None, failure_level: float | None) -> tuple[WearEstimator, float]:
    ((name, lives),) = readings.components.items()
    if any(life.repairs for life in lives):
        raise InputError(
            f"'{name}' goes on after failures of its own, but in this model they end the system's life. In the events, "
            "name the repairable component at each of its failures, and add the replacements."
        )
    sign = direction(lives)
    likelihood = WearLikelihood(readings.systems, sign, _log_of(readings).tick)
    if len(likelihood.rises) < FEWEST_INCREMENTS or not likelihood.rises.sum() > 0:
        raise InputError(f"'{name}' needs at least {FEWEST_INCREMENTS} increments that show wear before a life's end.")
    backward = bool((likelihood.rises < 0).any())
    if backward and noise is False:
        raise InputError(f"'{name}' moves both ways, which gamma wear cannot without noise. Use --noise estimate.")
    limit, noisy = None if failure_level is None else sign * failure_level, backward if noise is None else noise
    slack = 5 * noisy * float(np.std(likelihood.rises))
    if limit is not None and not max(likelihood.highest - slack, likelihood.start) < limit:
        raise InputError(
            f"'{name}' reads {sign * likelihood.highest:.4g} while it still works, at or past the failure level "
            f"{failure_level:g}. Check that level, or add the failures to --events."
        )
    return WearEstimator(likelihood, limit, noisy), sign


def _start(estimator: WearEstimator, fit: WearFit) -> float:
    """From readings when new; or else zero, unless the first readings speak clearly against that."""
    (level, age, counts), wear = estimator.likelihood.firsts.T, estimator.wear(fit.point)
    if (age == 0).any():
        starts, variances = level[age == 0], np.full(np.sum(age == 0), wear.noise**2 + 1e-300)
    else:
        starts = level - wear.shape * wear.scale * age - wear.damage * counts
        variances = wear.shape * wear.scale**2 * age + wear.damage**2 * counts + wear.noise**2
    start = float(np.average(starts, weights=variances.min() / variances))
    return start if abs(start) > 3 * math.sqrt(variances.min() / np.sum(variances.min() / variances)) else 0.0


def fit_interaction(
    readings: Readings, kind: int | None, noise: bool | None, failure_level: float | None, seed: int
) -> InteractionModel:
    """The repairs are of the paper's type 1, unless type 2 is asked for or clearly better."""
    log, (estimator, sign), (name,) = _log_of(readings), _estimator(readings, noise, failure_level), readings.components
    repairs, *other = (maximise(log, each) for each in ((kind,) if kind else (1, 2)))
    repairs = other[0] if other and other[0].peak.value > repairs.peak.value + CLEAR_LEAD else repairs
    own, fits = estimator.likelihood, dict[tuple[bool, bool], WearFit]()
    if not own.read.all():
        own.start = _start(estimator, estimator.fit(True, True, []))
    for damage, lethal in (False, False), (True, False), (False, True), (True, True):
        simpler = [each for (one, two), each in fits.items() if one <= damage and two <= lethal]
        fits[damage, lethal] = estimator.fit(damage, lethal, simpler)
    size, named = int(log.failed.sum()) + len(own.rises), {interaction_words(*key): each for key, each in fits.items()}
    rows = [_row(key, repairs.peak.value + x.value, repairs.count + len(x.free), size) for key, x in named.items()]
    rows.sort(key=lambda row: row["bic"])
    best = named[rows[0]["model"]]
    wear, first = estimator.wear(best.point), _around(repairs, seed)
    doubt = estimator.uncertainty(fits[True, True], np.random.default_rng(int(seed_key(seed, 91))))
    values = {
        "repairable": repairs.values(),
        "degrading": {"shape": wear.shape, "scale": wear.scale} | ({"noise_sd": wear.noise} if wear.noise else {}),
        "interaction": {"damage_mean": wear.damage, "lethal_probability": wear.lethal},
    }
    warnings = log_doubts(log, repairs.ridge.kind, values["repairable"], first[0]) + _doubts(
        name, estimator, sign, best, rows
    )
    record = _record(
        readings, rows, size, values, {"repairable": first, "degrading": doubt, "interaction": doubt}, warnings, seed
    )
    worn = {
        "name": name,
        "start": sign * _start(estimator, best) + 0.0,
        "direction": "rising" if sign > 0 else "falling",
    }
    document = {
        "repairable": {"name": log.name, "type": repairs.ridge.kind, **values["repairable"]},
        "degrading": worn | values["degrading"],
        **values["interaction"],
        "time_unit": readings.time_unit,
        "fit": record | {"approximate": estimator.noisy},
    }
    return validated(InteractionModel, document, "The fitted model is unusable")


def _doubts(name: str, estimator: WearEstimator, sign: float, best: WearFit, rows: list[dict[str, Any]]) -> list[str]:
    own, wear, doubts = estimator.likelihood, estimator.wear(best.point), []
    if (gap := rows[1]["bic"] - rows[0]["bic"]) < 2:
        doubts.append(f"By BIC, '{rows[0]['model']}' leads '{rows[1]['model']}' by only {gap:.1f}, which is a tie.")
    if estimator.noisy:
        doubts.append(f"The readings of '{name}' are noisy, so their likelihood is a normal approximation.")
    if estimator.limit is None and own.together.any() and wear.damage:
        doubts.append(
            f"Lethal shocks are told from fatal damage by the failure level, which was estimated at "
            f"{sign * wear.limit:.4g}. If you know it, give it with --failure-level."
        )
    if unlikely := int(np.sum(own.terms(wear)[1][~own.together] < -25)):
        doubts.append(
            f"{unlikely} of the lives of '{name}' end in a way that the model all but rules out, such as a failure far "
            "from the failure level. Check that level and the events. A lethal shock needs the same time in both rows."
        )
    misses = own.rises - wear.shape * wear.scale * own.spans - wear.damage * own.counts
    lives = np.repeat(np.arange(len(own.failed)), np.diff(own.bounds))
    scores = misses / np.sqrt(wear.shape * wear.scale**2 * own.spans + wear.damage**2 * own.counts + 2 * wear.noise**2)
    alike = lives[1:] == lives[:-1]
    if alike.sum() > 30 and np.mean((scores[1:] * scores[:-1])[alike]) > (0.1 + 3 / math.sqrt(alike.sum())) * np.mean(
        scores**2
    ):
        doubts.append(
            f"The wear of '{name}' is not steady, or differs between units. Failures that grow more frequent meanwhile "
            "would look like damage."
        )
    return doubts
