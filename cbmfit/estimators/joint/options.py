"""The options of copulas and Lévy copulas."""

from collections.abc import Sequence
from typing import Annotated, TypedDict

from cbmfit.core.checks import whole_number
from cbmfit.core.errors import InputError
from cbmfit.core.options import Option, Plot, Scheduler
from cbmfit.estimators.options import Log, Noise

PAIRS = "copula with --increments no"
REPLICATES = 200
"""The usual size of the bootstrap that tests the Gumbel approximation of a Lévy copula."""
check_replicates = whole_number(0, 100_000)


def _parse_yes_or_no(flag: str, text: str) -> bool:
    if (answer := text.strip().lower()) not in ("yes", "no", "true", "false"):
        raise InputError(f"{flag} must be yes or no, not '{text}'.")
    return answer in ("yes", "true")


class JointOptions(TypedDict, total=False):
    method: Annotated[
        str | None,
        Option("Maximum pseudo-likelihood, which is a copula's default, or inversion of Kendall's tau.", "mle|tau"),
    ]
    replicates: Annotated[
        int | None, Option("The size of the bootstrap that tests the fit; 0 skips it.", "N", check=check_replicates)
    ]
    plot: Plot
    scheduler: Scheduler


class PairOptions(JointOptions, total=False):
    family: Annotated[
        str | None, Option("clayton, gumbel, frank, gaussian or student. Default: the best by BIC.", "NAME")
    ]
    increments: Annotated[
        bool,
        Option(
            "Whether to fit the copula to the increments between readings. If not, each row is taken as an "
            "independent observation.",
            "yes|no",
            default=True,
            parse=_parse_yes_or_no,
        ),
    ]


class CopulaOptions(PairOptions, total=False):
    log: Log


class LevyOptions(JointOptions, total=False):
    groups: Annotated[
        str | Sequence[Sequence[str]] | None,
        Option("The nested groups of components, or none. Default: from the data.", "A,B;C,D"),
    ]
    noise: Noise
    log: Log


RECORDS = {"copula": CopulaOptions, PAIRS: PairOptions, "levy-gamma": LevyOptions}
