"""What `evaluate` and `optimize` return, and the records that go into it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from cbmfit.core.display import Displayable
from cbmfit.core.options import public
from cbmfit.core.output import PathLike, json_text, write_text
from cbmfit.core.readings import Floats
from cbmfit.core.schema import strict_json
from cbmfit.policy import constraints, costs
from cbmfit.policy.plan import Limits
from cbmfit.policy.problem import Problem

FORMAT = "cbmfit-policy"
VERSION = 1


class Action(NamedTuple):
    """The advice to `replace`, `inspect` or `go on`, for the components marked, so long after the latest reading."""

    what: str
    which: Floats
    after: float

    @classmethod
    def earliest(cls, replacements: Floats, inspections: Floats | None = None) -> Self:
        """Return the first action, given each component's time to its next replacement and inspection."""
        what, times = "replace", replacements
        if inspections is not None and inspections.min() < replacements.min():
            what, times = "inspect", inspections
        if times.min() == math.inf:
            return cls("go on", np.zeros(len(times)), math.inf)
        return cls(what, 1.0 * (times <= times.min() * (1 + 1e-9)), float(times.min()))


@dataclass(frozen=True, eq=False)
class Performance:
    """A policy's long-run figures, with the tallies behind them. `PolicyResult` explains the figures."""

    cost_rate: float
    standard_error: float
    method: str
    cost_split: Mapping[str, float]
    actions: Mapping[str, float]
    failure_probability: float
    availability: float
    cycle_length: float | None
    tallies: Floats
    repairs_per_life: float | None = None

    @classmethod
    def of(cls, problem: Problem, tallies: Floats, method: str) -> Self:
        total = tallies.sum(axis=0)
        time, joint = float(total[costs.TIME, 0]), float(total[costs.JOINT, 0])
        replaced = total[costs.PREVENTIVE] + total[costs.CORRECTIVE]
        interventions = max(float(total[costs.ALONE].sum()) + joint, 1e-300)
        names = [f"{name} alone" if name == "joint" else name for name in problem.names]
        alone = dict(zip(names, (total[costs.ALONE] / interventions).tolist(), strict=True))
        return cls(
            *problem.prices.rate(tallies),
            method=method,
            cost_split={heading: float(cost) / time for heading, cost in problem.prices.split(total).items()},
            actions=alone | {"joint": joint / interventions},
            failure_probability=float(total[[costs.CORRECTIVE, costs.REPAIRED]].sum() / max(replaced.sum(), 1e-300)),
            availability=1 - float(total[costs.DOWN, 0]) / time,
            cycle_length=time / interventions if np.allclose(replaced, interventions) else None,
            tallies=tallies,
        )

    def result_fields(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "tallies"}

    def headline(self) -> dict[str, Any]:
        """Return the four figures by which policies are set side by side."""
        return {key: vars(self)[key] for key in ("cost_rate", "standard_error", "failure_probability", "availability")}

    def violations(self, limits: Limits) -> str:
        """Return in words the limits that it breaks, or an empty text."""
        return constraints.violations(limits, self.failure_probability, self.availability)

    def saving_over(self, other: "Performance") -> tuple[float, float]:
        """Return the share of the other's cost that this one saves, and its standard error."""
        if not other.cost_rate:
            return -math.inf if self.cost_rate else 0.0, 0.0
        ratio = self.cost_rate / other.cost_rate
        scaled_error = ratio * other.standard_error if other.standard_error else 0.0
        return 1 - ratio, math.hypot(self.standard_error, scaled_error) / abs(other.cost_rate)


@dataclass(frozen=True)
class Baseline:
    """A simpler policy that the main one is set beside, at its best.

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
    """Over a fitted model's draws: the probability that the main policy is cheaper, and the saving's 90 % range."""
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
    """The standard error of the simulation."""
    excess_interval: tuple[float, float] | None
    """The 90 % interval, from the uncertainty of a fitted model's parameters."""
    tied: bool
    """Whether the error or the interval leaves open that it is the cheapest."""
    on_bound: Mapping[str, str]


@dataclass(frozen=True, repr=False)
class PolicyResult(Displayable):
    """A policy and its long-run performance. Rates are per unit of the readings' time."""

    policy: Mapping[str, Any]
    instruction: str
    cost_rate: float
    standard_error: float
    """The standard error of the simulation; zero for a recursion."""
    method: str
    cost_split: Mapping[str, float]
    actions: Mapping[str, float]
    failure_probability: float
    availability: float
    cycle_length: float | None
    cost_interval: tuple[float, float] | None = None
    """The 90 % interval, from the uncertainty of a fitted model's parameters."""
    baselines: Mapping[str, Baseline] = field(default_factory=dict)
    on_bound: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    time_unit: str | None = None
    seed: int = 0
    ranking: tuple[Rival, ...] | None = None
    """The policies that were searched, if there were several. This one is the first."""
    not_ranked: Mapping[str, str] | None = None
    repairs_per_life: float | None = None
    mean_life: float | None = None
    reliability: Mapping[str, Sequence[float]] | None = None
    """These three are given only for a repairable system. The last two assume no preventive replacement."""
    expected_cost_rate: float | None = None
    """The mean over a fitted model's draws."""
    failure_probability_interval: tuple[float, float] | None = None
    objective: str | None = None
    near_optimal: Mapping[str, tuple[float, float]] | None = None
    """These two are given only for a policy that was searched."""
    limits: Mapping[str, Any] | None = None
    full_cost_rate: float | None = None
    """If `cost_rate` prices the failure that reaches a count as planned work: the cost with that failure paid for."""

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `save` writes."""
        present = {key: value for key, value in asdict(self).items() if value is not None}
        present["baselines"] = {
            name: {key: value for key, value in own.items() if value is not None}
            for name, own in present["baselines"].items()
        }
        return dict(strict_json({"format": FORMAT, "version": VERSION, **present}))

    @public
    def save(self, path: PathLike) -> None:
        """Write the policy file, which `evaluate` and `predict` take as their `policy`.

        Parameters
        ----------
        path
            The JSON file to write.
        """
        write_text(path, json_text(self.to_dict()))
