"""The wear of a degrading component under each kind of interaction, and how sure its parameters are."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from cbmfit.core.readings import Floats
from cbmfit.estimators.intervals import DRAWS, Z, inverse_information, profile_limit
from cbmfit.estimators.maximise import adaptive_scales
from cbmfit.estimators.repair.wear import WearLikelihood, WearParameters

MEAN, SPREAD, DAMAGE, LETHAL, LIMIT, NOISE = range(6)
"""The coordinates: the logs of the mean rate and of the gamma scale, the root of the damage, the arcsine of the root
of the chance, the log of the failure level's height over the highest reading, and the log of the noise. Roots make a
parameter that may be zero smooth there."""
BOUNDS = np.array([(-12, 6), (-16, 9), (0, 300), (0, math.pi / 2), (-12, 9), (-9, 7)], float)


@dataclass(frozen=True, eq=False)
class WearFit:
    point: Floats
    free: list[int]
    value: float


class WearEstimator:
    """A failure level that is not given is estimated, if any life ended in a failure."""

    def __init__(self, likelihood: WearLikelihood, limit: float | None, noisy: bool) -> None:
        self.likelihood, self.noisy = likelihood, noisy
        self.limit = math.inf if limit is None and not likelihood.failed.any() else limit
        self.size = float(np.mean(np.abs(likelihood.rises)))
        self.rate = float(likelihood.rises.sum() / likelihood.spans.sum())

    def wear(self, point: Floats) -> WearParameters:
        mean, spread, damage, lethal, height, noise = np.clip(point, -300, 300).tolist()
        scale, floor = self.size * math.exp(spread), self.likelihood.highest
        limit = (
            self.limit
            if self.limit is not None
            else floor + self.size * (math.exp(height) - 3 * self.noisy * math.exp(noise))
        )
        noise = self.noisy * self.size * math.exp(noise)
        return WearParameters(
            self.rate * math.exp(mean) / scale, scale, self.size * damage**2, math.sin(lethal) ** 2, limit, noise
        )

    def objective(self, point: Floats) -> float:
        with np.errstate(all="ignore"):
            value = self.likelihood(self.wear(point))
        return value if math.isfinite(value) else -1e15

    def _guess(self, damage: bool, lethal: bool) -> Floats:
        own = self.likelihood
        (rate, jump), *_ = np.linalg.lstsq(np.column_stack([own.spans, own.counts * damage]), own.rises, rcond=None)
        rate, jump = max(rate, 0.05 * self.rate), max(jump, 0.02 * self.size) * damage
        misses = own.rises - rate * own.spans - jump * own.counts
        noise = math.sqrt(
            max(-float(np.mean(misses[1:] * misses[:-1])), 0.02 * float(np.mean(misses**2)), 1e-12 * self.size**2)
        )
        spread = max(np.mean(misses**2 - jump**2 * own.counts) - 2 * self.noisy * noise**2, 0.1 * np.mean(misses**2))
        share = (own.together.sum() + 0.5) / (own.together.sum() + own.survived + 1) * lethal
        logs = np.log([rate / self.rate, spread / (rate * own.spans.mean()) / self.size + 1e-9])
        height = math.log(0.1 + 3 * self.noisy * noise / self.size)
        point = [*logs, math.sqrt(jump / self.size), math.asin(math.sqrt(share)), height, math.log(noise / self.size)]
        return np.asarray(np.clip(point, *BOUNDS.T))

    def fit(self, damage: bool, lethal: bool, simpler: list[WearFit]) -> WearFit:
        """It is never worse than the `simpler` fits, which it contains."""
        used = True, True, damage, lethal, self.limit is None, self.noisy
        free, guess = [j for j, own in enumerate(used) if own], self._guess(damage, lethal)
        starts = [guess, *[np.where(np.arange(6) == LIMIT, 3.0, guess)] * (self.limit is None)]
        found = max((self._climb(start, free) for start in starts), key=lambda each: each.value)
        for each in simpler:
            if each.value > found.value:
                nudged = self._climb(np.where(each.point == 0, 0.1 * guess, each.point), free)
                found = max(nudged, WearFit(each.point, free, each.value), key=lambda own: own.value)
        return found

    def _climb(self, start: Floats, free: list[int]) -> WearFit:
        point, widths = start.copy(), np.ones(len(free))
        for _ in range(2):

            def within(values: Floats) -> float:
                point[free] = values
                return self.objective(point)

            centre = point[free].copy()
            widths, base = adaptive_scales(within, centre, 0.1 * widths), within(centre)
            limits = (BOUNDS[free] - centre[:, None]) / widths[:, None]
            found = minimize(
                lambda x, centre=centre, widths=widths, base=base: base - within(centre + widths * x),
                0 * centre,
                method="L-BFGS-B",
                bounds=limits,
                options={"eps": 1e-4, "gtol": 2e-3, "ftol": 1e-7, "maxiter": 60},
            )
            value = within(np.clip(centre + widths * found.x, *BOUNDS[free].T))
        return WearFit(point, free, value)

    def uncertainty(self, fit: WearFit, random: np.random.Generator) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Each parameter's profile interval, and its draws."""
        free, centre, count = fit.free, fit.point[fit.free], len(fit.free)

        def full(values: Floats) -> Floats:
            point = fit.point.copy()
            point[free] = values
            return point

        def within(values: Floats) -> float:
            return self.objective(full(values))

        widths = adaptive_scales(within, centre, np.full(count, 0.1))
        matrix = inverse_information(within, centre, widths)
        errors, ends = np.sqrt(np.diag(matrix)), np.empty((2, count))
        reach = Z * self._widening(fit, widths, matrix)
        for j in range(count):
            rest = [i for i in range(count) if i != j and abs(matrix[i, j]) > 0.1 * errors[i] * errors[j]]
            ends[:, j] = [
                centre[j] + side * Z * errors[j]
                if free[j] == LIMIT
                else profile_limit(within, centre, BOUNDS[free], widths, j, rest, side * reach[j] * errors[j], reach[j])
                for side in (-1, 1)
            ]
        ends = np.clip(ends, *BOUNDS[free].T)
        for j in (j for j in range(count) if free[j] in (DAMAGE, LETHAL)):  # These are near normal before their root.
            ends[:, j], centre[j] = ends[:, j] ** 2, centre[j] ** 2

        def at(scores: Floats) -> list[float]:
            values = centre + np.abs(scores) / Z * (np.where(scores > 0, ends[1], ends[0]) - centre)
            rooted = np.isin(free, (DAMAGE, LETHAL))
            wear = self.wear(np.clip(full(np.where(rooted, np.sqrt(np.maximum(values, 0)), values)), *BOUNDS.T))
            return [wear.shape, wear.scale, wear.damage, wear.lethal, wear.noise]

        correlation = matrix / np.outer(errors, errors)
        half = random.multivariate_normal(np.zeros(count), correlation, DRAWS // 2, method="eigh")
        half /= np.sqrt(np.mean(half**2, axis=0))
        of_shape = np.append([errors[MEAN], -errors[SPREAD]], np.zeros(count - 2))
        ways = [correlation @ of_shape / math.sqrt(of_shape @ correlation @ of_shape)]
        ways += [correlation[free.index(j)] if j in free else np.zeros(count) for j in (SPREAD, DAMAGE, LETHAL, NOISE)]
        keys = "shape", "scale", "damage_mean", "lethal_probability", "noise_sd"
        intervals = {key: np.sort([at(side * Z * ways[k])[k] for side in (-1, 1)]) for k, key in enumerate(keys)}
        return intervals, dict(zip(keys, np.transpose([at(scores) for scores in (*half, *-half)]), strict=True))

    def _widening(self, fit: WearFit, widths: Floats, matrix: Floats) -> Floats:
        """The normal likelihood of noisy readings misses the tails, so its errors go by the scatter of its scores."""
        if not self.noisy:
            return np.ones(len(widths))
        nudges = 0.1 * widths[:, None] * np.eye(6)[fit.free]
        up, down = (
            np.array([np.concatenate(self.likelihood.terms(self.wear(fit.point + side * own))) for own in nudges])
            for side in (1, -1)
        )
        scores = (up - down) / (0.2 * widths[:, None])
        return np.asarray(np.sqrt(np.clip(np.sum((matrix @ scores) ** 2, axis=1) / np.diag(matrix), 1, 16)))
