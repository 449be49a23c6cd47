"""How the best policy and its cost move with a cost or a parameter."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from cbmfit.core.display import Displayable, render
from cbmfit.core.output import PathLike
from cbmfit.core.progress import listener, progress
from cbmfit.core.run import Run
from cbmfit.core.schema import strict_json
from cbmfit.core.text import listed
from cbmfit.policy.constraints import NoPolicy
from cbmfit.policy.optimize import choose, cost_of, solver_for
from cbmfit.policy.problem import Problem
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.search.budget import check_total_work
from cbmfit.policy.solvers.base import Choice, Solver
from cbmfit.policy.variation import Vary, ranges, varied

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Sensitivity(Displayable):
    """A row for each value. `unchanged_cost_rate` is the cost there of `policy`, the best one as things stand."""

    policy: Mapping[str, Any]
    cost_rate: float
    rows: tuple[Mapping[str, Any], ...]
    warnings: tuple[str, ...]
    time_unit: str | None

    def to_dict(self) -> dict[str, Any]:
        return dict(strict_json({key: value for key, value in vars(self).items() if value is not None}))

    def summary(self) -> "pd.DataFrame":
        """The rows, with a column for each decision value, such as `interval` or `preventive.gear1`."""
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

    def save_plot(self, path: PathLike) -> None:
        """As PNG, SVG or PDF, by the suffix."""
        render(self, "plot", path)


def vary_and_optimise(problem: Problem, vary: Vary, method: str, run: Run) -> Sensitivity:
    """Return the best policy at each value that `vary` names, beside the cost there of the one that is best now."""
    cases = [(key, value, varied(problem, key, value)) for key, values in ranges(vary).items() for value in values]
    for _, _, case in cases:  # Whatever is wrong with a value is said before the long work.
        case.values(case.plan.policy)
    planned, rows = solver_for(problem, method, run), list[dict[str, Any]]()
    check_total_work([planned.search_work()] * (len(cases) + 1), "Give --vary a longer STEP")

    def choose_quietly(solver: Solver) -> Choice[Any]:
        progress("Optimising at each value", len(rows), len(cases))
        token = listener.set(None)
        try:
            return choose(solver)
        finally:
            listener.reset(token)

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
