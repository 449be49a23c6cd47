"""The exact recursion for a model of states: the states of all components at inspections are one Markov chain."""

from functools import lru_cache, reduce

import numpy as np
from scipy.linalg import lstsq

from cbmfit.core.readings import Floats
from cbmfit.models.hazard.model import StatesModel
from cbmfit.policy import costs
from cbmfit.policy.evaluate.renewal import NoRecursion
from cbmfit.policy.problem import Problem

MOST_JOINT_STATES = 1024


class Markov:
    quick = True

    def __init__(self, problem: Problem, kind: str) -> None:
        assert isinstance(problem.model, StatesModel)
        chains, failed = problem.model.markov_chains(), problem.dynamics.limits.astype(int)
        if kind not in ("state-limit", "periodic", "run-to-failure"):
            raise NoRecursion(f"it does not know the {kind} rule")
        if problem.lead_time(kind):
            raise NoRecursion("its chain does not hold the spares that are on order")
        if len(chains.band_steps):
            raise NoRecursion("the transitions change with age")
        if np.prod(failed + 1.0) > MOST_JOINT_STATES:
            raise NoRecursion(f"the components have more than {MOST_JOINT_STATES:,} combinations of states")
        matrices: list[Floats] = []
        for own, limit in zip(chains.matrices[:, 0], failed, strict=True):  # All failed states are one, which is final.
            matrices.append(np.eye(limit + 1))
            matrices[-1][:limit] = np.column_stack([own[:limit, :limit], own[:limit, limit:].sum(axis=1)])
        self.problem, self.kind, self.sizes = problem, kind, failed + 1
        self.states = np.indices(self.sizes).reshape(len(failed), -1).T
        self.failed = self.states == failed
        down = (~self.failed).sum(axis=1) < problem.needed
        moves = np.where(
            (down & problem.announced)[:, None],
            np.eye(len(down)),
            reduce(lambda a, b: np.kron(a, b).astype(float), matrices),
        )
        # Two more columns add up the steps that begin with the system down, or degraded.
        self.step = np.block(
            [[moves, np.column_stack([down, ~down & self.failed.any(axis=1)])], [np.zeros((2, len(down))), np.eye(2)]]
        )
        self.over = lru_cache(maxsize=4)(lambda steps: np.linalg.matrix_power(self.step, steps)[:-2])

    def estimate(self, values: Floats, fine: bool) -> Floats:
        return self.tally(values)

    def tally(self, values: Floats) -> Floats:
        """The expected tally of one interval, as a stack of one."""
        unit, size = self.problem.dynamics.step, len(self.states)
        if len(values) and np.ptp(values[0]):
            raise NoRecursion("the components have different intervals")
        steps = round(values[0, 0] / unit) if len(values) else 1
        replace = self.failed | (self.states >= values[1] if self.kind == "state-limit" else self.kind == "periodic")
        over, after = self.over(steps), np.ravel_multi_index((self.states * ~replace).T, self.sizes)
        kept, places = np.unique(after, return_inverse=True)  # The law after a decision has far fewer states.
        balance = np.eye(len(kept))
        np.subtract.at(balance, places, over[kept, :size].T)
        balance[0] = 1.0
        law = lstsq(balance, np.eye(len(kept))[0], cond=1e-13, lapack_driver="gelsy")[0].clip(0)
        found = law @ over[kept, :size]
        together, tally = replace.sum(axis=1, keepdims=True) > 1, np.zeros((1, costs.ROWS, len(self.sizes)))
        flags = {
            costs.INSPECTIONS: ~(self.failed & self.problem.announced) & (self.kind == "state-limit"),
            costs.PREVENTIVE: replace & ~self.failed,
            costs.CORRECTIVE: self.failed,
            costs.JOINT_PREVENTIVE: replace & ~self.failed & together,
            costs.JOINT_CORRECTIVE: self.failed & together,
            costs.ALONE: replace & ~together,
        }
        for row, flag in flags.items():
            tally[0, row] = found @ flag
        tally[0, [costs.TIME, costs.DOWN, costs.DEGRADED], 0] = unit * np.array([steps, *(found @ over[after, size:])])
        tally[0, costs.JOINT, 0] = found @ together[:, 0]
        return tally
