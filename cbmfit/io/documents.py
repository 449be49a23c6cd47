"""Model, plan and policy files. They are parsed as data and validated; nothing in them is ever run."""

import json
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cbmfit.errors import InputError, suggest
from cbmfit.io.bounds import check_bounds, check_dotted_keys, too_deep
from cbmfit.io.text import TooLargeError, read_text
from cbmfit.models import base
from cbmfit.models.kinds import KINDS
from cbmfit.output import PathLike
from cbmfit.policy import result
from cbmfit.policy.plan import Plan, policy_table
from cbmfit.schema import validated

if TYPE_CHECKING:
    from cbmfit.models.base import Model

MOST_BYTES, MOST_PLAN_BYTES = 20_000_000, 1_000_000


def _text(path: PathLike, what: str) -> str:
    if not isinstance(path, str | Path) and not hasattr(path, "__fspath__"):
        raise InputError(f"A {what} must be a path or a dict, not {type(path).__name__}.")
    most = MOST_PLAN_BYTES if what == "plan" else MOST_BYTES
    try:
        return read_text(Path(path), most=most)
    except TooLargeError:
        raise InputError(f"{path} is larger than {most // 10**6} MB, so it is no {what} file.") from None


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key '{key:.60}' stands twice in one table")
        table[key] = value
    return table


def _versioned(source: PathLike | Mapping[str, Any], what: str, form: str, version: int) -> tuple[dict[str, Any], str]:
    """The document without its `format` and `version`, and a name for it in messages."""
    name, document = (f"The {what}", source) if isinstance(source, Mapping) else (str(source), None)
    if not isinstance(source, Mapping):
        text = _text(source, what)
        try:
            document = json.loads(text, object_pairs_hook=_no_repeats)
        except RecursionError:
            raise too_deep(name) from None
        except ValueError as error:
            raise InputError(f"{name} is not a {what} file: it is not valid JSON ({error}).") from None
    if not isinstance(document, Mapping) or document.get("format") != form:
        raise InputError(f'{name} is not a {what} file: it lacks "format": "{form}".')
    check_bounds(document, name)
    found = document.get("version")
    if type(found) not in (int, float) or found not in range(1, version + 1):
        remedy = (
            "Upgrade cbmfit to open it." if type(found) is int and found > version else f'Add "version": {version}.'
        )
        raise InputError(f"{name} has version {found!r:.20}, and this cbmfit reads up to version {version}. {remedy}")
    return {key: value for key, value in document.items() if key not in ("format", "version")}, name


def load_model(source: PathLike | Mapping[str, Any]) -> "Model":
    """A model from its JSON file, or from the same document as a dict."""
    document, name = _versioned(source, "model", base.FORMAT, base.VERSION)
    kind = str(document.get("kind")).strip().lower()
    if kind not in KINDS:
        raise InputError(f"{name}: there is no model of kind '{document.get('kind')!s:.60}'. {suggest(kind, KINDS)}")
    model = validated(KINDS[kind], document | {"kind": kind}, name)
    if model.fit and (place := next(_not_numbers(model.fit.model_dump(warnings=False), "fit"), None)):
        raise InputError(f"{name}: {place}: must be a number, not NaN.")
    return model


def _not_numbers(value: Any, place: str) -> Iterator[str]:
    """The record of a fit may hold infinity, but NaN could not be saved again."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _not_numbers(item, f"{place}.{key}")
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _not_numbers(item, place)
    elif value != value:
        yield place


def read_plan(source: PathLike | Mapping[str, Any]) -> Plan:
    """A plan from its TOML file, or from the same tables as a dict."""
    if isinstance(source, Mapping):
        check_bounds(source, "The plan")
        return validated(Plan, source, "The plan")
    text = _text(source, "plan")
    check_dotted_keys(text, str(source))
    try:
        tables = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except RecursionError:
        raise too_deep(str(source)) from None
    except ValueError as error:
        hint = "Write numbers as 1234.5 and words in straight quotes."
        raise InputError(f"{source} is not a plan file: it is not valid TOML ({error}). {hint}") from None
    check_bounds(tables, str(source))
    return validated(Plan, tables, str(source))


def read_policy(source: PathLike | Mapping[str, Any]) -> Mapping[str, Any]:
    """The policy table of a saved result; or a policy table itself, as a dict."""
    return read_policy_with_unit(source)[0]


def read_policy_with_unit(source: PathLike | Mapping[str, Any]) -> tuple[Mapping[str, Any], str | None]:
    """Return what `read_policy` does, and the time unit if the source states one."""
    if isinstance(source, Mapping) and "format" not in source:
        table, name, time_unit = source, "The policy", None
        check_bounds(table, name)
    else:
        document, name = _versioned(source, "policy", result.FORMAT, result.VERSION)
        table, time_unit = document.get("policy", ""), document.get("time_unit")
        if not isinstance(time_unit, str | None):
            raise InputError(f'{name}: time_unit: must be a word such as "hours", not {time_unit!r:.60}.')
    try:
        return policy_table(table), time_unit
    except ValueError as error:
        raise InputError(f"{name}: policy: {str(error).rstrip('.')}.") from None
