"""The likelihood of a Wiener process in all its variants, by Kalman filters.

One filter runs forward through the healthy phase and one backward through the wear. Joining them at a node gives the
likelihood of that onset, so a linear trend costs two passes for all onsets together. The backward filter also
carries the effect of a change in drift, in which the log-likelihood is quadratic; a life's rate is then integrated
out with no further pass.
"""

import math

import numpy as np

from cbmfit.compiled import compiled
from cbmfit.models.law import LOG_2PI, WIENER, Law, clock, log_add
from cbmfit.models.likelihood import Evidence, Likelihood
from cbmfit.models.onset import Nodes, healthy_filter
from cbmfit.models.paths import Ints, Paths
from cbmfit.models.process import Variant
from cbmfit.readings import Floats

# The trapezoid rule on 1.5 sinh(x) follows a peak and a long tail alike.
_X = np.linspace(-2.8, 2.8, 29)
RATE_NODES, RATE_WEIGHTS = 1.5 * np.sinh(_X), 1.5 * np.cosh(_X) * (_X[1] - _X[0])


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

    def evidence(self, law: Law, nodes: Nodes) -> Evidence:
        paths, by_node = self.paths, self.prior(nodes, law)
        noise = self.rounding + law.noise_sd**2
        by_life, rate, curvature = _evidence(
            law, paths.age, paths.wear, noise, self.pace.wear, paths.bounds, nodes, by_node
        )
        return Evidence(by_life, by_node, rate, law.rate_sd / np.sqrt(1 + curvature * (rate * law.rate_sd) ** 2))

    def residuals(self, law: Law) -> Floats:
        paths = self.paths
        nodes, rate = self.likeliest(law, draw_rates=True)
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
def _backward(
    law: Law, age: Floats, wear: Floats, noise: Floats, pace: Floats, onset: float, stop: int, out: Floats
) -> None:
    """Fill `out[k]`, from the last reading down to `stop`, with what readings k and later say of level k.

    At r times the drift the level is `out[k, 0] - (r - 1) * out[k, 1]` with variance `out[k, 2]`, and the
    log-likelihood is `out[k, 3] + (r - 1) * out[k, 4] - (r - 1)**2 * out[k, 5] / 2`.
    """
    last = len(age) - 1
    level, shift, variance, total, slope, curvature = wear[last], 0.0, noise[last], 0.0, 0.0, 0.0
    later = clock(age[last] - onset, law.power)
    for k in range(last, stop - 1, -1):
        if k < last:
            now = clock(age[k] - onset, law.power)
            stretch, later = later - now, now
            level -= law.mean * stretch * pace[0, k + 1]
            shift += law.mean * stretch * pace[0, k + 1]
            variance += law.variance * stretch * pace[1, k + 1]
            spread = max(variance + noise[k], 1e-200)
            error, weight = wear[k] - level, 1.0 / spread
            total -= 0.5 * (LOG_2PI + math.log(spread) + error * error * weight)
            slope -= error * shift * weight
            curvature += shift * shift * weight
            level += variance * weight * error
            shift *= noise[k] * weight
            variance *= noise[k] * weight
        out[k, 0], out[k, 1], out[k, 2], out[k, 3], out[k, 4], out[k, 5] = (
            level,
            shift,
            variance,
            total,
            slope,
            curvature,
        )


