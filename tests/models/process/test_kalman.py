"""The compiled Kalman filter against filterpy's."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from cbmfit.models.process.kalman import filter_random_walk, initial_state, kalman_step


def filterpy_steps(start, start_variance, rises, step_variances, readings, noise_variances):
    """Yield the level, its variance, the log-likelihood so far and the standardised innovation after each reading."""
    kalman, total = KalmanFilter(dim_x=1, dim_z=1), 0.0
    kalman.x[:], kalman.P[:], kalman.H[:] = start, start_variance, 1
    for rise, variance, reading, noise in zip(rises, step_variances, readings, noise_variances, strict=True):
        kalman.predict(u=rise, B=np.eye(1), Q=variance * np.eye(1))
        kalman.update(reading, R=noise * np.eye(1))
        total += kalman.log_likelihood
        yield kalman.x.item(), kalman.P.item(), total, kalman.y.item() / np.sqrt(kalman.S.item())


@pytest.mark.parametrize("noise_variance", [0.0, 0.01, 100.0])
def test_one_pass_gives_what_filterpy_gives_at_every_rate(noise_variance):
    random = np.random.default_rng(0)
    rises, rises_per_rate, variances, noises = random.uniform(0.1, 1, (4, 25))
    rises_per_rate[:3] = 0.0  # Wear has not begun, so these readings say nothing of the rate.
    noises *= noise_variance
    readings = random.normal(2 + np.cumsum(random.normal(rises + 1.5 * rises_per_rate, variances**0.5)), noises**0.5)
    states = [initial_state(2.0, 0.3)]
    for step in zip(rises, rises_per_rate, variances, readings, noises, strict=True):
        states.append(kalman_step(states[-1], *step))
    for rate in (-1.0, 0.0, 1.5, 4.0):
        expected = filterpy_steps(2.0, 0.3, rises + rate * rises_per_rate, variances, readings, noises)
        for state, (level, variance, log_likelihood, _) in zip(states[1:], expected, strict=True):
            at_rate = state.log_likelihood - state.rate_precision * (rate - state.best_rate) ** 2 / 2
            assert (state.level + rate * state.slope, state.variance) == pytest.approx((level, variance), rel=1e-10)
            assert at_rate == pytest.approx(log_likelihood, rel=1e-10)


@pytest.mark.parametrize(("diffusion", "noise_variance"), [(0.5, 0.0), (0.5, 0.2), (0.0, 0.2)])
def test_a_level_with_no_trend_is_filtered_as_filterpy_does(diffusion, noise_variance):
    random = np.random.default_rng(1)
    age, readings = np.cumsum(random.uniform(0.1, 2, 30)), random.normal(5, 1, 30)
    noises, variances = noise_variance * random.uniform(0.5, 2, 30), diffusion**2 * np.diff(age)
    expected = list(filterpy_steps(readings[0], noises[0], np.zeros(29), variances, readings[1:], noises[1:]))
    filtered = np.transpose(filter_random_walk(age, readings, noises, diffusion))
    assert filtered[0].tolist() == [readings[0], noises[0], 0.0, 0.0]
    assert filtered[1:] == pytest.approx(np.array(expected), rel=1e-10)
