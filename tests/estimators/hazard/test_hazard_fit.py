"""Hazard parameters come back, equal lifelines', and every way that a fit can go wrong is named."""

import numpy as np
import pandas as pd
import pytest
from helpers import BEARINGS, hazard_model, hazard_runs
from lifelines import WeibullAFTFitter

import cbmfit

BANDS = {name: part["thresholds"] for name, part in BEARINGS.items()}
PLAN = {"costs": {"repair": 700, "replacement": 12000}, "policy": {"kind": "hazard-limit"}}
ROWS = {"event": "event", "start": "start", "time": "stop", "unit": "id"}


def assert_recovered(fitted, document):
    inside = []
    for row in fitted.summary().itertuples():
        value = document["components"][row.component]
        for key in row.parameter.split("."):
            value = value[int(key)] if isinstance(value, list) else value[key]
        assert abs(row.estimate - value) <= 4 * row.standard_error + 1e-9, row
        inside.append(row.lower <= value <= row.upper)
    assert np.mean(inside) > 0.85


def test_200_systems_give_back_their_transitions_and_hazards():
    readings, events = hazard_runs(hazard_model(), 200)
    fitted = cbmfit.fit("hazard", readings, events=events, bands=BANDS)
    assert_recovered(fitted, hazard_model())
    assert fitted.fit.observations == (events.event == "failure").sum()
    assert cbmfit.load_model(fitted.to_dict()) == fitted
    for source, (value, error) in fitted.fit.cox["bearing1"].items():
        assert abs(value - fitted.components["bearing1"].coefficients[source]) < error
    robust, plain = fitted.fit.robust_standard_errors["bearing2"], fitted.fit.standard_errors["bearing2"]
    assert all(0.6 < robust[key] / plain[key] < 1.4 for key in robust)


def test_the_simulate_command_feeds_the_fit_also_with_late_entry(tmp_path):
    readings = cbmfit.simulate(hazard_model(), units=200, until=20, events_output=tmp_path / "events.csv")
    late = readings[readings.time >= readings.unit % 19]
    fitted = cbmfit.fit("hazard", late, events=tmp_path / "events.csv", bands=BANDS, cox=False)
    assert_recovered(fitted, hazard_model())
    assert any("came before the states" in warning for warning in fitted.fit.warnings)


@pytest.mark.parametrize(("cross", "verdict"), [(True, "interdependent"), (False, "independent")])
def test_bic_finds_cross_effects_only_where_they_exist(cross, verdict):
    readings, events = hazard_runs(hazard_model(cross=cross), 200, until=20 if cross else 34)
    analysis = cbmfit.analyze(readings, events=events, bands=BANDS, plan=PLAN)
    found = analysis.to_dict()
    assert found["rankings"][0]["rows"][0]["model"] == f"hazard, {verdict}"
    assert (found["hazard"]["likelihood_ratio_tests"]["interdependent"]["p_value"] < 0.01) == cross
    assert ("ignoring_dependence" in found) == cross
    truth = cbmfit.evaluate(hazard_model(cross=cross), PLAN, policy=analysis.policy)
    assert truth.cost_rate < 1.01 * cbmfit.optimize(hazard_model(cross=cross), PLAN).cost_rate


def test_failures_logged_at_the_next_inspection_all_count():
    readings, events = hazard_runs(hazard_model(), 30)
    fitted = cbmfit.fit("hazard", readings, events=events.assign(time=np.ceil(events.time)), bands=BANDS)
    assert fitted.fit.observations == (events.event == "failure").sum()
    assert any("at the same time" in warning for warning in fitted.fit.warnings)


def lifetimes(count=300, seed=0, shape_effect=0.0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"id": range(count), "load": random.normal(5, 2, count), "dusty": random.integers(2, size=count)}
    )
    life = 100 * (random.exponential(size=count) / np.exp(0.3 * frame.load + 0.8 * frame.dusty)) ** (
        1 / (2 + shape_effect * frame.dusty)
    )
    frame = frame.assign(
        start=random.uniform(0, 15, count) * (frame.id % 2), stop=np.ceil(life).clip(0, 60), event=(life < 60) * 1
    )
    return frame[frame.start < frame.stop].reset_index(drop=True)


