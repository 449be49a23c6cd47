"""The options for reading tables, which every function that takes data shares. docs/reading.md gives the rules."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias, TypedDict

from cbmfit.core.checks import positive
from cbmfit.core.options import Option

if TYPE_CHECKING:
    import pandas as pd

    from cbmfit.core.output import PathLike

Names: TypeAlias = str | Sequence[str]
Reading = partial(Option, secondary=True)


class TextOptions(TypedDict, total=False):
    """What a text file may leave open."""

    encoding: Annotated[str | None, Reading("The text encoding, if it is not detected.", "NAME")]
    decimal: Annotated[str | None, Reading("The decimal mark, if it is ambiguous.", "MARK")]
    date_order: Annotated[str | None, Reading("The order within dates, if it is ambiguous.", "dmy|mdy|ymd")]


class TableOptions(TypedDict, total=False):
    """What the columns of a table are, and how its rows become lives."""

    time: Annotated[str | None, Reading("The time column. Default: detected.", "COL")]
    unit: Annotated[str | None, Reading("The column that names the machine or run. Default: detected.", "COL")]
    columns: Annotated[Names | None, Reading("The columns to model, one for each component. Default: detected.", "A,B")]
    combine: Annotated[
        Names | Mapping[str, Sequence[str]] | None,
        Reading("Join channels into one component, in quadrature.", "NAME=A+B", cli_type=list[str]),
    ]
    health_index: Annotated[
        Names | Mapping[str, Names] | None,
        Reading(
            "Fuse many sensors into one component. The model keeps the recipe.", "NAME=COL,...", cli_type=list[str]
        ),
    ]
    regime: Annotated[
        Names | None,
        Reading("Operating conditions that shift what the sensors read. Their effect is removed.", "COL,..."),
    ]
    layout: Annotated[
        str, Reading("A wide table has one column for each unit.", default="auto", choices=("auto", "long", "wide"))
    ]
    time_unit: Annotated[str, Reading("The unit of the ages that timestamps become.", "UNIT", default="hours")]
    origin: Annotated[
        str,
        Reading(
            "When a unit was new: at time 0, or at its first reading.",
            default="auto",
            choices=("auto", "zero", "first"),
        ),
    ]
    age: Annotated[
        str | None,
        Reading("For records that start in mid-life: the column of ages, or of dates of installation.", "COL"),
    ]
    events: Annotated[
        "PathLike | pd.DataFrame | None",
        Reading("A table of the failures and replacements that go with the readings.", "FILE", cli_type=Path),
    ]
    event: Annotated[
        str | None, Reading("The column of events, if the data are a repair log or start-stop rows.", "COL")
    ]
    repairable: Annotated[str | None, Reading("The component that is repaired, in a log or in --events.", "NAME")]
    event_map: Annotated[
        str | Mapping[str, str] | Mapping[int, str] | None, Reading("What other event codes mean.", "CODE=MEANING,...")
    ]
    ends_in_failure: Annotated[bool, Reading("Each unit's last reading is a failure.", default=False)]
    replacements: Annotated[
        str,
        Reading(
            "Without --events, whether a level that plainly returns to its as-new value starts a new life.",
            default="auto",
            choices=("auto", "none"),
        ),
    ]
    keep_stopped: Annotated[bool, Reading("Keep the readings of a stopped machine.", default=False)]
    keep_outliers: Annotated[bool, Reading("Keep isolated readings that are far from all others.", default=False)]
    missing: Annotated[
        str | float | Sequence[str | float] | None, Reading("Numbers or texts that mean no reading.", "CODE,...")
    ]
    stress: Annotated[
        Names | Mapping[str, str] | None,
        Reading("Operating conditions that speed wear. FORM is log-linear, arrhenius or power.", "COL[:FORM],..."),
    ]
    hour_meter: Annotated[str | None, Reading("Ages follow this column of running time.", "COL")]
    max_gap: Annotated[
        float | None, Reading("A longer gap between readings is a stop, and is left out.", "T", check=positive)
    ]
    sheet: Annotated[str | int | None, Reading("The sheet of a workbook, by name or by number from 1.", "NAME")]


class ReadOptions(TableOptions, TextOptions, total=False):
    """The keywords of `read_readings`."""
