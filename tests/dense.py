"""Slow, dense references for the likelihoods of one life. They share no code with the package.

`params` is a `ProcessParameters`. `factors` has two rows, the factors on the mean and on the variance of
the step that ends at each reading.
"""

import math
from decimal import Decimal, localcontext

import numpy as np
from scipy import stats
from scipy.signal import fftconvolve
from scipy.special import gammaincc, logsumexp

GAMMA, WIENER, INVERSE_GAUSSIAN = range(3)


def log_integral(log_values, points):
    """By the trapezoid rule along the last axis."""
    top = log_values.max(axis=-1, keepdims=True)
    return top[..., 0] + np.log(np.trapezoid(np.exp(log_values - top), points))


def over_log_rates(function, rate_sd, count=401):
    """The log of the mean of exp(function(rate)), on a grid that is made finer around its highest point."""
    if not rate_sd:
        return float(function(np.ones(1))[0])

    def integrand(logs):
        return function(np.exp(logs)) + stats.norm.logpdf(logs, 0, rate_sd)

    logs = np.union1d(np.linspace(-9, 9, count) * rate_sd, np.linspace(-50, 40, count))
    values = integrand(logs)
    for _ in range(6):
        heavy = np.flatnonzero(values >= values.max() - 15)
        finer = np.linspace(logs[max(heavy[0] - 1, 0)], logs[min(heavy[-1] + 1, len(logs) - 1)], count)
        logs, kept = np.unique(np.append(logs, finer), return_index=True)
        values = np.append(values, integrand(finer))[kept]
        if np.sum(values >= values.max() - 15) > count / 5:
            break
    return float(log_integral(values, logs))


def onset_log_probabilities(params, edges, age=None, speed=None):
    """Of the cells between the edges, and of all that lies beyond the last.

    `speed` is that of the onset's clock in the step that ends at each age.
    """
    if speed is not None:
        edges = np.interp(edges, np.append(0, age), np.append(0, np.cumsum(np.diff(age, prepend=0) * speed)))
    hazard = (edges / params.onset_scale) ** params.onset_shape
    return np.append(np.log(-np.expm1(-np.maximum(np.diff(hazard), 1e-300))), 0.0) - hazard


def wiener_given_onset(params, age, wear, onset, factors):
    """By Gaussian elimination of the joint normal distribution, in 120 digits."""
    with localcontext(prec=120):
        ages, start, power = [Decimal(each) for each in age], Decimal(onset), Decimal(params.power)
        clock = np.diff([(each - start) ** power if each > start else Decimal(0) for each in ages])
        wander = np.diff([min(each, start) for each in ages]) * Decimal(params.onset_diffusion) ** 2
        faster, wider = (np.array([Decimal(each) for each in row[1:]]) for row in factors)
        trend = np.cumsum(clock * faster) * Decimal(params.mean)
        spread = np.cumsum(clock * wider * Decimal(params.variance) + wander)
        count, rises = len(trend), np.array([Decimal(each) - Decimal(wear[0]) for each in wear[1:]])
        matrix = np.minimum.outer(spread, spread) + (1 + np.eye(count, dtype=int)) * Decimal(params.noise_sd) ** 2
        rows = np.column_stack([matrix, rises, trend])
        for i in range(count):
            rows[i + 1 :] -= np.outer(rows[i + 1 :, i] / rows[i, i], rows[i])
        pivots, seen, shift = rows.diagonal(), rows[:, -2], rows[:, -1]
        curvature = sum(shift * shift / pivots)
        best = sum(seen * shift / pivots) / curvature if curvature else Decimal(0)
        squares = sum((seen - best * shift) ** 2 / pivots) + sum(each.ln() for each in pivots)
    peak = -0.5 * (float(squares) + count * math.log(2 * math.pi))
    return peak + normal_over_rates(float(best), float(curvature), params.rate_sd)


def normal_over_rates(best, curvature, rate_sd):
    if rate_sd and best > 0 and curvature * best**2 > 1e18:  # The peak is narrower than any grid of floats.
        return stats.lognorm.logpdf(best, rate_sd) + 0.5 * math.log(2 * math.pi / curvature)
    return over_log_rates(lambda rate: -0.5 * curvature * (rate - best) ** 2, rate_sd, 2001)


