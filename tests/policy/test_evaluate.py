"""The recursion, the Monte Carlo engine and a plain simulation written here must all agree."""

import numpy as np
import pytest
from helpers import LASER, increments, model, plan, simulated
from scipy import integrate, stats

import cbmfit
from cbmfit.policy.evaluate.monte_carlo import simulate_policy
from cbmfit.policy.optimize import make_problem
from cbmfit.policy.warnings import long_tail_warnings

WIENER, INVERSE = {"drift": 0.002, "diffusion": 0.03}, {"drift": 0.002, "shape": 2e-5}
MARKOV = {
    "gamma": model(),
    "jumpy gamma": model(wear={"shape": 0.0005, "scale": 4.0}),
    "gamma, power": model(wear={"shape": 0.0003, "scale": 0.1, "power": 1.5}),
    "wiener": model("wiener", wear=WIENER),
    "inverse-gaussian": model("inverse-gaussian", wear=INVERSE),
}
POLICIES = {
    "threshold": plan(interval=700, preventive=8),
    "rare inspections": plan(interval=4000, preventive=6, system={"failures": "announced"}),
    "periodic": plan("periodic", interval=4200),
    "run-to-failure": plan("run-to-failure"),
}


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("name", MARKOV)
def test_the_recursion_and_the_simulation_agree(name, policy):
    exact, drawn = (cbmfit.evaluate(MARKOV[name], POLICIES[policy], method=m) for m in ("recursion", "simulation"))
    assert (exact.method, exact.standard_error, drawn.method) == ("recursion", 0, "simulation")
    assert 0 < drawn.standard_error <= 0.002 * drawn.cost_rate
    assert drawn.cost_rate == pytest.approx(exact.cost_rate, abs=3.5 * drawn.standard_error)
    assert drawn.failure_probability == pytest.approx(exact.failure_probability, abs=0.006)
    assert drawn.availability == pytest.approx(exact.availability, abs=0.003)
    assert drawn.cycle_length == pytest.approx(exact.cycle_length, rel=0.01)
    assert sum(drawn.cost_split.values()) == pytest.approx(drawn.cost_rate)


def test_the_laser_costs_what_quadrature_says():
    assert cbmfit.evaluate(model(), plan(interval=500, preventive=8)).cost_rate == pytest.approx(0.033864, rel=2e-4)


def test_the_baselines_match_their_closed_forms():
    def failed(time):
        return stats.gamma.sf(10, LASER["shape"] * time, scale=LASER["scale"])

    periodic = (100 + 300 * failed(4500) + integrate.quad(failed, 1, 4500)[0]) / 4500
    assert cbmfit.evaluate(model(), plan("periodic", interval=4500)).cost_rate == pytest.approx(periodic, rel=1e-6)
    unattended = cbmfit.evaluate(MARKOV["wiener"], plan("run-to-failure"))
    assert (unattended.cost_rate, unattended.cycle_length) == pytest.approx((400 / 5000, 5000), rel=1e-5)


def test_the_standard_error_is_the_scatter_between_seeds():
    exact = cbmfit.evaluate(MARKOV["jumpy gamma"], POLICIES["periodic"]).cost_rate
    setting = make_problem(cbmfit.load_model(MARKOV["jumpy gamma"]), cbmfit.read_plan(POLICIES["periodic"]))
    values = setting.values(setting.plan.policy)
    runs = [setting.prices.rate(simulate_policy(setting, "periodic", values, 2e4, 1e9, seed)) for seed in range(12)]
    scores = [(rate - exact) / error for rate, error in runs]
    assert abs(np.mean(scores)) < 1 and 0.5 < np.std(scores) < 1.6


PAIR_COSTS = {"inspection": 2, "preventive": {"a": 50, "b": 80}, "corrective": 200, "downtime": 30, "degraded": 6}
PAIR_COSTS |= {
    "duration": {"a": 1, "b": 0.5},
    "setup_saving": 10,
    "joint_cost_saving": 0.1,
    "joint_duration_saving": 0.5,
}
ROUGH = {"rate_sd": 0.3, "noise_sd": 0.6, "start": 1.0, "start_sd": 0.5, "power": 1.2}
ROUGH |= {"onset": {"shape": 2.0, "scale": 5.0}}


