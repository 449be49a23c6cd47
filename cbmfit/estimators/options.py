"""The options that the estimators of several families share, and the option records of all registered families."""

import math
from dataclasses import replace
from numbers import Real
from typing import Annotated

from cbmfit.core.checks import Levels, choice, parse_levels
from cbmfit.core.errors import InputError
from cbmfit.core.options import Option, declared
from cbmfit.core.registry import FAMILIES, resolve

NOISE = {"auto": None, "none": False, "estimate": True, "robust": True}
"""For each value of `noise`, whether the model has measurement noise, or None to let the data decide."""
BAD_STEP_OR_PRIOR = "--step must be a positive number, and a prior a table of (low, high) by parameter."


def _check_noise(flag: str, value: object) -> str:
    if isinstance(value, bool):
        return "estimate" if value else "none"
    return choice(flag, value, NOISE)


def _check_step(flag: str, value: object) -> object:
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise InputError(BAD_STEP_OR_PRIOR)
    return value


Noise = Annotated[
    str | bool,
    Option(
        "Measurement noise. Auto estimates it if the readings move both ways. Robust allows for spikes too.",
        default="auto",
        choices=tuple(NOISE),
        check=_check_noise,
    ),
]
Log = Annotated[bool | None, Option("Model the logs of the readings.", default=False)]
Step = Annotated[float | None, Option("The model's time step. Default: that of the readings.", "DT", check=_check_step)]
FailureLevel = Annotated[
    Levels | None,
    Option("The level at which a component has failed, or one for each.", "X|A=X,B=Y", parse=parse_levels),
]


def has_noise(noise: str | bool) -> bool | None:
    """Return whether a checked `noise` asks for measurement noise, or None if the data are to decide."""
    return NOISE[str(noise)]


def is_robust(noise: str | bool) -> bool | None:
    """Return whether a checked `noise` asks for heavy-tailed noise, or None if the data are to decide."""
    return None if noise == "auto" else noise == "robust"


def has_normal_noise(noise: str | bool, kind: str) -> bool | None:
    """Return `has_noise` for a kind of model whose noise can only be normal."""
    if is_robust(noise):
        raise normal_noise_only(kind)
    return has_noise(noise)


def normal_noise_only(kind: str) -> InputError:
    """Return the error for robust noise in a kind of model that cannot have it."""
    return InputError(
        f"The noise of a {kind} model is normal, so it cannot have --noise robust. Use --noise estimate, or fit a "
        "gamma, wiener or inverse-gaussian process."
    )


def option_records() -> dict[str, type]:
    """Return the option record of each kind that can be fitted, and of each further form that a kind has."""
    records: dict[str, type] = {}
    for family in FAMILIES.values():
        if family.options:
            records |= resolve(family.options)
        else:
            records |= {kind: resolve(estimator).Options for kind, estimator in family.estimators.items()}
    return records


def forms_taking(name: str) -> list[str]:
    """Return the kinds and forms that have the option of this name."""
    return [form for form, record in option_records().items() if name in record.__annotations__]


def estimator_options() -> dict[str, Option]:
    """Return the options of all estimators, each with a help that names the kinds that it is for."""
    options: dict[str, Option] = {}
    for record in option_records().values():
        for name, option in declared(record).items():
            if name not in options:
                forms = forms_taking(name)
                # A further form is named after its kind, and is listed only if the kind itself is not.
                kinds = [form for form in forms if " " not in form or form.split()[0] not in forms]
                options[name] = replace(option, help=f"{option.help} For: {', '.join(kinds)}.", required=False)
    return options


def fitted_kinds() -> list[str]:
    """Return every kind of model that has an estimator."""
    return [kind for family in FAMILIES.values() for kind in family.estimators]
