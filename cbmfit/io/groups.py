"""Split the tables and events of a fleet into groups (--by). Each group is then read as if it were alone."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Ints
from cbmfit.core.text import listed, match_key
from cbmfit.io.tables.columns.names import unit_rank
from cbmfit.io.tables.columns.roles import unit_by_name
from cbmfit.io.tables.context import ReadContext
from cbmfit.io.tables.lives.events import unit_column
from cbmfit.io.tables.table import Table, natural_key, warn_of_spellings
from cbmfit.io.tables.timeline.records import Records

MAX_GROUPS = 10_000
BY_FILE = "file"


def _rows_by_label(table: Table, column: str) -> dict[str, Ints]:
    codes, names = table.labels(column)
    order = np.argsort(codes, kind="stable")
    return dict(zip(names, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True))


def _part(table: Table, rows: Ints, without: str | None = None) -> Table:
    """Return some rows of a table. They keep their numbers, so that a message points to the user's own file."""
    columns = {name: cells.take(rows) for name, cells in table.columns.items() if name != without}
    return replace(table, columns=columns, rows=table.rows[rows])


@dataclass(frozen=True)
class Group:
    """The tables of one group, and the split that they came from."""

    name: str
    tables: list[Table]
    split: "FleetSplit"


@dataclass
class FleetSplit:
    """The tables and events of a fleet, and the rows that belong to each group."""

    tables: list[Table]
    events: Table | None
    by: str
    unit: str | None
    """The unit column, if the user named one."""
    context: ReadContext
    """The groups share this context's date order, so that a group whose dates are ambiguous follows the others."""
    _rows: dict[str, list[tuple[Table, Ints]]] = field(default_factory=lambda: defaultdict(list))
    _events: dict[str, dict[str, dict[str, Ints]]] = field(default_factory=dict)
    _owners: dict[str | None, dict[str, set[str]]] = field(default_factory=dict)
    _used: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.by_file = match_key(self.by) == BY_FILE and not any(table.lookup(self.by) for table in self.tables)
        for table in self.tables:
            column = None if self.by_file else table.find(self.by, "--by; `--by file` makes each file a group")
            self._check_count(len(table.labels(column)[1]) if column else 0)
            groups = _rows_by_label(table, column) if column else {table.label: np.arange(len(table.rows))}
            for name, rows in groups.items():
                self._rows[name].append((table, rows))
        self._check_count(len(self._rows))
        self._dropped = {table: self._redundant(table) for table in self.tables}
        warn_of_spellings(self.names, "groups", self.context.messages)
        self._spellings = Counter(map(match_key, self._rows))

    def _check_count(self, count: int) -> None:
        if count > MAX_GROUPS:
            raise InputError(f"--by {self.by} makes {count:,} groups, and the limit is {MAX_GROUPS:,}.")

    @property
    def names(self) -> list[str]:
        return sorted(self._rows, key=natural_key)

    def _redundant(self, table: Table) -> str | None:
        """Return the column of groups, which can be dropped, unless it also names the units."""
        if not (column := table.lookup(self.by)):
            return None
        if self.unit:
            return None if table.lookup(self.unit) == column else column
        return column if unit_rank(column) != 0 or unit_by_name(table, {column}) else None

    def group(self, name: str) -> Group:
        """Return the tables of one group."""
        if not name:
            where = "; ".join(f"{table.where(rows)}" for table, rows in self._rows[name][:5])
            raise InputError(f"{where}: '{self.by}' is blank, so these rows are in no group. Fill it in.")
        tables = [_part(table, rows, self._dropped[table]) for table, rows in self._rows[name]]
        if len(self.tables) == 1:
            tables[0].label = name
        return Group(name, tables, self)

    def events_of(self, name: str, records: Records) -> Table | None:
        """Return a group's events, going by their own column of groups or else by their units."""
        if (table := self.events) is None:
            return None
        column = table.lookup(self.by)
        if column:
            by_spelling = self._labelled(table, column, "group").get(match_key(name), {})
            alone = self._spellings[match_key(name)] == 1
            chosen = [rows for label, rows in by_spelling.items() if alone or label == name]
        else:
            chosen = list(self._by_unit(table, name, records))
        if not chosen:
            return None
        rows = np.sort(np.concatenate(chosen))
        self._used.update(rows.tolist())
        kept = column == unit_column(table, records) and [match_key(name)] == [
            match_key(unit) for unit in records.units
        ]
        return _part(table, rows, None if kept else column)

    def _labelled(self, table: Table, column: str, what: str) -> dict[str, dict[str, Ints]]:
        """Return the rows of the events, by the `match_key` of their label and then by its spelling."""
        if column not in self._events:
            table.refuse(table.labelled(column, ""), column, f"the {what} is missing. Fill it in.")
            self._events[column] = {}
            for label, rows in _rows_by_label(table, column).items():
                self._events[column].setdefault(match_key(label), {})[label] = rows
        return self._events[column]

    def _by_unit(self, table: Table, name: str, records: Records) -> Iterator[Ints]:
        remedy = f"Add the column '{self.by}' to the events."
        if (column := unit_column(table, records)) is None or (records.parts[0].wide and len(self._rows) > 1):
            raise InputError(f"{table.name} does not say which group each event is of. {remedy}")
        by_spelling, owners = self._labelled(table, column, "unit"), self._groups_of_units(records.parts[0].unit_column)
        for key in dict.fromkeys(map(match_key, records.units)):
            for label, rows in by_spelling.get(key, {}).items():
                if len(groups := owners.get(key, set())) > 1:
                    several = listed(sorted(groups, key=natural_key))
                    raise InputError(f"{table.name}: unit '{label}' is in several groups ({several}). {remedy}")
                yield rows

    def _groups_of_units(self, column: str | None) -> dict[str, set[str]]:
        """Return the groups in which each unit has readings."""
        if column not in self._owners:
            owners = self._owners[column] = defaultdict(set)
            for name in filter(None, self._rows):
                for table, rows in self._rows[name]:
                    if unit := column and table.lookup(column):
                        codes, units = table.labels(unit)
                        for code in np.unique(codes[rows]).tolist():
                            owners[match_key(units[code])].add(name)
                    elif len(self.tables) > 1:
                        owners[match_key(table.label)].add(name)
        return self._owners[column]

    def warn_of_unused_events(self) -> None:
        """Warn of the events that no group took. Call this once every group has been read."""
        if self.events is not None and len(self._used) < len(self.events.rows):
            where = self.events.where(np.delete(np.arange(len(self.events.rows)), sorted(self._used)))
            self.context.messages.warn(f"{where}: these events are of no group that was read, and are not used.")
