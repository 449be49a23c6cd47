"""The plan: the system, its costs, and the policy to evaluate or to search."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.options import public
from cbmfit.core.output import PathLike
from cbmfit.core.schema import FrozenDict, NonNegative, Number, Positive, Record, Table, lowercased, validated
from cbmfit.io.documents import read_toml
from cbmfit.models.base import MAX_COMPONENTS
from cbmfit.policy.rules.action_map import checked_map
from cbmfit.policy.rules.registry import RULES

T = TypeVar("T")
Each = float | Mapping[str, float]
"""One number for all components, or a table by component or subsystem."""
Range = tuple[float, float, float]
MOST_INTERVALS = 200
WORDS = {"timing": ("inspection", "continuous"), "repairs": ("expected", "at-most-one", "none")}


def _number(value: Any, wanted: str, holds: Callable[[float], bool]) -> float:
    value = math.inf if value == "inf" else value
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not is_number or 1e300 < abs(value) < math.inf or not holds(value):
        raise ValueError(f"must be {wanted}, not {value!r:.60}")
    return float(value)


def per_component(read: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Return a function that applies `read` to one value, or to each in a table by component."""

    def by_name(value: Any) -> Any:
        if isinstance(value, Mapping):
            return FrozenDict({name: read(item) for name, item in value.items()})
        return read(value)

    return by_name


def _range(value: Any) -> Range:
    if not isinstance(value, list | tuple) or len(value) not in (2, 3):
        raise ValueError(f"must be [low, high, step] or [low, high], not {value!r:.60}")
    low, high, step = (_number(item, "a finite number", math.isfinite) for item in (*value, 0)[:3])
    if low > high or step < 0:
        raise ValueError(f"must be [low, high, step] with low <= high and no negative step, not {list(value)}")
    return low, high, step


def _intervals(value: Any) -> tuple[float, ...]:
    items = value if isinstance(value, list | tuple) else [value]
    if len(items) > MOST_INTERVALS:
        raise ValueError(f"may list {MOST_INTERVALS} intervals at most. For more, give [search] a range with a step")
    return tuple(sorted({_number(item, "a list of positive numbers", lambda x: 0 < x < math.inf) for item in items}))


def _structure(value: Any) -> str | Mapping[str, int]:
    if isinstance(value, Mapping) and set(value) == {"k"} and type(value["k"]) is int and value["k"] > 0:
        return FrozenDict(value)
    if lowercased(value) not in ("series", "parallel"):
        raise ValueError(f'must be "series", "parallel" or {{k = 2}} with a whole number, not {value!r:.60}')
    return str(lowercased(value))


def _few(subsystems: Mapping[str, tuple[str, ...]]) -> Mapping[str, tuple[str, ...]]:
    if max(len(subsystems), *map(len, subsystems.values()), 0) > MAX_COMPONENTS:
        raise ValueError(f"there may be {MAX_COMPONENTS} subsystems at most, of as many components")
    return subsystems


_level = per_component(lambda value: _number(value, "a finite number", math.isfinite))
_cost = per_component(lambda value: _number(value, "a finite number of 0 or more", lambda x: 0 <= x < math.inf))
_decision = per_component(lambda value: _number(value, "a number", lambda x: not math.isnan(x)))
Cost = Annotated[Each, PlainValidator(_cost)]
SearchRange = Annotated[Range | Mapping[str, Range], PlainValidator(per_component(_range))]
Share = Annotated[NonNegative, Field(le=1)]


class System(Record):
    failure_level: Annotated[Each | None, PlainValidator(lambda value: None if value is None else _level(value))] = None
    structure: Annotated[str | Mapping[str, int], PlainValidator(_structure)] = "series"
    failures: Annotated[Literal["hidden", "announced"], BeforeValidator(lowercased)] = "hidden"
    subsystems: Annotated[Table[tuple[str, ...]], AfterValidator(_few)] = Field(default={}, validate_default=True)


class Costs(Record):
    inspection: Cost = 0.0
    preventive: Cost = 0.0
    corrective: Cost = 0.0
    duration: Cost = 0.0
    repair: Cost = 0.0
    replacement: Cost = 0.0
    downtime: NonNegative = 0.0
    degraded: NonNegative = 0.0
    setup_saving: NonNegative = 0.0
    joint_cost_saving: Share = 0.0
    joint_duration_saving: Share = 0.0


class Limits(Record):
    failure_probability: Annotated[Positive, Field(le=1)] | None = None
    availability: Annotated[Positive, Field(lt=1)] | None = None
    intervals: Annotated[tuple[float, ...], PlainValidator(_intervals)] = ()
    lead_time: NonNegative = 0.0

    @property
    def on_risk(self) -> bool:
        return bool(self.failure_probability or self.availability)


