"""Which files are the snapshots of which unit, and when each was taken."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.core.text import listed
from cbmfit.io.tables.cells.dates import DateOrder, read_dates
from cbmfit.io.tables.cells.text import text_cells
from cbmfit.io.tables.formats.loader import STRAY, as_path
from cbmfit.io.tables.table import Messages, Table, natural

MAX_FILES = 1_000_000
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_YEAR, _GAP = r"(?:19|20)\d\d", "[-._ ]"
_STAMP = re.compile(
    rf"(?i)(?<!\d)(?:(?P<compact>{_YEAR}[01]\d[0-3]\d)|(?P<date>{_YEAR}{_GAP}(?:\d\d?|{_MONTH}){_GAP}\d\d?"
    rf"|(?:\d\d?|{_MONTH}){_GAP}(?:\d\d?|{_MONTH}){_GAP}{_YEAR}|\d\d?{_MONTH}{_YEAR}|{_YEAR}{_MONTH}\d\d?))"
    r"(?:[-T._ ]*(?P<hour>[0-2]?\d)[-._:h ]?(?P<minute>[0-5]\d)(?:[-._:m ]?(?P<second>[0-5]\d))?"
    r"(?:[_ ]?(?P<half>[ap]m))?)?(?!\d)"
)
_LETTERS = re.compile(r"(?i)(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)")
_NUMBER = re.compile(r"\d{1,15}(?:\.\d{1,15}(?=[^\d.]))?")


class Starts(NamedTuple):
    values: Floats
    clock: str
    """`date` for seconds from 1970, `seconds`, or `count` for the snapshots' own numbers."""
    note: str


def units_of(data: object, messages: Messages) -> dict[str, list[Path]]:
    """A folder is a unit, and so is each folder in one that holds only folders. Files that are named form one."""
    items = list(data) if isinstance(data, list | tuple) else [data]
    paths = list(dict.fromkeys(as_path(item, "The recordings") for item in items))
    for path in (path for path in paths if not os.path.exists(path)):  # noqa: PTH110 - it never raises
        raise InputError(f"{path} does not exist. Check the name and the current folder.")
    folders, files = [path for path in paths if path.is_dir()], [path for path in paths if not path.is_dir()]
    found = {Path("files"): sorted(files, key=lambda path: natural(str(path)))} if files else {}
    for folder in folders:
        own, inner = _contents(folder, messages)
        nested = [each for each in inner if not own]
        messages.notes += [f"{folder}: skipped the folders {listed(each.name for each in inner)}."] * bool(
            own and inner
        )
        found |= {each: _contents(each, messages)[0] for each in nested} or {folder: own}
    if not any(found.values()):
        raise InputError(f"There are no recordings in {listed(paths)}.")
    names = Counter(folder.absolute().name for folder in found)
    return {folder.absolute().name if len(names) == len(found) else str(folder): own for folder, own in found.items()}


def _contents(folder: Path, messages: Messages) -> tuple[list[Path], list[Path]]:
    """The snapshots and the folders. If most files are named alike but for their numbers, the rest are strays."""
    try:
        entries = sorted(folder.iterdir(), key=lambda entry: natural(entry.name))
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}.") from None
    if len(entries) > MAX_FILES:
        raise InputError(f"{folder} has more than the limit of {MAX_FILES:,} files. Split it.")
    inner = [entry for entry in entries if entry.is_dir() and not entry.name.startswith((".", "__"))]
    files = [entry for entry in entries if entry.is_file() and not STRAY.fullmatch(entry.name)]
    patterns = [_NUMBER.sub("#", _STAMP.sub("#", entry.name)).casefold() for entry in files]
    for usual, count in Counter(patterns).most_common(1):
        if count > max(len(files) / 2, 1):
            files = [entry for entry, pattern in zip(files, patterns, strict=True) if pattern == usual]
    stems = Counter(_STAMP.sub("#", entry.name).casefold() for entry in files if _STAMP.search(entry.name))
    if 1 < len(stems) <= stems.total() / 3:
        messages.warn(
            f"{folder}: the snapshots named {listed(stems)} are read as one unit. If they are of several, give each a "
            "folder of its own."
        )
    kept = {*files, *inner}
    if stray := [entry.name for entry in entries if entry not in kept]:
        messages.warn(f"{folder}: skipped {listed(stray)}, as not being named like the snapshots.")
    return files, inner


