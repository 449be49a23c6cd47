"""Classify cells as numbers, dates, times of day, blanks or text, and work on whole columns of text."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cbmfit.core.readings import Flags, Ints

Cells: TypeAlias = Any
"""A column: a NumPy array of numbers, timestamps or durations, or an Arrow array of trimmed text without nulls."""

MISSING = (
    r"|[-?.\x{2013}\x{2014}]|--+|n/?a|n\.[ad]\.?|-?nan|nat|<na>|null|none|nil|missing|no data|k\.a\.|#n/a|#nv|#n/d|\\n"
)
_MISSING = re.compile(MISSING.replace(r"\x{2013}\x{2014}", "\u2013\u2014"), re.IGNORECASE)
_NUMBER = re.compile(
    r"[-+\u2212]?(\d+(,\d\d(?=,\d\d\d)|[.,'\u2019\s]\d{3}(?!\d))*([.,]\d*)?|[.,]\d+)([eEdD][-+]?\d+)?\s?%?"
)
_CLOCK = re.compile(r"(\d+ days?,? )?\d+:\d\d(:\d\d([.,]\d+)?)?(\s?[ap]\.?m\.?)?|\d+ days?", re.IGNORECASE)
MONTHS = "jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz]"
_MONTH = rf"({MONTHS})[a-z]{{0,6}}\.?"
_DATE = re.compile(
    r"([a-z]{3,9},? )?"
    rf"(\d{{1,4}}([-/._]|\. |年)\d{{1,2}}([-/._]|\. |月)\d{{1,4}}|(19|20)\d\d-[01]\d$|{_MONTH}[- ]\d{{4}}$"
    rf"|\d{{8}}[T_ ]\d{{4}}"
    rf"|\d{{1,4}}(st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/, ]*\d|{_MONTH}[-/ ]+\d{{1,2}}(st|nd|rd|th)?[-/, ]+\d)"
    r"[^,;\t|]*(,\d+Z?|, [^,;\t|]*)?",
    re.IGNORECASE,
)
_VALUE_KINDS = ("number", "date", "clock")


def cell_kind(cell: str) -> str:
    """Return what a cell looks like: 'blank', 'number', 'date', 'clock' (a time of day or a duration) or 'text'."""
    if len(cell) > 80:
        return "text"
    if _NUMBER.fullmatch(cell):
        return "number"
    if _MISSING.fullmatch(cell):
        return "blank"
    if _CLOCK.fullmatch(cell):
        return "clock"
    return "date" if _DATE.fullmatch(cell) else "text"


def is_value(cell: str) -> bool:
    return cell_kind(cell) in _VALUE_KINDS


def column_kind(cells: Cells) -> str:
    """Return the kind of most cells in a sample. Values win a tie with text, so that a typing error is reported."""
    if isinstance(cells, np.ndarray):
        if pd.isna(cells).all():
            return "blank"
        return {"M": "date", "m": "clock"}.get(cells.dtype.kind, "number")
    kinds = [cell_kind(cell) for cell in sample(cells)]
    if not any(kind in kinds for kind in _VALUE_KINDS) or "blank" in kinds:
        kinds = [cell_kind(cell) for cell in sample(cells.filter(pa.array(~matches(cells, MISSING))))]
    return max((*_VALUE_KINDS, "text"), key=kinds.count) if kinds else "blank"


def sample(cells: Cells, size: int = 50) -> list[str]:
    if len(cells) > size:
        cells = cells.take(np.linspace(0, len(cells) - 1, size).astype(np.int64))
    return list(cells.to_pylist())


def matches(cells: Cells, pattern: str) -> Flags:
    """Return which cells match the pattern as a whole, in any letter case."""
    return np.array(pc.match_substring_regex(cells, f"(?is)^(?:{pattern})$").to_numpy(zero_copy_only=False))


def text_cells(values: Sequence[str] | Cells) -> Cells:
    """Return the values as a column of trimmed text without nulls."""
    cells = pa.array(values, pa.large_string(), from_pandas=True)
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    return pc.utf8_trim(pc.fill_null(cells, ""), " \t\n\r\f\v\xa0\u2007\u2009\u200b\u202f\u3000\ufeff")


def as_text(value: object, decimal: str | None = None) -> str:
    """Return a typed cell as text that reads back as the same value."""
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, float | np.floating):
        return "" if value != value else repr(float(value)).removesuffix(".0").replace(".", decimal or ".")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value)


def labels(cells: Cells) -> tuple[Ints, list[str]]:
    """Return a code for each cell, and the label of each code. 101.0 is labelled '101', and a blank cell ''."""
    if isinstance(cells, np.ndarray):
        codes, values = pd.factorize(cells, use_na_sentinel=False)
        spell = str if values.dtype.kind in "iu" else as_text
        return codes, [spell(value) for value in (values.tolist() if values.dtype.kind in "iuf" else values)]
    encoded = cells.dictionary_encode()
    distinct = pc.replace_substring_regex(encoded.dictionary, r"^(-?\d+)[.,]0{1,2}$", r"\1")
    if not matches(distinct, r"([!-~]+ ?)*").all():
        distinct = text_cells([tidy(label) for label in distinct.to_pylist()])
    merged = distinct.dictionary_encode()
    return merged.indices.to_numpy()[encoded.indices.to_numpy()].astype(np.int64), merged.dictionary.to_pylist()


def tidy(name: str) -> str:
    """Return a name without the differences that cannot be seen: kinds of space, composed accents, terminal colours."""
    return " ".join(unicodedata.normalize("NFC", re.sub(r"\x1b\[[\d;]*m", "", name)).split())
