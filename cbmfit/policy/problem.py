"""A plan laid over a model: every name resolved, every number in an array by component."""

import math
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.core.text import listed
from cbmfit.models.base import Model
from cbmfit.models.dynamics import Dynamics
from cbmfit.policy.costs import Prices, prices
from cbmfit.policy.evaluate.work import time_range
from cbmfit.policy.plan import Plan, by_component, find_component, subsystems
from cbmfit.policy.rules.action_map import ActionMap, holds_map
from cbmfit.policy.rules.context import RuleContext
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.rules.rule import Records

NamedValues = Mapping[str, Floats]
"""Each decision value, by component. One that never calls for a replacement is infinite."""
MOST_DRAW_VALUES = 2e6
"""The most numbers in the parameters of all the draws that are simulated together."""


def as_saved(value: float) -> float:
    """Return a decision value as a policy table holds it, so that the policy costed is the one reported."""
    return float(f"{value:.12g}") + 0.0


def failure_levels(
    plan: Plan, names: tuple[str, ...], required: bool = True, learnt: Collection[str] = ()
) -> list[float]:
    """Return each component's failure level, or NaN where there is none. None is required of those `learnt`."""
    levels = by_component(plan, names, "system.failure_level", plan.system.failure_level)
    missing = [name for name, level in zip(names, levels, strict=True) if level is None and name not in learnt]
    if required and missing:
        raise InputError(
            f"The plan's system.failure_level has no value for {', '.join(missing)}. Give one, or fit the model to "
            "lives with recorded failures (--events or --ends-in-failure), from which it learns when failure comes."
        )
    return [math.nan if level is None else level for level in levels]


def working_needed(plan: Plan, count: int) -> int:
    """Return how many of `count` components must work for the system to be up."""
    structure = plan.system.structure
    needed = structure["k"] if isinstance(structure, Mapping) else count if structure == "series" else 1
    if needed > count:
        raise InputError(f"The plan's system.structure needs {needed} working components, but there are {count}.")
    return needed


def check_plan(plan: Plan, names: tuple[str, ...], by_levels: bool = True) -> None:
    """Raise now whatever would be wrong with this plan for any model of these components."""
    kind = plan.policy["kind"]
    failure_levels(plan, names, by_levels)
    working_needed(plan, len(names))
    prices(plan, names)
    subsystems(plan, names)
    for name in plan.policy.get("watch", ()):
        find_component(name, names, "policy.watch")
    if RULES[kind].has_map and len(names) > 2:
        raise InputError(
            f"The {kind} policy is for one or two components, and there are {len(names)}. The nearest "
            "that works is the opportunistic policy."
        )
    for key in RULES[kind].values:
        by_component(plan, names, f"policy.{key}", plan.policy.get(key))
        by_component(plan, names, f"search.{key}", plan.search.get(key))


def check_fixed_levels(kind: str, names: tuple[str, ...], scattered: Collection[str]) -> None:
    """Refuse a rule that works out its actions from the failure level, if some components have no fixed one."""
    if scattered and (RULES[kind].has_map or "process" in RULES[kind].context):
        raise InputError(
            f"The {kind} policy needs a fixed failure level, and there is none for {listed(scattered)}. Give "
            f"system.failure_level, or use the nearest that works, the "
            f"{'opportunistic' if len(names) > 1 else 'threshold'} policy."
        )


def stacked(draws: Iterable[Dynamics]) -> Floats | None:
    """Return the parameters of a model's draws, one for each simulated stream. Of large ones it takes fewer."""
    tables = [each.parameters for each in draws]
    if len(tables) < 2 or len({each.shape for each in tables}) > 1:
        return None
    return np.array(tables[:: min(math.ceil(len(tables) * tables[0].size / MOST_DRAW_VALUES), 5)])


