"""Known parameters come back from simulated readings, in any units, and what cannot be fitted is refused."""

import numpy as np
import pandas as pd
import pytest
from helpers import flat, options_for, simulated
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import cbmfit

GAMMA, WIENER = {"shape": 2.0, "scale": 0.25}, {"drift": 0.5, "diffusion": 0.3}
INVERSE = {"drift": 0.5, "shape": 1.2}
PLAIN = [("gamma", GAMMA), ("wiener", WIENER), ("inverse-gaussian", INVERSE)]
ONSET = {"onset": {"shape": 3.0, "scale": 15.0, "diffusion": 0.02}}
TRUTHS = {
    **{kind: (kind, core) for kind, core in PLAIN},
    **{f"{kind}, noise": (kind, core | {"noise_sd": 0.4}) for kind, core in PLAIN},
    **{f"{kind}, power": (kind, core | {"power": 1.3}) for kind, core in PLAIN},
    **{f"{kind}, units": (kind, core | {"rate_sd": 0.4, "start": 5.0, "start_sd": 1.0}) for kind, core in PLAIN},
    **{f"{kind}, onset": (kind, core | ONSET) for kind, core in PLAIN},
    "gamma, falling": ("gamma", GAMMA | {"direction": "falling", "start": 50.0}),
    "gamma, falling logs": ("gamma", {"shape": 2.0, "scale": 0.01, "direction": "falling", "log": True, "start": 2.0}),
    "wiener, falling": ("wiener", {"drift": -0.5, "diffusion": 0.3, "start": 30.0, "noise_sd": 0.2}),
    "wiener, a bearing": (
        "wiener",
        {"drift": 0.05, "diffusion": 0.03, "log": True, "start": 0.08, "noise_sd": 0.03, "power": 1.2, **ONSET},
    ),
}


@pytest.mark.parametrize("name", TRUTHS)
def test_known_parameters_come_back(name):
    kind, truth = TRUTHS[name]
    frame = simulated(kind, truth, units=30, readings=40, uneven="noise" not in name, seed=1)
    summary = cbmfit.fit(kind, frame, **options_for(truth)).summary().set_index("parameter")
    for key, value in flat(truth).items():
        row = summary.loc[key]
        assert row.lower <= row.estimate <= row.upper
        assert row.estimate == pytest.approx(value, abs=3.3 * row.standard_error + 1e-12), key
        assert row.standard_error < 0.3 * abs(value), key


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [0.5, 4.0])
def test_gamma_wear_is_found_under_noise_twice_its_mean_increment(shape, seed):
    frame = simulated("gamma", {"shape": shape, "scale": 0.1 / shape, "noise_sd": 0.2}, 20, 100, seed)
    part = cbmfit.fit("gamma", frame).components["wear"]
    assert part.shape * part.scale == pytest.approx(0.1, rel=0.10)
    assert part.noise_sd == pytest.approx(0.2, rel=0.15)


@pytest.mark.parametrize(("kind", "truth"), [*PLAIN, ("wiener", WIENER | {"noise_sd": 0.3})])
@pytest.mark.slow
def test_intervals_cover_about_95_times_in_100(kind, truth):
    covered = []
    for seed in range(150):
        frame = simulated(kind, truth, 3, 10, seed, uneven=True)
        intervals = cbmfit.fit(kind, frame, **options_for(truth)).fit.intervals["wear"]
        covered.append([intervals[key][0] <= value <= intervals[key][1] for key, value in truth.items()])
    assert np.mean(covered, axis=0) == pytest.approx([0.95] * len(truth), abs=0.045)


def test_series_that_start_late_still_give_the_level_when_new():
    found = cbmfit.fit("gamma", simulated("gamma", GAMMA | {"start": 3.0}, 60, 20, first=10))
    low, high = found.fit.intervals["wear"]["start"]
    assert 2 < low < 3 < high < 4


@pytest.mark.parametrize(("kind", "truth"), [("gamma", {"shape": 0.4, "scale": 0.25}), ("inverse-gaussian", INVERSE)])
def test_rounding_that_leaves_zero_increments_does_not_bias_the_fit(kind, truth):
    frame = simulated(kind, truth, 40, 100)
    exact, step = cbmfit.fit(kind, frame), frame["wear"].diff().median() * 2
    rounded = cbmfit.fit(kind, frame.assign(wear=(frame["wear"] / step).round() * step))
    assert rounded.summary()["estimate"][:2].tolist() == pytest.approx(exact.summary()["estimate"][:2], rel=0.07)
    assert "are zero" in " ".join(rounded.fit.warnings)


