"""Parse columns of text as numbers, exactly, with either decimal mark and any usual thousands mark."""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Flags, Floats
from cbmfit.io.tables.cells.text import MISSING, Cells, column_kind, matches, sample, text_cells
from cbmfit.io.tables.context import ReadContext
from cbmfit.io.tables.table import Messages, Table

LARGEST = 1e300
_NAN = pa.scalar("nan", pa.large_string())
_GAP = r"[ '\x{2019}\x{a0}\x{202f}\x{2009}]"
_OTHER = {".": ",", ",": "."}
_PATTERNS = {
    mark: rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}}\.\d+|\d{{1,3}}({_GAP}\d{{3}})+)"
    rf"([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?"
    for mark, other in _OTHER.items()
}


def read_numbers(table: Table, column: str, context: ReadContext) -> Floats:
    """Return the column as finite numbers, with NaN for a blank cell."""
    cells = table.columns[column]
    if not isinstance(cells, np.ndarray):
        values = _parse(table, column, context)
    elif cells.dtype.kind in "mM":
        raise InputError(f"{table.name}, column '{column}' holds times, not levels. Choose another with --columns.")
    else:
        values = cells.astype(np.float64)
    table.refuse_cell(
        np.abs(values) > LARGEST, column, "is infinite or too large. Correct the cell, or leave it empty."
    )
    return values


def rough_numbers(cells: Cells) -> Floats:
    """Return the likeliest numbers, with NaN for anything else. That is enough to tell what a column is for."""
    if isinstance(cells, np.ndarray):
        return cells.astype(np.float64)
    if (values := _bare_numbers(cells)) is not None or (values := _bare_numbers_with_commas(cells)) is not None:
        return values
    cells = _tidy(cells)
    fits, mark = _fitting_marks(cells)
    return _convert(cells, mark, fits[mark])


def _fitting_marks(cells: Cells) -> tuple[dict[str, Flags], str]:
    """Return which cells are numbers with each decimal mark, and the mark that fits more of them."""
    fits = {mark: matches(cells, pattern) for mark, pattern in _PATTERNS.items()}
    return fits, max(fits, key=lambda mark: fits[mark].sum())


def _bare_numbers(cells: Cells) -> Floats | None:
    """Return the numbers quickly, if the column has nothing but bare numbers and empty cells."""
    try:
        for some in (cells[:100], cells) if len(cells) > 100 else (cells,):  # A cast is slow to fail.
            values = pc.cast(pc.if_else(pc.binary_length(some).cast(pa.bool_()), some, _NAN), pa.float64())
    except pa.ArrowInvalid:
        return None
    return np.array(values)


def _bare_numbers_with_commas(cells: Cells) -> Floats | None:
    """Do as `_bare_numbers` does, if the first cells show that the comma is a decimal mark."""
    has_decimal_comma = matches(cells[:100], r"-?(0,\d+|\d+,(\d\d?|\d{4,}))").any()
    if not has_decimal_comma or pc.any(pc.match_substring(cells, ".")).as_py():
        return None
    return _bare_numbers(pc.replace_substring(cells, ",", "."))


def _tidy(cells: Cells) -> Cells:
    """Return the cells without full-width characters, per cent signs and Fortran's D for the exponent."""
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


def _parse(table: Table, column: str, context: ReadContext) -> Floats:
    cells, decimal, messages = table.columns[column], context.decimal, context.messages
    point_is_decimal = decimal == "." or (decimal is None and not _points_may_group(table, cells))
    if point_is_decimal and (values := _bare_numbers(cells)) is not None:
        return values
    mark = ","
    if decimal == "." or (values := _bare_numbers_with_commas(cells)) is None:
        cells = _tidy(cells)
        fits, likelier = _fitting_marks(cells)
        mark = decimal or likelier
        broken = ~fits[mark]
        broken[broken] = ~matches(cells.filter(broken), MISSING)
        problem = "is not a number. Correct the cell, or leave it empty."
        if broken.any() and fits[_OTHER[mark]][broken.argmax()]:
            problem = f"does not have the decimal mark '{mark}' of this column. Correct the cell, or use --decimal."
        table.refuse_cell(broken, column, problem)
        if decimal is None and (fits["."] == fits[","]).all():
            mark = _ambiguous_mark(table, column, cells, messages)
        values = _convert(cells, mark, fits[mark])
    if mark == "," and decimal is None:
        messages.note(f"{table.name}: numbers are read with a decimal comma (--decimal).")
    return values


def _points_may_group(table: Table, cells: Cells) -> bool:
    """Return whether every point could be a thousands mark."""
    if table.separator is None or any(cell.find(".") not in (-1, len(cell) - 4) for cell in cells[:5].to_pylist()):
        return False
    pointed = cells.filter(pc.match_substring(cells, "."))
    return len(pointed) > 0 and all(matches(some, _PATTERNS[","]).all() for some in (pointed[:100], pointed))


def _ambiguous_mark(table: Table, column: str, cells: Cells, messages: Messages) -> str:
    """Return the decimal mark of a column like 1,234 or 1.234, which only the rest of the table can tell."""
    marked = matches(cells, r".*\d[.,].*")
    if not marked.any():
        return "."
    index = int(marked.argmax())
    cell = table.cell(index, column)
    shown = _marks_shown(table)
    if len(shown) == 1:
        mark = shown.pop()
        if mark not in cell:
            messages.note(f"{table.place(index, column)}: '{cell}' is read as thousands, going by the other columns.")
        return mark
    hundreds = matches(cells, r"[-+]?\d{3}").any() and not matches(cells, r"[-+]?\d{2,3}\.\d{3}").any()
    if "," not in cell and (table.separator in (None, ",") or not hundreds):
        if table.separator == ";":
            messages.warn(
                f"{table.place(index, column)}: '{cell}' is read with a decimal point. "
                "If the point marks thousands, use --decimal ','."
            )
        return "."
    raise InputError(
        f"{table.place(index, column)}: the mark in '{cell}' could be a decimal mark or a thousands mark. "
        "Give the decimal mark with --decimal ',' or --decimal '.'."
    )


def _marks_shown(table: Table) -> set[str]:
    """Return the decimal marks that the first columns of a text file show unambiguously."""
    shown: set[str] = set()
    for cells in list(table.columns.values())[:30]:
        if table.separator and column_kind(cells) == "number":
            fits, _ = _fitting_marks(text_cells(sample(cells, 500)))
            shown |= {mark for mark, other in _OTHER.items() if (fits[mark] & ~fits[other]).any()}
    return shown
