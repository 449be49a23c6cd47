"""What a maintenance rule is: a compiled function `decide(values, state, now)`, and what it declares about itself.

`values` and `state` are arrays with one record for each component. `values[i]` has the rule's decision values under
their declared names, and its `context`. `state[i]` has the fields of `STATE` below, and the rule's `memory`:

    @compiled_inline
    def threshold(values, state, now):
        for i in range(len(state)):
            state[i].inspect = state[i].due
            state[i].replace = state[i].due and state[i].reading >= values[i].preventive

The simulator calls it whenever a component's `interval` comes round. Levels and readings are on the scale of wear, so
they rise even when the user's readings fall.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from string import Formatter
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.readings import Floats
from cbmfit.core.schema import Record
from cbmfit.models.base import Mechanism

Records = NDArray[Any]
"""A structured array with one record for each component."""
Fields = Mapping[str, Any]
"""The names of a record's fields, and the NumPy type of each."""
Measure = Literal["time", "level", "state", "positive", "probability", "count"]
MOST_VISITS = 1000
"""How far ahead `Rule.next_action` looks."""

VALUES: Fields = {"interval": float}
"""What the values of every rule begin with. It is infinite where there are no regular visits."""
STATE: Fields = {
    # The simulator sets these. A rule may use a reading only if it inspects the component, or reacts to its failure.
    "due": bool,  # Its interval has come round.
    "failed": bool,
    "announced": bool,  # It is due because its failure was announced. See `Rule.hears_failures`.
    "reading": float,  # Infinite if it has failed.
    "measurement": float,  # The reading, even if it has failed.
    # The rule sets these. The first two are false at each call.
    "inspect": bool,
    "replace": bool,
    "wake_at": float,  # In the first record, when a rule that `wakes` is next to be called.
    # The simulator's own.
    "next_visit": float,  # Counted in intervals.
    "replacements": int,
    "spare_arrives": float,  # Zero unless a spare is on order.
}


def record_type(fields: Fields) -> np.dtype[Any]:
    """Return the type of a record with these fields, which are attributes in Python as in compiled code."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


def check_components(part: str, saved: Collection[str], names: Collection[str]) -> None:
    """Refuse a `part` of a saved policy that was made for other components than the model's."""
    if set(saved) != set(names):
        raise InputError(f"The policy's {part} is of {', '.join(saved)}, and the model of {', '.join(names)}.")


