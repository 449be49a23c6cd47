"""Checks of a single option, and parsers of its text, worded alike wherever the option is given."""

import math
from collections.abc import Callable, Collection, Mapping
from numbers import Integral, Real

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.text import match_key

Levels = float | Mapping[str, float]
"""One number for all components, or one for each."""


def choice(flag: str, value: object, known: Collection[str]) -> str:
    """Return the known word that a value is, whatever its letter case and spacing."""
    if not isinstance(value, str) or match_key(value) not in known:
        raise InputError(f"{flag} cannot be {value!r:.60}. {suggest(str(value), known)}")
    return match_key(value)


def positive(flag: str, value: object) -> float:
    """Return a value that must be a positive, finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{flag} must be a positive number, not {value!r:.60}.")
    return float(value)


def whole_number(least: int, most: int) -> Callable[[str, object], int]:
    """Return the check of a whole number in this range."""

    def check(flag: str, value: object) -> int:
        if value is True or not isinstance(value, Integral) or not least <= int(value) <= most:
            raise InputError(f"{flag} must be a whole number from {least} to {most:,}, not {value!r}.")
        return int(value)

    return check


def is_flag(value: object) -> bool:
    """Return whether a value is an int or a bool. NumPy's bool is known by its name, to keep this module light."""
    return isinstance(value, int) or type(value).__name__ == "bool"


def yes_or_no(value: object, keyword: str) -> bool:
    """Return a value that must be True or False."""
    if not is_flag(value):
        raise InputError(f"{keyword} must be True or False, not {value!r}.")
    return bool(value)


def levels_by_name(
    names: tuple[str, ...], failure_level: Levels | None, optional: Collection[str] = ()
) -> list[float] | None:
    """Return the failure level of each of these components, or None if none was given. An `optional` one may be NaN."""
    for level in failure_level.values() if isinstance(failure_level, Mapping) else [failure_level or 0]:
        if isinstance(level, bool) or not isinstance(level, Real) or math.isnan(level):
            raise InputError(f"--failure-level must be a number, or one for each component, not {level!r:.60}.")
    if not isinstance(failure_level, Mapping):
        return None if failure_level is None else [float(failure_level)] * len(names)
    for name in failure_level:
        if name not in names:
            raise InputError(f"--failure-level names '{name}', which is no component. {suggest(name, names)}")
    if missing := [name for name in names if name not in failure_level and name not in optional]:
        raise InputError(f"--failure-level has no value for {', '.join(missing)}.")
    return [float(failure_level.get(name, math.nan)) for name in names]


def parse_levels(flag: str, text: str) -> Levels:
    """Return the number in "X", or the numbers by name in "A=X,B=Y"."""
    try:
        if "=" not in text:
            return float(text)
        return {name.strip(): float(value) for name, value in (item.rsplit("=", 1) for item in text.split(","))}
    except ValueError:
        raise InputError(f"{flag} must be a number, or NAME=NUMBER for each, not '{text}'.") from None


def parse_numbers(flag: str, text: str) -> list[float]:
    """Return the numbers in "X,Y,Z"."""
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} must be numbers with commas between them, not '{text}'.") from None


def check_jobs(jobs: int | None) -> None:
    """Refuse a number of cores that is neither None, for all, nor a whole number from 1."""
    if jobs is not None and not (isinstance(jobs, Integral) and jobs >= 1):
        raise InputError(f"--jobs must be a whole number of 1 or more, not {jobs!r}.")
