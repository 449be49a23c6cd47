"""Kendall's tau of a Lévy model's increments as a function of theta, and its inverse.

It has no closed form, and depends on the step. So increments are simulated over the data's own steps, with the
margins' noise and the readings' rounding, and are then treated exactly as the data were.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import gammainc, gammaincinv

from cbmfit.core.kendall import tau
from cbmfit.core.readings import Floats
from cbmfit.core.run import Run
from cbmfit.estimators.joint.margins import Margins, snapped
from cbmfit.models.joint.jump_table import jump_table_size
from cbmfit.models.joint.levy import increment_jump_table, settled_span
from cbmfit.models.joint.tree import Node
from cbmfit.parallel.threads import in_threads

Pairs = Sequence[tuple[int, int]]
THETAS = np.array([0, 0.12, 0.22, 0.35, 0.55, 0.85, 1.3, 2, 3.3, 6, 13, 50])
PLACES = THETAS / (1 + THETAS)
"""Curves are drawn over theta / (1 + theta), in which they are nearly straight."""


def theta_at(place: Floats | float) -> Floats:
    return np.asarray(place / (1 - np.asarray(place)))


def simulated(margins: Margins, tree: Node, size: int, seed: int, fine: bool = False) -> Floats:
    """About `size` rows like `margins.rows`."""
    random, (mean, variance, noise) = np.random.default_rng([seed, 3]), margins.moments()
    like = (
        np.arange(size) % len(margins.spans) if size >= len(margins.spans) else random.choice(len(margins.spans), size)
    )
    shapes, scales, spans = mean**2 / variance, variance / mean, margins.spans[like]
    short = np.minimum(spans, settled_span(shapes))
    least = max(float(np.quantile(short, 0.1)), float(short.mean()) / 5)
    found = increment_jump_table(tree, shapes, scales, least, jump_table_size(len(shapes), fine), seed).increments(
        short, random
    )
    if (short < spans).any():  # The copula of a shorter span, with the margins of the real one.
        chances = gammainc(np.outer(shapes, short), found / scales[:, None])
        found = gammaincinv(np.outer(shapes, spans), chances.clip(1e-300, 1 - 1e-16)) * scales[:, None]
    resolution = margins.resolution[:, like]
    found += noise[:, None] * random.normal(0, 2**0.5, found.shape) + resolution * (random.random(found.shape) - 0.5)
    return margins.comparable(snapped(found, resolution), spans)


def taus(values: Floats) -> Floats:
    """Of every pair, above the diagonal."""
    found = np.zeros((len(values),) * 2)
    for i, j in combinations(range(len(values)), 2):
        found[i, j] = tau(values[i], values[j])
    return found


def mean_of(matrix: Floats, pairs: Pairs) -> Floats:
    return np.asarray(matrix[(..., *np.transpose(pairs))].mean(axis=-1))


class Curves:
    """Each pair's tau at `THETAS`. In a nested model, a pair has the plain law of the theta that joins it."""

    def __init__(self, margins: Margins, run: Run) -> None:
        count = len(margins.results)
        self.size = int(np.clip(4 * len(margins.spans), 10_000, 50_000))

        def at(theta: float) -> Floats:
            return taus(simulated(margins, Node(theta, tuple(range(count))), self.size, run.seed))

        self.table = np.array([np.zeros((count, count)), *in_threads(at, THETAS[1:], run.jobs)])

    def _curve(self, pairs: Pairs) -> tuple[Floats, Floats]:
        rising = np.maximum.accumulate(mean_of(self.table, pairs)) + 1e-9 * PLACES
        places = np.linspace(0, PLACES[-1], 1000)
        return places, PchipInterpolator(PLACES, rising)(places)

    def tau(self, pairs: Pairs, theta: float) -> float:
        return float(np.interp(theta / (1 + theta), *self._curve(pairs)))

    def theta(self, pairs: Pairs, values: Floats | float) -> Floats:
        """At which these pairs have this mean tau; an end of `THETAS` if none has."""
        return theta_at(np.interp(values, *self._curve(pairs)[::-1])).round(9)
