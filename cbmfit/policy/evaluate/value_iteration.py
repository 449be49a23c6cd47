"""The best of all replacement rules at one interval, by relative value iteration on the grid.

The relative values h and the cost g of an interval solve, at all levels x,

    h(x) + g = min over actions a of [cost(x, a) + E h(levels at the next inspection)]
"""

import math
from typing import NamedTuple

import numpy as np

from cbmfit.policy.evaluate.base import NoRecursion, decision_tallies
from cbmfit.policy.evaluate.grid import Grid, failed_cells, markov_processes
from cbmfit.policy.evaluate.grid_chain import backward
from cbmfit.policy.problem import Problem
from cbmfit.policy.rules.action_map import ActionMap
from cbmfit.policy.rules.rule import Records
from cbmfit.policy.rules.steady_wear import approximation, noise_approximation, steady_processes

MOST_ITERATIONS, TOLERANCE = 3000, 3e-4
DAMPING = 0.2
"""The share of the old values that each iteration keeps, without which lives of regular length would make it cycle."""
NOT_CONVERGED = (
    "Value iteration stopped before it converged, so the map may not be the best, though the cost given is that of "
    "this map. Try a longer interval, or the threshold or opportunistic policy."
)


class Solution(NamedTuple):
    values: Records
    """The rule's values, with the map of actions if the rule has one."""
    converged: bool = True


class ValueIteration:
    """Finds maps of actions. `approximation` says in words how its grid departs from the model, if it does."""

    def __init__(self, problem: Problem) -> None:
        try:
            processes = markov_processes(problem)
            self.approximation = noise_approximation(processes)
        except NoRecursion:
            processes = steady_processes(problem.model, problem.dynamics)
            joint = problem.model.dependent_increments
            self.approximation = "as if the components wore independently" if joint else approximation(problem.model)
        if problem.plan.limits.lead_time:
            self.approximation = " and ".join(filter(None, [self.approximation, "as if there were no lead time"]))
        self.grid = Grid(problem, "optimal", [process.without_noise() for process in processes])

    def with_map(self, values: Records, fineness: float) -> Solution:
        """Find the best map for the interval in `values`, or the last one if value iteration does not converge."""
        problem, prices = self.grid.problem, self.grid.problem.prices
        axes, chain = self.grid.layout(float(values["interval"][0]), fineness)
        count, shape = len(problem.names), (len(axes[0].nodes) + 1, len(axes[1].nodes) + 1)
        failed, spare = failed_cells(shape, count), count - problem.needed
        running = np.where(failed.sum(axis=-1) > spare, prices.downtime, prices.degraded * failed.any(axis=-1))
        charges = np.full((4, *shape), math.inf)
        for action in range(2**count):
            replace = np.broadcast_to(action >> np.arange(count) & 1 > 0, failed.shape)
            split = prices.split(decision_tallies(True, replace, failed, problem.announced))
            charges[action] = np.where((failed & ~replace).sum(axis=-1) > spare, math.inf, sum(split.values()))
        value, (a, b) = np.zeros(shape), (axis.new for axis in axes)
        for _ in range(MOST_ITERATIONS):
            later = backward(chain, value, running)
            action_values = charges + np.stack(np.broadcast_arrays(later, later[a], later[:, b, None], later[a, b]))
            change = action_values.min(axis=0) - value
            value += (1 - DAMPING) * (change - change[a, b])
            converged = bool(np.ptp(change) <= TOLERANCE * abs(change[a, b]))  # An interval's cost is in this range.
            if converged:
                break
        actions = action_values.argmin(axis=0)
        edges = tuple(np.append(axis.nodes[:-1] + axis.cell / 2, math.inf) for axis in axes[:count])
        best = ActionMap(edges, actions if count == 2 else actions[:, 0]).merged()
        return Solution(best.packed(values), converged)
