"""What users pass to the public functions, checked and brought into one form."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

from cbmfit.core.checks import choice
from cbmfit.core.checks import levels_by_name as levels_by_name
from cbmfit.core.errors import InputError
from cbmfit.core.output import PathLike
from cbmfit.core.random import seed_key
from cbmfit.models.base import Model
from cbmfit.models.files import load_model
from cbmfit.parallel.threads import core_count
from cbmfit.policy.files import read_plan
from cbmfit.policy.plan import Plan

Document = PathLike | Mapping[str, Any]
NOISE, TRENDS = ("auto", "none", "estimate"), ("linear", "power")
MOST_PARTICLES, MOST_REPLICATES = 200_000, 100_000


def is_expected(objective: str) -> bool:
    return choice("--objective", objective, ("estimate", "expected")) == "expected"


def fit_warnings(model: Model) -> list[str]:
    return [f"From the fit: {warning}" for warning in (model.fit.warnings if model.fit else ())]


def check_run(seed: int, jobs: int | None) -> None:
    seed_key(seed), core_count(jobs)


def check_particles(particles: int | None) -> None:
    if particles is not None and not (isinstance(particles, Integral) and 10 <= particles <= MOST_PARTICLES):
        raise InputError(f"--particles must be a whole number from 10 to {MOST_PARTICLES:,}, not {particles!r}.")


def check_replicates(count: int | None) -> None:
    if count is not None and not (isinstance(count, Integral) and count is not True and 0 <= count <= MOST_REPLICATES):
        raise InputError(f"--replicates must be a whole number from 0 to {MOST_REPLICATES:,}, not {count!r}.")


def as_model(model: Model | Document) -> Model:
    """To be used, and so with components."""
    found = model if isinstance(model, Model) else load_model(model)
    if not found.names:
        raise InputError(
            "This copula has no margins, so it does not say how anything wears. Fit it on the increments of "
            "readings, without --increments no."
        )
    return found


def as_plan(plan: Plan | Document) -> Plan:
    return plan if isinstance(plan, Plan) else read_plan(plan)


def fixed_variants(
    noise: str | bool, trend: str | None, log: bool | None, onset: bool | None, unit_variation: bool | None
) -> dict[str, bool | None]:
    """Each field of `Variant` as the user fixed it, or None."""
    flags = {"log": log, "onset": onset, "unit_variation": unit_variation}
    for name, flag in flags.items():
        if flag not in (None, True, False):
            raise InputError(f"{name} must be True or False, not {flag!r}.")
    if not isinstance(noise, bool):
        flags["noise"] = {"auto": None, "none": False, "estimate": True}[choice("--noise", noise, NOISE)]
    power = None if trend is None else choice("--trend", trend, TRENDS) == "power"
    return {"noise": noise is True, **flags, "power": power}
