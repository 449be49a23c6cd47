"""The posterior of a Weibull threshold's median and spread, on a grid that closes in on it.

    likelihood of a life = sum over the cells of P(threshold in the cell) * P(what was seen | threshold in the cell)

The maximum often lies at a spread of zero, however few the failures, so the estimates are posterior medians. The priors
are weak: the log of the median is normal about the wear at the failures, and the root of the spread is uniform.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax

from cbmfit.core.readings import Floats
from cbmfit.estimators.threshold.evidence import Evidence
from cbmfit.models.threshold.model import MOST_SPREAD

SPREADS, MEDIANS, PASSES = 24, 25, 5
LEAST_SPREAD, PRIOR_SD = 1e-3, 1.0
NEGLIGIBLE = 10.0
"""Each pass keeps the part of the grid in which the log of the posterior is within this much of its highest."""
SAMPLES = 4000


class Posterior(NamedTuple):
    """Joint samples of the median wear gained by failure, and of the spread."""

    gains: Floats
    spreads: Floats


def cell_probabilities(edges: Floats, gain: ArrayLike, spread: ArrayLike) -> Floats:
    """Return the probability of each cell of wear, along a last axis, under thresholds of these medians and spreads."""
    with np.errstate(divide="ignore"):
        log_hazard = (np.log(edges) - np.log(gain)[..., None]) / np.asarray(spread)[..., None]
    survival = np.exp2(-np.exp(log_hazard.clip(-200, 6)))
    return np.asarray(-np.diff(survival, append=0.0))


def sample_posterior(evidence: Evidence, seen: Floats, random: np.random.Generator) -> Posterior:
    """Return samples of the posterior. `seen` is the probability of each life, by cell."""
    centre = math.log(evidence.typical)
    log_spreads = np.log(np.geomspace(LEAST_SPREAD, MOST_SPREAD, SPREADS))
    low, high = (np.full(len(log_spreads), centre + side * 4 * PRIOR_SD) for side in (-1, 1))
    for remaining in reversed(range(PASSES)):
        log_gains = np.linspace(low, high, MEDIANS, axis=1)
        cells = cell_probabilities(evidence.edges, np.exp(log_gains), np.exp(log_spreads)[:, None])
        # The small terms bound the weight of one odd life, and keep the truncation from rewarding what is impossible.
        by_life = np.log(cells @ seen.T + 1e-30) - np.log(cells @ evidence.enters.T + 1e-3)
        width = (high - low) / (MEDIANS - 1)
        log_prior = 0.5 * log_spreads[:, None] - 0.5 * ((log_gains - centre) / PRIOR_SD) ** 2
        log_mass = by_life.sum(axis=2) + log_prior + np.log(width)[:, None]
        if remaining:
            low, high = np.transpose([_span(*row) for row in zip(log_gains, log_mass, strict=True)])
        if remaining in (1, 2):  # By now the rows are fine enough for their masses to be compared.
            closer = np.linspace(*_span(log_spreads, logsumexp(log_mass, axis=1)), SPREADS)
            low, high, log_spreads = np.interp(closer, log_spreads, low), np.interp(closer, log_spreads, high), closer

    chosen = random.choice(log_mass.size, SAMPLES, p=softmax(log_mass.ravel()))
    rows, shifts = chosen // MEDIANS, random.uniform(-0.5, 0.5, (2, SAMPLES))
    spreads = np.exp(log_spreads[rows] + shifts[0] * np.ptp(log_spreads) / (SPREADS - 1))
    return Posterior(np.exp(log_gains.ravel()[chosen] + shifts[1] * width[rows]), np.minimum(spreads, MOST_SPREAD))


def _span(points: Floats, log_mass: Floats) -> tuple[float, float]:
    """Return the range of the points whose mass is not negligible, with one more point on each side."""
    kept = np.flatnonzero(log_mass > log_mass.max() - NEGLIGIBLE)
    return float(points[max(kept[0] - 1, 0)]), float(points[min(kept[-1] + 1, len(points) - 1)])
