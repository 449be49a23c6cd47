"""The likelihood of a Wiener process in all its variants, by Kalman filters.

One filter runs forward through the healthy phase and one backward through the wear. Joining them at a node gives the
likelihood of that onset, so a linear trend costs two passes for all onsets together. The backward filter also
carries the effect of the drift, in which the log-likelihood is quadratic; a life's rate is then integrated out with
no further pass.

That quadratic is kept as a peak, a best rate and a curvature, by recursive least squares, so that every square is
subtracted. Expanded about any fixed rate, its peak would be the difference of two huge numbers when the diffusion is
small, and their rounding error would pass for likelihood.
"""

import math

import numpy as np

from cbmfit.core.compiled import compiled
from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import LOG_2PI, WIENER, ProcessParameters, clock, log_add
from cbmfit.models.process.likelihood import Likelihood, LikelihoodTerms
from cbmfit.models.process.model import Variant
from cbmfit.models.process.onset import OnsetGrid, healthy_filter, refined
from cbmfit.models.process.paths import Ints, Paths
from cbmfit.models.process.random_effects import integrate_over_rates

LEVEL, SHIFT, VARIANCE, PEAK, BEST, CURVATURE = range(6)


def coarsely_rounded(paths: Paths) -> bool:
    return paths.rounded and bool(np.median(paths.resolution) > paths.increments.std() / 2)


class WienerLikelihood(Likelihood):
    def __init__(self, paths: Paths, variant: Variant) -> None:
        super().__init__(paths, WIENER, variant)
        # Without the variance of rounding, a run of equal readings would have an unbounded density.
        blurred = variant.noise or variant.onset or coarsely_rounded(paths)
        self.rounding = paths.resolution**2 / 12 * blurred

    def work(self) -> float:
        return len(self.paths.age) * self.passes() * (1 + self.variant.power) + 10 * len(self.nodes.age)

    def adapt_grids(self, law: ProcessParameters) -> None:
        self.nodes = self.every_node
        super().adapt_grids(law)
        if self.variant.onset:
            self.nodes = refined(self.nodes, self.paths, lambda nodes: self.evaluate(law, nodes).by_node)

    def evaluate(self, law: ProcessParameters, nodes: OnsetGrid) -> LikelihoodTerms:
        paths, by_node = self.paths, self.prior(nodes, law)
        noise = self.rounding + law.noise_sd**2
        by_life, rate, curvature = _evidence(
            law, paths.age, paths.wear, noise, self.acceleration.wear, paths.bounds, nodes, by_node
        )
        return LikelihoodTerms(by_life, by_node, rate, law.rate_sd / np.sqrt(1 + curvature * (rate * law.rate_sd) ** 2))

    def residuals(self, law: ProcessParameters) -> Floats:
        paths = self.paths
        nodes, rate = self.onsets_and_rates(law, draw_rates=True)
        noise = self.rounding + law.noise_sd**2
        scores = []
        for index in range(paths.lives):
            life, onset = paths.life(index), nodes.age[index]
            worn, spread = self.clocks(index, onset, law.power)
            variance = law.onset_diffusion**2 * np.minimum(paths.age[life], onset) + law.variance * spread
            detrended = paths.wear[life] - law.mean * rate[index] * worn
            scores.append(healthy_filter(variance, detrended, noise[life], 1.0)[3, 1:])
        return np.concatenate(scores)


@compiled
def _regressed(best: float, curvature: float, rise: float, shift: float, weight: float) -> tuple[float, float, float]:
    """Add the observation `rise = rate * shift` to a weighted least-squares fit of the rate.

    Returns the new best rate, the new curvature, and the growth of the residual sum of squares.
    """
    grown = curvature + weight * shift * shift
    if grown < 1e-250:
        return 0.0, 0.0, weight * rise * rise
    kept, error = curvature / grown, rise - best * shift
    return kept * best + weight * shift * rise / grown, grown, kept * error * error * weight


