"""The models and plans that users pass to the public functions, as objects, files or dicts."""

from cbmfit.api.options import Document
from cbmfit.core.errors import InputError
from cbmfit.models.base import Model
from cbmfit.models.files import load_model
from cbmfit.policy.plan import Plan, read_plan


def as_model(source: Model | Document) -> Model:
    """Return a model, loading it if need be. One without components is refused, since nothing in it wears."""
    model = source if isinstance(source, Model) else load_model(source)
    if not model.names:
        raise InputError(
            "This copula has no margins, so it does not say how anything wears. Fit it on the increments of "
            "readings, without --increments no."
        )
    return model


def as_plan(source: Plan | Document) -> Plan:
    """Return a plan, reading it if need be."""
    return source if isinstance(source, Plan) else read_plan(source)


def fit_warnings(model: Model) -> list[str]:
    """Return the warnings of a model's fit, worded for a result that rests on that model."""
    return [f"From the fit: {warning}" for warning in model.fit.warnings] if model.fit else []