def test_start_stop_rows_with_late_entry_and_ties_equal_lifelines():
    frame = lifetimes()
    fitted = cbmfit.fit("hazard", frame, columns="load,dusty", **ROWS)
    peer = WeibullAFTFitter().fit(frame.drop(columns="id"), "stop", "event", entry_col="start")
    part, shape = fitted.components["system"], np.exp(peer.params_["rho_", "Intercept"])
    assert fitted.fit.log_likelihood == pytest.approx(peer.log_likelihood_, abs=1e-4)
    assert (part.shape, np.log(part.scale)) == pytest.approx((shape, peer.params_["lambda_", "Intercept"]), rel=1e-3)
    assert part.coefficients["dusty"] == pytest.approx(-shape * peer.params_["lambda_", "dusty"], rel=1e-3)
    assert fitted.fit.standard_errors["system"]["shape"] / shape == pytest.approx(
        peer.standard_errors_["rho_", "Intercept"], rel=1e-2
    )
    middle = (frame.start + frame.stop) / 2
    halves = pd.concat([frame.assign(start=middle), frame.assign(stop=middle, event=0)])
    again = cbmfit.fit("hazard", halves, columns="load,dusty", **ROWS)
    assert again.fit.robust_standard_errors["system"] == pytest.approx(
        fitted.fit.robust_standard_errors["system"], rel=1e-5
    )


def test_robust_errors_grow_when_units_differ():
    once = cbmfit.fit("hazard", lifetimes(), columns="load", **ROWS).fit
    random = np.random.default_rng(0)
    rows = [
        (u, k, k + 1, int(random.random() < rate)) for u, rate in enumerate(random.beta(0.5, 3, 80)) for k in range(60)
    ]
    frail = cbmfit.fit("hazard", pd.DataFrame(rows, columns=["id", "start", "stop", "event"]), **ROWS).fit
    assert once.robust_standard_errors["system"]["scale"] < 1.3 * once.standard_errors["system"]["scale"]
    assert frail.robust_standard_errors["system"]["scale"] > 1.4 * frail.standard_errors["system"]["scale"]


def test_an_effect_that_changes_with_age_is_named():
    plain, changing = (
        cbmfit.fit("hazard", lifetimes(600, shape_effect=e), columns="load,dusty", **ROWS).fit for e in (0, 2)
    )
    assert plain.proportionality_p_values["system"]["dusty"] > 0.01
    assert any("'dusty'" in warning and "not proportional" in warning for warning in changing.warnings)


def test_separation_is_named_and_gives_finite_numbers(tmp_path):
    frame = lifetimes().assign(doomed=lambda frame: frame.event | frame.id % 2)
    fitted = cbmfit.fit("hazard", frame, columns="load,doomed", plot=tmp_path / "plot.svg", **ROWS)
    assert any("'doomed' separates" in warning for warning in fitted.fit.warnings)
    assert (
        np.isfinite(fitted.summary().iloc[:, 2:].to_numpy()).all()
        and "Cox-Snell" in (tmp_path / "plot.svg").read_text()
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(dusty=3), "'dusty' never changes"),
        (lambda f: f.assign(dusty=2 * f.load + 1), "'dusty' follows exactly from 'load'"),
        (lambda f: f.assign(start=f.stop), "column 'stop': a failure in a row of zero length"),
        (lambda f: f.assign(start=f.stop + 1), "stops before it starts"),
        (lambda f: f.assign(id=1), "overlaps"),
        (lambda f: f.assign(event=f.id < 2), "at least 3 failures"),
        (lambda f: f.assign(event=-f.event), "--event-map"),
        (lambda f: f.assign(load=f.load.where(f.index != 4)), "row 5, column 'load'"),
        (lambda f: f.assign(stop=60.0, start=0), "no Weibull shape"),
    ],
)
def test_rows_that_cannot_be_fitted_are_refused_with_the_cause(change, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.fit("hazard", change(lifetimes()), columns="load,dusty", **ROWS)


def test_a_state_that_never_changes_and_a_component_that_never_fails_are_named():
    readings, events = hazard_runs(hazard_model(), 40)
    fitted = cbmfit.fit(
        "hazard", readings, events=events[events.component != "bearing2"], bands=BANDS | {"bearing2": 1000}
    )
    assert list(fitted.components["bearing1"].coefficients) == ["bearing1"]
    for words in ("'bearing2' never changes", "'bearing2' has 0 failure(s)"):
        assert words in " ".join(fitted.fit.warnings)


def test_given_events_compare_ranks_the_hazards_apart_and_reports_them(tmp_path):
    readings, events = hazard_runs(hazard_model(), 30)
    plain = {"log": False, "onset": False, "unit_variation": False, "trend": "linear", "dependence": False}
    found = cbmfit.compare(readings, events=events, bands=BANDS, report=tmp_path / "report.html", **plain)
    assert {row.kind for row in found.rankings[-1].rows} == {"hazard"} and "hazard" not in {
        row.kind for row in found.rankings[0].rows
    }
    assert "likelihood-ratio test" in (tmp_path / "report.html").read_text()