@compiled
def over_rates(slope: float, curvature: float, rate_sd: float) -> tuple[float, float]:
    """log E[exp(slope (r - 1) - curvature (r - 1)**2 / 2)] for lognormal r, and the r that contributes most."""
    if curvature <= 0.0:
        return 0.0, 1.0
    prior = 1.0 / (rate_sd * rate_sd)
    best = 1.0 + slope / curvature
    u = math.log(best) * curvature * best**2 / (curvature * best**2 + prior) if best > 0.0 else 0.0
    precision = prior
    for _ in range(60):
        r = math.exp(u)
        precision = curvature * r * (r + max(r - best, 0.0)) + prior
        move = min(max((curvature * r * (best - r) - prior * u) / precision, -1.0), 1.0)
        u += move
        if move * move * precision < 1e-12:
            break
    r = math.exp(u)
    peak = slope * (r - 1.0) - 0.5 * (curvature * (r - 1.0) ** 2 + prior * u * u)
    width, total = 1.0 / math.sqrt(precision), 0.0
    for j in range(len(RATE_NODES)):
        v = u + width * RATE_NODES[j]
        change = math.exp(v) - r
        gain = change * curvature * (best - r - 0.5 * change) - 0.5 * prior * (v * v - u * u)
        total += RATE_WEIGHTS[j] * math.exp(min(gain, 600.0))
    return peak + math.log(total * width / rate_sd) - 0.5 * LOG_2PI, r


@compiled
def _evidence(
    law: Law, ages: Floats, wears: Floats, noises: Floats, paces: Floats, bounds: Ints, nodes: Nodes, by_node: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each life's log-likelihood, its rate, and the curvature in that rate. `by_node` comes in as the log prior."""
    lives = len(bounds) - 1
    by_life, rates, bends = np.empty(lives), np.ones(lives), np.zeros(lives)
    slopes, curvatures = np.zeros(len(by_node)), np.zeros(len(by_node))
    for index in range(lives):
        begin, end = bounds[index], bounds[index + 1]
        age, wear, noise, pace = ages[begin:end], wears[begin:end], noises[begin:end], paces[:, begin:end]
        healthy = healthy_filter(age, wear, noise, law.onset_diffusion) if law.onset_scale else np.empty((4, 0))
        worn = np.empty((end - begin, 6))
        first, last = nodes.bounds[index], nodes.bounds[index + 1]
        hopeful, hope = first, -math.inf
        for j in range(first, last):
            k, onset = nodes.reading[j], nodes.age[j]
            if k == len(age) - 1:
                by_node[j] += healthy[2, k]
            else:
                if j == first or law.power != 1.0:
                    _backward(law, age, wear, noise, pace, onset, k + 1, worn)
                by_node[j] += worn[k + 1, 3]
                slopes[j], curvatures[j] = worn[k + 1, 4], worn[k + 1, 5]
                if k >= 0:
                    stretch = clock(age[k + 1] - onset, law.power)
                    spread = healthy[1, k] + law.onset_diffusion**2 * (onset - age[k])
                    spread = max(spread + law.variance * stretch * pace[1, k + 1] + worn[k + 1, 2], 1e-200)
                    error = worn[k + 1, 0] - healthy[0, k] - law.mean * stretch * pace[0, k + 1]
                    shift = worn[k + 1, 1] + law.mean * stretch * pace[0, k + 1]
                    by_node[j] += healthy[2, k] - 0.5 * (LOG_2PI + math.log(spread) + error * error / spread)
                    slopes[j] += error * shift / spread
                    curvatures[j] += shift * shift / spread
            ceiling = by_node[j] + (0.5 * slopes[j] ** 2 / curvatures[j] if law.rate_sd and curvatures[j] else 0.0)
            if ceiling > hope:
                hopeful, hope = j, ceiling
        floor = by_node[hopeful] - 30.0
        if law.rate_sd:
            floor += over_rates(slopes[hopeful], curvatures[hopeful], law.rate_sd)[0]
        total = top = -math.inf
        for j in range(first, last):
            if law.rate_sd and curvatures[j]:
                gain, rate = 0.5 * slopes[j] ** 2 / curvatures[j], 1.0
                if by_node[j] + gain > floor:
                    gain, rate = over_rates(slopes[j], curvatures[j], law.rate_sd)
                by_node[j] += gain
                if by_node[j] > top:
                    top, rates[index], bends[index] = by_node[j], rate, curvatures[j]
            if by_node[j] > floor or j == hopeful:
                total = log_add(total, by_node[j])
        by_life[index] = total
    return by_life, rates, bends
