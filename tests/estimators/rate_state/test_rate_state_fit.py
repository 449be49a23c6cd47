"""Rate-state parameters come back, and the ranking finds dependence where there is some and nowhere else."""

import numpy as np
import pytest
from helpers import FAST_GEARS, GEARS, coupled_model, coupled_runs, gear_plan

import cbmfit

NOISY = coupled_model(FAST_GEARS, noise_sd=0.01)
PLAIN = {"log": False, "onset": False, "unit_variation": False}


def assert_recovered(fitted, truth):
    for row in fitted.summary().itertuples():
        key, _, source = row.parameter.partition(".")
        value = truth["components"][row.component].get(key, 0)
        value = value.get(source) if source else value
        if value is not None:
            assert row.lower - (row.estimate - row.lower) <= value <= row.upper + (row.upper - row.estimate), row


@pytest.mark.slow
def test_the_gearbox_is_found_and_its_policy_is_nearly_the_best():
    truth = coupled_model(noise_sd=0.01)
    fitted = cbmfit.fit("rate-state", coupled_runs(truth, units=10)[0])
    assert_recovered(fitted, truth)
    assert cbmfit.load_model(fitted.to_dict()) == fitted
    assert fitted.fit.log_likelihood_error < 1 and fitted.fit.parameters == 10
    assert all(own["forecast"] > own["forecast_independent"] for own in fitted.fit.r_squared.values())
    chosen = cbmfit.optimize(fitted, gear_plan())
    assert cbmfit.evaluate(coupled_model(), gear_plan(), policy=chosen).cost_rate < 1.02 * 2.866
    assert 0.02 < np.ptp(chosen.cost_interval) / chosen.cost_rate < 0.4


@pytest.mark.slow
def test_readings_may_be_missing_or_several_steps_apart():
    frame, _ = coupled_runs(NOISY, units=12)
    random = np.random.default_rng(0)
    frame.loc[random.random(len(frame)) < 0.3, "gear1"] = np.nan
    assert_recovered(cbmfit.fit("rate-state", frame[random.random(len(frame)) < 0.6]), NOISY)
    assert_recovered(cbmfit.fit("rate-state", frame[frame.time % 3 == 0], step=1), NOISY)


def test_one_component_may_be_replaced_while_the_other_stays_worn():
    frame, events = coupled_runs(NOISY, units=3, failures=8)
    fitted = cbmfit.fit("rate-state", frame, events=events)
    assert_recovered(fitted, NOISY)
    assert fitted.fit.intervals["gear1"]["exponent"][0] > 3


@pytest.mark.slow
def test_three_components_get_a_table_by_source():
    parts = {
        name: {"shape": 0.2, "scale": 0.04, "coupling": {}, "exponent": {}} for name in ("gear1", "gear2", "gear3")
    }
    parts["gear1"] |= {"coupling": {"gear3": 0.1}, "exponent": {"gear3": 3.0}}
    truth = coupled_model(parts, noise_sd=0.01)
    fitted = cbmfit.fit("rate-state", coupled_runs(truth, units=15, seed=1)[0])
    assert_recovered(fitted, truth)
    found = {
        (name, source)
        for name, own in fitted.fit.effects.items()
        for source, effect in own.items()
        if effect.share_interval[0] > 0.02
    }
    assert found == {("gear1", "gear3")}
    assert len(fitted.parameter_draws()) == 100


@pytest.mark.slow
def test_exact_readings_give_the_coupling_almost_exactly():
    fitted = cbmfit.fit("rate-state", coupled_runs(coupled_model(FAST_GEARS), units=8)[0])
    for name, part in fitted.components.items():
        assert (part.coupling, part.exponent) == pytest.approx(
            (FAST_GEARS[name]["coupling"], FAST_GEARS[name]["exponent"]), rel=1e-3
        )
        assert part.noise_sd == 0


@pytest.mark.slow
def test_other_units_and_a_falling_level_give_the_same_effects():
    frame, _ = coupled_runs(NOISY, units=10)
    other = frame.assign(time=frame.time * 0.25, gear1=frame.gear1 * 1000, gear2=5 - frame.gear2)
    first, second = (cbmfit.fit("rate-state", each) for each in (frame, other))
    assert second.step == 0.25 and second.components["gear2"].direction == "falling"
    for name, source in (("gear1", "gear2"), ("gear2", "gear1")):
        assert second.fit.effects[name][source].share == pytest.approx(first.fit.effects[name][source].share, abs=0.01)
    lives = [
        cbmfit.simulate(fitted, units=2000, until=1000, failure_level=levels).groupby("unit").time.max().mean()
        for fitted, levels in ((first, 0.8), (second, {"gear1": 800, "gear2": 4.2}))
    ]
    assert lives[1] == pytest.approx(lives[0] / 4, rel=0.02)