def _option(kind: str, key: str, value: Any) -> Any:
    """Return the checked value of a key that the rule lists among its `options`."""
    if key == "map":
        return checked_map(value)
    if key == "model" and (form := RULES[kind].reference_model):
        return FrozenDict(validated(form, value, "model").model_dump(warnings=False))
    if key in ("watch", "lead"):
        names = value if key == "watch" and isinstance(value, list | tuple) else [value]
        if not all(isinstance(name, str) for name in names):
            raise ValueError(f"{key} must name {'components' if key == 'watch' else 'a component'}, not {value!r:.60}")
        return tuple(dict.fromkeys(names)) if key == "watch" else value
    if lowercased(value) not in WORDS[key]:
        raise ValueError(f"{key} must be {' or '.join(map(repr, WORDS[key]))}, not {value!r:.60}")
    return lowercased(value)


def policy_table(table: Any) -> Mapping[str, Any]:
    """Return a checked `[policy]` table: `kind`, any of that rule's decision values, and `shared`."""
    if not isinstance(table, Mapping):
        raise ValueError("must be a table with a 'kind'")
    kind = lowercased(table.get("kind", "threshold"))
    if not isinstance(kind, str) or kind not in RULES:
        raise ValueError(f"there is no policy of kind '{kind}'. {suggest(str(kind), RULES)}")
    names, checked = list(RULES[kind].values), dict[str, Any](kind=kind)
    for key, value in table.items():
        if key == "shared":
            if not isinstance(value, list | tuple) or not all(name in names for name in value):
                raise ValueError(f"shared must be a list of decision values among {names}, not {value!r:.60}")
            checked[key] = tuple(value)
        elif key in RULES[kind].options:
            checked[key] = _option(kind, key, value)
        elif key in names:
            try:
                checked[key] = _decision(value)
            except ValueError as error:
                raise ValueError(f"{key} {error}") from None
        elif key != "kind":
            raise ValueError(
                f"a {kind} policy has no key '{key}'. "
                f"{suggest(str(key), ['kind', *names, *RULES[kind].options, 'shared'])}"
            )
    return FrozenDict(checked)


class Plan(Record):
    """The system, its costs, the policy and its limits, as `read_plan` returns them."""

    system: System = System()
    costs: Costs = Costs()
    policy: Annotated[Mapping[str, Any], PlainValidator(policy_table)] = Field(default={}, validate_default=True)
    search: Table[SearchRange] = Field(default={}, validate_default=True)
    conditions: Table[Number] = Field(default={}, validate_default=True)
    limits: Limits = Limits()

    @model_validator(mode="after")
    def _searchable(self) -> Self:
        names = RULES[self.policy["kind"]].values
        for key in self.search:
            if not any(key in rule.values for rule in RULES.values()):
                raise ValueError(f"search: '{key}' is not a decision value. {suggest(key, names)}")
        return self


@public
def read_plan(source: PathLike | Mapping[str, Any]) -> Plan:
    """Read and check a plan: the failure levels, the costs, the policy and its limits. docs/files.md gives the format.

    Parameters
    ----------
    source
        A TOML file, or the same tables as a dict.

    Returns
    -------
    Plan
        For use in any function that takes a plan.

    Examples
    --------
    >>> import cbmfit
    >>> costs = {"inspection": 5, "preventive": 100, "corrective": 300, "downtime": 20}
    >>> plan = cbmfit.read_plan({"system": {"failure_level": 10}, "costs": costs})
    >>> plan.system.failure_level, plan.policy["kind"]
    (10.0, 'threshold')
    """
    return validated(Plan, *read_toml(source))


def find_component(name: str, names: tuple[str, ...], where: str, also: tuple[str, ...] = ()) -> int:
    """Return the index of the component that the plan names at `where`. An error may `also` suggest other names."""
    same = [i for i, known in enumerate(names) if known == name]
    same = same or [i for i, known in enumerate(names) if known.casefold() == name.strip().casefold()]
    if len(same) != 1:
        raise InputError(f"The plan's {where} names '{name}', which is no component. {suggest(name, names + also)}")
    return same[0]


def subsystems(plan: Plan, names: tuple[str, ...]) -> dict[str, list[int]]:
    """Return the indices of the members of each of the plan's subsystems."""
    return {
        group: sorted({find_component(name, names, f"subsystem '{group}'") for name in members})
        for group, members in plan.system.subsystems.items()
        if members
    }


def by_component(plan: Plan, names: tuple[str, ...], key: str, value: T | Mapping[str, T]) -> list[T | None]:
    """Return a plan's value for each component, or None. A component's own entry overrides its subsystem's."""
    if not isinstance(value, Mapping):
        return [value] * len(names)
    groups = subsystems(plan, names)
    values: list[T | None] = [None] * len(names)
    for name in sorted(value, key=lambda name: name not in groups):
        for i in groups.get(name) or [find_component(name, names, key, tuple(groups))]:
            values[i] = value[name]
    return values
