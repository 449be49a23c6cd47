"""Remaining useful lives against closed forms and plain simulations, and the advice."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import BEARINGS, FAST_GEARS, coupled_model, coupled_step, hazard_model, increments, model, plan, simulated
from scipy import stats
from thesis import LIKE, NESTED, frailty_series, levy_model, nested_plan

import cbmfit

GAMMA, SHARES = {"shape": 1.5, "scale": 0.3}, np.arange(1, 20) / 20


def table(times, **levels):
    return pd.DataFrame({"time": times, **levels})


def one(document, frame, level=10, **options):
    (unit,) = cbmfit.predict(document, frame, failure_level=level, replacements="none", **options).units
    return unit


def quantiles(unit):
    return np.array(unit["remaining_life"]["quantiles"])


def test_a_gamma_life_has_the_distribution_of_its_first_passage():
    unit = one(model(wear=GAMMA), table([0, 12], wear=[0, 6]), horizon=7)
    assert stats.gamma.sf(4, 1.5 * quantiles(unit), scale=0.3) == pytest.approx(SHARES, abs=0.025)
    assert unit["failure_probability"] == pytest.approx(stats.gamma.sf(4, 10.5, scale=0.3), abs=0.02)
    assert (unit["status"], unit["time"], unit["components"]["wear"]["level"]["median"]) == ("running", 12, 6)


@pytest.mark.parametrize("keys", [{"drift": 0.2}, {"drift": -0.2, "log": True, "start": 1}])
def test_a_wiener_life_is_inverse_gaussian(keys):
    reading, level = np.exp([-6, -10]) if "log" in keys else (6, 10)
    unit = one(model("wiener", wear={"diffusion": 0.5} | keys), table([30], wear=[reading]), level)
    assert stats.invgauss.cdf(quantiles(unit), 20 / 64, scale=64) == pytest.approx(SHARES, abs=0.025)


def test_a_unit_that_drifts_away_may_never_fail():
    unit = one(model("wiener", wear={"drift": -0.1, "diffusion": 1}), table([0, 1], wear=[0, 6]))
    assert unit["never_probability"] == pytest.approx(1 - np.exp(-2 * 0.1 * 4), abs=0.025)
    assert (unit["status"], unit["remaining_life"]["upper"]) == ("may never fail", np.inf)


@pytest.mark.parametrize(
    ("kind", "part", "readings"),
    [
        ("gamma", GAMMA | {"rate_sd": 0.5, "noise_sd": 0.6}, [0.2, 2.5, 5.5]),
        ("gamma", {"shape": 0.05, "scale": 6, "noise_sd": 0.5}, [0.2, -0.3, 8.6]),
        ("inverse-gaussian", {"drift": 0.2, "shape": 0.3, "power": 1.5, "rate_sd": 0.5, "noise_sd": 0.4}, [0, 2, 5]),
        ("wiener", {"drift": 0.1, "diffusion": 0.1, "power": 2, "rate_sd": 0.5, "noise_sd": 0.7}, [0.3, 2, 6]),
        ("wiener", {"drift": 1, "diffusion": 0.2, "noise_sd": 0.5, "onset": {"shape": 2, "scale": 8}}, [0, 0.2, 1.2]),
        ("gamma", {"shape": 3, "scale": 0.3, "noise_sd": 0.4, "onset": {"shape": 2, "scale": 8}}, [0, 0.1, 2.5]),
    ],
)
def test_a_forecast_is_that_of_simulated_units_weighed_by_the_readings(kind, part, readings):
    random, count = np.random.default_rng(0), 300_000
    onset = part["onset"]["scale"] * random.weibull(2, count) if "onset" in part else np.zeros(count)
    rate, level, weight = random.lognormal(0, part.get("rate_sd", 0), count), np.zeros(count), np.ones(count)
    if "onset" in part:  # Its evidence takes the level when new from the first reading alone.
        part, level = part | {"start_sd": 50}, random.normal(readings[0], part["noise_sd"], count)

    def rise(start, stop):
        ends = np.maximum([start - onset, stop - onset], 0) ** part.get("power", 1)
        return increments(random, kind, part, ends[1] - ends[0], rate)

    for age, reading in zip((3, 6), readings[1:], strict=True):
        level += rise(age - 3, age)
        weight *= stats.norm.pdf(reading, level, part["noise_sd"]) * (level < 10)
    unit = one(model(kind, wear=part), table([0, 3, 6], wear=readings))
    failed = [weight @ (level + rise(6, 6 + span) >= 10) / weight.sum() for span in quantiles(unit)[[1, 9, 17]]]
    assert failed == pytest.approx([0.1, 0.5, 0.9], abs=0.04)
    assert weight @ (level < unit["components"]["wear"]["level"]["median"]) / weight.sum() == pytest.approx(
        0.5, abs=0.08
    )


def test_the_interval_allows_for_the_uncertainty_of_the_parameters():
    fitted = cbmfit.fit("gamma", simulated("gamma", GAMMA, units=2, readings=5))
    frame, exact = table([0], wear=[0]), model(wear=fitted.to_dict()["components"]["wear"])
    wide, narrow = (np.ptp(quantiles(one(each, frame))) for each in (fitted, exact))
    assert wide > 1.5 * narrow


def test_a_rate_state_life_is_that_of_a_plain_simulation():
    random, levels, lives = np.random.default_rng(0), np.tile([0.3, 0.5], (20_000, 1)), np.zeros(20_000)
    while (running := (levels < 0.8).all(axis=1)).any():
        levels, lives = levels + running[:, None] * coupled_step(random, FAST_GEARS, levels), lives + running
    unit = one(coupled_model(FAST_GEARS), table([0, 30], gear1=[0, 0.3], gear2=[0, 0.5]), 0.8)
    assert quantiles(unit) == pytest.approx(np.quantile(lives, SHARES), abs=1)
    assert unit["components"]["gear1"]["cause_probability"] == pytest.approx(np.mean(levels[:, 0] >= 0.8), abs=0.03)


@pytest.mark.parametrize(("structure", "down"), [("series", np.any), ("parallel", np.all)])
def test_a_levy_system_ends_as_its_structure_says(structure, down):
    wanted = {"system": {"failure_level": 50, "structure": structure}}
    unit = one(levy_model(), table([0, 3], c1=[0, 35], c2=[0, 30]), None, plan=wanted, horizon=2)
    rises = frailty_series(np.random.default_rng(0), 6000, LIKE, 2.0, span=2)
    assert unit["failure_probability"] == pytest.approx(down(rises >= [[15], [20]], axis=0).mean(), abs=0.03)


def test_a_hazard_forecast_follows_the_chain_of_states():
    part = BEARINGS["bearing1"] | {"coefficients": {"bearing1": 1.8}}
    alive, ratios = np.eye(4)[1], np.exp(1.8 * np.arange(4))
    for age in range(22, 27):
        used = ((age + 1) / part["scale"]) ** part["shape"] - (age / part["scale"]) ** part["shape"]
        alive = (alive * np.exp(-ratios * used)) @ part["transition"]
    unit = one(hazard_model({"bearing1": part}), table([0, 22], bearing1=[5, 60]), None, horizon=5)
    assert unit["failure_probability"] == pytest.approx(1 - alive.sum(), abs=0.015)


def test_a_state_that_is_never_left_is_a_life_that_may_never_end():
    part = {"thresholds": [1, 2], "transition": [[0.5, 0.2, 0.3], [0, 1, 0], [0, 0, 1]]}
    unit = one(model("states", wear=part) | {"interval": 2}, table([0, 2], wear=[0, 0.5]), 2, horizon=2)
    assert (unit["never_probability"], unit["failure_probability"]) == pytest.approx((0.4, 0.3), abs=0.025)


def test_start_stop_rows_are_forecast_at_their_last_covariates():
    document = model("hazard", system={"shape": 2, "scale": 10, "coefficients": {"load": 0.5}})
    rows = pd.DataFrame({"id": ["a", "a", "b"], "stop": [2, 4, 3], "failed": [0, 0, 1], "load": [0, 2, 0]})
    failed, running = cbmfit.predict(document, rows, event="failed").units
    assert (failed["unit"], failed["status"], running["time"]) == ("b", "failed", 4)
    assert 1 - np.exp(-np.e * ((4 + quantiles(running)) ** 2 - 16) / 100) == pytest.approx(SHARES, abs=0.025)


FLEET = pd.DataFrame({"unit": [*"aabbccdd"], "time": [0, 10] * 4, "wear": [0, 2, 0, 11, 0, 7.5, 0, 6]})


@pytest.mark.parametrize(
    ("policy", "actions"),
    [
        ({"interval": 3, "preventive": 7}, [("replace", 0), ("inspect", 3), ("inspect", 3)]),
        ({"kind": "risk-limit", "interval": 5, "risk": 0.01}, [("replace", 0), ("replace", 0), ("inspect", 5)]),
        ({"kind": "periodic", "interval": 14}, [("replace", 4)] * 3),
        ({"kind": "run-to-failure"}, [("go on", None)] * 3),
        (
            {"kind": "self-inference", "interval": 1, "preventive": 7, "replace_above": 0.9, "inspect_above": 0.2},
            [("replace", 0), ("inspect", 2), ("inspect", 10)],
        ),
    ],
)
def test_units_come_most_urgent_first_with_what_the_policy_does(policy, actions):
    failed, *running = cbmfit.predict(model(wear=GAMMA), FLEET, failure_level=10, policy=policy).units
    assert (failed["unit"], failed["status"], failed["action"]["after"], failed["remaining_life"]["upper"]) == (
        "b",
        "failed",
        0,
        0,
    )
    assert [unit["unit"] for unit in running] == ["c", "d", "a"]
    assert [(unit["action"]["what"], unit["action"]["after"]) for unit in running] == actions


@pytest.mark.parametrize(
    ("kind", "keys", "replaced"),
    [
        ("threshold", {}, ["c2"]),
        ("opportunistic", {"opportunistic": 20}, ["c2", "c3"]),
        ("joint", {}, ["c1", "c2", "c3", "c4"]),
        ("cascade", {}, ["c1", "c2"]),
    ],
)
def test_the_advice_names_the_components_that_the_rule_replaces(kind, keys, replaced):
    frame, wanted = table([3], c1=[5], c2=[33], c3=[25], c4=[9]), nested_plan(kind, interval=1, preventive=30, **keys)
    assert one(model(**NESTED["components"]), frame, None, plan=wanted)["action"]["components"] == replaced


@pytest.mark.parametrize(
    ("limit", "timing", "action"),
    [(0.5, "inspection", "inspect"), (0.03, "inspection", "replace"), (0.035, "continuous", "replace")],
)
def test_the_advice_under_a_hazard_limit(limit, timing, action):
    document = model(
        "hazard",
        wear={
            "shape": 3,
            "scale": 10,
            "coefficients": {"wear": 0.0},
            "thresholds": [1],
            "transition": [[1, 0], [0, 1]],
        },
    )
    policy = {"kind": "control-limit", "limit": limit, "timing": timing}
    found = one(document | {"interval": 1}, table([0, 3.3], wear=[0, 0.5]), None, policy=policy)["action"]
    assert (found["what"], found["after"]) == (
        action,
        pytest.approx({0.5: 1, 0.03: 0}.get(limit, (35 / 3) ** 0.5 - 3.3)),
    )


def test_a_saved_age_policy_with_repairs_needs_no_plan():
    policy = {"kind": "age", "age": 30, "repairs": "expected"}
    frame = table([0, 10], bearing1=[1, 2], bearing2=[1, 2])
    found = one(hazard_model(), frame, None, policy=policy)["action"]
    assert (found["what"], found["after"]) == ("replace", 20)


def test_a_plan_without_values_is_searched_and_a_replaced_component_is_new(tmp_path):
    wanted = plan(costs={"inspection": 2, "preventive": 100, "corrective": 900, "downtime": 50})
    events = pd.DataFrame({"unit": ["b"], "time": [12], "event": ["replacement"]})
    frame = FLEET.replace({"unit": {"c": "<b>=c"}})
    found = cbmfit.predict(model(wear=GAMMA), frame, plan=wanted, events=events, report=tmp_path / "report.html")
    assert found.policy == cbmfit.optimize(model(wear=GAMMA), wanted).policy
    last = found.summary().iloc[-1]
    assert (last.unit, last.time, last["wear.age"], last["wear.level_median"]) == ("b", 12, 0, 0)
    report = (tmp_path / "report.html").read_text()
    assert report.count("<img") == 4 and "&lt;b&gt;=c" in report and "<b>=c" not in report
    json.dumps(found.to_dict(), allow_nan=False)


def test_a_forecast_does_not_depend_on_the_other_units_or_the_cores():
    document = model(wear=GAMMA | {"noise_sd": 0.3, "rate_sd": 0.3})
    together = cbmfit.predict(document, FLEET, failure_level=10, jobs=2).units[-1]
    assert together == one(document, FLEET.query("unit == 'a'"), jobs=1)


def test_a_unit_unlike_the_model_gets_a_warning():
    found = cbmfit.predict(model(wear=GAMMA), table([0, 4, 5], wear=[0, 8.1, 8]), failure_level=10)
    assert all(words in " ".join(found.warnings) for words in ("times as fast", "moves both ways", "as exact"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--failure-level"),
        ({"failure_level": -1}, "does not wear towards"),
        ({"failure_level": 10, "horizon": 0}, "--horizon"),
        ({"failure_level": 10, "event": "wear"}, "start-stop rows"),
        ({"failure_level": 10, "policy": {"kind": "control-limit", "limit": 1}}, "does not apply"),
    ],
)
def test_what_cannot_be_forecast_is_refused(options, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.predict(model(wear=GAMMA), FLEET, **options)


def test_timestamps_are_read_in_the_models_unit_and_other_units_refused():
    document = model(wear=GAMMA) | {"time_unit": "days"}
    assert one(document, table(pd.to_datetime(["2024-01-01", "2024-01-13"]), wear=[0, 6]))["time"] == 12
    with pytest.raises(cbmfit.InputError, match="in days and the readings in hours"):
        one(document, pd.DataFrame({"hours": [0, 288], "wear": [0, 6]}))
