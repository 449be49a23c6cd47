"""The exact recursion for a model of states: the states of all components at inspections are one Markov chain.

The cost rate is the expected cost of an interval under the chain's stationary distribution, over the interval's length.
"""

from functools import lru_cache, reduce

import numpy as np
from scipy.linalg import lstsq

from cbmfit.core.readings import Floats
from cbmfit.models.hazard.simulation import MarkovChains
from cbmfit.policy import costs
from cbmfit.policy.evaluate.base import NoRecursion, Recursion, common_interval, decision_tallies
from cbmfit.policy.problem import Problem
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.rules.rule import Records

MOST_JOINT_STATES = 1024


class Markov(Recursion):
    """The recursion for chains that do not change with age, under a rule that treats each component by itself."""

    def __init__(self, problem: Problem, kind: str, chains: MarkovChains) -> None:
        self.problem, self.rule = problem, RULES[kind]
        failed_states = problem.dynamics.limits.astype(int)
        if self.rule.several or not (self.rule.control_limit or self.rule.scheduled or self.rule.corrective_only):
            raise NoRecursion(f"it does not know the {kind} rule")
        if problem.lead_time(kind):
            raise NoRecursion("its chain does not hold the spares that are on order")
        if len(chains.band_steps):
            raise NoRecursion("the transitions change with age")
        if np.prod(failed_states + 1.0) > MOST_JOINT_STATES:
            raise NoRecursion(f"the components have more than {MOST_JOINT_STATES:,} combinations of states")
        self.sizes = failed_states + 1
        self.states = np.indices(self.sizes).reshape(len(self.sizes), -1).T
        self.failed = self.states == failed_states
        down = (~self.failed).sum(axis=1) < problem.needed
        degraded = ~down & self.failed.any(axis=1)
        matrices = map(_absorbing, chains.matrices[:, 0], failed_states)
        transitions = reduce(lambda a, b: np.kron(a, b).astype(float), matrices)
        if problem.announced:
            transitions = np.where(down[:, None], np.eye(len(down)), transitions)
        # Two more columns add up the steps that begin with the system down, or degraded.
        one_step = np.block([[transitions, np.column_stack([down, degraded])], [np.zeros((2, len(down))), np.eye(2)]])
        self.transitions_over = lru_cache(maxsize=4)(lambda steps: np.linalg.matrix_power(one_step, steps)[:-2])

    def tally(self, values: Records) -> Floats:
        rule, step, size = self.rule, self.problem.dynamics.step, len(self.states)
        steps = 1 if rule.corrective_only else round(common_interval(values) / step)
        replace = self.failed | (self.states >= values[rule.control_limit] if rule.control_limit else rule.scheduled)
        transitions = self.transitions_over(steps)
        after_decision = np.ravel_multi_index((self.states * ~replace).T, self.sizes)
        # The stationary distribution is solved for just after a decision, when there are far fewer states.
        reachable, places = np.unique(after_decision, return_inverse=True)
        balance = np.eye(len(reachable))
        np.subtract.at(balance, places, transitions[reachable, :size].T)
        balance[0] = 1.0
        stationary = lstsq(balance, np.eye(len(reachable))[0], cond=1e-13, lapack_driver="gelsy")[0].clip(0)
        at_inspection = stationary @ transitions[reachable, :size]
        decisions = decision_tallies(bool(rule.control_limit), replace, self.failed, self.problem.announced)
        tally = np.tensordot(at_inspection, decisions, 1)
        steps_down, steps_degraded = at_inspection @ transitions[after_decision, size:]
        tally[[costs.TIME, costs.DOWN, costs.DEGRADED], 0] = step * np.array([steps, steps_down, steps_degraded])
        return tally[None]


def _absorbing(matrix: Floats, failed: int) -> Floats:
    """Return a transition matrix in which the states from `failed` on are one, which is never left."""
    merged = np.eye(failed + 1)
    merged[:failed] = np.column_stack([matrix[:failed, :failed], matrix[:failed, failed:].sum(axis=1)])
    return merged
