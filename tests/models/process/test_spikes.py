"""Robust noise: its likelihood against a dense grid, its residuals, smoothing and simulation. All is simulated."""

import math

import dense
import numpy as np
import pytest
from helpers import GEARS, LASER, model, plan, simulated
from scipy import stats
from test_extreme_processes import simulated_life

import cbmfit
from cbmfit.core.readings import Life
from cbmfit.models.process.increments import GAMMA, INVERSE_GAUSSIAN, WIENER, ProcessParameters
from cbmfit.models.process.model import Variant
from cbmfit.models.process.paths import make_paths
from cbmfit.models.process.smoothing import smoothed_levels
from cbmfit.models.process.stress import AccelerationFactor
from cbmfit.models.process.variants import likelihood_for
from cbmfit.policy.evaluate.grid import _band_probabilities
from cbmfit.policy.evaluate.grid_chain import Axis

SPIKES = {"noise_sd": 0.02, "spike_probability": 0.1, "spike_sd": 0.3}
ONSET = {"onset_shape": 4.0, "onset_scale": 0.5, "onset_diffusion": 0.03}


def spiky_life(params, count, seed, stress=0.0):
    age, wear, factors = simulated_life(params, count, seed, stress)
    random = np.random.default_rng([seed, 1])
    return age, wear + random.normal(0, params.spike_sd, count) * (random.random(count) < 0.1), factors


def prepared(params, age, wear, factors):
    paths = make_paths([Life("unit", age, wear)], log=False, sign=1.0)
    variant = Variant(False, True, params.power != 1, params.onset_scale > 0, params.rate_sd > 0)
    variant = variant._replace(robust=params.spike_probability > 0)
    likelihood = likelihood_for(paths, params.family, variant).with_acceleration(AccelerationFactor(*factors))
    likelihood.adapt_grids(paths.scaled(params))
    return likelihood, paths.scaled(params)


@pytest.mark.parametrize(
    ("family", "count", "variants", "stress", "tolerance"),
    [
        (WIENER, 60, {}, 0.0, 0.1),
        (WIENER, 20, {"power": 1.5}, 0.5, 0.1),
        (WIENER, 12, {"rate_sd": 0.4}, 0.0, 0.15),
        (WIENER, 12, ONSET, 0.0, 0.1),
        (WIENER, 12, ONSET | {"power": 2.0}, 0.0, 0.1),
        (GAMMA, 20, {}, 0.5, 0.02),
        (GAMMA, 6, {"rate_sd": 0.3}, 0.0, 0.02),
        (GAMMA, 10, ONSET, 0.0, 0.05),
        (INVERSE_GAUSSIAN, 20, {"power": 1.3}, 0.0, 0.02),
    ],
)
def test_the_likelihood_is_near_that_of_a_dense_grid(family, count, variants, stress, tolerance):
    """The tolerance is on the median error, as the Gaussian-sum filter errs most where several spikes fall together."""
    params, errors = ProcessParameters(family, 1.0, 0.02, **SPIKES, **variants), []
    for seed in range(5):
        life = spiky_life(params, count, seed, stress)
        likelihood, scaled = prepared(params, *life)
        errors.append(likelihood(scaled) - dense.with_spikes(params, *life, per_sd=4 if family == WIENER else 15))
    assert np.median(np.abs(errors)) < tolerance and np.abs(errors).max() < 1


@pytest.mark.parametrize("family", [WIENER, GAMMA])
@pytest.mark.parametrize("place", [0, 1, 7, -1])
def test_a_spike_is_allowed_for_anywhere_in_a_life(family, place):
    params = ProcessParameters(family, 1.0, 0.01, **SPIKES)
    age, wear, factors = simulated_life(params, 15, seed=1)
    for size in (-0.6, 0.6):
        spiked = wear + size * (np.arange(15) == place % 15)
        likelihood, scaled = prepared(params, age, spiked, factors)
        assert likelihood(scaled) == pytest.approx(dense.with_spikes(params, age, spiked, factors, 15), abs=0.1)


@pytest.mark.parametrize("variants", [{}, {"rate_sd": 0.5}, ONSET | {"rate_sd": 0.3, "power": 1.5}])
def test_spikes_of_no_size_leave_the_likelihood_of_normal_noise(variants):
    normal = ProcessParameters(WIENER, 1.0, 0.02, noise_sd=0.02, **variants)
    life = simulated_life(normal, 25, seed=2)
    plain, scaled = prepared(normal, *life)
    robust, with_spikes = prepared(normal._replace(spike_probability=0.2, spike_sd=1e-9), *life)
    assert robust(with_spikes) == pytest.approx(plain(scaled), abs=1e-3)


@pytest.mark.parametrize("family", [WIENER, GAMMA, INVERSE_GAUSSIAN])
def test_the_residuals_are_standard_normal_in_spite_of_the_spikes(family):
    params = ProcessParameters(family, 1.0, 0.005, **SPIKES)
    scores = [
        likelihood.residuals(at)
        for likelihood, at in (prepared(params, *spiky_life(params, 100, k)) for k in range(12))
    ]
    scores = np.concatenate(scores)
    assert stats.kstest(scores, "norm").pvalue > 0.01 and abs(stats.kurtosis(scores)) < 0.5


