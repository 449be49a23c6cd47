"""`simulate`: readings from any model, in the form that `fit` reads."""

from collections.abc import Mapping
from numbers import Real
from typing import Unpack

import pandas as pd

from cbmfit.api.arguments import as_model
from cbmfit.api.options import Document, SimulateOptions
from cbmfit.core.checks import levels_by_name
from cbmfit.core.errors import InputError, warn
from cbmfit.core.options import checked, public
from cbmfit.core.output import check_outputs, csv_text, write_text
from cbmfit.core.run import Run
from cbmfit.core.schema import validated
from cbmfit.models.base import Model
from cbmfit.models.histories import Experiment
from cbmfit.policy.plan import Plan


@public
def simulate(model: Model | Document, **keywords: Unpack[SimulateOptions]) -> pd.DataFrame:
    """Simulate the readings of new units, in the form that `fit` reads.

    With a `failure_level`, a unit's last row is at the moment when its first component fails. A model of states or of
    failure interaction also has a table of failures, which goes to `events_output`. A Kijima model gives a repair log.

    Parameters
    ----------
    model
        A fitted model, its JSON file, or the same document as a dict.

    Returns
    -------
    DataFrame
        The columns `unit` and `time`, and one for each component and each stress.

    Examples
    --------
    Wear grows by 1 in a unit of time on average, so units reach a level of 20 at an age of about 20:

    >>> import cbmfit
    >>> wear = {"shape": 2, "scale": 0.5}
    >>> model = {"format": "cbmfit-model", "version": 1, "kind": "gamma", "components": {"wear": wear}}
    >>> table = cbmfit.simulate(model, units=200, until=50, step=1, failure_level=20)
    >>> list(table.columns), round(table.groupby("unit")["time"].max().mean())
    (['unit', 'time', 'wear'], 20)
    """
    options = checked(SimulateOptions, keywords)
    units, until, step, run = options["units"], options["until"], options["step"], Run.of(options)
    failure_level, conditions, events_output = options["failure_level"], options["conditions"], options["events_output"]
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
    histories = model.simulate(experiment, run.key())
    if events_output is not None:
        write_text(events_output, csv_text(histories.events))
    elif histories.hidden_failures:
        warn(["The failures are not in the readings. Name a file for them with --events-output."])
    for name, value in conditions.items():
        histories.table[name] = value
    return histories.table
