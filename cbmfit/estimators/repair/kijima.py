"""The global maximum of a repair log's likelihood, its profile intervals, and draws.

The likelihood can peak at an age factor of 0, of 1, at one of a thousandth, and in between, all at once. So a grid
that is even in the logit is searched, and every local peak on it is climbed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import expit, ndtri

from cbmfit.core.readings import Floats
from cbmfit.core.repair_log import RepairLog
from cbmfit.estimators.intervals import DRAWS, Z
from cbmfit.estimators.repair.profile_likelihood import LEAST_SHAPE, MOST_SHAPE, Peak, ProfileLikelihood

EDGE = 20.0
"""The logit that stands for a factor of 1, and its negative for 0."""
LOGITS = np.array([-EDGE, -16, -13, -11, -9, -7.5, *np.arange(-6, 6.1, 0.75), 7.5, 9.5, EDGE])
LONG_LOG = 20_000
"""With more events than this, the grids have half the nodes."""
FACTORS = ("age_factor", "preventive_age_factor")
DROP, REACH = Z * Z / 2, 7.0
"""Of the log-likelihood: at the end of an interval, and where draws stop."""


def factor_at(logits: Sequence[float] | Floats) -> Floats:
    values = np.asarray(logits, float)
    return np.asarray(np.where(np.abs(values) < EDGE - 1e-3, expit(values), values > 0))


@dataclass(frozen=True, eq=False)
class MleResult:
    ridge: ProfileLikelihood
    axes: tuple[Floats, ...]
    """The logits that were tried for each factor. One that is held has a single one."""
    grid: Floats
    point: Floats
    peak: Peak

    @property
    def count(self) -> int:
        return 2 + sum(len(axis) > 1 for axis in self.axes)

    def values(self) -> dict[str, float]:
        scale = float(self.ridge.scale(self.peak.shape, self.peak.log_rate))
        return {
            "shape": self.peak.shape,
            "scale": scale,
            **dict(zip(FACTORS, factor_at(self.point).tolist(), strict=False)),
        }


def maximise(log: RepairLog, kind: int, factor: float | None = None) -> MleResult:
    """With the age factor of repairs free, or held at 0 or 1."""
    ridge, serviced = ProfileLikelihood(log, kind), bool((log.codes == log.PREVENTIVE).any())
    tried = np.append(LOGITS[:-1:2], EDGE) if len(log.ages) > LONG_LOG else LOGITS
    axes = (tried if factor is None else np.array([EDGE if factor else -EDGE]), *[tried] * serviced)
    grid = np.reshape([ridge(*factor_at(point)).value for point in product(*axes)], [len(axis) for axis in axes])
    tops = sorted(
        np.argwhere(grid == maximum_filter(grid, 3, mode="nearest")).tolist(), key=lambda place: -grid[tuple(place)]
    )
    worth = [place for place in tops[:5] if grid[tuple(place)] > grid.max() - 5 - 0.02 * ridge.failures]
    _, point = max((_climb(ridge, axes, place, grid[tuple(place)]) for place in worth), key=lambda each: each[0])
    best = ridge(*factor_at(point)).value
    for j in np.flatnonzero(np.abs(point) > 6):  # An end that is as good is the plainer answer.
        end = np.where(np.arange(len(point)) == j, math.copysign(EDGE, point[j]), point)
        point = end if ridge(*factor_at(end)).value >= best - 1e-9 else point
    return MleResult(ridge, axes, grid, point, ridge(*factor_at(point)))


def _climb(ridge: ProfileLikelihood, axes: Sequence[Floats], place: list[int], value: float) -> tuple[float, Floats]:
    start = np.array([axis[k] for axis, k in zip(axes, place, strict=True)])
    free = [j for j, axis in enumerate(axes) if len(axis) > 1]
    point = start.copy()

    def loss(logits: Floats | float) -> float:
        point[free] = logits
        return -ridge(*factor_at(point)).value

    if not free:
        return value, start
    if len(free) == 1:
        axis, k = axes[free[0]], place[free[0]]
        bounds = axis[max(k - 1, 0)], axis[min(k + 1, len(axis) - 1)]
        found = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-5})
    else:
        corners = start + np.vstack([0 * start, -0.5 * np.diag(np.copysign(1, start))])
        options = {"initial_simplex": corners, "xatol": 1e-4, "fatol": 1e-8}
        found = minimize(loss, start, method="Nelder-Mead", bounds=[(-EDGE, EDGE)] * 2, options=options)
    point[free] = found.x
    return (-found.fun, point) if -found.fun > value else (value, start)


class Surroundings:
    """The likelihood on a grid that covers the plausible age factors, and what follows for every parameter."""

    def __init__(self, maximum: MleResult) -> None:
        self.maximum, ridge, top = maximum, maximum.ridge, maximum.peak.value
        self.axes, self.drops, count = list(maximum.axes), top - maximum.grid, 33 - 12 * (len(maximum.axes) - 1)
        count = count // 2 if len(ridge.gaps) > LONG_LOG else count
        for _ in range(8):
            self.axes = [self._closer(j, count) for j in range(len(self.axes))]
            peaks = np.array([ridge(*factor_at(point)) for point in product(*self.axes)])
            self.peaks, self.drops = peaks.T, np.reshape(top - peaks[:, 0], [len(axis) for axis in self.axes])
            if all(np.sum(self._profile(j) < REACH) > 0.4 * count for j in range(len(self.axes))):
                break

    def _profile(self, j: int) -> Floats:
        return np.asarray(np.moveaxis(self.drops, j, 0).reshape(len(self.axes[j]), -1).min(axis=1))

    def _closer(self, j: int, count: int) -> Floats:
        """Half of the nodes are even in the factor, and half in its logit."""
        axis, best = self.axes[j], self.maximum.point[j]
        near = np.append(axis[self._profile(j) < REACH], best)
        low, high = axis[axis < near.min()].max(initial=axis[0]), axis[axis > near.max()].min(initial=axis[-1])
        fine = np.linspace(low, high, 4001)
        way = np.clip(fine, -10, 7) + fine / 10
        way = (way - way[0]) / np.ptp(way) + (expit(fine) - expit(low)) / (expit(high) - expit(low))
        return np.unique(np.append(np.interp(np.linspace(0, 2, count), way, fine), best))

    def _limit(self, j: int, side: int) -> float:
        axis, drops, ridge = self.axes[j][::side], self._profile(j)[::side], self.maximum.ridge

        def excess(at: float) -> float:
            if len(self.axes) == 1:
                return self.maximum.peak.value - ridge(*factor_at([at])).value - DROP
            others, order = self.axes[1 - j], slice(None, None, 1 - 2 * j)

            def drop(other: float) -> float:
                return self.maximum.peak.value - ridge(*factor_at([at, other][order])).value

            k = int(np.argmin(np.take(self.drops, int(np.abs(self.axes[j] - at).argmin()), axis=j)))
            bounds = others[max(k - 3, 0)], others[min(k + 3, len(others) - 1)]
            return float(minimize_scalar(drop, bounds=bounds, method="bounded", options={"xatol": 0.01}).fun) - DROP

        last = int(np.flatnonzero(drops < DROP)[-1])
        while last + 1 < len(axis) and excess(axis[last + 1]) < 0:
            last += 1
        if last + 1 == len(axis) or excess(axis[last]) >= 0:
            return float(factor_at([axis[last]])[0])
        return float(expit(brentq(excess, axis[last], axis[last + 1], xtol=1e-4)))

    def _weibull(self, nodes: NDArray[np.int64], along: Floats, across: Floats) -> tuple[Floats, Floats]:
        """The shape and scale at these normal scores of the shape, and of the rate given the shape."""
        peak, failures = Peak(*self.peaks[:, nodes]), self.maximum.ridge.failures
        shape = np.clip(peak.shape * np.exp(along / np.sqrt(peak.information)), LEAST_SHAPE, MOST_SHAPE)
        change, own = shape - peak.shape, across / math.sqrt(failures)
        log_rate = peak.log_rate + peak.lean * change + peak.bend * change**2 / 2 + own - own**2 / 6
        return shape, self.maximum.ridge.scale(shape, log_rate)

    def intervals(self) -> dict[str, tuple[float, float]]:
        """Those of the shape and scale are the reach of the likelihood's contour, taken as quadratic at each node."""
        nodes = np.flatnonzero(self.drops.ravel() < DROP)[:, None]
        radius, angles = np.sqrt(2 * (DROP - self.drops.ravel()[nodes])), np.linspace(0, 2 * math.pi, 49)
        shape, scale = self._weibull(nodes, radius * np.cos(angles), radius * np.sin(angles))
        found = {"shape": (float(shape.min()), float(shape.max())), "scale": (float(scale.min()), float(scale.max()))}
        return found | {FACTORS[j]: (self._limit(j, -1), self._limit(j, 1)) for j in range(len(self.axes))}

    def draws(self, random: np.random.Generator) -> dict[str, Floats]:
        """The factors have a flat prior. Each score has its own share of the normal law, in a random order."""
        factors, weights = [factor_at(axis) for axis in self.axes], np.exp(-self.drops).ravel()
        edges = [np.concatenate([own[:1], (own[1:] + own[:-1]) / 2, own[-1:]]) for own in factors]
        weights = np.cumsum(weights * np.prod(list(product(*map(np.diff, edges))), axis=1) + 1e-300)
        shares = (np.arange(DRAWS) + 0.5) / DRAWS
        nodes = np.searchsorted(weights, weights[-1] * random.permutation(shares))
        shape, scale = self._weibull(nodes, *(ndtri(random.permutation(shares)) for _ in range(2)))
        places = np.unravel_index(nodes, self.drops.shape)
        drawn = {name: own[place] for name, own, place in zip(FACTORS, factors, places, strict=False)}
        return {"shape": shape, "scale": scale, **drawn}
