"""Rules for components that share costs or wear: the grid, the engine and a plain simulation must agree."""

import json

import numpy as np
import pytest
from helpers import GEAR_COSTS, GEARS, coupled_model, coupled_step, gear_plan, model, plan
from scipy import stats

import cbmfit
from cbmfit.core.run import Run
from cbmfit.policy.optimize import cost_of, make_problem

PUBLISHED = {"interval": 60, "preventive": (0.55, 0.5), "opportunistic": (0.5, 0.4)}
ALONE = GEAR_COSTS | {"joint_cost_saving": 0, "joint_duration_saving": 0}
FAST = {name: part | {"shape": 5 * part["shape"], "coupling": 5 * part["coupling"]} for name, part in GEARS.items()}


def cost(document, wanted, method="auto"):
    """Without the baselines, which take most of the time."""
    problem = make_problem(cbmfit.load_model(document), cbmfit.read_plan(wanted))
    return cost_of(problem, problem.plan.policy, method, Run())


@pytest.mark.parametrize(
    ("wanted", "rate"),
    [
        (gear_plan(**PUBLISHED), 2.902),
        (gear_plan(costs=ALONE, interval=60, preventive=(0.6, 0.5), opportunistic=(0.55, 0.45)), 3.024),
        (gear_plan("threshold", ALONE, interval=60, preventive=(0.6, 0.5)), 3.022),
        (gear_plan("joint", ALONE, interval=50, preventive=(0.55, 0.65)), 3.347),
        (gear_plan(interval=120, preventive=(0.6, 0.55), opportunistic=(0.45, 0.4)), 4.321),
    ],
)
def test_the_gearbox_costs_what_an_independent_simulation_found(wanted, rate):
    assert cost(coupled_model(), wanted, "recursion").cost_rate == pytest.approx(rate, rel=0.003)


INDEPENDENT = {
    "gamma": model(gear1={"shape": 0.12, "scale": 0.04}, gear2={"shape": 0.06, "scale": 0.09}),
    "wiener": model("wiener", gear1={"drift": 0.005, "diffusion": 0.018}, gear2={"drift": 0.006, "diffusion": 0.025}),
    "inverse": model("inverse-gaussian", gear1={"drift": 0.005, "shape": 5e-4}, gear2={"drift": 0.006, "shape": 2e-3}),
}


@pytest.mark.parametrize(
    ("document", "system"),
    [
        (coupled_model(FAST), {}),
        (coupled_model(FAST), {"failures": "hidden"}),
        (coupled_model(FAST, step=0.5), {"structure": "parallel"}),
        (coupled_model(FAST, start=0.1), {}),
        *((document, {}) for document in INDEPENDENT.values()),
    ],
)
def test_the_grid_and_the_engine_agree(document, system):
    costs = GEAR_COSTS | {"corrective": 1500, "degraded": 20, "setup_saving": 50}
    wanted = gear_plan(costs=costs, system=system, **PUBLISHED | {"interval": 16})
    grid, engine = (cost(document, wanted, method) for method in ("recursion", "simulation"))
    assert grid.cost_rate == pytest.approx(engine.cost_rate, abs=3 * engine.standard_error + 0.002 * grid.cost_rate)
    assert grid.actions == pytest.approx(engine.actions, abs=0.01)
    assert grid.availability == pytest.approx(engine.availability, abs=5e-4)


@pytest.mark.parametrize("kind", ["opportunistic", "joint"])
def test_three_noisy_components_cost_what_a_stepped_simulation_says(kind):
    parts = FAST | {"gear3": {"shape": 0.1, "scale": 0.05, "coupling": {"gear1": 0.05}, "exponent": {"gear1": 2.0}}}
    random, levels, spent = np.random.default_rng(0), np.zeros((2000, 3)), np.zeros(2000)
    for visit in range(130):
        down = 0
        for _ in range(15):
            stopped = (levels >= 0.8).any(axis=1)
            levels, down = levels + ~stopped[:, None] * coupled_step(random, parts, levels), down + stopped
        failed = levels >= 0.8
        seen = np.where(failed, np.inf, levels + random.normal(0, 0.05, levels.shape))
        replaced = (seen >= 0.5).any(axis=1, keepdims=True) & ((seen >= 0.3) | (kind == "joint"))
        bill = 10 * (~failed).sum(axis=1) + 100 * down + (replaced * (500 + 700 * failed)).sum(axis=1)
        spent += (visit >= 30) * (bill - 80 * np.maximum(replaced.sum(axis=1) - 1, 0)) / (100 * 15)
        levels[replaced] = 0
    costs = {"inspection": 10, "preventive": 500, "corrective": 1200, "downtime": 100, "setup_saving": 80}
    values = {"interval": 15, "preventive": 0.5} | ({"opportunistic": 0.3} if kind == "opportunistic" else {})
    found = cost(coupled_model(parts, noise_sd=0.05), gear_plan(kind, costs, **values))
    assert abs(found.cost_rate - spent.mean()) < 3.5 * np.hypot(found.standard_error, stats.sem(spent))


