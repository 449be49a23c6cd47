"""What `Model.simulate` is asked for and what it returns, with the checks that keep a simulation within bounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats

MOST_ROWS, MOST_MODEL_STEPS = 20_000_000, 2e9


class Histories(NamedTuple):
    """Simulated units, in the tables that `fit` reads."""

    table: pd.DataFrame
    """The readings, or the repair log of a model that has no readings."""
    events: pd.DataFrame | None = None
    """The failures and ends of observation, for a model that logs them apart from the readings."""
    hidden_failures: bool = False
    """Whether the failures can be known only from `events`."""


@dataclass(frozen=True)
class Experiment:
    """A number of new units that run without maintenance, and are read at a regular step."""

    units: float
    until: float
    step: float | None = None
    failure_levels: Sequence[float] | None = None
    needs_events: bool = False

    def reading_step(self, model_step: float) -> float:
        """Return the time between readings: the one given, or the model's step, or a hundredth of the run."""
        return (model_step or self.until / 100) if self.step is None else self.step

    def reading_ages(self, components: int, model_step: float = 0.0) -> Floats:
        """Return the ages of the readings, or raise if a model with this step (0 for none) cannot give them."""
        step = self.reading_step(model_step)
        if not (self.units >= 1 and self.units == int(min(self.units, 1e18)) and 0 < step <= self.until < math.inf):
            raise InputError(
                "--units must be a whole number of 1 or more, and --step positive and no more than --until."
            )
        if self.units * (self.until / step + 1) * components > MOST_ROWS:
            raise InputError(f"That is more than {MOST_ROWS:,} readings. Use fewer --units or a longer --step.")
        if model_step and (step < model_step / 2 or abs(step / model_step - round(step / model_step)) > 1e-4):
            raise InputError(f"--step must be a multiple of the model's step, {model_step:.10g}.")
        return np.array([float(f"{k * step:.15g}") for k in range(int(self.until / step + 1e-9) + 1)])

    def check_work(self, rate: float, moves: str, life: float = math.inf) -> None:
        """Raise if there are too many `moves` (steps or jumps) to simulate, at this rate per unit of time."""
        if self.units * min(self.until, 10 * life) * rate > MOST_MODEL_STEPS:
            raise InputError(f"That is more than {MOST_MODEL_STEPS:,.0f} {moves} of the model. Use fewer --units.")


def readings_table(names: Sequence[str], times: Floats, levels: Floats, highest: float = math.inf) -> pd.DataFrame:
    """Return a row for each reading, from times by unit and reading, and levels by unit, reading and component.

    A level of NaN, or a time that repeats the one before, marks a unit that has ended.
    """
    kept = ~np.isnan(levels[:, :, 0]) & (np.diff(times, axis=1, prepend=-1) > 0)
    if not (np.abs(levels[kept]) < highest).all():
        raise InputError("The simulated levels overflow. Give a --failure-level, or a smaller --until.")
    columns = {free_label("unit", names): np.nonzero(kept)[0] + 1, free_label("time", names): times[kept]}
    return pd.DataFrame(columns | dict(zip(names, levels[kept].T, strict=True)))


def free_label(label: str, names: Sequence[str]) -> str:
    """Return a column label that differs from every component's name."""
    return f"{label}_" if label in map(str.casefold, names) else label
