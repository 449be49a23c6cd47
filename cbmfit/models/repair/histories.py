"""Simulated repair logs and readings of a repairable system, in the tables that `fit` reads."""

import numpy as np
import pandas as pd

from cbmfit.core.errors import InputError
from cbmfit.core.random import Key
from cbmfit.models.dynamics import Dynamics
from cbmfit.models.histories import MOST_ROWS, Experiment, Histories, free_label
from cbmfit.models.repair.simulation import ENDED, READ, REPAIRED, SYSTEM_FAILED, simulate_histories


def _rows(dynamics: Dynamics, experiment: Experiment, key: Key) -> pd.DataFrame:
    ages = experiment.reading_ages(components=1)
    rows = simulate_histories(dynamics.parameters, ages, int(experiment.units), key, MOST_ROWS)
    if not len(rows):
        raise InputError(f"That is more than {MOST_ROWS:,} rows. Use fewer --units or a smaller --until.")
    table = pd.DataFrame(rows, columns=["unit", "time", "what", "wear"]).astype({"unit": int, "what": int})
    return table.assign(event=np.where(table.what == ENDED, "end", "failure"))


def repair_log(dynamics: Dynamics, experiment: Experiment, key: Key) -> Histories:
    """Return the failures of a repairable component alone."""
    rows = _rows(dynamics, experiment, key)
    return Histories(rows.loc[rows.what != READ, ["unit", "time", "event"]].reset_index(drop=True))


def readings_and_events(dynamics: Dynamics, repairable: str, experiment: Experiment, key: Key) -> Histories:
    """Return the readings of a system's degrading component, and the failures of that and of the `repairable` one."""
    rows, (degrading,) = _rows(dynamics, experiment, key), dynamics.names
    rows["component"] = rows.what.map({REPAIRED: repairable, SYSTEM_FAILED: degrading, ENDED: ""})
    events = rows.loc[rows.what != READ, ["unit", "time", "component", "event"]].reset_index(drop=True)
    read = rows[rows.what.isin([READ, SYSTEM_FAILED])].reset_index(drop=True)
    columns = {free_label(label, dynamics.names): read[label] for label in ("unit", "time")}
    return Histories(pd.DataFrame(columns | {degrading: dynamics.scales[0].level(read.wear)}), events, True)
