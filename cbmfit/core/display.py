"""How a result shows itself without importing the report layer, which registers its renderers here."""

from pkgutil import resolve_name
from typing import Any, Literal

Form = Literal["view", "page", "plot"]
"""A view has `text()` and `html()`, a page is a whole HTML document, and a plot is written to a given path."""

_RENDERERS: dict[tuple[str, Form], str] = {}


def register_renderer(result: str, form: Form, renderer: str) -> None:
    """Name the function that renders a class of results and its subclasses. Both are given as "module:name"."""
    _RENDERERS[result, form] = renderer


def render(result: object, form: Form, *arguments: Any) -> Any:
    """Call the renderer that is registered for this result."""
    for base in type(result).__mro__:
        if renderer := _RENDERERS.get((f"{base.__module__}:{base.__qualname__}", form)):
            return resolve_name(renderer)(result, *arguments)
    raise LookupError(f"No {form} is registered for {type(result).__name__}.")


class Displayable:
    """A result that prints as text, and displays as HTML in a notebook."""

    def __repr__(self) -> str:
        return str(render(self, "view").text())

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return str(render(self, "view").html())
