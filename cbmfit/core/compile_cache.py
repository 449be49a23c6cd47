"""numba's disk cache, with a checksum on each file, so that a damaged one is compiled again.

Catching errors would not be enough: damaged machine code may unpickle, and then kill the process inside LLVM or
compute something else. numba has no public hook for this, so test_compile_cache.py guards the private ones.
"""

import hashlib
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

from cbmfit.core.version import __version__

CHECKSUM_BYTES = hashlib.sha256().digest_size


class CheckedCache(FunctionCache):  # type: ignore[misc]
    """The cache of one function. Raises RuntimeError if there is no folder that it can be written to."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba watches only the function's own file, and a new release may change the functions that it calls.
        stamp = self._impl.locator.get_source_stamp(), __version__
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each file ends in its checksum, which pickle ignores. A file that fails the check counts as missing."""

    def save(self, key: Any, data: Any) -> None:
        with suppress(OSError):  # On a full disk the code is still compiled, and can run.
            super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        # After an interrupted write or a race, the index may name a file that holds the code for other argument types.
        stored_key, data = super().load(key) or (None, None)
        return data if stored_key == key else None

    def _load_index(self) -> Any:
        return super()._load_index() if self._is_intact(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if self._is_intact(self._data_path(name)) else None

    @contextmanager
    def _open_for_write(self, path: str) -> Iterator[io.BytesIO]:
        buffer = io.BytesIO()
        yield buffer
        content = buffer.getvalue()
        with super()._open_for_write(path) as stream:
            stream.write(content + self._checksum(content))

    def _is_intact(self, path: str) -> bool:
        try:
            content = Path(path).read_bytes()
        except OSError:
            return False
        return content[-CHECKSUM_BYTES:] == self._checksum(content[:-CHECKSUM_BYTES])

    def _checksum(self, content: bytes) -> bytes:
        """Return a checksum that also covers the function's name and the versions of its source and of numba."""
        origin = ascii((self._index_name, self._source_stamp, self._version))
        return hashlib.sha256(origin.encode() + content).digest()
