"""The Archimedean copulas of Clayton, Gumbel and Frank.

    C(u) = psi(t_1 + ... + t_d),    where psi is the generator, and psi(t_i) = u_i.

The density and Rosenblatt's transform are ratios of derivatives of psi. All is done in logs, t included, so that it
holds from independence to a tau of 0.999. Samples come from Marshall and Olkin's (1988) frailties.
"""

import math
from abc import abstractmethod
from functools import reduce

import numpy as np
from scipy.optimize import brentq

from cbmfit.core.readings import Floats
from cbmfit.models.joint.family import MAX_TAU, CopulaFamily, LogDensity, Scores, library

NEAR_ZERO = 1e-7
"""The stand-in for a theta of zero, at which the formulas are limits."""


def log_sum(a: Floats, b: Floats | float) -> Floats:
    """Return `np.logaddexp` of finite values, several times as fast."""
    return np.asarray(np.maximum(a, b) + np.log1p(np.exp(-np.minimum(np.abs(a - b), 100.0))))


def log_stable(random: np.random.Generator, alpha: float, size: int, tilt: float = 0.0) -> Floats:
    """Draw the log of a stable variable S with Laplace transform exp(-s**alpha), its density weighted by S**-tilt.

    This uses Kanter's (1975) representation, in which the weight factors into one on the angle and one on the
    exponential.
    """
    if alpha >= 1.0:
        return np.zeros(size)

    def zolotarev(x: Floats) -> Floats:
        sines = alpha * np.log(np.sin(alpha * x)) + (1 - alpha) * np.log(np.sin((1 - alpha) * x)) - np.log(np.sin(x))
        return np.asarray(sines / alpha)

    share = random.uniform(1e-12, 1 - 1e-12, size)
    if tilt:
        edges = np.linspace(0, 1, 2049) ** 2
        weights = -tilt * zolotarev(math.pi * (edges[1:] + edges[:-1]) / 2)
        below = np.cumsum(np.append(0, np.exp(weights - weights.max()) * np.diff(edges)))
        share = np.interp(share * below[-1], below, edges)
    power = (1 - alpha) / alpha
    return np.asarray(zolotarev(math.pi * share) - power * np.log(random.standard_gamma(1 + tilt * power, size)))


def power_derivatives(alpha: float, order: int) -> Floats:
    """Return the a[k, j] with |d^k/dt^k g(t**alpha)| = t**-k * sum over j of a[k, j] * t**(alpha j) * |g^(j)|."""
    table, j = np.zeros((order + 1, order + 1)), np.arange(order + 1)
    table[0, 0] = 1.0
    for k in range(order):
        table[k + 1] = np.maximum(k - alpha * j, 0) * table[k] + alpha * np.roll(table[k], 1)
    return table


class Archimedean(CopulaFamily):
    """A family that is defined by its generator psi."""

    @abstractmethod
    def inverse_generator(self, scores: Scores, theta: float) -> tuple[Floats, Floats]:
        """Return the logs of each t_i and of the size of its slope in u_i."""

    @abstractmethod
    def log_derivative(self, order: int, log_t: Floats, theta: float) -> Floats:
        """Return the log of the size of this derivative of psi."""

    @abstractmethod
    def log_frailty(self, random: np.random.Generator, size: int, theta: float) -> Floats:
        """Draw the log of the frailty, whose Laplace transform is psi."""

    def density(self, scores: Scores, df: float) -> LogDensity:
        def log_density(theta: float) -> Floats:
            theta = max(theta, NEAR_ZERO)
            log_t, slopes = self.inverse_generator(scores, theta)
            return np.asarray(self.log_derivative(len(log_t), reduce(log_sum, log_t), theta) + slopes.sum(axis=0))

        return log_density

    def rosenblatt(self, scores: Scores, theta: float, df: float) -> Floats:
        theta, uniforms = max(theta, NEAR_ZERO), scores.values
        sums = np.logaddexp.accumulate(self.inverse_generator(scores, theta)[0])
        for k in range(1, len(uniforms)):
            uniforms[k] = np.exp(self.log_derivative(k, sums[k], theta) - self.log_derivative(k, sums[k - 1], theta))
        return uniforms

    def sample(self, random: np.random.Generator, shape: tuple[int, int], theta: float, df: float) -> Floats:
        return self.log_frailty(random, shape[1], max(theta, NEAR_ZERO)) - np.log(random.standard_exponential(shape))


