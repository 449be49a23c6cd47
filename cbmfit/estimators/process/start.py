"""The level of a new component, from the first readings that the likelihood takes as given.

Each first reading, less the wear expected by its age, estimates that life's starting level with a known error. They
are pooled as in a random-effects meta-analysis, which also says whether the lives start at different levels.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri, fdtrc, stdtrit

from cbmfit.core.readings import Floats
from cbmfit.estimators.process.fitter import MleResult
from cbmfit.models.process.increments import RATE_EXPONENT, ProcessParameters


@dataclass(frozen=True, eq=False)
class Start:
    """In the units of the paths."""

    level: float
    error: float
    sd: float
    sd_limits: tuple[float, float]
    lives: int
    worn: Floats
    """Each life's time since its onset, at its first reading."""
    weights: Floats
    """Each life's weight in the pooled level, times its rate."""
    slopes: Floats | None = None
    slope_covariance: Floats | None = None
    """Of the level on each stress, if lives plainly start apart by those. The covariance has the level first."""

    def shift(self, fitted: ProcessParameters, other: ProcessParameters) -> float:
        """How the level would move had `other` been the estimate: nothing, unless some series start late."""
        change = fitted.mean * self.worn**fitted.power - other.mean * self.worn**other.power
        return float(np.sum(self.weights * change))

    @property
    def quantile(self) -> float:
        return float(
            stdtrit(self.lives - 1 - (0 if self.slopes is None else len(self.slopes)) if self.sd else np.inf, 0.975)
        )


def estimate_start(maximum: MleResult, terms: Floats | None = None) -> Start:
    """`terms` are those of the stresses at each life's first reading."""
    paths, law, variant = maximum.paths, maximum.parameters, maximum.variant
    first, lives = paths.bounds[:-1], paths.lives
    ages, onsets, rates = paths.age[first], np.zeros(lives), np.ones(lives)
    if ages.any() and (variant.onset or variant.unit_variation):
        nodes, rates = maximum.likelihood.onsets_and_rates(law)
        onsets = nodes.age
    worn = np.maximum(ages - onsets, 0)
    clock = worn**law.power
    faster, wider = maximum.likelihood.acceleration.wear[:, first] if variant.stress else (1.0, 1.0)
    variances, rates = law.variance * wider * rates ** RATE_EXPONENT[law.family] * clock, rates * faster
    levels = paths.wear[first] - law.mean * rates * clock
    if variant.unit_variation:  # The life's own rate is an estimate too.
        seen = np.maximum(paths.age[paths.bounds[1:] - 1] - onsets, 0) ** law.power - clock
        variances += 1 / (
            seen / np.maximum(variances * clock, 1e-200) + 1 / (law.rate_sd * law.mean * faster * clock + 1e-99) ** 2
        )
    variances += law.noise_sd**2 + law.onset_diffusion**2 * np.minimum(ages, onsets)
    if np.ptp(levels) == 0 and lives > 1 and not ages.any():
        return Start(float(levels[0]), 0.0, 0.0, (0.0, 0.0), lives, worn, np.zeros(lives))
    variances = np.maximum(variances + paths.resolution[first] ** 2 / 12, 1e-40)

    def pooled(between: float) -> tuple[Floats, float, float]:
        weights = 1 / (variances + between)
        mean = levels[np.argmax(weights)]
        mean += np.sum(weights * (levels - mean)) / weights.sum()
        return weights, float(mean), float(np.sum(weights * (levels - mean) ** 2))

    def sd_at(statistic: float) -> float:
        """The spread between lives at which their weighted scatter falls to `statistic`."""
        if pooled(0.0)[2] <= statistic:
            return 0.0
        most = math.sqrt(np.sum((levels - levels.mean()) ** 2) / statistic) * 1.01
        return float(brentq(lambda sd: 1 / pooled(sd * sd)[2] - 1 / statistic, 0.0, most, xtol=1e-9 * most))

    sd, limits = 0.0, (0.0, 0.0)
    if lives > 1 and (variant.unit_variation or pooled(0.0)[2] > chdtri(lives - 1, 0.001)):
        sd, limits = sd_at(lives - 1), (sd_at(chdtri(lives - 1, 0.025)), sd_at(chdtri(lives - 1, 0.975)))
    weights, level, _ = pooled(sd * sd)
    error = math.sqrt(1 / weights.sum()) if weights.sum() < 1e30 else 0.0
    found = Start(level, error, sd, limits, lives, worn, rates * weights / weights.sum())
    return _regressed(found, levels, variances, terms) if sd and terms is not None and terms.size else found


def _regressed(pooled: Start, levels: Floats, variances: Floats, terms: Floats) -> Start:
    """Wear that a stress causes at once, or before the first reading, is not in the increments; it shows here."""
    design, spare = np.column_stack([np.ones(len(levels)), terms]), len(levels) - 1 - terms.shape[1]
    if spare < 2 or np.linalg.matrix_rank(design / np.abs(design).max(axis=0).clip(1e-300)) < design.shape[1]:
        return pooled
    inverse = np.linalg.pinv(design)
    found = inverse @ levels
    left = max(float(np.sum((levels - design @ found) ** 2)), 1e-30)
    if fdtrc(terms.shape[1], spare, (levels.var() * len(levels) - left) / terms.shape[1] / (left / spare)) > 0.01:
        return pooled
    covariance = inverse @ inverse.T * left / spare
    sd, low, high = np.sqrt(
        np.maximum(left / np.array([spare, *chdtri(spare, [0.025, 0.975])]) - variances.mean(), 1e-3 * left / spare)
    )
    own = {"slopes": found[1:], "slope_covariance": covariance}
    return replace(
        pooled,
        level=float(found[0]),
        error=math.sqrt(covariance[0, 0]),
        sd=float(sd),
        sd_limits=(float(low), float(high)),
        **own,
    )
