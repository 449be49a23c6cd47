"""The distribution of the lengths of lives, and the effect of operating conditions on it, by maximum likelihood.

Conditions speed a life's clock by `exp(sum of coefficient * term)`, as in an accelerated failure time model, and T is
the life on that clock. A life of unknown length enters by samples of its posterior, reweighted from the prior that
they were drawn under, so the likelihood is that of the observed data. Lives that were first seen late count given
that they had lasted so long.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from cbmfit.core.readings import Flags, Floats
from cbmfit.estimators.intervals import inverse_information
from cbmfit.estimators.maximise import adaptive_scales
from cbmfit.models.path.lengths import LifeDistribution

USUAL_LIFE_SD = 0.35
"""The centre of a weak prior on `life_sd`, which decides only if there are one or two lives."""
MOST_GROUPS, LIVES_FOR_A_GROUP, LEAST_GROUP_SD = 5, 10, 0.08
WIDER_BY = 0.6
"""The wide group's standard deviation is larger by this share, but by no more than half of this in log T."""
ONE_GROUP = LifeDistribution(np.ones(1), np.zeros(1), np.ones(1))


class Clocks:
    """The conditions of some lives. A value holds since the reading before it, and the last holds for ever."""

    def __init__(self, ages: Sequence[Floats], terms: Sequence[Floats]) -> None:
        self.ages, self.terms = ages, terms
        self.last_terms = np.array([values[-1] for values in terms])
        self.varying = [k for k, values in enumerate(terms) if (values != values[-1]).any()]

    def of_life(self, k: int, coefficients: Floats) -> Floats:
        """Return the ages of life k's readings at the reference conditions."""
        if not len(coefficients):
            return self.ages[k]
        return np.cumsum(np.diff(self.ages[k], prepend=0.0) * np.exp(np.clip(self.terms[k] @ coefficients, -40, 40)))

    def converted(self, coefficients: Floats, ages: Floats, back: bool = False) -> tuple[Floats, Floats]:
        """Return each life's row of ages as at the reference conditions (or `back`), and the log of the speed."""
        speeds = np.clip(self.last_terms @ coefficients, -40, 40)[:, None] * np.ones(ages.shape)
        result = ages * np.exp(-speeds if back else speeds)
        for k in self.varying:
            source, target = np.append(0, self.ages[k]), np.append(0, self.of_life(k, coefficients))
            if back:
                source, target = target, source
            beyond = np.maximum(ages[k] - source[-1], 0) * np.exp(-speeds[k] if back else speeds[k])
            result[k] = np.interp(ages[k], source, target) + beyond
            steps = np.minimum(np.searchsorted(source[1:], ages[k]), len(source) - 2)
            speeds[k] = np.clip(self.terms[k][steps] @ coefficients, -40, 40)
        return result, speeds


class LifeFit(NamedTuple):
    """The log of `life`, the log of `life_sd` and the coefficients of the conditions, and the standardised groups."""

    point: Floats
    groups: LifeDistribution = ONE_GROUP

    @property
    def coefficients(self) -> Floats:
        return self.point[2:]

    def distribution(self) -> LifeDistribution:
        sd = math.exp(self.point[1])
        return LifeDistribution(self.groups.weights, self.point[0] + sd * self.groups.means, sd * self.groups.sds)


