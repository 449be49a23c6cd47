"""Parse dates and times of day from text, as microseconds since 1970, which a float holds exactly."""

import datetime
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Flags, Floats
from cbmfit.io.tables.cells.text import MISSING, MONTHS, Cells, matches
from cbmfit.io.tables.context import ReadContext
from cbmfit.io.tables.table import Table

DAY = 86_400e6
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_ZONES = {"": 0, "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES |= {"jst": 9, "kst": 9, "aest": 10, "aedt": 11}
_PART = rf"\d{{1,4}}|(?:{MONTHS})[a-z]*"
_SPELLING = (
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<a>{_PART})(?:st|nd|rd|th)?[-/._ 年]+(?P<b>{_PART})(?:st|nd|rd|th)?[-/._, 月]+(?P<c>\d{{1,4}})[日.]?"
    r"(?:(?:[T_.,\s-]+| at )(?P<hour>\d{1,2})(?:[:._h-](?P<minute>\d\d)(?:[:._-](?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"[\s\x{202f}]*(?:(?P<half>[ap])\.?m\.?)?)?\s*(?P<zone>[a-z]{0,5}(?: ?[-+]\d{1,2}(?::?\d\d)?)?)$"
)
_DURATION = (
    r"(?i)^(?:(?P<day>\d+) days?,? ?)?(?:(?P<hour>\d+):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r"[\s\x{202f}]*(?:(?P<half>[ap])\.?m\.?)?$"
)


class DateOrderError(InputError):
    """Day and month could be either way round. Another file may still settle the order."""


