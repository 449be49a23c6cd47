"""Maximum likelihood for the degrading component of a failure-interaction model, with profile-likelihood intervals.

Each failure of the repairable component destroys the degrading one with a lethal probability, or else adds an
exponential damage to its gamma wear (Zhang, Fouladirad and Barros). The likelihood is in `wear.py`.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from cbmfit.core.readings import Floats
from cbmfit.estimators.intervals import (
    DRAWS,
    Z,
    antithetic_normals,
    inverse_information,
    profile_limit,
    steepest_direction,
)
from cbmfit.estimators.maximise import Objective, adaptive_scales, replaced, restricted
from cbmfit.estimators.repair.kijima import IntervalsAndDraws
from cbmfit.estimators.repair.wear import WearLikelihood, WearParameters

MEAN, SCALE, DAMAGE, LETHAL, LIMIT, NOISE = range(6)
"""The parameterisation: the logs of the mean rate and of the gamma scale, the root of the mean damage, the arcsine of
the root of the lethal probability, the log of the failure level's height over the highest reading, and the log of the
noise. A root makes the likelihood smooth at zero, where a parameter may truly lie."""
BOUNDS = np.array([(-12, 6), (-16, 9), (0, 300), (0, math.pi / 2), (-12, 9), (-9, 7)], float)


@dataclass(frozen=True, eq=False)
class WearFit:
    """The maximum `value` of the log-likelihood over the `free` parameters, and the `point` that has it."""

    point: Floats
    free: list[int]
    value: float


class WearFitter:
    """Fits the wear, which is `sign` times the readings. Without a failure level `limit`, failures estimate it."""

    def __init__(self, likelihood: WearLikelihood, sign: float, limit: float | None, noisy: bool) -> None:
        self.likelihood, self.sign, self.noisy = likelihood, sign, noisy
        self.limit = math.inf if limit is None and not likelihood.failed.any() else limit
        self.unit = float(np.mean(np.abs(likelihood.rises)))
        self.rate = float(likelihood.rises.sum() / likelihood.spans.sum())

    def parameters(self, point: Floats) -> WearParameters:
        """Return the parameters at a point, in the units of the readings."""
        mean, log_scale, damage, lethal, height, log_noise = np.clip(point, -300, 300).tolist()
        scale, noise, limit = self.unit * math.exp(log_scale), math.exp(log_noise) if self.noisy else 0.0, self.limit
        if limit is None:
            limit = self.likelihood.highest + self.unit * (math.exp(height) - 3 * noise)
        shape = self.rate * math.exp(mean) / scale
        return WearParameters(shape, scale, self.unit * damage**2, math.sin(lethal) ** 2, limit, self.unit * noise)

    def objective(self, point: Floats) -> float:
        """Return the log-likelihood at a point, or a very low number if it is not finite."""
        with np.errstate(all="ignore"):
            value = self.likelihood(self.parameters(point))
        return value if math.isfinite(value) else -1e15

    def _initial_values(self, damage: bool, lethal: bool) -> Floats:
        """Return a point from the regression of the increments on their spans and on their counts of failures."""
        data, unit = self.likelihood, self.unit
        (rate, jump), *_ = np.linalg.lstsq(np.column_stack([data.spans, data.counts * damage]), data.rises, rcond=None)
        rate, jump = max(rate, 0.05 * self.rate), max(jump, 0.02 * unit) if damage else 0.0
        residuals = data.rises - rate * data.spans - jump * data.counts
        square = float(np.mean(residuals**2))
        noise = math.sqrt(max(-float(np.mean(residuals[1:] * residuals[:-1])), 0.02 * square, 1e-12 * unit**2))
        used_noise = noise if self.noisy else 0.0
        variance = max(np.mean(residuals**2 - jump**2 * data.counts) - 2 * used_noise**2, 0.1 * square)
        share = (data.together.sum() + 0.5) / (data.together.sum() + data.survived + 1) if lethal else 0.0
        logs = np.log([rate / self.rate, variance / (rate * data.spans.mean()) / unit + 1e-9])
        height = math.log(0.1 + 3 * used_noise / unit)
        point = [*logs, math.sqrt(jump / unit), math.asin(math.sqrt(share)), height, math.log(noise / unit)]
        return np.asarray(np.clip(point, *BOUNDS.T))

    def fit(self, damage: bool, lethal: bool, earlier: list[WearFit]) -> WearFit:
        """Return the fit with these interactions. It is never worse than the `earlier` fits that are nested in it."""
        used = {MEAN: True, SCALE: True, DAMAGE: damage, LETHAL: lethal, LIMIT: self.limit is None, NOISE: self.noisy}
        free, start = [j for j in used if used[j]], self._initial_values(damage, lethal)
        starts = [start, replaced(start, LIMIT, 3.0)] if used[LIMIT] else [start]
        best = max((self._maximise(point, free) for point in starts), key=lambda fit: fit.value)
        for simpler in earlier:
            if set(simpler.free) <= set(free) and simpler.value > best.value:
                nudged = self._maximise(np.where(simpler.point == 0, 0.1 * start, simpler.point), free)
                best = max(nudged, WearFit(simpler.point, free, simpler.value), key=lambda fit: fit.value)
        return best

    def _maximise(self, start: Floats, free: list[int]) -> WearFit:
        """Return the local maximum from `start`, by two rounds of L-BFGS-B in rescaled parameters."""
        objective, values, scale = restricted(self.objective, start, free), start[free], np.ones(len(free))
        for _ in range(2):
            scale = adaptive_scales(objective, values, 0.1 * scale)
            values = _scaled_search(objective, values, BOUNDS[free], scale)
        return WearFit(replaced(start, free, values), free, objective(values))

    def start_level(self, fit: WearFit) -> float:
        """Return the wear of a new component, from the first readings. It is zero unless they clearly say otherwise."""
        (level, age, counts), wear = self.likelihood.firsts.T, self.parameters(fit.point)
        if (age == 0).any():
            starts, variances = level[age == 0], np.full(np.sum(age == 0), wear.noise**2 + 1e-300)
        else:
            starts = level - wear.shape * wear.scale * age - wear.damage * counts
            variances = wear.shape * wear.scale**2 * age + wear.damage**2 * counts + wear.noise**2
        start = float(np.average(starts, weights=variances.min() / variances))
        return start if abs(start) > 3 * math.sqrt(variances.min() / np.sum(variances.min() / variances)) else 0.0

    def uncertainty(self, fit: WearFit, random: np.random.Generator) -> IntervalsAndDraws:
        """Return each parameter's profile-likelihood interval, and joint draws that have those intervals."""
        free, centre, count, bounds = fit.free, fit.point[fit.free], len(fit.free), BOUNDS[fit.free]
        objective = restricted(self.objective, fit.point, free)
        scale = adaptive_scales(objective, centre, np.full(count, 0.1))
        covariance = inverse_information(objective, centre, scale)
        errors, limits = np.sqrt(np.diag(covariance)), np.empty((2, count))
        for j, z in enumerate(Z * self._sandwich_factors(fit, scale, covariance)):
            nuisance = [i for i in range(count) if i != j and abs(covariance[i, j]) > 0.1 * errors[i] * errors[j]]
            if free[j] == LIMIT:
                limits[:, j] = centre[j] - Z * errors[j], centre[j] + Z * errors[j]
            else:
                steps = -z * errors[j], z * errors[j]
                limits[:, j] = [profile_limit(objective, centre, bounds, scale, j, nuisance, h, z) for h in steps]
        rooted = np.isin(free, (DAMAGE, LETHAL))  # These are near normal before their root is taken.
        lower, upper, centre = (np.where(rooted, x**2, x) for x in (*np.clip(limits, *bounds.T), centre))

        def at(scores: Floats) -> list[float]:
            values = centre + np.abs(scores) / Z * (np.where(scores > 0, upper, lower) - centre)
            point = replaced(fit.point, free, np.where(rooted, np.sqrt(np.maximum(values, 0)), values))
            wear = self.parameters(np.clip(point, *BOUNDS.T))
            return [wear.shape, wear.scale, wear.damage, wear.lethal, wear.noise]

        correlation = covariance / np.outer(errors, errors)
        scores = antithetic_normals(random, correlation)
        scores /= np.sqrt(np.mean(scores[: DRAWS // 2] ** 2, axis=0))
        axes = [steepest_direction(correlation, np.append([errors[MEAN], -errors[SCALE]], np.zeros(count - 2)))]
        axes += [correlation[free.index(j)] if j in free else np.zeros(count) for j in (SCALE, DAMAGE, LETHAL, NOISE)]
        keys = "shape", "scale", "damage_mean", "lethal_probability", "noise_sd"
        intervals = {key: sorted(at(z * axes[k])[k] for z in (-Z, Z)) for k, key in enumerate(keys)}
        return IntervalsAndDraws(intervals, dict(zip(keys, np.transpose([at(row) for row in scores]), strict=True)))

    def _sandwich_factors(self, fit: WearFit, scale: Floats, covariance: Floats) -> Floats:
        """Return how much to widen each interval: the ratio, from 1 to 4, of its sandwich error to its Wald error.

        Only noisy readings need that, as their normal likelihood misses the tails.
        """
        if not self.noisy:
            return np.ones(len(scale))

        def terms(point: Floats) -> Floats:
            return np.concatenate(self.likelihood.terms(self.parameters(point)))

        steps = 0.1 * scale[:, None] * np.eye(6)[fit.free]
        scores = np.array([terms(fit.point + h) - terms(fit.point - h) for h in steps]) / (0.2 * scale[:, None])
        return np.asarray(np.sqrt(np.clip(np.sum((covariance @ scores) ** 2, axis=1) / np.diag(covariance), 1, 16)))


def _scaled_search(objective: Objective, start: Floats, bounds: Floats, scale: Floats) -> Floats:
    """Return the point that L-BFGS-B reaches from `start`, in units of `scale`."""
    base, options = objective(start), {"eps": 1e-4, "gtol": 2e-3, "ftol": 1e-7, "maxiter": 60}
    limits = (bounds - start[:, None]) / scale[:, None]
    result = minimize(lambda x: base - objective(start + scale * x), 0 * start, bounds=limits, options=options)
    return np.asarray(np.clip(start + scale * result.x, *bounds.T))