@dataclass(frozen=True, eq=False)
class Problem:
    """A model and a plan, with the model's dynamics at the plan's failure levels and the plan's prices."""

    model: Model
    plan: Plan
    dynamics: Dynamics
    prices: Prices
    needed: int
    """How many components must work for the system to be up."""
    stated: Model
    """The model as it was given. `model` is that at the plan's conditions."""
    expected: bool = False
    """Whether a search is for the least cost expected over the fit's draws, and not at its estimates."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.dynamics.names

    @property
    def announced(self) -> bool:
        return self.plan.system.failures == "announced"

    @property
    def time_unit(self) -> str:
        return self.model.time_unit or "time units"

    @cached_property
    def context(self) -> RuleContext:
        return RuleContext(self.model, self.plan, self.dynamics)

    def under(self, model: Model) -> Self:
        """Return the same plan over another model. One that knows no conditions is taken as it is."""
        at_conditions = model.at(self.plan.conditions) if model.reference_conditions() else model
        levels = failure_levels(self.plan, self.names, False)
        return replace(self, model=at_conditions, stated=model, dynamics=at_conditions.dynamics(levels))

    def with_plan(self, **tables: Any) -> Self:
        """Return the problem with other limits, or another policy or search, but the same prices."""
        return replace(self, plan=self.plan.model_copy(update=tables))

    def lead_time(self, kind: str) -> float:
        """Return the wait that the simulator and the recursions add to a rule's replacements.

        There is none if the rule orders ahead for its schedule, or is told the lead time and waits by itself.
        """
        return 0.0 if RULES[kind].scheduled or "lead_time" in RULES[kind].context else self.plan.limits.lead_time

    @cached_property
    def draws(self) -> list[Self | None]:
        """The problem under each parameter draw; None if that starts beyond the failure level, or never reaches it."""
        problems: list[Self | None] = []
        for model in self.stated.parameter_draws():
            problems.append(None)
            with suppress(InputError):
                problems[-1] = self.under(model)
        return problems

    @cached_property
    def draw_parameters(self) -> Floats | None:
        return stacked(each.dynamics for each in self.draws if each)

    def named_values(self, policy: Mapping[str, Any]) -> dict[str, Floats]:
        """Return each decision value of a policy table by component, with NaN for what it leaves out."""
        values = self.values(policy)
        return {key: values[key] for key in RULES[policy["kind"]].values}

    def values(self, policy: Mapping[str, Any]) -> Records:
        """Return a policy table as its rule's records, with NaN for what it leaves out."""
        rule = RULES[policy["kind"]]
        check_fixed_levels(policy["kind"], self.names, [self.names[i] for i in sorted(self.dynamics.scattered)])
        values = rule.new_values(len(self.names))
        for key, measure in rule.values.items():
            for i, value in enumerate(by_component(self.plan, self.names, f"policy.{key}", policy.get(key))):
                if value == math.inf and rule.may_skip and measure == "time":
                    values[key][i] = value
                elif value is not None:
                    values[key][i] = self.checked(f"policy.{key}", measure, i, value)
        if rule.one_interval and len(np.unique(values["interval"])) > 1:
            raise InputError(
                f"The {policy['kind']} policy decides for all components together, so give it one interval."
            )
        if rule.may_skip and np.isinf(values["interval"]).all():
            raise InputError("With every interval infinite, nothing is ever inspected or replaced. Give one a number.")
        if "map" in policy:
            return ActionMap.of(policy["map"], self.names, self.dynamics.scales).packed(values)
        self.context.fill(policy, values)
        return values

    def checked(self, key: str, measure: str, i: int, value: float) -> float:
        """Return a value of the plan as a rule takes it for component i, or refuse it."""
        if measure == "positive" and not value > 0:
            raise InputError(f"The plan's {key} must be positive, not {value:g}.")
        if measure == "state" and not (value >= 0 and value == np.floor(value)):
            raise InputError(f"The plan's {key} must be the number of a state, from 0, not {value:g}.")
        if measure == "probability" and not 0 <= value <= 1:
            raise InputError(f"The plan's {key} is a probability, and must lie from 0 to 1, not {value:g}.")
        if measure == "count" and not (value >= 1 and value == np.floor(value)):
            raise InputError(f"The plan's {key} must be a whole number of 1 or more, not {value:g}.")
        if measure in ("positive", "state", "probability", "count"):
            return value
        if measure == "level":
            return math.inf if value == math.inf else float(self.dynamics.scales[i].wear(value))
        self.check_time(key, value)
        step = self.dynamics.step
        if step and (value < step / 2 or abs(value / step - round(value / step)) > 1e-4):
            lower = step * max(value // step, 1)
            raise InputError(
                f"The plan's {key} is {value:g}, but this model moves in steps of {step:.10g}, and a time must be "
                f"a multiple of that, such as {lower:.10g} or {lower + step:.10g}."
            )
        return step * round(value / step) if step else value

    def check_time(self, key: str, value: float) -> None:
        """Refuse a time that is too short or too long to be simulated."""
        life, (shortest, longest) = self.dynamics.typical_lives.max(), time_range(self.dynamics)
        if not shortest <= value <= longest:
            raise InputError(
                f"The plan's {key} is {value:g}, but a life lasts about {life:.3g}. It must lie between "
                f"{shortest:.3g} and {longest:.3g}, in the time unit of the readings."
            )

    def table(self, policy: Mapping[str, Any], values: Records) -> dict[str, Any]:
        """Return the policy's table with these values, which is the reverse of `values`."""
        kind, table = policy["kind"], dict[str, Any](kind=policy["kind"])
        unwatched = self.context.unwatched(policy)
        for key, measure in RULES[kind].values.items():
            shown = [
                as_saved(float(scale.level(value)) if measure == "level" and value < math.inf else value)
                for scale, value in zip(self.dynamics.scales, values[key], strict=True)
            ]
            shown = [int(value) if measure == "state" and value < math.inf else value for value in shown]
            by_name = {name: shown[i] for i, name in enumerate(self.names) if i not in unwatched}
            table[key] = by_name if len(set(by_name.values())) > 1 else next(iter(by_name.values()))
        if RULES[kind].has_map and holds_map(values):
            table["map"] = ActionMap.unpacked(values).table(self.names, self.dynamics.scales)
        return table | self.context.options(policy)
