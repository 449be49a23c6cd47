"""Whether a virtual-age model suits its log. If it does, failures come at a unit rate on the clock of its hazard."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, kolmogorov

from cbmfit.core.readings import Floats
from cbmfit.core.repair_log import RepairLog
from cbmfit.estimators.repair.profile_likelihood import LEAST_SHAPE, MOST_SHAPE
from cbmfit.models.repair.simulation import virtual_ages


class Residuals(NamedTuple):
    virtual_ages: Floats
    """The virtual age at the start of each row."""
    cox_snell: Floats
    """The integrated hazard from each failure to the next, with the lives laid end to end. It should be exponential."""
    ks_statistic: float
    ks_p_value: float
    dispersion: float
    """The scatter of the units' counts about those expected, over what chance gives."""
    dispersion_p_value: float


def residuals(log: RepairLog, kind: int, values: Mapping[str, Any]) -> Residuals:
    shape, scale = values["shape"], values["scale"]
    virtual = virtual_ages(kind, values["age_factor"], values.get("preventive_age_factor") or 0.0, log.gaps, log.codes)
    gaps = np.where(log.tied, log.tick / 2, log.gaps)
    expected = ((virtual + gaps) / scale) ** shape - (virtual / scale) ** shape
    between = np.diff(np.cumsum(expected)[log.failed], prepend=0.0)
    count, chances = len(between), -np.expm1(-np.sort(between))
    distance = float(np.abs(chances - (np.arange(count) + 0.5) / count).max()) + 0.5 / count
    owners = np.repeat(np.unique(log.units, return_inverse=True)[1], np.diff(log.bounds))
    seen, due = np.bincount(owners, log.failed), np.bincount(owners, expected)
    # Whatever the rule by which watching stops, the mean of (seen - due)**2 is that of `seen`.
    dispersion = float(np.sum((seen - due) ** 2) / count)
    freedom = min(2 * count**2 / max(float(np.sum(2 * due**2 + due)), 1e-300), len(seen) - 1)
    p = float(chdtrc(freedom, freedom * dispersion)) if freedom > 0 else 1.0
    return Residuals(virtual, between, distance, float(kolmogorov(distance * math.sqrt(count))), dispersion, p)


def log_doubts(log: RepairLog, kind: int, values: Mapping[str, float], intervals: Mapping[str, Any]) -> list[str]:
    found, failures, shape = residuals(log, kind, values), int(log.failed.sum()), values["shape"]
    (low, high), doubts = intervals["shape"], []
    if failures < 20:
        doubts.append(f"There are only {failures} failures, so the intervals are rough, and too narrow if anything.")
    if not 1.01 * LEAST_SHAPE < shape < 0.99 * MOST_SHAPE:
        doubts.append(
            f"The shape lies at its limit of {shape:.3g}: the times are too regular, or too few, to give one."
        )
    elif low <= 1 <= high:
        doubts.append(
            "The shape may be 1, so the log does not show that the risk of failing changes with age. If it does not, "
            "the age factor has no meaning and preventive replacement cannot pay."
        )
    elif high < 1:
        doubts.append(
            f"The risk of failing falls with age (shape {shape:.2g}). That often means that units differ, or that "
            "repairs bring faults of their own."
        )
    if values["age_factor"] == 1 and low > 1 and intervals["age_factor"][0] > 0.7:
        doubts.append(
            "The age factor lies at its limit of 1. Repairs that leave a unit worse than old would do that too."
        )
    if found.ks_p_value < 0.01:
        doubts.append(
            "The times between failures do not follow the model (Kolmogorov-Smirnov distance "
            f"{found.ks_statistic:.2f}). Its intervals are then too narrow."
        )
    if found.dispersion_p_value < 0.01 and found.dispersion > 1.3:
        doubts.append(
            f"The units differ: their counts of failures scatter {found.dispersion:.1f} times as much as the model "
            "allows. Fit like units together."
        )
    return doubts
