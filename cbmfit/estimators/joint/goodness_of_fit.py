"""Goodness-of-fit tests of a copula.

Rosenblatt's transform turns the rows into independent uniforms if the copula is right. The Cramér-von Mises statistic
`S = n * integral of (D(u) - prod(u))**2` measures how far their empirical distribution function D is from that, and a
parametric bootstrap gives its p-value (Genest, Rémillard and Beaudoin 2009). A two-sample Kolmogorov-Smirnov test
against a simulated sample serves any model that can be simulated, as in Li's thesis.
"""

import math
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import kolmogorov

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.kendall import dominated_weights
from cbmfit.core.readings import Floats
from cbmfit.core.run import Run
from cbmfit.estimators.joint.pseudo_likelihood import FittedCopula, estimate
from cbmfit.estimators.joint.ranks import JointObservations
from cbmfit.models.joint.base import Pair
from cbmfit.models.joint.family import Scores, ranks
from cbmfit.parallel.tasks import map_tasks

BATCH = 25


@compiled_inline
def _overlap(rest: Floats) -> float:
    """Return the sum, over all pairs of rows, of the product of their smaller entries."""
    total = 0.0
    for i in range(len(rest)):
        for j in range(i + 1):
            term = 1.0 if i == j else 2.0
            for k in range(rest.shape[1]):
                term *= min(rest[i, k], rest[j, k])
            total += term
    return total


def cramer_von_mises(uniforms: Floats) -> float:
    """Return the statistic S_n^(B) of these values against independent uniforms."""
    (count, size), rest = uniforms.shape, 1 - uniforms
    if count == 2:  # The double sum over the rows, in n log n.
        first, second = ranks(uniforms)
        lower = dominated_weights(first, size - 1 - second, rest[1])
        lower = lower + rest[1] * dominated_weights(first, second, np.ones(size))
        overlap = float(rest[0] @ (2 * lower + rest[1]))
    else:
        overlap = _overlap(np.ascontiguousarray(rest.T))
    return float(size / 3**count - np.prod(1 - uniforms**2, axis=0).sum() / 2 ** (count - 1) + overlap / size)


def statistic(fit: FittedCopula, scores: Scores) -> float:
    """Return the Cramér-von Mises statistic of the scores' Rosenblatt transform under a fitted copula."""
    return cramer_von_mises(fit.family.rosenblatt(scores, fit.theta, fit.df))


def replicate(fit: FittedCopula, scores: Scores, random: np.random.Generator) -> Scores:
    """Return the ranks of a sample from a fitted copula, with the size and ties of these scores (Kojadinovic 2017)."""
    order = ranks(fit.draw(random, *scores.index.shape))
    return Scores(scores.grid, np.take_along_axis(np.sort(scores.index), order, axis=1), scores.known)


def bootstrap_p_value(fit: FittedCopula, scores: Scores, method: str, replicates: int, run: Run) -> float:
    """Return the p-value of `statistic`. Each replicate is fitted by the same `method` as the data were."""
    observed = statistic(fit, scores)

    def exceedances(first: int) -> int:
        random = np.random.default_rng([run.seed, first])
        samples = (replicate(fit, scores, random) for _ in range(min(BATCH, replicates - first)))
        return sum(statistic(estimate(fit.family, sample, method, fit), sample) >= observed for sample in samples)

    # On small arrays, threads would only fight for the GIL.
    threads = run.jobs if scores.index.size > 5000 or len(scores.index) > 2 else 1
    return (sum(map_tasks(exceedances, range(0, replicates, BATCH), threads)) + 0.5) / (replicates + 1)


def two_sample_ks(first: Floats, second: Floats) -> tuple[float, float]:
    """Return Fasano and Franceschini's (1987) statistic for the worst pair of components, and its p-value.

    It is the largest difference between the samples' shares of any quadrant around a point. The p-value is the
    approximation of Press and Teukolsky (1988), with Bonferroni's factor. It is too large for ranks and a
    fitted copula.
    """
    sizes = first.shape[1], second.shape[1]
    weights, root = np.repeat([1 / sizes[0], -1 / sizes[1]], sizes), math.sqrt(math.prod(sizes) / sum(sizes))
    both, tests = np.hstack([first, second]), []
    order = ranks(both + 1e-12 * np.random.default_rng(0).random(both.shape))  # Ties favour neither sample.
    for i, j in combinations(range(len(first)), 2):
        corner = dominated_weights(order[i], order[j], weights)
        left, low = ((np.cumsum(weights[np.argsort(rank)]))[rank] - weights for rank in order[[i, j]])
        gaps = np.abs([corner, left - corner, low - corner, corner - left - low - weights]).max(axis=0)
        distance = float(gaps[: sizes[0]].max() + gaps[sizes[0] :].max()) / 2
        slack = math.sqrt(max(1 - np.mean([np.corrcoef(x[[i, j]]).flat[1] ** 2 for x in (first, second)]), 0))
        tests.append((float(kolmogorov(distance * root / (1 + slack * (0.25 - 0.75 / root)))), distance))
    p_value, distance = min(tests)
    return distance, min(p_value * len(tests), 1.0)


def ks_against(scores: Scores, sample: Floats) -> tuple[float, float]:
    """Return `two_sample_ks` of scores against a simulated sample of any size, given their margins and ties."""
    places = (ranks(sample) + 0.5) / sample.shape[1] * scores.index.shape[1]
    return two_sample_ks(scores.values, np.take_along_axis(np.sort(scores.values), places.astype(np.intp), axis=1))


def dependence_record(rows: JointObservations, pairs: tuple[Pair, ...], sample: Floats) -> dict[str, Any]:
    """Return the keys that every joint model's fit has: the rows' taus, and their tests against its `sample`."""
    distance, p_value = ks_against(rows.scores, sample)
    tests = {"serial_p_value": rows.serial_p_value, "ks_statistic": distance, "ks_p_value": p_value}
    return {"rows": rows.count, "pairs": pairs, **tests}
