"""Describe the differences between the software here and on a cluster."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata

from cbmfit.core.version import __version__

NUMERICAL = ("numpy", "scipy", "pandas", "numba", "statsmodels", "lifelines", "ruptures", "filterpy")
ADVICE = "Tasks may fail, or give other numbers than they would here. Install the same versions on every machine."


def own_version() -> str:
    return f"cbmfit {__version__} on Python {platform.python_version()}"


@cache
def numerical_versions() -> dict[str, str]:
    """Return the versions of the packages that a task's result depends on. Dask compares only numpy and pandas."""
    versions = dict.fromkeys(NUMERICAL, "unknown")
    for name in NUMERICAL:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def worker_mismatch(address: str, theirs: Mapping[str, str]) -> str | None:
    """Return a warning if a worker's `numerical_versions` are not those of this process."""
    ours = numerical_versions()
    differences = [f"{name} {theirs[name]} (here {ours[name]})" for name in NUMERICAL if theirs[name] != ours[name]]
    return f"A worker at {address} has other versions: {', '.join(differences)}. {ADVICE}" if differences else None


def dask_mismatch(address: str, message: str) -> str:
    """Return Dask's warning, which is a table of several lines, as one line."""
    rows = [line.strip("|").split("|") for line in message.splitlines() if line.startswith("|")]
    differences = [
        "{} is {} here, {} on the scheduler and {} on the workers".format(*(cell.strip() for cell in row))
        for row in rows[1:]
        if len(row) == 4
    ]
    details = "; ".join(differences) or " ".join(message.split())
    return f"Dask found mismatched versions on the cluster at {address}: {details}. {ADVICE}"
