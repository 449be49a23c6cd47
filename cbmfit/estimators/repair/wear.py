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
from scipy.special import gammainc, roots_hermitenorm

from cbmfit.compiled import compiled
from cbmfit.models.paths import resolution_of
from cbmfit.models.repair.damage import log_densities, surviving
from cbmfit.readings import Floats, Life

LEAST_CHANCE = 1e-30


class Wear(NamedTuple):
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

    def terms(self, wear: Wear) -> tuple[Floats, Floats]:
        """The log-likelihood of each increment, and of each life's end. The survived shocks are not in them."""
        if wear.noise:
            mean = wear.shape * wear.scale * self.spans + wear.damage * self.counts
            variance = wear.shape * wear.scale**2 * self.spans + wear.damage**2 * self.counts
            steps, shifts, sds = _filtered(self.rises, mean, variance, self.bounds, wear.noise)
            nodes, weights = roots_hermitenorm(5)
            levels = np.where(self.read, self.last + shifts + sds * nodes[:, None], self.start)
        else:
            least, shapes = self.resolution / 2, wear.shape * self.spans
            steps = log_densities(np.maximum(self.rises, least), shapes, wear.scale, self.counts, wear.damage)
            flat = (self.rises < least) & (self.counts * wear.damage == 0)
            steps[flat] = np.log(gammainc(shapes[flat], least / wear.scale) / self.resolution + 1e-300)
            levels, weights = np.where(self.read, self.last, self.start)[None], np.ones(1)
        chances = weights @ [self._ends(wear, wear.limit - level) for level in levels] / weights.sum()
        return np.maximum(steps, -1e6), np.log(chances + LEAST_CHANCE)

    def _ends(self, wear: Wear, gaps: Floats) -> Floats:
        if wear.limit == math.inf:
            return np.where(self.failed, wear.lethal * self.together, 1.0)

        def alive(rows: NDArray[np.int64], spans: Floats, more: int) -> list[Floats]:
            counts = self.later[rows]
            table = surviving(
                gaps[rows], wear.shape * spans, wear.scale, int(counts.max(initial=0)) + more, wear.damage
            )
            return [table[np.arange(len(table)), counts + k] for k in range(more + 1)]

        chances, rows = np.ones(len(gaps)), np.flatnonzero(~self.failed)
        chances[rows] = alive(rows, self.left[rows], 0)[0]
        left = self.left[rows := np.flatnonzero(self.failed)]
        (now, struck), nudge = (
            alive(rows, left, 1),
            1e-3 * np.minimum(left, (gaps[rows].clip(0) / wear.scale + 1) ** 0.5 / wear.shape) + 1e-300,
        )
        (before,), (after,) = (alive(rows, left + side * nudge, 0) for side in (-1, 1))
        wearing = np.maximum(before - after, 0) / (2 * nudge)
        # Wearing out within the very tick of a failure looks the same as being destroyed by it.
        together = wear.lethal * now + (1 - wear.lethal) * (now - struck) + wearing * np.minimum(self.tick, left)
        chances[rows] = np.where(self.together[rows], together, np.where(self.found[rows], 1 - now, wearing))
        return chances

    def __call__(self, wear: Wear) -> float:
        steps, ends = self.terms(wear)
        return float(steps.sum() + ends.sum()) + self.survived * math.log(max(1 - wear.lethal, LEAST_CHANCE))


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
