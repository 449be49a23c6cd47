"""What must not matter: the units of time and level, the order of rows, and saving a model."""

import numpy as np
import pandas as pd
import pytest
from helpers import model as typed_model
from units import MAKERS, fitted, study

import cbmfit

QUICK = ["wiener", "states", "kijima"]
QUICK_FITS = [*QUICK, "gamma", "inverse-gaussian", "wiener noise", "power", "log", "unit variation", "hazard"]
UNITS = [(1e6, 1e-6), pytest.param(1 / 24, 1000.0, marks=pytest.mark.slow)]
SLOW_FITS = ["rate-state", "noisy rate-state"]


def names(quick):
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in MAKERS]


def at_estimates(model):
    return model.model_copy(update={"fit": None})


@pytest.mark.parametrize(("time", "level"), UNITS)
@pytest.mark.parametrize("name", names(QUICK))
def test_other_units_give_the_same_cost_and_remaining_life(name, time, level):
    own, other = study(name), study(name).converted(time, level)
    model, converted = fitted(name), other.fit()
    assert converted.description() == model.description()
    first, second = (cbmfit.evaluate(at_estimates(m), s.plan(), jobs=1) for m, s in [(model, own), (converted, other)])
    tolerance = 5e-3 if name in SLOW_FITS else 1e-6  # Their likelihood is simulated.
    assert second.cost_rate * time == pytest.approx(first.cost_rate, rel=tolerance)
    assert other.predict(converted) / time == pytest.approx(own.predict(model), rel=0.05 if name in SLOW_FITS else 1e-4)


@pytest.mark.parametrize("name", ["states", "kijima", pytest.param("gamma", marks=pytest.mark.slow)])
def test_other_units_give_the_same_best_policy(name):
    own, other = study(name), study(name).converted(60.0, 1000.0)
    first, second = (cbmfit.optimize(at_estimates(s.fit()), s.plan(searched=True), jobs=1) for s in (own, other))
    assert second.cost_rate * 60 == pytest.approx(first.cost_rate, rel=2e-4)  # Values are rounded in their own units.
    expected = own._replace(policy=dict(first.policy)).converted(60.0, 1000.0).policy
    for key in own.policy.keys() - {"kind"}:
        assert second.policy[key] == pytest.approx(expected[key], rel=0.01)


@pytest.mark.parametrize("quick", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_other_units_and_order_give_the_same_ranking(quick):
    own, fixed = study("gamma"), {"onset": False, "unit_variation": False, "noise": "none"} if quick else {}
    first, second = (
        cbmfit.compare(each.readings, **each.data, **fixed).rankings[0].rows
        for each in (own, own.converted(1 / 24, 1e-6).shuffled())
    )
    assert [row.model for row in first] == [row.model for row in second]
    assert np.ptp([a.bic - b.bic for a, b in zip(first, second, strict=True)]) < 0.01


@pytest.mark.parametrize("name", names(QUICK_FITS))
def test_the_order_of_rows_changes_nothing(name):
    own, shuffled = study(name), study(name).shuffled()
    first, second = fitted(name).to_dict(), shuffled.fit().to_dict()
    for document in (first, second):
        del document["fit"]["warnings"]  # A repair log that is out of order gets one.
    assert first == second
    if name in QUICK:
        assert np.array_equal(shuffled.predict(fitted(name)), own.predict(fitted(name)))


@pytest.mark.parametrize("name", names(QUICK_FITS))
def test_a_saved_model_is_the_same_model(name, tmp_path):
    fitted(name).save(tmp_path / "model.json")
    assert cbmfit.load_model(tmp_path / "model.json") == fitted(name)


@pytest.mark.parametrize("name", names(["states"]))
def test_a_saved_model_gives_the_same_answers(name, tmp_path):
    own, model, path = study(name), fitted(name), tmp_path / "model.json"
    model.save(path)
    assert cbmfit.evaluate(path, own.plan(), jobs=1).to_dict() == cbmfit.evaluate(model, own.plan(), jobs=1).to_dict()
    assert np.array_equal(own.predict(path), own.predict(model))
    pd.testing.assert_frame_equal(
        *(cbmfit.simulate(each, units=3, until=10, failure_level=own.level) for each in (path, model)), check_exact=True
    )


def test_readings_that_are_all_zero_give_the_same_life_in_any_unit():
    def lower(size):
        document = typed_model(wear={"shape": 1, "scale": size, "onset": {"shape": 3, "scale": 8}})
        frame = pd.DataFrame({"time": range(6), "wear": 0.0})
        forecast = cbmfit.predict(document, frame, failure_level=20 * size, jobs=1)
        return forecast.to_dict()["units"][0]["remaining_life"]["lower"]

    assert lower(1e-6) == pytest.approx(lower(1000.0), rel=1e-6)
