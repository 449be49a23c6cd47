"""The weights of a health index, and the sensors that it drops or goes without."""

import numpy as np
import pandas as pd
import pytest
from machines import LOADINGS, NOISES, error, levels, machines, read, wear_table
from scipy.interpolate import make_lsq_spline

import cbmfit
from cbmfit.sensors.index import compute_index
from cbmfit.sensors.paths import LifeRows, Paths, _knots
from cbmfit.sensors.weights import NOISE_WEIGHT, PRIOR_SCATTER

PRECISIONS = {name: (LOADINGS[name] / NOISES[name]) ** 2 for name in LOADINGS}
BEST = sum(PRECISIONS.values()) ** -0.5
"""The least noise that any index of the simulated sensors can have."""


def index_of(readings):
    return readings.recipe.indexes["health"]


def test_the_curves_are_least_squares_splines():
    random = np.random.default_rng(0)
    ages = [np.cumsum(random.exponential(1, count)) for count in (200, 37)]
    values = random.normal(size=237)
    paths = Paths([LifeRows("x", np.arange(200), ages[0], True), LifeRows("y", np.arange(200, 237), ages[1], True)])
    for age, own, found in zip(ages, np.split(values, [200]), np.split(paths.curve(values), [200]), strict=True):
        knots = np.r_[age[0], age[_knots(len(age))], age[-1]]
        assert found == pytest.approx(make_lsq_spline(age, own, knots, k=1)(age), abs=1e-4)


def test_sensors_are_weighed_by_their_precision_and_useless_ones_dropped():
    table = machines(60)
    readings = read(table)
    index = index_of(readings)
    assert index.dropped == {"hum": "no trend beyond its noise", "fixed": "constant"}
    precisions = {name: 1 / (NOISE_WEIGHT / each + PRIOR_SCATTER**2 / 60) for name, each in PRECISIONS.items()}
    for term in index.terms:
        share = precisions[term.sensor] / sum(precisions.values())
        assert term.weight * LOADINGS[term.sensor] == pytest.approx(share, abs=0.03)
        assert term.interval[0] < term.weight < term.interval[1]
    assert index.noise_sd == pytest.approx(BEST, rel=0.1) and error(readings, table) < 1.1 * BEST
    assert index.scaled_to == "failure" and not readings.warnings


def test_the_standard_error_of_a_weight_is_its_scatter_between_fleets():
    def fleet(seed):
        table, random = machines(25, seed, life=40), np.random.default_rng(seed)
        return table.assign(**{name: table[name] + random.normal(0, 0.2, 25)[table.unit] for name in "ab"})

    terms = [index_of(read(fleet(seed), "a,b")).terms[0] for seed in range(15)]
    ratio = np.mean([term.standard_error for term in terms]) / np.std([term.weight for term in terms], ddof=1)
    assert 0.6 < ratio < 1.6


@pytest.mark.parametrize("seed", range(3))
def test_the_index_does_not_depend_on_units_signs_or_order(seed):
    table, random = machines(8, seed), np.random.default_rng(seed)
    factors = 10.0 ** random.integers(-20, 20, 3) * random.choice([-1, 1], 3)
    other = table.assign(**{name: table[name] * factor for name, factor in zip("abc", factors, strict=True)})
    assert levels(read(other.sample(frac=1, random_state=seed), "c,a,b")) == pytest.approx(
        levels(read(table)), abs=1e-6
    )


@pytest.mark.parametrize("modes", [[(1, 0), (0, 3)], [(1, 0), (-1, 0)], [(1, 1), (1, -2), (-1, 0.0)]])
def test_every_failure_mode_ends_near_one(modes):
    table, random = wear_table(36), np.random.default_rng(1)
    mode = table.unit % len(modes)
    sensors = np.array(modes)[mode] * table.wear.to_numpy()[:, None] + random.normal(0, 0.03, (len(table), 2))
    lives = read(table.assign(a=sensors[:, 0], b=sensors[:, 1]), "a,b").components["health"]
    ends = pd.Series([life.level[-1] for life in lives]).groupby(np.arange(36) % len(modes)).mean()
    assert len(lives) == 36 and ends.to_numpy() == pytest.approx(1, abs=0.1)


def test_repeated_collinear_and_drifting_sensors_do_no_harm():
    table = machines(30)
    drift = pd.Series(np.random.default_rng(3).normal(0, 0.1, len(table))).groupby(table.unit).cumsum()
    table = table.assign(copy=1.8 * table.a + 32, total=table.a + table.b + table.c, drift=drift)
    readings = read(table, "a,b,c,copy,total,drift")
    assert index_of(readings).dropped["copy"] == "repeats a" and "no common" in index_of(readings).dropped["drift"]
    assert error(readings, table) < 1.2 * BEST


def test_more_sensors_than_lives_still_serve_unseen_units():
    table, random = wear_table(30), np.random.default_rng(2)
    sensors = {
        f"s{k}": table.wear + random.normal(0, 0.2, 30)[table.unit] + random.normal(0, 0.3, len(table))
        for k in range(40)
    }
    readings = read(table.assign(**sensors), ",".join(sensors))
    assert "40 weights from 30 failures" in readings.warnings[0]
    _, unseen = readings.split(readings.units[6:])
    assert error(unseen, table) < 1.5 * np.hypot(0.2, 0.3) / np.sqrt(40)


def test_censored_lives_do_not_set_the_scale():
    table = machines(30).query("unit < 10 or time < 40")
    events = table.query("unit < 10").groupby("unit", as_index=False).time.max().assign(event="failure")
    assert error(read(table, ends_in_failure=False, events=events), table) < 1.2 * BEST


