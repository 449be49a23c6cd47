"""Reading model files. A migration from an older format version belongs here."""

from collections.abc import Iterator, Mapping
from typing import Any

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.options import public
from cbmfit.core.output import PathLike
from cbmfit.core.registry import model_class, model_kinds
from cbmfit.core.schema import validated
from cbmfit.io.documents import read_json
from cbmfit.models import base
from cbmfit.models.base import Model


@public
def load_model(source: PathLike | Mapping[str, Any]) -> Model:
    """Read and check a model that was saved or typed in. docs/files.md gives the format.

    Parameters
    ----------
    source
        A JSON file, or the same document as a dict.

    Returns
    -------
    Model
        It gives the same answers as the model that was saved.

    Examples
    --------
    >>> import cbmfit
    >>> wear = {"shape": 2, "scale": 0.5}
    >>> document = {"format": "cbmfit-model", "version": 1, "kind": "gamma", "components": {"gear": wear}}
    >>> model = cbmfit.load_model(document)
    >>> model.save("model.json")
    >>> cbmfit.load_model("model.json") == model, model.kind, model.names
    (True, 'gamma', ('gear',))
    """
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
    """Yield the place of each NaN. The record of a fit may hold infinity, but NaN could not be saved again."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _not_numbers(item, f"{place}.{key}")
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _not_numbers(item, place)
    elif value != value:
        yield place
