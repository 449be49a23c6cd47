"""`read_readings`: tables of readings to the lives of each component."""

from typing import Unpack

from cbmfit.core.errors import warn
from cbmfit.core.options import public
from cbmfit.core.readings import Readings
from cbmfit.io import readings as tables
from cbmfit.io.options import ReadOptions
from cbmfit.io.readings import Data


@public
def read_readings(data: Data, **keywords: Unpack[ReadOptions]) -> Readings:
    """Read tables into the lives of each component, once, for use in any function that takes data.

    Columns are detected where that is unambiguous. Timestamps become ages, and numeric times are ages as they stand.
    A table with a column of events and no readings is a repair log. docs/reading.md gives all the rules.

    Parameters
    ----------
    data
        A file, a folder or a DataFrame, or a list of them.

    Returns
    -------
    Readings
        Its `notes` say which choices were made, and its `warnings` what was left out.

    Raises
    ------
    InputError
        If the data or an option cannot be used. The message says where, and what to do.

    Examples
    --------
    >>> import cbmfit, pandas as pd
    >>> table = pd.DataFrame({
    ...     "pump": ["A", "A", "A", "B", "B", "B"],
    ...     "date": ["2024-01-01", "2024-02-01", "2024-03-01"] * 2,
    ...     "wear": [0.0, 0.4, 0.9, 0.0, 0.5, 1.1],
    ... })
    >>> readings = cbmfit.read_readings(table, unit="pump", time_unit="days")
    >>> list(readings.units), list(readings.components), readings.time_unit
    (['A', 'B'], ['wear'], 'days')
    """
    readings = tables.read_readings(data, **keywords)
    warn(readings.warnings)
    return readings
