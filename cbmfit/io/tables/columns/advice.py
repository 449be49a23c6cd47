"""Advice on a table with many columns of numbers: which of them trend, and how to fuse them into a health index."""

import shlex
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cbmfit.core.errors import InputError
from cbmfit.core.recipe import MOST_SENSORS
from cbmfit.core.text import listed
from cbmfit.io.tables.cells.missing import read_measurements
from cbmfit.io.tables.cells.times import read_times
from cbmfit.io.tables.columns.names import is_counter, is_flag, time_rank
from cbmfit.io.tables.context import ReadContext
from cbmfit.io.tables.table import Table
from cbmfit.sensors.ranking import Ranking, rank_columns

MANY, MOST_CELLS, LEAST_TREND = 5, 400_000, 0.2


@dataclass(frozen=True)
class ColumnAdvice:
    """Advises on the columns of a table whose time and unit are known."""

    table: Table
    time: tuple[str, ...]
    unit: str | None
    context: ReadContext

    def on_choice(self, columns: list[str]) -> str:
        """Return sentences that rank many columns and suggest an index, or none if there are few or little trends."""
        ranking = self._ranking(columns)
        return _sentences(columns, ranking) if ranking else ""

    def tell_of_parts(self, columns: list[str]) -> None:
        """Say that many columns were each taken for a component. It is a warning unless they all trend one way."""
        if ranking := self._ranking(columns):
            trends, messages = np.array([ranking.trends.get(name, 0.0) for name in columns]), self.context.messages
            tell = messages.note if trends.min() >= LEAST_TREND or trends.max() <= -LEAST_TREND else messages.warn
            tell(
                f"{self.table.name}: each of {len(columns)} columns is taken for a part that can fail by itself. "
                f"{_sentences(columns, ranking)}"
            )

    def note_unused(self, chosen: Collection[str], aside: Collection[str]) -> None:
        """Note the ranking of all columns of numbers, if many lie unused beside those `chosen`."""
        table, used = self.table, {*self.time, self.unit, *aside}
        if not (self.context.advises and len(chosen) + MANY <= len(table.columns) <= MOST_SENSORS):
            return
        numbers = [name for name in table.columns if name not in used and table.kind(name) == "number"]
        numbers = [x for x in numbers if x in chosen or not (is_counter(x) or is_flag(x) or time_rank(x) is not None)]
        if (unused := len(set(numbers) - set(chosen))) >= MANY and (advice := self.on_choice(numbers)):
            self.context.messages.note(f"{unused} columns of numbers are not used. {advice}")

    def _ranking(self, columns: list[str]) -> Ranking | None:
        if not (self.context.advises and MANY <= len(columns) <= MOST_SENSORS):
            return None
        table, quiet = self.table, self.context.aside()
        try:
            times = read_times(table, self.time, quiet).values
            values = {name: read_measurements(table, name, quiet) for name in columns}
        except InputError:  # If such a column is used, reading it says what is wrong.
            return None
        units, step = table.unit_labels(self.unit)[0], 1 + len(times) * len(columns) // MOST_CELLS
        rows = np.lexsort((times, units))[::step]
        ranking = rank_columns(pd.DataFrame({name: x[rows] for name, x in values.items()}), units[rows], times[rows])
        return ranking if sum(abs(trend) >= LEAST_TREND for trend in ranking.trends.values()) >= 2 else None


def _sentences(columns: list[str], ranking: Ranking) -> str:
    trends, regime = ranking
    sensors = ",".join(name for name in columns if name in trends)
    command = f"--health-index {shlex.quote(f'health={sensors}')}"
    if regime:
        command += f" --regime {shlex.quote(','.join(regime))}"
    return (
        f"By their rank correlation with age{' within a regime' if regime else ''}, the columns are: "
        f"{listed((f'{name} {trend:+.2f}' for name, trend in trends.items()), 10)}. If they are sensors of one "
        f"machine, fuse them, which also drops the useless ones: {command}"
    )
