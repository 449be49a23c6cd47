"""Missing values: those that the user names with --missing, and the sentinel codes that data loggers write."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cbmfit.core.readings import Flags, Floats
from cbmfit.core.text import listed, match_key
from cbmfit.io.tables.cells.numbers import read_numbers
from cbmfit.io.tables.context import ReadContext
from cbmfit.io.tables.table import Table

_NINES = [99.9, 99.99, 999.25, 999.9, 999.99, 9999.9, 9999.99, *(10.0**digits - 1 for digits in range(2, 11))]
_INTEGER_LIMITS = [2.0**bits - less for bits in (15, 16, 31, 32) for less in (0, 1)]
CODES = np.array([*_NINES, *(limit / scale for limit in _INTEGER_LIMITS for scale in (1, 10, 100))])
"""The magnitudes of the usual codes: rows of nines, and the ends of an integer's range, also with a decimal point."""
OVERFLOW = 1e30
"""Above this lie the overload values of instruments, such as 9.9e37, and the largest single-precision float."""
FAR = 3.0
"""A code lies beyond the other values by this many times their range, and by more than their own size."""


def read_measurements(table: Table, column: str, context: ReadContext) -> Floats:
    """Return the column's numbers, with NaN for blank cells, for the values of --missing and for loggers' codes."""
    values = _read_without_missing(table, column, context)
    if (coded := find_codes(values)).any():
        codes = [f"{code:.10g}" for code in np.unique(values[coded])]
        finding = (
            f"{table.where(coded)}, column '{column}': {listed(codes)} is unlike any other value, and looks like a "
            "code for a missing reading."
        )
        if context.keep_outliers:
            context.messages.note(f"{finding} It is kept, as --keep-outliers asks.")
        else:
            advice = f"Confirm that with --missing={codes[0]}, or use --keep-outliers."
            context.messages.warn(f"{finding} It is left out. {advice}")
            values[coded] = np.nan
    return values


def read_required(table: Table, column: str, needed: Flags, context: ReadContext) -> Floats:
    """Return the numbers of a column that a row cannot do without, and refuse a code in a row where it is `needed`."""
    values = _read_without_missing(table, column, context)
    coded = np.zeros(len(values), bool) if context.keep_outliers else find_codes(values)
    if (wrong := coded & needed).any():
        advice = "Fill in the true one, or delete the row. If it is true, use --keep-outliers."
        table.refuse(wrong, column, f"{values[wrong][0]:.10g} looks like a code for a missing value. {advice}")
    values[coded] = np.nan
    return values


def find_codes(values: Floats) -> Flags:
    """Return which values are one of the usual codes, and also lie far outside the range of all the others."""
    size = np.abs(values)
    coded = np.asarray(size >= OVERFLOW)
    large = np.flatnonzero((size >= CODES.min()) & (size <= CODES.max()))
    coded[large] |= np.isin(size[large].astype(np.float32), CODES.astype(np.float32))
    others = values[~coded & ~np.isnan(values)] if coded.any() else values[:0]
    if not others.size:  # With nothing to compare them to, only the plainest codes count.
        return np.asarray(coded & (size < OVERFLOW) & ((values <= -999) | np.isin(values, _INTEGER_LIMITS)))
    low, high = float(others.min()), float(others.max())
    margin = max(FAR * (high - low), abs(low), abs(high))
    far = (values < low - margin) | (values > high + margin)
    if low >= 0:
        far |= values < -high / 10
    if low == high == 0:  # Beside nothing but zeros, a positive value may be the first wear.
        far &= (values < 0) | (size > 30_000)
    # A level that grows by orders of magnitude passes OVERFLOW on its way, with many different values.
    if len(np.unique(values[coded & (size >= OVERFLOW)])) > 2 or max(abs(low), abs(high)) > OVERFLOW**0.5:
        far &= size < OVERFLOW
    return np.asarray(coded & far)


def _read_without_missing(table: Table, column: str, context: ReadContext) -> Floats:
    """Return the column's numbers, with NaN where a cell matches a number or, in any case, a text of --missing."""
    cells, missing = table.columns[column], context.missing
    if missing and not isinstance(cells, np.ndarray):
        named = pc.is_in(pc.utf8_lower(cells), pa.array([match_key(text) for text in missing], cells.type))
        table = replace(table, columns=table.columns | {column: pc.if_else(named, pa.scalar("", cells.type), cells)})
    values = read_numbers(table, column, context)
    for text in missing:
        with suppress(ValueError):
            values[values == float(text)] = np.nan
    return values