@compiled
def _backward(
    law: ProcessParameters, age: Floats, wear: Floats, noise: Floats, pace: Floats, onset: float, stop: int, out: Floats
) -> None:
    """Fill `out[k]`, from the last reading down to `stop`, with what readings k and later say of level k.

    At r times the drift the level is `out[k, LEVEL] - r * out[k, SHIFT]` with variance `out[k, VARIANCE]`, and the
    log-likelihood is `out[k, PEAK] - out[k, CURVATURE] * (r - out[k, BEST])**2 / 2`.
    """
    last = len(age) - 1
    level, shift, variance, peak, best, curvature = wear[last], 0.0, noise[last], 0.0, 0.0, 0.0
    later = clock(age[last] - onset, law.power)
    for k in range(last, stop - 1, -1):
        if k < last:
            now = clock(age[k] - onset, law.power)
            stretch, later = later - now, now
            shift += law.mean * stretch * pace[0, k + 1]
            variance += law.variance * stretch * pace[1, k + 1]
            spread = max(variance + noise[k], 1e-200)
            rise, weight = level - wear[k], 1.0 / spread
            best, curvature, misfit = _regressed(best, curvature, rise, shift, weight)
            peak -= 0.5 * (LOG_2PI + math.log(spread) + misfit)
            kept = noise[k] * weight
            level, shift, variance = wear[k] + kept * rise, kept * shift, kept * variance
        out[k, LEVEL], out[k, SHIFT], out[k, VARIANCE] = level, shift, variance
        out[k, PEAK], out[k, BEST], out[k, CURVATURE] = peak, best, curvature


@compiled
def _evidence(
    law: ProcessParameters,
    ages: Floats,
    wears: Floats,
    noises: Floats,
    paces: Floats,
    bounds: Ints,
    nodes: OnsetGrid,
    by_node: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Each life's log-likelihood, its rate, and the curvature in that rate. `by_node` comes in as the log prior."""
    lives = len(bounds) - 1
    by_life, rates, bends = np.empty(lives), np.ones(lives), np.zeros(lives)
    bests, curvatures = np.zeros(len(by_node)), np.zeros(len(by_node))
    for index in range(lives):
        begin, end = bounds[index], bounds[index + 1]
        age, wear, noise, pace = ages[begin:end], wears[begin:end], noises[begin:end], paces[:, begin:end]
        healthy = healthy_filter(age, wear, noise, law.onset_diffusion) if law.onset_scale else np.empty((4, 0))
        worn = np.empty((end - begin, 6))
        first, last = nodes.bounds[index], nodes.bounds[index + 1]
        hopeful = first
        for j in range(first, last):
            k, onset = nodes.reading[j], nodes.age[j]
            if k == len(age) - 1:
                by_node[j] += healthy[2, k]
            else:
                if j == first or law.power != 1.0:
                    _backward(law, age, wear, noise, pace, onset, k + 1, worn)
                by_node[j] += worn[k + 1, PEAK]
                bests[j], curvatures[j] = worn[k + 1, BEST], worn[k + 1, CURVATURE]
                if k >= 0:
                    stretch = clock(age[k + 1] - onset, law.power)
                    spread = healthy[1, k] + law.onset_diffusion**2 * (onset - age[k])
                    spread = max(spread + law.variance * stretch * pace[1, k + 1] + worn[k + 1, VARIANCE], 1e-200)
                    rise = worn[k + 1, LEVEL] - healthy[0, k]
                    shift = worn[k + 1, SHIFT] + law.mean * stretch * pace[0, k + 1]
                    bests[j], curvatures[j], misfit = _regressed(bests[j], curvatures[j], rise, shift, 1.0 / spread)
                    by_node[j] += healthy[2, k] - 0.5 * (LOG_2PI + math.log(spread) + misfit)
                if not law.rate_sd:
                    by_node[j] -= 0.5 * curvatures[j] * (1.0 - bests[j]) * (1.0 - bests[j])
            if by_node[j] > by_node[hopeful]:
                hopeful = j
        # Under random rates each node now has its value at its best rate, which averaging over the rates only lowers.
        floor = by_node[hopeful] - 30.0
        if law.rate_sd:
            floor += integrate_over_rates(bests[hopeful], curvatures[hopeful], law.rate_sd)[0]
        total = top = -math.inf
        for j in range(first, last):
            if by_node[j] < floor:
                continue
            if law.rate_sd:
                loss, rate = integrate_over_rates(bests[j], curvatures[j], law.rate_sd)
                by_node[j] += loss
                if by_node[j] > top:
                    top, rates[index], bends[index] = by_node[j], rate, curvatures[j]
            total = log_add(total, by_node[j])
        by_life[index] = total
    return by_life, rates, bends
