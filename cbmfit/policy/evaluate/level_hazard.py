"""The cost of a limit on the hazard, or of an age, for a proportional hazards model on the filtered levels.

The levels are continuous, so there is no recursion, and every cost is simulated.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.random import Key
from cbmfit.core.readings import Floats
from cbmfit.models.dynamics import Scale
from cbmfit.models.hazard.level_model import LevelHazardModel
from cbmfit.models.hazard.model import weibull_arrays
from cbmfit.models.hazard.simulation import WeibullHazards
from cbmfit.policy import costs
from cbmfit.policy.evaluate.evaluator import simulate_precisely
from cbmfit.policy.evaluate.hazard_base import BaseHazardEvaluator
from cbmfit.policy.evaluate.monte_carlo import STREAMS, simulate_policy
from cbmfit.policy.problem import NamedValues, Problem, failure_levels
from cbmfit.policy.result import Performance
from cbmfit.policy.rules.reference_models import ReferenceHazard
from cbmfit.policy.rules.rule import check_components

MOST_STEPS = 2e8
"""The most component steps in a cost that is reported."""
LONGEST = 30
"""A rough simulation gives up on a policy whose lives last, on average, so many typical lives."""


class LevelHazardEvaluator(BaseHazardEvaluator):
    """Costs one policy of a hazard on levels. Its covariates are the filtered levels less the model's centres."""

    def __init__(self, problem: Problem, policy: Mapping[str, Any]) -> None:
        super().__init__(problem, policy)
        model = cast(LevelHazardModel, problem.model)
        self.model, self.interval, centres = model, model.interval, model.centres()
        self.reference = self._saved_hazards(policy["model"]) if "model" in policy else model.weibull_hazards()
        self.when_new = problem.dynamics.starts - centres
        # A failure level ends a life, unless failures are repaired. Then it forces a replacement once it is read.
        levels, self.forcing = failure_levels(problem.plan, model.names, False), np.full(len(centres), math.inf)
        if not self.failure_ends_life:
            self.forcing = problem.dynamics.fixed_limits - centres
        dynamics = model.dynamics(levels if self.failure_ends_life else None, self.mode, shows_covariate=True)
        self.problem = replace(problem, dynamics=replace(dynamics, typical_lives=problem.dynamics.typical_lives))

    @property
    def why_no_recursion(self) -> str:
        return "the hazard depends on levels, which are continuous"

    def reference_table(self) -> dict[str, Any]:
        components, scales = {}, np.exp(self.model.weibull_hazards().log_scale).tolist()
        for (name, component), scale in zip(self.model.components.items(), scales, strict=True):
            hazard, direction = self.model.hazards[name], "rising" if component.wear_sign() > 0 else "falling"
            level = {"centre": self.model.centre(name), "direction": direction, "log": component.log}
            weibull = {"shape": hazard.shape, "scale": scale, "coefficients": dict(hazard.coefficients)}
            components[name] = weibull | {"thresholds": (), "level": level}
        return {"interval": self.interval, "components": components}

    def _saved_hazards(self, table: Mapping[str, Any]) -> WeibullHazards:
        """Return a saved policy's hazards, with their scales moved from its centres to the model's."""
        saved, names, centres = ReferenceHazard.model_validate(table), self.model.names, []
        check_components("hazard", saved.components, names)
        for name in names:
            level, scale = saved.components[name].level, self.model.components[name].wear_scale()
            if level is None:
                raise InputError("The policy's hazard is on states, and the model's on levels. Optimize one for it.")
            alike = scale == Scale(1.0 if level.direction == "rising" else -1.0, level.log)
            if not alike or not math.isclose(saved.interval, self.interval, rel_tol=1e-6):
                raise InputError(
                    f"The policy reads {'the log of ' if level.log else ''}a {level.direction} '{name}' every "
                    f"{saved.interval:g}, and the model does not. Fit the model with the same --log and --step."
                )
            centres.append(float(scale.wear(level.centre)))
        hazards = weibull_arrays(saved.components, names, None)
        shifts = hazards.coefficients @ (self.model.centres() - centres)
        return hazards._replace(log_scale=hazards.log_scale - shifts / hazards.shape)

    @property
    def intervals_in_a_life(self) -> float:
        """The number of intervals that the components take for a typical life each."""
        return max(float(self.problem.dynamics.typical_lives.max()) / self.interval, 1.0) * len(self.forcing)

    def whole_lives(
        self, values: NamedValues, lives: float, key: Key, jobs: int | None, draws: Floats | None = None
    ) -> Floats | None:
        """Return the tallies of so many lives, or None if many of them would not end."""
        steps = 3 * LONGEST * lives * self.intervals_in_a_life / len(self.forcing)
        streams = STREAMS if len(self.forcing) == 1 else int(np.clip(lives // 100, 8, STREAMS))
        records = self.records(values)
        tallies = simulate_policy(self.problem, self.rule_kind, records, lives, steps, key, jobs, streams, draws)
        ended = tallies[:, [costs.PREVENTIVE, costs.CORRECTIVE]].sum(axis=(0, 1)).min()
        return tallies if ended >= lives / 2 else None

    def rough(self, values: NamedValues, key: Key, jobs: int | None) -> Floats | None:
        return self.whole_lives(values, float(np.clip(5e4 / self.intervals_in_a_life, 300, 2000)), key, jobs)

    def precise(self, values: NamedValues, method: str, key: Key, jobs: int | None) -> Performance:
        self.check_method(method)
        self.check_simulable(values[self.key])
        tallies = simulate_precisely(self.problem, self.rule_kind, self.records(values), key, jobs, MOST_STEPS)
        return Performance.of(self.problem, tallies, "simulation")

    def levels_at_limit(self, limit: float, ages: Floats) -> Floats:
        """Return the filtered level at which the hazard of a single component is at this limit, at each age."""
        ((shape,), (log_scale,), ((coefficient,),)), scale = self.reference, self.problem.dynamics.scales[0]
        log_baseline = math.log(shape) + (shape - 1) * np.log(ages) - shape * log_scale
        return scale.level(self.model.centres()[0] + (math.log(limit) - log_baseline) / coefficient)
