"""Figures in one style, embedded as SVG so that the browser draws any script and the page needs no other file."""

import base64
import io
import threading
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from cbmfit.core.output import PathLike, picture_format, write_files
from cbmfit.core.readings import Readings
from cbmfit.core.text import number, printable
from cbmfit.report.views import Plot

BLUE, ORANGE, RED, GREY = "#1f5fa8", "#d9822b", "#b3261e", "#5f6b76"
COLOURS = (ORANGE, "#2a9d5c", "#8e44ad", "#8c564b", "#d1548f", "#17a0ae", "#77801c", "#333333")
"""The colours that tell lives, or components, apart."""
UNDATED: dict[str, Any] = {"svg": {"Date": None, "Creator": None}, "png": {}, "pdf": {"CreationDate": None}}
STYLE: Any = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.axisbelow": True,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 9,
    "grid.color": "#e6e9ec",
    "legend.fontsize": 8,
    "svg.fonttype": "none",
    "svg.hashsalt": "cbmfit",
    "text.parse_math": False,
    "text.usetex": False,
}
_DRAWING = threading.Lock()
"""matplotlib's style is global, and a worker of a cluster may draw in several threads."""


def data_url(plot: Plot) -> str:
    """Return a plot as the address of an SVG image, which holds the image itself."""
    return "data:image/svg+xml;base64," + base64.b64encode(_drawn(plot, "svg")).decode()


def save_plot(path: PathLike, plot: Plot) -> None:
    """Write a plot in the format that the path's suffix names."""
    write_files({Path(path): _drawn(plot, picture_format(path))})


def save_plots(path: PathLike, plots: Sequence[Plot]) -> None:
    """Write several plots to one file, one under another."""
    heights = [plot.height for plot in plots]

    def draw_all(figure: Figure) -> None:
        subfigures = figure.subfigures(len(plots), squeeze=False, height_ratios=heights)[:, 0]
        for subfigure, plot in zip(subfigures, plots, strict=True):
            plot.draw(subfigure, *plot.arguments)

    save_plot(path, Plot(draw_all, sum(heights)))


def _drawn(plot: Plot, form: str) -> bytes:
    with _DRAWING, mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*constrained_layout not applied")
        figure, buffer = Figure(figsize=(10, plot.height), layout="constrained"), io.BytesIO()
        plot.draw(figure, *plot.arguments)
        figure.savefig(buffer, format=form, dpi=130, metadata=UNDATED[form])
    return buffer.getvalue()


def plain_ticks(axis: Any, low: float, high: float) -> None:
    """Put ordinary numbers on a logarithmic axis that runs from `low` to `high`."""
    ratio = max(high / low, low / high)
    if ratio < 3:
        axis.set_major_locator(MaxNLocator(6))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if ratio < 500 else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 6)))
    axis.set_minor_formatter(NullFormatter())


def label(text: str) -> str:
    """Return a user's text as a label: printable, and cut to a length that fits."""
    text = printable(text)
    if text.startswith("_"):  # A legend would leave it out.
        text = f" {text}"
    return text if len(text) <= 48 else text[:45] + "..."


def age_label(readings: Readings) -> str:
    """Return the label of an axis of age, with the readings' unit of time or else the name of their time column."""
    unit = readings.time_unit or readings.time_name
    return label("age" if unit in ("time", "Time") else f"age ({unit})")
