"""Forecasts under robust noise, of simulated units."""

import numpy as np
import pytest
from helpers import model, simulated

import cbmfit

SPIKES = {"noise_sd": 0.1, "spike_probability": 0.06, "spike_sd": 1.5}
WIENER, GAMMA = {"drift": 0.1, "diffusion": 0.05}, {"shape": 2.0, "scale": 0.05}
HEALTHY = WIENER | {"onset": {"shape": 3, "scale": 900, "diffusion": 0.01}}


def forecast(document, table, level):
    options = {"keep_outliers": True, "replacements": "none", "jobs": 1}
    return cbmfit.predict(document, table, failure_level=level, **options).to_dict()["units"]


@pytest.mark.parametrize(
    ("kind", "part"), [("wiener", WIENER), ("wiener", WIENER | {"rate_sd": 0.3}), ("gamma", GAMMA), ("wiener", HEALTHY)]
)
def test_one_spike_barely_moves_the_forecast_and_a_run_of_high_readings_does(kind, part):
    table = simulated(kind, part | {"noise_sd": 0.1}, 1, 60, seed=3)
    level = table.wear.iloc[-1] + 6

    def after(*offsets):
        changed = table.copy()
        changed.loc[len(table) - len(offsets) :, "wear"] += offsets
        (unit,) = forecast(model(kind, wear=part | SPIKES), changed, level)
        return unit["remaining_life"]["median"], " ".join(unit["warnings"])

    usual, warnings = after(0)
    assert not warnings
    for size in (3, -3, 40):
        median, warnings = after(size)
        assert median == pytest.approx(usual, rel=0.05)
        assert "looks like a spike" in warnings and "rests on it" not in warnings
    assert after(3, 0) == (pytest.approx(usual, rel=0.05), "")
    for run in (3, 3), (3, 3, 3), (1, 2, 3), (3,) * 25:
        assert after(*run)[0] < 0.7 * usual, run


@pytest.mark.parametrize(("kind", "part"), [("wiener", WIENER | {"rate_sd": 0.3}), ("gamma", GAMMA)])
def test_the_intervals_hold_the_lives_of_spiky_units(kind, part):
    """A third of the units are last read at a spike. Normal noise of the same variance forecasts them worse."""
    table, random = simulated(kind, part, 100, 250, seed=1), np.random.default_rng(2)
    lives = table[table.wear >= 6].groupby("unit").time.min() - 0.5 - 24
    table = table[table.time <= 24].copy()
    spiked = random.random(len(table)) < np.where(table.time == 24, 1 / 3, 0.06)
    table["wear"] += random.normal(0, 0.1, len(table)) + spiked * random.normal(0, 1.5, len(table))
    errors = []
    for noise in {"noise_sd": np.sqrt(0.1**2 + 0.06 * 1.5**2)}, SPIKES:
        units = forecast(model(kind, wear=part | noise), table, 6)
        truth = lives[[int(unit["unit"]) for unit in units]].to_numpy()
        lower, median, upper = ([unit["remaining_life"][key] for unit in units] for key in ("lower", "median", "upper"))
        errors.append(np.mean(np.abs(median - truth)))
    assert 0.82 <= np.mean((lower <= truth) & (truth <= upper)) <= 0.97
    assert errors[1] < errors[0]
