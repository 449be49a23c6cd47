"""Read rows as joint observations, with no time and no unit, to fit a copula to them directly."""

from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.core.text import listed
from cbmfit.io.tables import options
from cbmfit.io.tables.cells.missing import read_measurements
from cbmfit.io.tables.cells.numbers import rough_numbers
from cbmfit.io.tables.columns.names import is_counter, time_rank, unit_rank
from cbmfit.io.tables.formats.loader import load_tables
from cbmfit.io.tables.table import Messages, Table

KEYWORDS = ("time", "unit", "columns", "missing", "keep_outliers", "encoding", "decimal", "sheet")


def read_rows(data: Any, given: dict[str, Any]) -> tuple[list[str], Floats, Messages]:
    """Return the columns' names, and a row of values for each. `given` holds keywords of `read_readings`."""
    options.refuse_others(given, KEYWORDS, "rows as they stand, which --increments no asks for")
    context = options.read_context(given)
    tables = load_tables(data, context)
    names, parts = _columns(tables[0], given), []
    for table in tables:
        columns = [table.find(name, "--columns") for name in names]
        values = np.array([read_measurements(table, column, context) for column in columns])
        if (blank := np.isnan(values).any(axis=0)).any():
            context.messages.warn(f"{table.where(blank)}: left out, as a value is missing.")
        parts.append(values[:, ~blank])
    return names, np.hstack(parts), context.messages


def _columns(table: Table, given: dict[str, Any]) -> list[str]:
    names = options.columns_in(table, given.get("columns"))
    if not names:
        roles = {table.find(str(given[key]), f"--{key}") for key in ("time", "unit") if given.get(key) is not None}
        names = [name for name in table.columns if name not in roles and table.kind(name) == "number"]
        with np.errstate(invalid="ignore", over="ignore"):  # Infinity is refused once its column is read.
            counting = [name for name in names if (np.diff(rough_numbers(table.columns[name])) == 1).all()]
        labels = [name for name in names if is_counter(name) or time_rank(name) == 0 or unit_rank(name) == 0]
        names = [name for name in names if name not in counting + labels] if len(names) > 2 else names
        if len(names) > 2:
            raise InputError(f"{table.name}: name the columns to join with --columns. These could be: {listed(names)}.")
    if len(names) < 2:
        raise InputError(f"{table.name}: a copula needs two columns of numbers. Name them with --columns.")
    return names
