"""The functions behind the commands. They accept what users have, check it, and issue the warnings."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from cbmfit.compiled import thread_count
from cbmfit.errors import InputError, suggest, warn
from cbmfit.estimators.coupled import Tuning
from cbmfit.estimators.process import choice, fit_process
from cbmfit.estimators.rate_state import ALGORITHMS, checked_priors, fit_rate_state
from cbmfit.io import readings as tables
from cbmfit.io.documents import load_model, read_plan, read_policy
from cbmfit.io.output import PathLike
from cbmfit.io.readings import Data, ReadOptions
from cbmfit.models.base import Model
from cbmfit.models.coupled import HIGHEST
from cbmfit.models.kinds import KINDS
from cbmfit.models.process import Variant
from cbmfit.models.random import seed_key
from cbmfit.models.sampling import sample_paths
from cbmfit.policy.decide import Decision, decide
from cbmfit.policy.evaluator import METHODS
from cbmfit.policy.plan import Plan
from cbmfit.policy.result import PolicyResult
from cbmfit.policy.rules import RULES
from cbmfit.policy.sensitivity import Sensitivity, vary_and_optimise
from cbmfit.policy.setting import Setting
from cbmfit.readings import Readings

if TYPE_CHECKING:
    from cbmfit.selection.comparison import Comparison

Source = PathLike | Mapping[str, Any]
NOISE, TRENDS = ("auto", "none", "estimate"), ("linear", "power")
MOST_SIMULATED, MOST_PARTICLES, MOST_MODEL_STEPS = 20_000_000, 200_000, 2e9


def read_readings(data: Data, **options: Unpack[ReadOptions]) -> Readings:
    """Read a table, a folder or list of tables, or DataFrames. docs/reading.md describes the options."""
    readings = tables.read_readings(data, **options)
    warn(readings.warnings)
    return readings


def fit(
    kind: str,
    data: Data | Readings,
    *,
    noise: str | bool = "auto",
    trend: str = "linear",
    log: bool = False,
    onset: bool = False,
    unit_variation: bool = False,
    step: float | None = None,
    algorithm: str | None = None,
    particles: int | None = None,
    prior: Mapping[str, tuple[float, float]] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    **options: Unpack[ReadOptions],
) -> Model:
    """Fit a `gamma`, `wiener` or `inverse-gaussian` process to each component, or a `rate-state` model to them all.

    `step`, `algorithm`, `particles` and `prior` are for the rate-state model, and the variants for the others.
    """
    kind = choice("The kind of model", kind, tuple(KINDS))
    fixed = fixed_variants(noise, trend, log, onset, unit_variation)
    check_run(seed, jobs)
    variant = Variant(**{name: bool(value) for name, value in fixed.items()})
    model: Model
    if kind != "rate-state":
        if any(option is not None for option in (step, algorithm, particles, prior)):
            raise InputError("--step, --algorithm, --particles and --prior are for the rate-state model only.")
        model = fit_process(kind, as_readings(data, options), variant, fixed["noise"] is None, seed, jobs)
    elif any(variant._replace(noise=False)):
        raise InputError("The rate-state model has no logs, power trend, onset or unit variation.")
    elif not (step is None or (isinstance(step, Real) and 0 < step < math.inf)) or not isinstance(prior or {}, Mapping):
        raise InputError("--step must be a positive number, and a prior a table of (low, high) by parameter.")
    else:
        check_particles(particles)
        algorithm, readings = choice("--algorithm", algorithm or "guided", ALGORITHMS), as_readings(data, options)
        tuning = Tuning(step, particles, checked_priors(prior or {}, tuple(readings.components)))
        model = fit_rate_state(readings, fixed["noise"], tuning, algorithm, seed, jobs)
    warn(model.fit.warnings if model.fit else ())
    return model


def compare(
    data: Data | Readings,
    *,
    noise: str | bool = "auto",
    trend: str | None = None,
    log: bool | None = None,
    onset: bool | None = None,
    unit_variation: bool | None = None,
    dependence: bool = True,
    report: PathLike | None = None,
    seed: int = 0,
    jobs: int | None = None,
    **options: Unpack[ReadOptions],
) -> "Comparison":
    """Rank the models that apply by AIC and BIC, and check the best. A variant left at None is tried both ways."""
    from cbmfit.selection.comparison import compare_models

    fixed = fixed_variants(noise, trend, log, onset, unit_variation)
    check_run(seed, jobs)
    comparison = compare_models(as_readings(data, options), fixed, dependence, {}, seed, jobs)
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
    warn((*_fit_warnings(setting.model), *result.warnings))
    return result


def optimize(
    model: Model | Source,
    plan: Plan | Source,
    *,
    method: str = "auto",
    plot: PathLike | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> PolicyResult:
    """The cheapest values for whatever the plan's policy leaves out. `plot` gets its map or its cost surface."""
    setting = Setting.of(as_model(model), as_plan(plan))
    if plot is not None:
        from cbmfit.report.figure import check_picture

        check_picture(plot)
    decision = _decide(setting, method, seed, jobs)
    result = decision.result
    if plot is not None:
        from cbmfit.report.policy_plots import save_policy_plot

        save_policy_plot(plot, decision, seed, jobs)
    warn((*_fit_warnings(setting.model), *result.warnings))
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
    warn((*_fit_warnings(setting.model), *result.warnings))
    return result


