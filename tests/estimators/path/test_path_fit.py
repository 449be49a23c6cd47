"""The path model is recovered from simulated fleets, however they were recorded."""

import json

import numpy as np
import pandas as pd
import pytest
from lifelines import LogNormalFitter
from paths import exponential, lives_of, path_fleet
from scipy import stats
from scipy.special import logsumexp

import cbmfit
from cbmfit import InputError
from cbmfit.models.path.filter import Records, filter_lives
from cbmfit.models.path.spline import design_matrix

SHARES = np.linspace(0, 1, 11)


def fit(table, **options):
    return cbmfit.fit("path", table, **{"ends_in_failure": True, "log": False} | options)


def holds(model, name, truth):
    low, high = model.fit.intervals["x"][name]
    return low <= truth <= high


def mean_curve(model):
    shape = model.components["x"].shape()
    return design_matrix(shape.knots, SHARES) @ shape.curve


@pytest.fixture(scope="module")
def fleet():
    return path_fleet(80)


@pytest.fixture(scope="module")
def model(fleet):
    return fit(fleet)


def test_the_shape_the_lives_and_the_noise_are_recovered(fleet, model):
    path = model.components["x"]
    assert model.description() == "path" and not model.needs_failure_level
    assert mean_curve(model) == pytest.approx(1 + 9 * exponential(SHARES), abs=0.25)
    lives, levels = lives_of(fleet), fleet.groupby("unit").x
    assert (path.life, path.life_sd) == pytest.approx((stats.gmean(lives), np.log(lives).std()), rel=0.01)
    assert path.levels() == pytest.approx({"start": levels.first().mean(), "end": levels.last().mean()}, abs=0.03)
    assert np.hypot(path.noise_sd, path.wander_sd) == pytest.approx(0.15, rel=0.15)
    assert (path.wear_at(0.0)[1], path.wear_at(1.0)[1]) == pytest.approx((0.3, 0.8), rel=0.2)
    assert path.likelihood_power >= 0.7


def test_the_intervals_hold_the_truth_about_as_often_as_they_say():
    models = [fit(path_fleet(12, seed, step=10), noise="estimate") for seed in range(30)]
    truth = {"life": 100, "life_sd": 0.3, "start": 1}
    assert np.mean([holds(model, *pair) for model in models for pair in truth.items()]) > 0.88


def test_the_likelihood_is_that_of_the_readings_after_each_first():
    table = path_fleet(10, step=25)
    model = fit(table, log=True, noise="estimate")
    path, total, logs = model.components["x"], 0.0, np.linspace(3, 7, 8000)
    prior, same = path.life_distribution().log_density(logs), np.zeros(len(logs), np.int64)
    for _, life in table.groupby("unit"):
        ages, y = life.time.to_numpy(), np.log(life.x.to_numpy())
        whole, first = (filter_lives(path.shape(), Records.of([ages[:n]], [y[:n]]), same, logs) for n in (None, 1))
        total += logsumexp(prior + whole.log_likelihood) - logsumexp(prior + first.log_likelihood) - y[1:].sum()
    assert model.fit.log_likelihood == pytest.approx(total, abs=0.3)
    assert model.fit.observations == cbmfit.fit("wiener", table).fit.observations


def test_a_saved_model_is_the_same_and_its_size_does_not_grow_with_the_data(model, tmp_path):
    model.save(tmp_path / "model.json")
    assert cbmfit.load_model(tmp_path / "model.json") == model
    assert (
        len(model.parameter_draws()) == 100
        and model.parameter_draws()[0].components["x"].curve != model.components["x"].curve
    )
    assert len(json.dumps(model.to_dict())) < 1.2 * len(json.dumps(fit(path_fleet(12)).to_dict()))


def test_other_units_and_a_falling_level_give_the_same_model(fleet, model):
    falling = fit(fleet.assign(time=fleet.time * 3600, x=50 - fleet.x / 1000))
    path, other = model.components["x"], falling.components["x"]
    assert other.direction == "falling" and other.life == pytest.approx(3600 * path.life, rel=1e-4)
    assert (50 + mean_curve(falling)) * 1000 == pytest.approx(mean_curve(model), abs=0.02)


