"""What `evaluate` and `optimize` return."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cbmfit.core.display import Displayable
from cbmfit.core.output import PathLike, json_text, write_text
from cbmfit.core.readings import Floats
from cbmfit.core.schema import strict_json
from cbmfit.policy import costs
from cbmfit.policy.problem import Problem

FORMAT = "cbmfit-policy"
VERSION = 1


class Action(NamedTuple):
    """`replace`, `inspect` or `go on`, for the components marked, so long after the unit's latest reading."""

    what: str
    which: Floats
    after: float


@dataclass(frozen=True)
class Baseline:
    """A policy that uses no readings, at its best.

    `saving` is the share of its cost that the main policy saves. It is NaN if the cost of either rests on leaving a
    failed system down.
    """

    policy: Mapping[str, Any]
    instruction: str
    cost_rate: float
    standard_error: float
    failure_probability: float
    availability: float
    saving: float
    saving_error: float
    on_bound: Mapping[str, str]
    saving_probability: float | None = None
    saving_interval: tuple[float, float] | None = None
    """Over a fitted model's draws: the chance that the main policy is the cheaper, and 90 % limits of the saving."""
    within_limits: bool | None = None


@dataclass(frozen=True)
class Rival:
    """One policy of a ranking, at its best. `excess` is what it costs over the first."""

    kind: str
    policy: Mapping[str, Any]
    instruction: str
    cost_rate: float
    standard_error: float
    failure_probability: float
    availability: float
    excess: float
    excess_error: float
    """Of the simulation."""
    excess_interval: tuple[float, float] | None
    """At 90 %, from the uncertainty of a fitted model's parameters."""
    tied: bool
    """Whether either doubt leaves open that it is the cheapest."""
    on_bound: Mapping[str, str]


@dataclass(frozen=True, repr=False)
class PolicyResult(Displayable):
    """A policy and its long-run performance. Rates are per unit of the readings' time."""

    policy: Mapping[str, Any]
    instruction: str
    cost_rate: float
    standard_error: float
    """Of the simulation; zero for a recursion."""
    method: str
    cost_split: Mapping[str, float]
    actions: Mapping[str, float]
    failure_probability: float
    availability: float
    cycle_length: float | None
    cost_interval: tuple[float, float] | None = None
    """At 90 %, from the uncertainty of a fitted model's parameters."""
    baselines: Mapping[str, Baseline] = field(default_factory=dict)
    on_bound: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    time_unit: str | None = None
    seed: int = 0
    ranking: tuple[Rival, ...] | None = None
    """If several policies were searched. This one is the first."""
    not_ranked: Mapping[str, str] | None = None
    repairs_per_life: float | None = None
    mean_life: float | None = None
    reliability: Mapping[str, Sequence[float]] | None = None
    """These three are of a repairable system. The last two are with no preventive replacement."""
    expected_cost_rate: float | None = None
    """The mean over a fitted model's draws."""
    failure_probability_interval: tuple[float, float] | None = None
    objective: str | None = None
    near_optimal: Mapping[str, tuple[float, float]] | None = None
    """These two are of a policy that was searched."""
    limits: Mapping[str, Any] | None = None
    full_cost_rate: float | None = None
    """If `cost_rate` prices the failure that reaches a count as planned work: the cost with that failure paid for."""

    def to_dict(self) -> dict[str, Any]:
        """The document that `save` writes."""
        present = {key: value for key, value in asdict(self).items() if value is not None}
        present["baselines"] = {
            name: {key: value for key, value in own.items() if value is not None}
            for name, own in present["baselines"].items()
        }
        return dict(strict_json({"format": FORMAT, "version": VERSION, **present}))

    def save(self, path: PathLike) -> None:
        write_text(path, json_text(self.to_dict()))


def cost_range(cost: float, drawn: Floats) -> tuple[float, float] | None:
    """The 5 and 95 % points of its values at the draws, of which NaN is none."""
    if not len(drawn) or np.isnan(drawn).mean() > 0.5:
        return None
    ends = np.nanquantile(np.clip(drawn, -1e300, 1e300), [0.05, 0.95], method="hazen")
    low, high = np.where(np.abs(ends) > 1e290, np.copysign(math.inf, ends), ends)
    return min(float(low), cost), max(float(high), cost)


def performance(problem: Problem, tallies: Floats) -> dict[str, Any]:
    """The fields of a result that follow from the tallies."""
    rate, error = problem.prices.rate(tallies)
    total = tallies.sum(axis=0)
    time, joint = float(total[costs.TIME, 0]), float(total[costs.JOINT, 0])
    replaced = total[costs.PREVENTIVE] + total[costs.CORRECTIVE]
    interventions = max(float(total[costs.ALONE].sum()) + joint, 1e-300)
    names = [f"{name} alone" if name == "joint" else name for name in problem.names]
    renews = bool(np.allclose(replaced, interventions))
    return {
        "cost_rate": rate,
        "standard_error": error,
        "cost_split": {heading: float(cost) / time for heading, cost in problem.prices.split(total).items()},
        "actions": dict(zip(names, (total[costs.ALONE] / interventions).tolist(), strict=True))
        | {"joint": joint / interventions},
        "failure_probability": float(total[[costs.CORRECTIVE, costs.STRUCK]].sum() / max(replaced.sum(), 1e-300)),
        "availability": 1 - float(total[costs.DOWN, 0]) / time,
        "cycle_length": time / interventions if renews else None,
    }


def baseline(
    main: Mapping[str, Any],
    own: Mapping[str, Any],
    policy: Mapping[str, Any],
    words: str,
    bounds: Mapping[str, str],
    comparable: bool = True,
) -> Baseline:
    """From what `performance` says of the main policy and of this one."""
    rate, error = own["cost_rate"], own["standard_error"]
    ratio = main["cost_rate"] / rate if rate else math.inf if main["cost_rate"] else 1.0
    doubt = math.hypot(main["standard_error"], error and ratio * error) / abs(rate) if rate else 0.0
    if not comparable:
        ratio = doubt = math.nan
    return Baseline(
        policy, words, rate, error, own["failure_probability"], own["availability"], 1 - ratio, doubt, bounds
    )