def read_dates(table: Table, column: str, context: ReadContext) -> tuple[Floats, bool]:
    """Return the timestamps, with NaN for a blank cell, and whether they carry a time zone."""
    cells = table.columns[column]
    if matches(cells, r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?").all():
        try:
            return np.array(pc.cast(cells, pa.timestamp("us")).cast(pa.int64()), np.float64), False
        except pa.ArrowInvalid:
            pass  # The search below finds the row.
    blank = matches(cells, MISSING)
    parts = _parts(_respelled(cells), _SPELLING)
    codes, zones = pd.factorize(parts["zone"].to_pandas())
    offsets = np.array([_offset(zone) for zone in zones])[codes]
    zoned = ~matches(parts["zone"], "")
    if len({*zones} - {""}) == 1 and np.isnan(offsets).any() and zoned[~blank].all():
        offsets, zoned = np.zeros(len(cells)), blank & False  # One unknown zone throughout changes no age.
    within = _time_of_day(parts)
    within[within > DAY] = np.nan
    stamps = _days(table, column, parts, blank, context) * DAY + within - offsets
    table.refuse_cell(np.isnan(stamps) & ~blank, column, "is not a date. Write it like 2024-01-31 14:30.")
    if zoned.any():
        problem = "has no time zone, while other rows have one. Give all rows a zone, or none."
        table.refuse_cell(~zoned & ~blank, column, problem)
    return stamps, bool(zoned.any())


def read_durations(table: Table, column: str) -> Floats:
    """Return cells like 01:02:03, '2 days 01:02' and '1:02 PM' in microseconds."""
    cells = table.columns[column]
    parts = _parts(cells, _DURATION)
    values = np.nan_to_num(_number(parts["day"])) * DAY + _time_of_day(parts)
    values[matches(parts["day"], "") & matches(parts["hour"], "")] = np.nan
    table.refuse_cell(np.isnan(values) & ~matches(cells, MISSING), column, "is not a time. Write it like 01:02:03.")
    return values


def _respelled(cells: Cells) -> Cells:
    """Bring 20240131T1430, 31JAN2024, 2024-01 and 'Wed Jan 31 14:30:00 2024' into the general form."""
    for pattern, spelling in (
        (r"^(\d{4})(\d\d)(\d\d)[T_ ]?(\d\d)(\d\d)(\d\d)", r"\1-\2-\3 \4:\5:\6"),
        (r"^(\d{4})(\d\d)(\d\d)[T_ ]?(\d\d)(\d\d)", r"\1-\2-\3 \4:\5"),
        (r"^(\d{4})(\d\d)(\d\d)\b", r"\1-\2-\3"),
        (r"^(\d{1,2})([A-Za-z]{3})(\d{2,4}):?", r"\1 \2 \3 "),
        (r"^([A-Za-z]{3,9})[- ](\d{4})$", r"1 \1 \2"),
        (r"^(\d{4})-(\d\d)$", r"\1-\2-01"),
        (r"^(?:\w{3} )?([A-Za-z]{3} +\d+) ([\d:]{5,8}(?: [A-Z]{3,4})?) (\d{4})$", r"\1 \3 \2"),
    ):
        if pc.any(pc.match_substring_regex(cells, pattern)).as_py():
            cells = pc.replace_substring_regex(cells, pattern, spelling)
    return cells


def _parts(cells: Cells, pattern: str) -> dict[str, Cells]:
    groups = pc.extract_regex(cells, pattern)
    return {field.name: pc.fill_null(part, "") for field, part in zip(groups.type, groups.flatten(), strict=True)}


def _number(cells: Cells) -> Floats:
    """Return digits as a number, a month's name as minus its number, and a blank as NaN."""
    encoded = cells.dictionary_encode()
    values = []
    for cell in encoded.dictionary.to_pylist():
        if cell[:1].isalpha():
            values.append(-1.0 - [bool(re.match(month, cell, re.I)) for month in MONTHS.split("|")].index(True))
        else:
            values.append(float(cell.replace(",", ".") or "nan"))
    return np.array(values)[encoded.indices.to_numpy()]  # type: ignore[no-any-return]


def _time_of_day(parts: dict[str, Cells]) -> Floats:
    hour, minute, second = (np.nan_to_num(_number(parts[name])) for name in ("hour", "minute", "second"))
    halved = ~matches(parts["half"], "")
    wrong = (minute > 59) | (second >= 61) | (halved & (hour > 12))
    hour = np.where(halved, hour % 12 + 12 * matches(parts["half"], "p"), hour)
    return np.where(wrong, np.nan, (hour * 60 + minute) * 60e6 + np.round(second * 1e6))


def _offset(zone: str) -> float:
    """Return how far a time zone is ahead of UTC, in microseconds, or NaN if it is not known."""
    match = re.fullmatch(r"[a-z]* ?([-+])(\d{1,2}?):?(\d\d)?", re.sub(r"([-+]\d\d)$", r"\1:00", zone.lower()))
    if match:
        return int(match[1] + "1") * (int(match[2]) * 60 + int(match[3] or 0)) * 60e6
    return _ZONES.get(zone.lower(), np.nan) * 3600e6


def _calendar(year: Floats, month: Floats, day: Floats) -> Floats:
    """Return the days since 1970, or NaN where there is no such date."""
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    valid = (year >= 1800) & (year <= 2250) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    first, following = np.array([months, months + 1]).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    return np.where(valid & (day <= following - first), first + day - 1, np.nan)


def _days(table: Table, column: str, parts: dict[str, Cells], blank: Flags, context: ReadContext) -> Floats:
    """Return the days since 1970, in the one order of day, month and year that fits every row."""
    order = context.order
    a, b, c = (_number(parts[name]) for name in "abc")
    by_order = {"dmy": _calendar(c, abs(b), a), "mdy": _calendar(c, abs(a), b), "ymd": _calendar(a, abs(b), c)}
    unambiguous = np.select([a > 99, a < 0, b < 0], [by_order["ymd"], by_order["mdy"], by_order["dmy"]], np.nan)
    ambiguous = (a >= 0) & (a <= 99) & ((b >= 0) | (order.given == "ymd"))
    if not ambiguous.any():
        return unambiguous
    days = {name: np.where(ambiguous, dates, unambiguous) for name, dates in by_order.items()}
    index = int(ambiguous.argmax())
    if order.given:
        problem = f"is not a date with the {ORDERS[order.given]} (--date-order {order.given})."
        table.refuse_cell(np.isnan(days[order.given]) & ambiguous, column, problem)
        return days[order.given]
    invalid = {name: int(np.isnan(dates[~blank]).sum()) for name, dates in days.items()}
    fitting = [name for name in ORDERS if invalid[name] == min(invalid.values())]
    if invalid[fitting[0]]:
        problem = f"is not a date with the {ORDERS[fitting[0]]}, as in other rows. Write all dates one way."
        table.refuse_cell(np.isnan(days[fitting[0]]) & ambiguous, column, problem)
        return days[fitting[0]]
    if len(fitting) > 1 and "ymd" in fitting:  # Two-digit years: the wrong order scatters dates over decades.
        spans = {name: np.nanmax(days[name]) - np.nanmin(days[name]) for name in fitting}
        others = [name for name in fitting if name != "ymd"]
        if spans["ymd"] > 3 * min(spans[name] for name in others):
            fitting = others
        elif all(spans[name] > 3 * spans["ymd"] for name in others) and "-" in table.cell(index, column):
            fitting = ["ymd"]
    if len(fitting) == 1:
        order.seen = fitting[0]
    elif order.seen in fitting:
        fitting = [order.seen]
    elif any(not np.array_equal(days[name], days[fitting[0]], equal_nan=True) for name in fitting):
        index = int(np.argmax(ambiguous & (days[fitting[0]] != days[fitting[1]])))
        epoch = datetime.date(1970, 1, 1)
        meanings = " or ".join(f"{epoch + datetime.timedelta(days[name][index]):%d %B %Y}" for name in fitting)
        raise DateOrderError(
            f"{table.place(index, column)}: '{table.cell(index, column)}' could be {meanings}, and no row settles it. "
            f"Use {' or '.join(f'--date-order {name}' for name in fitting)}."
        )
    context.messages.note(f"{table.name}: dates are read with the {ORDERS[fitting[0]]} (--date-order).")
    return days[fitting[0]]
