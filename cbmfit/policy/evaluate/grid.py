"""The grid recursion: the long-run cost of a rule that looks at the present levels of one or two components.

The levels at inspections form a Markov chain, whose stationary distribution gives the expected tally of one interval.
A search uses coarse grids. A final figure is extrapolated from two finer ones, and is refused if they disagree.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cbmfit.core.readings import Flags, Floats
from cbmfit.models.process.increments import WIENER, ProcessParameters
from cbmfit.models.rate_state.simulation import coupling_wear
from cbmfit.policy import costs
from cbmfit.policy.evaluate.base import NoRecursion, Recursion, common_interval, decision_tallies
from cbmfit.policy.evaluate.grid_chain import STILL, Axis, Chain, make_chain, stationary
from cbmfit.policy.problem import Problem
from cbmfit.policy.rules.action_map import ActionMap
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.rules.rule import Records, Rule
from cbmfit.policy.rules.steady_wear import is_steady

COARSE = (32, 48)
FINAL = (2, 4)
"""The fineness of the two grids from which a final figure is extrapolated."""
MOST_SLICES = 120
MOST_DISAGREEMENT = 0.008


def markov_processes(problem: Problem) -> list[ProcessParameters]:
    """Return each component's own process, or raise `NoRecursion` unless the levels are a Markov chain."""
    wear = problem.model.wear_processes()
    if not wear:
        raise NoRecursion(f"there is none for a {problem.model.kind} model")
    if problem.model.dependent_increments:
        raise NoRecursion("the components' increments depend on each other")
    if not all(is_steady(wear, i) for i in range(len(problem.names))):
        raise NoRecursion(
            "the model has a power trend, an onset or variation between units, so its levels are not Markov"
        )
    return wear.processes


