"""The options of `read_readings`, checked and brought into one form each."""

import codecs
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cbmfit.core.checks import choice, yes_or_no
from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.core.text import match_key
from cbmfit.io.options import ReadOptions
from cbmfit.io.tables.cells.dates import ORDERS
from cbmfit.io.tables.cells.text import as_text
from cbmfit.io.tables.columns.names import SECONDS, time_unit_named
from cbmfit.io.tables.context import DateOrder, ReadContext
from cbmfit.io.tables.table import Messages, Table

MOST_STRESSES = 8
SCALES = ("celsius", "kelvin", "fahrenheit")
FORMS = ("log-linear", "power", "arrhenius", *(f"arrhenius-{scale}" for scale in SCALES))


@dataclass(frozen=True)
class Selection:
    """What the user said about the columns."""

    time: str | None
    unit: str | None
    columns: str | list[str] | None
    combine: dict[str, list[str]]
    layout: str
    extras: Mapping[str, str] = field(default_factory=dict)
    """Further columns of numbers, each with the flag that named it."""
    age: str | None = None
    event: str | None = None
    repairable: str | None = None

    @classmethod
    def of(cls, given: ReadOptions, stresses: Iterable[str], meter: str | None) -> "Selection":
        """Return the selection that the checked options make, with these columns of stress and of running time."""
        extras = dict.fromkeys(stresses, "--stress")
        if meter:
            extras[meter] = "--hour-meter"
        selection = cls(
            time=optional_column(given["time"], "--time"),
            unit=optional_column(given["unit"], "--unit"),
            columns=None if given["columns"] is None else column_names(given["columns"], "--columns"),
            combine=combinations(given["combine"]),
            layout=given["layout"],
            extras=extras,
            age=optional_column(given["age"], "--age"),
            event=optional_column(given["event"], "--event"),
            repairable=optional_column(given["repairable"], "--repairable"),
        )
        if selection.layout == "wide" and (selection.unit or selection.combine):
            raise InputError("--layout wide makes each column a unit, so it cannot go with --unit or --combine.")
        if selection.layout == "wide" and given["health_index"] is not None:
            raise InputError("--layout wide makes each column a unit, so it cannot go with --health-index.")
        return selection


def read_context(given: Mapping[str, Any]) -> ReadContext:
    """Return a new context from the options that say how files and cells are parsed."""
    return ReadContext(
        encoding=_encoding(given.get("encoding")),
        decimal=_decimal(given.get("decimal")),
        sheet=given.get("sheet"),
        order=DateOrder(_date_order(given.get("date_order"))),
        missing=_missing_codes(given.get("missing")),
        keep_outliers=yes_or_no(given.get("keep_outliers", False), "keep_outliers"),
    )


def column_name(value: object, flag: str) -> str:
    """Return the name of a column as text, also if it was given as a number."""
    if not isinstance(value, str | int | float | np.integer) or not as_text(value).strip():
        raise InputError(f"{flag} needs the name of a column, not {value!r}.")
    return as_text(value).strip()


def optional_column(value: object, flag: str) -> str | None:
    """Return the name of a column, or None if none was given."""
    return None if value is None else column_name(value, flag)