def wiener(params, age, wear, cells=6000, speed=None):
    """Summed over a fine grid of onsets, each by the Cholesky factor of the joint normal distribution."""
    edges = np.linspace(0, age[-1], cells + 1)
    onsets = (edges + edges[1] / 2)[:, None]
    clock = np.maximum(age - onsets, 0) ** params.power
    spread = params.variance * clock + params.onset_diffusion**2 * np.minimum(age, onsets)
    spread, trend = spread[:, 1:] - spread[:, :1], params.mean * (clock[:, 1:] - clock[:, :1])
    noise = params.noise_sd**2 * (1 + np.eye(len(age) - 1))
    factor = np.linalg.cholesky(np.minimum(spread[:, :, None], spread[:, None, :]) + noise)
    sides = np.stack([np.broadcast_to(wear[1:] - wear[0], trend.shape), trend], axis=-1)
    seen, shift = np.moveaxis(np.linalg.solve(factor, sides), -1, 0)
    curvature = np.maximum((shift**2).sum(axis=1), 1e-200)
    best = (seen * shift).sum(axis=1) / curvature
    peak = stats.norm.logpdf(seen - best[:, None] * shift).sum(axis=1) - np.log(factor.diagonal(0, 1, 2)).sum(axis=1)
    peak += onset_log_probabilities(params, edges, age, speed)
    if not params.rate_sd:
        return logsumexp(peak - 0.5 * curvature * (1 - best) ** 2)
    scores = np.linspace(-8, 8, 161)
    near = np.log(np.clip(best[:, None] + scores / np.sqrt(curvature[:, None]), 1e-12, 1e12))
    logs = np.sort(np.hstack([near, np.broadcast_to(scores * params.rate_sd, near.shape)]))
    values = stats.norm.logpdf(logs, 0, params.rate_sd) - 0.5 * curvature[:, None] * (np.exp(logs) - best[:, None]) ** 2
    return logsumexp(peak + log_integral(values, logs))


def increment(params, mean_stretch, variance_stretch, rate):
    """The distribution of a gamma or inverse Gaussian increment."""
    mean = params.mean * rate * mean_stretch
    variance = params.variance * rate ** (2 if params.family == GAMMA else 3) * variance_stretch
    if params.family == GAMMA:
        return stats.gamma(mean**2 / variance, scale=variance / mean)
    return stats.invgauss(variance / mean**2, scale=mean**3 / variance)


def _monotone_onsets(params, age, speed):
    """Wear starts at the reading nearest to the onset. These lives are read from age 0."""
    if not params.onset_scale:
        return [(0, 0.0, 0.0)]
    priors = onset_log_probabilities(params, np.append(0, (age[1:] + age[:-1]) / 2), age, speed)
    return list(zip(range(len(age)), age, priors, strict=True))


def exact_monotone(params, age, wear, factors, speed=None):
    rises, terms = np.diff(wear), []
    for k, onset, prior in _monotone_onsets(params, age, speed):
        if (rises[k:] > 0).all():
            stretches = (np.diff(np.maximum(age - onset, 0) ** params.power) * factors[:, 1:])[:, k:, None]

            def worn(rate, stretches=stretches, k=k):
                return increment(params, *stretches, rate).logpdf(rises[k:, None]).sum(axis=0)

            healthy = stats.norm.logpdf(rises[:k], 0, params.onset_diffusion * np.sqrt(np.diff(age)[:k])).sum()
            terms.append(prior + healthy + over_log_rates(worn, params.rate_sd))
    return logsumexp(terms)


def noisy_monotone(params, age, wear, factors, per_sd=60, rates=41, speed=None):
    """A filter on a fine grid of levels around each reading. The readings must be ones that the law could give."""
    cell = params.noise_sd / per_sd
    offsets, moves = np.arange(-7 * per_sd, 7 * per_sd + 1), np.arange(-14 * per_sd, 14 * per_sd + 2) - 0.5
    centres = np.round((wear - wear[0]) / cell)

    def given(start, onset, rate):
        stretches = np.diff(np.maximum(age - onset, 0) ** params.power) * factors[:, 1:]
        weights, total = stats.norm.pdf(offsets / per_sd) / per_sd, 0.0
        for k in range(1, len(age)):
            if k <= start:
                step = stats.norm(0, params.onset_diffusion * math.sqrt(age[k] - age[k - 1]))
            else:
                step = increment(params, *stretches[:, k - 1], rate)
            edges = (centres[k] - centres[k - 1] + moves) * cell
            with np.errstate(all="ignore"):  # scipy's inverse Gaussian overflows where the probability is 0.
                kernel = np.where(edges[1:] > step.mean(), -np.diff(step.sf(edges)), np.diff(step.cdf(edges)))
            seen = stats.norm.pdf(wear[k], wear[0] + (centres[k] + offsets) * cell, params.noise_sd)
            weights = np.convolve(np.nan_to_num(kernel).clip(0), weights, "valid") * seen + 1e-300
            total, weights = total + math.log(weights.sum()), weights / weights.sum()
        return total

    terms = []
    for start, onset, prior in _monotone_onsets(params, age, speed):
        by_rate = np.vectorize(lambda rate, start=start, onset=onset: given(start, onset, rate))
        terms.append(prior + over_log_rates(by_rate, params.rate_sd, rates))
    return logsumexp(terms)


