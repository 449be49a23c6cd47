"""The likelihood of a gamma or inverse Gaussian process in all its variants.

Exact readings give independent increments, and noisy ones go through the lattice filter. Wear begins at a reading:
the one nearest to the onset. A life's rate is integrated out by Gauss-Hermite nodes around its own estimate.
"""

import math
from copy import copy

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import logsumexp, ndtr, ndtri, roots_hermitenorm

from cbmfit.core.compiled import compiled
from cbmfit.core.readings import Floats
from cbmfit.models.process.grid_filter import BAND, MAX_CELLS, lattice_filter
from cbmfit.models.process.increments import (
    RATE_EXPONENT,
    ProcessParameters,
    clock,
    log_add,
    log_rounded_density,
    overshoot,
    tails,
)
from cbmfit.models.process.likelihood import Likelihood, LikelihoodTerms
from cbmfit.models.process.model import Variant
from cbmfit.models.process.onset import OnsetGrid, healthy_filter, thinned
from cbmfit.models.process.paths import Ints, Paths
from cbmfit.models.process.wiener import WienerLikelihood

IMPOSSIBLE = -1e12

HELD = 1.25
"""The factor by which the noise may change before the lattice follows it."""


class MonotoneLikelihood(Likelihood):
    def __init__(self, paths: Paths, family: int, variant: Variant) -> None:
        super().__init__(paths, family, variant)
        self.rounding = float(np.median(paths.resolution)) ** 2 / 12
        self.cells_per_sd, self.cells, self.usual_noise = 5.0, 55.0, 0.0
        self.hermite = roots_hermitenorm(5 if variant.noise else 11)
        # What each life's readings say of the log of its mean wear by its last age, as a normal likelihood.
        self.centre, self.precision = np.zeros(paths.lives), np.zeros(paths.lives)
        self.log_span = np.log(paths.age[paths.bounds[1:] - 1])
        self.series = np.stack([paths.age, paths.wear, paths.wear, paths.wear])
        for index in range(paths.lives if variant.noise else 0):
            wear = paths.wear[paths.life(index)]
            ceiling = isotonic_regression(wear).x
            self.series[2:, paths.life(index)] = _lowest_start(wear) if variant.onset else ceiling, ceiling

    def work(self) -> float:
        each = 5.0
        if self.variant.noise:
            steps = self.paths.steps
            changing = 1.0 if self.variant.power else np.mean(np.abs(np.diff(steps, prepend=0)) > 1e-9 * steps)
            each = self.cells + self.cells**2 / 60 + 600 * changing
        return len(self.paths.age) * self.passes() * each * (len(self.hermite[0]) if self.variant.unit_variation else 1)

    def adapt_grids(self, law: ProcessParameters) -> None:
        if self.variant.noise:
            step_sd = math.sqrt(law.variance * float(np.median(self.paths.steps)))
            readings = np.diff(self.paths.bounds).max()
            self.cells_per_sd = float(np.clip(1.5 * math.sqrt(min(law.noise_sd / step_sd, readings)), 5, 24))
            self.usual_noise = math.sqrt(law.noise_sd**2 + self.rounding)
            bands = (self.series[3] - self.series[2]) / self.usual_noise + 2 * BAND
            self.cells = float(np.sqrt(np.mean(np.minimum(bands * self.cells_per_sd, MAX_CELLS) ** 2)))
        if self.variant.unit_variation and self.variant.onset and not self.precision.any():
            self._guess_rates(law._replace(rate_sd=max(law.rate_sd, 0.3)))
        super().adapt_grids(law)
        if self.variant.unit_variation:
            self._locate_rates(law._replace(rate_sd=max(law.rate_sd, 0.3)))

    def _guess_rates(self, law: ProcessParameters) -> None:
        """Start each life at its rate under a Wiener process, which needs no grid of rates.

        At a rate far from its own, a life is best explained as never having worn, and then no slope leads to the right
        one. A Wiener variance does not grow with the rate, so a larger one is tried too.
        """
        twin, highest = (
            WienerLikelihood(self.paths, self.variant).with_acceleration(self.acceleration),
            np.full(self.paths.lives, -np.inf),
        )
        twin.every_node, twin.thins = self.every_node, self.thins
        for factor in (1.0, 1e3):
            wider = law._replace(variance=factor * law.variance)
            twin.nodes = self.every_node
            Likelihood.adapt_grids(twin, wider)  # This thins the onsets, and leaves them at the readings.
            onsets, _ = twin.onsets_and_rates(wider)
            guess = twin.evaluate(wider, onsets)
            precision = np.maximum(guess.log_rate_sd**-2 - law.rate_sd**-2, 0.01)
            unshrunk = twin.evaluate(law._replace(variance=1e-8 * law.variance), onsets).rate
            for rates in (guess.rate, unshrunk):
                height = self._given_rates(law, onsets, rates).by_life - 0.5 * (np.log(rates) / law.rate_sd) ** 2
                centre = np.log(rates) * (1 + law.rate_sd**-2 / precision) + self._log_median_wear(law)
                better, highest = height > highest, np.maximum(height, highest)
                self.precision = np.where(better, precision, self.precision)
                self.centre = np.where(better, centre, self.centre)

    def _locate_rates(self, law: ProcessParameters) -> None:
        for _ in range(10):
            log_rates, weights, _ = self._over_rates(law, self.nodes)
            shares = np.exp(weights - logsumexp(weights, axis=0))
            mean = (shares * log_rates).sum(axis=0)
            width = (log_rates[-1] - log_rates[0]) / (2 * self.hermite[0][-1])
            at_edge = np.maximum(shares[0], shares[-1]) > 0.5
            sd = np.where(
                at_edge, width, np.maximum(np.sqrt((shares * (log_rates - mean) ** 2).sum(axis=0)), width / 3)
            )
            self.precision = np.maximum(sd**-2 - law.rate_sd**-2, 0.01)
            self.centre = mean * (1 + law.rate_sd**-2 / self.precision) + self._log_median_wear(law)
            if np.all(np.abs(mean - log_rates.mean(axis=0)) + np.abs(sd - width) < 0.2 * width):
                break

    def _log_median_wear(self, law: ProcessParameters) -> Floats:
        pace = np.add.reduceat(self.acceleration.wear[0], self.paths.bounds[:-1]) / np.diff(self.paths.bounds)
        return np.asarray(np.log(law.mean * pace) + (0.0 if self.variant.onset else law.power * self.log_span))

    def _over_rates(self, law: ProcessParameters, nodes: OnsetGrid) -> tuple[Floats, Floats, Floats]:
        """Log rates by Gauss-Hermite node and life, their log weights, and the log weights of the onsets."""
        precision = self.precision + law.rate_sd**-2
        middle = (self.centre - self._log_median_wear(law)) * self.precision / precision
        x, w = (column[:, None] for column in self.hermite)
        log_rates = middle + x / np.sqrt(precision)
        prior = np.log(w / math.sqrt(2 * math.pi) / law.rate_sd / np.sqrt(precision))
        prior += (x**2 - (log_rates / law.rate_sd) ** 2) / 2
        found = [self._given_rates(law, nodes, np.exp(row)) for row in log_rates]
        by_node = np.array([each.by_node for each in found]) + np.repeat(prior, np.diff(nodes.bounds), axis=1)
        return log_rates, prior + [each.by_life for each in found], np.logaddexp.reduce(by_node, axis=0)

    def _given_rates(
        self, law: ProcessParameters, nodes: OnsetGrid, rates: Floats, chances: Floats | None = None
    ) -> LikelihoodTerms:
        paths, by_node, pace = self.paths, self.prior(nodes, law), self.acceleration.wear
        chances = np.empty(0) if chances is None else chances
        if self.variant.noise:
            law = law._replace(noise_sd=math.sqrt(law.noise_sd**2 + self.rounding))
            # A lattice that moved with every change of the noise would put teeth into the likelihood of wild readings.
            held = min(max(self.usual_noise or law.noise_sd, law.noise_sd / HELD), law.noise_sd * HELD)
            cell, reach = held / self.cells_per_sd, held * BAND
            by_life = _noisy(law, self.series, pace, paths.bounds, rates, nodes, by_node, cell, reach, chances)
        else:
            by_life = _exact(law, paths.age, paths.wear, paths.resolution, pace, paths.bounds, rates, nodes, by_node)
        return LikelihoodTerms(np.fmax(by_life, IMPOSSIBLE), np.fmax(by_node, IMPOSSIBLE), rates, 0 * rates)

    def evaluate(self, law: ProcessParameters, nodes: OnsetGrid) -> LikelihoodTerms:
        if not law.rate_sd:
            return self._given_rates(law, nodes, np.ones(self.paths.lives))
        log_rates, weights, by_node = self._over_rates(law, nodes)
        by_life = np.logaddexp.reduce(weights, axis=0)
        shares = np.exp(weights - by_life)
        mean = (shares * log_rates).sum(axis=0)
        return LikelihoodTerms(by_life, by_node, np.exp(mean), np.sqrt((shares * (log_rates - mean) ** 2).sum(axis=0)))

    def by_onset(self, law: ProcessParameters) -> tuple[Likelihood, ProcessParameters]:
        if not (self.variant.noise and self.variant.onset and law.power == 1):
            return self, law
        # Under a linear trend the lattice sums over all onsets in one pass. Any other power tries each on its own.
        apart, rates, twin = law._replace(power=1 + 1e-12), self.evaluate(law, self.nodes).rate, copy(self)
        twin.nodes = thinned(self.every_node, lambda nodes: self._given_rates(apart, nodes, rates).by_node)
        return twin, apart

    def last_level(self, law: ProcessParameters, onset: float) -> tuple[Floats, Floats]:
        """The law of the level at the last reading of a single noisy life, as levels and their chances."""
        self.adapt_grids(law)
        (age, wear, *_), noise = self.series, self.usual_noise
        entering = np.where(np.arange(len(age)) == max(np.searchsorted(age, onset, "right") - 1, 0), 0.0, -math.inf)
        healthy, cell = (
            healthy_filter(age, wear, np.full(len(age), noise**2), law.onset_diffusion),
            noise / self.cells_per_sd,
        )
        moments, healthy[2] = (law.family, law.mean, law.variance, float(law.power)), 0.0
        _, base, chances = lattice_filter(
            moments,
            onset,
            self.series,
            self.acceleration.wear,
            noise,
            cell,
            BAND * noise,
            healthy,
            entering,
            np.empty(0),
        )
        return base + cell * np.arange(len(chances)), chances

    def residuals(self, law: ProcessParameters) -> Floats:
        paths = self.paths
        nodes, rates = self.onsets_and_rates(law, draw_rates=True)
        chances = np.zeros(len(paths.age))
        if self.variant.noise:
            self._given_rates(law, nodes, rates, chances)
        else:
            spread = np.random.default_rng(0).random(len(chances))
            _exact_chances(
                law,
                paths.age,
                paths.wear,
                paths.resolution,
                self.acceleration.wear,
                paths.bounds,
                rates,
                nodes,
                spread,
                chances,
            )
        for index in np.flatnonzero(nodes.reading > 0).tolist():
            life = paths.life(index)
            noise = np.full(life.stop - life.start, law.noise_sd**2 + self.rounding)
            scores = healthy_filter(paths.age[life], paths.wear[life], noise, law.onset_diffusion)[3]
            chances[life][: nodes.reading[index] + 1] = ndtr(scores[: nodes.reading[index] + 1])
        return np.asarray(ndtri(np.clip(chances[paths.later], 1e-15, 1 - 1e-15)))