@pytest.mark.parametrize("failures", [0, 2])
def test_with_few_failures_the_trend_with_age_gives_the_weights(failures):
    table = machines(15).query("unit < @failures or time < 55")
    events = table.groupby("unit", as_index=False).time.max()
    readings = read(
        table, ends_in_failure=False, events=events.assign(event=["failure"] * failures + ["end"] * (15 - failures))
    )
    end = 1.0 if failures else table.groupby("unit").wear.last().mean()
    assert index_of(readings).scaled_to == ("failure" if failures else "last reading")
    assert error(readings, table.assign(wear=table.wear / end)) < 1.3 * BEST / end
    assert "trend with age" in readings.warnings[0]


@pytest.mark.parametrize("units", [1, 3, 20])
def test_sensors_that_do_not_trend_are_refused(units):
    with pytest.raises(cbmfit.InputError, match=r"No sensor of the index 'health' trends with age .*fixed: constant"):
        read(machines(units), "hum,fixed")


def test_without_a_sensor_the_others_are_weighed_as_they_would_be_alone():
    table = machines(40)
    index, columns = index_of(read(table)), {name: table[name].to_numpy() for name in "abc"}
    blank = np.full(len(table), np.nan)
    found = compute_index(index, columns | {"b": blank}, np.empty((len(table), 0)), table.unit.to_numpy())
    assert found.level == pytest.approx(levels(read(table, "a,c", keep_outliers=True)), abs=0.02)
    assert found.error_ratio == pytest.approx((PRECISIONS["a"] + PRECISIONS["c"]) ** -0.5 / BEST, rel=0.15)


@pytest.mark.parametrize("fault", ["has no usable value", "is stuck", "is far outside"])
def test_a_faulty_sensor_is_left_out_where_it_is_faulty(fault):
    table = machines()
    rows = (table.unit == 3) & (table.time > 30)
    table.loc[rows, "a"] = {"has no usable value": np.nan, "is stuck": 50.1, "is far outside": 0.0}[fault]
    if fault == "is far outside":
        table = machines()
        table.loc[rows & (table.time % 9 == 0), "a"] += 40
    readings = read(table)
    (warning,) = readings.warnings
    assert f"'a' {fault}" in warning and "(unit 3)" in warning and "noisier" in warning
    assert error(readings, table) < 1.2 * BEST and readings.count == len(table)


def test_a_sensor_may_be_absent_from_some_files(tmp_path):
    table = machines(12)
    table.query("unit < 8").drop(columns=["wear", "b"]).to_csv(tmp_path / "old.csv", index=False)
    table.query("unit >= 8").drop(columns="wear").to_csv(tmp_path / "new.csv", index=False)
    readings = cbmfit.read_readings(tmp_path, health_index="a,b,c", ends_in_failure=True)
    assert "b" in index_of(readings).sensors and error(readings, table) < 0.11


def test_the_rules_for_lives_act_on_the_index():
    table = machines(12)
    first = table.query("unit == 0").time.max()
    table.loc[table.unit == 1, "time"] += first
    table.loc[table.unit == 1, "unit"] = 0  # A replacement that nobody recorded.
    table.loc[(table.unit == 2) & table.time.between(20, 24), ["a", "b", "c"]] = 0.0
    readings = read(pd.concat([table, table.query("unit == 5 and time == 9")]).sort_values(["unit", "time"]))
    assert len(readings.components["health"][0].age) == first
    assert readings.count == len(table) - 5 and any("count once" in note for note in readings.notes)
    assert len(readings.warnings) == 2 and "stopped (unit 2)" in readings.warnings[0]
    assert error(readings, table) < 1.3 * BEST


def test_a_held_out_unit_has_no_say_in_its_index():
    table = machines(12)
    changed = table.assign(a=table.a + np.where((table.unit == 4) & (table.time > 40), 0.02 * (table.time - 40), 0))
    (training, held), (other_training, other_held) = (read(each).split(["4"]) for each in (table, changed))
    assert held.units == ["4"] and "4" not in training.units
    assert np.array_equal(levels(training), levels(other_training))
    assert np.array_equal(levels(held)[:40], levels(other_held)[:40]) and levels(other_held)[-1] > levels(held)[-1]
    assert levels(training) == pytest.approx(levels(read(table.query("unit != 4"))))


@pytest.mark.parametrize("seed", range(40))
def test_any_small_table_gives_finite_levels_or_a_clear_refusal(seed):
    random = np.random.default_rng(seed)
    table = machines(int(random.choice([1, 2, 3, 7])), seed, life=int(random.choice([3, 6, 20])))
    table["load"] = random.integers(0, random.choice([1, 2, 50]), len(table)).astype(float)
    table["exact"] = table.wear * random.choice([1.0, 1e200, 1e-200, 0.0], p=[0.7, 0.1, 0.1, 0.1])
    for name in "a", "b", "exact", "load":
        table.loc[random.random(len(table)) < random.choice([0, 0, 0.3, 1]), name] = np.nan
    options = {"regime": "load" if seed % 2 else None, "ends_in_failure": seed % 3 > 0, "columns": "c"}
    try:
        readings = read(table, "a,b,exact", **options)
        parts = [readings, *readings.split(readings.units[:1])]
    except cbmfit.InputError as refusal:
        assert "nan" not in str(refusal).split()
    else:
        assert all(np.isfinite(x.level).all() for part in parts for lives in part.components.values() for x in lives)
