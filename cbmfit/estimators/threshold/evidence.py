"""What each life says about its own failure threshold x, measured as the wear gained since `start`.

A life that did not fail is right-censored at the highest wear that it survived. One that failed at its last reading is
interval-censored, between that wear and the last reading. If the failure was recorded later, x is the wear extrapolated
to that age. Each bound is blurred by the measurement noise, and spikes are taken out first. Every life is also
left-truncated at its first reading, since it would not be in the data had it failed before.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cbmfit.core.readings import Floats, Life
from cbmfit.models.base import WearComponent
from cbmfit.models.ends import despiked_levels, moves_both_ways

CELLS = 150
"""The wear is cut into this many even cells, and into as many again where the failures lie."""
LEAST_BLUR, LEAST_GAIN = 5e-4, 0.02
"""The least blur of a bound, and the least wear at a failure, as shares of the typical wear at failure."""
RECENT_STEPS = 4


class Bounds(NamedTuple):
    """The wear that one life had gained at the moments that matter."""

    first: float
    survived: float
    """The highest before the end."""
    end: float
    """At the failure or, if there was none, the highest of all."""
    delay: float = 0.0
    """The time from the last reading to the failure, but no less than one step. It is zero if there is none."""
    variance_rate: float = 0.0
    """The variance that the wear gains in a unit of time near the end, if there is a delay."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """The probability of what was seen of each life (a row), if its threshold lay in each cell of wear (a column)."""

    typical: float
    """The median wear at the recorded failures."""
    edges: Floats
    """The lower edge of each cell. The last cell has no upper edge."""
    fails: Floats
    """That it fails when its record says. This is zero for a life without a failure."""
    outlasts: Floats
    """That it outlasts its record."""
    enters: Floats
    """That it lives to its first reading."""


def shows_failure(life: Life) -> bool:
    """Return whether a life failed, and tells at what wear. One that was read only when new does not."""
    return life.ending == "failure" and bool(life.age[-1] > 0)


def evidence_of(lives: Sequence[Life], component: WearComponent) -> Evidence | None:
    """Return the evidence of these lives, or None if none of them failed or their failures came without wear."""
    failed = np.array([shows_failure(life) for life in lives])
    if not failed.any():
        return None
    noisy = moves_both_ways(lives)
    bounds = [_bounds(life, path, component) for life, path in zip(lives, despiked_levels(lives, noisy), strict=True)]
    first, survived, end, delay, variance_rate = np.array(bounds, float).T
    if not (typical := float(np.median(end[failed]))) > component.noise_sd:
        return None
    end[failed] = np.maximum(end[failed], LEAST_GAIN * typical)
    blur, delayed = max(component.noise_sd, LEAST_BLUR * typical), delay > 0
    pooled_rate = variance_rate[delayed].mean() if delayed.any() else 0.0
    end_blur = np.sqrt(blur**2 + pooled_rate * delay)

    near = np.concatenate([survived[failed], end[failed]])[:, None] + blur * np.linspace(-3, 3, 7)
    even = np.linspace(0, 1.05 * np.max(end + 4 * end_blur), CELLS)
    edges = np.unique(np.concatenate([even, np.quantile(near, np.linspace(0, 1, CELLS))]).clip(0))
    x = np.append((edges[:-1] + edges[1:]) / 2, np.inf)

    past_end = (x - end[:, None]) / end_blur[:, None]
    by_end = np.where(delayed[:, None], np.exp(-0.5 * past_end**2), ndtr(-past_end))
    fails = np.where(failed[:, None], ndtr((x - survived[:, None]) / blur) * by_end, 0.0)
    return Evidence(typical, edges, fails, ndtr(past_end), ndtr((x - first[:, None]) / blur))


def _bounds(life: Life, despiked: Floats, component: WearComponent) -> Bounds:
    scale = component.wear_scale()
    start = scale.wear(component.start)
    wear, last = scale.wear(despiked) - start, float(scale.wear(life.level[-1]) - start)
    wear[0] = wear[:2].min()  # A first reading may be a spike.
    highest, before = float(wear.max()), float(wear[:-1].max(initial=0.0))
    if not shows_failure(life):
        return Bounds(min(wear[0], highest), highest, highest)
    if (gap := float(life.failure_ages[-1] - life.age[-1])) <= 1e-9 * life.age[-1]:
        # A life that failed after its level fell back had been on the point of failing at its peak.
        return Bounds(min(wear[0], before), before, max(last, before - component.noise_sd))
    ages = life.age
    if ages[0] > 0:
        ages, wear = np.append(0.0, ages), np.append(0.0, wear)
    delay = max(gap, float(ages[-1] - ages[-2]))
    step = min(delay, float(ages[-1]) / 2)
    moments = ages[-1] - step * np.arange(min(int(ages[-1] / step), RECENT_STEPS), -1, -1)
    rises = np.diff(np.interp(moments, ages, wear))
    end = max(wear[-1] + rises[-2:].mean() * gap / step, highest)
    return Bounds(min(wear[0], highest), highest, float(end), delay, float(rises.var(ddof=1) / step))
