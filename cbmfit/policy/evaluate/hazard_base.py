"""What the evaluators of hazards on states and on levels share: the terms of a policy, and its simulation."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats
from cbmfit.models.hazard.simulation import WeibullHazards
from cbmfit.policy import costs
from cbmfit.policy.costs import is_repaired
from cbmfit.policy.evaluate.base import refuse_if_required
from cbmfit.policy.evaluate.evaluator import ExactEvaluator
from cbmfit.policy.evaluate.monte_carlo import simulate_policy
from cbmfit.policy.problem import NamedValues, Problem
from cbmfit.policy.rules.hazard import AGE
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.rules.rule import Records

MOST_SIMULATED_COMPONENTS = 16
MOST_SIMULATED_STEPS = 20_000
"""The most inspections in a life, times the components, for a policy that is simulated."""


class BaseHazardEvaluator(ExactEvaluator):
    """Costs one policy of a hazard model at any `limits`, which are the hazard limit or the age of each component.

    A subclass sets the attributes below, and gives `problem` dynamics in which an inspection reads the covariates.
    """

    rule_kind = "age"
    interval: float
    """The time between inspections."""
    reference: WeibullHazards
    """The hazards that the rule goes by, which need not be those that make the failures."""
    when_new: Floats
    """The covariate of each component when it is new."""
    forcing: Floats
    """The covariate from which each component must be replaced."""

    def __init__(self, problem: Problem, policy: Mapping[str, Any]) -> None:
        plan, count = problem.plan, len(problem.names)
        rule = RULES[policy["kind"]]
        self.problem, self.by_hazard = problem, "limit" in rule.values
        self.key = next(iter(rule.values), "limit")
        """The name of the decision value. Running to failure is replacing at an infinite limit."""
        self.continuous = policy.get("timing") == "continuous"
        self.whole = not rule.own_ages or count == 1
        """Whether all components are replaced together."""
        self.failure_ends_life = not is_repaired(plan.policy, plan.costs)
        self.mode = "terminal" if self.failure_ends_life else policy.get("repairs", "expected")
        if self.failure_ends_life and count > 1:
            raise InputError(
                f"Replacing at failure is for one component, and there are {count}. The nearest that works is the "
                "hazard-limit policy, with costs for repair and replacement."
            )

    @property
    @abstractmethod
    def why_no_recursion(self) -> str | None:
        """The reason, if only simulation can cost the policy."""

    @abstractmethod
    def reference_table(self) -> dict[str, Any]:
        """Return the model's hazard as the `model` of a policy's table."""

    def inspects(self, limits: Floats | float) -> bool:
        """Return whether the policy reads the covariates. One whose limits are all infinite runs to failure unread."""
        return self.by_hazard and bool(np.isfinite(limits).any())

    def rule_values(self, limits: Floats | float) -> Records:
        """Return the records of the rule at these limits, for the simulator and the recursion alike."""
        values = AGE.new_values(
            len(self.forcing),
            weibull_shape=self.reference.shape,
            log_scale=self.reference.log_scale,
            inspection_interval=self.interval,
            inspects=self.inspects(limits),
            lead_time=self.problem.plan.limits.lead_time,
            continuous=self.continuous,
            as_whole=self.whole,
            forcing_state=self.forcing,
            when_new=self.when_new,
            **{"limit": math.inf, "age": math.inf, self.key: limits},
        )
        values["coefficients"][:, : len(values)] = self.reference.coefficients
        return values

    def typical_life(self, group: list[int]) -> float:
        return float(self.problem.dynamics.typical_lives[group].min())

    def typical_value(self, group: list[int], limit: float) -> float:
        """Return this limit or, if it is infinite, one of the size at which lives end."""
        if limit < math.inf:
            return limit
        return 1 / self.typical_life(group) if self.by_hazard else self.typical_life(group)

    def waits(self, values: NamedValues | None = None) -> bool:
        unforeseen = self.by_hazard or self.failure_ends_life or bool(np.isfinite(self.forcing).any())
        return unforeseen and self.problem.plan.limits.lead_time > 0

    def records(self, values: NamedValues) -> Records:
        return self.rule_values(values[self.key])

    def check_method(self, method: str) -> None:
        """Refuse a recursion that does not apply, or a simulation of too many components."""
        count, reason = len(self.problem.names), self.why_no_recursion
        if reason:
            refuse_if_required(method, reason)
        if (reason or method == "simulation") and self.by_hazard and count > MOST_SIMULATED_COMPONENTS:
            raise InputError(
                f"A limit on the hazard can be simulated for {MOST_SIMULATED_COMPONENTS} components at most, and there "
                f"are {count}. Take fewer at a time, or use the age policy."
            )

    def check_simulable(self, limits: Floats) -> None:
        """Refuse a policy under which a short run does not see a few lives of each component end."""
        most, values = MOST_SIMULATED_STEPS // len(self.forcing), self.rule_values(limits)
        tallies = simulate_policy(self.problem, self.rule_kind, values, 20, 20 * most, seed_key(0, 16), streams=1)[0]
        if (tallies[costs.PREVENTIVE] + tallies[costs.CORRECTIVE]).min() < 9:
            raise InputError(
                f"Under this policy a life outlasts about {most:,} inspections, too many to simulate. Lower the "
                f"{self.key}, or fit the model with a longer --step."
            )
