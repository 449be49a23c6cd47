"""Reading plan and policy files. A migration from an older format version belongs here."""

from collections.abc import Mapping
from typing import Any

from cbmfit.core.errors import InputError
from cbmfit.core.options import public
from cbmfit.core.output import PathLike
from cbmfit.core.schema import validated
from cbmfit.io.documents import check_bounds, read_json, read_toml
from cbmfit.policy import result
from cbmfit.policy.plan import Plan, policy_table


@public
def read_plan(source: PathLike | Mapping[str, Any]) -> Plan:
    """Read and check a plan: the failure levels, the costs, the policy and its limits. docs/files.md gives the format.

    Parameters
    ----------
    source
        A TOML file, or the same tables as a dict.

    Returns
    -------
    Plan
        For use in any function that takes a plan.

    Examples
    --------
    >>> import cbmfit
    >>> costs = {"inspection": 5, "preventive": 100, "corrective": 300, "downtime": 20}
    >>> plan = cbmfit.read_plan({"system": {"failure_level": 10}, "costs": costs})
    >>> plan.system.failure_level, plan.policy["kind"]
    (10.0, 'threshold')
    """
    return validated(Plan, *read_toml(source))


def read_policy(source: PathLike | Mapping[str, Any]) -> Mapping[str, Any]:
    """The policy table of a saved result; or a policy table itself, as a dict."""
    return read_policy_with_unit(source)[0]


def read_policy_with_unit(source: PathLike | Mapping[str, Any]) -> tuple[Mapping[str, Any], str | None]:
    """Return what `read_policy` does, and the time unit if the source states one."""
    if isinstance(source, Mapping) and "format" not in source:
        table, name, time_unit = source, "The policy", None
        check_bounds(table, name)
    else:
        document, name = read_json(source, "policy", result.FORMAT, result.VERSION)
        table, time_unit = document.get("policy", ""), document.get("time_unit")
        if not isinstance(time_unit, str | None):
            raise InputError(f'{name}: time_unit: must be a word such as "hours", not {time_unit!r:.60}.')
    try:
        return policy_table(table), time_unit
    except ValueError as error:
        raise InputError(f"{name}: policy: {str(error).rstrip('.')}.") from None
