"""The results that `analyze` writes into its output folder, and a warning of those that another run left there."""

from collections.abc import Iterable
from pathlib import Path

from cbmfit.core.text import listed
from cbmfit.selection.age_model import AGE_FILE

FILES = ("report.html", "comparison.csv", "model.json", "policy.json", "hazard-model.json", AGE_FILE)
FEATURES = "features.csv"
INDEX, TABLE, GROUPS, RECEIPT = "index.html", "summary.csv", "groups", "receipt.json"


def stale_warnings(out: Path, current: Iterable[Path]) -> list[str]:
    """Name the results in `out` that are not among the `current` files, which are this run's inputs and outputs.

    Plans are the user's to edit and reuse, so they are not results. Nothing is deleted.
    """
    written = {_identity(path) for path in current}
    stale = [path for path in _existing(out, (*FILES, FEATURES)) if _identity(path) not in written]
    groups = _group_results(out)
    if groups:  # Without groups, files of these common names are not those of a fleet.
        stale += [path for path in _existing(out, (INDEX, TABLE)) if _identity(path) not in written]
    for folder, results in groups.items():
        left = [path for path in results if _identity(path) not in written]
        stale += [folder] if left == results else left
    if not stale:
        return []
    names = listed((path.relative_to(out).as_posix() for path in stale), 20)
    return [
        f"{out} also holds results from an earlier run, which this run did not write: {names}. "
        "They may not agree with the new results. Move or delete them, or choose another --out."
    ]


def _group_results(out: Path) -> dict[Path, list[Path]]:
    """Return the files of each group's folder that has any."""
    try:
        folders = sorted((out / GROUPS).iterdir())
    except OSError:
        return {}
    return {folder: results for folder in folders if (results := _existing(folder, (*FILES, RECEIPT)))}


def _existing(folder: Path, names: Iterable[str]) -> list[Path]:
    return [folder / name for name in names if _identity(folder / name)]


def _identity(path: Path) -> tuple[int, int] | None:
    """Return what tells a file from others, also through a link or on a disk that ignores letter case."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