def test_a_gamma_process_whose_increments_vanish_in_floating_point_is_still_fitted():
    frame = simulated("gamma", {"shape": 0.02, "scale": 0.05}, 10, 600)
    part = cbmfit.fit("gamma", frame).components["wear"]
    assert (frame["wear"].diff() == 0).mean() > 0.3
    assert (part.shape, part.scale) == (pytest.approx(0.02, rel=0.1), pytest.approx(0.05, rel=0.25))


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(PLAIN), st.booleans(), st.integers(-9, 9), st.integers(-12, 12), st.integers(0, 99))
def test_units_and_row_order_change_nothing_but_the_units(case, noisy, time_power, level_power, seed):
    (kind, truth), time, level = case, 3 * 10.0**time_power, 7 * 10.0**level_power
    truth = truth | ({"noise_sd": 0.5} if noisy else {})
    frame = simulated(kind, truth, 4, 25, seed)
    other = frame.assign(time=frame["time"] * time, wear=frame["wear"] * level).sample(frac=1, random_state=seed)
    first, second = (cbmfit.fit(kind, each, **options_for(truth)) for each in (frame, other))
    assert second.fit.log_likelihood == pytest.approx(first.fit.log_likelihood - 96 * np.log(level), abs=0.06)
    rates = [
        part.shape * part.scale if kind == "gamma" else part.drift
        for part in (first.components["wear"], second.components["wear"])
    ]
    assert rates[1] == pytest.approx(rates[0] * level / time, rel=0.01 if noisy else 1e-8)


def test_noise_is_estimated_only_for_the_component_that_moves_both_ways():
    frame = simulated("gamma", GAMMA).assign(rough=simulated("gamma", GAMMA | {"noise_sd": 0.5}, seed=1)["wear"])
    found = cbmfit.fit("gamma", frame)
    assert found.components["wear"].noise_sd == 0
    assert found.components["rough"].noise_sd == pytest.approx(0.5, rel=0.2)
    assert (found.fit.parameters, found.fit.observations) == (5, 2 * 10 * 29)


def test_no_increment_spans_a_replacement():
    frame = simulated("gamma", GAMMA, units=2, readings=20)
    joined = frame.assign(time=frame["time"] + 20 * (frame["unit"] - 1), unit=1)
    events = pd.DataFrame({"time": [20], "event": ["replacement"]})
    assert cbmfit.fit("gamma", joined, events=events).components == cbmfit.fit("gamma", frame).components


def test_one_life_gets_an_assumed_onset_law_and_says_so():
    truth = WIENER | ONSET
    with pytest.warns(cbmfit.CbmfitWarning) as caught:
        found = cbmfit.fit("wiener", simulated("wiener", truth, 1, 60), **options_for(truth))
    said = " ".join(str(each.message) for each in caught)
    assert "single life" in said and "assumed to be Weibull with shape 2" in said
    assert found.fit.assumed == {"wear": ("onset.shape",)}


def test_a_drift_that_may_be_zero_is_said_to_be():
    found = cbmfit.fit("wiener", simulated("wiener", {"drift": 0.0, "diffusion": 1.0}, seed=1), noise="none")
    assert "includes zero" in " ".join(found.fit.warnings)


@pytest.mark.parametrize(
    ("kind", "levels", "options", "message"),
    [
        ("gamma", [0, 2, 1, 3, 5, 6], {"noise": "none"}, "moves both ways.*--noise estimate"),
        ("gamma", [0, 1, 3, 4, 7, 8], {"log": True}, "logs need positive readings"),
        ("gamma", [0, 1, 3, 4, 7, 8], {"unit_variation": True}, "at least 3 lives"),
        ("gamma", [0, 1, 3, 4, 7, 8], {"onset": True}, "at least 8 readings"),
        ("gamma", [0, 1, 3, 4, 7, 8], {"trend": "cubic"}, "--trend cannot be 'cubic'"),
        ("gamma", [0, 1, 3, 4, 7, 8], {"log": "no"}, "True or False"),
        ("gamma", [0, 1, 3, 4, 7, 8], {"seed": -1}, "--seed"),
        ("gamma", [0, 1, 3, 4, 7, 8], {"jobs": "all"}, "--jobs"),
        ("gama", [0, 1, 3, 4, 7, 8], {}, "Did you mean 'gamma'"),
        ("wiener", [0.5, 1.75, 2.25], {}, "too few for 2 parameters"),
        ("wiener", [2, 2, 2, 2, 2], {}, "never changes"),
        ("wiener", [0.1, 0.6, 1.1, 1.6, 2.1], {}, "follows its trend exactly"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(kind, levels, options, message):
    frame = pd.DataFrame({"time": range(len(levels)), "wear": levels})
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.fit(kind, frame, columns="wear", **options)


@pytest.mark.parametrize("uneven", [True, False])
def test_a_long_gamma_record_has_the_exact_likelihood_and_its_maximum(uneven):
    frame = simulated("gamma", GAMMA, units=10, readings=1000, uneven=uneven)
    fitted, steps = cbmfit.fit("gamma", frame), frame.groupby("unit").diff().dropna()
    part = fitted.components["wear"]
    below, at, above = (
        stats.gamma.logpdf(steps.wear, part.shape * k * steps.time, scale=part.scale / k).sum()
        for k in (0.9999, 1, 1.0001)
    )
    assert fitted.fit.log_likelihood == pytest.approx(at, abs=1e-7) and at > max(below, above)


@pytest.mark.parametrize("digits", [6, 12, 17])
def test_increments_too_small_for_the_digits_give_the_shape_and_its_error(digits):
    for seed in range(6):
        level = np.append(0, np.random.default_rng(seed).gamma(0.1, 1, 200).cumsum()).round(digits)
        fitted = cbmfit.fit("gamma", pd.DataFrame({"time": range(201), "wear": level}))
        assert fitted.components["wear"].shape == pytest.approx(0.1, abs=0.025)
        assert fitted.fit.standard_errors["wear"]["shape"] == pytest.approx(0.008, rel=0.3)
