"""Sort files into the snapshots of each unit, and find when each was taken."""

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
from cbmfit.io.tables.cells.dates import read_dates
from cbmfit.io.tables.cells.text import text_cells
from cbmfit.io.tables.context import ReadContext
from cbmfit.io.tables.formats.loader import as_path, folder_entries
from cbmfit.io.tables.table import Messages, Table, natural_key
from cbmfit.io.waveforms.clocks import Clock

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
    """The time of each snapshot of a unit, and a note of where those times come from."""

    values: Floats
    clock: str
    """`date` for seconds from 1970, `seconds`, or `count` for the snapshots' own numbers."""
    note: str


def snapshots_by_unit(data: object, messages: Messages) -> dict[str, list[Path]]:
    """Return each unit's files. A folder is a unit, as is each in a folder of folders. Named files form one."""
    items = list(data) if isinstance(data, list | tuple) else [data]
    paths = list(dict.fromkeys(as_path(item, "The recordings") for item in items))
    if absent := [path for path in paths if not os.path.exists(path)]:  # noqa: PTH110 - it never raises
        raise InputError(f"{absent[0]} does not exist. Check the name and the current folder.")
    folders, files = [path for path in paths if path.is_dir()], [path for path in paths if not path.is_dir()]
    snapshots = {Path("files"): sorted(files, key=lambda path: natural_key(str(path)))} if files else {}
    for folder in folders:
        files, inner = _contents(folder, messages)
        if files and inner:
            messages.note(f"{folder}: skipped the folders {listed(path.name for path in inner)}.")
        snapshots |= {folder: files} if files or not inner else {path: _contents(path, messages)[0] for path in inner}
    if not any(snapshots.values()):
        raise InputError(f"There are no recordings in {listed(paths)}.")
    distinct = len({folder.absolute().name for folder in snapshots}) == len(snapshots)
    return {folder.absolute().name if distinct else str(folder): files for folder, files in snapshots.items()}


def _contents(folder: Path, messages: Messages) -> tuple[list[Path], list[Path]]:
    """Return the snapshots and the subfolders. If most files share a pattern of name, the rest are skipped."""
    entries, files = folder_entries(folder)
    if len(entries) > MAX_FILES:
        raise InputError(f"{folder} has more than the limit of {MAX_FILES:,} files. Split it.")
    inner = [entry for entry in entries if entry.is_dir() and not entry.name.startswith((".", "__"))]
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


def starts_of(paths: list[Path], clocks: list[Clock | None], spacing: float | None, context: ReadContext) -> Starts:
    """Return the times of files in natural order: from --spacing, their names, their clocks or their numbers."""
    stamps = _stamps(paths, context)
    numbers = _numbers(paths) if stamps is None else np.argsort(np.argsort(stamps)).astype(float)
    counts = np.arange(1.0, len(paths) + 1) if numbers is None else numbers
    if spacing:
        by = "the files' numbers" if numbers is not None and stamps is None else "the order of the files"
        return Starts((counts - counts.min()) * spacing, "seconds", f"Time is in seconds, from --spacing and {by}.")
    if stamps is not None:
        return Starts(stamps, "date", "Time is from the files' names.")
    starts = np.array([clock.start if clock else np.nan for clock in clocks])
    kinds = {clock.origin for clock in clocks if clock}
    distinct = len(np.unique(starts)) >= (min(len(paths), 2) if kinds == {"day"} else len(paths))
    if len(kinds) == 1 and np.isfinite(starts).all() and distinct:
        if kinds == {"date"}:
            return Starts(starts, "date", "Time is from the files' timestamps.")
        seconds = _within_days(paths, starts, numbers, context.messages) if kinds == {"day"} else starts - starts.min()
        return Starts(seconds.round(6), "seconds", "Time is in seconds, from the files' clocks.")
    by = "place in the order of names" if numbers is None else "number"
    return Starts(counts, "count", f"Time is each file's {by}. For seconds, give --spacing.")


def _stamps(paths: Sequence[Path], context: ReadContext) -> Floats | None:
    """Return the seconds since 1970 that the files' names give, if each has a date of its own."""
    texts = [_timestamp(match) for path in paths if (match := _STAMP.search(path.name))]
    if len({*texts}) < len(paths):
        return None
    table = Table(f"The names in {paths[0].parent}", {"name": text_cells(texts)}, np.arange(1, len(texts) + 1))
    return read_dates(table, "name", context)[0] / 1e6


def _timestamp(match: re.Match[str]) -> str:
    date = _LETTERS.sub("-", match["date"] or "") or re.sub("(....)(..)(..)", r"\1-\2-\3", match["compact"])
    return f"{date} {match['hour'] or 0}:{match['minute'] or '00'}:{match['second'] or '00'} {match['half'] or ''}"


def _numbers(paths: Sequence[Path]) -> Floats | None:
    """Return the one number in which the names differ, if there is just one."""
    numbers = [re.findall(r"\d{1,15}" if path.suffix[1:].isdigit() else _NUMBER, path.name) for path in paths]
    if len({len(in_name) for in_name in numbers}) > 1:
        return None
    varying = [column for column in np.array(numbers, float).T if np.ptp(column)]
    return varying[0] if len(varying) == 1 and len(np.unique(varying[0])) == len(paths) else None


def _within_days(paths: Sequence[Path], starts: Floats, numbers: Floats | None, messages: Messages) -> Floats:
    """Return the seconds elapsed, from times of day. The files' numbers settle the days, and show any slip."""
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
