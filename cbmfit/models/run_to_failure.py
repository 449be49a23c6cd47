"""Simulated units that run until their first failure, for the models whose failures the readings do not show."""

import numpy as np

from cbmfit.core.random import Key
from cbmfit.core.readings import Floats
from cbmfit.models.dynamics import Dynamics
from cbmfit.models.hazard.histories import events_table
from cbmfit.models.histories import Histories, readings_table
from cbmfit.models.sampling import sample_onward


def run_to_failure(dynamics: Dynamics, ages: Floats, units: int, key: Key) -> Histories:
    """Return the readings at these ages, with a last one at each unit's failure, and the table of events."""
    count = len(dynamics.names)
    new = np.full((units, count, dynamics.state_width), np.nan)
    lives, failed, wear = sample_onward(dynamics, new, key, ages, count, True)
    levels = np.stack([scale.level(wear[:, :, i]) for i, scale in enumerate(dynamics.scales)], axis=2)
    times, (unit, component) = np.minimum(ages, lives[:, None]), np.nonzero(failed)
    events = events_table(dynamics.names, np.array([unit, lives[unit], component]), times[:, -1])
    hidden = bool(dynamics.scattered) and (count > 1 or not np.isfinite(lives).all())
    return Histories(readings_table(dynamics.names, times, levels), events, hidden)