def simulate(
    model: Model | Source,
    *,
    units: int,
    until: float,
    step: float | None = None,
    failure_level: float | Mapping[str, float] | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Simulated readings of new units, every `step`, in the form `fit` reads.

    The default step is the model's own, or a hundredth of `until`. With a `failure_level`, a unit's last row is at the
    moment when its first component fails.
    """
    model = as_model(model)
    levels = failure_level.values() if isinstance(failure_level, Mapping) else [failure_level or 0]
    for value in (units, until, step or 0, *levels):
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(f"units, until, step and failure_level must be numbers, not {value!r:.60}.")
    dynamics = model._dynamics(_levels(model, failure_level))
    step = dynamics.step or until / 100 if step is None else step
    if not (units >= 1 and units == int(min(units, 1e18)) and 0 < step <= until < math.inf):
        raise InputError("--units must be a whole number of 1 or more, and --step positive and no more than --until.")
    if units * (until / step + 1) * len(model.names) > MOST_SIMULATED:
        raise InputError(f"That is more than {MOST_SIMULATED:,} readings. Use fewer --units or a longer --step.")
    if dynamics.step and (step < dynamics.step / 2 or abs(step / dynamics.step - round(step / dynamics.step)) > 1e-4):
        raise InputError(f"--step must be a multiple of the model's step, {dynamics.step:.10g}.")
    if dynamics.step and units * min(until, 10 * dynamics.typical_lives.min()) / dynamics.step > MOST_MODEL_STEPS:
        raise InputError(f"That is more than {MOST_MODEL_STEPS:,.0f} steps of the model. Use fewer --units.")
    units, ages = int(units), np.array([float(f"{k * step:.15g}") for k in range(int(until / step + 1e-9) + 1)])
    readings, lives = sample_paths(dynamics, ages, units, seed_key(seed))
    times = np.minimum(ages, lives[:, None])
    kept = ~np.isnan(readings[:, :, 0]) & (np.diff(times, axis=1, prepend=-1) > 0)
    if not (np.abs(readings[kept]) < (HIGHEST if dynamics.step else math.inf)).all():
        raise InputError("The simulated levels overflow. Give a --failure-level, or a smaller --until.")
    labels = [name + "_" * (name in map(str.casefold, model.names)) for name in ("unit", "time")]
    columns = dict(zip(labels, (np.nonzero(kept)[0] + 1, times[kept]), strict=True))
    return pd.DataFrame(columns | dict(zip(model.names, readings[kept].T, strict=True)))


def _levels(model: Model, failure_level: float | Mapping[str, float] | None) -> list[float] | None:
    if not isinstance(failure_level, Mapping):
        return None if failure_level is None else [float(failure_level)] * len(model.names)
    for name in failure_level:
        if name not in model.names:
            raise InputError(f"--failure-level names '{name}', which is no component. {suggest(name, model.names)}")
    if missing := [name for name in model.names if name not in failure_level]:
        raise InputError(f"--failure-level has no value for {', '.join(missing)}.")
    return [float(failure_level[name]) for name in model.names]


def _decide(setting: Setting, method: str, seed: int, jobs: int | None) -> Decision:
    check_run(seed, jobs)
    return decide(setting, choice("--method", method, METHODS), seed, jobs)


def _fit_warnings(model: Model) -> list[str]:
    return [f"From the fit: {warning}" for warning in (model.fit.warnings if model.fit else ())]


def check_run(seed: int, jobs: int | None) -> None:
    seed_key(seed), thread_count(jobs)


def check_particles(particles: int | None) -> None:
    if particles is not None and not (isinstance(particles, Integral) and 10 <= particles <= MOST_PARTICLES):
        raise InputError(f"--particles must be a whole number from 10 to {MOST_PARTICLES:,}, not {particles!r}.")


def as_model(model: Model | Source) -> Model:
    return model if isinstance(model, Model) else load_model(model)


def as_plan(plan: Plan | Source) -> Plan:
    return plan if isinstance(plan, Plan) else read_plan(plan)


def as_readings(data: Data | Readings, options: ReadOptions) -> Readings:
    if not isinstance(data, Readings):
        return tables.read_readings(data, **options)
    if options:
        raise InputError(f"These readings have been read already; give {', '.join(options)} to read_readings.")
    return data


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
