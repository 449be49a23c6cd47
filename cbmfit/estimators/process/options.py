"""The options of the gamma, Wiener and inverse Gaussian processes."""

from typing import Annotated, TypedDict

from cbmfit.core.options import Option, defaults
from cbmfit.estimators.options import Log, Noise, has_noise, is_robust


class VariantOptions(TypedDict, total=False):
    """The variants that fit a plain process to real readings."""

    noise: Noise
    trend: Annotated[
        str | None, Option("How the mean wear grows with time.", default="linear", choices=("linear", "power"))
    ]
    log: Log
    onset: Annotated[bool | None, Option("Model a healthy phase before the wear starts.", default=False)]
    unit_variation: Annotated[
        bool | None, Option("Random effects: units differ in rate and starting level.", default=False)
    ]


@defaults(trend=None, log=None, onset=None, unit_variation=None)
class OpenVariantOptions(VariantOptions, total=False):
    """The variants in a comparison, where one that is not given is tried both ways."""


class ProcessOptions(VariantOptions, total=False):
    stress_effect: Annotated[
        str,
        Option(
            "Whether a --stress speeds the clock of the wear or scales its size.",
            default="auto",
            choices=("auto", "clock", "size"),
        ),
    ]


RECORDS = dict.fromkeys(("gamma", "wiener", "inverse-gaussian"), ProcessOptions)


def fixed_variants(options: VariantOptions) -> dict[str, bool | None]:
    """Return each field of `Variant` as the checked options fix it, or None where they leave it open."""
    return {
        "noise": has_noise(options["noise"]),
        "robust": is_robust(options["noise"]),
        "log": options["log"],
        "onset": options["onset"],
        "unit_variation": options["unit_variation"],
        "power": None if options["trend"] is None else options["trend"] == "power",
    }