def stepped(parts, intervals, preventive, needed, announced, fleets=1500, dt=0.04, warm_up=40, length=360):
    """The cost rate of gamma components a and b, with its standard error, by small steps of time."""
    random, shape = np.random.default_rng(0), (fleets, 2)
    level, age, onset, rate, cost = np.zeros(shape), np.zeros(shape), np.zeros(shape), np.ones(shape), np.zeros(fleets)

    def renew(which):
        for i, part in enumerate(parts):
            new, law = which[:, i], part.get("onset", {"shape": 1, "scale": 0})
            level[new, i], age[new, i] = random.normal(part.get("start", 0), part.get("start_sd", 0), new.sum()), 0
            onset[new, i] = law["scale"] * random.weibull(law["shape"], new.sum())
            rate[new, i] = random.lognormal(0, part.get("rate_sd", 0), new.sum())

    def state_cost():
        working = (level < 10).sum(axis=1)
        return np.where(working < needed, 30, 6 * (working < 2))

    renew(np.ones(shape, bool))
    for step in range(1, round((warm_up + length) / dt) + 1):
        before = state_cost()
        running = dt * ~(announced & (before == 30))
        for i, part in enumerate(parts):
            ends = np.maximum([age[:, i] - onset[:, i], age[:, i] + running - onset[:, i]], 0) ** part.get("power", 1)
            level[:, i] += increments(random, "gamma", part, ends[1] - ends[0], rate[:, i])
            age[:, i] += running
        cost += dt * (before + state_cost()) / 2
        due = np.array([step % round(interval / dt) == 0 for interval in intervals])
        if due.any():
            failed = level >= 10
            read = level + random.normal(0, [part.get("noise_sd", 0) for part in parts], shape)
            replaced = due & (failed | (read >= preventive))
            both = replaced.all(axis=1)
            cost += 2 * (due & ~(failed & announced)).sum(axis=1) - 10 * both
            cost += (np.where(failed, 200, [50, 80]) * replaced).sum(axis=1) * (1 - 0.1 * both)
            cost += 30 * (replaced @ [1, 0.5]) * (1 - 0.5 * both)
            renew(replaced)
        cost *= step > round(warm_up / dt)
    return cost.mean() / length, cost.std() / length / np.sqrt(fleets)


@pytest.mark.parametrize(
    ("extras", "intervals", "structure", "failures"),
    [
        pytest.param({}, (4, 4), "series", "hidden", marks=pytest.mark.slow),
        ({}, (4, 6), "series", "announced"),
        pytest.param({}, (6, 4), "parallel", "hidden", marks=pytest.mark.slow),
        (ROUGH, (4, 4), {"k": 1}, "announced"),
        (ROUGH, (2, 4), {"k": 2}, "hidden"),
    ],
)
def test_two_components_cost_what_a_stepped_simulation_says(extras, intervals, structure, failures):
    parts = {"shape": 0.5, "scale": 2.0, **extras}, {"shape": 1.5, "scale": 0.5}
    values = {"interval": dict(zip("ab", intervals, strict=True)), "preventive": {"a": 6, "b": 7.5}}
    system = {"structure": structure, "failures": failures}
    found = cbmfit.evaluate(model(a=parts[0], b=parts[1]), plan(costs=PAIR_COSTS, system=system, **values))
    needed = 2 if structure in ("series", {"k": 2}) else 1
    rate, error = stepped(parts, intervals, np.array([6, 7.5]), needed, failures == "announced")
    assert found.cost_rate == pytest.approx(rate, abs=3.5 * np.hypot(error, found.standard_error))
    assert sum(found.actions.values()) == pytest.approx(1) and found.actions["joint"] > 0
    assert found.cycle_length is None


def test_components_that_share_no_cost_add_up():
    costs = {"inspection": 5, "preventive": 100, "corrective": 400}
    both = cbmfit.evaluate(model(a=LASER, b=LASER), plan(costs=costs, interval=900, preventive={"a": 7, "b": 9}))
    alone = sum(cbmfit.evaluate(model(), plan(costs=costs, interval=900, preventive=p)).cost_rate for p in (7, 9))
    assert both.cost_rate == pytest.approx(alone, abs=3.5 * both.standard_error)


