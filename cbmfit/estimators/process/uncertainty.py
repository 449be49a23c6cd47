"""Confidence intervals for the parameters of a process, and joint draws of them.

Each parameter of the fit gets a 95 % interval: a Wald interval where the data determine it well, and a
profile-likelihood interval where they do not. What is learnt from whole lives (the median rate, the random effects and
the distribution of the onset) is widened by Student's t for the number of lives. A Gaussian copula with the
correlations of the observed information joins these intervals, and carries them to the parameters of a model file.
"""

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import chdtri, stdtrit

from cbmfit.core.readings import Floats
from cbmfit.estimators.intervals import DRAWS, Z, inverse_information, profile_limit, steepest_direction
from cbmfit.estimators.maximise import curvature_scales
from cbmfit.estimators.process.parameterisation import Parameterisation
from cbmfit.estimators.process.result import MleResult
from cbmfit.estimators.record import Uncertainty, covering
from cbmfit.models.process.likelihood import Likelihood
from cbmfit.models.process.onset import MANY_LIVES

EXPENSIVE_WORK = 4e6
"""Above this cost of one evaluation of the likelihood, only the least certain parameters are profiled."""
EXPENSIVE_ROBUST_WORK = 1e5
"""The same under robust noise, which has more parameters to profile, and to maximise again in each profile."""
NUISANCE = {
    "mean": ("spread", "noise_sd"),
    "spread": ("noise_sd", "rate_sd"),
    "power": ("mean", "spread", "onset.scale"),
    "noise_sd": ("spread", "onset.diffusion"),
    "spike_probability": ("spike_sd", "noise_sd"),
    "spike_sd": ("spike_probability",),
    "rate_sd": ("mean", "spread"),
    "onset.scale": ("onset.shape",),
    "onset.shape": ("onset.scale",),
    "onset.diffusion": ("noise_sd",),
    "stress": ("mean", "spread", "rate_sd"),
    "onset_stress": ("onset.scale", "onset.shape"),
}
"""The parameters that are maximised again in each one's profile likelihood, besides those correlated with it."""
TO_DEVIATION = {"spread": 0.5, "noise_sd": 1.0, "rate_sd": 1.0, "onset.diffusion": 1.0}
"""The parameters that may truly be zero, and the exponent that makes each a standard deviation."""


