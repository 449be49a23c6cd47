"""The decision values that a search may move, each mapped to the range 0 to 1."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats
from cbmfit.models.sampling import sample_lives
from cbmfit.policy.plan import Range, by_component
from cbmfit.policy.problem import Problem, as_saved
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.rules.rule import Records

LONGEST = 6.0
"""The longest interval, in mean lives."""
WIDEST = 100.0
"""The widest range of levels, as a multiple of that from new to failed."""
INITIAL_PROBABILITIES = {"preempt": 0.1, "postpone": 0.01, "replace_above": 0.5, "inspect_above": 0.1, "risk": 0.05}
"""Where the search of each probability starts. Any other starts at 0.1."""


@dataclass(frozen=True)
class Variable:
    """One free number, in the user's units, for one decision value of one or more components."""

    key: str
    components: tuple[int, ...]
    measure: str
    low: float
    high: float
    step: float
    logarithmic: bool
    given: bool
    """Whether the plan gave the range."""
    multiples: tuple[float, ...] = ()
    """The multiple of the value that each of its components gets, if they are not all 1."""
    choices: tuple[float, ...] = ()
    """The only values that it can take, in rising order, if they are no grid."""

    def __post_init__(self) -> None:
        if self.step < 1e-15 * abs(self.high - self.low) and self.measure != "count":  # So fine a grid is none.
            object.__setattr__(self, "step", 0.0)

    @property
    def is_time(self) -> bool:
        return self.measure == "time"

    @property
    def _power(self) -> int:
        """The power of the position, which spreads small probabilities further apart than large ones."""
        return 3 if self.measure == "probability" and not self.given else 1

    def label(self, names: Sequence[str]) -> str:
        """Return its key, with its components unless it is for all of these `names`."""
        if len(self.components) == len(names):
            return self.key
        return f"{self.key}.{'+'.join(names[i] for i in self.components)}"

    def overlaps(self, other: "Variable") -> bool:
        return not set(self.components).isdisjoint(other.components)

    def up_to(self, high: float) -> "Variable":
        """Return the variable with its range ending at a round value near `high`, on the grid if there is one."""
        return replace(self, high=max(self.low, self.value(self.tidy(self.position(high), 2))))

    def value(self, position: float) -> float:
        position = min(max(position, 0.0), 1.0)
        if self.logarithmic:
            value = self.low * math.pow(self.high / self.low, position)
        else:
            value = self.low + position**self._power * (self.high - self.low)
        if self.choices:
            return min(self.choices, key=lambda choice: abs(math.log(choice / value)))
        if not self.step:
            return value
        first = min(self.low, self.high)
        return first + self.step * min(round((value - first) / self.step), self.points - 1)

    def position(self, value: float) -> float:
        if self.low == self.high:
            return 0.0
        if self.logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return math.pow((value - self.low) / (self.high - self.low), 1 / self._power)

    def _nearest_position(self, value: float) -> float:
        lowest, highest = sorted((self.low, self.high))
        return self.position(min(max(value, lowest), highest))

    @property
    def points(self) -> int:
        """The number of values on its grid."""
        return int(abs(self.high - self.low) / self.step + 1e-9) + 1

    def moved(self, position: float, by: float) -> float:
        """Return the position moved `by` so much, and at least to the next point of any grid."""
        target = min(max(position + by, 0.0), 1.0)
        if self.choices and self.value(target) == self.value(position):
            place = self.choices.index(self.value(position)) + (1 if by > 0 else -1)
            return self.position(self.choices[min(max(place, 0), len(self.choices) - 1)])
        if self.step and self.value(target) == self.value(position):
            value = self.value(position) + math.copysign(self.step, by * (self.high - self.low))
            target = self._nearest_position(value)
        return target

    def tidy(self, position: float, digits: int, down: bool = False) -> float:
        """Return the position of the value rounded to so many digits of itself or, for a level, of its range.

        `down` rounds towards the lower position, which is the safer one.
        """
        value = self.value(position)
        by_value = self.logarithmic and (self.is_time or not 0.5 < self.high / self.low < 2)
        size = value if by_value else self.high - self.low
        size = 10 * value if self.measure == "probability" else size
        if self.step or self.choices or position in (0.0, 1.0) or not size:
            return position
        places = digits - 1 - math.floor(math.log10(abs(size)))
        rounded = round(value, places)
        if down and (rounded - value) * (self.high - self.low) > 0:
            rounded -= math.copysign(10.0**-places, self.high - self.low)
        return min(max(self._nearest_position(rounded), 0.0), 1.0)