def test_censored_lives_count_and_their_readings_tell_more_than_their_ages(fleet):
    lives, stop = lives_of(fleet), 90
    events = pd.DataFrame({"unit": lives.index, "time": lives, "event": "failure"})[lives <= stop]
    model = fit(fleet[fleet.time <= stop], ends_in_failure=False, events=events)
    path, by_age = model.components["x"], LogNormalFitter().fit(lives.clip(upper=stop), lives <= stop)
    assert len(events) < 0.4 * len(lives)
    assert path.life == pytest.approx(stats.gmean(lives), rel=0.03)
    assert path.life_sd == pytest.approx(np.log(lives).std(), rel=0.12)
    assert model.fit.standard_errors["x"]["life"] / path.life < by_age.summary["se(coef)"]["mu_"]


def test_lives_that_are_first_seen_late_count_given_that_they_lasted():
    table = path_fleet(150, step=6)
    table = table[table.time >= 90].groupby("unit").filter(lambda life: len(life) > 1)
    model, lives = fit(table, origin="zero"), lives_of(table)
    peer = LogNormalFitter().fit(lives, entry=table.groupby("unit").time.min())
    assert model.components["x"].life < 0.95 * stats.gmean(lives)
    assert holds(model, "start", 1), "no life was seen when new, so that level must be uncertain"
    assert np.log(model.components["x"].life) == pytest.approx(peer.mu_, abs=0.04)


def test_three_uneven_readings_of_each_of_many_lives_give_the_shape():
    table = path_fleet(300, step=1)
    model = fit(
        pd.concat([table.groupby("unit").sample(2, random_state=0), table.groupby("unit").tail(1)]).drop_duplicates(),
        origin="zero",
    )
    assert mean_curve(model)[1:] == pytest.approx(1 + 9 * exponential(SHARES[1:]), abs=0.25)


def test_tests_that_are_stopped_at_a_level_are_aligned_where_they_cross_it():
    table = path_fleet(40, step=1, noise_sd=0.01, end_sd=0.1)
    table = table[table.time % 10 == 0]
    table = (
        table[table.groupby("unit").x.shift(fill_value=0) < 6].groupby("unit").filter(lambda life: life.x.max() >= 6)
    )
    path = fit(table).components["x"]
    assert path.levels()["end"] == pytest.approx(6, abs=0.1) and path.wear_at(1.0)[1] < 1e-6
    assert path.failure_delay * path.life == pytest.approx(5, abs=1.5)


def test_without_failures_the_lives_are_aligned_at_the_level_that_is_given(fleet):
    model = fit(fleet[fleet.time < 110], ends_in_failure=False, failure_level=5)
    assert model.needs_failure_level and model.components["x"].levels()["end"] == pytest.approx(5)
    assert holds(model, "life", 100 * np.log1p(4 / 9 * np.expm1(3)) / 3)


@pytest.mark.parametrize(
    ("form", "shape"),
    [
        ("exponential", lambda u: exponential(u, -6)),
        ("power", lambda u: u**0.4),
        ("knee", lambda u: 0.3 * u + 3.5 * np.maximum(u - 0.8, 0)),
    ],
)
def test_few_lives_get_the_parametric_curve_that_they_follow(form, shape):
    model = fit(path_fleet(4, step=2, shape=shape))
    assert model.components["x"].form == form
    assert any("partly assumed" in warning for warning in model.fit.warnings)


def test_a_single_life_has_an_assumed_spread():
    model = fit(path_fleet(1, step=2))
    low, high = model.fit.intervals["x"]["life"]
    assert "life_sd" in model.fit.assumed["x"] and high > 3 * low


def test_lives_in_two_groups_are_found_to_be():
    groups = fit(path_fleet(60, speeds=np.tile([1, 3], 30), life_sd=0.08)).components["x"].life_distribution()
    assert np.exp(groups.means[:-1]) == pytest.approx([33.3, 100], rel=0.05)


