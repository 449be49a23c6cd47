"""Read model, plan and policy files, within limits of size and depth. Nothing in them is ever run."""

import json
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from cbmfit.core.errors import InputError
from cbmfit.core.output import PathLike
from cbmfit.io.text import TooLargeError, read_text

MAX_BYTES, MAX_PLAN_BYTES = 20_000_000, 1_000_000
MAX_DEPTH = 140
"""This is enough for the most deeply nested Lévy copula that a model may have."""
MAX_VALUES, MAX_LISTED = 2_000_000, 100_000
MAX_TEXT, MAX_KEY = 100_000, 1000
_TOO_DEEP = f"has more than the limit of {MAX_DEPTH} tables or lists within each other."
_SURROGATE = re.compile("[\ud800-\udfff]")
_DOTTED_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_DEPTH}}}""")


def _parse_file(path: PathLike, what: str, language: str, parse: Callable[[str], Any], hint: str = "") -> Any:
    """Return what `parse` makes of a file's text, or raise an error that says why it is not a `what` file."""
    if not isinstance(path, os.PathLike | str):
        raise InputError(f"A {what} must be a path or a dict, not {type(path).__name__}.")
    limit = MAX_PLAN_BYTES if what == "plan" else MAX_BYTES
    try:
        return parse(read_text(Path(path), limit=limit))
    except TooLargeError:
        raise InputError(f"{path} is larger than {limit // 10**6} MB, so it is not a {what} file.") from None
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{path} {_TOO_DEEP}") from None
    except ValueError as error:
        raise InputError(f"{path} is not a {what} file: it is not valid {language} ({error}).{hint}") from None


def _parse_toml(text: str) -> dict[str, Any]:
    if _DOTTED_KEY.search(text):  # The parser's time and memory grow as the square of the parts of a key like a.b.c.
        raise RecursionError
    return tomllib.loads(text)


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key '{key:.60}' stands twice in one table")
        table[key] = value
    return table


def read_json(source: PathLike | Mapping[str, Any], what: str, form: str, version: int) -> tuple[dict[str, Any], str]:
    """Return the document without its `format` and `version`, and a name for it in messages."""
    name, document = f"The {what}", source
    if not isinstance(source, Mapping):
        parse = partial(json.loads, object_pairs_hook=_no_repeats)
        name, document = str(source), _parse_file(source, what, "JSON", parse)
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
    tables = _parse_file(source, "plan", "TOML", _parse_toml, " Write numbers as 1234.5 and words in straight quotes.")
    check_bounds(tables, str(source))
    return tables, str(source)


def check_bounds(document: Any, name: str) -> None:
    """Refuse a parsed document that is too large or too deeply nested."""
    level, count = [document], 0
    for _ in range(MAX_DEPTH + 1):
        inner: list[Any] = []
        for value in level:
            if type(value) is float:
                continue
            if isinstance(value, Mapping | list | tuple):
                count += len(value)
                if len(value) > MAX_LISTED or count > MAX_VALUES:
                    raise InputError(
                        f"{name} has more than the limit of {MAX_LISTED:,} entries in one list or table, or of "
                        f"{MAX_VALUES:,} in all."
                    )
                if isinstance(value, Mapping):
                    for key in value:
                        _check_text(key, name, "key", MAX_KEY)
                inner += value.values() if isinstance(value, Mapping) else value
            elif isinstance(value, str):
                _check_text(value, name, "text", MAX_TEXT)
            elif isinstance(value, int) and abs(value) > 1e300:
                raise InputError(f"{name} has a whole number beyond the limit of 1e300.")
        if not (level := inner):
            return
    raise InputError(f"{name} {_TOO_DEEP}")


def _check_text(text: object, name: str, what: str, limit: int) -> None:
    if not isinstance(text, str):
        raise InputError(f"{name}: a {what} must be a text, not {type(text).__name__}.")
    if len(text) > limit:
        raise InputError(f"{name}: the {what} {text[:30]!r}... is longer than the limit of {limit:,} characters.")
    if not text.isascii() and _SURROGATE.search(text):
        raise InputError(f"{name}: the {what} {text[:30]!r} has half of a Unicode character. Type it again.")
