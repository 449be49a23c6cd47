"""A model's forecast, widened and mixed with one from age alone, as its `Calibration` says.

Widening by w keeps the median m. It takes a longer RUL r to m + w (r - m), and a shorter one to m (r / m)**w, which
stays positive. The mixture, or linear pool, with the weight a of age is

    F(t) = (1 - a) F_widened(t) + a F_age(t)

The weight fades to zero as the model's own probability of failing soon goes from a half to one. So a unit whose
readings plainly say that it is about to fail is believed, even in a fleet where they say little from afar.
"""

import math
from collections.abc import Sequence

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.forecast.age_baseline import rul_from_age
from cbmfit.forecast.scores import midpoints
from cbmfit.forecast.unit_state import UnitState
from cbmfit.models.base import Model

SOON = 0.1
"""A failure is soon if it comes within this share of the median RUL that age alone gives."""


def calibrated(model: Model, levels: Sequence[float], unit: UnitState, working_needed: int, samples: Floats) -> Floats:
    """Return one unit's sorted samples of its RUL under the model's calibration, if it has one."""
    calibration = model.calibration
    if calibration is None or not samples.any():
        return samples
    widened = widen(samples[None], calibration.widening)
    if calibration.lives is None or why_age_is_left_out(model, levels, unit, working_needed):
        return np.asarray(widened[0])
    from_age = rul_from_age(calibration.lives, float(unit.ages.max()), midpoints(len(samples)))
    weights = calibration.age_weight * age_shares(samples[None], from_age[None])
    return np.asarray(mix(widened, from_age[None], weights)[0])


def why_age_is_left_out(model: Model, levels: Sequence[float], unit: UnitState, working_needed: int) -> str | None:
    """Return a clause on how this life is unlike those behind the calibration's weight of age, or else None.

    Those lives were of components that were new together, and ended at the first failure.
    """
    if model.calibration is None or not model.calibration.age_weight:
        return None
    reasons = []
    for name, level in zip(model.names, levels, strict=True):
        low, high = model.calibration.failure_levels.get(name, (-math.inf, math.inf))
        if level < low or level > high:
            reasons.append(f"those ended with '{name}' at {low:.4g} to {high:.4g}, and not at {level:g}")
    if working_needed < len(model.names):
        reasons.append("those ended when the first component failed")
    if np.ptp(unit.ages) > 0.05 * unit.ages.max() or any(life.repairs for life in unit.lives):
        reasons.append("those had no repair, and no component of another age")
    if model.extrapolation_warnings(unit.conditions):
        reasons.append("those ran under other conditions")
    if not reasons:
        return None
    return (
        f"the model forecast best when mixed with the ages of past lives, but {reasons[0]}. So this forecast is from "
        "the readings alone, and its interval is unchecked"
    )


def widen(samples: Floats, widening: float) -> Floats:
    """Return rows of sorted RULs, stretched about their medians. A median of zero or infinity allows no stretch."""
    if widening == 1:
        return samples
    medians = samples[:, [(samples.shape[1] - 1) // 2]]
    usable = (medians > 0) & np.isfinite(medians)
    medians = np.where(usable, medians, 1.0)
    shorter = medians * np.minimum(samples / medians, 1) ** widening
    return np.where(usable, shorter + widening * np.maximum(samples - medians, 0), samples)


def age_shares(samples: Floats, from_age: Floats) -> Floats:
    """Return how much of the weight of age each row of RULs takes."""
    later = np.mean(samples > SOON * np.median(from_age, axis=1, keepdims=True), axis=1)
    return np.asarray(np.minimum(2 * later, 1))


def mix(samples: Floats, from_age: Floats, weights: Floats) -> Floats:
    """Return rows of sorted RULs in which each row's weight is the share that comes from age, evenly over its range."""
    count = samples.shape[1]
    of_age, places = np.round(weights * count)[:, None], np.arange(count) + 0.5
    ranks = np.where(places < of_age, places / of_age.clip(1), 1 + (places - of_age) / (count - of_age).clip(1))
    return np.sort(np.take_along_axis(np.hstack([from_age, samples]), (ranks * count).astype(int), axis=1), axis=1)
