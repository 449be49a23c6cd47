"""The options of the rate-state model."""

from collections.abc import Mapping
from typing import Annotated, TypedDict

from cbmfit.core.checks import whole_number
from cbmfit.core.errors import InputError
from cbmfit.core.options import Option
from cbmfit.estimators.options import BAD_STEP_OR_PRIOR, Noise, Step

check_particles = whole_number(10, 200_000)
Particles = Annotated[
    int | None,
    Option("The number of particles. Default: enough for a steady likelihood.", "N", check=check_particles),
]


def _parse_priors(flag: str, texts: list[str]) -> dict[str, list[str]] | None:
    return {name.strip(): ends.split(":") for name, _, ends in (text.rpartition("=") for text in texts)} or None


def _check_priors(flag: str, value: object) -> object:
    if value and not isinstance(value, Mapping):
        raise InputError(BAD_STEP_OR_PRIOR)
    return value


class RateStateOptions(TypedDict, total=False):
    noise: Noise
    step: Step
    algorithm: Annotated[
        str | None,
        Option("The particle filter: guided by default, or the paper's Algorithm 1.", choices=("guided", "paper")),
    ]
    particles: Particles
    prior: Annotated[
        Mapping[str, tuple[float, float]] | None,
        Option(
            "The bounds of a uniform prior, by parameter, such as exponent or gear1.shape.",
            "NAME=LOW:HIGH",
            cli_type=list[str],
            parse=_parse_priors,
            check=_check_priors,
        ),
    ]


RECORDS = {"rate-state": RateStateOptions}
