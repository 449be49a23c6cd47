"""Checks of a single option, worded alike wherever it is given."""

import math
from collections.abc import Collection
from numbers import Real

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.text import match_key


def choice(option: str, value: object, known: Collection[str]) -> str:
    if not isinstance(value, str) or match_key(value) not in known:
        raise InputError(f"{option} cannot be {value!r:.60}. {suggest(str(value), known)}")
    return match_key(value)


def positive(option: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{option} must be a positive number, not {value!r:.60}.")
    return float(value)
