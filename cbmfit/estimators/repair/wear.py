"""The likelihood of a degrading component's readings and ends, given when the repairable one failed.

An increment is gamma wear plus a damage for each failure within it. After its last reading, a life was still working,
wore out, or failed together with the repairable component: by a lethal shock, or by a damage that took it over the
failure level. A reading at the moment of failure is left out, as that moment was not chosen freely.
Noisy readings go through Kalman's filter with the increments' mean and variance, which is an approximation.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc

from cbmfit.core.compiled import compiled
from cbmfit.core.readings import Floats, Life
from cbmfit.models.process.paths import resolution_of
from cbmfit.models.repair.damage import log_densities, tails

MIN_PROBABILITY = 1e-30
PANEL_EDGES = np.array([-11.0, -6.0, -2.5, 0.0, 2.5, 6.0, 11.0])
"""In standard deviations, for the integral over a life's true level at its last reading."""
NODES, WEIGHTS = np.polynomial.legendre.leggauss(4)


class WearParameters(NamedTuple):
    shape: float
    scale: float
    damage: float
    lethal: float
    limit: float
    noise: float


class WearLikelihood:
    def __init__(self, systems: Sequence[Life], sign: float, tick: float) -> None:
        self.tick, steps, ends, firsts = tick, [], [], []
        for life in systems:
            end, failed = life.end_age or 0.0, life.ending == "failure"
            together = failed and end in life.repairs[-1:]
            shocks = np.array(life.repairs[: len(life.repairs) - together])
            before = life.age < end * (1 - 1e-12) if failed else life.age <= end * (1 + 1e-12)
            age, wear = life.age[before], sign * life.level[before]
            counts = np.searchsorted(shocks, age * (1 + 1e-12), "right")
            steps.append(np.column_stack([np.diff(wear), np.diff(age), np.diff(counts)]))
            firsts += [(wear[0], age[0], counts[0])] if len(age) else []
            left = end - age.max(initial=0.0)
            # A failure that is logged one whole step after a reading was found then, and came at some time before.
            found = failed and not together and len(age) > 1 and math.isclose(left, age[-1] - age[-2], rel_tol=1e-6)
            level = wear[-1] if len(age) else math.nan
            ends.append(
                (level, max(left, 0.0), len(shocks) - counts.max(initial=0), failed, together, found, len(shocks))
            )
        self.rises, self.spans, counts = np.concatenate(steps).T.copy()
        self.counts, self.bounds = counts.astype(np.int64), np.cumsum([0, *map(len, steps)])
        last, self.left, later, failed, together, found, survived = np.array(ends, float).T.copy()
        self.later, self.survived = later.astype(np.int64), int(survived.sum())
        self.failed, self.together, self.found = failed > 0, together > 0, found > 0
        self.firsts = np.array(firsts).reshape(-1, 3)
        new = self.firsts[self.firsts[:, 1] == 0, 0]
        self.start = float(np.mean(new)) if len(new) else 0.0
        self.last, self.read = last, ~np.isnan(last)
        self.highest = max(float(np.nanmax(last, initial=-math.inf)), self.start)
        levels = np.concatenate([life.level for life in systems])
        self.resolution = float(np.median(resolution_of(levels)))

    def terms(self, wear: WearParameters) -> tuple[Floats, Floats]:
        """The log-likelihood of each increment, and of each life's end. The survived shocks are not in them."""
        if wear.noise:
            mean = wear.shape * wear.scale * self.spans + wear.damage * self.counts
            variance = wear.shape * wear.scale**2 * self.spans + wear.damage**2 * self.counts
            steps, shifts, sds = _filtered(self.rises, mean, variance, self.bounds, wear.noise)
            levels = self.last + shifts
        else:
            least, shapes = self.resolution / 2, wear.shape * self.spans
            steps = log_densities(np.maximum(self.rises, least), shapes, wear.scale, self.counts, wear.damage)
            flat = (self.rises < least) & (self.counts * wear.damage == 0)
            steps[flat] = np.log(gammainc(shapes[flat], least / wear.scale) / self.resolution + 1e-300)
            levels, sds = self.last, np.zeros(len(self.last))
        if wear.limit == math.inf:
            probabilities = np.where(self.failed, wear.lethal * self.together, 1.0)
        else:
            lives, gaps, weights = self._gap_nodes(wear, wear.limit - np.where(self.read, levels, self.start), sds)
            probabilities = np.bincount(lives, weights * self._ends(wear, lives, gaps), len(levels))
        return np.maximum(steps, -1e6), np.log(probabilities + MIN_PROBABILITY)

    def _gap_nodes(self, wear: WearParameters, gaps: Floats, sds: Floats) -> tuple[NDArray[np.int64], Floats, Floats]:
        """The life, the gap to the failure level and the weight of each node of a quadrature over the true gaps.

        A life was working at its last reading, so only positive gaps count. Either the noise or the wear that is
        still to come may be far narrower than the other, so the panels follow both.
        """
        uncertain = self.read & (sds > 0)
        exact, rows = np.flatnonzero(~uncertain), np.flatnonzero(uncertain)
        if not len(rows):
            return exact, gaps, np.ones(len(gaps))
        shapes, counts = wear.shape * self.left[rows, None], self.later[rows, None]
        rise_sd = np.sqrt(shapes * wear.scale**2 + counts * wear.damage**2)
        of_wear = shapes * wear.scale + counts * wear.damage + rise_sd * PANEL_EDGES
        of_noise = gaps[rows, None] + sds[rows, None] * PANEL_EDGES
        # Rare jumps have a long tail, and a density that is steep near zero.
        of_jumps = np.minimum(wear.scale, sds[rows, None]) * np.array([0.01, 0.2, 2.0, 8.0])
        edges = np.sort(np.hstack([of_noise, of_wear, of_jumps]).clip(of_noise[:, :1], of_noise[:, -1:]).clip(0))
        owners, panels = np.nonzero(np.diff(edges) > 0)
        half = np.diff(edges)[owners, panels, None] / 2
        nodes, lives = (edges[owners, panels, None] + half * (1 + NODES)).ravel(), np.repeat(rows[owners], len(NODES))
        density = np.exp(-0.5 * ((nodes - gaps[lives]) / sds[lives]) ** 2) / (sds[lives] * math.sqrt(2 * math.pi))
        weights = np.append(np.ones(len(exact)), (half * WEIGHTS).ravel() * density)
        return np.append(exact, lives), np.append(gaps[exact], nodes), weights

    def _ends(self, wear: WearParameters, lives: NDArray[np.int64], gaps: Floats) -> Floats:
        """The probability, or the density in time, of the end of each of these lives from its gap."""
        left, counts, together = self.left[lives], self.later[lives], self.together[lives]
        below, above = tails(gaps, wear.shape * left, wear.scale, counts, wear.damage)
        probabilities = np.where(self.failed[lives], above, below)
        timed = np.flatnonzero(self.failed[lives] & ~self.found[lives])
        left, counts, together, gaps, below = left[timed], counts[timed], together[timed], gaps[timed], below[timed]
        nudge = 1e-3 * np.minimum(left, (gaps.clip(0) / wear.scale + 1) ** 0.5 / wear.shape) + 1e-300
        before, after = (
            tails(gaps, wear.shape * (left + side * nudge), wear.scale, counts, wear.damage) for side in (-1, 1)
        )
        # The difference is taken in the smaller tail, which has the digits.
        wearing = np.where(below < 0.5, before[0] - after[0], after[1] - before[1]).clip(0) / (2 * nudge)
        struck = np.zeros(len(timed))
        if wear.damage:
            logs = log_densities(
                gaps[together], wear.shape * left[together], wear.scale, counts[together] + 1, wear.damage
            )
            struck[together] = wear.damage * np.exp(logs)
        # Wearing out within the very tick of a failure looks the same as being destroyed by it.
        destroyed = wear.lethal * below + (1 - wear.lethal) * struck + wearing * np.minimum(self.tick, left)
        probabilities[timed] = np.where(together, destroyed, wearing)
        return np.asarray(probabilities)

    def __call__(self, wear: WearParameters) -> float:
        steps, ends = self.terms(wear)
        return float(steps.sum() + ends.sum()) + self.survived * math.log(max(1 - wear.lethal, MIN_PROBABILITY))


@compiled
def _filtered(
    rises: Floats, mean: Floats, variance: Floats, bounds: NDArray[np.int64], noise: float
) -> tuple[Floats, Floats, Floats]:
    """The log density of each increment and, at each life's last reading, the level's offset from it and its doubt."""
    steps, shifts, sds = np.empty(len(rises)), np.zeros(len(bounds) - 1), np.zeros(len(bounds) - 1)
    for life in range(len(shifts)):
        shift, doubt = 0.0, noise * noise
        for i in range(bounds[life], bounds[life + 1]):
            surprise, spread = rises[i] - mean[i] - shift, doubt + variance[i] + noise * noise
            steps[i] = -0.5 * (math.log(2.0 * math.pi * spread) + surprise * surprise / spread)
            shift, doubt = -surprise * noise * noise / spread, (doubt + variance[i]) * noise * noise / spread
        shifts[life], sds[life] = shift, math.sqrt(doubt)
    return steps, shifts, sds
