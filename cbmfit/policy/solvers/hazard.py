"""A hazard model, a plan and a kind of policy, ready to be costed at any limit: by the recursion or by the engine."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats
from cbmfit.models.hazard.model import HazardModel, weibull_arrays
from cbmfit.models.hazard.simulation import MODES, MarkovChains, WeibullHazards, chain_dynamics
from cbmfit.models.process.model import check_conditions
from cbmfit.policy import costs
from cbmfit.policy.evaluate.hazard import Cycle, run_cycle
from cbmfit.policy.evaluate.monte_carlo import simulate_policy
from cbmfit.policy.evaluate.renewal import NoRecursion
from cbmfit.policy.pricing import is_repaired
from cbmfit.policy.problem import Problem, failure_levels
from cbmfit.policy.rules.hazard import hazard_values
from cbmfit.policy.rules.reference_models import ReferenceHazard
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.rules.rule import Records

MOST_JOINT_STATES, MOST_INSPECTIONS, MOST_WORK = 20_000, 100_000, 3e8
MOST_SIMULATED_STEPS = 20_000
"""The inspections in a life, times the components, for a policy that is simulated."""
ENGINE_KIND = "age"
"""Any kind with the one rule of `rule.py`, which also serves for running a hazard model to failure."""


class Case:
    def __init__(self, problem: Problem, policy: Mapping[str, Any]) -> None:
        model, plan, count = problem.model, problem.plan, len(problem.names)
        assert isinstance(model, HazardModel)
        self.model, self.policy, self.kind = model, policy, policy["kind"]
        self.mode = policy.get("repairs", "expected") if is_repaired(plan.policy, plan.costs) else "terminal"
        if self.mode == "terminal" and count > 1:
            raise InputError(
                f"Replacing at failure is for one component, and there are {count}. The nearest that works is the "
                "hazard-limit policy, with costs for repair and replacement."
            )
        if model.interval is None and self.kind not in ("age", "run-to-failure"):
            raise InputError(
                "A model from start-stop rows has no states to inspect. The nearest policy that works is age."
            )
        conditions = _conditions(model, plan.conditions)
        self.truth = weibull_arrays(model.components, model.names, conditions)
        longest = min(self.truth.log_scale[0] + math.log(30) / self.truth.shape[0], 600)
        self.chains = model.markov_chains(max(math.exp(min(self.truth.log_scale[0], 600)) / 5, math.exp(longest) / 500))
        self.forcing = model.failed_states(failure_levels(plan, model.names, required=False))
        limits = self.forcing if self.mode == "terminal" else np.full(count, math.inf)
        self.problem = replace(
            problem, dynamics=chain_dynamics(model.names, self.chains, limits, self.truth, self.mode)
        )
        self.consulted = self._consulted(policy["model"]) if "model" in policy else self.truth
        self.whole = not RULES[self.kind].own_ages or count == 1
        self.by_hazard = "limit" in RULES[self.kind].values
        self.continuous = policy.get("timing") == "continuous"

    def _consulted(self, table: Mapping[str, Any]) -> WeibullHazards:
        saved, model = ReferenceHazard.model_validate(table), self.model
        if set(saved.components) != set(model.names):
            raise InputError(
                f"The policy is for {', '.join(saved.components)}, and the model of {', '.join(model.names)}."
            )
        for name, part in saved.components.items():
            own = model.components[name].thresholds
            alike = len(own) == len(part.thresholds) and np.allclose(own, part.thresholds, rtol=1e-6, atol=0)
            if not alike or not math.isclose(saved.interval, model.interval or 0, rel_tol=1e-6):
                raise InputError(
                    f"The policy reads '{name}' every {saved.interval:g} with the thresholds "
                    f"{list(part.thresholds)}, and the model's states are others. Fit the model with the same "
                    "--bands and --step."
                )
        return weibull_arrays(saved.components, model.names, None)

    def inspects(self, decision: Floats | float) -> bool:
        """A limit that is never reached needs no readings, and so costs the same as running to failure."""
        return self.by_hazard and bool(np.isfinite(decision).any())

    def values(self, decision: Floats | float) -> Records:
        """The rule's values, for these limits or this age."""
        return hazard_values(
            self.consulted,
            inspection_interval=self.chains.interval,
            inspects=self.inspects(decision),
            continuous=self.continuous,
            as_whole=self.whole,
            forcing_state=self.forcing,
            **{"age" if self.kind == "age" else "limit": decision},
        )

    @property
    def groups(self) -> list[list[int]]:
        """The sets of components that the recursion can follow apart."""
        count, prices = len(self.forcing), self.problem.prices
        if self.whole:
            if np.prod(self.chains.sizes, dtype=float) > MOST_JOINT_STATES:
                raise NoRecursion(f"the components have more than {MOST_JOINT_STATES:,} combinations of states")
            return [list(range(count))]
        if ((np.abs(self.truth.coefficients) + np.abs(self.consulted.coefficients)) * (1 - np.eye(count))).any():
            raise NoRecursion("the components have ages of their own, and act on each other")
        if prices.setup_saving or prices.joint_cost_saving or prices.joint_duration_saving:
            raise NoRecursion("the components have ages of their own, and share savings")
        return [[i] for i in range(count)]

    def cycle(self, group: list[int], decision: float, whole: bool = False) -> Cycle:
        """Effects from outside the group are left out."""
        chains = MarkovChains(
            self.chains.interval, self.chains.sizes[group], self.chains.band_steps, self.chains.matrices[group]
        )
        truth = WeibullHazards(
            self.truth.shape[group], self.truth.log_scale[group], self.truth.coefficients[np.ix_(group, group)]
        )
        values = self.values(decision)[group]
        values["coefficients"][:, : len(group)] = values["coefficients"][:, group]
        states = np.array(list(np.ndindex(*chains.sizes)), np.float64)
        return run_cycle(chains, truth, MODES.index(self.mode), values, states, self.horizon(group), whole)

    def horizon(self, group: list[int]) -> int:
        """The most inspections that the recursion follows."""
        sizes = self.chains.sizes[group]
        return int(min(MOST_INSPECTIONS, max(MOST_WORK / sizes.prod() / sizes.sum(), 200)))

    def work(self, group: list[int], length: float) -> float:
        """About that of a cycle of this mean length."""
        sizes = self.chains.sizes[group]
        return float(
            min(2 * length / self.chains.interval + 1, self.horizon(group)) * sizes.prod() * (sizes.sum() + 30)
        )

    @property
    def thrift(self) -> float:
        """The share of the usual steps that a rough simulation gets, as each costs more with many components."""
        return min(4 / len(self.forcing), 1.0)

    def check_simulable(self, decision: Floats) -> None:
        """By a short run, in which each component should see a few lives end."""
        most, values = MOST_SIMULATED_STEPS // len(self.forcing), self.values(decision)
        tallies = simulate_policy(self.problem, ENGINE_KIND, values, 20, 20 * most, seed_key(0, 16), streams=1)[0]
        if (tallies[costs.PREVENTIVE] + tallies[costs.CORRECTIVE]).min() < 9:
            raise InputError(
                f"Under this policy a life outlasts about {most:,} inspections, too many to simulate. Lower the "
                f"{'age' if self.kind == 'age' else 'limit'}, or fit the model with a longer --step."
            )

    def cycle_tally(self, group: list[int], cycle: Cycle) -> Floats:
        cycle = cycle._replace(failure=1.0) if cycle.failure > 1 - 1e-9 else cycle
        tally, together = np.zeros((costs.ROWS, len(self.forcing))), len(group) > 1
        tally[costs.INSPECTIONS, group] = cycle.inspections if self.by_hazard else 0.0
        tally[costs.PREVENTIVE, group], tally[costs.CORRECTIVE, group] = (
            max(1 - cycle.failure, 0),
            min(cycle.failure, 1),
        )
        tally[costs.REPAIRS, group], tally[costs.STRUCK, group] = cycle.repairs, cycle.struck.clip(0)
        tally[costs.JOINT_PREVENTIVE if together else costs.ALONE, group] = 1
        tally[[costs.TIME, costs.JOINT], 0] = cycle.length, together
        return tally

    def tally(self, decision: Floats) -> Floats:
        """The expected tally of a unit of time, as a stack of one."""
        rates = []
        for group in self.groups:
            cycle = self.cycle(group, decision[group[0]], whole=True)
            if cycle.unfinished > 1e-6:
                raise InputError(
                    f"Under this policy a life can outlast {self.horizon(group):,} inspections, or for ever, so it "
                    "has no long-run cost that can be found. Lower the limit, or fit the model with a longer --step."
                )
            rates.append(self.cycle_tally(group, cycle) / cycle.length)
        tally = np.sum(rates, axis=0)
        tally[costs.TIME, 0] = 1.0
        if not self.inspects(decision):
            tally[costs.INSPECTIONS] = 0.0
        if len(rates) > 1 and not self.continuous:  # Replacements fall on the same inspections, and may coincide.
            chances = np.minimum(tally[costs.ALONE] * self.chains.interval, 1 - 1e-15)
            tally[costs.ALONE] *= np.prod(1 - chances) / (1 - chances)
            tally[costs.JOINT, 0] = max((1 - np.prod(1 - chances)) / self.chains.interval - tally[costs.ALONE].sum(), 0)
        return np.asarray(tally[None])


def _conditions(model: HazardModel, given: Mapping[str, float]) -> Mapping[str, float] | None:
    names = [] if model.interval else list(next(iter(model.components.values())).coefficients)
    check_conditions(given, names, names)
    return None if model.interval else given
