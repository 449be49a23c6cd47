"""The grid recursion of two components against simulation, and value iteration on it."""

import itertools

import numpy as np
import pytest
from helpers import coupled_model, model, plan

import cbmfit
from cbmfit.core.random import seed_key
from cbmfit.policy.evaluate import value_iteration as optimal
from cbmfit.policy.evaluate.evaluator import Evaluator
from cbmfit.policy.evaluate.grid_chain import backward, forward
from cbmfit.policy.evaluate.monte_carlo import simulate_policy
from cbmfit.policy.optimize import make_problem

COSTS = {"preventive": 50, "corrective": 300, "setup_saving": 20}
RULES = {
    "threshold": {"preventive": 8},
    "opportunistic": {"preventive": 6, "opportunistic": 3},
    "joint": {"preventive": 7},
    "optimal": {},
    "periodic": {},
}


def pair(coupling=1.0, speed=1.0):
    """A life lasts about 20 / speed steps."""
    first = {"shape": 0.6 * speed, "scale": 0.5, "coupling": 0.03 * coupling * speed, "exponent": 1}
    second = {"shape": 0.4 * speed, "scale": 1, "coupling": 0.01 * coupling * speed, "exponent": 1.5}
    return coupled_model({"a": first, "b": second})


def evaluator(document, kind, interval, failures="announced", structure="series", costs=COSTS):
    system = {"failures": failures, "structure": structure}
    wanted = plan(kind, costs=costs, system=system, interval=interval, **RULES[kind])
    return Evaluator(make_problem(cbmfit.load_model(document), cbmfit.read_plan(wanted)), kind, "recursion")


def assert_agrees(own, lives):
    problem = own.problem
    values = own.solved(problem.values(problem.plan.policy)).values
    exact = problem.prices.rate(own.recursion.tally(values))[0]
    simulated, error = problem.prices.rate(simulate_policy(problem, own.kind, values, lives, 1e9, seed_key(0, 1)))
    assert exact == pytest.approx(simulated, abs=3 * error + 0.003 * simulated)


def test_a_coupled_pair_with_announced_failures_costs_what_an_independent_simulation_gave():
    own = evaluator(pair(), "opportunistic", 15)
    tally = own.recursion.tally(own.problem.values(own.problem.plan.policy))
    assert own.problem.prices.rate(tally)[0] == pytest.approx(9.86, rel=0.003)


@pytest.mark.parametrize(
    ("coupling", "speed", "kind", "interval"),
    [(3, 1, "threshold", 15), (3, 1, "optimal", 12), (0, 1, "joint", 25), (0.3, 0.2, "threshold", 125)],
)
def test_the_survivor_wears_until_the_step_of_an_announced_failure(coupling, speed, kind, interval):
    assert_agrees(evaluator(pair(coupling, speed), kind, interval), 60_000)


@pytest.mark.slow
@pytest.mark.parametrize("kind", RULES)
def test_the_recursion_agrees_with_simulation_across_couplings_failures_and_structures(kind):
    costs = COSTS | {"inspection": 2, "downtime": 30, "degraded": 5}
    for coupling, *system in itertools.product((0.3, 3), ("hidden", "announced"), ("series", "parallel")):
        assert_agrees(evaluator(pair(coupling), kind, 12, *system, costs), 60_000)


@pytest.mark.parametrize(("speed", "failures"), [(1, "announced"), (0.1, "announced"), (0.1, "hidden")])
def test_the_chain_keeps_its_mass_and_runs_backward_as_it_runs_forward(speed, failures):
    axes, chain = evaluator(pair(2, speed), "optimal", 10 / speed, failures).recursion.layout(10 / speed, 1)
    random, shape = np.random.default_rng(0), [len(axis.nodes) + 1 for axis in axes]
    mass, value, running = random.random(shape), random.random(shape), np.zeros(shape)
    running[-1, :] = running[:, -1] = 1.0
    later, one_failed, both_failed = forward(chain, mass)
    assert later.sum() == pytest.approx(mass.sum(), rel=1e-9)
    expected = np.sum(later * value) + one_failed + both_failed
    assert np.sum(mass * backward(chain, value, running)) == pytest.approx(expected, rel=1e-9)


def test_value_iteration_says_when_it_has_not_converged(monkeypatch):
    document, wanted = model(wear={"shape": 0.004, "scale": 0.5}), plan("optimal", interval=1000)
    assert "converge" not in " ".join(cbmfit.optimize(document, wanted, jobs=1).warnings)
    monkeypatch.setattr(optimal, "MOST_ITERATIONS", 3)
    for result in (
        cbmfit.optimize(document, wanted, jobs=1),
        cbmfit.optimize(document, wanted, policies="optimal,threshold", jobs=1),
        cbmfit.sensitivity(document, wanted, vary={"costs.inspection": [4]}, jobs=1),
    ):
        assert "stopped before it converged" in " ".join(result.warnings)