def test_simulated_levels_have_the_distribution_of_a_plain_simulation():
    random, levels = np.random.default_rng(0), np.full((20_000, 2), 0.2)
    for _ in range(20):
        levels += coupled_step(random, FAST, levels) * (levels < 0.8).all(axis=1, keepdims=True)
    table = cbmfit.simulate(coupled_model(FAST, start=0.2), units=20_000, until=20, step=5, failure_level=0.8)
    last = table.groupby("unit").tail(1)
    assert min(stats.ks_2samp(last[name], levels[:, i]).pvalue for i, name in enumerate(FAST)) > 0.001


@pytest.mark.slow
def test_the_search_beats_the_published_optimum_and_the_optimal_map_beats_that(tmp_path):
    best = cbmfit.optimize(coupled_model(), gear_plan("optimal", interval=60), plot=tmp_path / "map.png")
    simple = best.baselines["opportunistic"]
    assert best.cost_rate == pytest.approx(2.854, rel=0.002)
    assert best.cost_rate < simple.cost_rate < 2.872 and 0 < simple.saving < 0.01
    assert all(simple.policy["opportunistic"][name] <= simple.policy["preventive"][name] for name in GEARS)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG") and "Replace: 1 gear1" in str(best)
    saved = gear_plan() | {"policy": json.loads(json.dumps(best.to_dict()))["policy"]}
    simulated = cost(coupled_model(), saved, "simulation")
    assert simulated.cost_rate == pytest.approx(best.cost_rate, abs=3.5 * simulated.standard_error)
    swapped = coupled_model(dict(reversed(GEARS.items())))
    assert cost(swapped, saved).cost_rate == pytest.approx(best.cost_rate, rel=1e-4)
    assert cost(coupled_model(coupling=0.3), saved).cost_rate > 1.1 * best.cost_rate


@pytest.mark.parametrize(
    "part", [{"shape": 0.004, "scale": 0.5}, {"shape": 0.004, "scale": 0.5, "start": 20.0, "direction": "falling"}]
)
def test_for_one_component_the_optimal_rule_is_the_best_threshold(part):
    wanted = plan(
        "optimal", costs={"inspection": 2, "preventive": 100, "corrective": 1000, "downtime": 1}, interval=400
    )
    best = cbmfit.optimize(model(wear=part), wanted)
    simple = best.baselines["threshold"]
    assert best.cost_rate == pytest.approx(simple.cost_rate, rel=0.002)
    assert best.policy["map"]["edges"]["wear"] == pytest.approx([simple.policy["preventive"]], abs=0.15)
    assert "replace when it reads" in best.instruction


@pytest.mark.parametrize("extra", [{"noise_sd": 0.5}, {"power": 1.3, "shape": 0.0004}])
def test_a_map_for_a_model_that_is_not_markov_is_called_approximate(extra):
    wanted = plan(
        "optimal", costs={"inspection": 2, "preventive": 100, "corrective": 1000, "downtime": 1}, interval=400
    )
    best = cbmfit.optimize(model(wear={"shape": 0.004, "scale": 0.5} | extra), wanted)
    assert best.method == "simulation" and any("approximate" in warning for warning in best.warnings)
    saving = best.baselines["threshold"].saving
    assert -0.25 < saving < 0.01 and (saving > -0.01 or any("threshold policy costs" in w for w in best.warnings))


def test_searched_intervals_are_multiples_of_the_step():
    found = cbmfit.optimize(coupled_model(FAST, step=0.3), gear_plan("joint", preventive=0.55))
    for policy in (found.policy, found.baselines["periodic"].policy):
        assert policy["interval"] / 0.3 == pytest.approx(round(policy["interval"] / 0.3))


THREE = coupled_model(GEARS | {"gear3": GEARS["gear1"]})
MAP = {"edges": {"gear1": [0.5], "gear2": []}, "actions": ["02", "13", "13"]}


@pytest.mark.parametrize(
    ("document", "wanted", "method", "message"),
    [
        (coupled_model(), gear_plan("joint", interval=60.5, preventive=0.5), "auto", "such as 60 or 61"),
        (THREE, plan("optimal", level=0.8, interval=60), "auto", "nearest that works is the opportunistic"),
        (THREE, plan("joint", level=0.8, interval=60, preventive=0.5), "recursion", "one or two components"),
        (coupled_model(noise_sd=0.01), gear_plan(**PUBLISHED), "recursion", "noisy"),
        (coupled_model(), gear_plan("optimal", interval=(50, 60)), "auto", "one interval"),
        (coupled_model(), gear_plan("optimal", interval=60, map=MAP | {"actions": ["0"]}), "auto", "3 texts of 2"),
        (model(), plan("optimal", interval=60, map=MAP), "auto", "map is of gear1, gear2"),
        (coupled_model(coupling={"gear9": 1}), gear_plan(**PUBLISHED), "auto", "names 'gear9'"),
        (coupled_model(coupling=-1), gear_plan(**PUBLISHED), "auto", "gear1.coupling"),
        (coupled_model(coupling=0, scale=1e-9), gear_plan(**PUBLISHED), "auto", "over 1,000,000 steps"),
    ],
)
def test_what_does_not_apply_is_refused(document, wanted, method, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.evaluate(document, wanted, method=method)