def with_spikes(params, age, wear, factors, per_sd):
    """A filter on one fine grid that spans all the readings, for any family, with noise that has spikes."""
    cell, margin = params.noise_sd / per_sd, 6 * params.noise_sd + 0.3 * np.ptp(wear)
    errors = wear[:, None] - np.arange(wear.min() - margin, wear.max() + margin, cell)
    edges = (np.arange(1 - errors.shape[1], 1 + errors.shape[1]) - 0.5) * cell
    seen = (1 - params.spike_probability) * stats.norm.pdf(errors, 0, params.noise_sd)
    seen += params.spike_probability * stats.norm.pdf(errors, 0, math.hypot(params.noise_sd, params.spike_sd))

    def given(onset, rate):
        stretches = np.diff(np.maximum(age - onset, 0) ** params.power) * factors[:, 1:]
        wander = np.diff(np.minimum(age, onset)) * params.onset_diffusion**2
        weights, total = seen[0] * cell, 0.0
        for k, (of_mean, of_variance) in enumerate(stretches.T):
            if params.family == WIENER or not of_mean:
                moves, variance = edges[1:] - cell / 2, params.variance * of_variance + wander[k]
                kernel = np.exp(-0.5 * (moves - params.mean * rate * of_mean) ** 2 / variance)
                kernel *= cell / math.sqrt(2 * math.pi * variance)
            else:
                kernel = np.diff(increment(params, of_mean, of_variance, rate).cdf(edges))
            weights = fftconvolve(kernel, weights, "valid").clip(0) * seen[k + 1] + 1e-300
            total, weights = total + math.log(weights.sum()), weights / weights.sum()
        return total

    onsets = [(onset, prior) for _, onset, prior in _monotone_onsets(params, age, None)]
    if params.onset_scale and params.family == WIENER:
        cuts = np.linspace(0, age[-1], 61)
        onsets = list(zip(cuts + cuts[1] / 2, onset_log_probabilities(params, cuts), strict=True))
    scores = np.linspace(-4, 4, 33) if params.rate_sd else np.zeros(1)
    terms = [[prior + given(onset, math.exp(params.rate_sd * z)) for z in scores] for onset, prior in onsets]
    return logsumexp(terms - scores**2 / 2) - logsumexp(-(scores**2) / 2)


def rate_state(parts, readings, per_sd=7):
    """A filter on a grid of both components' levels, each read after every step."""
    offsets, noise = np.arange(-5 * per_sd, 5 * per_sd + 1), np.array([part["noise_sd"] for part in parts])
    cells = noise / per_sd
    grids = readings[0] + (np.round((readings - readings[0]) / cells)[:, None] + offsets[:, None]) * cells
    weights, total = np.outer(*stats.norm.pdf(grids[0], readings[0], noise).T) * cells.prod(), 0.0
    for before, now, reading in zip(grids, grids[1:], readings[1:], strict=False):
        levels, moves = np.meshgrid(*before.T, indexing="ij"), []
        for i, part in enumerate(parts):
            pushed = (levels[i] + part["coupling"] * levels[1 - i].clip(0) ** part["exponent"]).reshape(-1, 1)
            edges = np.append(now[:, i], now[-1, i] + cells[i]) - cells[i] / 2
            above = gammaincc(part["shape"], (edges - pushed).clip(0) / part["scale"])
            moves.append(-np.diff(above) * stats.norm.pdf(reading[i], now[:, i], noise[i]))
        weights = (moves[0].T * weights.ravel()) @ moves[1]
        total, weights = total + math.log(weights.sum()), weights / weights.sum()
    return total
