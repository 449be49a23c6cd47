"""The functions behind the commands. They accept what users have, check it, and issue the warnings."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, Unpack

from cbmfit.errors import InputError, suggest, warn
from cbmfit.estimators.process import choice
from cbmfit.estimators.states import Numbers, StateOptions
from cbmfit.io import readings as tables
from cbmfit.io.documents import load_model, read_plan, read_policy
from cbmfit.io.output import PathLike
from cbmfit.io.readings import Data, ReadOptions
from cbmfit.models.base import Model
from cbmfit.models.random import seed_key
from cbmfit.parallel.cluster import connected
from cbmfit.parallel.threads import core_count
from cbmfit.policy.dispatch import AnyDecision, decide_any
from cbmfit.policy.evaluator import METHODS
from cbmfit.policy.plan import Plan
from cbmfit.policy.ranking import rank_policies
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.rules import RULES
from cbmfit.policy.sensitivity import Sensitivity, vary_and_optimise
from cbmfit.policy.setting import Setting
from cbmfit.readings import Readings

if TYPE_CHECKING:
    from cbmfit.selection.comparison import Comparison

Source = PathLike | Mapping[str, Any]
NOISE, TRENDS = ("auto", "none", "estimate"), ("linear", "power")
MOST_PARTICLES, MOST_REPLICATES = 200_000, 100_000


def read_readings(data: Data, **options: Unpack[ReadOptions]) -> Readings:
    """Read a table, a folder or list of tables, or DataFrames. docs/reading.md describes the options."""
    readings = tables.read_readings(data, **options)
    warn(readings.warnings)
    return readings


def compare(
    data: Data | Readings,
    *,
    noise: str | bool = "auto",
    trend: str | None = None,
    log: bool | None = None,
    onset: bool | None = None,
    unit_variation: bool | None = None,
    dependence: bool = True,
    bands: Numbers | Mapping[str, Numbers] | None = None,
    states: int | None = None,
    monotone: bool = False,
    age_bands: Numbers | None = None,
    report: PathLike | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[ReadOptions],
) -> "Comparison":
    """Rank the models that apply by AIC and BIC, and check the best. A variant left at None is tried both ways."""
    from cbmfit.selection.comparison import compare_models, compare_repairs, is_of_repairs

    fixed = fixed_variants(noise, trend, log, onset, unit_variation)
    check_run(seed, jobs)
    banding = StateOptions(bands, states, monotone, age_bands)
    if is_of_repairs(readings := as_readings(data, options, or_log=True), fixed, banding):
        comparison = compare_repairs(readings, fixed["noise"], None, seed)
    else:
        with connected(scheduler):
            comparison = compare_models(readings, fixed, dependence, banding, {}, seed, jobs)
    if report is not None:
        comparison.save_report(report)
    warn(comparison.warnings)
    return comparison


def evaluate(
    model: Model | Source,
    plan: Plan | Source,
    *,
    policy: PolicyResult | Source | None = None,
    method: str = "auto",
    seed: int = 0,
    jobs: int | None = None,
) -> PolicyResult:
    """The long-run cost of the plan's policy, or of `policy`: a saved one, a result, or a policy table."""
    plan = as_plan(plan)
    if policy is not None:
        table = read_policy(policy.policy if isinstance(policy, PolicyResult) else policy)
        plan = plan.model_copy(update={"policy": table})
    setting = Setting.of(as_model(model), plan)
    for key, row in zip(RULES[plan.policy["kind"]].values, setting.values(plan.policy), strict=False):
        if missing := [name for name, value in zip(setting.names, row, strict=True) if math.isnan(value)]:
            raise InputError(
                f"The policy has no {key} for {', '.join(missing)}. Set it under [policy] in the plan, give a saved "
                "policy with --policy, or let `optimize` search it."
            )
    result = _decide(setting, method, seed, jobs).result
    warn((*fit_warnings(setting.model), *result.warnings))
    return result


def optimize(
    model: Model | Source,
    plan: Plan | Source,
    *,
    policies: str | Sequence[str] | None = None,
    objective: str = "estimate",
    method: str = "auto",
    plot: PathLike | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> PolicyResult:
    """The cheapest values for whatever the plan's policy leaves out. `plot` gets its map or its cost surface.

    With `policies`, which is "all" or some kinds, the result is the cheapest of those, and holds their `ranking`.
    The `objective` is the cost at a fitted model's `estimate`, or that `expected` over its uncertainty.
    """
    setting = Setting.of(as_model(model), as_plan(plan), is_expected(objective))
    if plot is not None:
        from cbmfit.report.figure import check_picture

        check_picture(plot)
    decision = _decide(setting, method, seed, jobs, policies)
    result = decision.result
    if plot is not None:
        from cbmfit.report.policy_plots import save_policy_plot

        save_policy_plot(plot, decision, seed, jobs)
    warn((*fit_warnings(setting.model), *result.warnings))
    return result


def sensitivity(
    model: Model | Source,
    plan: Plan | Source,
    *,
    vary: str | Sequence[str] | Mapping[str, Sequence[float]],
    method: str = "auto",
    plot: PathLike | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> Sensitivity:
    """Optimise again at each value of a cost or parameter. `vary` is one or more `KEY=LOW:HIGH:STEP`, or a dict."""
    setting = Setting.of(as_model(model), as_plan(plan))
    check_run(seed, jobs)
    if plot is not None:
        from cbmfit.report.figure import check_picture

        check_picture(plot)
    result = vary_and_optimise(setting, vary, choice("--method", method, METHODS), seed, jobs)
    if plot is not None:
        result.save_plot(plot)
    warn((*fit_warnings(setting.model), *result.warnings))
    return result


def levels_by_name(names: tuple[str, ...], failure_level: float | Mapping[str, float] | None) -> list[float] | None:
    if not isinstance(failure_level, Mapping):
        return None if failure_level is None else [float(failure_level)] * len(names)
    for name in failure_level:
        if name not in names:
            raise InputError(f"--failure-level names '{name}', which is no component. {suggest(name, names)}")
    if missing := [name for name in names if name not in failure_level]:
        raise InputError(f"--failure-level has no value for {', '.join(missing)}.")
    return [float(failure_level[name]) for name in names]


def _decide(
    setting: Setting, method: str, seed: int, jobs: int | None, policies: str | Sequence[str] | None = None
) -> AnyDecision:
    check_run(seed, jobs)
    method = choice("--method", method, METHODS)
    return (
        decide_any(setting, method, seed, jobs)
        if policies is None
        else rank_policies(setting, policies, method, seed, jobs)
    )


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


def as_model(model: Model | Source) -> Model:
    """To be used, and so with components."""
    found = model if isinstance(model, Model) else load_model(model)
    if not found.names:
        raise InputError(
            "This copula has no margins, so it does not say how anything wears. Fit it on the increments of "
            "readings, without --increments no."
        )
    return found


def as_plan(plan: Plan | Source) -> Plan:
    return plan if isinstance(plan, Plan) else read_plan(plan)


def as_readings(data: Data | Readings, options: ReadOptions, or_log: bool = False) -> Readings:
    if isinstance(data, Readings) and options:
        raise InputError(f"These readings have been read already; give {', '.join(options)} to read_readings.")
    readings = data if isinstance(data, Readings) else tables.read_readings(data, **options)
    if not (readings.components or or_log):
        raise InputError("The data are a repair log, and this needs readings. For a log, use fit kijima or compare.")
    return readings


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
