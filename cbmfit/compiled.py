"""Compiled loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F, signature: Any = None, **extra: Any) -> F:
    """Compile on first use, or at once for a given signature. The code releases the GIL and is cached on disk."""
    options = {"nogil": True, "error_model": "numpy", **extra}
    try:
        return cast(F, numba.njit(signature, cache=True, **options)(function))
    except RuntimeError:  # Neither the package folder nor the user's cache folder is writable.
        return cast(F, numba.njit(signature, **options)(function))


def lean(function: F, signature: Any = None) -> F:
    """For the inner loops of a simulation, which make no array: inlined, with no reference counting."""
    return compiled(function, signature, _nrt=False, forceinline=True)


def called(function: F) -> F:
    """As `lean`, but not inlined: a long function is then compiled once, and not at each place that calls it."""
    return compiled(function, _nrt=False)
