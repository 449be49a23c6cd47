"""The likelihood of a degrading component's readings and ends, given when the repairable component failed.

In the failure-interaction model of Zhang, Fouladirad and Barros, the increment over a time dt with k failures is

    Gamma(shape * dt, scale) + the sum of k exponential damages.

After its last reading, a life was still working, wore out, or failed together with the repairable component: by a
lethal shock, or by a damage that took it over the failure level. A reading at the moment of failure is left out, as
that moment was not chosen freely. Noisy readings go through the Kalman filter with the increments' mean and variance,
which is an approximation.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from cbmfit.core.readings import Floats, Ints, Life
from cbmfit.models.process.paths import resolution_of
from cbmfit.models.repair.damage import filter_wear, log_densities, tails

MIN_PROBABILITY = 1e-30
PANEL_EDGES = np.array([-11.0, -6.0, -2.5, 0.0, 2.5, 6.0, 11.0])
"""The edges, in standard deviations, of the Gauss-Legendre panels that integrate over a life's last true level."""
NODES, WEIGHTS = np.polynomial.legendre.leggauss(4)


class WearParameters(NamedTuple):
    """The gamma wear, the mean damage, the lethal probability, the failure level and the noise's standard deviation."""

    shape: float
    scale: float
    damage: float
    lethal: float
    limit: float
    noise: float


class WearLikelihood:
    """The log-likelihood of the degrading component in each of these systems. `tick` is the clock's resolution.

    For each increment it holds the wear in `rises`, the time in `spans` and the repairs in `counts`. For each life it
    holds the `last` reading, the time `left` after it and the `later` repairs, and whether the life `failed`, failed
    `together` with the repairable component, or was found failed `at_inspection`.
    """

    def __init__(self, systems: Sequence[Life], sign: float, tick: float) -> None:
        self.tick, self.survived, steps, ends, firsts = tick, 0, [], [], []
        for life in systems:
            end, failed = life.end_age or 0.0, life.ending == "failure"
            together = failed and end in life.repairs[-1:]
            shocks = np.array(life.repairs[:-1] if together else life.repairs)
            before = life.age < end * (1 - 1e-12) if failed else life.age <= end * (1 + 1e-12)
            age, wear = life.age[before], sign * life.level[before]
            counts = np.searchsorted(shocks, age * (1 + 1e-12), "right")
            steps.append(np.column_stack([np.diff(wear), np.diff(age), np.diff(counts)]))
            if len(age):
                firsts.append((wear[0], age[0], counts[0]))
            left, last = end - age.max(initial=0.0), wear[-1] if len(age) else math.nan
            # A failure that is logged one whole step after a reading was found then, and came at some time before.
            one_step = len(age) > 1 and math.isclose(left, age[-1] - age[-2], rel_tol=1e-6)
            at_inspection = failed and not together and one_step
            ends.append((last, max(left, 0.0), len(shocks) - counts.max(initial=0), failed, together, at_inspection))
            self.survived += len(shocks)
        self.rises, self.spans, counts = np.concatenate(steps).T.copy()
        self.counts, self.bounds = counts.astype(np.int64), np.cumsum([0, *map(len, steps)])
        columns = map(np.array, zip(*ends, strict=True))
        self.last, self.left, self.later, self.failed, self.together, self.at_inspection = columns
        self.firsts = np.array(firsts).reshape(-1, 3)
        new = self.firsts[self.firsts[:, 1] == 0, 0]
        self.start = float(np.mean(new)) if len(new) else 0.0
        self.read = ~np.isnan(self.last)
        self.highest = max(float(np.nanmax(self.last, initial=-math.inf)), self.start)
        levels = np.concatenate([life.level for life in systems])
        self.resolution = float(np.median(resolution_of(levels)))

    def terms(self, wear: WearParameters) -> tuple[Floats, Floats]:
        """Return the log-likelihood of each increment and of each life's end, apart from surviving the shocks."""
        if wear.noise:
            increments = self.rises, self.spans, self.counts, self.bounds
            steps, shifts, sds = filter_wear(*increments, wear.shape, wear.scale, wear.damage, wear.noise)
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

    def _gap_nodes(self, wear: WearParameters, gaps: Floats, sds: Floats) -> tuple[Ints, Floats, Floats]:
        """Return the life, the gap to the failure level and the weight of each quadrature node over the true gaps.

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
        panel_rows, panels = np.nonzero(np.diff(edges) > 0)
        half = np.diff(edges)[panel_rows, panels, None] / 2
        nodes = (edges[panel_rows, panels, None] + half * (1 + NODES)).ravel()
        lives = np.repeat(rows[panel_rows], len(NODES))
        density = np.exp(-0.5 * ((nodes - gaps[lives]) / sds[lives]) ** 2) / (sds[lives] * math.sqrt(2 * math.pi))
        weights = np.append(np.ones(len(exact)), (half * WEIGHTS).ravel() * density)
        return np.append(exact, lives), np.append(gaps[exact], nodes), weights

    def _ends(self, wear: WearParameters, lives: Ints, gaps: Floats) -> Floats:
        """Return the probability, or the density in time, of the end of each of these lives, given its gap."""
        left, counts, together = self.left[lives], self.later[lives], self.together[lives]
        below, above = tails(gaps, wear.shape * left, wear.scale, counts, wear.damage)
        probabilities = np.where(self.failed[lives], above, below)
        timed = np.flatnonzero(self.failed[lives] & ~self.at_inspection[lives])
        left, counts, together, gaps, below = left[timed], counts[timed], together[timed], gaps[timed], below[timed]
        dt = 1e-3 * np.minimum(left, (gaps.clip(0) / wear.scale + 1) ** 0.5 / wear.shape) + 1e-300
        before, after = (
            tails(gaps, wear.shape * (left + side * dt), wear.scale, counts, wear.damage) for side in (-1, 1)
        )
        # The difference is taken in the smaller tail, which has the digits.
        first_passage = np.where(below < 0.5, before[0] - after[0], after[1] - before[1]).clip(0) / (2 * dt)
        by_damage = np.zeros(len(timed))
        if wear.damage:
            logs = log_densities(
                gaps[together], wear.shape * left[together], wear.scale, counts[together] + 1, wear.damage
            )
            by_damage[together] = wear.damage * np.exp(logs)
        # Wearing out within the very tick of a failure looks the same as being destroyed by it.
        destroyed = wear.lethal * below + (1 - wear.lethal) * by_damage + first_passage * np.minimum(self.tick, left)
        probabilities[timed] = np.where(together, destroyed, first_passage)
        return np.asarray(probabilities)

    def __call__(self, wear: WearParameters) -> float:
        steps, ends = self.terms(wear)
        return float(steps.sum() + ends.sum()) + self.survived * math.log(max(1 - wear.lethal, MIN_PROBABILITY))
