"""The context of a rule for wear: the subsystems, the components to watch, and the reference model.

All but the subsystems goes into the policy's table, so that a saved policy acts the same under another model.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.models.base import Model, WearComponent
from cbmfit.models.dynamics import Dynamics, Scale
from cbmfit.models.process.model import PROCESSES
from cbmfit.policy.plan import Plan, find_component, subsystems
from cbmfit.policy.rules.reference_models import ReferenceWear
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.rules.rule import Records, check_components
from cbmfit.policy.rules.steady_wear import steady_processes

FAMILIES = {kind: model.component_type.family for kind, model in PROCESSES.items()}
SHORTEST, MOST_JOINED = 1 / 40, 16
"""The shortest span of the Gumbel copulas, in lives; and the most components, as there is a copula for each pair."""


class RuleContext:
    """Works out what a rule needs to know of one model and plan, besides its decision values."""

    def __init__(self, model: Model, plan: Plan, dynamics: Dynamics) -> None:
        self.model, self.plan, self.dynamics, self.names = model, plan, dynamics, dynamics.names

    @cached_property
    def _processes(self) -> dict[str, Any]:
        """The `components` of the reference model that stands for this model."""
        kinds, table = {family: kind for kind, family in FAMILIES.items()}, {}
        for name, process in zip(self.names, steady_processes(self.model, self.dynamics), strict=True):
            component: WearComponent = self.model.components[name]
            moments = {"kind": kinds[process.family], "mean": float(process.mean), "variance": float(process.variance)}
            table[name] = moments | {"start": component.start, "log": component.wear_scale().log}
        return table

    @cached_property
    def _copulas(self) -> dict[str, Any]:
        """The `spans` and `gumbel` of that reference model."""
        if not self.model.dependent_increments:
            return {}
        if len(self.names) > MOST_JOINED:
            raise InputError(f"This policy is for at most {MOST_JOINED} components. The nearest is self-inference.")
        lives = self.dynamics.typical_lives
        first = self.dynamics.step or float(f"{SHORTEST * lives.min():.2g}")
        spans = [first * 2**k for k in range(int(np.clip(math.log2(lives.max() / first) + 1, 2, 8)))]
        thetas = np.array([self.model.gumbel_thetas(span) for span in spans]).round(3)
        table: dict[str, Any] = {}
        for i, j in combinations(range(len(self.names)), 2):
            table.setdefault(self.names[i], {})[self.names[j]] = thetas[:, i, j].tolist()
        return {"spans": spans, "gumbel": table}

    def groups(self, kind: str) -> list[list[int]]:
        """Return the members of each subsystem.

        With no subsystems in the plan the system is one or, under a rule that has a lead, each component is.
        """
        named = list(subsystems(self.plan, self.names).values()) if RULES[kind].by_subsystem else []
        members = [i for group in named for i in group]
        if len(set(members)) < len(members):
            raise InputError(f"Under the {kind} policy, no component can be in two of the plan's subsystems.")
        rest = [i for i in range(len(self.names)) if i not in members]
        return [*named, *([i] for i in rest)] if named or "lead" in RULES[kind].options else [rest]

    def options(self, policy: Mapping[str, Any]) -> dict[str, Any]:
        """Return the policy's `model`, `watch` and `lead`, completed from this model where it leaves them out."""
        kind, names, options = policy["kind"], self.names, dict[str, Any]()
        rule = RULES[kind]
        if rule.reference_model is ReferenceWear:
            options["model"] = policy.get("model") or {"components": self._processes}
            if rule.uses_copulas and not policy.get("model"):
                options["model"] |= self._copulas
            check_components("reference model", options["model"]["components"], names)
        if "watch" in rule.options:
            named = [find_component(name, names, "policy.watch") for name in policy.get("watch", ())]
            rank = self._fastest_first(options).index
            watched = [[i for i in named if i in group] or [min(group, key=rank)] for group in self.groups(kind)]
            if not rule.watched_only and max(map(len, watched)) > 1:
                raise InputError(f"Under the {kind} policy, watch can name one member of each subsystem.")
            options["watch"] = [names[i] for group in watched for i in group]
        if "lead" in policy:
            options["lead"] = names[find_component(policy["lead"], names, "policy.lead")]
        elif "lead" in rule.options:
            options["lead"] = names[self._fastest_first(options)[0]]
        return options

    def _fastest_first(self, options: Mapping[str, Any]) -> list[int]:
        processes = options["model"]["components"] if "model" in options else self._processes
        return sorted(range(len(self.names)), key=lambda i: -processes[self.names[i]]["mean"])

    def unwatched(self, policy: Mapping[str, Any]) -> list[int]:
        """Return the components that the rule never inspects, and that have no decision values."""
        watch = self.options(policy)["watch"] if RULES[policy["kind"]].watched_only else self.names
        return [i for i, name in enumerate(self.names) if name not in watch]

    def fill(self, policy: Mapping[str, Any], values: Records) -> None:
        """Set those fields of the context that the policy's rule declares."""
        rule, options, names = RULES[policy["kind"]], self.options(policy), self.names
        if unwatched := self.unwatched(policy):
            for key in rule.values:
                values[key][unwatched] = math.inf
        if "subsystem" in rule.context:
            for number, group in enumerate(self.groups(policy["kind"])):
                values["subsystem"][group] = number
        if "watched" in rule.context:
            values["watched"] = [name in options.get("watch", names) for name in names]
        if "lead" in rule.context:
            values["lead"] = [name == options.get("lead") for name in names]
        if "decision_order" in rule.context:
            values["informs_others"] = values["lead"] if "lead" in options else rule.uses_copulas
            values["decision_order"] = sorted(self._fastest_first(options), key=lambda i: not values["lead"][i])
        if "process" in rule.context:
            for i, name in enumerate(names):
                self._fill_process(i, options["model"]["components"][name], values["process"][i])
        if "gumbel" in rule.context:
            spans = options["model"].get("spans") or (1.0, 2.0)
            values["shortest_span"], values["span_count"], values["gumbel"] = spans[0], len(spans), 1.0
            for i, name in enumerate(names):
                for other, thetas in options["model"].get("gumbel", {}).get(name, {}).items():
                    j = names.index(other)
                    values["gumbel"][[i, j], [j, i], : len(spans)] = thetas

    def _fill_process(self, i: int, table: Mapping[str, Any], process: Any) -> None:
        scale = self.dynamics.scales[i]
        ends = table["start"], scale.level(self.dynamics.limits[i])
        process.start, process.limit = Scale(scale.sign, table["log"]).wear(ends)
        process.family, process.sign, process.logs = FAMILIES[table["kind"]], scale.sign, table["log"] - scale.log
        process.mean_rate, process.variance_rate = table["mean"], table["variance"]
