"""The rule that follows a map of actions, which says which components to replace for each combination of readings.

Each component's readings are cut into bands by rising `edges`. The last edge is infinite, so the last band is failure.
An action is a number whose bit i says that component i is replaced. `evaluate/value_iteration.py` finds the best map.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.core.schema import FrozenDict
from cbmfit.models.dynamics import Scale
from cbmfit.policy.rules.rule import Records, Rule, check_components

MOST_EDGES = 500


@compiled_inline
def follow_map(values: Records, state: Records, now: float) -> None:
    cell = 0
    for i in range(len(state)):
        band = 0
        while band < values[i].edge_count and state[i].reading >= values[i].edges[band]:
            band += 1
        cell = cell * (values[i].edge_count + 1) + band
    for i in range(len(state)):
        state[i].inspect, state[i].replace = True, values[i].replace_in[cell] > 0


OPTIMAL = Rule(
    follow_map,
    {"interval": "time"},
    "Inspect {name} every {interval}, and follow the map of actions.",
    options=("map",),
    one_interval=True,
    context={"edge_count": int, "edges": (float, MOST_EDGES + 1), "replace_in": (np.uint8, (MOST_EDGES + 2) ** 2)},
    banded=True,
)


def holds_map(values: Records) -> bool:
    """Return whether a map has been put into the values of the rule that follows one."""
    return bool(values["edge_count"].any())


@dataclass(frozen=True, eq=False)
class ActionMap:
    """The edges of each component's bands, and the action in each combination of bands."""

    edges: tuple[Floats, ...]
    """The edges are on the scale of wear."""
    actions: NDArray[np.int64]

    def merged(self) -> Self:
        """Return the map without the edges across which nothing changes."""
        kept, actions = [], self.actions
        for axis, edges in enumerate(self.edges):
            changes = np.moveaxis(np.diff(actions, axis=axis) != 0, axis, 0).reshape(len(edges), -1).any(axis=1)
            changes[-1] = True
            kept.append(edges[changes])
            actions = np.compress([True, *changes], actions, axis=axis)
        return type(self)(tuple(kept), actions)

    def packed(self, values: Records) -> Records:
        """Return the values of the rule that follows this map, at the interval in `values`."""
        values = OPTIMAL.new_values(len(values), interval=values["interval"], edge_count=list(map(len, self.edges)))
        for i, edges in enumerate(self.edges):
            values["edges"][i, : len(edges)] = edges
            values["replace_in"][i, : self.actions.size] = self.actions.ravel() >> i & 1
        return values

    @classmethod
    def unpacked(cls, values: Records) -> Self:
        """Return the map that `packed` put into these values."""
        counts = values["edge_count"]
        actions = 2 ** np.arange(len(counts)) @ values["replace_in"][:, : np.prod(counts + 1)]
        return cls(tuple(values["edges"][i, :count] for i, count in enumerate(counts)), actions.reshape(counts + 1))

    def table(self, names: Sequence[str], scales: Sequence[Scale]) -> dict[str, Any]:
        """Return the map as a policy file holds it: edges in the user's units, and a digit for each action."""
        edges = {
            name: tuple(float(f"{level:.9g}") for level in scale.level(wear[:-1]))
            for name, scale, wear in zip(names, scales, self.edges, strict=True)
        }
        return {"edges": edges, "actions": tuple("".join(map(str, row)) for row in np.atleast_2d(self.actions))}

    @classmethod
    def of(cls, table: Mapping[str, Any], names: Sequence[str], scales: Sequence[Scale]) -> Self:
        """Return the map in a policy file, for a model with these components."""
        check_components("map", table["edges"], names)
        actions = np.array([list(map(int, row)) for row in table["actions"]])
        if list(table["edges"]) != list(names):
            actions = (actions >> 1 | (actions & 1) << 1).T
        edges = tuple(
            np.append(scale.wear(table["edges"][n]), math.inf) for n, scale in zip(names, scales, strict=True)
        )
        if any((wear[1:] < wear[:-1]).any() for wear in edges):
            raise InputError("The edges of the policy's map must run from new to worn, as the model's levels do.")
        return cls(edges, actions[0] if len(names) == 1 else actions)


def checked_map(table: Any) -> Mapping[str, Any]:
    """Return a policy file's map as a frozen table, or raise ValueError if it is malformed."""
    if not (isinstance(table, Mapping) and set(table) == {"edges", "actions"} and isinstance(table["edges"], Mapping)):
        raise ValueError("map must be a table of 'edges' by component and 'actions'")
    edges, rows = table["edges"], table["actions"]
    if len(edges) not in (1, 2) or not all(
        isinstance(levels, list | tuple)
        and len(levels) <= MOST_EDGES
        and all(type(edge) in (int, float) and abs(edge) < 1e300 for edge in levels)
        for levels in edges.values()
    ):
        raise ValueError(f"map.edges must hold up to {MOST_EDGES} numbers for each of one or two components")
    height, width = [1, *(len(levels) + 2 for levels in edges.values())][-2:]
    digits = "0123"[: 2 * len(edges)]
    if not (isinstance(rows, list | tuple) and len(rows) == height) or not all(
        isinstance(row, str) and len(row) == width and set(row) <= set(digits) for row in rows
    ):
        raise ValueError(f"map.actions must be {height} texts of {width} digits among {digits}")
    return FrozenDict(edges=FrozenDict({name: tuple(levels) for name, levels in edges.items()}), actions=tuple(rows))
