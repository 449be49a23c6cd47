"""The best of all replacement rules at one interval, by relative value iteration on the grid."""

import math
from typing import NamedTuple

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.models.joint.base import JointModel
from cbmfit.policy.evaluate.grid import Grid, decision_tallies, markov_laws
from cbmfit.policy.evaluate.grid_chain import backward
from cbmfit.policy.evaluate.renewal import NoRecursion
from cbmfit.policy.problem import Problem
from cbmfit.policy.rules.action_map import ActionMap
from cbmfit.policy.rules.steady_wear import approximation, steady_laws

MOST_ITERATIONS, TOLERANCE = 3000, 3e-4
KEPT = 0.2
"""The share of the old values that each iteration keeps, without which lives of regular length would make it cycle."""
NOT_CONVERGED = (
    "Value iteration stopped before it converged, so the map may not be the best, though the cost given is that of "
    "this map. Try a longer interval, or the threshold or opportunistic policy."
)


class Solution(NamedTuple):
    values: Floats
    """The decision values, followed by the map of actions if the rule has one."""
    converged: bool = True


class Solver:
    def __init__(self, problem: Problem) -> None:
        try:
            laws = markov_laws(problem)
            self.approximation = "as if readings had no noise" if any(law.noise_sd for law in laws) else None
        except NoRecursion:
            laws = steady_laws(problem.model, problem.dynamics)
            joint = isinstance(problem.model, JointModel)
            self.approximation = "as if the components wore independently" if joint else approximation(problem.model)
        if problem.plan.limits.lead_time:
            self.approximation = " and ".join(filter(None, [self.approximation, "as if there were no lead time"]))
        self.grid = Grid(problem, "optimal", [law._replace(noise_sd=0.0) for law in laws])

    def with_map(self, values: Floats, fineness: float) -> Solution:
        """Find the best map for the interval in `values`, or the last one if value iteration does not converge."""
        problem, prices = self.grid.problem, self.grid.problem.prices
        axes, chain = self.grid.layout(float(values[0, 0]), fineness)
        count, shape = len(problem.names), (len(axes[0].nodes) + 1, len(axes[1].nodes) + 1)
        failed = np.indices(shape) == np.reshape(shape, (2, 1, 1)) - 1
        failed[count:] = False
        spare = count - problem.needed
        running = np.where(failed.sum(axis=0) > spare, prices.downtime, prices.degraded * failed.any(axis=0))
        charges = np.full((4, *shape), math.inf)
        for action in range(2**count):
            replace = np.broadcast_to(np.reshape([action & 1, action & 2], (2, 1, 1)) > 0, failed.shape)
            split = prices.split(decision_tallies(problem, np.ones(failed.shape, bool), replace))
            charges[action] = np.where((failed & ~replace).sum(axis=0) > spare, math.inf, sum(split.values()))
        value, (a, b) = np.zeros(shape), (axis.new for axis in axes)
        for _ in range(MOST_ITERATIONS):
            later = backward(chain, value, running)
            options = charges + np.stack(np.broadcast_arrays(later, later[a], later[:, b, None], later[a, b]))
            change = options.min(axis=0) - value
            value += (1 - KEPT) * (change - change[a, b])
            converged = bool(np.ptp(change) <= TOLERANCE * abs(change[a, b]))  # An interval's cost is in this range.
            if converged:
                break
        actions = options.argmin(axis=0)
        edges = tuple(np.append(axis.nodes[:-1] + axis.cell / 2, math.inf) for axis in axes[:count])
        best = ActionMap(edges, actions if count == 2 else actions[:, 0]).merged()
        return Solution(best.packed(values), converged)
