"""The likelihood of a Wiener process in all its variants, by the Kalman filter.

The filter runs forward through the healthy phase, and backward from the last reading through the wear. Joining the two
at a node gives the likelihood of that onset, so a linear trend costs two passes for all onsets together. The backward
pass gives the log-likelihood as a parabola in the life's rate, which is then integrated out with no further pass.
"""

import math

import numpy as np

from cbmfit.core.compiled import compiled, compiled_inline
from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import WIENER, ProcessParameters, log_add, transformed_time
from cbmfit.models.process.kalman import KalmanState, filter_random_walk, initial_state, kalman_step
from cbmfit.models.process.likelihood import Likelihood, LikelihoodTerms
from cbmfit.models.process.model import Variant
from cbmfit.models.process.onset import OnsetGrid, refine_grid
from cbmfit.models.process.paths import Paths, Series
from cbmfit.models.process.random_effects import integrate_over_rates


def coarsely_rounded(paths: Paths) -> bool:
    """Return whether the readings are rounded to more than half the standard deviation of their increments."""
    return paths.rounded and bool(np.median(paths.resolution) > paths.increments.std() / 2)


class WienerLikelihood(Likelihood):
    """The likelihood of a Wiener process. Rounding counts as noise, with the variance of a uniform error."""

    def __init__(self, paths: Paths, variant: Variant) -> None:
        super().__init__(paths, WIENER, variant)
        self.rounding_variance = np.zeros(len(paths.age))
        # Without the variance of rounding, a run of equal readings would have an unbounded density.
        if variant.noise or variant.onset or coarsely_rounded(paths):
            self.rounding_variance = paths.resolution**2 / 12

    def work(self) -> float:
        return len(self.paths.age) * self.passes * (2 if self.variant.power else 1) + 10 * len(self.nodes.age)

    def adapt_grids(self, params: ProcessParameters) -> None:
        self.nodes = self.all_nodes
        super().adapt_grids(params)
        if self.variant.onset:
            self.nodes = refine_grid(self.nodes, self.paths, lambda nodes: self.evaluate(params, nodes).by_node)

    def evaluate(self, params: ProcessParameters, nodes: OnsetGrid) -> LikelihoodTerms:
        by_node, noise = self.log_prior(nodes, params), self.rounding_variance + params.noise_sd**2
        by_life, rate, precision = _log_likelihoods(params, self.series, noise, nodes, by_node)
        log_rate_sd = params.rate_sd / np.sqrt(1 + precision * (rate * params.rate_sd) ** 2)
        return LikelihoodTerms(by_life, by_node, rate, log_rate_sd)

    def residuals(self, params: ProcessParameters) -> Floats:
        nodes, rates = self.onsets_and_rates(params, draw_rates=True)
        paths, noise, scores = self.paths, self.rounding_variance + params.noise_sd**2, []
        for index, onset in enumerate(nodes.age):
            life, (trend, variance) = paths.life(index), self.moments(params, index, onset, rates[index])
            # With its cumulative variance in the place of its age, the detrended level has a diffusion of 1.
            scores.append(filter_random_walk(variance, paths.wear[life] - trend, noise[life], 1.0).residual[1:])
        return np.concatenate(scores)


@compiled_inline
def _step_back(
    params: ProcessParameters, series: Series, state: KalmanState, k: int, dt: float, reading: float, noise: float
) -> KalmanState:
    """Take the filter from reading k back over `dt` of transformed time, to a reading with this noise variance."""
    rise, variance = params.mean * dt * series.mean_factor[k], params.variance * dt * series.variance_factor[k]
    return kalman_step(state, 0.0, -rise, variance, reading, noise)


@compiled
def _log_likelihoods(
    params: ProcessParameters, series: Series, noise: Floats, nodes: OnsetGrid, by_node: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each life's log-likelihood, its most likely rate, and the precision that its readings give that rate.

    `by_node` comes in as the log prior, and each node's log-likelihood is added to it.
    """
    age, wear, lives = series.age, series.wear, len(series.bounds) - 1
    by_life, rates, precisions = np.full(lives, -math.inf), np.ones(lives), np.zeros(lives)
    node_rates, node_precisions = np.zeros(len(by_node)), np.zeros(len(by_node))
    for index in range(lives):
        begin, last = series.bounds[index], series.bounds[index + 1] - 1
        first_node, last_node = nodes.bounds[index], nodes.bounds[index + 1] - 1
        early = slice(begin, begin + max(nodes.reading[last_node], 0) + 1)
        healthy = filter_random_walk(age[early], wear[early], noise[early], params.onset_diffusion)
        worn, k, top_node = initial_state(wear[last], noise[last]), last, last_node
        for j in range(last_node, first_node - 1, -1):
            before, onset = nodes.reading[j], nodes.age[j]  # The reading before the onset, counted within the life.
            if begin + before < last:
                origin = nodes.age[first_node]  # Under a linear trend, one backward pass serves every onset.
                if params.power != 1.0:
                    worn, k, origin = initial_state(wear[last], noise[last]), last, onset
                time = transformed_time(age[k] - origin, params.power)
                while k > begin + before + 1:
                    earlier = transformed_time(age[k - 1] - origin, params.power)
                    worn = _step_back(params, series, worn, k, time - earlier, wear[k - 1], noise[k - 1])
                    k, time = k - 1, earlier
                joined = worn
                if before >= 0:  # The healthy level at the onset enters as one more reading.
                    dt = transformed_time(age[k] - onset, params.power)
                    variance = healthy.variance[before] + params.onset_diffusion**2 * (onset - age[k - 1])
                    joined = _step_back(params, series, worn, k, dt, healthy.level[before], variance)
                by_node[j] += joined.log_likelihood
                node_rates[j], node_precisions[j] = joined.best_rate, joined.rate_precision
                if not params.rate_sd:
                    by_node[j] -= 0.5 * joined.rate_precision * (1.0 - joined.best_rate) * (1.0 - joined.best_rate)
            if before >= 0:
                by_node[j] += healthy.log_likelihood[before]
            if by_node[j] >= by_node[top_node]:
                top_node = j
        # Under random rates each node now has its value at its best rate, which averaging over the rates only lowers.
        negligible, highest = by_node[top_node] - 30.0, -math.inf
        if params.rate_sd:
            negligible += integrate_over_rates(node_rates[top_node], node_precisions[top_node], params.rate_sd)[0]
        for j in range(first_node, last_node + 1):
            if by_node[j] < negligible:
                continue
            if params.rate_sd:
                log_mean, rate = integrate_over_rates(node_rates[j], node_precisions[j], params.rate_sd)
                by_node[j] += log_mean
                if by_node[j] > highest:
                    highest, rates[index], precisions[index] = by_node[j], rate, node_precisions[j]
            by_life[index] = log_add(by_life[index], by_node[j])
    return by_life, rates, precisions