class Clayton(Archimedean):
    """Clayton's copula, psi(t) = (1 + t) ** (-1 / theta). Small increments come together."""

    name = "clayton"

    def theta(self, x: float) -> float:
        return 2 * math.expm1(x)

    def coordinate(self, theta: float) -> float:
        return math.log1p(theta / 2)

    def tau(self, theta: float) -> float:
        return float(library().ClaytonCopula().tau(theta)) if theta else 0.0

    def from_tau(self, tau: float) -> float:
        return float(library().ClaytonCopula().theta_from_tau(tau))

    def tails(self, theta: float, df: float) -> tuple[float, float]:
        return math.pow(2, -1 / max(theta, NEAR_ZERO)), 0.0

    def density(self, scores: Scores, df: float) -> LogDensity:
        """Return the log density in closed form, which is three times as fast as the general one."""
        depths = np.sort(-scores.mapped("log", np.log), axis=0)
        count, total, deepest, others = len(depths), depths.sum(axis=0), depths[-1], depths[:-1]

        def log_density(theta: float) -> Floats:
            theta = max(theta, NEAR_ZERO)
            rest = -(np.exp(theta * (others - deepest)) * np.expm1(-theta * others)).sum(axis=0)
            prefactor = np.log1p(theta * np.arange(count)).sum()
            return np.asarray(
                prefactor + (theta + 1) * total - (1 / theta + count) * (theta * deepest + np.log1p(rest))
            )

        return log_density

    def inverse_generator(self, scores: Scores, theta: float) -> tuple[Floats, Floats]:
        depth = -np.log(scores.grid)
        log_t = theta * depth + np.log(-np.expm1(-theta * depth))
        return log_t[scores.index], (math.log(theta) + (theta + 1) * depth)[scores.index]

    def log_derivative(self, order: int, log_t: Floats, theta: float) -> Floats:
        return sum(math.log(1 / theta + j) for j in range(order)) - (1 / theta + order) * log_sum(log_t, 0.0)

    def log_frailty(self, random: np.random.Generator, size: int, theta: float) -> Floats:
        gamma = random.standard_gamma(1 + 1 / theta, size)
        return np.asarray(np.log(gamma) - theta * random.standard_exponential(size))


class Gumbel(Archimedean):
    """Gumbel's copula, psi(t) = exp(-t ** (1 / theta)). Large increments come together."""

    name = "gumbel"

    def theta(self, x: float) -> float:
        return math.exp(x)

    def coordinate(self, theta: float) -> float:
        return math.log(theta)

    def tau(self, theta: float) -> float:
        return float(library().GumbelCopula().tau(theta))

    def from_tau(self, tau: float) -> float:
        return float(library().GumbelCopula().theta_from_tau(tau))

    def tails(self, theta: float, df: float) -> tuple[float, float]:
        return 0.0, 2 - math.pow(2, 1 / theta)

    def inverse_generator(self, scores: Scores, theta: float) -> tuple[Floats, Floats]:
        log_log = scores.mapped("log log", lambda u: np.log(-np.log(u)))
        return theta * log_log, math.log(theta) + (theta - 1) * log_log - scores.mapped("log", np.log)

    def log_derivative(self, order: int, log_t: Floats, theta: float) -> Floats:
        root = np.exp(log_t / theta)
        rest = np.polyval(power_derivatives(1 / theta, order)[order, :0:-1], root)
        return np.asarray(np.log(np.maximum(rest, 1e-300)) + (1 / theta - order) * log_t - root)

    def log_frailty(self, random: np.random.Generator, size: int, theta: float) -> Floats:
        return log_stable(random, 1 / theta, size)


