"""Fits whose likelihood is high for a reason that says nothing of the wear, and readings that invite them."""

import math
from collections.abc import Sequence

import numpy as np

from cbmfit.core.readings import Life
from cbmfit.core.text import counted
from cbmfit.estimators.process.fitter import MleResult
from cbmfit.models.ends import first_spikes, suspect_starts
from cbmfit.models.process.paths import Paths, resolution_of

LEAST_SCATTER = 1e-4
"""Of the wear of a life. No measurement of wear is that smooth."""
MARGIN = 0.5
"""For each reading. A normal density with the variance of rounding may exceed a probability of 1 by up to 0.32."""
SAMPLE = 2000
TOO_LIKELY = "its likelihood is higher than the rounding of the readings allows"
COLLAPSED = "its variance has collapsed, as its trend passes through the readings exactly"


def beats_resolution(log_likelihood: float, lives: Sequence[Life]) -> bool:
    """Whether a log-likelihood gives the readings, as they were rounded, a probability of more than 1."""
    later = np.concatenate([life.level[1:] for life in lives])
    # A sample can only look more coarsely rounded than the whole, so a likelihood that passes on it passes on all.
    return all(
        log_likelihood / len(later) > MARGIN - np.log(resolution_of(levels).clip(1e-300)).mean()
        for levels in (later[:: 1 + len(later) // SAMPLE], later)
    )


def degeneracy(maximum: MleResult, lives: Sequence[Life]) -> str | None:
    """Why this fit's likelihood cannot be compared with others, if it cannot."""
    law = maximum.parameters
    if beats_resolution(maximum.log_likelihood, lives):
        return TOO_LIKELY
    clock = maximum.coordinates.span**law.power
    if math.sqrt(law.variance * clock + law.noise_sd**2) < LEAST_SCATTER * min(abs(law.mean) * clock, 1.0):
        return COLLAPSED
    return _exact_healthy_phase(maximum) if maximum.variant.onset else None


def _exact_healthy_phase(maximum: MleResult) -> str | None:
    """A level may truly stand still until its onset. Then most lives do so, and no longer do once they wear."""
    law, paths = maximum.parameters, maximum.paths
    step = float(np.median(paths.steps))
    worn_variance = law.variance * maximum.coordinates.span**law.power * step
    if law.onset_diffusion**2 * step + 2 * law.noise_sd**2 > 1e-4 * worn_variance:
        return None
    healthy = np.maximum(maximum.likelihood.onsets_and_rates(law)[0].reading, 0)
    if 0 < healthy.sum() < 3:
        return f"its healthy phase is fitted exactly to {counted(int(healthy.sum()), 'increment')}"
    if healthy.any() and _unexplained_repeats(paths):
        worn = np.arange(len(paths.age)) > np.repeat(paths.bounds[:-1] + healthy, np.diff(paths.bounds))
        repeats_go_on = np.sum(paths.increments[worn[paths.later]] == 0) > worn.sum() / 4
        if repeats_go_on or np.mean(healthy > 0) < 0.5:
            return "its healthy phase is fitted exactly to readings that only repeat"
    return None


def _unexplained_repeats(paths: Paths) -> int:
    """How many readings repeat the one before, if many do though the others move both ways by many digits."""
    rises = paths.increments
    repeats = int(np.sum(rises == 0))
    if repeats < max(5, 0.1 * len(rises)) or rises.min() >= 0:
        return 0
    return repeats if np.median(np.abs(rises[rises != 0])) >= 20 * np.median(paths.resolution) else 0


def degeneracy_warnings(name: str, reason: str | None) -> list[str]:
    if reason is None:
        return []
    return [
        f"The fit of '{name}' is degenerate: {reason}. Do not trust its intervals, its AIC and BIC, or a policy from "
        "it. If the readings were smoothed, interpolated or computed, use the raw ones. Otherwise fit a simpler "
        "variant, or add readings."
    ]


def reading_warnings(name: str, lives: Sequence[Life], paths: Paths) -> list[str]:
    return [*_spike_warnings(name, lives), *_suspect_warnings(name, lives), *_repeat_warnings(name, paths)]


def _spike_warnings(name: str, lives: Sequence[Life]) -> list[str]:
    if not (spikes := first_spikes(lives)):
        return []
    life, level = next(iter(spikes.items()))
    others = f" The same holds for {len(spikes) - 1} more." if len(spikes) > 1 else ""
    return [
        f"The first reading of '{name}' in unit {life.label}, {life.level[0]:.4g}, is a spike. That life is taken to "
        f"start at {level:.4g}, the median of its next readings.{others}"
    ]


def _suspect_warnings(name: str, lives: Sequence[Life]) -> list[str]:
    spikes = first_spikes(lives)
    kept = [(life, level) for life, level in suspect_starts(lives).items() if life not in spikes]
    if not kept:
        return []
    life, level = kept[0]
    others = f" The same holds for {len(kept) - 1} more." if len(kept) > 1 else ""
    return [
        f"The first reading of '{name}' in unit {life.label}, {life.level[0]:.4g}, is far from the next ones, which "
        f"are near {level:.4g}. It is fitted as a real step. If it is a spike, remove it: it distorts the start, the "
        f"trend and the scatter.{others}"
    ]


def _repeat_warnings(name: str, paths: Paths) -> list[str]:
    if not (repeats := _unexplained_repeats(paths)):
        return []
    return [
        f"{repeats:,} of {paths.observations:,} readings of '{name}' repeat the one before, which rounding does not "
        "explain. If a sensor was stuck, or a logger held its last value, remove the repeats: as measurements they "
        "make the scatter look smaller, and the estimates surer, than they are."
    ]
