"""The weights of an index, w = C^-1 d: Fisher's linear discriminant between new units and those near failure.

d is the terms' mean change from new to the late stages of a life. C is the covariance of their noise plus that between
units at those stages. So the index is smooth along a life, and reads alike on all units as they near failure,
whichever sensors their failure mode moves. Without enough failures, records end at different stages of wear. Then d is
the mean change over a record, and only the part of a change that is not along d counts as scatter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cbmfit.core.readings import Flags, Floats, Ints
from cbmfit.sensors.paths import Paths
from cbmfit.sensors.screening import LEAST_LIVES, Summary

NOISE_WEIGHT = 2.0
"""How much noise counts against the scatter between units."""
KNOWN_START = 0.25
"""The share of a unit's own start that is not counted as scatter: a forecast allows for it, and a threshold cannot."""
PRIOR_SCATTER = 0.3
"""As if from one more life, each term scatters by this share of its change. So a few lives cannot give wild weights."""
BOOTSTRAPS, LEAST_UNITS = 200, 3


class Weights(NamedTuple):
    """The result of `Weigher.weigh`, with an entry for each term."""

    new: Floats
    change: Floats
    """The mean change from new to the end. The weights are scaled so that it makes an index of 1."""
    covariance: Floats
    weights: Floats

    @property
    def variance(self) -> float:
        return float(self.weights @ self.covariance @ self.weights)


def solve(covariance: Floats, right: Floats) -> Floats:
    """Return C^-1 times a vector, accurately even if the terms' units differ by many orders of magnitude."""
    scale = np.sqrt(covariance.diagonal())
    return np.asarray(np.linalg.solve(covariance / np.outer(scale, scale), right / scale) / scale)


def _mean(rows: Floats) -> Floats:
    """Return the mean of each column's known values, or NaN if it has none."""
    return np.asarray(np.nansum(rows, axis=0) / np.isfinite(rows).sum(axis=0))


def shrunk_covariance(deviations: Floats) -> Floats:
    """Return a covariance whose correlations are shrunk as far as they are uncertain (Schaefer and Strimmer 2005)."""
    known = np.isfinite(deviations).sum(axis=0)
    filled, count = np.nan_to_num(deviations), len(deviations)
    size = np.sqrt((filled**2).sum(axis=0))
    scaled = filled / np.where(size > 0, size, 1.0)
    correlation, apart = scaled.T @ scaled, ~np.eye(len(size), dtype=bool)
    variance = ((scaled**2).T @ scaled**2 - correlation**2 / count) * count / max(count - 1, 1)
    total = float((correlation[apart] ** 2).sum())
    shrinkage = float(np.clip(variance[apart].sum() / total, 1e-4, 1)) if total and count > 2 else 1.0
    sd = size / np.sqrt(np.maximum(known - 1, 1))
    return np.asarray(np.where(apart, (1 - shrinkage) * correlation, 1.0) * np.outer(sd, sd))


class Weigher:
    """Weighs some terms, on all the lives or on a resample of them."""

    def __init__(self, terms: Sequence[Summary], paths: Paths) -> None:
        self.paths = paths
        self.start, self.late = np.transpose([t.start for t in terms]), np.transpose([t.late for t in terms])
        self.end = self.late[-1]
        self.noise = shrunk_covariance(np.transpose([term.residuals for term in terms]))
        self.noise += np.diag(1e-8 * _mean((self.end - self.start) ** 2))  # A sensor may have no noise at all.
        self.by_failures = bool(np.isfinite(self.end[paths.failed]).sum(axis=0).min() >= LEAST_LIVES)
        self.worn: Flags = paths.failed if self.by_failures else np.ones(len(paths.failed), bool)
        """The lives whose ends give the weights."""

    def weigh(self, lives: Ints | None = None) -> Weights:
        """Return the weights from these lives, by default all. An index by them is 1 at the mean worn end."""
        lives = np.arange(len(self.worn)) if lives is None else lives
        new, worn = _mean(self.start[lives[self.paths.from_new[lives]]]), lives[self.worn[lives]]
        new = np.where(np.isnan(new), _mean(self.start[lives]), new)
        if self.by_failures:
            change = _mean(self.end[worn]) - new
            offsets = KNOWN_START * np.nan_to_num(self.start[worn] - new)
            late = [stage[worn] - new - offsets for stage in self.late]
            direction = _mean(np.concatenate(late))
            scatter = np.mean([shrunk_covariance(stage - _mean(stage)) for stage in late], axis=0)
        else:
            changes = self.end[worn] - self.start[worn]
            direction = change = _mean(changes)
            along = solve(self.noise + np.diag(_mean(changes**2)), change)
            stages = np.nansum(changes * along, axis=1) / (np.isfinite(changes) @ (change * along))
            # These deviations cancel in the index by construction, so their correlations are no evidence.
            scatter = np.diag(shrunk_covariance(changes - np.outer(stages, change)).diagonal())
        covariance = NOISE_WEIGHT * self.noise + scatter + np.diag((PRIOR_SCATTER * change) ** 2 / len(worn))
        weights = solve(covariance, direction)
        return Weights(new, change, covariance, weights / (weights @ change))

    def mean_end(self, weighed: Weights, lives: Flags) -> float:
        """Return the index at the mean end of these lives."""
        ends = _mean(self.end[lives]) - weighed.new
        known = np.isfinite(ends)
        return float(weighed.weights[known] @ ends[known] / (weighed.weights[known] @ weighed.change[known]))

    def bootstrap(self) -> Floats | None:
        """Return a row of weights for each resample of the units, or None if there are too few."""
        units = self.paths.units
        if (count := units.max() + 1) < LEAST_UNITS:
            return None
        random, draws = np.random.default_rng(0), []
        for _ in range(BOOTSTRAPS):
            times = np.bincount(random.integers(count, size=count), minlength=count)
            chosen = np.repeat(np.arange(len(units)), times[units])
            if np.isfinite((self.end - self.start)[chosen[self.worn[chosen]]]).any(axis=0).all():
                draws.append(self.weigh(chosen).weights)
        return np.array(draws) if len(draws) >= BOOTSTRAPS / 4 else None


def losses(weighed: Weights) -> Floats:
    """Return the share of the index's precision that would be lost without each term."""
    scale = np.sqrt(weighed.covariance.diagonal())
    precision = np.linalg.inv(weighed.covariance / np.outer(scale, scale))
    return np.asarray((weighed.weights * scale) ** 2 / precision.diagonal() / weighed.variance)
