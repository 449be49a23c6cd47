"""The columns of --health-index and --regime, as the user names them or as a model's recipe does."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.core.recipe import MOST_REGIME_COLUMNS, MOST_SENSORS, SensorRecipe
from cbmfit.core.text import listed, match_key
from cbmfit.io.tables.cells.missing import read_measurements
from cbmfit.io.tables.context import ReadContext
from cbmfit.io.tables.options import column_name, column_names, columns_in
from cbmfit.io.tables.table import Messages, Table


@dataclass(frozen=True)
class SensorColumns:
    """The raw columns that a recipe works on. Without the options and without a recipe, there are none."""

    indexes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The sensors of each index. A table need not have them all."""
    regime: Mapping[str, bool] = field(default_factory=dict)
    """Each regime column, and whether it holds labels rather than numbers."""

    def in_table(self, table: Table) -> set[str]:
        """Return the table's columns that are sensors."""
        return set(filter(None, (table.lookup(name) for names in self.indexes.values() for name in names)))

    def read_sensors(self, table: Table, context: ReadContext) -> dict[str, dict[str, Floats]]:
        """Return the readings of each index's sensors. Those of an absent column are all missing."""
        table.check_distinct(present := sorted(self.in_table(table)))
        read: dict[str | None, Floats] = {name: read_measurements(table, name, context) for name in present}
        blank = np.full(len(table.rows), np.nan)
        return {index: {x: read.get(table.lookup(x), blank) for x in names} for index, names in self.indexes.items()}

    def read_conditions(self, table: Table, context: ReadContext) -> dict[str, NDArray[Any]]:
        """Return each regime column. Labels that differ only in letter case or spacing are the same."""
        conditions: dict[str, NDArray[Any]] = {}
        for name, labelled in self.regime.items():
            column = table.find(name, "--regime")
            if labelled:
                codes, labels = table.labels(column)
                blanks = set(map(match_key, context.missing))
                conditions[name] = np.array(["" if x in blanks else x for x in map(match_key, labels)], object)[codes]
            else:
                conditions[name] = read_measurements(table, column, context)
        return conditions


def named_columns(tables: Sequence[Table], health_index: object, regime: object) -> SensorColumns:
    """Return the columns that the options name. A sensor may be absent from some tables, but not from all."""
    lead, indexes = max(tables, key=lambda table: len(table.rows)), {}
    for name, given in _indexes(health_index):
        if isinstance(given, str):
            given = [item.strip() for item in given.split(",") if item.strip()]
        owners = [
            next((table for table in (lead, *tables) if table.lookup(x)), lead) for x in given[: MOST_SENSORS + 1]
        ]
        sensors = [table.find(x, "--health-index") for table, x in zip(owners, given, strict=False)]
        if not 0 < len(given) <= MOST_SENSORS or name in indexes or match_key(name) in map(match_key, sensors):
            raise InputError(
                f"--health-index needs a name of its own for each index, and 1 to {MOST_SENSORS} columns, as in "
                "health=temperature,pressure,flow."
            )
        indexes[name] = list(dict.fromkeys(sensors))
    conditions = columns_in(lead, regime, "--regime")
    if len(conditions) > MOST_REGIME_COLUMNS:
        raise InputError(f"--regime takes up to {MOST_REGIME_COLUMNS} columns.")
    return SensorColumns(indexes, {name: lead.kind(name) == "text" for name in conditions})


def _indexes(value: object) -> list[tuple[str, str | list[str]]]:
    """Return the name and the columns of each index, from a mapping or from texts like `NAME=COL,...`."""
    flag = "--health-index"
    if isinstance(value, Mapping):
        return [(column_name(name, flag), column_names(columns, flag)) for name, columns in value.items()]
    if value is None:
        return []
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    texts = [column_name(item, flag) for item in items]
    if not any("=" in text for text in texts):  # The columns alone.
        return [("health", texts[0] if len(texts) == 1 else texts)]
    return [(column_name(name, flag), columns) for name, _, columns in (text.partition("=") for text in texts)]


def recipe_columns(tables: Sequence[Table], recipe: SensorRecipe, messages: Messages) -> SensorColumns:
    """Return the columns that a model's recipe needs, unless the tables hold its results, as simulated ones do."""
    lead, indexes = max(tables, key=lambda table: len(table.rows)), {}
    absent = [name for name in recipe.regimes.columns if not lead.lookup(name)]
    for name, index in recipe.indexes.items():
        present = [sensor for sensor in index.sensors if any(table.lookup(sensor) for table in tables)]
        if lead.lookup(name) and (absent or len(present) < len(index.sensors)):
            messages.note(f"The column '{lead.lookup(name)}' is taken as the model's health index, already computed.")
        elif present:
            indexes[name] = list(index.sensors)
        else:
            raise InputError(
                f"{lead.name} has no column for the model's health index '{name}', and none for its sensors: "
                f"{listed(index.sensors, 30)}. Its columns are: {listed(lead.columns, 30)}."
            )
    if not indexes and (not recipe.corrected or len(absent) == len(recipe.regimes.columns)):
        if recipe.corrected:
            messages.warn(uncorrected_warning(recipe))
        return SensorColumns()
    if absent:
        raise InputError(
            f"{lead.name} has no column {listed(absent)}, which the model needs to correct for the regime."
        )
    return SensorColumns(indexes, {name: bool(column.labels) for name, column in recipe.regimes.columns.items()})


def uncorrected_warning(recipe: SensorRecipe) -> str:
    return (
        f"The data have no {listed(recipe.regimes.columns)}, so {listed(recipe.corrected)} is taken to be read in, or "
        "corrected to, the model's reference regime. If it is not, the results are wrong: add those columns."
    )