@pytest.mark.parametrize("method", ["recursion", "simulation"])
@pytest.mark.parametrize(
    ("keys", "level", "preventive"),
    [
        ({"start": 5.0}, 15, 13),
        ({"start": 20.0, "direction": "falling"}, 10, 12),
        ({"start": 2.0, "log": True}, 2 * np.exp(10), 2 * np.exp(8)),
        ({"start": 1.0, "log": True, "direction": "falling"}, np.exp(-10), np.exp(-8)),
    ],
)
def test_plan_levels_are_in_the_units_of_the_readings(keys, level, preventive, method):
    same = cbmfit.evaluate(
        model(wear=LASER | keys), plan(level=level, interval=900, preventive=preventive), method=method
    )
    plain = cbmfit.evaluate(model(), plan(interval=900, preventive=8), method=method)
    assert same.cost_rate == pytest.approx(plain.cost_rate, rel=1e-6)
    assert same.policy["preventive"] == pytest.approx(preventive)


def test_a_result_depends_on_the_seed_and_not_on_the_cores():
    noisy, policy = model(wear=LASER | {"noise_sd": 0.5}), POLICIES["threshold"]
    one, two, other = (cbmfit.evaluate(noisy, policy, **o) for o in ({"jobs": 1}, {"jobs": 2}, {"seed": 1}))
    assert one.method == "simulation"
    assert one.to_dict() == two.to_dict()
    assert one.cost_rate != other.cost_rate


def test_close_policies_meet_the_same_random_numbers():
    def errors(seed):
        pair = [plan(interval=700, preventive=level) for level in (7.0, 7.02)]
        drawn = [cbmfit.evaluate(model(), each, method="simulation", seed=seed) for each in pair]
        exact = [cbmfit.evaluate(model(), each) for each in pair]
        return [(a.cost_rate - b.cost_rate) / a.standard_error for a, b in zip(drawn, exact, strict=True)]

    assert np.abs(np.diff([errors(seed) for seed in range(4)])).mean() < 0.5


def test_the_cost_interval_holds_the_true_cost_and_narrows_with_data():
    truth, policy = {"shape": 1.0, "scale": 0.5}, plan(interval=6, preventive=6)
    cost = cbmfit.evaluate(model(wear=truth), policy).cost_rate
    few, many = (cbmfit.evaluate(cbmfit.fit("gamma", simulated("gamma", truth, n, 20)), policy) for n in (3, 100))
    assert few.cost_interval[0] < cost < few.cost_interval[1]
    assert many.cost_interval[0] < cost < many.cost_interval[1]
    assert np.ptp(many.cost_interval) < np.ptp(few.cost_interval) / 3
    assert cbmfit.evaluate(model(wear=truth), policy).cost_interval is None


@pytest.mark.parametrize(
    ("document", "policy", "options", "message"),
    [
        (model(), plan(interval=500), {}, "no preventive for wear"),
        (model(), plan(interval=1e-6, preventive=8), {}, "must lie between"),
        (model(), plan(interval=-5, preventive=8), {}, "must lie between"),
        (model(), plan(level=-3, interval=500, preventive=8), {}, "does not wear towards"),
        (model(), plan(interval=500, preventive={"waer": 8}), {}, "Did you mean 'wear'"),
        (model(), plan(interval=500, preventive=8, costs={"duration": 1}), {}, "no costs"),
        (model(), plan("run-to-failure", system={"structure": {"k": 2}}), {}, "needs 2 working"),
        (model("wiener", wear={"drift": 0, "diffusion": 1}), plan("run-to-failure"), {}, "has no trend"),
        (model(wear=LASER | {"noise_sd": 1}), POLICIES["threshold"], {"method": "recursion"}, "--method simulation"),
        (model(), POLICIES["threshold"], {"method": "magic"}, "--method cannot be"),
    ],
)
def test_a_plan_that_does_not_suit_the_model_is_refused(document, policy, options, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.evaluate(document, policy, **options)


def test_costs_that_rest_on_a_few_endless_lives_are_said_to():
    costs = cbmfit.read_plan(plan())

    def warnings(rate_sd):
        return " ".join(
            long_tail_warnings(make_problem(cbmfit.load_model(model(wear=LASER | {"rate_sd": rate_sd})), costs))
        )

    assert "one in twenty" in warnings(2.0) and "one in twenty" not in warnings(0.5)
