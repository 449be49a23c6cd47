"""When a comparison tries robust noise, and what it then says. The readings are simulated, but for the last test's."""

import pytest
from helpers import simulated

import cbmfit

NORMAL = {"drift": 0.1, "diffusion": 0.1, "noise_sd": 0.1}
SPIKY = NORMAL | {"spike_probability": 0.06, "spike_sd": 1.5}
OPTIONS = {"keep_outliers": True, "replacements": "none", "jobs": 1, "onset": False, "unit_variation": False}


def ranked(comparison):
    return [row["model"] for row in comparison.to_dict()["rankings"][0]["rows"]]


def test_spikes_win_robust_noise_its_place_and_the_warning_goes():
    table = simulated("wiener", SPIKY, 6, 60)
    fixed = cbmfit.compare(table, noise="estimate", **OPTIONS)
    assert "robust" not in " ".join(ranked(fixed))
    assert any("more spikes than it allows" in text and "--noise robust" in text for text in fixed.warnings)
    found = cbmfit.compare(table, **OPTIONS)
    assert found.best.description() == "wiener + robust noise" and "residuals" not in " ".join(found.warnings)


def test_normal_noise_costs_no_trial():
    assert "robust" not in " ".join(ranked(cbmfit.compare(simulated("wiener", NORMAL, 6, 60), **OPTIONS)))


def test_a_gamma_process_is_found_behind_its_spikes(tmp_path):
    part = {"shape": 0.3, "scale": 0.6, "noise_sd": 0.1, "spike_probability": 0.06, "spike_sd": 1.5}
    found = cbmfit.compare(simulated("gamma", part, 6, 50), trend="linear", report=tmp_path / "a.html", **OPTIONS)
    assert found.best.description() in ("gamma + robust noise", "inverse-gaussian + robust noise")
    assert "of them are spikes" in (tmp_path / "a.html").read_text()


def test_each_component_gets_its_own_noise_and_the_option_fixes_it_for_all():
    table = simulated("wiener", SPIKY, 4, 50).assign(calm=simulated("wiener", NORMAL, 4, 50, seed=1).wear)
    found = cbmfit.compare(table, trend="linear", dependence=False, **OPTIONS)
    assert found.best.description() == "wear: wiener + robust noise; calm: wiener + noise"
    fixed = cbmfit.compare(table, trend="linear", noise="robust", **OPTIONS)
    reasons = {row["model"]: row["reason"] for row in fixed.to_dict()["rankings"][0]["excluded"]}
    assert all("robust" in label or "best variant" in label for label in ranked(fixed))
    assert all("no robust noise" in reasons[kind] for kind in ("rate-state", "copula", "levy-gamma"))


@pytest.mark.slow
def test_an_ims_bearing_is_no_longer_said_to_have_more_spikes_than_its_model_allows(public_data):
    options = {"time": "timestamp", "columns": "Bearing1_ch1_rms", "log": True, "onset": True, "jobs": 1}
    found = cbmfit.compare(public_data / "ims/test2.csv", **options)
    assert "robust noise" in found.best.description() and "spikes" not in " ".join(found.warnings)