def test_the_effect_of_a_stress_is_recovered_also_if_it_changes_in_mid_life():
    table = path_fleet(60)
    before, after = np.random.default_rng(1).uniform(1, 3, (2, 60))[:, table.unit]
    load = np.where(table.time <= 40, before, after)
    steps = table.groupby("unit").time.diff().fillna(0) / (load / 2) ** 1.5
    model = fit(table.assign(load=load, time=steps.groupby(table.unit).cumsum()), stress="load:power")
    low, high = model.fit.intervals["x"]["stress.load"]
    assert low < 1.5 < high < low + 0.7
    assert model.at({"load": 2}).components["x"].life == pytest.approx(100, rel=0.1)


def test_spikes_are_found_and_leave_the_noise_as_it_is(fleet):
    random = np.random.default_rng(2)
    spikes = np.where(random.random(len(fleet)) < 0.05, random.normal(0, 1.5, len(fleet)), 0)
    path = fit(fleet.assign(x=fleet.x + spikes), keep_outliers=True, replacements="none").components["x"]
    assert (path.spike_probability, path.spike_ratio) == pytest.approx((0.05, 10), rel=0.35)
    assert np.hypot(path.noise_sd, path.wander_sd) == pytest.approx(0.15, rel=0.2)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda table: table.head(4), {}, "needs 6 readings"),
        (lambda table: table.assign(x=table.x - 5), {"log": True}, "positive"),
        (lambda table: table, {"noise": "none"}, "always has noise"),
        (lambda table: table, {"curve": "bathtub"}, "--curve"),
    ],
)
def test_what_cannot_be_fitted_is_refused(fleet, change, options, words):
    with pytest.raises(InputError, match=words):
        fit(change(fleet), **options)


@pytest.mark.slow
def test_a_comparison_ranks_it_with_the_processes_and_reports_its_shape(tmp_path):
    analysis = cbmfit.analyze(path_fleet(40, step=8, noise_sd=0.02), ends_in_failure=True, out=tmp_path)
    rows = analysis.comparison.rankings[0].rows
    assert analysis.model.kind == "path" and len({row.observations for row in rows}) == 1 < len(rows)
    assert analysis.comparison.diagnostics["x"].lives.fault() is None
    assert "What shape do the lives share?" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("seed", range(3))
def test_two_failures_among_lives_that_were_replaced_when_worn_give_the_lives(seed):
    table = path_fleet(30, seed, end_sd=0.1)
    lives = lives_of(table)
    kept = table[(table.groupby("unit").x.cummax() < 7) | (table.unit < 2)]
    events = lives_of(kept).reset_index().assign(event=lambda x: np.where(x.unit < 2, "failure", "replacement"))
    model = fit(kept, ends_in_failure=False, events=events)
    assert holds(model, "life", stats.gmean(lives))
    assert model.components["x"].life == pytest.approx(stats.gmean(lives), rel=0.12)


def test_paths_stay_modest_before_the_first_reading():
    path = fit(path_fleet(12, step=10, noise_sd=0.05).query("time >= 20"), origin="zero").components["x"]
    start, sd = path.wear_at(0.0)
    assert start == pytest.approx(1, abs=0.4) and sd < 0.7


def test_lives_that_are_not_read_near_their_failures_say_so(fleet):
    events = lives_of(fleet).reset_index().assign(event="failure")
    model = fit(fleet[fleet.time < 0.6 * fleet.unit.map(lives_of(fleet))], ends_in_failure=False, events=events)
    assert any("extrapolated" in warning for warning in model.fit.warnings)
    assert model.components["x"].levels()["end"] > 6


@pytest.mark.parametrize("digits", [4, 15])
def test_lives_with_no_noise_and_no_departures_are_fitted(digits):
    table = path_fleet(12)
    model = fit(table.assign(x=(1 + 9 * exponential(table.time / table.unit.map(lives_of(table)))).round(digits)))
    assert mean_curve(model) == pytest.approx(1 + 9 * exponential(SHARES), abs=0.01)
