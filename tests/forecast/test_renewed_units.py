"""A unit that was replaced after its last reading is forecast from its latest replacement."""

import pandas as pd
import pytest
from helpers import model
from thresholds import WEAR

import cbmfit

READINGS = pd.DataFrame({"unit": "a", "time": [0, 8, 16], "wear": [0.0, 8.0, 17.0]})


def forecast(*events):
    table = pd.DataFrame(events, columns=["time", "event"])
    policy = {"interval": 5, "preventive": 13}
    return cbmfit.predict(model(wear=WEAR), READINGS, events=table, failure_level=20, policy=policy).units[0]


@pytest.mark.parametrize("before", [(17, "failure"), (18, "failure"), (17, "replacement"), (17, "end")], ids=str)
def test_it_is_new_whatever_ended_the_life_before(before):
    unit = forecast(before, (18, "replacement"))
    assert (unit["status"], unit["time"], unit["action"]["what"]) == ("running", 18, "inspect")
    assert unit["remaining_life"]["median"] == pytest.approx(20, rel=0.03)


def test_it_has_failed_if_no_replacement_follows_the_failure():
    assert forecast((17, "failure"))["status"] == "failed"
    assert forecast((17, "replacement"), (30, "failure"))["status"] == "failed"
