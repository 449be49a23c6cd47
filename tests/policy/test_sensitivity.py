"""Each row of a sensitivity study is what `optimize` gives for the changed plan or model."""

import pytest
from helpers import coupled_model, gear_plan, model, plan

import cbmfit

PART, COSTS = {"shape": 0.004, "scale": 0.5}, {"inspection": 2, "preventive": 100, "corrective": 1000, "downtime": 1}


@pytest.mark.slow
def test_rows_match_separate_optimisations(tmp_path):
    vary = ["costs.inspection=2:6:4", "wear.scale=0.7:0.7:1", "policy.interval=300:300:1", "failure_level=12:12:1"]
    found = cbmfit.sensitivity(model(wear=PART), plan(costs=COSTS), vary=vary, plot=tmp_path / "plot.svg")
    separate = [
        cbmfit.optimize(model(wear=PART), plan(costs=COSTS)),
        cbmfit.optimize(model(wear=PART), plan(costs=COSTS | {"inspection": 6})),
        cbmfit.optimize(model(wear=PART | {"scale": 0.7}), plan(costs=COSTS)),
        cbmfit.optimize(model(wear=PART), plan(costs=COSTS, interval=300)),
        cbmfit.optimize(model(wear=PART), plan(costs=COSTS, level=12)),
    ]
    assert [(row["cost_rate"], row["policy"]) for row in found.rows] == [
        (each.cost_rate, each.policy) for each in separate
    ]
    table = found.summary()
    assert table.unchanged_cost_rate[0] == table.cost_rate[0] and table.unchanged_cost_rate[1] > table.cost_rate[1]
    assert table.interval[1] > table.interval[0]
    assert "costs.inspection" in (tmp_path / "plot.svg").read_text() and "<img" in found._repr_html_()


@pytest.mark.slow
def test_one_components_cost_or_parameter_leaves_the_others_alone():
    wanted = gear_plan("joint", interval=50, preventive=0.55)
    vary = {"costs.inspection.gear2": [10, 60], "gear1.coupling": [0.0995, 0.2], "coupling": [0.2]}
    same, dearer, again, one, both = cbmfit.sensitivity(coupled_model(), wanted, vary=vary).summary().cost_rate
    assert dearer - same == pytest.approx(1, rel=0.01)
    assert same == again < one < both


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("inspection=1:2", "KEY=LOW:HIGH:STEP"),
        ("inspection=2:1:1", "KEY=LOW:HIGH:STEP"),
        ("inspection=0:inf:1", "KEY=LOW:HIGH:STEP"),
        ({"inspection": 3}, "KEY=LOW:HIGH:STEP"),
        ("inspection=0:1:1e-12", "more than 200"),
        ("costs.inspecton=1:2:1", "Did you mean 'inspection'"),
        ("joint_cost_saving=0:2:1", "joint_cost_saving = 2"),
        ("wear.shape=0:1:1", "wear.shape = 0"),
    ],
)
def test_a_bad_range_is_refused(vary, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.sensitivity(model(), plan(), vary=vary)
