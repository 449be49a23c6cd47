"""The filter's likelihood against exact ones, its error, and its use one reading at a time."""

import numpy as np
import pandas as pd
import pytest
from helpers import coupled_model, coupled_runs, coupled_step, model
from scipy import stats
from scipy.special import logsumexp

import cbmfit

QUICK = {
    "a": {"shape": 0.3, "scale": 0.05, "coupling": 0.08, "exponent": 3.0},
    "b": {"shape": 1.5, "scale": 0.008, "coupling": 0.03, "exponent": 1.5},
}


def test_without_coupling_it_is_the_likelihood_of_the_grid_filter():
    frame, _ = coupled_runs(coupled_model(QUICK, coupling=0, noise_sd=0.02), units=6)
    frame.loc[frame.sample(frac=0.3, random_state=0).index, "a"] = np.nan
    fitted = cbmfit.fit("gamma", frame, columns="a,b")
    parts = {
        name: {key: getattr(part, key) for key in ("shape", "scale", "noise_sd")}
        for name, part in fitted.components.items()
    }
    found = cbmfit.filter_levels(coupled_model(parts, coupling=0, exponent=1), frame, columns="a,b", particles=3000)
    assert found.log_likelihood_error < 0.15
    assert found.log_likelihood == pytest.approx(fitted.fit.log_likelihood, abs=0.4)


def test_without_noise_it_is_the_product_of_gamma_densities():
    document = coupled_model(QUICK, shape=2.0, scale=0.01)
    frame, _ = coupled_runs(document, units=4)
    frame = frame[frame[["a", "b"]].max(axis=1) < 0.8]
    rises, before, exact = frame.groupby("unit").diff().dropna(), frame.groupby("unit").shift().dropna(), 0
    for name, other in ("ab", "ba"):
        own = rises[name] - QUICK[name]["coupling"] * before[other] ** QUICK[name]["exponent"]
        exact += stats.gamma.logpdf(own, 2.0, scale=0.01).sum()
    assert cbmfit.filter_levels(document, frame, columns="a,b").log_likelihood == pytest.approx(exact, abs=0.2)


def test_with_coupling_noise_and_gaps_it_is_the_mean_over_simulated_paths():
    readings = {0: (0.40, 0.50), 1: (0.47, None), 4: (0.53, 0.58), 5: (None, 0.63), 7: (0.66, 0.65)}
    random, noise = np.random.default_rng(0), 0.025
    levels, log_weights = random.normal(readings[0], noise, (1_000_000, 2)), 0
    for time in range(1, 8):
        levels = levels + coupled_step(random, QUICK, levels)
        for i, reading in enumerate(readings.get(time, ())):
            log_weights += 0 if reading is None else stats.norm.logpdf(reading, levels[:, i], noise)
    exact, document = logsumexp(log_weights) - np.log(len(levels)), coupled_model(QUICK, noise_sd=noise)
    last = np.average(levels, axis=0, weights=np.exp(log_weights))
    frame = pd.DataFrame([(time, *pair) for time, pair in readings.items()], columns=["time", "a", "b"])
    found = cbmfit.filter_levels(document, frame, particles=20_000)
    assert found.log_likelihood == pytest.approx(exact, abs=0.04)
    assert found.levels.groupby("component")["level"].last().to_numpy() == pytest.approx(last, abs=1e-3)
    online = cbmfit.ParticleFilter(document, particles=50_000)
    for time, (a, b) in readings.items():
        online.update(time, {"a": a, "b": b})
    assert online.log_likelihood == pytest.approx(exact, abs=0.05)
    assert list(online.levels.values()) == pytest.approx(last, abs=1e-3)


@pytest.mark.slow
def test_over_5000_gearbox_steps_the_error_is_small_and_as_stated():
    document = coupled_model(noise_sd=0.01)
    readings = cbmfit.read_readings(coupled_runs(document, units=10)[0])
    found = [cbmfit.filter_levels(document, readings, particles=100, seed=seed) for seed in range(6)]
    spread = np.std([each.log_likelihood for each in found], ddof=1)
    assert readings.count > 2 * 5000 and spread < 1.2
    assert 0.3 < spread / np.mean([each.log_likelihood_error for each in found]) < 2.5


def test_filtered_levels_are_as_near_the_truth_as_they_claim_and_do_not_depend_on_the_cores():
    truth, _ = coupled_runs(coupled_model(), units=3)
    frame = truth + np.random.default_rng(1).normal(0, [0, 0, 0.01, 0.01], truth.shape)
    one, two = (cbmfit.filter_levels(coupled_model(noise_sd=0.01), frame, jobs=jobs) for jobs in (1, 2))
    assert one.levels.equals(two.levels) and one.log_likelihood == two.log_likelihood
    errors = one.levels.level - np.concatenate([truth.gear1, truth.gear2])
    assert errors.std() < 0.006 and np.sqrt(np.mean(errors**2) / np.mean(one.levels.level_sd**2)) == pytest.approx(
        1, abs=0.2
    )


def test_online_it_follows_a_replacement_and_recovers_from_a_wild_reading():
    online = cbmfit.ParticleFilter(coupled_model(noise_sd=0.01))
    for time in range(20):
        online.update(time, {"gear1": 0.3, "gear2": 0.2})
    assert online.update(20, {"gear1": 0.0, "gear2": 0.2}, replaced="gear1") == pytest.approx(
        {"gear1": 0, "gear2": 0.2}, abs=0.01
    )
    with pytest.warns(cbmfit.CbmfitWarning, match="far from every particle"):
        for time, reading in ((21, 1e6), (22, 0.2), (23, 0.2)):
            online.update(time, {"gear1": 0.0, "gear2": reading})
    assert online.levels["gear2"] == pytest.approx(0.2, abs=0.02) and np.isfinite(online.log_likelihood)


def test_bad_updates_are_refused_and_change_nothing():
    online = cbmfit.ParticleFilter(coupled_model(noise_sd=0.01))
    before = online.update(5, {"gear1": 0.1, "gear2": 0.1})
    for time, readings in ((4, {}), (5, {"gear1": 0.1}), (6, {"gear3": 1}), (6, {"gear1": "high"}), (1e12, {})):
        with pytest.raises(cbmfit.InputError):
            online.update(time, readings)
    assert (online.time, online.levels) == (5, before)
    with pytest.raises(cbmfit.InputError, match="rate-state"):
        cbmfit.ParticleFilter(model())
