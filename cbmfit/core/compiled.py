"""The decorators that compile a function with numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from cbmfit.core.compile_cache import CheckedCache

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F, signature: Any = None, **extra: Any) -> F:
    """Compile on first use, or at once for a given signature. The code releases the GIL and is cached on disk."""
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = numba.njit(nogil=True, error_model="numpy", **extra)(function)
    with suppress(RuntimeError):  # Neither the package folder nor the user's cache folder is writable.
        dispatcher._cache = CheckedCache(function)
    if signature is not None:
        dispatcher.compile(signature)
        dispatcher.disable_compile()
    return cast(F, dispatcher)


def compiled_inline(function: F, signature: Any = None) -> F:
    """Compile a function for inner loops: it is inlined, counts no references, and so cannot make an array."""
    return compiled(function, signature, _nrt=False, forceinline=True)


def compiled_no_inline(function: F) -> F:
    """Compile as `compiled_inline` does, but only once, and not at each call. This suits a long function."""
    return compiled(function, _nrt=False)
