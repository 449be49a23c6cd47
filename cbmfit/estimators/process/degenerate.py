"""Checks for degenerate fits, whose likelihood is high for a reason that says nothing about the wear.

A likelihood grows without bound as a variance goes to zero on readings that the model can match exactly. Such a fit
would win any ranking by AIC or BIC, so it is left out of rankings and reported.
"""

import math
from collections.abc import Sequence

import numpy as np

from cbmfit.core.readings import Life
from cbmfit.core.text import count_of
from cbmfit.estimators.process.result import MleResult
from cbmfit.models.process.paths import Paths, resolution_of

LEAST_SCATTER = 1e-4
"""The least credible scatter, as a share of the wear of a life. No measurement of wear is smoother."""
ROUNDING_MARGIN = 0.5
"""In log-likelihood per reading. A normal density with the variance of rounding may exceed the bound by 0.32."""
SAMPLE_SIZE = 2000
MOST_HEALTHY_SHARE = 0.3
TOO_LIKELY = "its likelihood is higher than the rounding of the readings allows"
COLLAPSED = "its variance has collapsed, as its trend passes through the readings exactly"


def exceeds_rounding_bound(log_likelihood: float, lives: Sequence[Life]) -> bool:
    """Return whether a log-likelihood gives the readings, as they were rounded, a probability of more than 1."""
    later = np.concatenate([life.level[1:] for life in lives])
    # A sample can only look more coarsely rounded than the whole, so a likelihood that passes on it passes on all.
    return all(
        log_likelihood / len(later) > ROUNDING_MARGIN - np.log(resolution_of(levels).clip(1e-300)).mean()
        for levels in (later[:: 1 + len(later) // SAMPLE_SIZE], later)
    )


def degeneracy(result: MleResult, lives: Sequence[Life]) -> str | None:
    """Return why this fit's likelihood cannot be compared with others, or None if it can."""
    if exceeds_rounding_bound(result.log_likelihood, lives):
        return TOO_LIKELY
    fitted = result.parameters
    clock = result.space.span**fitted.power
    if math.sqrt(fitted.variance * clock + fitted.noise_sd**2) < LEAST_SCATTER * min(abs(fitted.mean) * clock, 1.0):
        return COLLAPSED
    return _exact_healthy_phase(result) if result.variant.onset else None


def _exact_healthy_phase(result: MleResult) -> str | None:
    """Return why a healthy phase with no variance is an artefact, or None if it has a variance or may be real.

    A level may truly stand still until its onset. Then it does so in most lives, and not once they wear.
    """
    fitted, paths = result.parameters, result.paths
    step = float(np.median(paths.steps))
    worn_variance = fitted.variance * result.space.span**fitted.power * step
    if fitted.onset_diffusion**2 * step + 2 * fitted.noise_sd**2 > 1e-4 * worn_variance:
        return None
    healthy = np.maximum(result.likeliest_onsets().reading, 0)
    if 0 < healthy.sum() < 3:
        return f"its healthy phase is fitted exactly to {count_of(int(healthy.sum()), 'increment')}"
    if healthy.any() and unexplained_repeats(paths):
        worn = np.arange(len(paths.age)) > np.repeat(paths.bounds[:-1] + healthy, np.diff(paths.bounds))
        repeats_go_on = np.sum(paths.increments[worn[paths.later]] == 0) > worn.sum() / 4
        if repeats_go_on or np.mean(healthy > 0) < 0.5:
            return "its healthy phase is fitted exactly to readings that only repeat"
    return None


def unexplained_repeats(paths: Paths) -> int:
    """Return how many readings repeat the one before, or 0 if they are few or rounding could explain them."""
    rises = paths.increments
    repeats = int(np.sum(rises == 0))
    if repeats < max(5, 0.1 * len(rises)) or rises.min() >= 0:
        return 0
    return repeats if np.median(np.abs(rises[rises != 0])) >= 20 * np.median(paths.resolution) else 0


def onset_problem(result: MleResult) -> str | None:
    """Return why the two fitted phases are not a healthy one followed by wear, or None if they are."""
    wear, first, last = result.paths.wear, result.paths.bounds[:-1], result.paths.bounds[1:] - 1
    onset = first + np.maximum(result.likeliest_onsets().reading, 0)
    if np.sum(last - onset) < 5:
        return "fewer than 5 readings come after an onset"
    if np.sum(wear[onset] - wear[first]) > MOST_HEALTHY_SHARE * np.sum(wear[last] - wear[first]):
        return "much of the wear comes before the onset, in the phase that should have no trend"
    return None
