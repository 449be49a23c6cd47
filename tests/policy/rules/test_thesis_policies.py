"""The policies of Li's thesis: against its tables, against a plain simulation, and their search and ranking."""

import json
from functools import cache

import numpy as np
import pytest
from helpers import model, plan
from scipy import integrate, stats
from thesis import FOUR, LIKE, NESTED, UNLIKE, copulas, levy_model, nested_plan, pair_plan

import cbmfit
from cbmfit.policy import costs
from cbmfit.policy.evaluate.evaluator import Evaluator
from cbmfit.policy.optimize import make_problem
from cbmfit.policy.rules.probabilities import conditional_rise_probability

SHAPES, SETUP = np.array(FOUR)[:, 0], {"setup_saving": 5}
PAIR = levy_model(UNLIKE)


def problem_of(document, wanted):
    return make_problem(cbmfit.load_model(document), cbmfit.read_plan(wanted))


def cost(document, wanted, lives=15_000):
    """The rate and its error, without the baselines."""
    problem = problem_of(document, wanted)
    evaluator = Evaluator(problem, wanted["policy"]["kind"], "simulation")
    return problem.prices.rate(evaluator.rough(problem.values(problem.plan.policy), lives, 1e9, 0, None))


def two(first, second):
    return {"c1": first, "c2": second}


def subsystems(kind, intervals, levels, **keys):
    interval, preventive = ({"slow": slow, "fast": fast} for slow, fast in (intervals, levels))
    return nested_plan(kind, interval=interval, preventive=preventive, **keys)


def inferring(kind, interval, preventive, replace_above, inspect_above, **keys):
    probabilities = {"replace_above": replace_above, "inspect_above": inspect_above}
    return nested_plan(kind, interval=interval, preventive=preventive, **probabilities, **keys)


def grouping(intervals, levels, preempt, postpone, **keys):
    return pair_plan(
        "grouping", interval=two(*intervals), preventive=two(*levels), preempt=preempt, postpone=postpone, **keys
    )


PRINTED = {
    "0": (PAIR, grouping((1.35, 0.55), (33.1, 33.6), 0.03, 0.01, costs=SETUP), 9.0141),
    "0, never": (levy_model(LIKE), grouping((np.inf, 0.8), (0, 33.2), 0, 0, costs={"inspection": 1}), 11.7812),
    "1": (PAIR, pair_plan("threshold", interval=two(1, 0.55), preventive=two(31.8, 33.6)), 9.4467),
    "4": (PAIR, pair_plan("periodic", costs=SETUP, interval=two(5.9, 2.95)), 12.1313),
    "I1": (NESTED, subsystems("threshold", (1.2, 0.8), (29.4, 29.5)), 30.87),
    "I2": (NESTED, subsystems("subsystem", (1.2, 0.8), (31.9, 30.9)), 31.84),
    "I3": (NESTED, subsystems("alternating", (0.9, 0.6), (30.5, 30.8)), 29.55),
    "I4": (NESTED, subsystems("sentinel", (0.7, 0.7), (33.4, 29.9), costs=SETUP), 26.48),
    "I5": (NESTED, subsystems("cascade", (0.6, 0.6), (34.4, 31.7)), 29.28),
    "II1": (NESTED, inferring("lead-inference", 0.5, 33, 0.52, 0.12), 28.45),
    "II2": (NESTED, inferring("mutual-inference", 0.5, 33, 0.51, 0.06), 28.05),
    "II3": (NESTED, inferring("self-inference", 0.4, 35, 0.29, 0.07), 28.67),
    "II4": (NESTED, nested_plan("risk-limit", interval=0.9, risk=0.08), 31.18),
}


@pytest.mark.parametrize("name", PRINTED)
def test_the_printed_costs(name):
    document, wanted, printed = PRINTED[name]
    assert cost(document, wanted, 30_000)[0] == pytest.approx(printed, rel=0.015)


def whole(level, memory, watched):
    due = np.repeat(((level >= 32) & watched).reshape(-1, 2, 2).any(axis=2), 2, axis=1)
    return np.broadcast_to(watched, level.shape), due


def alternating(level, slower):
    watched = np.where(slower[:, [0, 0, 2, 2]], [True, False] * 2, [False, True] * 2)
    first = np.repeat(((level >= 32) & watched).reshape(-1, 2, 2).any(axis=2), 2, axis=1)
    due = first & (level >= 32)
    slower[:, ::2] = np.where(first[:, ::2], ~due[:, ::2], slower[:, ::2])
    return watched | first, due


def cascade(level, alert):
    fast = level[:, 3] >= 32
    looking = fast | (alert[:, 0] > 0)
    slow = looking & (level[:, 1] >= 32)
    alert[:, 0] = looking & ~slow
    return np.column_stack([0 * fast, looking, 0 * fast, 1 + 0 * fast]), np.column_stack([slow, slow, fast, fast])


