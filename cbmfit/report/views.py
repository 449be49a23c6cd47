"""The parts of summaries and reports. A table or a view has a form for the terminal, and one in HTML.

A plot is only described here, so that a summary in text never imports matplotlib.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from textwrap import fill
from typing import Any, ClassVar

from rich.cells import cell_len

from cbmfit.core.text import printable


class Plot:
    """A figure that is yet to be drawn, by `draw(figure, *arguments)`. Its `height` is in inches."""

    def __init__(self, draw: Callable[..., None], height: float, *arguments: Any) -> None:
        self.draw, self.height, self.arguments = draw, height, arguments


@dataclass(frozen=True)
class TextTable:
    """A table of formatted cells, whose first `words` columns are aligned as words and the rest as numbers."""

    form: ClassVar[str] = "table"
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int = 1

    def columns(self, shown: Sequence[int]) -> "TextTable":
        """Return the table with only the columns at these positions."""
        return TextTable([self.header[j] for j in shown], [[row[j] for j in shown] for row in self.rows], self.words)

    def without_column(self, position: int) -> "TextTable":
        """Return the table without the column at this position."""
        return self.columns([j for j in range(len(self.header)) if j != position])

    def without_empty_columns(self) -> "TextTable":
        """Return the table without those columns of numbers in which every cell is empty."""
        return self.columns([j for j in range(len(self.header)) if j < self.words or any(row[j] for row in self.rows)])

    def text(self) -> str:
        rows = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

        def padded(j: int, cell: str) -> str:
            space = " " * (widths[j] - cell_len(cell))
            return cell + space if j < self.words else space + cell

        return "\n".join("  " + "  ".join(padded(j, cell) for j, cell in enumerate(row)).rstrip() for row in rows)

    def html(self) -> str:
        def line(tag: str, row: Sequence[str]) -> str:
            sides = ["left" if j < self.words else "right" for j in range(len(row))]
            cells = (
                f'<{tag} style="text-align:{s}">{escape(printable(c))}</{tag}>' for s, c in zip(sides, row, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        body = "".join(line("td", row) for row in self.rows)
        return f"<table><thead>{line('th', self.header)}</thead><tbody>{body}</tbody></table>"


Part = str | TextTable
"""A paragraph or a table."""


@dataclass(frozen=True)
class View:
    """The summary of a result."""

    title: str
    parts: Sequence[Part]
    warnings: Sequence[str] = ()
    """The warnings are shown only in HTML, since a terminal has had them on standard error."""

    def text(self) -> str:
        parts = (
            fill(printable(part), 110, break_long_words=False, break_on_hyphens=False)
            if isinstance(part, str)
            else part.text()
            for part in self.parts
        )
        return "\n".join([printable(self.title), *parts])

    def html(self) -> str:
        parts = [*self.parts, *(f"Warning: {warning}" for warning in self.warnings)]
        body = "".join(f"<p>{escape(printable(p))}</p>" if isinstance(p, str) else p.html() for p in parts)
        return f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(printable(self.title))}</b>{body}</div>'