@compiled
def _lowest_start(wear: Floats) -> Floats:
    """For each k, the first value of the monotone regression of `wear[k:]`."""
    out, sums, sizes = np.empty(len(wear)), np.empty(len(wear)), np.empty(len(wear))
    blocks = 0
    for k in range(len(wear) - 1, -1, -1):
        total, size = wear[k], 1.0
        while blocks and total / size >= sums[blocks - 1] / sizes[blocks - 1]:
            blocks -= 1
            total, size = total + sums[blocks], size + sizes[blocks]
        sums[blocks], sizes[blocks], out[k] = total, size, total / size
        blocks += 1
    return out


@compiled
def _exact(
    law: ProcessParameters,
    age: Floats,
    wear: Floats,
    resolution: Floats,
    pace: Floats,
    bounds: Ints,
    rates: Floats,
    nodes: OnsetGrid,
    by_node: Floats,
) -> Floats:
    by_life = np.full(len(rates), -math.inf)
    for index in range(len(rates)):
        begin, end = bounds[index], bounds[index + 1]
        mean, variance = law.mean * rates[index], law.variance * rates[index] ** RATE_EXPONENT[law.family]
        rounding = resolution[begin:end] ** 2 / 12.0
        healthy = healthy_filter(age[begin:end], wear[begin:end], rounding, law.onset_diffusion)
        worn = np.zeros(end - begin)
        for j in range(nodes.bounds[index], nodes.bounds[index + 1]):
            start, onset = max(nodes.reading[j], 0), nodes.age[j]
            if j == nodes.bounds[index] or law.power != 1.0:
                for k in range(end - 1, begin + start, -1):
                    stretch = max(clock(age[k] - onset, law.power) - clock(age[k - 1] - onset, law.power), 1e-100)
                    step = max(resolution[k], resolution[k - 1])
                    term = log_rounded_density(
                        law.family,
                        wear[k] - wear[k - 1],
                        mean * stretch * pace[0, k],
                        variance * stretch * pace[1, k],
                        step,
                    )
                    worn[k - 1 - begin] = worn[k - begin] + term
            by_node[j] += healthy[2, start] + worn[start]
            by_life[index] = log_add(by_life[index], by_node[j])
    return by_life


