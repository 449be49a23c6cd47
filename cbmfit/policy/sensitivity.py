"""How the best policy and its cost move with a cost or a parameter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from cbmfit.core.display import Displayable, render
from cbmfit.core.errors import InputError, suggest
from cbmfit.core.options import public
from cbmfit.core.output import PathLike
from cbmfit.core.progress import progress, progress_muted
from cbmfit.core.run import Run
from cbmfit.core.schema import strict_json, validated
from cbmfit.core.text import listed
from cbmfit.policy.constraints import NoPolicy
from cbmfit.policy.costs import BY_COMPONENT
from cbmfit.policy.optimize import choose, cost_of, make_problem, solver_for
from cbmfit.policy.plan import Costs, Plan, by_component
from cbmfit.policy.problem import Problem, as_saved
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.search.budget import check_total_work
from cbmfit.policy.solvers.base import Choice, Solver

if TYPE_CHECKING:
    import pandas as pd
Vary = str | Sequence[str] | Mapping[str, Sequence[float]]
MOST_VALUES = 200


@dataclass(frozen=True, repr=False)
class Sensitivity(Displayable):
    """A row for each value. `unchanged_cost_rate` is the cost there of `policy`, the best one as things stand."""

    policy: Mapping[str, Any]
    cost_rate: float
    rows: tuple[Mapping[str, Any], ...]
    warnings: tuple[str, ...]
    time_unit: str | None

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `sensitivity --json` prints."""
        return dict(strict_json({key: value for key, value in vars(self).items() if value is not None}))

    def summary(self) -> "pd.DataFrame":
        """Return the rows, with a column for each decision value, such as `interval` or `preventive.gear1`."""
        import pandas as pd

        apart = {
            key: list(value) for row in self.rows for key, value in row["policy"].items() if isinstance(value, Mapping)
        }
        rows = []
        for row in self.rows:
            rows.append({key: value for key, value in row.items() if key not in ("policy", "on_bound")})
            for key, value in row["policy"].items():
                if key in RULES[self.policy["kind"]].values:
                    each = value if isinstance(value, Mapping) else dict.fromkeys(apart.get(key, ()), value)
                    rows[-1] |= {f"{key}.{name}": own for name, own in each.items()} or {key: value}
        return pd.DataFrame(rows)

    @public
    def save_plot(self, path: PathLike) -> None:
        """Plot how the best policy and its cost move with each varied key.

        Parameters
        ----------
        path
            The file to write. Its suffix chooses PNG, SVG or PDF.
        """
        render(self, "plot", path)


def ranges(vary: Vary) -> dict[str, list[float]]:
    """Return the values of each key, from texts of the form KEY=LOW:HIGH:STEP or from a dict."""
    by_key: dict[str, list[float]] = {}
    try:
        if isinstance(vary, Mapping):
            by_key = {key: list(map(float, values)) for key, values in vary.items() if not isinstance(values, str)}
        else:
            for text in [vary] if isinstance(vary, str) else vary:
                key, numbers = text.rsplit("=", 1)
                low, high, step = map(float, numbers.split(":"))
                count = math.floor((high - low) / step + 1e-9) + 1 if step > 0 else 0
                by_key[key.strip()] = [as_saved(low + k * step) for k in range(min(count, MOST_VALUES + 1))]
    except (ValueError, TypeError, AttributeError, OverflowError):
        by_key = {}
    if not by_key or not all(by_key.values()) or (isinstance(vary, Mapping) and len(by_key) < len(vary)):
        raise InputError(f"--vary must be KEY=LOW:HIGH:STEP, with LOW <= HIGH and a positive STEP, not {vary!r:.80}.")
    if sum(map(len, by_key.values())) > MOST_VALUES:
        raise InputError(f"--vary gives more than {MOST_VALUES} values, each of which is a search. Use a longer STEP.")
    return by_key


def _places(problem: Problem) -> dict[str, tuple[str, str, tuple[str, ...]]]:
    """Return for each key that can be varied its table, its name there, and its components (none for all)."""
    places: dict[str, tuple[str, str, tuple[str, ...]]] = {}
    tables = {
        "costs": list(Costs.model_fields),
        "system": ["failure_level"],
        "policy": list(RULES[problem.plan.policy["kind"]].values),
    }
    for table, keys in tables.items():
        for key in keys:
            places[f"{table}.{key}"] = table, key, ()
            if table != "costs" or key in BY_COMPONENT:
                places |= {f"{table}.{key}.{name}": (table, key, (name,)) for name in problem.names}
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
    """Return the problem with one value changed. A key may leave out its table; `preventive` is then the cost."""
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


def vary_and_optimise(problem: Problem, vary: Vary, method: str, run: Run) -> Sensitivity:
    """Return the best policy at each value that `vary` names, beside the cost there of the one that is best now."""
    cases = [(key, value, varied(problem, key, value)) for key, values in ranges(vary).items() for value in values]
    for _, _, case in cases:  # Whatever is wrong with a value is said before the long work.
        case.values(case.plan.policy)
    planned, rows = solver_for(problem, method, run), list[dict[str, Any]]()
    check_total_work([planned.search_work()] * (len(cases) + 1), "Give --vary a longer STEP")

    def choose_quietly(solver: Solver) -> Choice[Any]:
        progress("Optimising at each value", len(rows), len(cases))
        with progress_muted():
            return choose(solver)

    base, impossible, on_bound = choose_quietly(planned), [], []
    places_by_warning = {warning: ["the plan's own values"] for warning in base.warnings}
    for key, value, case in cases:
        place = f"{key} = {value:g}"
        try:
            choice = choose_quietly(solver_for(case, method, run))
        except NoPolicy:
            impossible.append(place)
            continue
        for warning in choice.warnings:
            places_by_warning.setdefault(warning, []).append(place)
        if choice.bounds:
            on_bound.append(f"{place} ({', '.join(choice.bounds)})")
        unchanged = cost_of(case, base.policy, method, run) if base.searched else choice.performance
        row = {"key": key, "value": value, **choice.performance.headline(), "unchanged_cost_rate": unchanged.cost_rate}
        rows.append(row | {"policy": choice.policy, "on_bound": choice.bounds})
    progress("Optimising at each value", len(cases), len(cases))
    warnings = planned.plan_warnings()
    if on_bound:
        warnings.append(f"The best policy lies on a bound of the search at {'; '.join(on_bound)}.")
    warnings += [f"At {listed(places)}: {warning}" for warning, places in places_by_warning.items()]
    if impossible:
        warnings.append(f"No policy exists within the plan's limits at {'; '.join(impossible)}.")
    if not rows:
        raise NoPolicy(warnings[-1])
    return Sensitivity(base.policy, base.performance.cost_rate, tuple(rows), tuple(warnings), problem.model.time_unit)
