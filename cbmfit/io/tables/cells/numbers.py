"""Columns of text to numbers, exactly, with either decimal mark and any usual thousands mark."""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.io.tables.cells.text import MISSING, column_kind, matches, sample, text_cells
from cbmfit.io.tables.table import Cells, Messages, Table

LARGEST = 1e300
_NAN = pa.scalar("nan", pa.large_string())
_GAP = r"[ '\x{2019}\x{a0}\x{202f}\x{2009}]"
_OTHER = {".": ",", ",": "."}
_PATTERNS = {
    mark: rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}}\.\d+|\d{{1,3}}({_GAP}\d{{3}})+)"
    rf"([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?"
    for mark, other in _OTHER.items()
}


def read_numbers(table: Table, column: str, decimal: str | None, log: Messages) -> Floats:
    """The column as finite numbers, with NaN for a blank cell."""
    cells = table.columns[column]
    if not isinstance(cells, np.ndarray):
        values = _parse(table, column, decimal, log)
    elif cells.dtype.kind in "mM":
        raise InputError(f"{table.name}, column '{column}' holds times, not levels. Choose another with --columns.")
    else:
        values = cells.astype(np.float64)
    huge = np.abs(values) > LARGEST
    if huge.any():
        index = int(huge.argmax())
        raise InputError(
            f"{table.place(index, column)}: '{table.cell(index, column)}' is infinite or too large. "
            "Correct the cell, or leave it empty."
        )
    return values


def rough_numbers(cells: Cells) -> Floats:
    """A best guess at the numbers, with NaN for anything else: enough to tell what a column is for."""
    if isinstance(cells, np.ndarray):
        return cells.astype(np.float64)
    values = _plain(cells)
    if values is not None:
        return values
    values = _plain_with_commas(cells)
    if values is not None:
        return values
    cells = _tidy(cells)
    fits = {mark: matches(cells, pattern) for mark, pattern in _PATTERNS.items()}
    mark = max(fits, key=lambda candidate: fits[candidate].sum())
    return _convert(cells, mark, fits[mark])


def _plain(cells: Cells) -> Floats | None:
    """The quick way, for a column with nothing but bare numbers and empty cells."""
    try:
        for some in (cells[:100], cells) if len(cells) > 100 else (cells,):  # A cast is slow to fail.
            values = pc.cast(pc.if_else(pc.binary_length(some).cast(pa.bool_()), some, _NAN), pa.float64())
    except pa.ArrowInvalid:
        return None
    return np.array(values)


def _plain_with_commas(cells: Cells) -> Floats | None:
    """The same, where the first cells show that the comma is a decimal mark."""
    if (
        not matches(cells[:100], r"-?(0,\d+|\d+,(\d\d?|\d{4,}))").any()
        or pc.any(pc.match_substring(cells, ".")).as_py()
    ):
        return None
    return _plain(pc.replace_substring(cells, ",", "."))


def _tidy(cells: Cells) -> Cells:
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        encoded = cells.dictionary_encode()
        wide = {code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFF01, 0xFF5F)} | {0x2212: "-"}
        cells = text_cells([cell.translate(wide) for cell in encoded.dictionary.to_pylist()]).take(encoded.indices)
    if (matches(cells, r".*\d ?%") | matches(cells, MISSING)).all():
        cells = pc.utf8_rtrim(cells, " %")
    if pc.any(pc.match_substring(cells, "D")).as_py():
        cells = pc.replace_substring_regex(cells, r"(\d)D([-+]\d+)$", r"\1e\2")
    return cells


def _convert(cells: Cells, mark: str, valid: np.ndarray) -> Floats:
    digits = pc.replace_substring_regex(cells.filter(valid), rf"^\+|[{_OTHER[mark]}]|{_GAP}", "")
    values = np.full(len(cells), np.nan)
    values[valid] = pc.cast(pc.replace_substring(digits, ",", "."), pa.float64()).to_numpy()
    return values


def _parse(table: Table, column: str, decimal: str | None, log: Messages) -> Floats:
    cells = table.columns[column]
    if decimal == "." or (decimal is None and not _points_may_group(table, cells)):
        values = _plain(cells)
        if values is not None:
            return values
    note = f"{table.name}: numbers are read with a decimal comma (--decimal)."
    if decimal != "." and (values := _plain_with_commas(cells)) is not None:
        log.notes += [] if decimal else [note]
        return values
    cells = _tidy(cells)
    fits = {mark: matches(cells, pattern) for mark, pattern in _PATTERNS.items()}
    mark = decimal or max(fits, key=lambda candidate: fits[candidate].sum())
    broken = ~fits[mark]
    broken[broken] = ~matches(cells.filter(broken), MISSING)
    if broken.any():
        index = int(broken.argmax())
        problem = "is not a number. Correct the cell, or leave it empty"
        if fits[_OTHER[mark]][index]:
            problem = f"does not have the decimal mark '{mark}' of this column. Correct the cell, or use --decimal"
        raise InputError(f"{table.place(index, column)}: '{table.cell(index, column)}' {problem}.")
    if decimal is None and (fits["."] == fits[","]).all():
        mark = _settle(table, column, cells, log)
    if mark == "," and decimal is None:
        log.notes.append(note)
    return _convert(cells, mark, fits[mark])


def _points_may_group(table: Table, cells: Cells) -> bool:
    """Whether every point could be a thousands mark."""
    if table.separator is None or any(cell.find(".") not in (-1, len(cell) - 4) for cell in cells[:5].to_pylist()):
        return False
    pointed = cells.filter(pc.match_substring(cells, "."))
    return len(pointed) > 0 and all(matches(some, _PATTERNS[","]).all() for some in (pointed[:100], pointed))


def _settle(table: Table, column: str, cells: Cells, log: Messages) -> str:
    """The decimal mark of a column like 1,234 or 1.234, which only the rest of the table can tell."""
    marked = matches(cells, r".*\d[.,].*")
    if not marked.any():
        return "."
    index = int(marked.argmax())
    cell = table.cell(index, column)
    shown = _marks_shown(table)
    if len(shown) == 1:
        mark = shown.pop()
        if mark not in cell:
            log.notes.append(
                f"{table.place(index, column)}: '{cell}' is read as thousands, going by the other columns."
            )
        return mark
    hundreds = matches(cells, r"[-+]?\d{3}").any() and not matches(cells, r"[-+]?\d{2,3}\.\d{3}").any()
    if "," not in cell and (table.separator in (None, ",") or not hundreds):
        if table.separator == ";":
            log.warnings.append(
                f"{table.place(index, column)}: '{cell}' is read with a decimal point. "
                "If the point marks thousands, use --decimal ','."
            )
        return "."
    raise InputError(
        f"{table.place(index, column)}: the mark in '{cell}' could be a decimal mark or a thousands mark. "
        "Give the decimal mark with --decimal ',' or --decimal '.'."
    )


def _marks_shown(table: Table) -> set[str]:
    """The decimal marks that the first columns of a text file show beyond doubt."""
    shown: set[str] = set()
    for cells in list(table.columns.values())[:30] if table.separator else []:
        if column_kind(cells) == "number":
            some = text_cells(sample(cells, 500))
            point, comma = (matches(some, _PATTERNS[mark]) for mark in ".,")
            shown |= {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
    return shown
