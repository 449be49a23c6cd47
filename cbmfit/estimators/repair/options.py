"""The options of Kijima's imperfect repair and of the failure-interaction model."""

from typing import Annotated, TypedDict

from cbmfit.core.errors import InputError
from cbmfit.core.options import Option, Plot
from cbmfit.estimators.options import FailureLevel, Noise


def _check_type(flag: str, value: int) -> int:
    if value not in (1, 2) or isinstance(value, bool):
        raise InputError(f"{flag} must be 1 or 2, not {value!r}.")
    return int(value)


class KijimaOptions(TypedDict, total=False):
    type: Annotated[
        int | None,
        Option(
            "Kijima's type: a repair acts on the last run (1), or on the whole age (2). Default: from the data.",
            "1|2",
            check=_check_type,
        ),
    ]
    plot: Plot


class InteractionOptions(KijimaOptions, total=False):
    noise: Noise
    failure_level: FailureLevel


RECORDS = {"kijima": KijimaOptions, "failure-interaction": InteractionOptions}