@dataclass(frozen=True, eq=False)
class SamplingDistribution:
    """The approximate joint distribution of an estimate, as a function of correlated normal scores."""

    space: Parameterisation
    centre: Floats
    """The estimate."""
    covariance: Floats
    """The inverse of the observed information."""
    limits: Floats
    """The lower and upper 95 % limit of each parameter of the fit. They are infinite where the data set none."""
    correlation: Floats
    profiled: list[bool]

    def moved_to(self, result: MleResult) -> "SamplingDistribution":
        """Return the distribution of a fit to other lives of the same fleet, as information grows with their number.

        A profile-likelihood interval keeps its width, which may span many orders of magnitude of a vanishing variance.
        """
        old, new = self.space.paths, result.paths
        factors = np.where(self.profiled, 1.0, math.sqrt(old.lives / new.lives))
        if self.space.signed_drift:  # It alone is not a log, so it has a unit.
            factors[0] *= old.wear_unit / new.wear_unit
        limits = result.point[:, None] + factors[:, None] * (self.limits - self.centre[:, None])
        covariance = self.covariance * np.outer(factors, factors)
        return replace(self, space=result.space, centre=result.point, covariance=covariance, limits=limits)

    def point(self, scores: Floats) -> Floats:
        """Return the point at these normal scores. A score of 1.96 puts a parameter at its upper limit."""
        space, centre = self.space, self.centre
        ends = np.where(scores > 0, self.limits[:, 1], self.limits[:, 0])
        ends = np.where(np.isfinite(ends), ends, np.clip(ends, *space.bounds.T))
        share = np.abs(scores) / Z
        point = centre + share * (ends - centre)
        for j, name in enumerate(space.names):
            if self.profiled[j] and (k := TO_DEVIATION.get(name)):
                ratio = 1 + share[j] * math.expm1(k * (ends[j] - centre[j]))
                point[j] = centre[j] + math.log(max(ratio, math.exp(k * (ends[j] - centre[j])) / 10, 1e-30)) / k
        point[1:] = np.clip(point[1:], *space.bounds[1:].T)
        return np.asarray(point)

    def intervals(self) -> Uncertainty:
        """Return the interval and standard error of each key of the model file, along its steepest direction."""
        space, uncertainty = self.space, Uncertainty()
        nudged = [[space.values(self.point(h * axis)) for h in (1e-3, -1e-3)] for axis in np.eye(len(space.names))]
        for name, value in space.values(self.centre).items():
            if isinstance(value, str):
                continue
            gradient = np.array([(up[name] - down[name]) / (abs(value) or 1.0) for up, down in nudged])
            if not gradient.any():
                continue
            gradient /= np.abs(gradient).max()
            direction = steepest_direction(self.correlation, gradient)
            low, below, above, high = (space.values(self.point(z * direction))[name] for z in (-Z, -1, 1, Z))
            main = int(np.argmax(np.abs(gradient)))
            if abs(direction[main]) > 0.9:
                lower_open, upper_open = np.isinf(self.limits[main])[:: 1 if gradient[main] > 0 else -1]
                if lower_open:
                    low = -math.inf if "stress." in name else 0.0
                if upper_open:
                    high = math.inf
            uncertainty.intervals[name] = covering(value, low, high)
            uncertainty.standard_errors[name] = abs(above - below) / 2
        return uncertainty

    def draws(self, random: np.random.Generator) -> list[Floats]:
        """Return random points in antithetic pairs, whose scores have exactly the right correlations."""
        half = random.standard_normal((DRAWS // 2, len(self.limits)))
        half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
        eigenvalues, axes = np.linalg.eigh(self.correlation)
        half = half @ (axes * np.sqrt(np.maximum(eigenvalues, 0))) @ axes.T
        points = [self.point(scores) for scores in np.concatenate([half, -half])]
        if self.space.signed_drift:  # A drift that turned round would never reach the failure level.
            mean = self.centre[0]
            for point in points:
                point[0] = math.copysign(max(abs(point[0]), 0.05 * abs(mean)), mean)
        return points


_distributions = WeakKeyDictionary[MleResult, SamplingDistribution]()


def sampling_distribution(result: MleResult) -> SamplingDistribution:
    """Return the distribution of a fit's estimate. It is computed once."""
    if result.parent:
        return sampling_distribution(result.parent).moved_to(result)
    if result not in _distributions:
        _distributions[result] = _from_likelihood(result)
    return _distributions[result]


def _from_likelihood(result: MleResult) -> SamplingDistribution:
    """Return the distribution of a fit's estimate, with a Wald or profile-likelihood interval for each parameter."""
    space, point, paths, objective = result.space, result.point, result.paths, result.objective
    names, lives, stresses = space.names, paths.lives, space.stresses
    scale = curvature_scales(objective, point, result.log_likelihood)
    if space.signed_drift:
        fitted = result.parameters
        scale[0] = max(scale[0], math.sqrt(fitted.variance * space.span**fitted.power / lives) / 3)
    covariance = inverse_information(objective, point, scale)
    errors = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(errors, errors)
    work = result.function.work() if isinstance(result.function, Likelihood) else 0.0
    slow_robust = result.variant.robust and work > EXPENSIVE_ROBUST_WORK
    slow_profiles = slow_robust or (lives > MANY_LIVES and result.variant.onset)
    expensive = slow_profiles or work > EXPENSIVE_WORK
    masked = "noise_sd" in names and errors[1] > 0.3 and not expensive  # Noise hides the spread, and the mean's error.
    limits, profiled = np.empty((len(names), 2)), []
    terms = len(stresses.conditions) if stresses else 0
    stress_is_per_life = bool(stresses and not np.diff(stresses.terms, axis=0)[paths.later[1:]].any())
    life_freedom = max(lives - 1 - terms, 1)
    robust = _sandwich_errors(result, covariance, scale, life_freedom) if terms and lives > terms + 2 else 0 * errors
    for j, name in enumerate(names):
        of_rate = name == "mean" or name.startswith("stress.")
        by_lives = name in ("rate_sd", "onset.shape") or name.startswith("onset_stress.")
        by_lives |= name == "onset.scale" and "onset.shape" in names
        by_lives |= "rate_sd" in names and (name == "mean" or (of_rate and stress_is_per_life))
        if by_lives:
            size, used = lives, 1 + terms if stress_is_per_life or name.startswith("onset") else 1
        elif masked and name in ("mean", "spread"):  # Satterthwaite's degrees of freedom.
            size, used = min(max(lives, 2) + 1 + int(2 / errors[1] ** 2), paths.observations - 1), 1
        else:
            size, used = paths.observations, len(names)
        freedom = max(size - used, 1)
        t = float(stdtrit(freedom, 0.975))
        vague = errors[j] > (0.8 if expensive else 0.25) or (by_lives and lives < 30 and not expensive)
        profiled.append(bool(masked and not by_lives if name == "mean" else vague))
        if profiled[j]:
            z = math.sqrt(size * math.log1p(t * t / freedom))
            nuisance = NUISANCE.get(name) or NUISANCE[name.partition(".")[0]]
            free = [i for i, key in enumerate(names) if i != j and (key in nuisance or abs(correlation[i, j]) > 0.25)]
            if slow_profiles:  # Each nuisance parameter costs hundreds of evaluations, so only the close ones move.
                free = [i for i in free if abs(correlation[i, j]) > 0.5]
            steps = -z * errors[j], z * errors[j]
            limits[j] = [profile_limit(objective, point, space.bounds, scale, j, free, step, z) for step in steps]
        else:
            half_width = t * errors[j] * math.sqrt(size / freedom)
            limits[j] = point[j] - half_width, point[j] + half_width
        if of_rate and (robust[j] / errors[j]) ** 2 > chdtri(life_freedom, 0.01) / life_freedom:
            half_width = float(stdtrit(life_freedom, 0.975)) * robust[j]
            limits[j] = min(limits[j, 0], point[j] - half_width), max(limits[j, 1], point[j] + half_width)
    return SamplingDistribution(space, point, covariance, limits, correlation, profiled)


def _sandwich_errors(result: MleResult, covariance: Floats, scale: Floats, freedom: int) -> Floats:
    """Return robust standard errors, clustered by life.

    Without them, units that differ for other reasons would pass for a precisely known effect of their stress.
    """

    def by_life(point: Floats) -> Floats:
        likelihood = result.space.accelerated(result.likelihood, point)
        return likelihood.evaluate(result.space.parameters(point), likelihood.nodes).by_life

    scores = np.array([by_life(result.point + step) - by_life(result.point - step) for step in 0.2 * np.diag(scale)])
    influence = covariance @ (scores / (0.4 * scale[:, None]))
    return np.asarray(np.sqrt(influence.var(axis=1) * result.paths.lives**2 / freedom))
