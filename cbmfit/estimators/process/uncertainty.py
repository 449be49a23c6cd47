"""Intervals for the parameters of a process, and joint draws of them.

Each coordinate gets a 95 % interval: from the curvature at the maximum where the data pin it down, and from the
profile likelihood where they do not. What is learnt from whole lives (the median rate and its spread, the law of the
onset) is widened by Student's t for the number of lives. A Gaussian copula with the curvature's correlations joins
these intervals, and carries them to the user's parameters.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri, stdtrit

from cbmfit.core.readings import Floats
from cbmfit.estimators.maximise import covariance, profile_limit, widths
from cbmfit.estimators.process.fitter import MleResult
from cbmfit.models.process.likelihood import Likelihood

Z = float(ndtri(0.975))
DRAWS = 100
DEAR_WORK = 4e6
PARTNERS = {
    "mean": ("spread", "noise_sd"),
    "spread": ("noise_sd", "rate_sd"),
    "power": ("mean", "spread", "onset.scale"),
    "noise_sd": ("spread", "onset.diffusion"),
    "rate_sd": ("mean", "spread"),
    "onset.scale": ("onset.shape",),
    "onset.shape": ("onset.scale",),
    "onset.diffusion": ("noise_sd",),
    "stress": ("mean", "spread", "rate_sd"),
    "onset_stress": ("onset.scale", "onset.shape"),
}
"""What is maximised again in a coordinate's profile, besides whatever is correlated with it."""
TO_DEVIATION = {"spread": 0.5, "noise_sd": 1.0, "rate_sd": 1.0, "onset.diffusion": 1.0}
"""Coordinates that may truly be zero, and the exponent that makes each a standard deviation."""


