"""How the best policy and its cost move with a cost or a parameter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from cbmfit.core.display import Displayable, render
from cbmfit.core.output import PathLike
from cbmfit.core.progress import listener, progress
from cbmfit.core.schema import strict_json
from cbmfit.core.text import listed
from cbmfit.models.hazard.model import HazardModel
from cbmfit.models.repair.model import RepairModel
from cbmfit.policy.constraints import NoPolicy
from cbmfit.policy.optimize import Best, best_of, cost_of
from cbmfit.policy.plan_warnings import plan_doubts
from cbmfit.policy.problem import Problem
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.search.budget import check_searches
from cbmfit.policy.search.space import Space
from cbmfit.policy.solvers.wear import mean_lives
from cbmfit.policy.variation import ranges, varied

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


def vary_and_optimise(
    problem: Problem,
    vary: str | Sequence[str] | Mapping[str, Sequence[float]],
    method: str,
    seed: int,
    jobs: int | None,
) -> Sensitivity:
    cases = [(key, value, varied(problem, key, value)) for key, values in ranges(vary).items() for value in values]
    rows = list[dict[str, Any]]()
    for *_, own in cases:  # Whatever is wrong with a value is said before the long work.
        own.values(own.plan.policy)
    if not isinstance(problem.model, HazardModel | RepairModel):
        space = Space(problem, problem.plan.policy["kind"], mean_lives(problem, seed), from_plan=True)
        check_searches([space], method, len(cases) + 1, "Give --vary a longer STEP")

    def best(own: Problem) -> Best:
        progress("Optimising at each value", len(rows), len(cases))
        token = listener.set(None)
        try:
            return best_of(own, method, seed, jobs)
        finally:
            listener.reset(token)

    base = best(problem)
    policy, impossible = base.policy, list[str]()
    places = {warning: ["the plan's own values"] for warning in base.warnings}
    for key, value, own in cases:
        try:
            choice = best(own)
        except NoPolicy:
            impossible.append(f"{key} = {value:g}")
            continue
        for warning in choice.warnings:
            places.setdefault(warning, []).append(f"{key} = {value:g}")
        kept = cost_of(own, policy, method, seed, jobs) if base.searched else choice.found
        shown = ("cost_rate", "standard_error", "failure_probability", "availability")
        row = {
            "key": key,
            "value": value,
            **{name: choice.found[name] for name in shown},
            "unchanged_cost_rate": kept["cost_rate"],
        }
        rows.append(row | {"policy": choice.policy, "on_bound": choice.bounds})
    progress("Optimising at each value", len(cases), len(cases))
    bounded = [f"{row['key']} = {row['value']:g} ({', '.join(row['on_bound'])})" for row in rows if row["on_bound"]]
    warnings = [f"The best policy lies on a bound of the search at {'; '.join(bounded)}."] * bool(bounded)
    warnings += [f"At {listed(own)}: {warning}" for warning, own in places.items()]
    if impossible:
        warnings.append(f"No policy exists within the plan's limits at {'; '.join(impossible)}.")
    if not rows:
        raise NoPolicy(warnings[-1])
    return Sensitivity(
        policy, base.found["cost_rate"], tuple(rows), (*plan_doubts(problem), *warnings), problem.model.time_unit
    )
