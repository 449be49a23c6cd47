"""A setting with one cost, plan value or model parameter changed."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.schema import validated
from cbmfit.policy.costs import BY_COMPONENT
from cbmfit.policy.optimize import make_problem
from cbmfit.policy.plan import Costs, Plan, by_component
from cbmfit.policy.problem import Problem
from cbmfit.policy.rules.registry import RULES

Vary = str | Sequence[str] | Mapping[str, Sequence[float]]
MOST_VALUES = 200


def ranges(vary: Vary) -> dict[str, list[float]]:
    found: dict[str, list[float]] = {}
    try:
        if isinstance(vary, Mapping):
            found = {
                key: [float(value) for value in values] for key, values in vary.items() if not isinstance(values, str)
            }
        for text in () if isinstance(vary, Mapping) else [vary] if isinstance(vary, str) else vary:
            key, numbers = text.rsplit("=", 1)
            low, high, step = map(float, numbers.split(":"))
            count = math.floor((high - low) / step + 1e-9) + 1 if step > 0 else 0
            found[key.strip()] = [float(f"{low + k * step:.12g}") for k in range(min(count, MOST_VALUES + 1))]
    except (ValueError, TypeError, AttributeError, OverflowError):
        found = {}
    if not found or not all(found.values()) or (isinstance(vary, Mapping) and len(found) < len(vary)):
        raise InputError(f"--vary must be KEY=LOW:HIGH:STEP, with LOW <= HIGH and a positive STEP, not {vary!r:.80}.")
    if sum(map(len, found.values())) > MOST_VALUES:
        raise InputError(f"--vary gives more than {MOST_VALUES} values, each of which is a search. Use a longer STEP.")
    return found


def _places(problem: Problem) -> dict[str, tuple[str, str, tuple[str, ...]]]:
    """Each key that can be varied: its table, its name there, and the components that it is for (none for all)."""
    places: dict[str, tuple[str, str, tuple[str, ...]]] = {}
    tables = {
        "costs": list(Costs.model_fields),
        "system": ["failure_level"],
        "policy": list(RULES[problem.plan.policy["kind"]].values),
    }
    for table, keys in tables.items():
        for key in keys:
            places[f"{table}.{key}"] = table, key, ()
            for name in problem.names if table != "costs" or key in BY_COMPONENT else ():
                places[f"{table}.{key}.{name}"] = table, key, (name,)
    places |= {f"conditions.{key}": ("conditions", key, ()) for key in problem.plan.conditions}
    places |= {f"limits.{key}": ("limits", key, ()) for key in ("lead_time", "availability", "failure_probability")}
    parameters = problem.stated.adjustable_parameters()
    for name, key in parameters:
        places[f"components.{name}.{key}"] = "components", key, (name,)
        owners = tuple(dict.fromkeys(owner for owner, other in parameters if other == key))
        if problem.model.components or len(owners) == 1:  # In a repairable system, one name means different things.
            places[f"components.{key}"] = "components", key, owners
    return places


def varied(problem: Problem, key: str, value: float) -> Problem:
    """A key may leave out its table. `preventive` alone is the cost, and `policy.preventive` the level."""
    places = _places(problem)
    short = {known.partition(".")[2]: known for known in reversed(places)}
    wanted = str(key).removeprefix("model.")
    if (wanted := wanted if wanted in places else short.get(wanted, "")) not in places:
        hint = suggest(str(key).removeprefix("costs."), reversed(short))
        raise InputError(f"--vary names '{key}', which is no cost or parameter. {hint}")
    (table, name, components), source = places[wanted], f"With {key} = {value:g}"
    if table == "components":
        document = problem.stated.fields_with({each: {name: value} for each in components})
        return make_problem(validated(type(problem.model), document, source), problem.plan)
    tables: dict[str, Any] = {part: dict(content) for part, content in problem.plan}
    present = by_component(problem.plan, problem.names, wanted, tables[table].get(name))
    others = {each: known for each, known in zip(problem.names, present, strict=True) if known is not None}
    tables[table][name] = others | dict.fromkeys(components, value) if components else value
    return make_problem(problem.stated, validated(Plan, tables, source))
