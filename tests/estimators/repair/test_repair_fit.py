"""Reading repair logs, and fitting Kijima models and failure interaction to simulated ones."""

import numpy as np
import pandas as pd
import pytest
from repairs import KIJIMA, kijima, log_likelihood, repair_log, repair_plan, system, system_runs
from scipy import integrate, optimize, stats

import cbmfit
from cbmfit.models.repair.damage import log_densities, survival_probabilities

KEYS = ("shape", "scale", "age_factor")
LOG = repair_log(KIJIMA, 12, 15).round(3)


def estimates(model):
    return [getattr(model, key) for key in KEYS]


@pytest.mark.parametrize(
    ("keys", "every"), [({}, np.inf), ({"type": 2}, np.inf), ({"type": 2, "preventive_age_factor": 0.2}, 4)]
)
def test_parameters_come_back_at_the_maximum_of_a_plain_likelihood(keys, every):
    truth = KIJIMA | keys
    frame = repair_log(truth, 40, 15, 2, every)
    model, names = cbmfit.fit("kijima", frame, type=truth["type"]), [key for key in truth if key != "type"]
    found = np.array([getattr(model, key) for key in names])
    assert model.type == truth["type"] and model.fit.parameters == len(names)
    assert all(low < truth[key] < high for key, (low, high) in model.fit.intervals["system"].items())
    assert model.fit.log_likelihood == pytest.approx(log_likelihood(frame, model.type, *found), abs=1e-6)
    for nudge in (*np.eye(len(found)), *-np.eye(len(found))):
        assert log_likelihood(frame, model.type, *found * (1 + 0.002 * nudge)) < model.fit.log_likelihood


@pytest.mark.parametrize("held", range(3))
def test_intervals_end_where_the_profile_has_dropped(held):
    frame = repair_log(KIJIMA | {"type": 2}, 4, 30, 2)
    model = cbmfit.fit("kijima", frame, type=2)
    for end in {*model.fit.intervals["system"][KEYS[held]]} - {0, 1}:
        best = optimize.minimize(
            lambda rest, end=end: -log_likelihood(frame, 2, *np.insert(rest, held, end)),
            np.delete(estimates(model), held),
            bounds=np.delete([(0.5, 9), (0.5, 20), (0, 1)], held, axis=0),
        )
        assert model.fit.log_likelihood + best.fun == pytest.approx(1.92, abs=0.01 if held == 2 else 0.4)


