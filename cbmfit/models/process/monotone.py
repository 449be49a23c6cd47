"""The likelihood of a gamma or inverse Gaussian process in all its variants.

Exact readings have the likelihood of `exact_readings`, and noisy ones go through the grid filter. Wear begins at the
reading that is nearest to the onset. A life's random rate is integrated out by adaptive Gauss-Hermite quadrature, with
the nodes centred on that life's posterior.
"""

import math
from copy import copy

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri, roots_hermitenorm

from cbmfit.core.compiled import compiled
from cbmfit.core.readings import Floats
from cbmfit.models.process.band import Band, band_of
from cbmfit.models.process.exact_readings import exact_cdf, exact_log_likelihoods
from cbmfit.models.process.grid_filter import BAND, MAX_CELLS, LevelGrid, grid_filter
from cbmfit.models.process.increments import ProcessParameters, at_rate, log_add
from cbmfit.models.process.likelihood import Likelihood, LikelihoodTerms
from cbmfit.models.process.model import Variant
from cbmfit.models.process.onset import OnsetGrid, thin_grid
from cbmfit.models.process.paths import Paths, Series
from cbmfit.models.process.spikes import Spikes, filter_level, normal_scores, spikes_of
from cbmfit.models.process.wiener import WienerLikelihood

IMPOSSIBLE = -1e12
"""The log-likelihood that stands for a density of zero."""
NOISE_SLACK = 1.25
"""The factor by which the noise may change before the grid of levels follows it."""
FEWEST_CELLS_PER_SD = 1.5
"""A band for robust noise spans several steps of wear. The cells grow to cover it, but no further than this."""


