"""The cost of a policy for a proportional hazards model, by simulation or by the recursion in `hazard_cycle.py`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy.optimize import bisect

from cbmfit.core.errors import InputError
from cbmfit.core.random import Key
from cbmfit.core.readings import Floats
from cbmfit.models.accelerated import check_conditions
from cbmfit.models.hazard.model import HazardModel, weibull_arrays
from cbmfit.models.hazard.simulation import MODES, WeibullHazards, chain_dynamics
from cbmfit.policy import costs
from cbmfit.policy.evaluate.base import SPARE_ON_ORDER
from cbmfit.policy.evaluate.evaluator import simulate_precisely
from cbmfit.policy.evaluate.hazard_base import BaseHazardEvaluator
from cbmfit.policy.evaluate.hazard_cycle import Cycle, run_cycle
from cbmfit.policy.problem import NamedValues, Problem, failure_levels
from cbmfit.policy.result import Performance
from cbmfit.policy.rules.hazard import hazard
from cbmfit.policy.rules.reference_models import ReferenceHazard
from cbmfit.policy.rules.rule import check_components

MOST_JOINT_STATES, MOST_INSPECTIONS, MOST_WORK = 20_000, 100_000, 3e8


class HazardEvaluator(BaseHazardEvaluator):
    """Costs one policy of a hazard on states, or from start-stop rows."""

    def __init__(self, problem: Problem, policy: Mapping[str, Any]) -> None:
        super().__init__(problem, policy)
        model, plan, count = cast(HazardModel, problem.model), problem.plan, len(problem.names)
        self.model = model
        if model.interval is None and self.by_hazard:
            raise InputError(
                "A model from start-stop rows has no states to inspect. The nearest policy that works is age."
            )
        covariates = [] if model.interval else list(next(iter(model.components.values())).coefficients)
        check_conditions(plan.conditions, covariates, covariates)
        self.truth = weibull_arrays(model.components, model.names, None if model.interval else plan.conditions)
        self.reference = self._saved_hazards(policy["model"]) if "model" in policy else self.truth
        longest = min(self.truth.log_scale[0] + math.log(30) / self.truth.shape[0], 600)
        self.chains = model.markov_chains(max(math.exp(min(self.truth.log_scale[0], 600)) / 5, math.exp(longest) / 500))
        self.forcing = model.failed_states(failure_levels(plan, model.names, required=False))
        self.interval, self.when_new = self.chains.interval, np.zeros(count)
        failed = self.forcing if self.failure_ends_life else np.full(count, math.inf)
        dynamics = chain_dynamics(model.names, self.chains, failed, self.truth, self.mode)
        self.problem = replace(problem, dynamics=dynamics)

    def reference_table(self) -> dict[str, Any]:
        keys, components = {"shape", "scale", "coefficients", "thresholds"}, self.model.components.items()
        hazards = {name: component.model_dump(include=keys, warnings=False) for name, component in components}
        return {"interval": self.model.interval, "components": hazards}

    def _saved_hazards(self, table: Mapping[str, Any]) -> WeibullHazards:
        saved, model = ReferenceHazard.model_validate(table), self.model
        check_components("hazard", saved.components, model.names)
        for name, component in saved.components.items():
            if component.level:
                raise InputError("The policy's hazard is on levels, and the model's on states. Optimize one for it.")
            ours, theirs = model.components[name].thresholds, component.thresholds
            alike = len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=1e-6, atol=0)
            if not alike or not math.isclose(saved.interval, model.interval or 0, rel_tol=1e-6):
                raise InputError(
                    f"The policy reads '{name}' every {saved.interval:g} with the thresholds {list(theirs)}, and the "
                    "model's states are others. Fit the model with the same --bands and --step."
                )
        return weibull_arrays(saved.components, model.names, None)

    @cached_property
    def why_inseparable(self) -> str | None:
        """The reason, if the recursion can follow the components neither all together nor each alone."""
        if self.whole:
            too_many = np.prod(self.chains.sizes, dtype=float) > MOST_JOINT_STATES
            return f"the components have more than {MOST_JOINT_STATES:,} combinations of states" if too_many else None
        effects, prices = np.abs(self.truth.coefficients) + np.abs(self.reference.coefficients), self.problem.prices
        if (effects * (1 - np.eye(len(effects)))).any():
            return "the components have ages of their own, and act on each other"
        if prices.setup_saving or prices.joint_cost_saving or prices.joint_duration_saving:
            return "the components have ages of their own, and share savings"
        return None

    @property
    def why_no_recursion(self) -> str | None:
        return SPARE_ON_ORDER if self.waits() else self.why_inseparable

    @property
    def groups(self) -> list[list[int]]:
        """The sets of components that the recursion follows apart. Where it is not exact, it gives initial values."""
        components = list(range(len(self.forcing)))
        return [components] if self.whole and not self.why_inseparable else [[i] for i in components]

    def cycle(self, group: list[int], limit: float, with_repaired: bool = False) -> Cycle:
        """Return the cycle of a group, leaving out the effects of the other components."""
        chains = self.chains._replace(sizes=self.chains.sizes[group], matrices=self.chains.matrices[group])
        shape, log_scale, coefficients = self.truth
        truth = WeibullHazards(shape[group], log_scale[group], coefficients[np.ix_(group, group)])
        values = self.rule_values(limit)[group]
        values["coefficients"][:, : len(group)] = values["coefficients"][:, group]
        states = np.array(list(np.ndindex(*chains.sizes)), np.float64)
        return run_cycle(chains, truth, MODES.index(self.mode), values, states, self.horizon(group), with_repaired)

    def horizon(self, group: list[int]) -> int:
        """Return the most inspections that the recursion follows."""
        sizes = self.chains.sizes[group]
        return int(min(MOST_INSPECTIONS, max(MOST_WORK / sizes.prod() / sizes.sum(), 200)))

    def work(self, group: list[int], length: float) -> float:
        """Return about how much work the recursion takes for a cycle of this mean length."""
        sizes, inspections = self.chains.sizes[group], min(2 * length / self.chains.interval + 1, self.horizon(group))
        return float(inspections * sizes.prod() * (sizes.sum() + 30))

    def cycle_tally(self, group: list[int], cycle: Cycle) -> Floats:
        failure = 1.0 if cycle.failure > 1 - 1e-9 else cycle.failure
        tally, together = np.zeros((costs.ROWS, len(self.forcing))), len(group) > 1
        tally[costs.INSPECTIONS, group] = cycle.inspections if self.by_hazard else 0.0
        tally[costs.PREVENTIVE, group], tally[costs.CORRECTIVE, group] = 1 - failure, failure
        tally[costs.REPAIRS, group], tally[costs.REPAIRED, group] = cycle.repairs, cycle.repaired.clip(0)
        tally[costs.JOINT_PREVENTIVE if together else costs.ALONE, group] = 1
        tally[[costs.TIME, costs.JOINT], 0] = cycle.length, together
        return tally

    def tally(self, limits: Floats) -> Floats:
        """Return the expected tally of a unit of time by the recursion, as a stack of one."""
        rates = []
        for group in self.groups:
            cycle = self.cycle(group, limits[group[0]], with_repaired=True)
            if cycle.unfinished > 1e-6:
                raise InputError(
                    f"Under this policy a life can outlast {self.horizon(group):,} inspections, or never end, so it "
                    "has no long-run cost that can be found. Lower the limit, or fit the model with a longer --step."
                )
            rates.append(self.cycle_tally(group, cycle) / cycle.length)
        tally, interval = np.sum(rates, axis=0), self.chains.interval
        tally[costs.TIME, 0] = 1.0
        if not self.inspects(limits):
            tally[costs.INSPECTIONS] = 0.0
        if len(rates) > 1 and not self.continuous:  # Replacements fall on the same inspections, and may coincide.
            spared = 1 - np.minimum(tally[costs.ALONE] * interval, 1 - 1e-15)
            tally[costs.ALONE] *= np.prod(spared) / spared
            tally[costs.JOINT, 0] = max((1 - np.prod(spared)) / interval - tally[costs.ALONE].sum(), 0)
        return np.asarray(tally[None])

    def rough(self, values: NamedValues, key: Key, jobs: int | None) -> Floats | None:
        """Return tallies at little effort, or None if lives do not end."""
        if self.why_no_recursion:
            return self.simulate(values, 4000, 3e5, key, jobs)
        try:
            return self.tally(values[self.key])
        except InputError:
            return None

    def precise(self, values: NamedValues, method: str, key: Key, jobs: int | None) -> Performance:
        self.check_method(method)
        limits = values[self.key]
        if self.why_no_recursion:
            self.check_simulable(limits)
        else:
            tally = self.tally(limits)  # It also refuses a cycle that never ends.
            if method != "simulation":
                return Performance.of(self.problem, tally, "recursion")
        tallies = simulate_precisely(self.problem, self.rule_kind, self.rule_values(limits), key, jobs)
        return Performance.of(self.problem, tallies, "simulation")

    def replacement_ages(
        self, limits: Floats, cycle_length: float | None, states: Floats, i: int = 0
    ) -> tuple[float, float]:
        """Return two ages: in these states, the rule replaces component i up to the first and from the second on.

        A hazard that falls with age is over its limit only while the component is young.
        """
        values, interval = self.rule_values(limits), self.chains.interval

        def side(age: float) -> int:
            return 1 if hazard(values, states, i, age) >= values["limit"][i] else -1

        ages = interval * np.geomspace(1, max(100 * (cycle_length or 1e4 * interval) / interval, 10), 60)
        under = [age for age in ages.tolist() if side(age) < 0]
        if (states >= self.forcing)[slice(None) if self.whole else i].any() or not under:
            return 0.0, 0.0
        until = bisect(side, interval, under[0], xtol=1e-15 * interval) if side(interval) > 0 else 0.0
        since = bisect(side, under[-1], ages[-1], xtol=1e-15 * interval) if side(ages[-1]) > 0 else math.inf
        if self.continuous:
            return until, since
        return interval * math.floor(until / interval + 1e-9), interval * float(np.ceil(since / interval - 1e-9))
