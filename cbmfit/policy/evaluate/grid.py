"""The grid recursion: the long-run cost of a rule that looks at the present levels of one or two components.

The levels at inspections form a Markov chain, whose stationary law gives the expected tally of one interval. A search
uses coarse grids. A final figure is extrapolated from two finer ones, and is refused if they disagree.
"""

import itertools
import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import GAMMA, WIENER, ProcessParameters
from cbmfit.models.process.model import ProcessModel
from cbmfit.models.rate_state.model import RateStateModel
from cbmfit.models.rate_state.simulation import RateStateParameters, coupling_wear
from cbmfit.policy import costs
from cbmfit.policy.evaluate.grid_chain import STILL, Axis, Chain, make_chain, stationary
from cbmfit.policy.evaluate.renewal import NoRecursion
from cbmfit.policy.problem import Problem
from cbmfit.policy.rules import registry as rules
from cbmfit.policy.rules import state as rows
from cbmfit.policy.rules.action_map import ActionMap
from cbmfit.policy.rules.steady_wear import is_steady

COARSE = (32, 48)
FINAL = (2, 4)
"""The fineness of the two grids from which a final figure is extrapolated."""
MOST_SLICES = 120
MOST_DISAGREEMENT = 0.008


def markov_laws(problem: Problem) -> list[ProcessParameters]:
    """Each component's own wear per unit of time, if that is all there is to its future."""
    model = problem.model
    if isinstance(model, RateStateModel):
        rates = [(part, part.shape * part.scale / model.step) for part in model.components.values()]
        return [ProcessParameters(GAMMA, rate, rate * part.scale, noise_sd=part.noise_sd) for part, rate in rates]
    if not isinstance(model, ProcessModel):
        raise NoRecursion("the components' increments depend on each other")
    if not all(map(is_steady, model.components.values())):
        raise NoRecursion(
            "the model has a power trend, an onset or variation between units, so its levels are not Markov"
        )
    return [part.process_parameters() for part in model.components.values()]


