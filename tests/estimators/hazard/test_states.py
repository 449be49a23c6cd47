"""Change points against ruptures and the truth, and transitions against counts and a known chain."""

import numpy as np
import pandas as pd
import pytest
import ruptures
from helpers import changing_wear
from scipy.linalg import expm

import cbmfit
from cbmfit.estimators.hazard.change_points import best_cuts


@pytest.mark.parametrize("components", [1, 2, 3])
def test_the_compiled_search_finds_the_cuts_and_cost_of_ruptures(components):
    random = np.random.default_rng(components)
    rates = np.repeat([1, 2, 1.5], 20)[:, None]
    signal = np.hstack([random.gamma(3, rates, (60, components)), random.poisson(0.3 * rates**2, (60, components))])
    search = ruptures.Dynp(custom_cost=cbmfit.FailureAwareCost(), jump=1).fit(signal)
    for count, (cost, cuts) in enumerate(best_cuts(search.cost.signal, 3)):
        assert [*cuts, 60] == search.predict(count)
        assert cost == pytest.approx(search.cost.sum_of_costs([*cuts, 60]), abs=1e-8)


def test_three_strong_changes_are_found_and_none_where_there_are_none():
    def counts(factor):
        return [
            len(cbmfit.fit("states", changing_wear(seed, factor)).components["gear1"].thresholds) for seed in range(20)
        ]

    assert counts(2.5).count(3) >= 19 and set(counts(1)) == {0}
    assert cbmfit.fit("states", changing_wear(0)).components["gear2"].thresholds == pytest.approx(
        [25, 87, 244], rel=0.15
    )


def test_other_units_and_a_falling_level_give_the_same_cuts():
    frame = changing_wear(1)
    first = cbmfit.fit("states", frame, states=5)
    second = cbmfit.fit(
        "states", frame.assign(time=frame.time / 8, gear1=frame.gear1 * 1e-9, gear2=7 - frame.gear2), states=5
    )
    assert {
        unit: tuple(8 * t for t in cuts) for unit, cuts in second.fit.change_points.items()
    } == first.fit.change_points
    assert 7 - np.array(second.components["gear2"].thresholds) == pytest.approx(first.components["gear2"].thresholds)
    assert second.components["gear2"].transition == first.components["gear2"].transition


def test_a_change_in_the_failure_rate_alone_is_found():
    frame, random = changing_wear(0, factor=1), np.random.default_rng(0)
    events = [(unit, time, "failure") for unit in range(10) for time in random.uniform(50, 78, 25)]
    found = cbmfit.fit("states", frame[frame.time < 80], events=pd.DataFrame(events, columns=["unit", "time", "event"]))
    assert np.median(list(found.fit.change_points.values())) == pytest.approx(50, abs=2)


def chain(*paths, **options):
    frame = pd.DataFrame(
        [(u, t, s + 0.5) for u, path in enumerate(paths) for t, s in enumerate(path)], columns=["unit", "time", "wear"]
    )
    return cbmfit.fit("states", frame, replacements="none", **options)


def test_regular_inspections_give_counts_over_totals_and_may_be_made_monotone():
    paths = [0, 0, 1, 0, 1, 2], [0, 1, 1, 2, 2]
    assert chain(*paths, bands="1,2").components["wear"].transition == ((0.25, 0.75, 0), (0.25, 0.25, 0.5), (0, 0, 1))
    assert chain(*paths, bands=[1, 2], monotone=True).components["wear"].transition[1] == (0, 0.6, 0.4)


def test_states_never_seen_or_never_left_are_named_and_follow_the_rule():
    fitted = chain([0, 0, 2, 2, 2], [0, 2, 2], bands=[1, 2, 3])
    assert fitted.components["wear"].transition[1:] == ((0, 0, 1, 0), (0, 0, 1, 0), (0, 0, 0, 1))
    for words in (
        "State 1 of 'wear' was never seen",
        "State 2 of 'wear' was never left",
        "State 3 of 'wear' was never seen",
    ):
        assert words in " ".join(fitted.fit.warnings)


def test_age_bands_get_a_matrix_each_which_the_simulation_follows():
    fitted = chain(*[[0, 0, 0, 0, 1]] * 3, [0, 0, 0, 0, 0], bands=1, age_bands=3)
    part = fitted.components["wear"]
    assert (part.transition[0], part.later_transitions[0][0]) == ((1, 0), (0.25, 0.75))
    worn = cbmfit.simulate(fitted, units=4000, until=4).groupby("time").wear.apply(lambda wear: np.mean(wear > 1))
    assert list(worn) == pytest.approx([0, 0, 0, 0, 0.75], abs=0.03)
    plan = {"costs": {"corrective": 13}, "policy": {"kind": "run-to-failure"}}
    assert cbmfit.evaluate(fitted, plan).cost_rate == pytest.approx(13 / (3 + 4 / 3), rel=0.01)


def test_irregular_inspections_give_the_exponential_of_the_rates():
    rates, random, rows = np.array([[-0.2, 0.2, 0], [0.05, -0.35, 0.3], [0, 0, 0]]), np.random.default_rng(0), []
    gaps = {gap: expm(rates * gap) for gap in np.linspace(0.3, 3, 28)}
    for unit in range(300):
        time, state = 0.0, 0
        for gap in random.choice(list(gaps), 8):
            rows.append((unit, time, state + 0.5))
            time, state = time + gap, random.choice(3, p=gaps[gap][state])
    fitted = cbmfit.fit(
        "states", pd.DataFrame(rows, columns=["unit", "time", "wear"]), bands="1,2", step=1, replacements="none"
    )
    found = fitted.summary()
    assert (np.abs(found.estimate - expm(rates).ravel()) <= 3 * found.standard_error + 1e-9).all()
    assert (found.upper - found.lower)[:6].max() < 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bands": "1,1"}, "different numbers"),
        ({"bands": "gear1=1"}, "none for 'gear2'"),
        ({"bands": {"gear1": 1, "gear3": 1}}, "names 'gear3'"),
        ({"bands": "1", "states": 2}, "cannot go with"),
        ({"states": 0}, "--states"),
        ({"states": 28}, "more than 140 readings"),
        ({"cox": True}, "--cox does not apply"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.fit("states", changing_wear(0), **options)
