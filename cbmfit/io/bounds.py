"""Limits on what a model, plan or policy holds, checked before anything works through it."""

import re
from collections.abc import Mapping
from typing import Any

from cbmfit.core.errors import InputError

MOST_DEPTH = 140
"""Enough for the groups of a Lévy copula of the most components, each within the last."""
MOST_VALUES, MOST_LISTED = 2_000_000, 100_000
MOST_TEXT, MOST_KEY = 100_000, 1000
_SURROGATE = re.compile("[\ud800-\udfff]")
_DOTTED_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MOST_DEPTH}}}""")


def too_deep(name: str) -> InputError:
    return InputError(f"{name} has more than the limit of {MOST_DEPTH} tables or lists within each other.")


def check_dotted_keys(text: str, name: str) -> None:
    """The parser of TOML takes time and memory as the square of the parts in `a.b.c`."""
    if _DOTTED_KEY.search(text):
        raise too_deep(name)


def check_bounds(document: Any, name: str) -> None:
    level, count = [document], 0
    for _ in range(MOST_DEPTH + 1):
        inner: list[Any] = []
        for value in level:
            if type(value) is float:
                continue
            if isinstance(value, Mapping | list | tuple):
                count += len(value)
                if len(value) > MOST_LISTED or count > MOST_VALUES:
                    raise InputError(
                        f"{name} has more than the limit of {MOST_LISTED:,} entries in one list or table, or of "
                        f"{MOST_VALUES:,} in all."
                    )
                for key in value if isinstance(value, Mapping) else ():
                    _check_text(key, name, "key", MOST_KEY)
                inner += value.values() if isinstance(value, Mapping) else value
            elif isinstance(value, str):
                _check_text(value, name, "text", MOST_TEXT)
            elif isinstance(value, int) and abs(value) > 1e300:
                raise InputError(f"{name} has a whole number beyond the limit of 1e300.")
        if not (level := inner):
            return
    raise too_deep(name)


def _check_text(text: object, name: str, what: str, most: int) -> None:
    if not isinstance(text, str):
        raise InputError(f"{name}: a {what} must be a text, not {type(text).__name__}.")
    if len(text) > most:
        raise InputError(f"{name}: the {what} {text[:30]!r}... is longer than the limit of {most:,} characters.")
    if not text.isascii() and _SURROGATE.search(text):
        raise InputError(f"{name}: the {what} {text[:30]!r} has half of a Unicode character. Type it again.")
