"""What a rule is told besides its decision values: the subsystems, whom to watch, and the wear to believe in.

All but the subsystems goes into the policy's table, so that a saved policy acts the same under another model.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.models.base import Model
from cbmfit.models.dynamics import Dynamics, Scale
from cbmfit.models.joint.base import JointModel
from cbmfit.models.process.model import PROCESSES
from cbmfit.policy.plan import Plan, find_component, subsystems
from cbmfit.policy.rules import state as desk
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.rules.steady_wear import steady_laws

FAMILIES = {kind: model.component_type.family for kind, model in PROCESSES.items()}
SHORTEST, MOST_JOINED = 1 / 40, 16
"""The shortest span of the Gumbel copulas, in lives; and the most components, as there is a copula for each pair."""


class RuleContext:
    def __init__(self, model: Model, plan: Plan, dynamics: Dynamics) -> None:
        self.model, self.plan, self.dynamics, self.names = model, plan, dynamics, dynamics.names

    @cached_property
    def _wear(self) -> dict[str, Any]:
        kinds = {family: kind for kind, family in FAMILIES.items()}
        each = zip(self.model.components.items(), steady_laws(self.model, self.dynamics), strict=True)
        return {
            name: {"kind": kinds[law.family], "mean": float(law.mean), "variance": float(law.variance)}
            | {"start": part.start, "log": part.wear_scale().log}
            for (name, part), law in each
        }

    @cached_property
    def _copulas(self) -> dict[str, Any]:
        from cbmfit.estimators.joint.gumbel import gumbel_thetas

        if not isinstance(self.model, JointModel):
            return {}
        if len(self.names) > MOST_JOINED:
            raise InputError(f"This policy is for at most {MOST_JOINED} components. The nearest is self-inference.")
        lives, pairs = self.dynamics.typical_lives, list(combinations(range(len(self.names)), 2))
        first = self.dynamics.step or float(f"{SHORTEST * lives.min():.2g}")
        spans = [first * 2**k for k in range(int(np.clip(math.log2(lives.max() / first) + 1, 2, 8)))]
        thetas = np.array([gumbel_thetas(self.model, pairs, span) for span in spans]).round(3)
        table: dict[str, Any] = {}
        for i, j in pairs:
            table.setdefault(self.names[i], {})[self.names[j]] = thetas[:, i, j].tolist()
        return {"spans": spans, "gumbel": table}

    def groups(self, kind: str) -> list[list[int]]:
        """With no subsystems in the plan the system is one, or under `cascade` each component is."""
        named = list(subsystems(self.plan, self.names).values()) if RULES[kind].by_subsystem else []
        if len({i for own in named for i in own}) < sum(map(len, named)):
            raise InputError(f"Under the {kind} policy, no component can be in two of the plan's subsystems.")
        rest = [i for i in range(len(self.names)) if not any(i in own for own in named)]
        return [*named, *([i] for i in rest)] if named or "lead" in RULES[kind].options else [rest]

    def options(self, policy: Mapping[str, Any]) -> dict[str, Any]:
        """The policy's `watch`, `lead` and `model`, completed from this model where it leaves them out."""
        rule, names, found = RULES[policy["kind"]], self.names, dict[str, Any]()
        if not rule.briefed:
            return found
        if "model" in rule.options:
            found["model"] = policy.get("model") or {"components": self._wear} | (self._copulas if rule.joins else {})
            if set(found["model"]["components"]) != set(names):
                raise InputError(
                    f"The policy was made for {', '.join(found['model']['components'])}, but the model has "
                    f"{', '.join(names)}."
                )
        order = self._order(found)
        if "watch" in rule.options:
            named = [find_component(name, names, "policy.watch") for name in policy.get("watch", ())]
            watched = [
                [i for i in named if i in own] or [min(own, key=order.index)] for own in self.groups(policy["kind"])
            ]
            if not rule.watched_only and max(map(len, watched)) > 1:
                raise InputError(f"Under the {policy['kind']} policy, watch can name one member of each subsystem.")
            found["watch"] = [names[i] for own in watched for i in own]
        if "lead" in rule.options:
            found["lead"] = names[
                find_component(policy["lead"], names, "policy.lead") if "lead" in policy else order[0]
            ]
        return found

    def _order(self, options: Mapping[str, Any]) -> list[int]:
        wear = options["model"]["components"] if "model" in options else self._wear
        return sorted(range(len(self.names)), key=lambda i: -wear[self.names[i]]["mean"])

    def unwatched(self, policy: Mapping[str, Any]) -> list[int]:
        """The components that the rule never inspects, and that have no decision values."""
        watch = self.options(policy)["watch"] if RULES[policy["kind"]].watched_only else self.names
        return [i for i, name in enumerate(self.names) if name not in watch]

    def added(self, policy: Mapping[str, Any], values: Floats) -> Floats:
        """The decision values, followed by the rows that `desk.py` names."""
        options, names = self.options(policy), self.names
        model = options.get("model", {})
        spans = model.get("spans") or (1.0, 2.0)
        rows = np.ones((desk.GUMBEL + len(spans) * len(names), len(names)))
        rows[: len(values)] = values
        rows[: len(values), self.unwatched(policy)] = math.inf
        for number, own in enumerate(self.groups(policy["kind"])):
            rows[desk.GROUP, own] = number
        rows[desk.WATCH] = [name in options.get("watch", names) for name in names]
        rows[desk.LEAD], rows[desk.SHORTEST] = [name == options.get("lead") for name in names], spans[0]
        rows[desk.ORDER] = sorted(self._order(options), key=lambda i: -rows[desk.LEAD, i])
        for i, (name, scale) in enumerate(zip(names, self.dynamics.scales, strict=True) if model else ()):
            part = model["components"][name]
            own_scale = Scale(scale.sign, part["log"])
            rows[[desk.START, desk.LIMIT], i] = own_scale.wear([part["start"], scale.level(self.dynamics.limits[i])])
            rows[desk.FAMILY : desk.SIGN, i] = FAMILIES[part["kind"]], part["mean"], part["variance"]
            rows[[desk.SIGN, desk.LOGS], i] = scale.sign, part["log"] - scale.log
            for other, thetas in model.get("gumbel", {}).get(name, {}).items():
                j = names.index(other)
                rows[desk.GUMBEL + j :: len(names), i] = rows[desk.GUMBEL + i :: len(names), j] = thetas
        return rows
