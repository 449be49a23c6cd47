"""The best of all replacement rules at one interval, by relative value iteration on the grid."""

import math

import numpy as np

from cbmfit.models.law import Law
from cbmfit.models.process import ProcessModel
from cbmfit.models.random import seed_key
from cbmfit.models.sampling import sample_lives
from cbmfit.policy.actions import ActionMap
from cbmfit.policy.chain import backward
from cbmfit.policy.grid import Grid, decision_tallies, markov_laws
from cbmfit.policy.recursion import NoRecursion
from cbmfit.policy.setting import Setting
from cbmfit.readings import Floats

MOST_ITERATIONS, TOLERANCE = 3000, 3e-4
KEPT = 0.2
"""The share of the old values that each iteration keeps, without which lives of regular length would make it cycle."""


class Solver:
    def __init__(self, setting: Setting) -> None:
        self.approximation: str | None = None
        try:
            laws = markov_laws(setting)
            if any(law.noise_sd for law in laws):
                self.approximation = "as if readings had no noise"
        except NoRecursion:
            laws = _steady_stand_ins(setting)
            self.approximation = "for steady wear with lives of the same mean and spread"
        self.grid = Grid(setting, "optimal", [law._replace(noise_sd=0.0) for law in laws])

    def with_map(self, values: Floats, fineness: float) -> Floats:
        """The decision values, followed by the best map for their interval."""
        setting, prices = self.grid.setting, self.grid.setting.prices
        axes, chain = self.grid.layout(float(values[0, 0]), fineness)
        count, shape = len(setting.names), (len(axes[0].nodes) + 1, len(axes[1].nodes) + 1)
        failed = np.indices(shape) == np.reshape(shape, (2, 1, 1)) - 1
        failed[count:] = False
        spare = count - setting.needed
        running = np.where(failed.sum(axis=0) > spare, prices.downtime, prices.degraded * failed.any(axis=0))
        charges = np.full((4, *shape), math.inf)
        for action in range(2**count):
            replace = np.broadcast_to(np.reshape([action & 1, action & 2], (2, 1, 1)) > 0, failed.shape)
            split = prices.split(decision_tallies(setting, np.ones(failed.shape, bool), replace))
            charges[action] = np.where((failed & ~replace).sum(axis=0) > spare, math.inf, sum(split.values()))
        value, (a, b) = np.zeros(shape), (axis.new for axis in axes)
        for _ in range(MOST_ITERATIONS):
            later = backward(chain, value, running)
            options = charges + np.stack(np.broadcast_arrays(later, later[a], later[:, b, None], later[a, b]))
            change = options.min(axis=0) - value
            value += (1 - KEPT) * (change - change[a, b])
            if np.ptp(change) <= TOLERANCE * abs(change[a, b]):  # The cost of an interval lies within this range.
                break
        actions = options.argmin(axis=0)
        edges = tuple(np.append(axis.nodes[:-1] + axis.cell / 2, math.inf) for axis in axes[:count])
        return ActionMap(edges, actions if count == 2 else actions[:, 0]).merged().packed(values)


def _steady_stand_ins(setting: Setting) -> list[Law]:
    model, dynamics, laws = setting.model, setting.dynamics, []
    assert isinstance(model, ProcessModel)
    for i, (name, part) in enumerate(model.components.items()):
        level, gap = float(dynamics.scales[i].level(dynamics.limits[i])), dynamics.limits[i] - dynamics.starts[i]
        lives = sample_lives(model._watching(name, level), 4000, seed_key(0, 50))
        lives = np.minimum(lives, 20 * np.median(lives))
        rate = gap / lives.mean()
        laws.append(Law(part.family, rate, lives.var() * rate**2 / lives.mean()))
    return laws