@dataclass(frozen=True, eq=False)
class Rule:
    """A kind of maintenance policy. A simple one gives only the first three fields."""

    decide: Callable[[Records, Records, float], None]
    values: Mapping[str, Measure]
    """The decision values, and what each measures."""
    sentence: str = ""
    """The instruction for one component, with `{name}`, `{beyond}`, its `{group}` and each decision value."""
    ending: tuple[str, ...] = ()
    """What is said once, after the sentences, with `{lead}`, `{watch}` and each probability."""

    # Where it applies, and what a plan may say.
    models: tuple[Mechanism, ...] = ("wear",)
    several: bool = False
    """Whether it needs several components to differ from a simpler rule."""
    options: tuple[str, ...] = ()
    """Its further keys in a policy table."""
    reference_model: type[Record] | None = None
    """The form of its option `model`, from which it works out probabilities or hazards."""
    failures: Literal["replaced", "repaired", "by costs"] = "replaced"
    """What becomes of a component that fails, which decides the costs that apply. The last leaves it to the plan."""
    own_ages: bool = False
    """Whether a rule for a hazard model replaces each component alone, and not all together."""
    watched_only: bool = False
    """Whether it never inspects the components that `watch` leaves out."""
    uses_copulas: bool = False
    """Whether its reference model also says how the components' increments depend on each other."""
    one_interval: bool = False
    """Whether all components must have the same interval."""
    may_skip: bool = False
    """Whether an interval may be infinite."""

    # How the simulator runs it.
    context: Fields = field(default_factory=dict)
    """Further fields of `values`, which `context.py` or a solver fills."""
    memory: Fields = field(default_factory=dict)
    """Further fields of `state`, which start at zero and keep whatever the rule writes."""
    resume: Callable[[Records, Records], None] | None = None
    """Sets the memory for advice on a unit in service, all of whose components have just been read."""
    reacts: bool = False
    """Whether it is also called at each failure."""
    counts_repairs: bool = False
    """Whether it is also called at each failure that the model would repair."""
    wakes: bool = False
    """Whether it is also called at time 0, and then at each `wake_at`."""
    hears_failures: bool = False
    """Whether a component whose failure was announced is due at any visit. A rule that may never look at it by itself
    needs this, as the stopped system would give it no other reason to."""

    # What the recursions may assume. A rule that declares none of these is simulated.
    control_limit: str | None = None
    """The decision value from which it replaces a component at inspections, if that is all that it does to one."""
    scheduled: bool = False
    """Whether it replaces at a fixed time without inspecting, so that the spare can be ordered ahead."""
    corrective_only: bool = False
    """Whether it replaces a component as soon as that fails, and does nothing else."""
    banded: bool = False
    """Whether it acts only on where the present readings lie among its levels, as the grid recursion needs."""

    # How it is searched.
    shared: tuple[str, ...] = ("interval",)
    """The values that the search for wear keeps the same for all components."""
    at_most: tuple[str, str] | None = None
    """A decision value, and another beyond which it makes no difference."""
    shortest: float = 1 / 2000
    """The shortest interval worth searching, in mean lives."""
    effort: int = 1
    """What a decision costs to simulate, against a simple rule's."""

    def __post_init__(self) -> None:
        if taken := [*VALUES.keys() & self.context, *STATE.keys() & self.memory]:
            raise ValueError(f"The field '{taken[0]}' belongs to the simulator. Give the rule's own another name.")
        if unknown := sorted(set(self.values.values()) - set(get_args(Measure))):
            raise ValueError(f"There is no measure '{unknown[0]}'. {suggest(unknown[0], get_args(Measure))}")
        known = ["name", "beyond", "group", *self.values]
        for _, placeholder, _, _ in Formatter().parse(self.sentence):
            if placeholder is not None and placeholder not in known:
                raise ValueError(f"The sentence cannot hold '{{{placeholder}}}'. {suggest(placeholder, known)}")

    @property
    def has_map(self) -> bool:
        """Whether it follows a map of actions, which value iteration finds for one or two components."""
        return "map" in self.options

    @property
    def by_subsystem(self) -> bool:
        """Whether it acts on the plan's subsystems."""
        return "subsystem" in self.context

    @cached_property
    def values_type(self) -> np.dtype[Any]:
        # Rules that share a function list their decision values in its context too, and so have one layout.
        decisions = {key: float for key in self.values if key not in self.context}
        return record_type({**VALUES, **decisions, **self.context})

    @cached_property
    def state_type(self) -> np.dtype[Any]:
        return record_type({**STATE, **self.memory})

    def new_values(self, components: int, /, **fields: ArrayLike) -> Records:
        """Return records with these fields. Decision values that are not given are NaN, and context is zero."""
        values = np.zeros(components, self.values_type)
        for key, value in {"interval": math.inf, **dict.fromkeys(self.values, math.nan), **fields}.items():
            values[key] = value
        return values

    def decisions(self, values: Records) -> Floats:
        """Return the decision values alone, with a row for each and a column for each component."""
        return np.array([values[key] for key in self.values], float).reshape(-1, len(values))

    def new_state(self, readings: Floats, failed: NDArray[np.bool_]) -> Records:
        """Return the state at a visit at which every component is due, with an empty memory."""
        state = np.zeros(readings.shape, self.state_type)
        state["due"], state["failed"], state["measurement"] = True, failed, readings
        state["reading"] = np.where(failed, math.inf, readings)
        return state

    def next_action(self, values: Records, readings: Floats, failed: NDArray[np.bool_]) -> tuple[str, Floats, float]:
        """Return what to do with a unit in service, a 1 for each component that it concerns, and how long from now.

        The `readings`, on the scale of wear, count as an inspection now.
        """
        state, intervals, now = self.new_state(readings, failed), values["interval"], 0.0
        if self.resume:
            self.resume(values, state)
        for _ in range(MOST_VISITS):
            visits = now / intervals
            state["due"] = np.isfinite(intervals) & (np.abs(visits - np.rint(visits)) < 1e-9)
            state["inspect"] = state["replace"] = False
            self.decide(values, state, now)
            if now and state["inspect"].any():
                return "inspect", (state["inspect"] | state["replace"]).astype(float), now
            if state["replace"].any():
                return "replace", state["replace"].astype(float), now
            now = float(((np.floor(visits + 1e-9) + 1) * intervals).min())
        return "go on", np.zeros(len(state)), math.inf
