"""`simulate`: readings from any model, in the form that `fit` reads."""

from collections.abc import Mapping
from numbers import Real

import pandas as pd

from cbmfit.api.arguments import Document, as_model, check_run, levels_by_name
from cbmfit.core.errors import InputError, warn
from cbmfit.core.output import PathLike, check_outputs, csv_text, write_text
from cbmfit.core.random import seed_key
from cbmfit.core.schema import validated
from cbmfit.models.base import Model
from cbmfit.models.histories import Experiment
from cbmfit.policy.plan import Plan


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
    check_outputs([events_output], model)
    model = as_model(model)
    usual = model.reference_conditions()
    if conditions is not None and not (usual and isinstance(conditions, Mapping)):
        raise InputError("--conditions is for a model with stress, and gives each as NAME=NUMBER.")
    conditions = validated(Plan, {"conditions": usual | dict(conditions or {})}, "--conditions").conditions
    warn(model.extrapolation_warnings(conditions))
    model = model.at(conditions)
    levels = failure_level.values() if isinstance(failure_level, Mapping) else [failure_level or 0]
    for value in (units, until, step or 0, *levels):
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(f"units, until, step and failure_level must be numbers, not {value!r:.60}.")
    experiment = Experiment(units, until, step, levels_by_name(model.names, failure_level), events_output is not None)
    histories = model.simulate(experiment, seed_key(seed))
    if events_output is not None:
        write_text(events_output, csv_text(histories.events))
    elif histories.hidden_failures:
        warn(["The failures are not in the readings. Name a file for them with --events-output."])
    for name, value in conditions.items():
        histories.table[name] = value
    return histories.table