def self_inference(level, memory):
    known, since = memory.real, memory.imag + 0.5
    probability = stats.gamma.sf(32 - known, SHAPES * since, scale=5)
    looking = (probability >= 0.1) & (probability <= 0.5)
    due = (probability > 0.5) | (looking & (level >= 32))
    memory[:] = np.where(due, 0, np.where(looking, level, known + 1j * since))
    return looking, due


def risk_limit(level, memory):
    return np.ones(level.shape), level > 50 - stats.gamma.isf(0.05, SHAPES / 2, scale=5)


@cache
def steps():
    """Increments over a quarter of a unit of time, from statsmodels' Gumbel copula."""
    u = copulas.GumbelCopula(2.0, 4).rvs(60_000, rng=np.random.default_rng(0))
    found = stats.gamma.ppf(u, SHAPES / 4, scale=5)
    return found * SHAPES * 1.25 / found.mean(axis=0)


@pytest.mark.parametrize(
    ("kind", "keys", "needed", "rule"),
    [
        ("subsystem", {}, 4, lambda *state: whole(*state, np.ones(4, bool))),
        ("sentinel", {"watch": ["c1"]}, 3, lambda *state: whole(*state, np.array([1, 0, 0, 1], bool))),
        ("alternating", {}, 3, alternating),
        ("cascade", {}, 2, cascade),
        ("self-inference", {"replace_above": 0.5, "inspect_above": 0.1}, 1, self_inference),
        ("risk-limit", {"risk": 0.05}, 3, risk_limit),
    ],
)
def test_a_rule_costs_what_a_plain_simulation_says(kind, keys, needed, rule):
    random, level, spent = np.random.default_rng(0), np.zeros((1000, 4)), np.zeros(1000)
    memory = np.zeros(level.shape, complex if kind == "self-inference" else bool)
    for visit in range(500):
        bill = 0
        for _ in range(2):
            working = (level < 50).sum(axis=1)
            bill += 0.25 * np.where(working < needed, 300, 40 * (working < 4))
            level += steps()[random.integers(60_000, size=1000)]
        looking, due = rule(level, memory)
        bill += looking.sum(axis=1) + (due * np.where(level < 50, 20, 100)).sum(axis=1)
        spent += (visit >= 100) * (bill - 5 * np.maximum(due.sum(axis=1) - 1, 0)) / 200
        level[due] = 0
    document = model("copula", **NESTED["components"]) | {"family": "gumbel", "theta": 2, "step": 0.25}
    values = {"interval": 0.5} | ({} if kind == "risk-limit" else {"preventive": 32}) | keys
    rate, error = cost(
        document, nested_plan(kind, {"k": needed}, SETUP | {"downtime": 300, "degraded": 40}, **values), 60_000
    )
    assert rate == pytest.approx(spent.mean(), abs=3.5 * np.hypot(error, stats.sem(spent)) + 0.003 * rate)


@pytest.mark.parametrize(("span", "its_rise"), [(1, 4), (1, 25), (3, 4), (3, 25)])
def test_the_probability_given_anothers_wear_is_the_integral_of_equation_5_21(span, its_rise):
    told = {
        "components": {name: {"kind": "gamma", "mean": 5 * a, "variance": 25 * a} for name, a in two(1.4, 1.8).items()}
    }
    told |= {"spans": [1, 2], "gumbel": {"c1": {"c2": [2.5, 2.5]}}}
    values = {"interval": 1, "preventive": 30, "replace_above": 0.5, "inspect_above": 0.1, "model": told}
    problem, v = (
        problem_of(levy_model(), pair_plan("lead-inference", **values)),
        stats.gamma.cdf(its_rise, 1.8, scale=5),
    )

    def beyond(rise):
        u, cdf = max(stats.gamma.cdf(rise, 1.4, scale=5), 1e-12), copulas.GumbelCopula(2.5).cdf
        return 1 - (cdf([u, v + 1e-6]) - cdf([u, v - 1e-6])) / 2e-6

    rest = stats.gamma(1.4 * (span - 1) or 1, scale=5)
    wanted = beyond(22) if span == 1 else rest.sf(22) + integrate.quad(lambda x: rest.pdf(x) * beyond(22 - x), 0, 22)[0]
    found = conditional_rise_probability(
        problem.values(problem.plan.policy), 0, 22.0, float(span), 1, float(its_rise), 1.0
    )
    assert found == pytest.approx(wanted, abs=0.005)


def test_without_dependence_the_costs_are_those_of_gamma_processes():
    wanted = pair_plan("opportunistic", "series", SETUP, interval=0.8, preventive=33, opportunistic=25)
    exact = cbmfit.evaluate(model(**PAIR["components"]), wanted, method="recursion").cost_rate
    rate, error = cost(levy_model(UNLIKE, 0), wanted, 100_000)
    assert rate == pytest.approx(exact, abs=3.5 * error + 0.002 * exact)


