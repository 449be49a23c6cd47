"""Whether units differ too much for one pooled policy: between groups (Kruskal-Wallis test), or by random effects."""

import math
import re
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri
from scipy.stats import kruskal

from cbmfit.core.readings import Floats, Life, Readings
from cbmfit.core.text import match_key, number
from cbmfit.estimators.process.result import MleResult
from cbmfit.models.ends import despiked_levels, without_first_spikes

GROUP_RATIO = 1.5
"""The ratio between two groups' median rates of wear that matters."""
DECILE_RATIO = 4.0
"""The ratio between the 90 and 10 % points of the units' rates that matters."""
LATE_ONSET = 0.1
"""The scale of the onset, as a share of the mean age at the last reading, below which wear starts all but at once."""
SIGNIFICANT, FEWEST_LIVES, MOST_GROUPS = 0.03, 4, 12


def heterogeneity_warning(readings: Readings, name: str, fit: MleResult) -> str | None:
    """Return a warning if the units differ widely in this component, for a model that depends on no stress."""
    lives = [life for life in readings.components[name] if len(life.age) > 1]
    if len(lives) < FEWEST_LIVES:
        return None
    if warning := _group_warning(readings, name, lives, fit):
        return warning
    parameters, tail = fit.parameters, 0.1
    ratios = {"wear": math.exp(-2 * ndtri(tail) * parameters.rate_sd)}
    if parameters.onset_scale:
        ratios["start to wear"] = _onset_ratio(fit, tail)
    verb = max(ratios, key=ratios.__getitem__)
    if not ratios[verb] > DECILE_RATIO:
        return None
    remedy = "The stresses given do not explain it." if readings.stress else "Give those with --stress."
    return (
        f"Units differ widely: in '{name}' the fastest tenth {verb} at least {number(ratios[verb], 2)} times as fast "
        f"as the slowest. If that comes from their conditions, one pooled policy fits none of them. {remedy}"
    )


def _onset_ratio(fit: MleResult, tail: float) -> float:
    """Return the ratio of a late onset to an early one, with this share of the lives beyond each.

    The readings cannot place an onset within their first step or after their end, so it is kept between those.
    """
    hazards = np.array([-math.log1p(-tail), -math.log(tail)])
    onsets = fit.parameters.onset_scale * hazards ** (1 / fit.parameters.onset_shape)
    early, late = onsets.clip(np.median(fit.paths.steps), fit.paths.age.max())
    return float(late / early)


def _group_warning(readings: Readings, name: str, lives: Sequence[Life], fit: MleResult) -> str | None:
    """Return a warning if a column that is no stress, or the prefix of the units' names, sorts them by rate of wear."""
    rates = _wear_rates(lives, fit)
    prefixes = {life.unit: re.sub(r"(?<=\d)[-_. ]\d+$", "", life.unit) for life in lives}
    stresses = set(map(match_key, readings.stress))
    untried = {column: labels for column, labels in readings.traits.items() if match_key(column) not in stresses}
    for column, by_unit in {**untried, "": prefixes}.items():
        labels = np.array([by_unit.get(life.unit, "") for life in lives])
        groups = {str(label): rates[labels == label] for label in np.unique(labels)[: MOST_GROUPS + 1]}
        if not 1 < len(groups) <= min(MOST_GROUPS, len(lives) / 2) or not np.ptp(rates):
            continue
        medians = {label: float(np.median(group)) for label, group in groups.items()}
        slow, fast = min(medians, key=medians.__getitem__), max(medians, key=medians.__getitem__)
        if medians[fast] > GROUP_RATIO * medians[slow] > 0 and kruskal(*groups.values()).pvalue < SIGNIFICANT:
            which = f"with {column} =" if column else "named"
            verb = "start to wear" if _starts_late(fit) else "wear"
            numeric = column and all(re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", label) for label in groups)
            remedy = f"Use --stress {column}" if numeric else "Give their load with --stress"
            return (
                f"Units {which} {fast} {verb} {medians[fast] / medians[slow]:.2g} times as fast in '{name}' as those "
                f"{which} {slow}. One pooled policy fits none of the groups. {remedy}, or analyze each group alone."
            )
    return None


def _starts_late(fit: MleResult) -> bool:
    """Return whether wear typically starts so late that the onset, more than the rate, tells the units apart."""
    return fit.variant.onset and fit.parameters.onset_scale > LATE_ONSET


def _wear_rates(lives: Sequence[Life], fit: MleResult) -> Floats:
    """Return one over the time that each life would take for a set amount of wear or, with a late onset, to start."""
    if _starts_late(fit):
        return np.asarray(1 / np.maximum(fit.likelihood.onsets_and_rates(fit.parameters)[0].age, 1e-3))
    scale, power = fit.paths.scale, max(fit.parameters.power, 0.25)
    paths = despiked_levels(without_first_spikes(lives), fit.variant.noise)
    rises = np.array([np.diff(scale.wear(path[[0, -1]]))[0] for path in paths])
    clocks = np.array([np.diff((life.age[[0, -1]] / fit.paths.time_unit) ** power)[0] for life in lives])
    return np.asarray((np.maximum(rises, 0) / fit.paths.wear_unit / clocks) ** (1 / power))