@pytest.mark.parametrize("seed", range(8))
def test_no_age_factor_does_better_than_the_estimate(seed):
    from cbmfit.estimators.repair.profile_likelihood import ProfileLikelihood

    kind = 1 + seed % 2
    frame = repair_log(KIJIMA | {"type": kind, "shape": [0.6, 1.1][seed // 4], "age_factor": 0.01}, 3, 60, seed)
    profile = ProfileLikelihood(cbmfit.read_readings(frame).repairs, kind)
    tried = [profile(factor).value for factor in (0, *np.geomspace(1e-7, 1, 200), *np.linspace(0, 1, 100))]
    assert cbmfit.fit("kijima", frame, type=kind).fit.log_likelihood >= max(tried) - 1e-6


def test_ties_are_censored_within_the_step_of_the_clock():
    frame = repair_log(KIJIMA | {"shape": 1.2, "scale": 8}, 30, 60).assign(time=lambda rows: np.ceil(rows.time))
    model = cbmfit.fit("kijima", frame, type=1)
    assert any("clock's step of 1" in warning for warning in model.fit.warnings)
    assert model.fit.log_likelihood == pytest.approx(log_likelihood(frame, 1, *estimates(model)), abs=1e-6)
    assert model.fit.intervals["system"]["shape"][0] < 1.2 < model.fit.intervals["system"]["shape"][1]
    tenths = cbmfit.fit("kijima", frame.assign(time=frame.time / 10), type=1)
    assert estimates(tenths) == pytest.approx(np.array(estimates(model)) * [1, 0.1, 1], rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "best"),
    [({"age_factor": 0}, "perfect repair"), ({"age_factor": 1}, "minimal repair"), ({"age_factor": 0.1}, "type 1")],
)
def test_the_ranking_finds_the_repair_and_a_simple_winner_keeps_its_uncertainty(keys, best):
    comparison = cbmfit.compare(repair_log(KIJIMA | keys, 20, 25, 3))
    (ranking,), (low, high) = comparison.rankings, comparison.best.fit.intervals["system"]["age_factor"]
    assert ranking.rows[0].model.endswith(best) and len(ranking.rows) == 4
    assert low <= keys["age_factor"] <= high and low < high


def test_units_that_differ_are_pointed_out():
    parts = [repair_log(KIJIMA | {"type": 2, "scale": scale}, 5, 60, scale) for scale in (2, 5)]
    mixed = pd.concat([parts[0], parts[1].assign(unit=parts[1].unit + 5)])
    assert any("units differ" in warning for warning in cbmfit.fit("kijima", mixed).fit.warnings)
    assert not any("units differ" in warning for warning in cbmfit.fit("kijima", parts[0]).fit.warnings)


def dated(frame):
    starts = frame.drop_duplicates("unit").assign(time=0.0, event="Start")
    both = pd.concat([starts, frame])
    return both.assign(time=pd.Timestamp("2020-01-01") + pd.to_timedelta(both.time + 100 * both.unit, "h"))


def one_machine(frame):
    """Each unit becomes a life of the same machine."""
    begins = frame.groupby("unit").time.max().cumsum().shift(fill_value=0)
    events = frame.event.where((frame.event != "end") | (frame.index == frame.index[-1]), "replacement")
    return pd.DataFrame({"time": frame.time + frame.unit.map(begins), "event": events})


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda log: log.assign(event=1 * (log.event == "failure")), {}),
        (lambda log: log.assign(event=log.event.str.upper()).sample(frac=1, random_state=0), {}),
        (lambda log: log.assign(event=1 * (log.event == "end")), {"event_map": "0=failure,1=end"}),
        (lambda log: log.replace("failure", "replacement"), {"event_map": {"replacement": "failure"}}),
        (lambda log: log.rename(columns={"event": "what"}).assign(cost=5.0), {"event": "what"}),
        (lambda log: pd.concat([log.assign(component="a"), log[:9].assign(component="b")]), {"repairable": "A"}),
        (lambda log: [own.drop(columns="unit") for _, own in log.groupby("unit")], {}),
        (dated, {}),
        (one_machine, {}),
    ],
)
def test_other_ways_to_keep_a_log_give_the_same_fit(change, options):
    found = cbmfit.compare(change(LOG), **options).rankings[0].rows
    assert [row.bic for row in found] == pytest.approx([row.bic for row in cbmfit.compare(LOG).rankings[0].rows])


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (LOG.assign(event=np.where(LOG.event == "end", 1, -1)), {}, "--event-map"),
        (LOG.assign(event=np.where(LOG.event == "end", 1, -1)), {"event_map": "-1=failure"}, "'1' is not known"),
        (LOG.assign(event=1 * (LOG.event == "end")), {}, "after the end"),
        (LOG.assign(event=1).rename(columns={"event": "censored"}), {}, "not known"),
        (LOG.replace("failure", "replacement"), {}, "no failure.*--event-map"),
        (LOG.assign(component=np.resize(["a", "b"], len(LOG))), {}, "--repairable"),
        (LOG.assign(time=LOG.time.where(LOG.index != 3)), {}, "row 4.*blank"),
        (LOG.assign(time=LOG.time - 5), {}, "negative"),
        (LOG.assign(time=LOG.time + 45_000), {}, "like a calendar"),
        (LOG.assign(time=LOG.time + 100), {}, "used machine"),
        (LOG.rename(columns={"unit": "Tag"}).assign(ID=range(len(LOG))), {}, "work order"),
        (LOG[:2], {}, "at least 3 failures"),
        (LOG, {"type": 3}, "1 or 2"),
        (LOG, {"log": True}, "does not apply"),
    ],
)
def test_a_log_that_could_be_misread_is_refused(frame, options, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.fit("kijima", frame, **options)


def test_a_log_is_not_taken_for_readings():
    assert "--event event" in cbmfit.read_readings(LOG.assign(cost=np.arange(len(LOG)) % 7 + 50.5)).warnings[0]
    with pytest.raises(cbmfit.InputError, match="repair log"):
        cbmfit.fit("gamma", LOG.assign(event=1 * (LOG.event == "failure")))


@pytest.mark.parametrize(
    ("shape", "scale", "count", "damage"), [(4, 0.5, 1, 1), (0.3, 2, 3, 0.1), (900, 0.001, 2, 1.5), (2, 1, 40, 1e-4)]
)
def test_wear_plus_damage_has_the_law_of_a_convolution(shape, scale, count, damage):
    wear, hits, x = stats.gamma(shape, scale=scale), stats.gamma(count, scale=damage), 2.5
    narrow, wide = sorted((wear, hits), key=lambda distribution: distribution.std())
    density, below = (integrate.quad(lambda u, f=f: f(x - narrow.ppf(u)), 0, 1)[0] for f in (wide.pdf, wide.cdf))
    own = np.array([x]), np.array([shape], float), float(scale)
    assert np.exp(log_densities(*own, np.array([count]), float(damage))) == pytest.approx(density, rel=1e-4)
    assert survival_probabilities(*own, count, float(damage))[0, -1] == pytest.approx(below, rel=1e-4)


def test_a_vanishing_damage_leaves_the_gamma_density():
    x, shapes = np.array([0.5, 2.0]), np.array([4.0, 4.0])
    for damage in np.geomspace(1e-18, 1e-6, 13):
        found = log_densities(x, shapes, 0.5, np.array([1, 2]), damage)
        assert found == pytest.approx(stats.gamma.logpdf(x, 4, scale=0.5), abs=1e-5)


@pytest.mark.parametrize(
    ("damage", "lethal", "options", "best"),
    [
        (0, 0, {}, "no interaction"),
        (1, 0, {}, "damage"),
        (0, 0.2, {"failure_level": 20}, "lethal shocks"),
        (1, 0.1, {"failure_level": 20, "noise": "estimate"}, "damage and lethal shocks"),
    ],
)
def test_the_ranking_finds_the_interaction_and_its_size(damage, lethal, options, best):
    truth = system(damage, lethal)
    readings, events = system_runs(truth, 40, 1, noise=0.7 * ("noise" in options))
    model = cbmfit.fit("failure-interaction", readings, events=events, **options)
    assert model.fit.ranking[0].model == best and (model.repairable.name, model.degrading.name) == ("pump", "wear")
    known = truth | {"interaction": truth, "degrading": truth["degrading"] | {"noise_sd": 0.7}}
    for part, key, value, error, low, high in model.summary().dropna().itertuples(index=False):
        assert low - error / 2 <= known[part][key] <= high + error / 2 and low <= value <= high
    assert cbmfit.load_model(model.to_dict()) == model


def test_systems_on_one_clock_and_falling_readings_give_the_same_fit():
    readings, events = system_runs(system(1, 0.1), 10)
    lengths = events.groupby("unit").time.max()
    begins = lengths.cumsum().shift(fill_value=0)
    renewals = pd.DataFrame({"time": begins[1:], "component": "", "event": "replacement"})
    joined = [each.assign(time=each.time + each.unit.map(begins)).drop(columns="unit") for each in (readings, events)]
    one = cbmfit.fit("failure-interaction", readings, events=events, failure_level=20)
    other = cbmfit.fit(
        "failure-interaction",
        joined[0].assign(wear=100 - joined[0].wear).round(9),
        events=pd.concat([joined[1], renewals]).round(9),
        failure_level=80,
    )
    assert other.degrading.direction == "falling" and other.degrading.start == 100
    assert other.fit.log_likelihood == pytest.approx(one.fit.log_likelihood, abs=0.01)


def test_analyze_goes_from_simulated_files_to_a_policy_a_report_and_a_forecast(tmp_path):
    events, costs = tmp_path / "events.csv", {"repair": 3, "preventive": 60, "corrective": 200}
    readings = cbmfit.simulate(system(), units=25, until=20, step=1, failure_level=20, events_output=events)
    found = cbmfit.analyze(readings, events=events, plan=repair_plan("age", costs), out=tmp_path)
    truth = cbmfit.evaluate(system(), repair_plan("age", costs), policy=tmp_path / "policy.json")
    assert truth.cost_rate < 1.03 * cbmfit.optimize(system(), repair_plan("age", costs)).cost_rate
    assert found.ignoring_dependence["excess"] > 0.1 and found.policy.cost_interval[0] < found.policy.cost_rate
    assert (tmp_path / "report.html").read_text().count("<img") == 5
    running = cbmfit.simulate(system(), units=3, until=3, step=1, events_output=events)
    forecast = cbmfit.predict(found.model, running, events=events, policy=found.policy, failure_level=20)
    assert [unit["action"]["time"] for unit in forecast.units] == pytest.approx([found.policy.policy["age"]] * 3)


def test_the_forecast_of_a_repaired_unit_goes_by_its_virtual_age():
    log = pd.DataFrame({"time": [2, 5, 6], "event": ["failure", "failure", "end"]})
    (unit,) = cbmfit.predict(kijima(), log, plan=repair_plan("count", count=2)).units
    assert unit["remaining_life"]["median"] == pytest.approx((16 + 10 * np.log(2)) ** 0.5 - 4, rel=0.06)
    assert unit["action"]["what"] == "replace" and unit["components"]["system"]["repairs"] == 2


def test_a_simulated_log_gives_back_its_model():
    model = cbmfit.fit("kijima", cbmfit.simulate(kijima(type=2), units=300, until=30))
    assert model.type == 2 and estimates(model) == pytest.approx([KIJIMA[key] for key in KEYS], rel=0.06)
