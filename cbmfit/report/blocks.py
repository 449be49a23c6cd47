"""The blocks from which a family builds its sections of the report. `blocks.html.jinja` renders each by its `form`.

A string is a paragraph, and a `TextTable` a table. All text is escaped, so it may hold users' names.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

from cbmfit.report.views import Part, Plot


@dataclass(frozen=True)
class Note:
    """A paragraph in small print, which says how to read what is near it."""

    form: ClassVar[str] = "note"
    text: str


@dataclass(frozen=True)
class Heading:
    form: ClassVar[str] = "heading"
    text: str


@dataclass(frozen=True)
class Bullets:
    form: ClassVar[str] = "bullets"
    items: Sequence[str]


@dataclass(frozen=True)
class Picture:
    form: ClassVar[str] = "picture"
    plot: Plot
    description: str
    """What it shows, for a reader who cannot see it."""
    caption: str = ""


@dataclass(frozen=True)
class Folded:
    """Blocks that are hidden until the reader clicks on their `summary`."""

    form: ClassVar[str] = "folded"
    summary: str
    blocks: Sequence["Block"]


Block = Part | Note | Heading | Bullets | Picture | Folded


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    blocks: Sequence[Block]
    after: Literal["data", "ranking", "diagnostics"] = "ranking"
    """The common section that it follows. Sections in the same place are in the order of their families."""
