"""Tables and paragraphs that have a text form for the terminal, and an HTML form for notebooks and the report."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from textwrap import fill

from rich.cells import cell_len

from cbmfit.core.text import printable


@dataclass(frozen=True)
class Grid:
    """A table whose first `words` columns are text and the rest numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int = 1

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


@dataclass(frozen=True)
class View:
    title: str
    parts: Sequence[str | Grid]
    warnings: Sequence[str] = ()
    """Shown in HTML only: a terminal has had them on standard error."""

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
