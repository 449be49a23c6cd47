"""The true levels behind noisy readings under a rate-state model: for a whole table, or one reading at a time."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Unpack

import numpy as np
import pandas as pd

from cbmfit.api.arguments import as_model
from cbmfit.api.options import Document, FilterOptions
from cbmfit.core.errors import InputError, suggest, warn
from cbmfit.core.options import checked, given, public
from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.estimators.rate_state.options import check_particles
from cbmfit.forecast.rate_state.filtered_levels import LOST, OnlineFilter, filter_readings
from cbmfit.forecast.read_units import needs_recipe, read_for_model
from cbmfit.io.options import ReadOptions
from cbmfit.io.readings import Data, as_readings
from cbmfit.models.base import Model
from cbmfit.models.rate_state.model import RateStateModel
from cbmfit.models.rate_state.timeline import MAX_TIME_STEPS


def _as_rate_state(model: Model | Document) -> RateStateModel:
    if not isinstance(model := as_model(model), RateStateModel):
        raise InputError(f"The particle filter is for rate-state models, and this one is {model.kind}.")
    return model


@dataclass(frozen=True, eq=False)
class Filtered:
    """The result of `filter_levels`.

    Attributes
    ----------
    levels
        A row for each reading: `unit`, `time`, `component`, `reading`, `level`, `level_sd`, `effective_sample_size`.
    log_likelihood, log_likelihood_error
        The log-likelihood of all readings, and its Monte Carlo standard error.
    """

    levels: pd.DataFrame
    log_likelihood: float
    log_likelihood_error: float


@public
def filter_levels(model: Model | Document, data: Data | Readings, **keywords: Unpack[FilterOptions]) -> Filtered:
    """Estimate each true level from the readings up to its time, by a particle filter at the model's parameters.

    Parameters
    ----------
    model
        A rate-state model, its file, or the dictionary that such a file holds.
    data
        Readings of all its components: a file, a folder or a DataFrame, a list of them, or what `read_readings`
        returned.

    Returns
    -------
    Filtered
        The posterior mean and standard deviation of each level, and the log-likelihood of the readings.

    Examples
    --------
    Two gears wear each other, and are read with noise of 0.05. The filtered levels are more precise than that:

    >>> import cbmfit
    >>> gear = {"shape": 2, "scale": 0.01, "coupling": 0.02, "exponent": 1, "noise_sd": 0.05}
    >>> model = {"format": "cbmfit-model", "version": 1, "kind": "rate-state", "step": 1}
    >>> model["components"] = {"a": gear, "b": gear}
    >>> readings = cbmfit.simulate(model, units=1, until=20)
    >>> filtered = cbmfit.filter_levels(model, readings, particles=500)
    >>> len(filtered.levels), round(float(filtered.levels["level_sd"].median()), 2)
    (42, 0.03)
    """
    options = checked(FilterOptions, keywords)
    model, reading = _as_rate_state(model), given(ReadOptions, keywords)
    readings = (
        read_for_model(model, data, reading) if needs_recipe(model, data, reading) else as_readings(data, reading)
    )
    if missing := [name for name in model.names if name not in readings.components]:
        raise InputError(f"The readings have no column for {', '.join(missing)}. Name the model's with --columns.")
    levels, log_likelihood, error, warnings = filter_readings(model, readings, options["particles"], Run.of(options))
    if not isinstance(data, Readings):  # Those that were read beforehand have given their warnings.
        warn(readings.warnings)
    warn(warnings)
    return Filtered(levels, log_likelihood, error)


class ParticleFilter:
    """Follows the true levels of one running unit under a rate-state model, as its readings come in.

    Parameters
    ----------
    model
        A rate-state model, its file, or the dictionary that such a file holds.
    particles
        The number of particles.
    seed
        The random seed.

    Attributes
    ----------
    time
        The time of the latest update, or None before the first.
    levels, level_sd
        By component, the posterior mean and standard deviation of its level, given all readings so far.
    effective_sample_size
        The least during the latest update. If it is small, use more particles.
    log_likelihood
        That of all readings so far.

    Examples
    --------
    The second gear is not read at time 5, so its level is the model's prediction:

    >>> import cbmfit
    >>> gear = {"shape": 2, "scale": 0.01, "coupling": 0.02, "exponent": 1, "noise_sd": 0.05}
    >>> model = {"format": "cbmfit-model", "version": 1, "kind": "rate-state", "step": 1}
    >>> model["components"] = {"a": gear, "b": gear}
    >>> tracker = cbmfit.ParticleFilter(model)
    >>> _ = tracker.update(0, {"a": 0.2, "b": 0.2})
    >>> levels = tracker.update(5, {"a": 0.4, "b": None})
    >>> round(levels["a"], 1), round(levels["b"], 1)
    (0.4, 0.3)
    """

    @public
    def __init__(self, model: Model | Document, *, particles: int = 4000, seed: int = 0) -> None:
        self._model = _as_rate_state(model)
        self._filter = OnlineFilter(self._model, check_particles("--particles", particles), seed)
        self.time: float | None = None
        self.levels: dict[str, float] = {name: component.start for name, component in self._model.components.items()}
        self.level_sd: dict[str, float] = dict.fromkeys(self.levels, math.inf)
        self.effective_sample_size, self.log_likelihood = float(particles), 0.0

    @public
    def update(
        self, time: float, readings: Mapping[str, float | None], replaced: Iterable[str] = ()
    ) -> dict[str, float]:
        """Take the readings of one moment, and return the levels.

        Parameters
        ----------
        time
            The time of the readings, which must come after that of the last update.
        readings
            The reading of each component. One that was not read is left out, or is None or NaN.
        replaced
            The components that were renewed just before these readings.

        Returns
        -------
        dict
            The posterior mean of each component's level.
        """
        names, replaced = self._model.names, [replaced] if isinstance(replaced, str) else list(replaced)
        if unknown := [name for name in (*readings.keys(), *replaced) if name not in names]:
            raise InputError(f"'{unknown[0]}' is no component. {suggest(str(unknown[0]), names)}")
        values = [math.nan if readings.get(name) is None else readings[name] for name in names]
        if not all(isinstance(value, Real) and not math.isinf(value) for value in (time, *values)) or math.isnan(time):
            raise InputError("The time must be a finite number, and each reading too, or else None or NaN.")
        gap = 0.0 if self.time is None else (time - self.time) / self._model.step
        read_twice = gap == 0 and self.time is not None and set(readings.keys()) - set(replaced)
        if read_twice or not 0 <= gap <= MAX_TIME_STEPS:
            raise InputError(f"Time {time:g} must come after {self.time:g}, by at most {MAX_TIME_STEPS:,} steps.")
        signs = self._filter.signs
        output, log_likelihood = self._filter.update(gap, signs * np.array(values, float), np.isin(names, replaced))
        self.time, self.log_likelihood = float(time), self.log_likelihood + log_likelihood
        self.levels = dict(zip(names, (signs * output.mean[-1]).tolist(), strict=True))
        self.level_sd = dict(zip(names, output.sd[-1].tolist(), strict=True))
        self.effective_sample_size = float(output.effective_size.min())
        warn(LOST.format(name, f"at time {time:g}") for i, name in enumerate(names) if output.lost[:, i].any())
        return self.levels
