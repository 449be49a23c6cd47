"""Reading model files. A migration from an older format version belongs here."""

from collections.abc import Iterator, Mapping
from typing import Any

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.output import PathLike
from cbmfit.core.registry import model_class, model_kinds
from cbmfit.core.schema import validated
from cbmfit.io.documents import read_json
from cbmfit.models import base
from cbmfit.models.base import Model


def load_model(source: PathLike | Mapping[str, Any]) -> Model:
    """A model from its JSON file, or from the same document as a dict."""
    document, name = read_json(source, "model", base.FORMAT, base.VERSION)
    kind = str(document.get("kind")).strip().lower()
    kinds = model_kinds()
    if kind not in kinds:
        raise InputError(f"{name}: there is no model of kind '{document.get('kind')!s:.60}'. {suggest(kind, kinds)}")
    model: Model = validated(model_class(kind), document | {"kind": kind}, name)
    if model.fit and (place := next(_not_numbers(model.fit.model_dump(warnings=False), "fit"), None)):
        raise InputError(f"{name}: {place}: must be a number, not NaN.")
    return model


def _not_numbers(value: Any, place: str) -> Iterator[str]:
    """The record of a fit may hold infinity, but NaN could not be saved again."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _not_numbers(item, f"{place}.{key}")
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _not_numbers(item, place)
    elif value != value:
        yield place