def column_names(value: object, flag: str) -> str | list[str]:
    """Return the names of columns. A string stays whole, because a column may have a comma in its name."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return column_name(value, flag)
    names = [column_name(item, flag) for item in value]
    if not names:
        raise InputError(f"{flag} needs the name of at least one column.")
    return names


def _missing_codes(value: object) -> tuple[str, ...]:
    """Return the numbers and texts of --missing, each as text."""
    if value is None:
        return ()
    items = value.split(",") if isinstance(value, str) else list(value) if isinstance(value, Iterable) else [value]
    if not all(isinstance(item, str | int | float | np.number) for item in items):
        raise InputError(f"--missing needs numbers or texts, such as -9999,Bad, not {value!r:.60}.")
    return tuple(as_text(item).strip() for item in items)


def combinations(value: object) -> dict[str, list[str]]:
    """Return the columns of --combine, by the name of the component that they make."""
    pairs: list[tuple[object, object]] = []
    if isinstance(value, Mapping):
        pairs = list(value.items())
    elif value is not None:
        items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
        if len(items) > 1 and all(isinstance(item, str) and not re.search("[+,=]", item) for item in items):
            items = ["+".join(map(str, items))]
        for item in items:
            text = column_name(item, "--combine")
            for entry in text.split(",") if all("+" in part for part in text.split(",")) else [text]:
                title, _, sources = entry.rpartition("=")
                pairs.append((title.strip() or None, sources))
    combined: dict[str, list[str]] = {}
    for name, given in pairs:
        parts = column_names(given, "--combine")
        parts = [part.strip() for part in re.split("[+,]", parts)] if isinstance(parts, str) else parts
        if len(parts) < 2 or len({*map(match_key, parts)} - {""}) < len(parts):
            raise InputError(f"--combine needs two or more different columns, like rms=rms_h+rms_v, not {given!r}.")
        title = "+".join(parts) if name is None else column_name(name, "--combine")
        if title in combined:
            raise InputError(f"--combine makes two components named '{title}'. Give each its own name.")
        combined[title] = parts
    return combined


def stresses(value: object) -> dict[str, str]:
    """Return the form of each column, from `COL` or `COL:FORM`. The scale of a plain `arrhenius` is left open."""
    if isinstance(value, Mapping):
        pairs = [(column_name(name, "--stress"), form) for name, form in value.items()]
    else:
        names = [] if value is None else column_names(value, "--stress")
        parts = (item.rsplit(":", 1) for item in (names.split(",") if isinstance(names, str) else names))
        pairs = [(column_name(name, "--stress"), form[0] if form else "log-linear") for name, *form in parts]
    if len(pairs) > MOST_STRESSES or len({match_key(name) for name, _ in pairs}) < len(pairs):
        raise InputError(f"--stress takes up to {MOST_STRESSES} columns, each once.")
    return {name: choice(f"The form of --stress {name}", form, FORMS) for name, form in pairs}


def temperature_scale(name: str, values: Floats, log: Messages) -> str:
    """Return the scale of a column of temperatures, from its name or else from its values."""
    said = re.search(r"(?i)celsius|kelvin|fahrenheit|(?:[\W_]|deg)([ckf])\W*$", name)
    if said:
        return {scale[0]: scale for scale in SCALES}[(said[1] or said[0])[0].lower()]
    if np.nanmin(values) > 200:
        raise InputError(
            f"'{name}' could be in kelvin or in degrees Celsius. Write {name}:arrhenius-kelvin or -celsius."
        )
    log.warnings.append(f"'{name}' is taken to be in degrees Celsius. If not, use {name}:arrhenius-fahrenheit.")
    return "celsius"


def time_unit(value: object) -> str:
    """Return the usual name of a unit of time."""
    return choice("--time-unit", time_unit_named(value) or value if isinstance(value, str) else value, SECONDS)


def _is_unset(value: object) -> bool:
    return value is None or (isinstance(value, str) and value == "auto")


def _decimal(value: object) -> str | None:
    """Return the decimal mark, or None if it is to be detected."""
    marks = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}
    return None if _is_unset(value) else marks[choice("--decimal", value, marks)]


def _date_order(value: object) -> str | None:
    """Return the order within dates, or None if it is to be detected."""
    orders = {order: order for order in ORDERS} | {words.replace(" ", "-"): order for order, words in ORDERS.items()}
    return None if _is_unset(value) else orders[choice("--date-order", value, orders)]


def _encoding(value: object) -> str | None:
    """Return the name of the codec, or None if it is to be detected."""
    try:
        return None if _is_unset(value) else codecs.lookup(str(value)).name
    except (LookupError, ValueError):
        raise InputError(f"--encoding {value!r} is not known. Examples: utf-8, cp1252, gbk, shift_jis.") from None


def refuse_others(given: Mapping[str, object], known: Sequence[str], where: str) -> None:
    """Raise InputError if a keyword of `read_readings` is set that is not among those known to this reader."""
    if unused := [key for key, value in given.items() if key not in known and value is not None and value is not False]:
        raise InputError(f"--{unused[0].replace('_', '-')} does not apply to {where}.")


def columns_in(table: Table, value: object, flag: str = "--columns") -> list[str]:
    """Return the table's columns that an option names, if it was given."""
    wanted = [] if value is None else column_names(value, flag)
    wanted = ([wanted] if table.lookup(wanted) else wanted.split(",")) if isinstance(wanted, str) else wanted
    return list(dict.fromkeys(table.find(name, flag) for name in wanted))
