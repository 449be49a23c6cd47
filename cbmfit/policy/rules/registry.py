"""The registry of maintenance rules. A new one is a short compiled function and a call of `register_rule`."""

import numba

from cbmfit.models.base import Mechanism, Model
from cbmfit.policy.rules import action_map, baselines, hazard, inference, repair, subsystems, threshold
from cbmfit.policy.rules.rule import Rule

RULES: dict[str, Rule] = {}
"""By kind, in the order of registration."""
BASELINES = ("periodic", "run-to-failure")


def register_rule(kind: str, rule: Rule) -> None:
    """Add a rule, which a plan can then name as its `policy.kind`."""
    if kind in RULES:
        raise ValueError(f"A rule of kind '{kind}' is already registered.")
    if not (numba.extending.is_jitted(rule.decide) or numba.config.DISABLE_JIT):
        raise TypeError(f"The {kind} rule's function is not compiled. Decorate it with @compiled_inline.")
    for other_kind, other in RULES.items():
        # numba's disk cache can give the same symbol to one function compiled for two kinds of record.
        if other.decide is rule.decide and (other.values_type, other.state_type) != (rule.values_type, rule.state_type):
            raise ValueError(f"The {other_kind} rule has this function with other fields. Write one for each.")
    RULES[kind] = rule


def kinds_for(model: Model) -> list[str]:
    """Return the kinds of rule that apply to a model, the most usual first."""
    return [kind for kind, rule in RULES.items() if set(model.mechanisms) & set(rule.models)]


def mechanism_for(model: Model, kind: str) -> Mechanism:
    """Return the mechanism whose solver serves this kind of rule under a model."""
    return next((each for each in model.mechanisms if each in RULES[kind].models), model.mechanism)


register_rule("threshold", threshold.THRESHOLD)
register_rule("opportunistic", threshold.OPPORTUNISTIC)
register_rule("joint", threshold.JOINT)
register_rule("optimal", action_map.OPTIMAL)
register_rule("grouping", inference.GROUPING)
register_rule("subsystem", subsystems.SUBSYSTEM)
register_rule("alternating", subsystems.ALTERNATING)
register_rule("sentinel", subsystems.SENTINEL)
register_rule("cascade", subsystems.CASCADE)
register_rule("self-inference", inference.SELF_INFERENCE)
register_rule("lead-inference", inference.LEAD_INFERENCE)
register_rule("mutual-inference", inference.MUTUAL_INFERENCE)
register_rule("risk-limit", inference.RISK_LIMIT)
register_rule("state-limit", threshold.STATE_LIMIT)
register_rule("hazard-limit", hazard.HAZARD_LIMIT)
register_rule("component-hazard-limit", hazard.COMPONENT_HAZARD_LIMIT)
register_rule("control-limit", hazard.CONTROL_LIMIT)
register_rule("age", hazard.AGE)
register_rule("count", repair.COUNT)
register_rule("age-count", repair.AGE_COUNT)
register_rule("periodic", baselines.PERIODIC)
register_rule("run-to-failure", baselines.RUN_TO_FAILURE)