def starts_of(
    paths: Sequence[Path],
    clocks: Sequence[tuple[str, float | None]],
    spacing: float | None,
    order: DateOrder,
    messages: Messages,
) -> Starts:
    """Of files in natural order, each with its own kind of clock and its start on that."""
    stamps = _stamps(paths, order, messages)
    numbers = _numbers(paths) if stamps is None else np.argsort(np.argsort(stamps)).astype(float)
    counts = np.arange(1.0, len(paths) + 1) if numbers is None else numbers
    if spacing:
        by = "the files' numbers" if numbers is not None and stamps is None else "the order of the files"
        return Starts((counts - counts.min()) * spacing, "seconds", f"Time is in seconds, from --spacing and {by}.")
    if stamps is not None:
        return Starts(stamps, "date", "Time is from the files' names.")
    starts, kinds = np.array([start for _, start in clocks], float), {kind for kind, _ in clocks}
    distinct = len(np.unique(starts)) >= (min(len(paths), 2) if kinds == {"day"} else len(paths))
    if len(kinds) == 1 and np.isfinite(starts).all() and distinct:
        if kinds == {"date"}:
            return Starts(starts, "date", "Time is from the files' timestamps.")
        seconds = _within_days(paths, starts, numbers, messages) if kinds == {"day"} else starts - starts.min()
        return Starts(seconds.round(6), "seconds", "Time is in seconds, from the files' clocks.")
    by = "place in the order of names" if numbers is None else "number"
    return Starts(counts, "count", f"Time is each file's {by}. For seconds, give --spacing.")


def _stamps(paths: Sequence[Path], order: DateOrder, messages: Messages) -> Floats | None:
    if len(found := [match for path in paths if (match := _STAMP.search(path.name))]) < len(paths):
        return None
    texts = [
        f"{_LETTERS.sub('-', each['date'] or '') or re.sub('(....)(..)(..)', _dashed, each['compact'])} "
        f"{each['hour'] or 0}:"
        f"{each['minute'] or '00'}:{each['second'] or '00'} {each['half'] or ''}".strip()
        for each in found
    ]
    if len({*texts}) < len(texts):
        return None
    table = Table(f"The names in {paths[0].parent}", {"name": text_cells(texts)}, np.arange(1, len(texts) + 1))
    return read_dates(table, "name", order, messages)[0] / 1e6


def _dashed(match: re.Match[str]) -> str:
    return "-".join(match.groups())


def _numbers(paths: Sequence[Path]) -> Floats | None:
    """The one number in which the names differ, if there is just one."""
    found = [
        _NUMBER.findall(path.name) if not path.suffix[1:].isdigit() else re.findall(r"\d{1,15}", path.name)
        for path in paths
    ]
    if len({len(each) for each in found}) > 1:
        return None
    varying = [column for column in np.array(found, float).T if np.ptp(column)]
    return varying[0] if len(varying) == 1 and len(np.unique(varying[0])) == len(paths) else None


def _within_days(paths: Sequence[Path], starts: Floats, numbers: Floats | None, messages: Messages) -> Floats:
    """Times of day, across midnight. Where the files are numbered, that settles the days and shows a clock's slips."""
    gaps, steps = np.diff(starts) % 86_400, np.diff(numbers) if numbers is not None else np.ones(len(starts) - 1)
    if len(gaps) > 2:
        usual = float(np.quantile(gaps / steps, 0.5, method="lower")) * steps
        gaps += 86_400 * np.maximum(np.round((usual - gaps) / 86_400), 0)
        if (slips := np.flatnonzero(gaps > usual + 43_200)).size:
            messages.warn(
                f"The clock goes back at {listed(paths[k + 1] for k in slips.tolist())}, so all snapshots there are "
                f"taken as evenly spaced, {usual[0] / steps[0]:g} seconds for each number."
            )
            gaps = usual
    return np.append(0, np.cumsum(gaps))
