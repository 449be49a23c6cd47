"""A failure level that a model cannot use gets a warning."""

import pandas as pd
from helpers import model
from thresholds import run_to_thresholds

import cbmfit


def test_a_hazard_by_age_says_that_it_leaves_the_level_out_and_nothing_of_transitions():
    readings, events = run_to_thresholds(30)
    by_age = cbmfit.fit("hazard", readings.drop(index=[3, 4]), events=events, states=1)
    free, given = (cbmfit.predict(by_age, readings.head(3), failure_level=level) for level in (None, 15))
    assert given.units[0]["remaining_life"] == free.units[0]["remaining_life"]
    assert "level is not used" in " ".join(given.warnings)
    assert "not used" not in " ".join(free.warnings)


def test_a_kijima_model_says_so_too():
    kijima = {key: value for key, value in model("kijima").items() if key != "components"}
    kijima |= {"type": 1, "shape": 2, "scale": 10, "age_factor": 0.5}
    log = pd.DataFrame({"unit": "a", "time": [5, 9], "event": ["failure", "end"]})
    assert "level is not used" in " ".join(cbmfit.predict(kijima, log, failure_level=3).warnings)
    assert "level is not used" not in " ".join(cbmfit.predict(kijima, log).warnings)
