"""The maximum-likelihood estimate of Kijima's virtual-age models, with profile-likelihood intervals and draws.

After a run of length x, a repair with age factor q takes the virtual age v to `v + q x` (type 1) or `q (v + x)` (type
2), and the hazard is Weibull in the virtual age (Zhang, Fouladirad and Barros).

The likelihood can have local maxima at an age factor of 0, of 1, of a thousandth and in between, all at once. So a grid
that is even in the logit of the factor is searched first, and the best local maxima on it are refined.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import expit, ndtri

from cbmfit.core.readings import Floats
from cbmfit.core.repair_log import RepairLog
from cbmfit.estimators.intervals import DRAWS, Z
from cbmfit.estimators.maximise import replaced
from cbmfit.estimators.repair.profile_likelihood import LEAST_SHAPE, MOST_SHAPE, ProfileLikelihood, WeibullFit

EDGE = 20.0
"""The logit that stands for a factor of 1. Its negative stands for 0."""
LOGITS = np.array([-EDGE, -16, -13, -11, -9, -7.5, *np.arange(-6, 6.1, 0.75), 7.5, 9.5, EDGE])
LONG_LOG = 20_000
"""With more events than this, the grids have half the nodes."""
FACTORS = ("age_factor", "preventive_age_factor")
INTERVAL_DROP, REGION_DROP = Z * Z / 2, 7.0
"""How far the log-likelihood is below its maximum at the end of a 95 % interval, and at the edge of the draws."""


class IntervalsAndDraws(NamedTuple):
    """The lower and upper 95 % limit of each parameter, and its draws."""

    intervals: Mapping[str, Sequence[float]]
    draws: Mapping[str, Floats]


def factor_at(logits: Sequence[float] | Floats) -> Floats:
    """Return the age factors with these logits, which are exactly 0 and 1 at the edges."""
    values = np.asarray(logits, float)
    return np.asarray(np.where(np.abs(values) < EDGE - 1e-3, expit(values), values > 0))


@dataclass(frozen=True, eq=False)
class KijimaMle:
    """The maximum: the logits `point` of the age factors, and the `weibull` parameters given those."""

    profile: ProfileLikelihood
    axes: list[Floats]
    """The logits that were tried for each factor. A factor that is held fixed has a single one."""
    grid: Floats
    """The profile log-likelihood at every combination of those logits."""
    point: Floats
    weibull: WeibullFit

    @property
    def type(self) -> int:
        return self.profile.kind

    @property
    def log_likelihood(self) -> float:
        return self.weibull.value

    @property
    def count(self) -> int:
        """The number of parameters that were estimated."""
        return 2 + sum(len(axis) > 1 for axis in self.axes)

    def values(self) -> dict[str, float]:
        """Return the estimates under the keys of a model file."""
        shape, factors = self.weibull.shape, dict(zip(FACTORS, factor_at(self.point).tolist(), strict=False))
        return {"shape": shape, "scale": float(self.profile.scale(shape, self.weibull.log_rate)), **factors}


def maximise_kijima(log: RepairLog, kind: int, factor: float | None = None) -> KijimaMle:
    """Return the global maximum for the type `kind`. The age factor of repairs is free, or held at 0 or 1."""
    profile = ProfileLikelihood(log, kind)
    logits = np.append(LOGITS[:-1:2], EDGE) if len(log.ages) > LONG_LOG else LOGITS
    axes = [logits if factor is None else np.array([EDGE if factor else -EDGE])]
    if (log.codes == log.PREVENTIVE).any():
        axes.append(logits)
    grid = np.reshape([profile(*factor_at(point)).value for point in product(*axes)], [len(axis) for axis in axes])
    peaks = sorted(map(tuple, np.argwhere(grid == maximum_filter(grid, 3, mode="nearest"))), key=lambda k: -grid[k])
    promising = [node for node in peaks[:5] if grid[node] > grid.max() - 5 - 0.02 * profile.failures]
    _, point = max((_refine(profile, axes, node, grid[node]) for node in promising), key=lambda pair: pair[0])
    best = profile(*factor_at(point)).value
    for j in np.flatnonzero(np.abs(point) > 6):  # A factor of exactly 0 or 1 is the simpler answer, if it is as good.
        end = replaced(point, int(j), math.copysign(EDGE, point[j]))
        point = end if profile(*factor_at(end)).value >= best - 1e-9 else point
    return KijimaMle(profile, axes, grid, point, profile(*factor_at(point)))


def _refine(profile: ProfileLikelihood, axes: list[Floats], node: Sequence[int], value: float) -> tuple[float, Floats]:
    """Return the log-likelihood and the logits at the local maximum near a `node` of the grid, which has `value`."""
    start = np.array([axis[k] for axis, k in zip(axes, node, strict=True)])
    free = [j for j, axis in enumerate(axes) if len(axis) > 1]

    def loss(logits: Floats | float) -> float:
        return -profile(*factor_at(replaced(start, free, logits))).value

    if not free:
        return value, start
    if len(free) == 1:
        axis, k = axes[free[0]], node[free[0]]
        bounds = axis[max(k - 1, 0)], axis[min(k + 1, len(axis) - 1)]
        result = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-5})
    else:
        corners = start + np.vstack([0 * start, -0.5 * np.diag(np.copysign(1, start))])
        options = {"initial_simplex": corners, "xatol": 1e-4, "fatol": 1e-8}
        result = minimize(loss, start, method="Nelder-Mead", bounds=[(-EDGE, EDGE)] * 2, options=options)
    return (-result.fun, replaced(start, free, result.x)) if -result.fun > value else (value, start)


class LikelihoodRegion:
    """The likelihood on a grid over the credible age factors, which gives intervals and draws of every parameter.

    `drops` holds how far the profile log-likelihood at each node lies below the maximum.
    """

    def __init__(self, mle: KijimaMle) -> None:
        self.mle, self.axes, self.drops = mle, mle.axes, mle.log_likelihood - mle.grid
        count = 33 if len(mle.axes) == 1 else 21
        count = count // 2 if len(mle.profile.gaps) > LONG_LOG else count
        for _ in range(8):
            self.axes = [self._narrowed_axis(j, count) for j in range(len(self.axes))]
            self.fits = np.array([mle.profile(*factor_at(point)) for point in product(*self.axes)]).T
            self.drops = np.reshape(mle.log_likelihood - self.fits[0], [len(axis) for axis in self.axes])
            if all(np.sum(self._drops_along(j) < REGION_DROP) > 0.4 * count for j in range(len(self.axes))):
                break

    def _drops_along(self, j: int) -> Floats:
        """Return the drops along factor j, with any other factor at its best."""
        return np.asarray(np.moveaxis(self.drops, j, 0).reshape(len(self.axes[j]), -1).min(axis=1))

    def _narrowed_axis(self, j: int, count: int) -> Floats:
        """Return logits that just cover the region in factor j. Half are even in the factor, and half in its logit."""
        axis, best = self.axes[j], self.mle.point[j]
        near = np.append(axis[self._drops_along(j) < REGION_DROP], best)
        low, high = axis[axis < near.min()].max(initial=axis[0]), axis[axis > near.max()].min(initial=axis[-1])
        fine = np.linspace(low, high, 4001)
        by_logit = np.clip(fine, -10, 7) + fine / 10
        blend = (by_logit - by_logit[0]) / np.ptp(by_logit) + (expit(fine) - expit(low)) / (expit(high) - expit(low))
        return np.unique(np.append(np.interp(np.linspace(0, 2, count), blend, fine), best))

    def _limit(self, j: int, side: int) -> float:
        """Return the lower (`side` -1) or upper (`side` 1) profile-likelihood limit of factor j."""
        axis, drops = self.axes[j][::side], self._drops_along(j)[::side]

        def drop(*logits: float) -> float:
            return self.mle.log_likelihood - self.mle.profile(*factor_at(logits)).value

        def excess(at: float) -> float:
            if len(self.axes) == 1:
                return drop(at) - INTERVAL_DROP
            others = self.axes[1 - j]
            k = int(np.argmin(np.take(self.drops, int(np.abs(self.axes[j] - at).argmin()), axis=j)))
            bounds = others[max(k - 3, 0)], others[min(k + 3, len(others) - 1)]
            best = minimize_scalar(lambda x: drop(x, at) if j else drop(at, x), bounds=bounds, options={"xatol": 0.01})
            return float(best.fun) - INTERVAL_DROP

        last = int(np.flatnonzero(drops < INTERVAL_DROP)[-1])
        while last + 1 < len(axis) and excess(axis[last + 1]) < 0:
            last += 1
        if last + 1 == len(axis) or excess(axis[last]) >= 0:
            return float(factor_at([axis[last]])[0])
        return float(expit(brentq(excess, axis[last], axis[last + 1], xtol=1e-4)))

    def _weibull(self, nodes: NDArray[np.int64], shape_scores: Floats, rate_scores: Floats) -> tuple[Floats, Floats]:
        """Return the shape and scale at these nodes, from normal scores of the shape and of the rate given it."""
        fit, profile = WeibullFit(*self.fits[:, nodes]), self.mle.profile
        shape = np.clip(fit.shape * np.exp(shape_scores / np.sqrt(fit.information)), LEAST_SHAPE, MOST_SHAPE)
        d, error = shape - fit.shape, rate_scores / math.sqrt(profile.failures)
        log_rate = fit.log_rate + fit.rate_slope * d + fit.rate_curvature * d**2 / 2 + error - error**2 / 6
        return shape, profile.scale(shape, log_rate)

    def intervals(self) -> dict[str, Sequence[float]]:
        """Return the 95 % intervals. For the shape and scale, the likelihood is taken as quadratic at each node."""
        nodes = np.flatnonzero(self.drops.ravel() < INTERVAL_DROP)[:, None]
        radius, angles = np.sqrt(2 * (INTERVAL_DROP - self.drops.ravel()[nodes])), np.linspace(0, 2 * math.pi, 49)
        shape, scale = self._weibull(nodes, radius * np.cos(angles), radius * np.sin(angles))
        factors = {FACTORS[j]: (self._limit(j, -1), self._limit(j, 1)) for j in range(len(self.axes))}
        return {"shape": (shape.min(), shape.max()), "scale": (scale.min(), scale.max()), **factors}

    def draws(self, random: np.random.Generator) -> dict[str, Floats]:
        """Return a Latin hypercube sample of the parameters, under a flat prior on the age factors."""
        factors, weights = [factor_at(axis) for axis in self.axes], np.exp(-self.drops).ravel()
        edges = [np.concatenate([axis[:1], (axis[1:] + axis[:-1]) / 2, axis[-1:]]) for axis in factors]
        weights = np.cumsum(weights * np.prod(list(product(*map(np.diff, edges))), axis=1) + 1e-300)
        strata = (np.arange(DRAWS) + 0.5) / DRAWS
        nodes = np.searchsorted(weights, weights[-1] * random.permutation(strata))
        shape, scale = self._weibull(nodes, *(ndtri(random.permutation(strata)) for _ in range(2)))
        indices = np.unravel_index(nodes, self.drops.shape)
        return {"shape": shape, "scale": scale} | {FACTORS[j]: factors[j][index] for j, index in enumerate(indices)}
