"""What every step of reading shares: the user's options for parsing, and the messages collected so far."""

from dataclasses import dataclass, field, replace

from cbmfit.io.tables.table import Messages


@dataclass
class DateOrder:
    """The order of day, month and year: as --date-order gives it, or as the tables show it."""

    given: str | None = None
    seen: str | None = None
    """The order that an earlier table showed unambiguously."""


@dataclass(frozen=True)
class ReadContext:
    """How files and cells are parsed. Whatever is None is detected."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    order: DateOrder = field(default_factory=DateOrder)
    missing: tuple[str, ...] = ()
    keep_outliers: bool = False
    advises: bool = True
    """Whether to advise on the choice of columns. For a forecast, the model has made that choice."""
    messages: Messages = field(default_factory=Messages)

    def aside(self) -> "ReadContext":
        """Return a copy whose messages, and whatever it learns about dates, do not reach this one."""
        return replace(self, order=replace(self.order), messages=Messages())
