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

from cbmfit.models.coupled import Web, pressure
from cbmfit.models.law import GAMMA, WIENER, Law
from cbmfit.models.process import ProcessModel
from cbmfit.models.rate_state import RateStateModel
from cbmfit.policy import costs, rules
from cbmfit.policy import desk as rows
from cbmfit.policy.actions import ActionMap
from cbmfit.policy.chain import STILL, Axis, Chain, make_chain, stationary
from cbmfit.policy.recursion import NoRecursion
from cbmfit.policy.setting import Setting
from cbmfit.policy.steady import is_steady
from cbmfit.readings import Floats

COARSE = (32, 48)
FINAL = (2, 4)
"""The fineness of the two grids from which a final figure is extrapolated."""
MOST_SLICES = 120
MOST_DISAGREEMENT = 0.008


def markov_laws(setting: Setting) -> list[Law]:
    """Each component's own wear per unit of time, if that is all there is to its future."""
    model = setting.model
    if isinstance(model, RateStateModel):
        rates = [(part, part.shape * part.scale / model.step) for part in model.components.values()]
        return [Law(GAMMA, rate, rate * part.scale, noise_sd=part.noise_sd) for part, rate in rates]
    if not isinstance(model, ProcessModel):
        raise NoRecursion("the components' increments depend on each other")
    if not all(map(is_steady, model.components.values())):
        raise NoRecursion(
            "the model has a power trend, an onset or variation between units, so its levels are not Markov"
        )
    return [part._law() for part in model.components.values()]


class Grid:
    quick = False

    def __init__(self, setting: Setting, kind: str, laws: list[Law] | None = None) -> None:
        """Given `laws` stand in for the model's own, and then the grid does its best where it would have refused."""
        if len(setting.names) > 2:
            raise NoRecursion("it handles one or two components")
        if not rules.RULES[kind].banded:
            raise NoRecursion(f"there is none for the {kind} policy of this model")
        if setting.lead_time(kind) and laws is None:
            raise NoRecursion("its grid does not hold the spares that are on order")
        self.setting, self.kind, self.strict = setting, kind, laws is None
        self.laws, self.count = laws or markov_laws(setting), len(setting.names)
        self.web: Web | None = None
        if isinstance(setting.model, RateStateModel) and setting.model._web().coupling.any():
            self.web = setting.model._web()
        dynamics = setting.dynamics
        gaps = dynamics.limits - dynamics.starts
        # The time in which much can happen: the spread of a life, or the other's wear crossing much of the range.
        spreads = [
            math.sqrt(gap * law.variance / law.mean) / law.mean for gap, law in zip(gaps, self.laws, strict=True)
        ]
        self.pace = min(*spreads, dynamics.typical_lives.min()) / 4
        for i in range(self.count):
            if self.web and (worst := pressure(self.web, i, dynamics.limits, dynamics.limits)):
                self.pace = min(self.pace, dynamics.step * gaps[i] / worst / 6)
        self.layout = lru_cache(maxsize=16)(self._layout)

    def _layout(self, interval: float, fineness: float) -> tuple[tuple[Axis, Axis], Chain]:
        dynamics = self.setting.dynamics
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
        frozen = self.setting.announced and self.setting.needed == self.count
        return pair, make_chain(pair, self.web, dynamics.step, interval, slices, frozen)

    def estimate(self, values: Floats, fine: bool) -> Floats:
        return self._tally(values, 1.75 if fine else 1, 1e-5)

    def tally(self, values: Floats) -> Floats:
        """The expected tally of one interval, as a stack of one."""
        if self.kind != "periodic" and any(law.noise_sd for law in self.laws):
            raise NoRecursion("the readings are noisy")
        coarse, fine = (self._tally(values, fineness, 1e-8) for fineness in FINAL)
        first, second = (self.setting.prices.rate(each)[0] for each in (coarse, fine))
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
        tally = decision_tallies(self.setting, inspect, replace)
        tally = np.tensordot(np.maximum(first.T @ mass @ second, 0), tally, 2)
        one_stops = self.setting.needed == self.count
        tally[[costs.TIME, costs.DOWN, costs.DEGRADED], 0] = values[0, 0], both + one * one_stops, one * (not one_stops)
        return np.asarray(np.maximum(tally[None], 0))


def decision_tallies(setting: Setting, inspect: NDArray[np.bool_], replace: NDArray[np.bool_]) -> Floats:
    """The tally of the decision in each cell, from flags by component and cell. The last row and column are failed."""
    failed = np.zeros(replace.shape, bool)
    failed[0, -1, :] = failed[1, :, -1] = True
    together, tally = replace[0] & replace[1], np.zeros((costs.ROWS, *replace.shape))
    tally[costs.INSPECTIONS] = inspect & ~(failed & setting.announced)
    tally[costs.PREVENTIVE], tally[costs.CORRECTIVE] = replace & ~failed, replace & failed
    tally[costs.JOINT_PREVENTIVE], tally[costs.JOINT_CORRECTIVE] = together & ~failed, together & failed
    tally[costs.ALONE], tally[costs.JOINT, 0] = replace & ~together, together
    return np.moveaxis(tally[:, : len(setting.names)], (0, 1), (2, 3))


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