@dataclass(frozen=True, eq=False)
class Uncertainty:
    maximum: MleResult
    limits: Floats
    """Of each coordinate; infinite where the data set none."""
    correlation: Floats
    profiled: tuple[bool, ...]

    def point(self, scores: Floats) -> Floats:
        """The coordinates at these normal scores: a score of 1.96 is a coordinate's upper limit."""
        coordinates, centre = self.maximum.coordinates, self.maximum.point
        ends = np.where(scores > 0, self.limits[:, 1], self.limits[:, 0])
        ends = np.where(np.isfinite(ends), ends, np.clip(ends, *coordinates.bounds.T))
        share = np.abs(scores) / Z
        point = centre + share * (ends - centre)
        for j, name in enumerate(coordinates.names):
            if self.profiled[j] and (k := TO_DEVIATION.get(name)):
                ratio = 1 + share[j] * math.expm1(k * (ends[j] - centre[j]))
                point[j] = centre[j] + math.log(max(ratio, math.exp(k * (ends[j] - centre[j])) / 10, 1e-30)) / k
        point[1:] = np.clip(point[1:], *coordinates.bounds[1:].T)
        return np.asarray(point)

    def intervals(self) -> tuple[dict[str, tuple[float, float]], dict[str, float]]:
        """Each parameter's interval and standard error, along the direction in which it changes fastest."""
        coordinates = self.maximum.coordinates
        count = len(coordinates.names)
        nudged = [[coordinates.values(self.point(side * step)) for side in (1e-3, -1e-3)] for step in np.eye(count)]
        intervals, errors = {}, {}
        for name, value in coordinates.values(self.maximum.point).items():
            if isinstance(value, str):
                continue
            slope = np.array([(up[name] - down[name]) / (abs(value) or 1.0) for up, down in nudged])
            if not slope.any():
                continue
            slope /= np.abs(slope).max()
            way = self.correlation @ slope / math.sqrt(slope @ self.correlation @ slope)
            low, below, above, high = (coordinates.values(self.point(z * way))[name] for z in (-Z, -1, 1, Z))
            lead = int(np.argmax(np.abs(slope)))
            if abs(way[lead]) > 0.9:
                lower_open, upper_open = np.isinf(self.limits[lead])[:: 1 if slope[lead] > 0 else -1]
                low, high = (
                    (-math.inf if "stress." in name else 0.0) if lower_open else low,
                    math.inf if upper_open else high,
                )
            intervals[name], errors[name] = (min(low, value), max(high, value)), abs(above - below) / 2
        return intervals, errors

    def draws(self, random: np.random.Generator) -> list[Floats]:
        """In mirrored pairs, with exactly the right correlations."""
        half = random.standard_normal((DRAWS // 2, len(self.limits)))
        half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
        sizes, axes = np.linalg.eigh(self.correlation)
        half = half @ (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T
        points = [self.point(scores) for scores in np.concatenate([half, -half])]
        if self.maximum.coordinates.signed:  # A model that is to fail must keep wearing the way it was seen to.
            mean = self.maximum.point[0]
            for point in points:
                point[0] = math.copysign(max(abs(point[0]), 0.05 * abs(mean)), mean)
        return points


def uncertainty(maximum: MleResult) -> Uncertainty:
    coordinates, point, paths = maximum.coordinates, maximum.point, maximum.paths
    names, lives = coordinates.names, paths.lives
    scale = widths(maximum.objective, point, maximum.log_likelihood)
    if coordinates.signed:
        scale[0] = max(
            scale[0], math.sqrt(maximum.parameters.variance * coordinates.span**maximum.parameters.power / lives) / 3
        )
    matrix = covariance(maximum.objective, point, scale)
    errors = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(errors, errors)
    dear = isinstance(maximum.function, Likelihood) and maximum.function.work() > DEAR_WORK
    masked = "noise_sd" in names and errors[1] > 0.3 and not dear  # Noise hides the spread, and so the mean's error.
    limits, profiled = np.empty((len(names), 2)), []
    stresses = coordinates.stresses
    terms = len(stresses.conditions) if stresses else 0
    fixed = bool(stresses and not np.diff(stresses.terms, axis=0)[paths.later[1:]].any())  # In each life.
    scattered = _errors_between_lives(maximum, matrix, scale) if stresses and lives > terms + 2 else 0 * errors
    for j, name in enumerate(names):
        by_lives = name in ("rate_sd", "onset.shape") or (name == "onset.scale" and "onset.shape" in names)
        of_rate = name == "mean" or name.startswith("stress.")
        by_lives |= ("rate_sd" in names and (name == "mean" or (of_rate and fixed))) or name.startswith("onset_stress.")
        lost = 1 + terms * (fixed or name.startswith("onset"))
        count, fitted = (lives, lost) if by_lives else (paths.observations, len(names))
        if name in ("mean", "spread") and masked and not by_lives:  # Satterthwaite's degrees of freedom.
            count, fitted = min(max(lives, 2) + 1 + int(2 / errors[1] ** 2), count - 1), 1
        t = float(stdtrit(max(count - fitted, 1), 0.975))
        weak = errors[j] > (0.8 if dear else 0.25) or (by_lives and lives < 30 and not dear)
        profiled.append(bool(masked and not by_lives if name == "mean" else weak))
        if profiled[-1]:
            z = math.sqrt(count * math.log1p(t * t / max(count - fitted, 1)))
            partners = PARTNERS.get(name) or PARTNERS[name.partition(".")[0]]
            linked = [i for i, other in enumerate(names) if other in partners or abs(correlation[i, j]) > 0.25]
            free = [i for i in linked if i != j]
            limits[j] = [
                profile_limit(maximum.objective, point, coordinates.bounds, scale, j, free, side * z * errors[j], z)
                for side in (-1, 1)
            ]
        else:
            half = t * errors[j] * math.sqrt(count / max(count - fitted, 1))
            limits[j] = point[j] - half, point[j] + half
        spare = max(lives - 1 - terms, 1)
        if of_rate and (scattered[j] / errors[j]) ** 2 > chdtri(spare, 0.01) / spare:
            half = float(stdtrit(spare, 0.975)) * scattered[j]
            limits[j] = min(limits[j, 0], point[j] - half), max(limits[j, 1], point[j] + half)
    return Uncertainty(maximum, limits, correlation, tuple(profiled))


def _errors_between_lives(maximum: MleResult, matrix: Floats, scale: Floats) -> Floats:
    """Sandwich errors. Units that differ for other reasons would otherwise pass for a sure effect of their stress."""
    assert maximum.coordinates.stresses is not None
    lives = maximum.paths.lives

    def by_life(point: Floats) -> Floats:
        likelihood = maximum.at(point)
        return likelihood.evaluate(maximum.coordinates.law(point), likelihood.nodes).by_life

    scores = np.array([by_life(maximum.point + step) - by_life(maximum.point - step) for step in 0.2 * np.diag(scale)])
    pulls = matrix @ (scores / (0.4 * scale[:, None]))
    return np.asarray(
        np.sqrt(pulls.var(axis=1) * lives**2 / (lives - 1 - len(maximum.coordinates.stresses.conditions)))
    )
