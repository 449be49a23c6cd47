"""A map of actions: which components to replace for each combination of readings.

Each component's readings are cut into bands by rising `edges`. The last edge is infinite, so the last band is failure.
An action is a number whose bit i says that component i is replaced.

For the engines the map follows the rule's decision values as further rows: the number of edges, the edges, and then a
row of replacement flags for each cell.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.core.schema import FrozenDict
from cbmfit.models.dynamics import Scale

MOST_EDGES = 500


@dataclass(frozen=True, eq=False)
class ActionMap:
    edges: tuple[Floats, ...]
    """As wear."""
    actions: NDArray[np.int64]

    def merged(self) -> Self:
        """Without the edges across which nothing changes."""
        edges, actions = [], self.actions
        for axis, own in enumerate(self.edges):
            changes = np.moveaxis(np.diff(actions, axis=axis) != 0, axis, 0).reshape(len(own), -1).any(axis=1)
            changes[-1] = True
            edges.append(own[changes])
            actions = np.compress([True, *changes], actions, axis=axis)
        return type(self)(tuple(edges), actions)

    def packed(self, values: Floats) -> Floats:
        counts = [len(own) for own in self.edges]
        edges = np.column_stack([np.pad(own, (0, max(counts) - len(own))) for own in self.edges])
        return np.vstack([values[0], counts, edges, self.actions.reshape(-1, 1) >> np.arange(len(counts)) & 1])

    @classmethod
    def unpacked(cls, values: Floats) -> Self:
        counts = values[1].astype(int)
        actions = values[2 + counts.max() :].astype(np.int64) @ 2 ** np.arange(len(counts))
        return cls(tuple(values[2 : 2 + count, i] for i, count in enumerate(counts)), actions.reshape(counts + 1))

    def table(self, names: Sequence[str], scales: Sequence[Scale]) -> dict[str, Any]:
        """As a policy file holds it: edges in the user's units, and a digit for each action."""
        edges = {
            name: tuple(float(f"{level:.9g}") for level in scale.level(own[:-1]))
            for name, scale, own in zip(names, scales, self.edges, strict=True)
        }
        return {"edges": edges, "actions": tuple("".join(map(str, row)) for row in np.atleast_2d(self.actions))}

    @classmethod
    def of(cls, table: Mapping[str, Any], names: Sequence[str], scales: Sequence[Scale]) -> Self:
        if set(table["edges"]) != set(names):
            raise InputError(
                f"The policy's map is of {', '.join(table['edges'])}, and the model of {', '.join(names)}."
            )
        actions = np.array([list(map(int, row)) for row in table["actions"]])
        if list(table["edges"]) != list(names):
            actions = (actions >> 1 | (actions & 1) << 1).T
        edges = tuple(
            np.append(scale.wear(table["edges"][n]), math.inf) for n, scale in zip(names, scales, strict=True)
        )
        if any((own[1:] < own[:-1]).any() for own in edges):
            raise InputError("The edges of the policy's map must run from new to worn, as the model's levels do.")
        return cls(edges, actions[0] if len(names) == 1 else actions)


def checked_map(table: Any) -> Mapping[str, Any]:
    if not (isinstance(table, Mapping) and set(table) == {"edges", "actions"} and isinstance(table["edges"], Mapping)):
        raise ValueError("map must be a table of 'edges' by component and 'actions'")
    edges, rows = table["edges"], table["actions"]
    if len(edges) not in (1, 2) or not all(
        isinstance(own, list | tuple)
        and len(own) <= MOST_EDGES
        and all(type(edge) in (int, float) and abs(edge) < 1e300 for edge in own)
        for own in edges.values()
    ):
        raise ValueError(f"map.edges must hold up to {MOST_EDGES} numbers for each of one or two components")
    height, width = [1, *(len(own) + 2 for own in edges.values())][-2:]
    digits = "0123"[: 2 * len(edges)]
    if not (isinstance(rows, list | tuple) and len(rows) == height) or not all(
        isinstance(row, str) and len(row) == width and set(row) <= set(digits) for row in rows
    ):
        raise ValueError(f"map.actions must be {height} texts of {width} digits among {digits}")
    return FrozenDict(edges=FrozenDict({name: tuple(own) for name, own in edges.items()}), actions=tuple(rows))
