"""What a model hands to the simulators: two compiled functions and their parameters.

`renew(parameters, state, keys, i)` makes component i new.
`advance(parameters, state, keys, dt)` lets the system wear for dt, or until a component fails if that is sooner,
and returns the time that passed. A model may also stop at a failure that it is about to repair. It leaves
in `READING` what an inspection would then read.

`parameters` and `state` have a row for each component, and `keys` holds the random key of each one's present life.
The first columns of `state` are named here; `REPAIRS` counts the failures that the present life was repaired after.
The rest are the model's own, and are zero when a system is first made new.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats

LEVEL, READING, FAILED, AGE, REPAIRS, OWN = range(6)
MAX_LEVEL = 1e100
"""A model that moves in steps may hold its levels here, so that they do not overflow."""

MATRIX = types.float64[:, ::1]
RENEW = types.FunctionType(types.void(MATRIX, MATRIX, types.uint64[::1], types.int64))
ADVANCE = types.FunctionType(types.float64(MATRIX, MATRIX, types.uint64[::1], types.float64))


class Scale(NamedTuple):
    """The map between the user's levels and wear, which always rises: `wear = sign * level`, or `sign * log(level)`."""

    sign: float
    log: bool

    def wear(self, level: ArrayLike) -> Floats:
        values = np.asarray(level, dtype=float)
        with np.errstate(divide="ignore"):
            return np.asarray(self.sign * (np.log(np.maximum(values, 0.0)) if self.log else values))

    def level(self, wear: ArrayLike) -> Floats:
        values = self.sign * np.asarray(wear, dtype=float)
        return np.asarray(np.exp(np.minimum(values, 700.0)) if self.log else values)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A model with its failure levels, in the form that the simulators run. Arrays go by component."""

    names: tuple[str, ...]
    renew: Callable[..., Any]
    advance: Callable[..., Any]
    parameters: Floats
    state_width: int
    scales: tuple[Scale, ...]
    starts: Floats
    """The wear of a new component."""
    limits: Floats
    """The wear at failure or, for a component that is `scattered`, a wear that few of its lives outlast."""
    typical_lives: Floats
    """The lives, to an order of magnitude. They size steps and search ranges, and enter no result."""
    step: float = 0.0
    """The length of a step, if the model moves in steps. Intervals must be multiples of it."""
    jump_rate: float = 0.0
    """The number of jumps in a unit of time, if the model is simulated jump by jump."""
    scattered: frozenset[int] = frozenset()
    """The components that fail at no fixed level. Only `FAILED` tells of their failure; their `limits` size ranges."""
    limit_column: int | None = None
    """The column of `parameters` that `advance` takes the wear at failure from, if a threshold may be put there."""
    step_work: float = 0.2
    """The cost of simulating one step or jump, counted in exact draws of any length."""
    advance_work: int = 1
    """The cost of one call of `advance` besides its steps and jumps, counted in the same way."""

    def __post_init__(self) -> None:
        for name, scale, start, limit in zip(self.names, self.scales, self.starts, self.limits, strict=True):
            if limit < start:
                raise unreachable(name, float(scale.level(start)), scale, float(scale.level(limit)))

    @property
    def fixed_limits(self) -> Floats:
        """The wear at which each component has surely failed, which is infinite if it is `scattered`."""
        return np.array([np.inf if i in self.scattered else limit for i, limit in enumerate(self.limits)])

    @property
    def threshold_column(self) -> int:
        """The column in which each life gets its random threshold, or -1 if none does. See `models/threshold/`."""
        return self.limit_column if self.scattered and self.limit_column is not None else -1

    @property
    def work(self) -> float:
        """The cost of simulating a unit of time, counted in exact draws of any length."""
        return self.step_work * (1 / self.step if self.step else self.jump_rate)

    @property
    def remedy(self) -> str:
        """The advice to give when that work is too much."""
        return "fit the model with a longer --step" if self.step else "use a gamma model, which needs no jumps"


def unreachable(name: str, start: float, scale: Scale, level: float, trend: bool = True) -> InputError:
    """Return the error for a failure level that a component does not wear towards."""
    moves = "has no trend" if not trend else "rises" if scale.sign > 0 else "falls"
    if scale.log:
        moves += " on a log scale"
    return InputError(
        f"'{name}' starts at {start:.4g} and {moves}, so it does not wear towards the "
        f"failure level {level:g}. Give the level in the readings' own units. If it is, the model shows no wear, "
        "and needs readings of lives that wore."
    )
