"""A hash of the source, which tells this cbmfit from any other, even one with the same version number."""

import hashlib
import sys
from functools import cache
from pathlib import Path

from cbmfit.core.version import __version__


@cache
def code_fingerprint() -> str:
    package, digest = Path(__file__).parents[1], hashlib.sha256(f"{__version__} {sys.version_info[:2]}".encode())
    sources = [path for pattern in ("*.py", "*.jinja") for path in package.rglob(pattern)]
    for path in sorted(sources, key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