class Space:
    """The values that a policy table leaves open. The plan's ranges and intervals bind only the plan's own policy."""

    def __init__(
        self, problem: Problem, policy: Mapping[str, Any], mean_lives: Floats, shared: Sequence[str] | None
    ) -> None:
        """`shared` replaces the rule's default, unless the table has its own."""
        self.problem, self.kind, self.mean_lives = problem, policy["kind"], mean_lives
        plan, rule, names, from_plan = problem.plan, RULES[self.kind], problem.names, policy is problem.plan.policy
        self.fixed = problem.values(policy)
        shared = policy.get("shared", rule.shared if shared is None else shared)
        if rule.one_interval:
            shared = (*shared, "interval")
        self.variables: list[Variable] = []
        self.possible = plan.limits.intervals if from_plan else ()
        for key, measure in rule.values.items():
            ranges = by_component(plan, names, f"search.{key}", plan.search.get(key) if from_plan else None)
            free = tuple(int(i) for i in np.flatnonzero(np.isnan(self.fixed[key])))
            for group in self._groups(free, measure, key in shared or measure == "probability"):
                given = {found for i in group if (found := ranges[i]) is not None}
                if len(given) > 1:
                    raise InputError(f"The plan's search.{key} differs by component, but policy.shared keeps it equal.")
                self.variables.append(self._variable(key, measure, group, given.pop() if given else None))

    def _groups(self, free: tuple[int, ...], measure: str, shared: bool) -> list[tuple[int, ...]]:
        """Return the components that get one value: all, those of a subsystem with like levels, or each alone."""
        dynamics, groups = self.problem.dynamics, dict[object, list[int]]()
        subsystems = self.problem.context.groups(self.kind) if RULES[self.kind].by_subsystem else [[i] for i in free]
        for number, members in enumerate(subsystems):
            for i in (i for i in members if i in free):
                mark = number if measure == "time" else (number, dynamics.scales[i], dynamics.limits[i])
                groups.setdefault(None if shared else mark, []).append(i)
        return list(map(tuple, groups.values()))

    def _variable(self, key: str, measure: str, group: tuple[int, ...], given: Range | None) -> Variable:
        dynamics, lives = self.problem.dynamics, self.mean_lives[list(group)]
        if measure == "probability":
            low, high, step = given or (0.0, 1.0, 0.0)
            low, high = (self.problem.checked(f"search.{key}", measure, group[0], end) for end in (low, high))
            return Variable(key, group, measure, low, high, step, False, given is not None)
        if measure == "time" and self.possible:
            choices = tuple(x for x in self.possible if not given or given[0] <= x <= given[1])
            if not choices:
                raise InputError(f"None of the plan's limits.intervals lies within its search.{key}.")
            return Variable(key, group, measure, choices[0], choices[-1], 0.0, True, True, choices=choices)
        if measure == "time":
            shortest = max(RULES[self.kind].shortest * lives.min(), 2.01e-5 * dynamics.typical_lives.max())
            low, high, step = given or (float(f"{shortest:.3g}"), float(f"{LONGEST * lives.max():.3g}"), 0.0)
            low = low or step or shortest
            if unit := dynamics.step:
                low, high = unit * max(math.ceil(low / unit - 1e-4), 1), unit * max(math.floor(high / unit + 1e-4), 1)
                step = self.problem.checked(f"search.{key} step", measure, group[0], low + (step or unit)) - low
            if given:
                for end in low, high:
                    self.problem.checked(f"search.{key}", measure, group[0], end)
            return Variable(key, group, measure, low, max(low, high), step, True, given is not None)
        sign = dynamics.scales[group[0]].sign
        if any(dynamics.scales[i].sign != sign for i in group):
            raise InputError(f"policy.shared keeps {key} equal, but some components rise and others fall.")
        ends = [float(dynamics.scales[i].level(end[i])) for i in group for end in (dynamics.starts, dynamics.limits)]
        low, high, step = given or (min(ends), max(ends), 0.0)
        if high - low > WIDEST * (max(ends) - min(ends)):
            raise InputError(
                f"The plan's search.{key} runs from {low:g} to {high:g}, but the levels of a life lie from "
                f"{min(ends):.4g} to {max(ends):.4g}. Narrow it, or leave it out."
            )
        step = max(round(step), 1) if measure == "state" else step
        logarithmic = low > 0 and all(dynamics.scales[i].log for i in group)
        low, high = (low, high) if sign > 0 else (high, low)
        return Variable(key, group, measure, low, high, step, logarithmic, given is not None)

    def values(self, point: Floats) -> Records:
        """Return the rule's records at a point."""
        values = self.fixed.copy()
        for variable, position in zip(self.variables, point, strict=True):
            value = variable.value(position)
            for i, times in zip_longest(variable.components, variable.multiples, fillvalue=1):
                saved, scale = as_saved(value * times), self.problem.dynamics.scales[i]
                values[variable.key][i] = scale.wear(saved) if variable.measure == "level" else saved
        if pair := RULES[self.kind].at_most:
            lesser, greater = (values[key] for key in pair)
            np.minimum(lesser, greater, out=lesser, where=np.isnan(self.fixed[pair[0]]))
        return values

    def point(self, values: Records, interval: float | None = None) -> Floats:
        """Return the nearest point to these values, but with this interval if one is given."""
        positions = []
        for variable in self.variables:
            i = variable.components[0]
            value = interval if interval and variable.is_time else values[variable.key][i]
            if variable.measure == "level":
                value = float(self.problem.dynamics.scales[i].level(value))
            positions.append(variable.position(value))
        return np.asarray(np.clip(positions, 0, 1))

    @property
    def times(self) -> list[int]:
        """The indices of the variables that are intervals."""
        return [j for j, variable in enumerate(self.variables) if variable.is_time]

    def within_a_life(self) -> "Space":
        """Return the space with a cap of one life on each interval whose range the plan does not give.

        The life is the mean one of the component whose failure brings the system down.
        """
        space, spare = copy(self), len(self.problem.names) - self.problem.needed

        def capped(variable: Variable) -> Variable:
            lives = np.sort(self.mean_lives[list(variable.components)])
            return variable.up_to(lives[min(spare, len(lives) - 1)])

        space.variables = [capped(each) if each.is_time and not each.given else each for each in self.variables]
        return space

    def locked(self, multiples: Sequence[float]) -> "Space":
        """Return the space with its intervals as these multiples of one. Infinity means never inspected."""
        space, times = copy(self), [self.variables[j] for j in self.times]
        each = {i: float(m) for variable, m in zip(times, multiples, strict=True) for i in variable.components}
        kept, never = {i: m for i, m in each.items() if m < math.inf}, [i for i, m in each.items() if m == math.inf]
        low, high = min(own.low for own in times), max(own.high for own in times) / max(kept.values())
        space.fixed, space.variables = self.fixed.copy(), []
        space.fixed["interval"][never] = math.inf
        for variable in self.variables:
            idle = set(variable.components) <= set(never) or (variable.measure == "probability" and len(kept) == 1)
            if variable is times[0]:
                space.variables.append(
                    replace(variable, components=tuple(kept), multiples=tuple(kept.values()), low=low, high=high)
                )
            elif idle and not variable.is_time:
                components, lowest = list(variable.components), self.values(np.zeros(len(self.variables)))
                space.fixed[variable.key][components] = lowest[variable.key][components]
            elif not variable.is_time:
                space.variables.append(variable)
        return space

    def settled(self, point: Floats) -> Floats:
        """Return the point of the same policy at which no value lies beyond its `Rule.at_most`, where cost is flat."""
        pair, point = RULES[self.kind].at_most, point.copy()
        for j, variable in enumerate(self.variables):
            if pair and variable.key == pair[0] and len(variable.components) == 1 and not variable.step:
                i = variable.components[0]
                level = float(self.problem.dynamics.scales[i].level(self.values(point)[variable.key][i]))
                point[j] = min(point[j], max(variable.position(level), 0.0))
        return point

    def scan(self) -> list[float]:
        """Return the positions of the intervals to try, longest first.

        The cost has a dip for each number of inspections in a life, so they lie close until the spread of the lives
        has blurred those dips.
        """
        times = [variable for variable in self.variables if variable.is_time]
        if not times:
            return [0.0]
        lead, lives = times[0], self.mean_lives[list(times[0].components)]
        sampled = sample_lives(self.problem.dynamics, 400, seed_key(0, 14))
        early, late = np.quantile(sampled, [0.25, 0.75], method="lower")
        values, value, blurred = [lead.low], lead.high, np.clip((late - early) / 2, lives.min() / 8, lives.min() / 3)
        while value > lead.low:
            values.append(value)
            value /= 1.06 if blurred < value < 1.6 * lives.max() else 1.3
        if lead.step and lead.points <= 60:
            values = [lead.low + lead.step * k for k in range(lead.points)]
        values = list(lead.choices) or values
        return sorted({lead.position(lead.value(lead.position(value))) for value in values}, reverse=True)