def test_smoothing_passes_the_spikes_by():
    params = ProcessParameters(WIENER, 1.0, 0.005, **SPIKES)
    age, level, factors = simulated_life(params.without_noise(), 100, seed=3)
    readings = level + np.random.default_rng(0).normal(0, 0.02, 100)
    readings[[0, 30, 60, 61, 99]] += 0.5
    (smoothed,) = smoothed_levels(*prepared(params, age, readings, factors))
    assert np.abs(smoothed - level).max() < 0.05


def test_simulated_readings_have_the_mixture_of_errors():
    part = {"drift": 1.0, "diffusion": 1e-9} | SPIKES
    table = cbmfit.simulate(model("wiener", wear=part), units=200, until=24, step=1, jobs=1)

    def mixture(x):
        return 0.9 * stats.norm.cdf(x, 0, 0.02) + 0.1 * stats.norm.cdf(x, 0, math.hypot(0.02, 0.3))

    errors = table.wear - table.time
    assert stats.kstest(errors, mixture).pvalue > 0.01
    assert errors.std() == pytest.approx(math.sqrt(0.02**2 + 0.1 * 0.3**2), rel=0.1)


def test_spikes_raise_false_alarms_which_shorten_the_lives_under_a_threshold():
    noisy, wanted = LASER | {"noise_sd": 0.1}, plan(interval=100, preventive=8)
    parts = noisy, noisy | {"spike_probability": 0.2, "spike_sd": 4.0}
    plain, spiky = (cbmfit.evaluate(model(wear=part), wanted, jobs=1) for part in parts)
    assert spiky.method == "simulation" and spiky.cost_rate > 1.1 * plain.cost_rate


def test_the_grid_of_a_policy_reads_levels_through_the_spikes():
    nodes, edges, random = np.arange(5) * 0.1, np.array([0.25, 0.6]), np.random.default_rng(0)
    bands = _band_probabilities(Axis(ProcessParameters(WIENER, 1.0, 1.0, **SPIKES), nodes, 0.1, 0), edges)
    readings = random.uniform(0.15, 0.25, 100_000) + random.normal(0, 0.02, 100_000)
    readings += random.normal(0, 0.3, 100_000) * (random.random(100_000) < 0.1)
    assert bands[2, :3] == pytest.approx(np.bincount(np.searchsorted(edges, readings)) / 100_000, abs=0.004)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (model(wear=LASER | {"noise_sd": 0.1, "spike_sd": 1}), "spikes need a positive"),
        (model(wear=LASER | SPIKES | {"noise_sd": 0}), "spikes need a positive"),
        (model(wear=LASER | SPIKES | {"spike_probability": 0.7}), "spike_probability"),
        (model("levy-gamma", a=LASER | SPIKES, b=LASER) | {"dependence": {"theta": 2}}, "cannot have spikes"),
        (model("rate-state", **{name: gear | SPIKES for name, gear in GEARS.items()}), "spike_probability"),
    ],
)
def test_a_file_with_spikes_that_cannot_be_is_refused(document, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.simulate(document, units=1, until=1)


@pytest.mark.parametrize("kind", ["rate-state", "levy-gamma"])
def test_a_model_whose_noise_is_normal_refuses_the_option(kind):
    table = simulated("gamma", {"shape": 2, "scale": 0.1}, 3, 10).assign(other=lambda table: table.wear**2)
    with pytest.raises(cbmfit.InputError, match=f"{kind} model is normal, so it cannot have --noise robust"):
        cbmfit.fit(kind, table, noise="robust")


def test_under_any_parameters_a_life_is_never_likelier_than_its_noise_allows():
    """No reading's density can exceed that of the noise at its peak, even in a life of a very unusual rate."""
    ranges = {"mean": (1e-4, 10), "variance": (1e-3, 100), "power": (1, 4), "noise_sd": (0.3, 5), "rate_sd": (0.05, 2)}
    ranges |= {
        "onset_scale": (3, 40),
        "onset_diffusion": (0.01, 2),
        "spike_probability": (0.01, 0.4),
        "spike_sd": (5, 500),
    }
    random, age = np.random.default_rng(0), np.arange(1.0, 61)
    for _ in range(300):
        wear = 600 * (age / 60) ** 3 + np.cumsum(random.normal(0, age / 5)) + random.normal(0, 1, 60)
        values = {key: math.exp(random.uniform(*np.log(ends))) for key, ends in ranges.items()}
        params = ProcessParameters(WIENER, onset_shape=2.0, **values)
        likelihood, scaled = prepared(params, age, wear, np.ones((2, 60)))
        assert likelihood.evaluate(scaled, likelihood.nodes).by_life[0] < 59 * stats.norm.logpdf(0, 0, scaled.noise_sd)