class MonotoneLikelihood(Likelihood):
    """The likelihood of a gamma or inverse Gaussian process."""

    def __init__(self, paths: Paths, family: int, variant: Variant) -> None:
        super().__init__(paths, family, variant)
        self.rounding_variance = float(np.median(paths.resolution)) ** 2 / 12
        self.cells_per_sd, self.cells, self.grid_noise_sd = 5.0, 110.0 if variant.robust else 55.0, 0.0
        self.hermite_nodes, self.hermite_weights = roots_hermitenorm(5 if variant.noise else 11)
        # What each life's readings say of the log of its mean wear by its last age, as a normal likelihood.
        self.log_wear, self.log_wear_precision = np.zeros(paths.lives), np.zeros(paths.lives)
        self.log_last_age = np.log(paths.age[paths.bounds[1:] - 1])
        self.band = band_of(paths, variant) if variant.noise else Band(paths.wear, paths.wear, paths.wear)

    def work(self) -> float:
        per_reading, steps = 5.0, self.paths.steps
        if self.variant.noise:
            new_kernels = 1.0 if self.variant.power else np.mean(np.abs(np.diff(steps, prepend=0)) > 1e-9 * steps)
            per_reading = self.cells + self.cells**2 / 60 + 600 * new_kernels
        rates = len(self.hermite_nodes) if self.variant.unit_variation else 1
        return len(self.paths.age) * self.passes * per_reading * rates

    def adapt_grids(self, params: ProcessParameters) -> None:
        if self.variant.noise:
            step_sd = math.sqrt(params.variance * float(np.median(self.paths.steps)))
            readings = np.diff(self.paths.bounds).max()
            self.cells_per_sd = float(np.clip(1.5 * math.sqrt(min(params.noise_sd / step_sd, readings)), 5, 24))
            self.grid_noise_sd = math.sqrt(params.noise_sd**2 + self.rounding_variance)
            if self.variant.robust:
                needed = self.band.lasting_rise / self.grid_noise_sd + 2 * BAND
                self.cells_per_sd = min(self.cells_per_sd, max(MAX_CELLS / needed, FEWEST_CELLS_PER_SD))
            bands = (self.band.ceiling - self.band.floor) / self.grid_noise_sd + 2 * BAND
            self.cells = float(np.sqrt(np.mean(np.minimum(bands * self.cells_per_sd, MAX_CELLS) ** 2)))
        wide_prior = params._replace(rate_sd=max(params.rate_sd, 0.3))
        if self.variant.unit_variation and self.variant.onset and not self.log_wear_precision.any():
            self._initialise_rates(wide_prior)
        super().adapt_grids(params)
        if self.variant.unit_variation:
            self._centre_quadrature(wide_prior)

    def _initialise_rates(self, params: ProcessParameters) -> None:
        """Start each life at its rate under a Wiener process, which needs no grid of rates.

        At a rate far from its own, a life is best explained as never having worn, and then no slope leads to the right
        one. A Wiener variance does not grow with the rate, so a larger one is tried too.
        """
        wiener = WienerLikelihood(self.paths, self.variant).with_acceleration(self.acceleration)
        wiener.all_nodes, wiener.needs_thinning = self.all_nodes, self.needs_thinning
        highest = np.full(self.paths.lives, -np.inf)
        for factor in (1.0, 1e3):
            wider = params._replace(variance=factor * params.variance)
            wiener.nodes = self.all_nodes
            Likelihood.adapt_grids(wiener, wider)  # This thins the onsets, and leaves them at the readings.
            onsets, _ = wiener.onsets_and_rates(wider)
            estimate = wiener.evaluate(wider, onsets)
            precision = np.maximum(estimate.log_rate_sd**-2 - params.rate_sd**-2, 0.01)
            unshrunk = wiener.evaluate(params._replace(variance=1e-8 * params.variance), onsets).rate
            for rates in (estimate.rate, unshrunk):
                height = self._given_rates(params, onsets, rates).by_life - 0.5 * (np.log(rates) / params.rate_sd) ** 2
                better, highest = height > highest, np.maximum(height, highest)
                self.log_wear = np.where(better, self._log_wear_at(params, np.log(rates), precision), self.log_wear)
                self.log_wear_precision = np.where(better, precision, self.log_wear_precision)

    def _centre_quadrature(self, params: ProcessParameters) -> None:
        """Move each life's quadrature nodes until they have the mean and the spread of its posterior log rate."""
        for _ in range(10):
            log_rates, log_weights, _ = self._quadrature(params, self.nodes)
            shares = np.exp(log_weights - logsumexp(log_weights, axis=0))
            mean, sd = _weighted_moments(log_rates, shares)
            width = (log_rates[-1] - log_rates[0]) / (2 * self.hermite_nodes[-1])
            at_edge = np.maximum(shares[0], shares[-1]) > 0.5
            sd = np.where(at_edge, width, np.maximum(sd, width / 3))
            self.log_wear_precision = np.maximum(sd**-2 - params.rate_sd**-2, 0.01)
            self.log_wear = self._log_wear_at(params, mean, self.log_wear_precision)
            if np.all(np.abs(mean - log_rates.mean(axis=0)) + np.abs(sd - width) < 0.2 * width):
                break

    def _log_wear_at(self, params: ProcessParameters, log_rates: Floats, precision: Floats) -> Floats:
        """Return the `log_wear` that gives these posterior mean log rates, by undoing the prior's shrinkage."""
        return log_rates * (1 + params.rate_sd**-2 / precision) + self._log_median_wear(params)

    def _log_median_wear(self, params: ProcessParameters) -> Floats:
        """Return the `log_wear` of each life at the median rate. With an onset it is for one unit of time."""
        factor = np.add.reduceat(self.acceleration.mean, self.paths.bounds[:-1]) / np.diff(self.paths.bounds)
        log_time = 0.0 if self.variant.onset else params.power * self.log_last_age
        return np.asarray(np.log(params.mean * factor) + log_time)

    def _quadrature(self, params: ProcessParameters, nodes: OnsetGrid) -> tuple[Floats, Floats, Floats]:
        """Return the log rates by Gauss-Hermite node and life, their log weights, and the onsets' log weights."""
        precision = self.log_wear_precision + params.rate_sd**-2
        centre = (self.log_wear - self._log_median_wear(params)) * self.log_wear_precision / precision
        x, w = self.hermite_nodes[:, None], self.hermite_weights[:, None]
        log_rates = centre + x / np.sqrt(precision)
        prior = np.log(w / math.sqrt(2 * math.pi) / params.rate_sd / np.sqrt(precision))
        prior += (x**2 - (log_rates / params.rate_sd) ** 2) / 2
        if self.variant.noise:
            by_rate = [self._given_rates(params, nodes, np.exp(row)) for row in log_rates]
            by_life, by_node = np.array([x.by_life for x in by_rate]), np.array([x.by_node for x in by_rate])
        else:
            terms = exact_log_likelihoods(params, self.series, np.exp(log_rates), nodes, self.log_prior(nodes, params))
            by_life, by_node = (np.fmax(values, IMPOSSIBLE) for values in terms)
        by_node += np.repeat(prior, np.diff(nodes.bounds), axis=1)
        return log_rates, prior + by_life, np.logaddexp.reduce(by_node, axis=0)

    def _with_grid(self, params: ProcessParameters) -> tuple[ProcessParameters, LevelGrid]:
        """Return the parameters with the rounding counted as noise, and the grid of levels for them."""
        noise_sd = math.sqrt(params.noise_sd**2 + self.rounding_variance)
        # A grid that moved with every change of the noise would make the likelihood of wild readings jagged.
        sd = min(max(self.grid_noise_sd or noise_sd, noise_sd / NOISE_SLACK), noise_sd * NOISE_SLACK)
        band, margin, cell = self.band, sd * BAND, sd / self.cells_per_sd
        if self.variant.robust:
            band = band.narrowed(MAX_CELLS * cell - 2 * margin)
        return params._replace(noise_sd=noise_sd), LevelGrid(band.floor, band.ceiling, margin, cell)

    def _given_rates(self, params: ProcessParameters, nodes: OnsetGrid, rates: Floats) -> LikelihoodTerms:
        """Return the terms of the likelihood with each life's rate known."""
        by_node = self.log_prior(nodes, params)
        if self.variant.noise:
            by_life = _noisy(
                *self._with_grid(params), spikes_of(params), self.series, rates, nodes, by_node, np.empty(0)
            )
        else:
            (by_life,), (by_node,) = exact_log_likelihoods(params, self.series, rates[None], nodes, by_node)
        return LikelihoodTerms(np.fmax(by_life, IMPOSSIBLE), np.fmax(by_node, IMPOSSIBLE), rates, 0 * rates)

    def evaluate(self, params: ProcessParameters, nodes: OnsetGrid) -> LikelihoodTerms:
        if not params.rate_sd:
            return self._given_rates(params, nodes, np.ones(self.paths.lives))
        log_rates, log_weights, by_node = self._quadrature(params, nodes)
        by_life = np.logaddexp.reduce(log_weights, axis=0)
        mean, sd = _weighted_moments(log_rates, np.exp(log_weights - by_life))
        return LikelihoodTerms(by_life, by_node, np.exp(mean), sd)

    def with_separate_onsets(self, params: ProcessParameters) -> tuple[Likelihood, ProcessParameters]:
        if not (self.variant.noise and self.variant.onset and params.power == 1):
            return self, params
        # Under a linear trend the grid filter sums over all onsets in one pass. Any other power tries each on its own.
        rates, separate = self.evaluate(params, self.nodes).rate, copy(self)
        params = params._replace(power=1 + 1e-12)
        separate.nodes = thin_grid(self.all_nodes, lambda nodes: self._given_rates(params, nodes, rates).by_node)
        return separate, params

    def last_level(self, params: ProcessParameters, onset: float) -> tuple[Floats, Floats]:
        """Return the posterior of the level at the last reading of a single noisy life, as levels and probabilities."""
        self.adapt_grids(params)
        (params, grid), age = self._with_grid(params), self.paths.age
        log_onset = np.full(len(age), -math.inf)
        log_onset[max(int(np.searchsorted(age, onset, "right")) - 1, 0)] = 0.0
        noise, spikes = np.full(len(age), params.noise_sd**2), spikes_of(params)
        healthy = filter_level(age, self.paths.wear, noise, params.onset_diffusion, spikes)
        healthy.log_likelihood[:] = 0.0
        _, lowest, probabilities = grid_filter(params, grid, self.series, 0, onset, healthy, log_onset, np.empty(0))
        return lowest + grid.cell * np.arange(len(probabilities)), probabilities

    def residuals(self, params: ProcessParameters) -> Floats:
        nodes, rates = self.onsets_and_rates(params, draw_rates=True)
        paths, cdf, spikes = self.paths, np.zeros(len(self.paths.age)), spikes_of(params)
        if self.variant.noise:
            _noisy(*self._with_grid(params), spikes, self.series, rates, nodes, self.log_prior(nodes, params), cdf)
        else:
            exact_cdf(params, self.series, rates, nodes, np.random.default_rng(0).random(len(cdf)), cdf)
        noise = np.full(len(cdf), params.noise_sd**2 + self.rounding_variance)
        for begin, last_healthy in zip(paths.bounds[:-1], nodes.reading, strict=True):
            if last_healthy > 0:
                early = slice(begin, begin + last_healthy + 1)
                healthy = paths.age[early], paths.wear[early], noise[early]
                cdf[early][1:] = ndtr(normal_scores(*healthy, params.onset_diffusion, spikes))
        return np.asarray(ndtri(np.clip(cdf[paths.later], 1e-15, 1 - 1e-15)))