@compiled
def _exact_chances(
    law: ProcessParameters,
    age: Floats,
    wear: Floats,
    resolution: Floats,
    pace: Floats,
    bounds: Ints,
    rates: Floats,
    nodes: OnsetGrid,
    spread: Floats,
    chances: Floats,
) -> None:
    """The chance of a smaller increment than each. A rounded one adds the share `spread` of its own chance."""
    for index in range(len(rates)):
        onset = nodes.age[index]
        for k in range(bounds[index] + max(nodes.reading[index], 0) + 1, bounds[index + 1]):
            stretch = max(clock(age[k] - onset, law.power) - clock(age[k - 1] - onset, law.power), 1e-100)
            mean = law.mean * rates[index] * stretch * pace[0, k]
            variance = law.variance * rates[index] ** RATE_EXPONENT[law.family] * stretch * pace[1, k]
            x, step = wear[k] - wear[k - 1], max(resolution[k], resolution[k - 1])
            chances[k] = tails(law.family, x, mean, variance)[0]
            if x < 1e4 * step:
                below = overshoot(law.family, x, mean, variance, False)
                below -= overshoot(law.family, x - step, mean, variance, False)
                own = math.exp(log_rounded_density(law.family, x, mean, variance, step)) * step
                chances[k] = below / step + spread[k] * own


