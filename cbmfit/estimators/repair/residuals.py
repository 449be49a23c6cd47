"""Residual checks of the repair models, and the warnings about their fits.

If a virtual-age model is right, the cumulative hazard from one failure to the next (a Cox-Snell residual) is
exponential with mean 1. A Kolmogorov-Smirnov test checks that, and a test of overdispersion checks that the units are
alike. The residuals of a degrading component's increments should have no serial correlation.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, kolmogorov

from cbmfit.core.readings import Floats
from cbmfit.core.repair_log import RepairLog
from cbmfit.estimators.repair.interaction import WearFit, WearFitter
from cbmfit.estimators.repair.profile_likelihood import LEAST_SHAPE, MOST_SHAPE
from cbmfit.models.repair.simulation import virtual_ages


class Residuals(NamedTuple):
    """The residuals of a repair log under a fitted model, and their tests."""

    virtual_ages: Floats
    """The virtual age at the start of each row."""
    cox_snell: Floats
    """The cumulative hazard from each failure to the next, with the lives laid end to end."""
    ks_statistic: float
    ks_p_value: float
    dispersion: float
    """The variance of the units' counts of failures about those expected, over the Poisson variance."""
    dispersion_p_value: float


def residuals(log: RepairLog, kind: int, values: Mapping[str, Any]) -> Residuals:
    """Return the residuals under Kijima's type `kind`, with the parameters `values` of a model file."""
    shape, scale = values["shape"], values["scale"]
    virtual = virtual_ages(kind, values["age_factor"], values.get("preventive_age_factor") or 0.0, log.gaps, log.codes)
    gaps = np.where(log.tied, log.tick / 2, log.gaps)
    integrated = ((virtual + gaps) / scale) ** shape - (virtual / scale) ** shape
    cox_snell = np.diff(np.cumsum(integrated)[log.failed], prepend=0.0)
    count, uniforms = len(cox_snell), -np.expm1(-np.sort(cox_snell))
    distance = float(np.abs(uniforms - (np.arange(count) + 0.5) / count).max()) + 0.5 / count
    units = np.repeat(np.unique(log.units, return_inverse=True)[1], np.diff(log.bounds))
    observed, expected = np.bincount(units, log.failed), np.bincount(units, integrated)
    # Whatever the rule by which observation stops, the mean of (observed - expected)**2 is that of `observed`.
    dispersion = float(np.sum((observed - expected) ** 2) / count)
    freedom = min(2 * count**2 / max(float(np.sum(2 * expected**2 + expected)), 1e-300), len(observed) - 1)
    p = float(chdtrc(freedom, freedom * dispersion)) if freedom > 0 else 1.0
    return Residuals(virtual, cox_snell, distance, float(kolmogorov(distance * math.sqrt(count))), dispersion, p)


def repair_warnings(
    log: RepairLog, kind: int, values: Mapping[str, Any], intervals: Mapping[str, Any]
) -> Iterator[str]:
    """Yield warnings about the estimates `values` of a Kijima model, and about its residuals."""
    checks, shape, (low, high) = residuals(log, kind, values), values["shape"], intervals["shape"]
    if (failures := int(log.failed.sum())) < 20:
        yield f"There are only {failures} failures, so the intervals are rough, and too narrow if anything."
    if not 1.01 * LEAST_SHAPE < shape < 0.99 * MOST_SHAPE:
        yield f"The shape lies at its limit of {shape:.3g}: the times are too regular, or too few, to give one."
    elif low <= 1 <= high:
        yield (
            "The shape may be 1, so the log does not show that the risk of failing changes with age. If it does not, "
            "the age factor has no meaning and preventive replacement cannot pay."
        )
    elif high < 1:
        yield (
            f"The risk of failing falls with age (shape {shape:.2g}). That often means that units differ, or that "
            "repairs bring faults of their own."
        )
    if values["age_factor"] == 1 and low > 1 and intervals["age_factor"][0] > 0.7:
        yield "The age factor lies at its limit of 1. Repairs that leave a unit worse than old would do that too."
    if checks.ks_p_value < 0.01:
        yield (
            "The times between failures do not follow the model (Kolmogorov-Smirnov distance "
            f"{checks.ks_statistic:.2f}). Its intervals are then too narrow."
        )
    if checks.dispersion_p_value < 0.01 and checks.dispersion > 1.3:
        yield (
            f"The units differ: their counts of failures scatter {checks.dispersion:.1f} times as much as the model "
            "allows. Fit like units together."
        )


def wear_warnings(name: str, fitter: WearFitter, best: WearFit, ranking: list[dict[str, Any]]) -> Iterator[str]:
    """Yield warnings about the choice of interaction, and about how well it describes the degrading component."""
    data, wear, (first, second, *_) = fitter.likelihood, fitter.parameters(best.point), ranking
    if (gap := second["bic"] - first["bic"]) < 2:
        yield f"By BIC, '{first['model']}' leads '{second['model']}' by only {gap:.1f}, which is a tie."
    if fitter.noisy:
        yield f"The readings of '{name}' are noisy, so their likelihood is a normal approximation."
    if fitter.limit is None and data.together.any() and wear.damage:
        yield (
            f"Lethal shocks are told from fatal damage by the failure level, which was estimated at "
            f"{fitter.sign * wear.limit:.4g}. If you know it, give it with --failure-level."
        )
    if unlikely := int(np.sum(data.terms(wear)[1][~data.together] < -25)):
        yield (
            f"{unlikely} of the lives of '{name}' end in a way that the model all but rules out, such as a failure far "
            "from the failure level. Check that level and the events. A lethal shock needs the same time in both rows."
        )
    residuals = data.rises - wear.shape * wear.scale * data.spans - wear.damage * data.counts
    residuals /= np.sqrt(wear.shape * wear.scale**2 * data.spans + wear.damage**2 * data.counts + 2 * wear.noise**2)
    same_life = np.diff(np.repeat(np.arange(len(data.failed)), np.diff(data.bounds))) == 0
    lagged = (residuals[1:] * residuals[:-1])[same_life]
    if len(lagged) > 30 and np.mean(lagged) > (0.1 + 3 / math.sqrt(len(lagged))) * np.mean(residuals**2):
        yield (
            f"The wear of '{name}' is not steady, or differs between units. Failures that grow more frequent meanwhile "
            "would look like damage."
        )
