"""Tables of readings, as people save them, to checked lives."""

import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias, TypedDict

import numpy as np
import pandas as pd

from cbmfit.errors import InputError, suggest
from cbmfit.io.text import read_text
from cbmfit.readings import Life, Readings

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Data: TypeAlias = Source | Sequence[Source]


class ReadOptions(TypedDict, total=False):
    """The keywords of `read_readings`, for functions that pass them on."""

    time: str | None
    unit: str | None
    columns: str | Sequence[str] | None
    time_unit: str
    events: Source | None
    event_map: str | Mapping[str, str] | Mapping[int, str] | None
    ends_in_failure: bool
    layout: str
    combine: str | Sequence[str] | Mapping[str, Sequence[str]] | None
    origin: str
    keep_stopped: bool
    replacements: str
    encoding: str | None
    decimal: str | None
    date_order: str | None
    sheet: str | int | None


def read_readings(
    data: Data,
    *,
    time: str | None = None,
    unit: str | None = None,
    columns: str | Sequence[str] | None = None,
    time_unit: str = "hours",
    events: Source | None = None,
    event_map: str | Mapping[str, str] | Mapping[int, str] | None = None,
    ends_in_failure: bool = False,
    layout: str = "auto",
    combine: str | Sequence[str] | Mapping[str, Sequence[str]] | None = None,
    origin: str = "auto",
    keep_stopped: bool = False,
    replacements: str = "auto",
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | int | None = None,
) -> Readings:
    """Read clean comma-separated files or DataFrames in long form."""
    items = [data] if isinstance(data, str | os.PathLike | pd.DataFrame) else list(data)
    items = [
        part
        for item in items
        for part in (
            [item] if isinstance(item, pd.DataFrame) or not Path(item).is_dir() else sorted(Path(item).iterdir())
        )
    ]
    lives: dict[str, list[Life]] = {}
    for item in items:
        given = isinstance(item, pd.DataFrame)
        frame = item if given else pd.read_csv(io.StringIO(read_text(item, encoding)), float_precision="round_trip")
        times = ("time", "timestamp", "time_s", "time_min", "hours", "cycles", "step", frame.columns[0])
        time = time or next(name for name in times if name in frame)
        unit = unit or next((name for name in ("unit", "device", "resistor", "bearing") if name in frame), None)
        names = columns.split(",") if isinstance(columns, str) else columns
        names = names or [name for name in frame if name not in (time, unit, "celsius", "grams")]
        for name in (time, *names):
            if name not in frame:
                raise InputError(f"There is no column '{name}'. {suggest(name, frame.columns)}")
        for label, rows in frame.groupby(unit) if unit else [("1" if given else Path(item).stem, frame)]:
            rows = rows.sort_values(time)
            age = rows[time]
            if age.dtype.kind not in "iuf":
                age = pd.to_datetime(age)
                age = (age - age.iloc[0]) / pd.Timedelta(1, time_unit)
            for name in names:
                level = rows[name].to_numpy(float)
                keep = np.isfinite(level)
                if age.size > 2 and not keep_stopped:
                    keep[-2:] &= ~((level[-2:] > 0) & (level[-2:] < np.median(level) / 10))
                life = Life(
                    str(label).removesuffix(".0"),
                    age.to_numpy(float)[keep],
                    level[keep],
                    ending="failure" if ends_in_failure else "end",
                )
                lives.setdefault(name, []).append(life)
    return Readings({name: tuple(found) for name, found in lives.items()}, time_name=time or "time")
