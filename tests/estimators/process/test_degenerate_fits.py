"""A fit whose likelihood is high for no good reason never wins a ranking, and is never returned without a warning."""

import numpy as np
import pandas as pd
import pytest
from helpers import simulated

import cbmfit

LINEAR = {"log": False, "onset": False, "trend": "linear", "jobs": 1}


def table(*levels):
    lives = [pd.DataFrame({"unit": k, "time": np.arange(len(own)), "wear": own}) for k, own in enumerate(levels)]
    return pd.concat(lives, ignore_index=True)


def straight_lines(digits):
    return table(*(np.round(slope * np.arange(12), digits) for slope in np.sqrt([0.5, 2, 3, 5, 7])))


def warned(model, words):
    return any(words in warning for warning in model.fit.warnings)


@pytest.mark.parametrize("kind", ["wiener", "gamma", "inverse-gaussian"])
def test_a_variance_that_collapses_on_exact_lines_is_named(kind):
    assert warned(cbmfit.fit(kind, straight_lines(9), unit_variation=True), "degenerate: its variance has collapsed")
    assert not warned(cbmfit.fit(kind, straight_lines(9)), "degenerate")


def test_a_likelihood_above_what_whole_numbers_allow_is_named():
    frame = table(*(slope * np.arange(12) for slope in (1, 2, 3, 5)))
    assert warned(cbmfit.fit("wiener", frame, unit_variation=True), "higher than the rounding of the readings allows")


def test_degenerate_fits_are_left_out_of_a_ranking_with_the_reason():
    found = cbmfit.compare(straight_lines(9), **LINEAR)
    ranking = found.rankings[0]
    assert not any("unit variation" in row.model for row in ranking.rows)
    assert sum("degenerate" in each.reason for each in ranking.excluded) == 3
    assert warned(found.best, "3 models of 'wear' could not be ranked")


def test_where_every_fit_is_degenerate_the_simplest_is_given_with_a_warning():
    found = cbmfit.compare(table(np.round(np.sqrt(2) * np.arange(30), 7)), **LINEAR)
    assert warned(found.best, "The fit of 'wear' is degenerate")


def test_lives_of_one_increment_cannot_win_by_having_a_rate_each():
    frame = table(*([0, rise] for rise in np.random.default_rng(0).lognormal(0, 0.5, 12)))
    rows = cbmfit.compare(frame, **LINEAR).rankings[0].rows
    lognormal = -len(frame) / 2 * (0.5 + 0.5 * np.log(2 * np.pi * np.log(frame.wear[1::2]).var(ddof=0)))
    assert max(row.log_likelihood for row in rows) < lognormal - np.log(frame.wear[1::2]).sum() + 1


def test_a_healthy_phase_of_one_increment_is_not_fitted_exactly():
    level = simulated("wiener", {"drift": 1.0, "diffusion": 0.5}, units=1, readings=20)["wear"].to_numpy()
    found = cbmfit.compare(table(np.append(-1e-7, level)), log=False, trend="linear", noise="none", jobs=1)
    assert found.best.components["wear"].onset is None


def test_values_that_a_logger_held_are_named_and_rounded_ones_are_not():
    level = simulated("wiener", {"drift": 0.1, "diffusion": 0.5}, units=1, readings=60)["wear"].to_numpy()
    held = cbmfit.fit("wiener", table(np.repeat(level.round(4), 4)), noise="none")
    assert warned(held, "180 of 239 readings of 'wear' repeat the one before")
    assert not warned(cbmfit.fit("wiener", table(level.round(0)), noise="none"), "repeat")


@pytest.mark.parametrize("digits", [0, 1, 12])
@pytest.mark.parametrize("kind", ["wiener", "gamma"])
def test_ordinary_readings_give_no_degenerate_fit_however_they_are_rounded(kind, digits):
    part = {"drift": 0.3, "diffusion": 0.1} if kind == "wiener" else {"shape": 0.5, "scale": 0.6}
    frame = simulated(kind, part | {"rate_sd": 0.3}, units=4, readings=20).round({"wear": digits})
    assert not warned(cbmfit.fit(kind, frame, unit_variation=True, noise="none"), "degenerate")


def test_a_stuck_sensor_or_held_values_do_not_pass_for_a_healthy_phase():
    options = {"log": False, "trend": "linear", "noise": "none", "unit_variation": False, "jobs": 1}
    part = {"drift": 0.3, "diffusion": 0.4, "start": 5.0}
    frame = simulated("wiener", part, units=4, readings=20).round(3)
    stuck = frame.assign(wear=frame["wear"].where(frame["unit"] > 1, 5.0))
    held = table(*(np.repeat(own["wear"].to_numpy(), 3) for _, own in frame.groupby("unit")))
    for faulty in (stuck, held):
        best = cbmfit.compare(faulty, **options).best
        assert best.components["wear"].onset is None and warned(best, "repeat the one before")
    still = simulated("wiener", part | {"onset": {"shape": 5.0, "scale": 8.0}}, units=4, readings=20).round(3)
    assert cbmfit.compare(still, **options).best.components["wear"].onset.scale == pytest.approx(8, rel=0.3)


def test_a_column_that_copies_another_gives_no_winning_copula():
    frame = simulated("gamma", {"shape": 2.0, "scale": 0.25}, units=5, readings=15).round(3)
    found = cbmfit.compare(frame.assign(twin=frame["wear"]), columns="wear,twin", unit_variation=False, **LINEAR)
    assert found.best.kind == "gamma" and warned(found.best, "move together")
    assert any("follow exactly" in each.reason for each in found.rankings[0].excluded)
    assert warned(cbmfit.fit("levy-gamma", frame.assign(twin=frame["wear"]), columns="wear,twin"), "degenerate")