def _weighted_moments(values: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation of each column, whose shares add up to 1."""
    mean = (shares * values).sum(axis=0)
    return mean, np.sqrt((shares * (values - mean) ** 2).sum(axis=0))


@compiled
def _noisy(
    params: ProcessParameters,
    grid: LevelGrid,
    spikes: Spikes | None,
    series: Series,
    rates: Floats,
    nodes: OnsetGrid,
    by_node: Floats,
    cdf: Floats,
) -> Floats:
    """Return the log-likelihood of each life's noisy readings. `cdf` is filled as by `grid_filter`.

    `by_node` comes in as the log prior. Under a power trend it becomes the log posterior.
    """
    by_life, linear = np.full(len(rates), -math.inf), params.power == 1.0
    for index in range(len(rates)):
        begin, end, unit = series.bounds[index], series.bounds[index + 1], at_rate(params, rates[index])
        noise = np.full(end - begin, params.noise_sd**2)
        healthy = filter_level(series.age[begin:end], series.wear[begin:end], noise, params.onset_diffusion, spikes)
        log_onset, last = np.full(end - begin, -math.inf), nodes.bounds[index + 1] - 1
        for j in range(nodes.bounds[index], last + 1):
            k = max(nodes.reading[j], 0)
            if k == end - begin - 1:  # No wear was seen, so the level may lie outside the band.
                by_node[j] += healthy.log_likelihood[k]
                by_life[index] = log_add(by_life[index], by_node[j])
            else:
                log_onset[k] = log_add(log_onset[k], by_node[j])
            # Under a linear trend an increment does not depend on the onset, and one pass serves all nodes.
            if (j == last or not linear) and log_onset.max() > -math.inf:
                onset = 0.0 if linear else nodes.age[j]
                total = grid_filter(unit, grid, series, index, onset, healthy, log_onset, cdf[begin:end])[0]
                by_life[index] = log_add(by_life[index], total)
                log_onset[:] = -math.inf
                if not linear:
                    by_node[j] = total
    return by_life
