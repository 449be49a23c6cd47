"""Read model, plan and policy files. They are parsed as data and validated; nothing in them is ever run."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cbmfit.core.errors import InputError
from cbmfit.core.output import PathLike
from cbmfit.io.bounds import check_bounds, check_dotted_keys, too_deep
from cbmfit.io.text import TooLargeError, read_text

MAX_BYTES, MAX_PLAN_BYTES = 20_000_000, 1_000_000


def _text(path: PathLike, what: str) -> str:
    if not isinstance(path, str | Path) and not hasattr(path, "__fspath__"):
        raise InputError(f"A {what} must be a path or a dict, not {type(path).__name__}.")
    limit = MAX_PLAN_BYTES if what == "plan" else MAX_BYTES
    try:
        return read_text(Path(path), limit=limit)
    except TooLargeError:
        raise InputError(f"{path} is larger than {limit // 10**6} MB, so it is not a {what} file.") from None


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key '{key:.60}' stands twice in one table")
        table[key] = value
    return table


def read_json(source: PathLike | Mapping[str, Any], what: str, form: str, version: int) -> tuple[dict[str, Any], str]:
    """Return the document without its `format` and `version`, and a name for it in messages."""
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
    stated = document.get("version")
    if type(stated) not in (int, float) or stated not in range(1, version + 1):
        newer = type(stated) is int and stated > version
        remedy = "Upgrade cbmfit to open it." if newer else f'Add "version": {version}.'
        raise InputError(f"{name} has version {stated!r:.20}, and this cbmfit reads up to version {version}. {remedy}")
    return {key: value for key, value in document.items() if key not in ("format", "version")}, name


def read_toml(source: PathLike | Mapping[str, Any]) -> tuple[Mapping[str, Any], str]:
    """Return the tables of a plan, from its file or a dict, and a name for it in messages."""
    if isinstance(source, Mapping):
        check_bounds(source, "The plan")
        return source, "The plan"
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
    return tables, str(source)
