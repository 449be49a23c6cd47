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
POSITIONS = THETAS / (1 + THETAS)
"""The curves are interpolated over theta / (1 + theta), in which they are nearly straight."""


def simulate_increments(margins: Margins, tree: Node, size: int, seed: int, fine: bool = False) -> Floats:
    """Return `size` rows like `margins.rows`, under the Lévy copula `tree`. `fine` takes a larger jump table."""
    random, (mean, variance, noise), count = np.random.default_rng([seed, 3]), margins.moments(), len(margins.spans)
    copied = np.arange(size) % count if size >= count else random.choice(count, size)
    shapes, scales, spans = mean**2 / variance, variance / mean, margins.spans[copied]
    short = np.minimum(spans, settled_span(shapes))
    least = max(float(np.quantile(short, 0.1)), float(short.mean()) / 5)
    jumps = increment_jump_table(tree, shapes, scales, least, jump_table_size(len(shapes), fine), seed)
    rises, resolution = jumps.increments(short, random), margins.resolution[:, copied]
    if (short < spans).any():  # The copula of a shorter span, with the margins of the real one.
        uniforms = gammainc(np.outer(shapes, short), rises / scales[:, None])
        rises = gammaincinv(np.outer(shapes, spans), uniforms.clip(1e-300, 1 - 1e-16)) * scales[:, None]
    rises += noise[:, None] * random.normal(0, 2**0.5, rises.shape) + resolution * (random.random(rises.shape) - 0.5)
    return margins.comparable(snapped(rises, resolution), spans)


def tau_matrix(values: Floats) -> Floats:
    """Return Kendall's tau of every pair of components, above the diagonal."""
    taus = np.zeros((len(values),) * 2)
    for i, j in combinations(range(len(values)), 2):
        taus[i, j] = tau(values[i], values[j])
    return taus


def mean_over(matrix: Floats, pairs: Pairs) -> Floats:
    """Return the mean entry of these pairs in a matrix, or in each of a stack of matrices."""
    return np.asarray(matrix[(..., *np.transpose(pairs))].mean(axis=-1))


class TauCurves:
    """Each pair's tau at `THETAS`. In a nested model, a pair depends only on the theta that joins it."""

    def __init__(self, margins: Margins, run: Run) -> None:
        count = len(margins.results)
        self.size = int(np.clip(4 * len(margins.spans), 10_000, 50_000))

        def at(theta: float) -> Floats:
            return tau_matrix(simulate_increments(margins, Node(theta, tuple(range(count))), self.size, run.seed))

        self.table = np.array([np.zeros((count, count)), *in_threads(at, THETAS[1:], run.jobs)])

    def _curve(self, pairs: Pairs) -> tuple[Floats, Floats]:
        """Return a fine grid of positions, and the strictly rising mean tau of these pairs on it."""
        rising = np.maximum.accumulate(mean_over(self.table, pairs)) + 1e-9 * POSITIONS
        positions = np.linspace(0, POSITIONS[-1], 1000)
        return positions, PchipInterpolator(POSITIONS, rising)(positions)

    def tau(self, pairs: Pairs, theta: float) -> float:
        """Return the mean tau of these pairs at a theta."""
        return float(np.interp(theta / (1 + theta), *self._curve(pairs)))

    def theta(self, pairs: Pairs, values: Floats | float) -> Floats:
        """Return the theta at which these pairs have each mean tau, or an end of `THETAS` if none has."""
        position = np.interp(values, *self._curve(pairs)[::-1])
        return np.asarray(position / (1 - position)).round(9)
