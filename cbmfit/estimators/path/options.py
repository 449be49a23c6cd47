"""The options of the general path model."""

from typing import Annotated, TypedDict

from cbmfit.core.options import Option, Plot, defaults
from cbmfit.estimators.options import FailureLevel, Log, Noise


@defaults(log=None)
class PathOptions(TypedDict, total=False):
    curve: Annotated[
        str,
        Option(
            "The shape that lives share. Auto learns a spline or, from few lives, takes the best of the others.",
            default="auto",
            choices=("auto", "spline", "exponential", "power", "knee"),
        ),
    ]
    noise: Noise
    log: Log
    failure_level: FailureLevel
    plot: Plot


RECORDS = {"path": PathOptions}
