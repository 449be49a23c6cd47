"""A policy for a health index says what its levels are measured on."""

from machines import machines, read

import cbmfit


def test_only_a_rule_on_levels_names_the_index():
    fitted = cbmfit.fit("wiener", read(machines(8, life=40)))
    plan = {"system": {"failure_level": 1}, "costs": {"preventive": 1, "corrective": 5, "downtime": 1}}
    on_levels, by_age = (
        cbmfit.evaluate(fitted, plan, policy=policy).instruction
        for policy in ({"interval": 5, "preventive": 0.6}, {"kind": "periodic", "interval": 20})
    )
    assert on_levels.endswith("Levels of health are on the health index that the model file (model.json) defines.")
    assert "index" not in by_age
