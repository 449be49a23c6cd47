"""The functions behind the commands. They accept what users have, check it, and issue the warnings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

from cbmfit.arguments import (
    Document,
    as_model,
    as_plan,
    check_run,
    fit_warnings,
    fixed_variants,
    is_expected,
)
from cbmfit.checks import choice
from cbmfit.errors import InputError, warn
from cbmfit.estimators.states import Numbers, StateOptions
from cbmfit.io import readings as tables
from cbmfit.io.documents import read_policy
from cbmfit.io.readings import Data, ReadOptions, as_readings
from cbmfit.io.saved_policy import policy_in_unit
from cbmfit.io.tables.options import yes_or_no
from cbmfit.models.base import Model
from cbmfit.output import PathLike, check_outputs, check_picture
from cbmfit.parallel.cluster import connected
from cbmfit.policy.dispatch import AnyDecision, decide_any, evaluate_any
from cbmfit.policy.evaluator import METHODS
from cbmfit.policy.plan import Plan
from cbmfit.policy.ranking import rank_policies
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.rules import RULES, kinds_for
from cbmfit.policy.sensitivity import Sensitivity, vary_and_optimise
from cbmfit.policy.setting import Setting
from cbmfit.readings import Readings

if TYPE_CHECKING:
    from cbmfit.selection.comparison import Comparison


def read_readings(data: Data, **options: Unpack[ReadOptions]) -> Readings:
    """Read files, folders or DataFrames into the lives of each component.

    `time`, `unit` and `columns` name columns, and are detected where there is no doubt. `layout` is "long", or "wide"
    for one column a unit. `combine` makes one component of several channels, as in "rms=rms_h+rms_v".

    Timestamps become ages in `time_unit`. Numeric times are ages as they stand, unless `origin` is "first". For records
    that start in mid-life, `age` names a column of ages or of dates of installation.

    `events` is a table of failures and replacements, whose codes `event_map` translates. Without one, a level that
    plainly returns to its as-new value starts a new life, unless `replacements` is "none". `ends_in_failure` makes
    each unit's last reading a failure. Readings of a stopped machine are left out unless `keep_stopped`, and isolated
    readings far from all others unless `keep_outliers`. `missing` lists numbers or texts that mean no reading.

    A table with a column of events (`event`) and no readings is a repair log. `repairable` names the component that is
    repaired, among those of a log or of `events`.

    `stress` names operating conditions, as in "celsius:arrhenius,load:power". Ages follow the column `hour_meter`, or
    leave out the stops that are longer than `max_gap`.

    `encoding`, `decimal`, `date_order` ("dmy", "mdy" or "ymd") and `sheet` settle what a file leaves open.

    Bad input raises InputError. The choices made are in the result's `notes`.
    """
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
    check_outputs([report], data, options.get("events"))
    banding = StateOptions(bands, states, yes_or_no(monotone, "monotone"), age_bands)
    if is_of_repairs(readings := as_readings(data, options, or_log=True), fixed, banding):
        comparison = compare_repairs(readings, fixed["noise"], None, seed)
    else:
        with connected(scheduler):
            comparison = compare_models(readings, fixed, yes_or_no(dependence, "dependence"), banding, {}, seed, jobs)
    if report is not None:
        comparison.save_report(report)
    warn(comparison.warnings)
    return comparison


def evaluate(
    model: Model | Document,
    plan: Plan | Document,
    *,
    policy: PolicyResult | Document | None = None,
    method: str = "auto",
    seed: int = 0,
    jobs: int | None = None,
) -> PolicyResult:
    """The long-run cost of the plan's policy, or of `policy`: a saved one, a result, or a policy table.

    A saved policy or a result is converted to the model's time unit, or refused if it cannot be.
    """
    plan, model, unit_warnings = as_plan(plan), as_model(model), list[str]()
    if policy is not None:
        table, unit_warnings = policy_in_unit(policy, model.time_unit)
        plan = plan.model_copy(update={"policy": table})
    setting = Setting.of(model, plan)
    for key, row in zip(RULES[plan.policy["kind"]].values, setting.values(plan.policy), strict=False):
        if missing := [name for name, value in zip(setting.names, row, strict=True) if math.isnan(value)]:
            raise InputError(
                f"The policy has no {key} for {', '.join(missing)}. Set it under [policy] in the plan, give a saved "
                "policy with --policy, or let `optimize` search it."
            )
    check_run(seed, jobs)
    result = evaluate_any(setting, choice("--method", method, METHODS), seed, jobs)
    result = replace(result, warnings=(*unit_warnings, *result.warnings))
    warn((*fit_warnings(setting.model), *result.warnings))
    return result


def optimize(
    model: Model | Document,
    plan: Plan | Document,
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
    model, plan = as_model(model), as_plan(plan)
    if policies is not None and dict(plan.policy) == dict(Plan().policy):  # The plan names no policy of its own.
        plan = plan.model_copy(update={"policy": read_policy({"kind": kinds_for(model)[0]})})
    setting = Setting.of(model, plan, is_expected(objective))
    check_picture(plot)
    decision = _decide(setting, method, seed, jobs, policies)
    result = decision.result
    if plot is not None:
        from cbmfit.report.policy_plots import save_policy_plot

        save_policy_plot(plot, decision, seed, jobs)
    warn((*fit_warnings(setting.model), *result.warnings))
    return result


def sensitivity(
    model: Model | Document,
    plan: Plan | Document,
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
    check_picture(plot)
    result = vary_and_optimise(setting, vary, choice("--method", method, METHODS), seed, jobs)
    if plot is not None:
        result.save_plot(plot)
    warn((*fit_warnings(setting.model), *result.warnings))
    return result


def _decide(
    setting: Setting, method: str, seed: int, jobs: int | None, policies: str | Sequence[str] | None
) -> AnyDecision:
    check_run(seed, jobs)
    method = choice("--method", method, METHODS)
    return (
        decide_any(setting, method, seed, jobs)
        if policies is None
        else rank_policies(setting, policies, method, seed, jobs)
    )
