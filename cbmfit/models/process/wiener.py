"""The likelihood of a Wiener process in all its variants, by the Kalman filter.

The filter runs forward through the healthy phase, and backward from the last reading through the wear. Joining the two
at a node gives the likelihood of that onset, so a linear trend costs two passes for all onsets together. The backward
pass gives the log-likelihood as a parabola in the life's rate, which is then integrated out with no further pass.
Under robust noise both passes are those of the Gaussian-sum filter in `spikes`.
"""

import math

import numpy as np

from cbmfit.core.compiled import compiled, compiled_inline
from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import WIENER, ProcessParameters, log_add, transformed_time
from cbmfit.models.process.kalman import KalmanState, kalman_step
from cbmfit.models.process.likelihood import Likelihood, LikelihoodTerms
from cbmfit.models.process.model import Variant
from cbmfit.models.process.onset import OnsetGrid, refine_grid
from cbmfit.models.process.paths import Paths, Series
from cbmfit.models.process.random_effects import integrate_over_rates
from cbmfit.models.process.spikes import (
    SPIKE_WORK,
    Hypotheses,
    Spikes,
    filter_level,
    first_hypotheses,
    merge_all,
    merged_step,
    mixture_step,
    normal_scores,
    rate_prior_precision,
    spikes_of,
    without_rate_prior,
)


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
        per_step = (2 if self.variant.power else 1) + (SPIKE_WORK if self.variant.robust else 0)
        return len(self.paths.age) * self.passes * per_step + 10 * len(self.nodes.age)

    def adapt_grids(self, params: ProcessParameters) -> None:
        self.nodes = self.all_nodes
        super().adapt_grids(params)
        if self.variant.onset:
            self.nodes = refine_grid(self.nodes, self.paths, lambda nodes: self.evaluate(params, nodes).by_node)

    def evaluate(self, params: ProcessParameters, nodes: OnsetGrid) -> LikelihoodTerms:
        by_node, noise = self.log_prior(nodes, params), self.rounding_variance + params.noise_sd**2
        by_life, rate, precision = _log_likelihoods(params, self.series, noise, spikes_of(params), nodes, by_node)
        log_rate_sd = params.rate_sd / np.sqrt(1 + precision * (rate * params.rate_sd) ** 2)
        return LikelihoodTerms(by_life, by_node, rate, log_rate_sd)

    def residuals(self, params: ProcessParameters) -> Floats:
        nodes, rates = self.onsets_and_rates(params, draw_rates=True)
        paths, noise, scores = self.paths, self.rounding_variance + params.noise_sd**2, []
        spikes = spikes_of(params)
        for index, onset in enumerate(nodes.age):
            life, (trend, variance) = paths.life(index), self.moments(params, index, onset, rates[index])
            # With its cumulative variance in the place of its age, the detrended level has a diffusion of 1.
            scores.append(normal_scores(variance, paths.wear[life] - trend, noise[life], 1.0, spikes))
        return np.concatenate(scores)


@compiled_inline
def _step_back(params: ProcessParameters, series: Series, k: int, dt: float) -> tuple[float, float, float]:
    """Return the rise, the rise per rate and the variance of the step from reading k back over transformed `dt`."""
    rise, variance = params.mean * dt * series.mean_factor[k], params.variance * dt * series.variance_factor[k]
    if params.spike_probability and not params.rate_sd:  # The hypotheses must be weighed at the known rate.
        return -rise, 0.0, variance
    return 0.0, -rise, variance


@compiled_inline
def _join(
    worn: Hypotheses,
    step: tuple[float, float, float],
    level: float,
    variance: float,
    spikes: Spikes | None,
    first: bool,
) -> KalmanState:
    """Return the filter after the step back to the onset, where the healthy level enters as one more reading.

    If that level is known only by the life's `first` reading, it may be a spike.
    """
    if spikes is None:
        return kalman_step(worn.ordinary, *step, level, variance)
    if not first:
        return merged_step(worn, *step, level, variance)
    return merge_all(mixture_step(worn, *step, level, variance, spikes))


@compiled
def _log_likelihoods(
    params: ProcessParameters, series: Series, noise: Floats, spikes: Spikes | None, nodes: OnsetGrid, by_node: Floats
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
        healthy = filter_level(age[early], wear[early], noise[early], params.onset_diffusion, spikes)
        at_last = first_hypotheses(wear[last], noise[last], spikes, params.rate_sd)
        worn, k, top_node = at_last, last, last_node
        for j in range(last_node, first_node - 1, -1):
            before, onset = nodes.reading[j], nodes.age[j]  # The reading before the onset, counted within the life.
            if begin + before < last:
                origin = nodes.age[first_node]  # Under a linear trend, one backward pass serves every onset.
                if params.power != 1.0:
                    worn, k, origin = at_last, last, onset
                time = transformed_time(age[k] - origin, params.power)
                while k > begin + before + 1:
                    earlier = transformed_time(age[k - 1] - origin, params.power)
                    step = _step_back(params, series, k, time - earlier)
                    worn = mixture_step(worn, *step, wear[k - 1], noise[k - 1], spikes)
                    k, time = k - 1, earlier
                if before >= 0:
                    step = _step_back(params, series, k, transformed_time(age[k] - onset, params.power))
                    variance = healthy.variance[before] if before else noise[begin]
                    variance += params.onset_diffusion**2 * (onset - age[k - 1])
                    joined = _join(worn, step, healthy.level[before], variance, spikes, before == 0)
                else:
                    joined = worn.ordinary if spikes is None else merge_all(worn)
                if spikes is not None and params.rate_sd:
                    joined = without_rate_prior(joined, rate_prior_precision(params.rate_sd))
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