def test_a_saved_rule_keeps_its_reference_model_under_another_model():
    wanted, faster = nested_plan("risk-limit", interval=0.9, risk=0.08), levy_model([(2 * a, b) for a, b in FOUR])
    problem = problem_of(NESTED, wanted)
    saved = json.loads(json.dumps(problem.table(problem.plan.policy, problem.values(problem.plan.policy))))
    assert cost(NESTED, wanted | {"policy": saved}, 2000) == cost(NESTED, wanted, 2000)
    levels = dict(zip(NESTED["components"], 50 - stats.gamma.isf(0.08, 0.9 * SHAPES, scale=5), strict=True))
    same = cost(faster, nested_plan("threshold", interval=0.9, preventive=levels), 2000)
    assert cost(faster, wanted | {"policy": saved}, 2000) == pytest.approx(same, rel=1e-4)


def test_policies_are_ranked_with_the_error_of_each_difference():
    document = model(**PAIR["components"])
    wanted = pair_plan("threshold", "series", SETUP, search={"interval": [0.8, 0.8, 1]})
    found = cbmfit.optimize(document, wanted, policies="periodic, threshold, joint, opportunistic")
    assert [each.kind for each in found.ranking] == ["opportunistic", "threshold", "joint", "periodic"]
    first, second, *_, last = found.ranking
    assert found.policy == first.policy and second.cost_rate == cbmfit.optimize(document, wanted).cost_rate
    assert last.excess == last.cost_rate - first.cost_rate > 10 * last.excess_error > 0 and not last.tied


def test_a_system_that_is_cheaper_left_down_is_kept_running():
    found = cbmfit.optimize(model(c1=PAIR["components"]["c2"]), pair_plan("threshold", costs={"downtime": 2}))
    assert found.availability > 0.9 and "Leaving the system down" in " ".join(found.warnings)


def test_a_copula_model_says_what_its_step_hides():
    document = model("copula", **PAIR["components"]) | {"family": "frank", "theta": 5, "step": 1}
    found = cbmfit.optimize(document, pair_plan("threshold", "series", preventive=32))
    assert found.policy["interval"] == 1 and found.availability == 1
    assert all(words in " ".join(found.warnings) for words in ("the model's step", "is not counted"))


@pytest.mark.slow
def test_the_search_matches_the_six_value_optimum():
    assert 8.9 < cbmfit.optimize(PAIR, pair_plan("grouping", costs=SETUP)).cost_rate < 9.12


@pytest.mark.slow
def test_the_search_finds_that_a_close_twin_need_not_be_inspected():
    found = cbmfit.optimize(levy_model(LIKE, 10), pair_plan("grouping", costs=SETUP | {"inspection": 1}))
    assert found.policy["interval"]["c1"] == np.inf and "Never inspect c1" in found.instruction


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        (nested_plan("sentinel", interval=1, preventive=30, watch=["c9"]), "no component"),
        (nested_plan("alternating", interval=1, preventive=30, watch=["c1", "c2"]), "one member"),
        (nested_plan("risk-limit", interval=1, risk=8), "from 0 to 1"),
        (nested_plan("grouping", interval=np.inf, preventive=30, preempt=0, postpone=0), "every interval infinite"),
        (inferring("lead-inference", {"slow": 1, "fast": 2}, 30, 0.5, 0.1), "one interval"),
        (nested_plan("threshold", {"k": 5}, interval=1, preventive=30), "5"),
        (
            plan("subsystem", system={"subsystems": {"a": ["c1", "c2"], "b": ["c2"]}}, interval=1, preventive=3),
            "two of",
        ),
    ],
)
def test_a_plan_that_cannot_work_is_refused(wanted, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.evaluate(NESTED, wanted)


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("sentinel", {}),
        ("alternating", {}),
        ("cascade", {}),
        ("self-inference", {"replace_above": 0.8, "inspect_above": 0.3}),
        ("grouping", {"interval": two(np.inf, 1), "preempt": 1, "postpone": 0}),
    ],
)
def test_an_announced_failure_is_put_right_at_the_next_visit_though_nobody_watches_it(kind, keys):
    system, values = {"failures": "announced"}, {"interval": 1, "preventive": 30} | keys
    problem = problem_of(
        model(**PAIR["components"]), plan(kind, level=50, costs={"downtime": 1}, system=system, **values)
    )
    tally = Evaluator(problem, kind, "simulation").rough(problem.values(problem.plan.policy), 5000, 1e7, 0).sum(axis=0)
    assert 0.25 < tally[costs.DOWN, 0] / tally[costs.CORRECTIVE].sum() < 0.6  # Up to half an interval, on average.


def test_a_rule_that_infers_counts_a_failed_component_as_due():
    at_failure, never = (cost(NESTED, inferring("self-inference", 1, level, 0.8, 0.1), 2000) for level in (50, np.inf))
    assert at_failure == never
