"""Pages from their templates, with users' text escaped."""

import re
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from cbmfit.core.text import duration, number, p_text, percent, printable
from cbmfit.core.version import __version__
from cbmfit.report.figure import data_url


def filled(template: str, **values: Any) -> str:
    """Return the page that the template of this name gives with these values."""
    environment = Environment(
        loader=PackageLoader("cbmfit.report", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_shown,
    )
    environment.filters |= {"number": number, "percent": percent, "p": p_text, "plot": data_url}
    environment.filters["duration"] = duration
    environment.filters["table"] = lambda table: Markup(table.html())
    return environment.get_template(template).render(version=__version__, **values)


def _shown(value: Any) -> Any:
    """Return a value as the page shows it: printable, and with no line break before a per cent sign."""
    if type(value) is not str or value.startswith("data:image/"):
        return value
    return re.sub(r"(?<=\d) %", "\N{NO-BREAK SPACE}%", printable(value))