class Frank(Archimedean):
    """Frank's copula, psi(t) = -log(1 - (1 - exp(-theta)) exp(-t)) / theta.

    A negative theta reflects the second of a pair.
    """

    name = "frank"

    def theta(self, x: float) -> float:
        return 8 * math.sinh(x)

    def coordinate(self, theta: float) -> float:
        return math.asinh(theta / 8)

    def tau(self, theta: float) -> float:
        size = abs(theta)  # The library's tau is wrong below zero, and overflows far above it.
        tau = 1 - 4 / size + 2 * math.pi**2 / 3 / size**2 if size > 40 else library().FrankCopula().tau(size)
        return math.copysign(tau, theta)

    def from_tau(self, tau: float) -> float:
        return math.copysign(brentq(lambda theta: self.tau(theta) - abs(tau), 0, 5 / (1 - abs(tau))), tau)

    def min_tau(self, count: int) -> float:
        return -MAX_TAU if count == 2 else 0.0

    def inverse_generator(self, scores: Scores, theta: float) -> tuple[Floats, Floats]:
        u = scores.grid
        slope = -theta * u - np.log(-np.expm1(-theta * u))
        odds = slope + np.log(-np.expm1(theta * (u - 1)))
        log_t = np.log(np.log1p(np.exp(np.maximum(odds, -40.0)))) + np.minimum(odds + 40.0, 0.0)
        return log_t[scores.index], (math.log(theta) + slope)[scores.index]

    def log_derivative(self, order: int, log_t: Floats, theta: float) -> Floats:
        """Return the log of the size of this derivative of psi.

        It is a polylogarithm of z = (1 - exp(-theta)) exp(-t): an Eulerian polynomial over a power of 1 - z.
        """
        t = np.exp(np.maximum(log_t, -40.0))
        log_z = math.log(-math.expm1(-theta)) - t
        log_rest = log_sum(np.log(-np.expm1(-t)) + np.minimum(log_t + 40.0, 0.0), -theta - t)
        eulerian = np.ones(1)
        for n in range(2, order):
            eulerian = np.arange(1, n + 1) * np.append(eulerian, 0) + np.arange(n, 0, -1) * np.append(0, eulerian)
        prefactor = np.log(np.polyval(eulerian, np.exp(log_z))) if order > 2 else 0.0
        return np.asarray(log_z + prefactor - order * log_rest - math.log(theta))

    def log_frailty(self, random: np.random.Generator, size: int, theta: float) -> Floats:
        """Draw the log of a logarithmic series variable, as a mixture of geometric distributions (Kemp 1981)."""
        depth = theta * random.uniform(1e-12, 1, size)
        near = np.minimum(depth, 20.0)
        log_ratio = np.log(random.standard_exponential(size) / -np.log(-np.expm1(-near))) + depth - near
        return np.asarray(np.log1p(np.floor(np.exp(np.minimum(log_ratio, 30.0)))) + np.maximum(log_ratio - 30.0, 0.0))

    def density(self, scores: Scores, df: float) -> LogDensity:
        """Return the log density. That of a pair is in closed form, which is three times as fast."""
        if len(scores.index) > 2:
            return super().density(scores, df)
        first, second = scores.values

        def of_pairs(theta: float) -> Floats:
            other, size = second if theta >= 0 else 1 - second, max(abs(theta), NEAR_ZERO)
            high, gap = size * np.maximum(first, other), size * np.abs(first - other)
            rest = -np.expm1(-high) - np.exp(-gap) * np.expm1(high - size)
            return np.asarray(math.log(-size * math.expm1(-size)) - gap - 2 * np.log(rest))

        return of_pairs

    def rosenblatt(self, scores: Scores, theta: float, df: float) -> Floats:
        if theta >= 0:
            return super().rosenblatt(scores, theta, df)
        return _reflected(Scores.of(super().rosenblatt(_reflected(scores), -theta, df))).values

    def sample(self, random: np.random.Generator, shape: tuple[int, int], theta: float, df: float) -> Floats:
        values = super().sample(random, shape, abs(theta), df)
        values[1] *= math.copysign(1.0, theta)
        return values


def _reflected(scores: Scores) -> Scores:
    """Return a pair of scores with the second one, v, replaced by 1 - v."""
    first, second = scores.values
    return Scores.of(np.array([first, 1 - second]))
