"""The registry of model families, through which every layer finds its part of a family.

`cbmfit/families.py` registers the built-in ones. They name each class as "module:Class", so that a command imports
only the parts that it uses.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

Reference = type | str
"""A class, or its name as "module:Class"."""


@dataclass(frozen=True, kw_only=True)
class Family:
    """Related kinds of model, and the class that serves them in each layer."""

    name: str
    models: Mapping[str, Reference]
    """For each kind, a subclass of `models.base.Model`."""
    estimators: Mapping[str, Reference]
    """For each kind that can be fitted, an `estimators.base.Estimator`."""
    options: str | None = None
    """Where to find the estimators' option records without importing the estimators, as "module:NAME" of a dict by
    kind. It keeps the command line quick to start. A family that gives the classes themselves needs none."""
    study: Reference = "cbmfit.selection.base:Study"
    """The family's part in a comparison. The default fits each kind with its estimator, and ranks it by its fit."""
    forecasters: Mapping[str, Reference]
    """For each kind, a `forecast.base.Forecaster`, which infers the present state of a unit."""
    sections: Reference = "cbmfit.report.base:Sections"
    """The family's parts of summaries and reports. The default shows what any model has."""


FAMILIES: dict[str, Family] = {}
"""By name, in the order of registration."""


def register(family: Family) -> None:
    """Add a family, whose name and kinds must be new."""
    if family.name in FAMILIES:
        raise ValueError(f"A family named '{family.name}' is already registered.")
    if taken := [kind for kind in model_kinds() if kind in family.models]:
        raise ValueError(f"The kind '{taken[0]}' is already registered.")
    FAMILIES[family.name] = family


def resolve(reference: Reference) -> Any:
    """Return what a reference stands for, importing its module if need be."""
    return resolve_name(reference) if isinstance(reference, str) else reference


def model_kinds() -> list[str]:
    """Return every kind of model that a file can hold."""
    return [kind for family in FAMILIES.values() for kind in family.models]


def family_of(kind: str) -> Family:
    """Return the family that a registered kind belongs to."""
    for family in FAMILIES.values():
        if kind in family.models:
            return family
    raise LookupError(f"No registered family has the kind '{kind}'.")


def model_class(kind: str) -> Any:
    """Return the class of the models of a registered kind."""
    return resolve(family_of(kind).models[kind])