class Grid(Recursion):
    """The recursion for one or two components, on a grid of their levels."""

    quick = False

    def __init__(self, problem: Problem, kind: str, stand_ins: list[ProcessParameters] | None = None) -> None:
        """Take the model's own processes, or else `stand_ins`, with which it approximates what it would refuse."""
        self.problem, self.rule, self.strict = problem, RULES[kind], stand_ins is None
        if len(problem.names) > 2:
            raise NoRecursion("it handles one or two components")
        if not self.rule.banded:
            raise NoRecursion(f"there is none for the {kind} policy of this model")
        if problem.lead_time(kind) and self.strict:
            raise NoRecursion("its grid does not hold the spares that are on order")
        self.processes, self.count = stand_ins or markov_processes(problem), len(problem.names)
        wear = problem.model.wear_processes()
        self.coupling = wear.coupling if wear and wear.coupling and wear.coupling.coupling.any() else None
        dynamics = problem.dynamics
        gaps = dynamics.limits - dynamics.starts
        # The time in which much can happen: the spread of a life, or the other's wear crossing much of the range.
        spreads = [
            math.sqrt(gap * process.variance / process.mean) / process.mean
            for gap, process in zip(gaps, self.processes, strict=True)
        ]
        self.time_scale = min(*spreads, dynamics.typical_lives.min()) / 4
        for i in range(self.count):
            if self.coupling and (worst := coupling_wear(self.coupling, i, dynamics.limits, dynamics.limits)):
                self.time_scale = min(self.time_scale, dynamics.step * gaps[i] / worst / 6)
        self.layout = lru_cache(maxsize=16)(self._layout)

    def _layout(self, interval: float, fineness: float) -> tuple[tuple[Axis, Axis], Chain]:
        """Return the axes of the grid, and the chain on it over one interval."""
        dynamics = self.problem.dynamics
        slices = max(math.ceil(interval / max(self.time_scale, interval / (MOST_SLICES // 4 - 0.5))), 2)
        for cells in COARSE:
            ends = zip(self.processes, dynamics.starts, dynamics.limits, strict=True)
            axes = [Axis.of(process, start, limit, round(cells * fineness)) for process, start, limit in ends]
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
        return pair, make_chain(pair, self.coupling, dynamics.step, interval, slices, frozen)

    def estimate(self, values: Records, fineness: float) -> Floats:
        return self._tally(values, fineness, 1e-5)

    def tally(self, values: Records) -> Floats:
        if not self.rule.scheduled and any(process.noise_sd for process in self.processes):
            raise NoRecursion("the readings are noisy")
        coarse, fine = (self._tally(values, fineness, 1e-8) for fineness in FINAL)
        first, second = (self.problem.prices.rate(each)[0] for each in (coarse, fine))
        if abs(first - second) > MOST_DISAGREEMENT * abs(second):
            raise NoRecursion("its result still changes with the grid")
        # The shift's error is in proportion to the cell, and the kernels' to its square.
        return np.asarray(np.maximum(fine + (fine - coarse) * (0.7 if self.coupling else 1 / 3), 0))

    def _tally(self, values: Records, fineness: float, tolerance: float) -> Floats:
        interval = common_interval(values)
        axes, chain = self.layout(interval, fineness)
        edges, inspect, replace = _decisions_by_band(self.rule, values.tobytes())
        first, second = map(_band_probabilities, axes, edges)
        actions = replace @ 2 ** np.arange(self.count)
        action_probabilities = np.array([first @ (actions == action) @ second.T for action in range(4)])
        mass, one_failed, both_failed = stationary(chain, action_probabilities, (axes[0].new, axes[1].new), tolerance)
        if math.isnan(one_failed):
            raise NoRecursion("the interval is too short for its grid")
        decisions = decision_tallies(inspect, replace, failed_cells(actions.shape, self.count), self.problem.announced)
        tally = np.tensordot(np.maximum(first.T @ mass @ second, 0), decisions, 2)
        tally[costs.TIME, 0], tally[costs.DOWN, 0] = interval, both_failed
        tally[costs.DOWN if self.problem.needed == self.count else costs.DEGRADED, 0] += one_failed
        return np.asarray(np.maximum(tally[None], 0))


def failed_cells(shape: tuple[int, ...], components: int) -> Flags:
    """Return whether each component has failed, in each cell of a grid whose last row and column are failure."""
    return np.asarray(np.moveaxis(np.indices(shape), 0, -1) == np.subtract(shape, 1))[..., :components]


class BandDecisions(NamedTuple):
    """What a rule does in each band of readings. A band is a range of readings within which it acts alike."""

    edges: list[Floats]
    """The edges of the bands on each axis."""
    inspect: Flags
    replace: Flags
    """These two go by the band on each axis, and then by component."""


@lru_cache(maxsize=8)
def _decisions_by_band(rule: Rule, content: bytes) -> BandDecisions:
    """Ask the rule, with the values in `content`, what it does in each pair of bands."""
    values = np.frombuffer(bytearray(content), rule.values_type)
    if rule.has_map:
        edges = [with_failure[:-1] for with_failure in ActionMap.unpacked(values).edges]
    else:
        levels = rule.decisions(values)[[measure == "level" for measure in rule.values.values()]]
        edges = [np.unique(column[np.isfinite(column)]) for column in levels.T]
    if len(values) == 1:
        edges.append(np.empty(0))
    lowest = [[-1e300, *axis, math.inf] for axis in edges]  # A reading in each band.
    readings = np.stack(np.meshgrid(*lowest, indexing="ij"), axis=-1)[..., : len(values)]
    states = rule.new_state(readings, np.isinf(readings))
    for state in states.reshape(-1, len(values)):
        rule.decide(values, state, 0.0)
    return BandDecisions(edges, states["inspect"].copy(), states["replace"].copy())


def _band_probabilities(axis: Axis, edges: Floats) -> Floats:
    """Return the probability that each node is read in each band. A node stands for the whole of its cell."""
    low, high = axis.nodes[:, None] - axis.cell / 2, axis.nodes[:, None] + axis.cell / 2
    if axis.process.family != WIENER:
        low[0] = axis.nodes[0]
    noise = max(axis.process.noise_sd, 1e-6 * axis.cell)
    above = _read_above(low, high, edges, noise)
    if spikes := axis.process.spike_probability:
        above += spikes * (_read_above(low, high, edges, math.hypot(noise, axis.process.spike_sd)) - above)
    bands = np.zeros((len(axis.nodes) + 1, len(edges) + 2))
    bands[:-1, :-1], bands[-1, -1] = -np.diff(above, axis=1, prepend=1, append=0), 1
    return bands


def _read_above(low: Floats, high: Floats, edges: Floats, noise: float) -> Floats:
    """Return the probability that a level between `low` and `high` is read above each edge, under normal noise."""
    ends = [(end - edges) / noise for end in (low, high)]
    lower, upper = (z * ndtr(z) + np.exp(-0.5 * np.minimum(np.abs(z), 30) ** 2) / math.sqrt(2 * math.pi) for z in ends)
    return np.asarray(np.clip((upper - lower) * noise / (high - low), 0, 1))
