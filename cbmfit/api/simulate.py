"""`simulate`: readings from any model, in the form that `fit` reads."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from cbmfit.api.arguments import Document, as_model, check_run, levels_by_name
from cbmfit.core.errors import InputError, warn
from cbmfit.core.output import PathLike, check_outputs, csv_text, write_text
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats
from cbmfit.core.schema import validated
from cbmfit.models.base import Model
from cbmfit.models.hazard.histories import sample_histories
from cbmfit.models.hazard.model import HazardModel, StateModel
from cbmfit.models.rate_state.simulation import HIGHEST
from cbmfit.models.repair.model import InteractionModel, KijimaModel, RepairModel
from cbmfit.models.repair.simulation import histories
from cbmfit.models.sampling import sample_paths
from cbmfit.policy.plan import Plan

MOST_SIMULATED, MOST_MODEL_STEPS, MOST_HISTORY_STEPS = 20_000_000, 2e9, 100_000


def simulate(
    model: Model | Document,
    *,
    units: int,
    until: float,
    step: float | None = None,
    failure_level: float | Mapping[str, float] | None = None,
    conditions: Mapping[str, float] | None = None,
    events_output: PathLike | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> pd.DataFrame:
    """Simulated readings of new units, every `step`, in the form `fit` reads.

    The default step is the model's own, or a hundredth of `until`. With a `failure_level`, a unit's last row is at the
    moment when its first component fails. For a model of states or of failure interaction, `events_output` names a
    file for the table of its failures. A Kijima model gives a repair log. A model with stress runs at these
    `conditions`, or else at its reference values.
    """
    check_run(seed, jobs)
    check_outputs([events := events_output], model)
    model = as_model(model)
    usual = {name: own.reference for name, own in getattr(model, "conditions", {}).items()}
    if conditions is not None and not (usual and isinstance(conditions, Mapping)):
        raise InputError("--conditions is for a model with stress, and gives each as NAME=NUMBER.")
    conditions = validated(Plan, {"conditions": usual | dict(conditions or {})}, "--conditions").conditions
    warn(model.extrapolation_warnings(conditions))
    model = model.at(conditions)
    levels = failure_level.values() if isinstance(failure_level, Mapping) else [failure_level or 0]
    for value in (units, until, step or 0, *levels):
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(f"units, until, step and failure_level must be numbers, not {value!r:.60}.")
    limits = levels_by_name(model.names, failure_level)
    if isinstance(model, StateModel):
        if model.interval is None:
            raise InputError(
                "A model from start-stop rows does not say how its covariates move, so it cannot be simulated."
            )
        own_step, life = model.interval, math.inf
    elif isinstance(model, RepairModel):
        if isinstance(model, KijimaModel) and any(each is not None for each in (step, failure_level, events)):
            raise InputError(
                "A Kijima model gives a repair log, so --step, --failure-level and --events-output do not apply."
            )
        own_step, life, step = 0.0, math.inf, until if isinstance(model, KijimaModel) else step
    else:
        if events is not None:
            raise InputError("--events-output is for a model of hazards, states or failure interaction.")
        dynamics = model.dynamics(limits)
        own_step, life = dynamics.step, dynamics.typical_lives.min()
    step = own_step or until / 100 if step is None else step
    if not (units >= 1 and units == int(min(units, 1e18)) and 0 < step <= until < math.inf):
        raise InputError("--units must be a whole number of 1 or more, and --step positive and no more than --until.")
    if units * (until / step + 1) * len(model.names) > MOST_SIMULATED:
        raise InputError(f"That is more than {MOST_SIMULATED:,} readings. Use fewer --units or a longer --step.")
    if own_step and (step < own_step / 2 or abs(step / own_step - round(step / own_step)) > 1e-4):
        raise InputError(f"--step must be a multiple of the model's step, {own_step:.10g}.")
    if own_step and units * min(until, 10 * life) / own_step > MOST_MODEL_STEPS:
        raise InputError(f"That is more than {MOST_MODEL_STEPS:,.0f} steps of the model. Use fewer --units.")
    units, ages = int(units), np.array([float(f"{k * step:.15g}") for k in range(int(until / step + 1e-9) + 1)])
    if isinstance(model, RepairModel):
        return _repair_histories(model, units, ages, limits, events, seed)
    if isinstance(model, StateModel):
        if until / own_step > MOST_HISTORY_STEPS:
            raise InputError(f"That is more than {MOST_HISTORY_STEPS:,} intervals. Use a smaller --until.")
        every, failed = round(step / own_step), model.failed_states(limits)
        if limits and np.isinf(failed).all():
            raise InputError("No state lies at or beyond the --failure-level. Give one of the model's thresholds.")
        times, readings, log = sample_histories(
            model, units, every * (len(ages) - 1), every, failed, int(seed_key(seed))
        )
        if events is not None:
            write_text(events, csv_text(log))
        elif isinstance(model, HazardModel):
            warn(["The failures are not in the readings. Name a file for them with --events-output."])
    else:
        if units * min(until, 10 * life) * dynamics.jump_rate > MOST_MODEL_STEPS:
            raise InputError(f"That is more than {MOST_MODEL_STEPS:,.0f} jumps of the model. Use fewer --units.")
        readings, lives = sample_paths(model.dynamics_for_readings(limits, step), ages, units, seed_key(seed))
        times = np.minimum(ages, lives[:, None])
    kept = ~np.isnan(readings[:, :, 0]) & (np.diff(times, axis=1, prepend=-1) > 0)
    if not (np.abs(readings[kept]) < (HIGHEST if own_step else math.inf)).all():
        raise InputError("The simulated levels overflow. Give a --failure-level, or a smaller --until.")
    labels = [name + "_" * (name in map(str.casefold, model.names)) for name in ("unit", "time")]
    columns = dict(zip(labels, (np.nonzero(kept)[0] + 1, times[kept]), strict=True))
    return pd.DataFrame(columns | dict(zip(model.names, readings[kept].T, strict=True)) | dict(conditions))


def _repair_histories(
    model: RepairModel, units: int, ages: Floats, limits: list[float] | None, events: PathLike | None, seed: int
) -> pd.DataFrame:
    dynamics = model.dynamics(limits)
    unit, time, what, wear = histories(dynamics.parameters, ages, units, seed_key(seed), MOST_SIMULATED).T
    if not len(unit):
        raise InputError(f"That is more than {MOST_SIMULATED:,} rows. Use fewer --units or a smaller --until.")
    table, logged = pd.DataFrame({"unit": unit.astype(int), "time": time}), what > 0
    log = table[logged].assign(event=np.where(what[logged] == 3, "end", "failure")).reset_index(drop=True)
    if not isinstance(model, InteractionModel):
        return log
    if events is None:
        warn(["The failures are not in the readings. Name a file for them with --events-output."])
    else:
        log.insert(2, "component", np.array(["", model.repairable.name, *model.names, ""])[what[logged].astype(int)])
        write_text(events, csv_text(log))
    read = what % 2 == 0
    table = table.rename(columns=lambda name: name + "_" * (name == model.names[0].casefold()))
    return table[read].assign(**{model.names[0]: dynamics.scales[0].level(wear[read])}).reset_index(drop=True)
