"""The path model's compiled spline, filter and posterior, against dense computations."""

import itertools

import numpy as np
import pytest
from paths import path_model
from scipy import integrate, stats
from scipy.interpolate import BSpline
from scipy.special import logsumexp

from cbmfit.models.path.filter import Records, filter_lives
from cbmfit.models.path.lengths import Survival, length_posterior
from cbmfit.models.path.parameters import RUN_IN
from cbmfit.models.path.spline import basis, design_matrix, first_passage, full_knots, path_value

NOISY = {"end_noise_sd": 0.4, "wander_sd": 0.1, "end_wander_sd": 0.3, "run_in_sd": 0.5, "tail_df": 5}
SLOPED = {"curve_slope": [0, 0.1, 0.2, -0.3, -0.5, 0, 0.2], "life_range": [50, 200]}
AGES = np.array([0, 3, 10, 30, 31, 55, 70, 88.0])
WEAR = np.array([1.4, 0.9, 1.3, 1.9, 1.7, 3.4, 4.9, 8.2])
ONE = np.zeros(1, np.int64)


def dense(shape, life):
    """Return the readings' mean, their covariance, the variances of the white noise, and the design."""
    shares, noise = AGES / life, shape.noise
    design = design_matrix(shape.knots, shares)
    worn = np.clip(design @ (shape.curve - 1) / 9, 0, 1)
    white = (noise.noise_sd + (noise.end_noise_sd - noise.noise_sd) * worn) ** 2
    white += noise.run_in_sd**2 * np.exp(-2 * shares / RUN_IN)
    wander = noise.wander_sd + (noise.end_wander_sd - noise.wander_sd) * worn
    correlated = np.outer(wander, wander) * np.exp(-np.abs(shares[:, None] - shares) / noise.wander_span)
    mean = shape.curve + shape.curve_slope * np.log(np.clip(life, 50, 200) / 100)
    return design @ mean, design @ shape.covariance @ design.T + correlated + np.diag(white), white, design


@pytest.mark.parametrize("seed", range(5))
def test_the_basis_is_scipys_and_goes_on_straight(seed):
    random = np.random.default_rng(seed)
    knots = full_knots(np.append(0, np.cumsum(random.uniform(0.05, 0.5, 6))))
    path, end = random.normal(size=9), knots[-1]
    spline = BSpline(knots, path, 3)
    for share in [0.0, end, *random.uniform(0, 1.5 * end, 30)]:
        first, weights = basis(knots, share)
        expected = spline(min(share, end)) + max(share - end, 0) * spline(end, 1)
        assert np.dot(weights, path[first : first + 4]) == pytest.approx(expected)
        assert design_matrix(knots, np.array([share])) @ path == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(10))
def test_a_first_passage_is_the_first_crossing_on_a_fine_grid(seed):
    random = np.random.default_rng(seed)
    knots, path = full_knots(np.linspace(0, 1, 8)), np.cumsum(random.normal(1, 1, 10))
    start, limit, shares = random.uniform(0, 0.5), random.uniform(3, 14), np.arange(0, 20, 1e-3)
    values = np.array([path_value(knots, path, 1.0, share) for share in shares])
    expected = shares[np.argmax((values >= limit) & (shares >= start))]
    assert first_passage(knots, path, 1.0, start, limit) == pytest.approx(expected, abs=1.1e-3)


@pytest.mark.parametrize("life", [40.0, 80.0, 100.0, 300.0])
def test_the_filter_gives_the_multivariate_student_density_and_the_posterior_path(life):
    shape = path_model(**NOISY, **SLOPED).components["x"].shape()
    mean, covariance, _, design = dense(shape, life)
    filtered = filter_lives(shape, Records.of([AGES], [WEAR]), ONE, np.log([life]))
    assert filtered.log_likelihood[0] == pytest.approx(stats.multivariate_t(mean, covariance, df=5).logpdf(WEAR))
    gain = shape.covariance @ design.T @ np.linalg.inv(covariance)
    assert design @ filtered.mean[0, :-1] == pytest.approx(mean + design @ gain @ (WEAR - mean))
    assert filtered.covariance[0, :-1, :-1] == pytest.approx(shape.covariance - gain @ design @ shape.covariance)


def test_with_spikes_the_filter_is_close_to_the_sum_over_every_pattern_of_them():
    shape = path_model(spike_probability=0.05, spike_ratio=15).components["x"].shape()
    mean, covariance, white, _ = dense(shape, 100.0)
    wear = mean + np.array([0.1, -0.1, 0.2, 3.0, 0.1, 0.0, 0.3, 0.2])
    patterns = np.array(list(itertools.product([0, 1], repeat=len(AGES))))
    terms = [stats.multivariate_normal(mean, covariance + np.diag(225 * white * x)).logpdf(wear) for x in patterns]
    exact = logsumexp(terms + stats.bernoulli(0.05).logpmf(patterns).sum(axis=1))
    filtered = filter_lives(shape, Records.of([AGES], [wear]), ONE, np.log([100.0]))
    assert filtered.log_likelihood[0] == pytest.approx(exact, abs=0.15)


@pytest.mark.parametrize("sharp", [False, True])
@pytest.mark.parametrize("outlasted", [0.0, 88.0])
def test_the_posterior_of_the_length_agrees_with_a_fine_grid(sharp, outlasted):
    path = path_model(**({"noise_sd": 0.01, "departure_scale": 0.02} if sharp else NOISY)).components["x"]
    shape = path.shape()
    records = Records.of([AGES], [dense(shape, 97.0)[0] if sharp else WEAR])
    logs = np.linspace(np.log(outlasted or 30), np.log(500), 20_001)
    joint = filter_lives(shape, records, np.repeat(ONE, len(logs)), logs).log_likelihood
    joint += stats.norm(np.log(100), 0.3).logpdf(logs)
    cumulative = integrate.cumulative_trapezoid(np.exp(joint), logs, initial=0)
    prior, probabilities = path.life_distribution().tabulated(), np.array([0.05, 0.5, 0.95])
    posterior = length_posterior(shape, prior, records, ONE, Survival(np.array([outlasted])))
    expected = np.interp(probabilities * cumulative[-1], cumulative, logs)
    assert posterior.log_evidence()[0] == pytest.approx(np.log(cumulative[-1]), abs=0.03)
    assert posterior.quantiles(probabilities)[0] == pytest.approx(expected, abs=0.02 * np.ptp(expected))


def test_a_long_record_is_averaged_without_losing_a_reading_or_its_latest_ones():
    ages = np.arange(5000.0)
    records = Records.of([ages, ages[:9]], [ages**2, ages[:9]], 64)
    assert records.bounds[1] <= 64 and records.counts.sum() == 5009
    assert records.counts @ records.wear == pytest.approx((ages**2).sum() + 36)
    assert list(records.age[records.bounds[1] - 4 :]) == [4996, 4997, 4998, 4999, *range(9)]