def test_a_vague_exponent_is_said_to_be_while_its_effect_stays_tight():
    fitted = cbmfit.fit("rate-state", coupled_runs(coupled_model(FAST_GEARS, noise_sd=0.03), units=4)[0])
    assert any("cannot be told apart" in warning for warning in fitted.fit.warnings)
    (low, high), (least, most) = (
        fitted.fit.intervals["gear1"]["coupling"],
        fitted.fit.effects["gear1"]["gear2"].share_interval,
    )
    assert most / least < high / low


@pytest.mark.parametrize("reading", [3.0, -2.0, 1e6])
def test_an_outlier_is_named(reading):
    frame, _ = coupled_runs(NOISY, units=4)
    frame.loc[20, "gear2"] = reading
    assert "row 21: the reading" in cbmfit.read_readings(frame).warnings[0]
    fitted = cbmfit.fit("rate-state", frame, replacements="none", keep_outliers=True)
    assert any("are outliers" in warning and "unit 1 at time 20" in warning for warning in fitted.fit.warnings)
    assert np.isfinite(fitted.fit.log_likelihood)


def test_priors_bound_the_estimates():
    frame, _ = coupled_runs(NOISY, units=6)
    fitted = cbmfit.fit("rate-state", frame, prior={"exponent": (1, 2), "gear1.scale": (0.06, 0.1)})
    assert [part.exponent for part in fitted.components.values()] == pytest.approx([2, 2])
    assert fitted.components["gear1"].scale == pytest.approx(0.06, rel=0.01)


def test_the_papers_algorithm_collapses_and_says_so():
    frame, _ = coupled_runs(coupled_model(noise_sd=0.01), units=1)
    paper, guided = (cbmfit.fit("rate-state", frame, algorithm=name, particles=300) for name in ("paper", "guided"))
    assert any("1 of 300 draws" in warning for warning in paper.fit.warnings)
    assert all(0 < part.shape < 0.1 and 0 < part.exponent < 10 for part in paper.components.values())
    assert paper.fit.log_likelihood < guided.fit.log_likelihood


@pytest.mark.parametrize("noise", [0.01, pytest.param(0.0, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("keys", "verdict"), [({}, "dependent"), ({"coupling": 0}, "independent")])
def test_the_ranking_finds_dependence_only_where_there_is_some(keys, verdict, noise):
    found = cbmfit.compare(coupled_runs(coupled_model(FAST_GEARS, noise_sd=noise, **keys), units=8)[0], **PLAIN)
    rows = found.rankings[0].rows
    assert found.to_dict()["dependence"]["verdict"] == verdict
    assert found.best.kind == rows[0].kind == ("gamma" if keys else "rate-state")
    assert len({row.observations for row in rows}) == 1
    assert [row.model for row in rows if row.log_likelihood_error] == ["rate-state"]
    assert not [warning for warning in found.warnings if "badly" in warning or "move together" in warning]


def test_a_lead_within_the_simulation_error_names_no_winner(monkeypatch):
    monkeypatch.setattr("cbmfit.selection.rate_state.study.RateStateStudy.error", 1e4)
    found = cbmfit.compare(coupled_runs(NOISY, units=5)[0], trend="linear", **PLAIN)
    assert found.rankings[0].rows[0].kind == "rate-state" and found.best.kind == "gamma"
    assert any("beyond the simulation's error" in warning for warning in found.warnings)


def test_cross_talk_is_not_taken_for_wear():
    frame, _ = coupled_runs(coupled_model(FAST_GEARS, coupling=0, noise_sd=0.005), units=8)
    frame[list(GEARS)] += np.random.default_rng(0).normal(0, 0.01, (len(frame), 1))
    found = cbmfit.compare(frame, trend="linear", **PLAIN)
    assert found.best.kind == "gamma" and any("Cross-talk" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "gear1"}, "two or more components"),
        ({"noise": "none"}, "moves both ways"),
        ({"log": True}, "--log does not apply"),
        ({"step": -1}, "--step"),
        ({"step": 1e-9}, "longer --step"),
        ({"particles": 1}, "--particles"),
        ({"algorithm": "papr"}, "Did you mean 'paper'"),
        ({"prior": {"shap": (0, 1)}}, "Did you mean 'shape'"),
        ({"prior": {"shape": (1, 0)}}, "LOW < HIGH"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.fit("rate-state", coupled_runs(NOISY, units=1)[0], **options)
