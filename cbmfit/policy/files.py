"""Read a saved policy, and bring it into the time unit of the model that it is applied to.

A migration from an older version of the format belongs here.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from cbmfit.core.errors import InputError
from cbmfit.core.output import PathLike
from cbmfit.core.schema import validated
from cbmfit.core.text import match_key, per_time
from cbmfit.io.documents import check_bounds, read_json
from cbmfit.io.tables.columns.names import SECONDS, time_unit_named
from cbmfit.policy.plan import Limits, Plan, per_component, policy_table
from cbmfit.policy.problem import as_saved
from cbmfit.policy.result import FORMAT, VERSION, PolicyResult
from cbmfit.policy.rules.registry import RULES

KILOMETRES = {"km": 1.0, "miles": 1.609344}
TIME_POWERS = {"interval": 1, "age": 1, "limit": -1}
"""The power of time in the dimension of each decision value. A limit on the hazard is a rate."""


class SavedPolicy(NamedTuple):
    """A policy table in a model's time unit, with the lead time that it was found for."""

    table: Mapping[str, Any]
    warnings: list[str]
    lead_time: float = 0.0

    def in_plan(self, plan: Plan) -> tuple[Plan, list[str]]:
        """Return the plan with this policy, and the warnings. The plan's own lead time holds."""
        warnings, planned = list(self.warnings), plan.limits.lead_time
        if self.lead_time and not math.isclose(self.lead_time, planned, rel_tol=1e-6):
            warnings.append(
                f"The policy was found for a lead time of {self.lead_time:g}, but the plan's limits.lead_time is "
                f"{planned:g}, which is used."
            )
        return plan.model_copy(update={"policy": self.table}), warnings


def read_policy(source: PathLike | Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the checked table of a saved policy, or of a bare policy table, with its times as they stand."""
    return _read(source, None)[0]


def _read(source: PathLike | Mapping[str, Any], time_unit: str | None) -> tuple[Mapping[str, Any], str | None, float]:
    """Return the checked table, its time unit and its lead time. A bare table is in the model's `time_unit`."""
    lead_time = 0.0
    if isinstance(source, Mapping) and "format" not in source:
        table, name = source, "The policy"
        check_bounds(table, name)
    else:
        document, name = read_json(source, "policy", FORMAT, VERSION)
        table, time_unit = document.get("policy", ""), document.get("time_unit")
        if not isinstance(time_unit, str | None):
            raise InputError(f'{name}: time_unit: must be a word such as "hours", not {time_unit!r:.60}.')
        if isinstance(limits := document.get("limits"), Mapping):
            lead_time = validated(Limits, {"lead_time": limits.get("lead_time", 0.0)}, f"{name}: limits").lead_time
    try:
        return policy_table(table), time_unit, lead_time
    except ValueError as error:
        raise InputError(f"{name}: policy: {str(error).rstrip('.')}.") from None


def policy_in_unit(policy: PolicyResult | PathLike | Mapping[str, Any], time_unit: str | None) -> SavedPolicy:
    """Return the policy's table with its times in `time_unit`, and warnings of what was converted or assumed."""
    table, own_unit, lead_time = _read(policy.to_dict() if isinstance(policy, PolicyResult) else policy, time_unit)
    has_times = lead_time or "model" in table or any(key in table for key in _time_powers(table["kind"]))
    if own_unit == time_unit or not has_times or not (own_unit or time_unit):
        return SavedPolicy(table, [], lead_time)
    if not own_unit:
        warning = (
            f"The policy states no time unit, so its times are taken to be in the model's {time_unit}. If they are "
            'not, add its "time_unit" to the policy file.'
        )
        return SavedPolicy(table, [warning], lead_time)
    if not time_unit:
        warning = (
            f"The policy is in {own_unit}, and the model states no time unit, so it is taken to be in {own_unit} too. "
            'If it is not, add its "time_unit" to the model file.'
        )
        return SavedPolicy(table, [warning], lead_time)
    factor = _conversion_factor(own_unit, time_unit)
    if factor == 1:
        return SavedPolicy(table, [], lead_time)
    warning = (
        f"The policy is in {own_unit} and the model in {time_unit}, so the policy was converted to {time_unit}. A plan "
        f"is not converted: give its times in {time_unit}, and costs.downtime {per_time(time_unit)}."
    )
    return SavedPolicy(_rescaled(table, factor), [warning], as_saved(lead_time * factor))


def _time_powers(kind: str) -> dict[str, int]:
    return TIME_POWERS | {key: 1 for key, measure in RULES[kind].values.items() if measure == "time"}


def _parsed(unit: str) -> tuple[bool, str]:
    """Return whether the unit counts running time only, and its standard name."""
    name = match_key(unit).removeprefix("running ")
    return name != match_key(unit), time_unit_named(name) or name


def _conversion_factor(policy_unit: str, model_unit: str) -> float:
    """Return the number of the model's units in one of the policy's."""
    (policy_running, source), (model_running, target) = _parsed(policy_unit), _parsed(model_unit)
    mismatch = f"The policy is in {policy_unit} and the model in {model_unit}"
    if source == target:
        factor = 1.0
    elif sizes := next((sizes for sizes in (SECONDS, KILOMETRES) if source in sizes and target in sizes), None):
        factor = sizes[source] / sizes[target]
    else:
        raise InputError(f"{mismatch}, and one cannot be converted to the other. Optimize a policy for this model.")
    if policy_running != model_running and source in SECONDS:
        raise InputError(
            f"{mismatch}. Running time leaves out the stops, so one cannot be converted to the other. Optimize a "
            'policy for this model or, if the machine never stops, change "time_unit" in the policy file.'
        )
    return factor


def _times(value: Any, factor: float) -> Any:
    """Multiply one number, or a table of numbers by component."""
    return per_component(lambda number: as_saved(number * factor))(value)


def _rescaled(table: Mapping[str, Any], factor: float) -> Mapping[str, Any]:
    """Return the same policy on a clock that counts `factor` units for each of the policy's."""
    converted = dict(table)
    for key, power in _time_powers(table["kind"]).items():
        if key in table:
            converted[key] = _times(table[key], factor**power)
    if "model" in table:
        converted["model"] = _rescaled_model(table["model"], factor)
    return read_policy(converted)


def _rescaled_model(model: Mapping[str, Any], factor: float) -> dict[str, Any]:
    """Convert the rule's reference model: a Weibull hazard, or the mean and variance of wear per unit of time."""
    powers = {"scale": 1, "mean": -1, "variance": -1}
    converted = dict(model)
    converted["components"] = {
        name: {key: _times(value, factor ** powers[key]) if key in powers else value for key, value in part.items()}
        for name, part in model["components"].items()
    }
    if "interval" in model:
        converted["interval"] = _times(model["interval"], factor)
    if "spans" in model:
        converted["spans"] = [_times(span, factor) for span in model["spans"]]
    return converted
