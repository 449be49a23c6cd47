"""Limits on the size and depth of a model, plan or policy, which are checked before anything works through it."""

import re
from collections.abc import Mapping
from typing import Any

from cbmfit.core.errors import InputError

MAX_DEPTH = 140
"""This is enough for the most deeply nested Lévy copula that a model may have."""
MAX_VALUES, MAX_LISTED = 2_000_000, 100_000
MAX_TEXT, MAX_KEY = 100_000, 1000
_SURROGATE = re.compile("[\ud800-\udfff]")
_DOTTED_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_DEPTH}}}""")


def too_deep(name: str) -> InputError:
    return InputError(f"{name} has more than the limit of {MAX_DEPTH} tables or lists within each other.")


def check_dotted_keys(text: str, name: str) -> None:
    """Refuse a long key like `a.b.c`, as the TOML parser takes time and memory as the square of its parts."""
    if _DOTTED_KEY.search(text):
        raise too_deep(name)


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
    raise too_deep(name)


def _check_text(text: object, name: str, what: str, limit: int) -> None:
    if not isinstance(text, str):
        raise InputError(f"{name}: a {what} must be a text, not {type(text).__name__}.")
    if len(text) > limit:
        raise InputError(f"{name}: the {what} {text[:30]!r}... is longer than the limit of {limit:,} characters.")
    if not text.isascii() and _SURROGATE.search(text):
        raise InputError(f"{name}: the {what} {text[:30]!r} has half of a Unicode character. Type it again.")
