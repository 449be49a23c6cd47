"""`read_readings`: tables of readings to the lives of each component."""

from typing import TYPE_CHECKING, Unpack

from cbmfit.core.errors import warn
from cbmfit.core.readings import Readings
from cbmfit.io import readings as tables
from cbmfit.io.readings import Data, ReadOptions

if TYPE_CHECKING:
    pass


def read_readings(data: Data, **options: Unpack[ReadOptions]) -> Readings:
    """Read files, folders or DataFrames into the lives of each component.

    `time`, `unit` and `columns` name columns, and are detected where there is no doubt. `layout` is "long", or "wide"
    for one column a unit. `combine` makes one component of several channels, as in "rms=rms_h+rms_v".

    Timestamps become ages in `time_unit`. Numeric times are ages as they stand, unless `origin` is "first". For records
    that start in mid-life, `age` names a column of ages or of dates of installation.

    `events` is a table of failures and replacements, whose codes `event_map` translates. Without one, a level that
    plainly returns to its as-new value starts a new life, unless `replacements` is "none". `ends_in_failure` makes
    each unit's last reading a failure. Readings of a stopped machine are left out unless `keep_stopped`, and isolated
    readings far from all others unless `keep_outliers`. `missing` lists numbers or texts that mean no reading.

    A table with a column of events (`event`) and no readings is a repair log. `repairable` names the component that is
    repaired, among those of a log or of `events`.

    `stress` names operating conditions, as in "celsius:arrhenius,load:power". Ages follow the column `hour_meter`, or
    leave out the stops that are longer than `max_gap`.

    `encoding`, `decimal`, `date_order` ("dmy", "mdy" or "ymd") and `sheet` settle what a file leaves open.

    Bad input raises InputError. The choices made are in the result's `notes`.
    """
    readings = tables.read_readings(data, **options)
    warn(readings.warnings)
    return readings