@dataclass(frozen=True, eq=False)
class LifeLikelihood:
    """The log-likelihood of the `point` of a `LifeFit`, for lognormal lives."""

    clocks: Clocks
    lengths: Floats
    """A row of samples of each life's length on the calendar. A known length is repeated."""
    log_proposal: Floats
    """The log density of the log of each sample, under the prior that it was drawn with. It is 0 for a known one."""
    entries: Floats
    """The age that each life had to reach to be seen at all."""

    def log_densities(self, fit: LifeFit) -> Floats:
        """Return the log density of the log of each length."""
        lengths, speeds = self.clocks.converted(fit.coefficients, self.lengths)
        return np.asarray(fit.distribution().log_density(np.log(lengths)) + speeds + np.log(self.lengths / lengths))

    def __call__(self, point: Floats) -> float:
        fit = LifeFit(point)
        total = logsumexp(self.log_densities(fit) - self.log_proposal, axis=1).sum()
        entries = self.clocks.converted(fit.coefficients, self.entries[:, None])[0]
        total -= fit.distribution().log_survival(np.log(entries[entries > 0])).sum()
        ranges = np.array(
            [np.ptp(np.concatenate(column)) for column in zip(*(x.T for x in self.clocks.terms), strict=True)]
        )
        # The first term is that of restricted likelihood, and the other two are weak priors.
        total += min(len(point) - 1, len(self.lengths)) * point[1] - 0.5 * (point[1] - math.log(USUAL_LIFE_SD)) ** 2
        return float(total - 0.5 * np.sum((fit.coefficients * ranges / 5) ** 2))

    def scales(self, point: Floats) -> Floats:
        return adaptive_scales(self, point, np.full(len(point), 0.05))

    def maximised(self, point: Floats) -> Floats:
        scales = self.scales(point)
        bounds = [(None, None)] * len(point)
        bounds[1] = tuple((np.log([1e-3, 3.0]) - point[1]) / scales[1])
        found = minimize(
            lambda x: -self(point + scales * x), np.zeros_like(point), method="L-BFGS-B", bounds=bounds, tol=1e-7
        )
        return np.asarray(point + scales * found.x)

    def covariance(self, point: Floats) -> Floats:
        return inverse_information(self, point, self.scales(point))


def life_groups(fit: LifeFit, logs: Floats, known: Flags) -> LifeDistribution:
    """Return the standardised mixture for lives with these rows of samples of log T, of which some are `known`.

    The number of groups is chosen by BIC. A last, wide group has the weight 1 / (n + 2), since a new life falls outside
    the range of n others with a probability of about twice that.
    """
    life_sd = math.exp(fit.point[1])
    scores = (logs - fit.point[0]) / life_sd
    count, best, lowest = len(scores), ONE_GROUP, math.inf
    most = min(known.sum() // LIVES_FOR_A_GROUP, MOST_GROUPS) if known.mean() > 0.5 else 1
    values = np.append(scores[known, 0], scores[~known])
    weights = np.append(np.ones(known.sum()), np.full(scores[~known].size, 1 / scores.shape[1]))
    for size in range(1, max(most, 1) + 1):
        mixture = ONE_GROUP if size == 1 else _mixture(values, weights, size)
        bic = (3 * size - 1) * math.log(count) - 2 * weights @ mixture.log_density(values)
        if bic < lowest:
            best, lowest = mixture, bic
    wide = 1 / (count + 2)
    return LifeDistribution(
        np.append(best.weights * (1 - wide), wide),
        np.append(best.means, 0),
        np.append(best.sds, 1 + min(WIDER_BY, WIDER_BY / (2 * life_sd))),
    )


def _mixture(values: Floats, weights: Floats, size: int) -> LifeDistribution:
    """Return a normal mixture by the EM algorithm. Each group's variance is shrunk towards the pooled one."""
    means = np.quantile(values, (np.arange(size) + 0.5) / size, weights=weights, method="inverted_cdf")
    shares, sds = np.full(size, 1 / size), np.full(size, 1 / size)
    for _ in range(60):
        members = weights[:, None] * softmax(
            np.log(shares / sds) - 0.5 * ((values[:, None] - means) / sds) ** 2, axis=1
        )
        counts = members.sum(axis=0) + 1e-9
        shares, means = (counts + 1) / (counts + 1).sum(), values @ members / counts
        squares = np.sum(members * (values[:, None] - means) ** 2, axis=0)
        pooled = squares.sum() / (counts.sum() - size)
        sds = np.maximum(np.sqrt((squares + 3 * pooled) / (counts + 2) * (1 + 1 / (counts + 1))), LEAST_GROUP_SD)
    return LifeDistribution(shares, means, sds)
