"""The records through which a rule, the simulator and the advice exchange values."""

import math

import numpy as np
import pytest
from helpers import model, plan

import cbmfit
from cbmfit.core.compiled import compiled_inline
from cbmfit.policy.evaluate.monte_carlo import simulate_policy
from cbmfit.policy.optimize import make_problem
from cbmfit.policy.rules.action_map import OPTIMAL, ActionMap, holds_map
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.rules.rule import Rule

PAIR = model(a={"shape": 1.5, "scale": 0.3}, b={"shape": 0.8, "scale": 0.4})


def problem_for(kind, **values):
    return make_problem(cbmfit.load_model(PAIR), cbmfit.read_plan(plan(kind, **values)))


@compiled_inline
def every_third_visit(values, state, now):
    for i in range(len(state)):
        state[i].visits += state[i].due
        state[i].replace = state[i].visits == 3
        state[i].visits %= 3


def test_each_component_has_a_memory_of_its_own_in_the_simulator(monkeypatch):
    rule = Rule(every_third_visit, {"interval": "time"}, memory={"unused": (float, 5), "visits": int})
    monkeypatch.setitem(RULES, "third", rule)
    tallies = []
    for kind, interval in ("third", {"a": 2, "b": 3}), ("periodic", {"a": 6, "b": 9}):
        problem = problem_for(kind, interval=interval)
        tally = simulate_policy(problem, kind, problem.values(problem.plan.policy), 20_000, 1e8, 0)
        tallies.append(problem.prices.rate(tally))
    (counted, error), (scheduled, other_error) = tallies
    assert counted == pytest.approx(scheduled, abs=4 * math.hypot(error, other_error))


def test_the_simulator_refuses_the_values_of_another_rule():
    problem = problem_for("threshold", interval=2, preventive=5)
    with pytest.raises(TypeError, match="not the values of the opportunistic rule"):
        simulate_policy(problem, "opportunistic", problem.values(problem.plan.policy), 100, 1e6, 0)


def test_a_map_comes_back_from_the_values_and_is_followed():
    edges, actions = (np.array([4.0, math.inf]), np.array([2.0, 5.0, math.inf])), np.arange(12).reshape(3, 4) % 3
    unsolved = OPTIMAL.new_values(2, interval=7)
    values = ActionMap(edges, actions).packed(unsolved)
    assert holds_map(values) and not holds_map(unsolved)
    assert (ActionMap.unpacked(values).actions == actions).all()
    for readings, expected in [((1, 3), ("replace", [1, 0], 0)), ((4, 3), ("replace", [0, 1], 0))]:
        what, components, after = OPTIMAL.next_action(values, np.array(readings, float), np.zeros(2, bool))
        assert (what, components.tolist(), after) == expected
    assert OPTIMAL.next_action(values, np.ones(2), np.zeros(2, bool))[::2] == ("inspect", 7)
