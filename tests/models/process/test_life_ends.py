"""Where lives start and end, and which way they wear, when the readings have spikes. All readings are simulated."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import plan, simulated

import cbmfit
from cbmfit.api.failure_levels import checked_levels, no_wear
from cbmfit.core.readings import Life, Readings
from cbmfit.models.ends import direction, first_spikes, has_trend
from cbmfit.policy.plan import read_plan
from cbmfit.selection.lives import end_levels

PLAIN = {"log": False, "onset": False, "trend": "linear", "unit_variation": False, "jobs": 1}


def life(level, ending="end"):
    return Life("fan", np.arange(len(level), dtype=float), np.asarray(level, float), ending=ending)


def fan(seed, count=120, rise=0.3, first=None):
    """A level of 1 with 3 % noise, and a routine spike in every 25 readings."""
    level = 1 + np.linspace(0, rise, count) + np.random.default_rng(seed).normal(0, 0.03, count)
    level[12:-3:25] += 0.9
    level[0] = level[0] if first is None else first
    return level


def readings(*levels):
    return Readings({"rms": tuple(life(level) for level in levels)})


@pytest.mark.parametrize("count", [25, 60, 400])
@pytest.mark.parametrize("seed", range(5))
def test_a_spike_at_either_end_does_not_turn_the_direction(seed, count):
    assert direction([life(fan(seed, count, first=2.0))]) == 1
    assert direction([life(5 - fan(seed, count, first=2.0))]) == -1
    falling = fan(seed, count, rise=-0.3)
    falling[-1] += 0.9
    assert direction([life(falling)]) == -1


@pytest.mark.parametrize("noise", ["none", "estimate"])
def test_a_fit_starts_from_the_level_and_not_from_a_first_spike(noise):
    found = cbmfit.fit("wiener", readings(fan(0, first=2.0)), noise=noise)
    part = found.components["rms"]
    assert any("is a spike" in warning for warning in found.fit.warnings) and found.fit.observations == 119
    assert part.start == pytest.approx(1, abs=0.05) and part.drift == pytest.approx(0.3 / 119, rel=0.4)


def test_a_plan_is_checked_against_the_level_and_not_against_a_first_spike():
    assert checked_levels(read_plan(plan(level=1.8)), readings(fan(0, first=2.0))) == {"rms": 1.8}
    with pytest.raises(cbmfit.InputError, match=r"starts at about 1.* and rises"):
        checked_levels(read_plan(plan(level=0.5)), readings(fan(0, first=2.0)))


def test_a_healthy_fan_is_said_to_show_no_wear_and_not_to_fall():
    healthy = readings(fan(1, rise=-0.04))
    assert direction(healthy.components["rms"]) == -1 and not has_trend(healthy.components["rms"])
    levels = checked_levels(read_plan(plan(level=3)), healthy)
    comparison = cbmfit.compare(healthy, **PLAIN)
    assert "no wear towards the failure level 3" in no_wear(comparison, levels)
    assert "no wear towards the failure level 0.5" in no_wear(comparison, {"rms": 0.5})
    assert no_wear(cbmfit.compare(readings(fan(1, rise=-0.4)), **PLAIN), {"rms": 0.5}) is None


@pytest.mark.parametrize(
    ("kind", "part"),
    [
        ("wiener", {"drift": 0.5, "diffusion": 0.6, "noise_sd": 1.0}),
        ("wiener", {"drift": 0.5, "diffusion": 0.05, "power": 0.4}),
        ("wiener", {"drift": -0.02, "diffusion": 0.1, "log": True, "start": 1.0}),
        ("gamma", {"shape": 0.1, "scale": 2.0, "noise_sd": 0.1}),
        ("gamma", {"shape": 0.1, "scale": 2.0, "noise_sd": 0.1, "power": 0.4}),
    ],
)
def test_real_first_steps_are_not_taken_for_spikes(kind, part):
    fleets = [simulated(kind, part, units=8, readings=30, seed=seed) for seed in range(20)]
    assert not any(first_spikes([life(own["wear"]) for _, own in fleet.groupby("unit")]) for fleet in fleets)


PROCESSES = {
    "wiener": ("wiener", {"drift": 0.5, "diffusion": 0.1}),
    "rough wiener": ("wiener", {"drift": 0.5, "diffusion": 1.0}),
    "gamma": ("gamma", {"shape": 2.0, "scale": 0.25}),
    "rare gamma jumps": ("gamma", {"shape": 0.1, "scale": 5.0}),
    "inverse gaussian": ("inverse-gaussian", {"drift": 0.5, "shape": 1.0}),
    "rare inverse gaussian jumps": ("inverse-gaussian", {"drift": 0.5, "shape": 0.02}),
}
VARIANTS = [
    {},
    {"noise_sd": 0.3},
    {"noise_sd": 0.03, "direction": "falling"},
    {"onset": {"shape": 2.0, "scale": 10.0, "diffusion": 0.05}},
    {"noise_sd": 0.03, "rate_sd": 0.7},
    {"noise_sd": 0.03, "log": True, "start": 1.0, "direction": "falling"},
]


@pytest.mark.parametrize("name", PROCESSES)
def test_under_one_in_a_hundred_clean_fleets_has_a_first_reading_changed(name):
    kind, part = PROCESSES[name]
    changed = {1: [], 5: [], 20: []}
    for seed, (variant, power) in enumerate(product(VARIANTS, [0.3, 0.4, 1.0, 3.0])):
        if variant.get("log") and power > 1:  # These levels would fall below the smallest float.
            continue
        fleet = simulated(kind, part | variant | {"power": power}, units=20, readings=25, seed=seed)
        lives = [life(level) for level in fleet["wear"].to_numpy().reshape(20, -1)]
        for size, found in changed.items():
            found += [bool(first_spikes(lives[start : start + size])) for start in range(0, 20, size)]
    assert all(np.mean(found) < 0.01 for found in changed.values())


def test_a_first_reading_that_may_be_a_real_jump_is_kept_and_named():
    level = np.append(2, np.random.default_rng(0).normal(1, 0.03, 30))
    assert not first_spikes([life(level)])
    found = cbmfit.fit("wiener", readings(level), noise="none")
    assert found.components["rms"].start == 2 and any("If it is a spike" in each for each in found.fit.warnings)
    assert checked_levels(read_plan(plan(level=3)), readings(level)) == {"rms": 3}


def test_keep_outliers_keeps_a_first_spike():
    frame = pd.DataFrame({"time": range(120), "rms": fan(0, first=2.0)})
    kept, changed = (cbmfit.fit("wiener", frame, noise="none", keep_outliers=keep) for keep in (True, False))
    assert kept.components["rms"].start == 2 and changed.components["rms"].start == pytest.approx(1, abs=0.05)
    assert any("If it is a spike" in warning for warning in kept.fit.warnings)


def test_the_first_spike_of_a_plant_fan_is_found(public_data):
    path, column = public_data / "plant/dryer_3_fan_1_2020.csv", "Z_Axis_RMS_Velocity"
    level = pd.read_csv(path, sep=";", decimal=",")[column]
    assert list(first_spikes([life(level)]).values()) == [pytest.approx(0.45, abs=0.02)]


def test_a_first_drop_is_real_in_short_lives_that_often_move_by_such_steps():
    random = np.random.default_rng(0)
    steps = random.normal(0, 0.3, (200, 8)) + 20 * random.choice([-1, 0, 1], (200, 8), p=[0.03, 0.92, 0.05])
    assert not first_spikes([life(70 + np.cumsum(own)) for own in steps])


def test_lives_that_fail_within_one_step_end_at_their_last_reading():
    ends = [1.7, 1.8, 2.0, 4.0, 9.0]
    lives = [life(np.append(fan(seed, rise=-0.1), end)) for seed, end in enumerate(ends)]
    found = end_levels(lives, noisy=True)
    assert (found.median, found.lowest, found.highest, direction(lives)) == (2.0, 1.7, 9.0, 1)
    assert end_levels([life(np.append(fan(0), 2.0), "failure")], noisy=True).median == 2.0
    assert end_levels([life(np.append(fan(0), [1.8, 2.3]))], noisy=True).median == 2.3
    assert end_levels([life(np.append(fan(0), 6.0))], noisy=True).median == 6.0


@pytest.mark.parametrize("count", [30, 120])
def test_a_lone_last_rise_is_wear_after_running_in_but_not_while_the_level_still_falls(count):
    noise, share = np.random.default_rng(0).normal(0, 0.005, count), np.linspace(0, 1, count)
    run_in = life(np.append(0.3 + 0.15 * np.exp(-12 * share) + noise, 7.0))
    assert direction([run_in]) == 1 and end_levels([run_in], noisy=True).median == 7.0
    fading = life(np.append(2 - 0.6 * share + noise, 3.0))
    assert direction([fading]) == -1 and end_levels([fading], noisy=True).median == pytest.approx(1.4, abs=0.03)


@pytest.mark.parametrize("last", [2.2, 0.1])
def test_a_routine_spike_or_a_dip_is_not_where_a_life_ended(last):
    assert end_levels([life(np.append(fan(0), last))], noisy=True).median == pytest.approx(1.3, abs=0.08)


def test_the_level_suggested_for_thinned_bearings_is_where_they_end(public_data):
    path = public_data / "pronostia/thinned.csv"
    lives = cbmfit.read_readings(path).components["rms_h"]
    last = pd.read_csv(path).groupby("bearing")["rms_h"].last()
    assert end_levels(lives, noisy=True).median == pytest.approx(last.median())
