"""From the names in a plan to the components of a model."""

from collections.abc import Mapping
from typing import TypeVar

from cbmfit.core.errors import InputError, suggest
from cbmfit.policy.plan import Plan

T = TypeVar("T")


def find_component(name: str, names: tuple[str, ...], where: str, also: tuple[str, ...] = ()) -> int:
    same = [i for i, known in enumerate(names) if known == name]
    same = same or [i for i, known in enumerate(names) if known.casefold() == name.strip().casefold()]
    if len(same) != 1:
        raise InputError(f"The plan's {where} names '{name}', which is no component. {suggest(name, names + also)}")
    return same[0]


def subsystems(plan: Plan, names: tuple[str, ...]) -> dict[str, list[int]]:
    return {
        group: sorted({find_component(name, names, f"subsystem '{group}'") for name in own})
        for group, own in plan.system.subsystems.items()
        if own
    }


def by_component(plan: Plan, names: tuple[str, ...], key: str, value: T | Mapping[str, T]) -> list[T | None]:
    """A plan's value for each component, or None. A component's own entry overrides its subsystem's."""
    if not isinstance(value, Mapping):
        return [value] * len(names)
    groups = subsystems(plan, names)
    found: list[T | None] = [None] * len(names)
    for name in sorted(value, key=lambda name: name not in groups):
        for i in groups.get(name) or [find_component(name, names, key, tuple(groups))]:
            found[i] = value[name]
    return found