@compiled
def _noisy(
    law: ProcessParameters,
    series: Floats,
    paces: Floats,
    bounds: Ints,
    rates: Floats,
    nodes: OnsetGrid,
    by_node: Floats,
    cell: float,
    reach: float,
    chances: Floats,
) -> Floats:
    by_life = np.full(len(rates), -math.inf)
    for index in range(len(rates)):
        begin, end = bounds[index], bounds[index + 1]
        variance = law.variance * rates[index] ** RATE_EXPONENT[law.family]
        moments = (law.family, law.mean * rates[index], variance, law.power)
        life, pace = series[:, begin:end].copy(), paces[:, begin:end].copy()
        healthy = healthy_filter(life[0], life[1], np.full(end - begin, law.noise_sd**2), law.onset_diffusion)
        entering = np.full(end - begin, -math.inf)
        last = nodes.bounds[index + 1] - 1
        for j in range(nodes.bounds[index], last + 1):
            k = max(nodes.reading[j], 0)
            if k == end - begin - 1:  # No wear was seen, so the level may lie outside the band.
                by_node[j] += healthy[2, k]
                by_life[index] = log_add(by_life[index], by_node[j])
            else:
                entering[k] = log_add(entering[k], by_node[j])
            # Under a linear trend the law of an increment does not depend on the onset, and one pass serves all.
            if (law.power != 1.0 or j == last) and entering.max() > -math.inf:
                onset = nodes.age[j] if law.power != 1.0 else 0.0
                own = chances[begin:end]
                found = lattice_filter(moments, onset, life, pace, law.noise_sd, cell, reach, healthy, entering, own)[0]
                by_node[j] = found if law.power != 1.0 else by_node[j]
                by_life[index] = log_add(by_life[index], found)
                entering[:] = -math.inf
    return by_life
