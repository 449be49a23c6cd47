"""Does a copula fit? The Cramér-von Mises test of Genest, Rémillard and Beaudoin (2009), and a two-sample KS test."""

import math
from itertools import combinations

import numpy as np
from scipy.special import kolmogorov

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.kendall import dominated_weights
from cbmfit.core.readings import Floats
from cbmfit.core.run import Run
from cbmfit.estimators.joint.pseudo_likelihood import Estimate, estimate
from cbmfit.estimators.joint.ranks import tied_alike
from cbmfit.models.joint.family import CopulaFamily, Scores, ranks
from cbmfit.parallel.tasks import map_tasks

BATCH = 25


@compiled_inline
def _overlap(rest: Floats) -> float:
    total = 0.0
    for i in range(len(rest)):
        for j in range(i + 1):
            term = 1.0 if i == j else 2.0
            for k in range(rest.shape[1]):
                term *= min(rest[i, k], rest[j, k])
            total += term
    return total


def cramer_von_mises(uniforms: Floats) -> float:
    """S_n^(B): n times the squared distance between their distribution function and that of independence."""
    (count, size), rest = uniforms.shape, 1 - uniforms
    if count == 2:  # The double sum over the rows, in n log n.
        first, second = ranks(uniforms)
        lower = dominated_weights(first, size - 1 - second, rest[1]) + rest[1] * dominated_weights(
            first, second, np.ones(size)
        )
        overlap = float(rest[0] @ (2 * lower + rest[1]))
    else:
        overlap = _overlap(np.ascontiguousarray(rest.T))
    return float(size / 3**count - np.prod(1 - uniforms**2, axis=0).sum() / 2 ** (count - 1) + overlap / size)


def statistic(family: CopulaFamily, scores: Scores, found: Estimate) -> float:
    return cramer_von_mises(family.rosenblatt(scores, found.theta, found.df))


def replicate(family: CopulaFamily, scores: Scores, found: Estimate, random: np.random.Generator) -> Scores:
    return tied_alike(family.sample(random, (len(scores.index), scores.index.shape[1]), found.theta, found.df), scores)


def bootstrap_p_value(
    family: CopulaFamily, scores: Scores, method: str, found: Estimate, replicates: int, run: Run
) -> float:
    """Each replicate is drawn from the fitted copula, given the data's ties, and fitted as the data were."""
    observed = statistic(family, scores, found)

    def beyond(first: int) -> int:
        random, count = np.random.default_rng([run.seed, first]), 0
        for _ in range(min(BATCH, replicates - first)):
            drawn = replicate(family, scores, found, random)
            count += statistic(family, drawn, estimate(family, drawn, method, found)) >= observed
        return count

    threads = (
        run.jobs if scores.index.size > 5000 or len(scores.index) > 2 else 1
    )  # Small arrays only fight for the GIL.
    return (sum(map_tasks(beyond, range(0, replicates, BATCH), threads)) + 0.5) / (replicates + 1)


def two_sample_ks(first: Floats, second: Floats) -> tuple[float, float]:
    """Fasano and Franceschini's (1987) statistic for the worst pair of components, and its approximate p-value.

    It is the largest difference between the samples' shares of any quadrant around a point. The p-value is that of
    Press and Teukolsky (1988), with Bonferroni's factor. It is too large for ranks and a fitted copula.
    """
    sizes = first.shape[1], second.shape[1]
    weights, root = np.repeat([1 / sizes[0], -1 / sizes[1]], sizes), math.sqrt(math.prod(sizes) / sum(sizes))
    both, found = np.hstack([first, second]), []
    order = ranks(both + 1e-12 * np.random.default_rng(0).random(both.shape))  # Ties favour neither sample.
    for i, j in combinations(range(len(first)), 2):
        corner = dominated_weights(order[i], order[j], weights)
        left, low = ((np.cumsum(weights[np.argsort(own)]))[own] - weights for own in order[[i, j]])
        gaps = np.abs([corner, left - corner, low - corner, corner - left - low - weights]).max(axis=0)
        distance = float(gaps[: sizes[0]].max() + gaps[sizes[0] :].max()) / 2
        loose = math.sqrt(max(1 - np.mean([np.corrcoef(own[[i, j]]).flat[1] ** 2 for own in (first, second)]), 0))
        found.append((float(kolmogorov(distance * root / (1 + loose * (0.25 - 0.75 / root)))), distance))
    p_value, distance = min(found)
    return distance, min(p_value * len(found), 1.0)


def ks_against(scores: Scores, sample: Floats) -> tuple[float, float]:
    """Of scores against a simulated sample of any size, which is given their margins, ties and all."""
    places = (ranks(sample) + 0.5) / sample.shape[1] * scores.index.shape[1]
    return two_sample_ks(scores.values, np.take_along_axis(np.sort(scores.values), places.astype(np.intp), axis=1))