class Grid:
    quick = False

    def __init__(self, problem: Problem, kind: str, laws: list[ProcessParameters] | None = None) -> None:
        """Given `laws` stand in for the model's own, and then the grid does its best where it would have refused."""
        if len(problem.names) > 2:
            raise NoRecursion("it handles one or two components")
        if not rules.RULES[kind].banded:
            raise NoRecursion(f"there is none for the {kind} policy of this model")
        if problem.lead_time(kind) and laws is None:
            raise NoRecursion("its grid does not hold the spares that are on order")
        self.problem, self.kind, self.strict = problem, kind, laws is None
        self.laws, self.count = laws or markov_laws(problem), len(problem.names)
        self.web: RateStateParameters | None = None
        if isinstance(problem.model, RateStateModel) and problem.model.rate_state_parameters().coupling.any():
            self.web = problem.model.rate_state_parameters()
        dynamics = problem.dynamics
        gaps = dynamics.limits - dynamics.starts
        # The time in which much can happen: the spread of a life, or the other's wear crossing much of the range.
        spreads = [
            math.sqrt(gap * law.variance / law.mean) / law.mean for gap, law in zip(gaps, self.laws, strict=True)
        ]
        self.pace = min(*spreads, dynamics.typical_lives.min()) / 4
        for i in range(self.count):
            if self.web and (worst := coupling_wear(self.web, i, dynamics.limits, dynamics.limits)):
                self.pace = min(self.pace, dynamics.step * gaps[i] / worst / 6)
        self.layout = lru_cache(maxsize=16)(self._layout)

    def _layout(self, interval: float, fineness: float) -> tuple[tuple[Axis, Axis], Chain]:
        dynamics = self.problem.dynamics
        slices = max(math.ceil(interval / max(self.pace, interval / (MOST_SLICES // 4 - 0.5))), 2)
        for cells in COARSE:
            ends = zip(self.laws, dynamics.starts, dynamics.limits, strict=True)
            axes = [Axis.of(law, start, limit, round(cells * fineness)) for law, start, limit in ends]
            if all(axis._replace(cell=axis.cell * fineness).resolves(interval / slices) for axis in axes):
                break
        else:
            if self.strict:
                raise NoRecursion("the wear is too steady for its grid")
        most_slices = round(interval / dynamics.step) if dynamics.step else MOST_SLICES
        if dynamics.step and fineness >= FINAL[0] and slices * FINAL[1] >= most_slices:
            slices = most_slices  # Extrapolation needs both grids to go step by step, or neither.
        slices = min(round(slices * fineness), most_slices)
        pair = axes[0], (*axes, STILL)[1]
        frozen = self.problem.announced and self.problem.needed == self.count
        return pair, make_chain(pair, self.web, dynamics.step, interval, slices, frozen)

    def estimate(self, values: Floats, fine: bool) -> Floats:
        return self._tally(values, 1.75 if fine else 1, 1e-5)

    def tally(self, values: Floats) -> Floats:
        """The expected tally of one interval, as a stack of one."""
        if self.kind != "periodic" and any(law.noise_sd for law in self.laws):
            raise NoRecursion("the readings are noisy")
        coarse, fine = (self._tally(values, fineness, 1e-8) for fineness in FINAL)
        first, second = (self.problem.prices.rate(each)[0] for each in (coarse, fine))
        if abs(first - second) > MOST_DISAGREEMENT * abs(second):
            raise NoRecursion("its result still changes with the grid")
        # The shift's error is in proportion to the cell, and the kernels' to its square.
        return np.asarray(np.maximum(fine + (fine - coarse) * (0.7 if self.web else 1 / 3), 0))

    def _tally(self, values: Floats, fineness: float, tolerance: float) -> Floats:
        if np.ptp(values[0]):
            raise NoRecursion("the components have different intervals")
        axes, chain = self.layout(float(values[0, 0]), fineness)
        edges, inspect, replace = _choices(self.kind, values.tobytes(), self.count)
        first, second = (_bands(axis, own) for axis, own in zip(axes, edges, strict=True))
        chances = np.array([first @ (replace[0] + 2 * replace[1] == action) @ second.T for action in range(4)])
        mass, one, both = stationary(chain, chances, (axes[0].new, axes[1].new), tolerance)
        if math.isnan(one):
            raise NoRecursion("the interval is too short for its grid")
        tally = decision_tallies(self.problem, inspect, replace)
        tally = np.tensordot(np.maximum(first.T @ mass @ second, 0), tally, 2)
        one_stops = self.problem.needed == self.count
        tally[[costs.TIME, costs.DOWN, costs.DEGRADED], 0] = values[0, 0], both + one * one_stops, one * (not one_stops)
        return np.asarray(np.maximum(tally[None], 0))


def decision_tallies(problem: Problem, inspect: NDArray[np.bool_], replace: NDArray[np.bool_]) -> Floats:
    """The tally of the decision in each cell, from flags by component and cell. The last row and column are failed."""
    failed = np.zeros(replace.shape, bool)
    failed[0, -1, :] = failed[1, :, -1] = True
    together, tally = replace[0] & replace[1], np.zeros((costs.ROWS, *replace.shape))
    tally[costs.INSPECTIONS] = inspect & ~(failed & problem.announced)
    tally[costs.PREVENTIVE], tally[costs.CORRECTIVE] = replace & ~failed, replace & failed
    tally[costs.JOINT_PREVENTIVE], tally[costs.JOINT_CORRECTIVE] = together & ~failed, together & failed
    tally[costs.ALONE], tally[costs.JOINT, 0] = replace & ~together, together
    return np.moveaxis(tally[:, : len(problem.names)], (0, 1), (2, 3))


@lru_cache(maxsize=8)
def _choices(kind: str, content: bytes, count: int) -> tuple[list[Floats], NDArray[np.bool_], NDArray[np.bool_]]:
    """The edges of the bands of readings that the rule tells apart, and whom it inspects and replaces in each pair."""
    rule, values = rules.RULES[kind], np.frombuffer(content).reshape(-1, count).copy()
    if len(values) > len(rule.values):
        edges = [own[:-1] for own in ActionMap.unpacked(values).edges]
    else:
        levels = values[[measure == "level" for measure in rule.values.values()]]
        edges = [np.unique(own[np.isfinite(own)]) for own in levels.T]
    edges += [np.empty(0)] * (2 - count)
    seen = [[-1e300, *own, rows.FAILED] for own in edges]
    flags, desk = np.zeros((2, 2, len(seen[0]), len(seen[1])), bool), np.ones((rows.MEMORY, count))
    for (a, x), (b, y) in itertools.product(*map(enumerate, seen)):
        desk[rows.SEEN], desk[rows.INSPECT :] = (x, y)[:count], 0.0
        rule.decide(values, desk, 0.0)
        flags[:, :count, a, b] = desk[[rows.INSPECT, rows.REPLACE]]
    return edges, flags[0], flags[1]


def _bands(axis: Axis, edges: Floats) -> Floats:
    """The chance that each node is read in each band. A node stands for the whole of its cell."""
    low, high = axis.nodes[:, None] - axis.cell / 2, axis.nodes[:, None] + axis.cell / 2
    if axis.law.family != WIENER:
        low[0] = axis.nodes[0]
    noise = max(axis.law.noise_sd, 1e-6 * axis.cell)
    ends = [(end - edges) / noise for end in (low, high)]
    lower, upper = (z * ndtr(z) + np.exp(-0.5 * np.minimum(np.abs(z), 30) ** 2) / math.sqrt(2 * math.pi) for z in ends)
    above = np.clip((upper - lower) * noise / (high - low), 0, 1)
    bands = np.zeros((len(axis.nodes) + 1, len(edges) + 2))
    bands[:-1, :-1], bands[-1, -1] = -np.diff(above, axis=1, prepend=1, append=0), 1
    return bands
