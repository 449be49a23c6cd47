"""Fits with robust noise, to simulated readings."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import flat, options_for, simulated

import cbmfit

SPIKES = {"noise_sd": 0.1, "spike_probability": 0.06, "spike_sd": 1.5}
AS_READ = {"keep_outliers": True, "replacements": "none", "jobs": 1}


@pytest.mark.parametrize(
    ("kind", "part", "units", "readings"),
    [
        ("wiener", {"drift": 0.1, "diffusion": 0.05}, 10, 80),
        ("wiener", {"drift": -0.5, "diffusion": 0.1, "rate_sd": 0.4}, 30, 12),
        ("wiener", {"drift": 0.05, "diffusion": 0.05, "power": 1.3, "log": True, "start": 2.0}, 8, 50),
        ("wiener", {"drift": 0.2, "diffusion": 0.1, "onset": {"shape": 3, "scale": 30, "diffusion": 0.03}}, 8, 70),
        ("gamma", {"shape": 0.5, "scale": 0.4}, 10, 40),
        ("inverse-gaussian", {"drift": 0.1, "shape": 0.05, "direction": "falling"}, 10, 40),
    ],
)
def test_the_parameters_are_recovered(kind, part, units, readings):
    part = part | SPIKES
    fitted = cbmfit.fit(kind, simulated(kind, part, units, readings, uneven=True), **options_for(part), **AS_READ)
    estimates, errors = fitted.components["wear"].parameter_values(), fitted.fit.standard_errors["wear"]
    for name, truth in ({"start": 0.0} | flat(part)).items():
        assert abs(estimates[name] - truth) < 3.5 * errors[name], name
    assert errors["spike_sd"] < 0.35 * estimates["spike_sd"] and errors["noise_sd"] < 0.2 * estimates["noise_sd"]
    assert "robust noise" in fitted.description() and fitted.fit.options["wear"]["noise"] == "robust"
    assert np.std([draw.components["wear"].spike_probability for draw in fitted.parameter_draws()]) > 0


def test_a_stress_is_recovered_beside_the_spikes():
    parts = {load: {"drift": 0.1 * np.exp(0.7 * load), "diffusion": 0.05} | SPIKES for load in range(3)}
    tables = [simulated("wiener", part, 3, 40, load).assign(load=load) for load, part in parts.items()]
    table = pd.concat(tables).assign(unit=lambda table: table.unit + 10 * table.load)
    fitted = cbmfit.fit("wiener", table, stress="load", noise="robust", **AS_READ)
    assert fitted.components["wear"].stress["load"] == pytest.approx(0.7, abs=0.07)
    loaded = fitted.at({"load": 2}).components["wear"]
    assert loaded.spike_sd == pytest.approx(1.5, rel=0.4) and loaded.noise_sd == pytest.approx(0.1, rel=0.15)


def test_spikes_at_first_readings_are_not_taken_for_units_that_start_apart():
    table = simulated("wiener", {"drift": 0.1, "diffusion": 0.05} | SPIKES, 10, 40, seed=1)
    table.loc[[0, 40], "wear"] += 2.5, -2.0
    fitted = cbmfit.fit("wiener", table, noise="robust", **AS_READ)
    assert abs(fitted.components["wear"].start) < 0.1 and not fitted.components["wear"].start_sd
    assert "first reading" not in " ".join(fitted.fit.warnings)


def test_readings_without_spikes_give_the_fit_of_normal_noise():
    table = simulated("wiener", {"drift": 0.1, "diffusion": 0.05, "noise_sd": 0.1}, 10, 50)
    normal, robust = (cbmfit.fit("wiener", table, noise=noise, **AS_READ) for noise in ("estimate", "robust"))
    assert -0.1 < robust.fit.log_likelihood - normal.fit.log_likelihood < 3
    assert robust.fit.parameters == normal.fit.parameters + 2
    assert robust.components["wear"].noise_sd == pytest.approx(normal.components["wear"].noise_sd, rel=0.1)
    assert "spike" not in json.dumps(normal.to_dict())


def test_the_stored_model_keeps_its_spikes():
    stored = cbmfit.load_model(Path(__file__).parents[2] / "stored/v1/robust-noise.json")
    assert stored.description() == "wiener + robust noise"
    low, high = stored.fit.intervals["wear"]["spike_sd"]
    assert low < stored.components["wear"].spike_sd < high
