"""The levels behind noisy readings under a rate-state model: for a whole table, or one reading at a time."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Unpack

import numpy as np
import pandas as pd

from cbmfit.api.arguments import Document, as_model, check_particles, check_run
from cbmfit.core.errors import InputError, suggest, warn
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Readings
from cbmfit.io.readings import Data, ReadOptions, as_readings
from cbmfit.models.base import Model
from cbmfit.models.rate_state.filtering import LEAST_NOISE, ONLINE_PARTICLES, TimelineFilter
from cbmfit.models.rate_state.model import RateStateModel
from cbmfit.models.rate_state.particle_filter import FilterOutput, Particles, run_particle_filter
from cbmfit.models.rate_state.proposal import make_proposal
from cbmfit.models.rate_state.timeline import MAX_TIME_STEPS, TimeSteps, make_timeline


def _rate_state(model: Model | Document) -> RateStateModel:
    if not isinstance(model := as_model(model), RateStateModel):
        raise InputError(f"The particle filter is for rate-state models, and this one is {model.kind}.")
    return model


def _lost(name: str, where: str) -> str:
    return (
        f"The reading of '{name}' {where} is far from every particle, so the filter starts that component anew there."
    )


@dataclass(frozen=True, eq=False)
class Filtered:
    levels: pd.DataFrame
    """A row for each reading: `unit`, `time`, `component`, `reading`, `level`, `level_sd`, `effective_sample_size`."""
    log_likelihood: float
    log_likelihood_error: float


def filter_levels(
    model: Model | Document,
    data: Data | Readings,
    *,
    particles: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    **options: Unpack[ReadOptions],
) -> Filtered:
    """Each level given the readings up to then, and the likelihood of them all, with the parameters held still."""
    model, readings = _rate_state(model), as_readings(data, options)
    check_run(seed, jobs)
    check_particles(particles)
    if missing := [name for name in model.names if name not in readings.components]:
        raise InputError(f"The readings have no column for {', '.join(missing)}. Name the model's with --columns.")
    ordered = Readings({name: readings.components[name] for name in model.names})
    signs, web = [part.wear_scale().sign for part in model.components.values()], model.rate_state_parameters()
    timeline = make_timeline(ordered, signs, model.step)
    whole = TimelineFilter(timeline, seed, jobs)
    value, error, _ = whole.log_likelihood(web, whole.smoothed(web, timeline.isotonic_levels), particles)
    trace, frames, warnings = whole.filtered(web, particles or ONLINE_PARTICLES), [], []
    for i, (name, lives) in enumerate(ordered.components.items()):
        for life, rows in zip(lives, timeline.rows[i], strict=True):
            seen = {"unit": life.unit, "time": life.origin + life.age, "component": name, "reading": life.level}
            found = {"level": signs[i] * trace.mean[rows, i], "level_sd": trace.sd[rows, i]}
            frames.append(pd.DataFrame(seen | found | {"effective_sample_size": trace.effective_size[rows]}))
            lost = life.origin + life.age[trace.lost[rows, i] > 0]
            warnings += [_lost(name, f"of unit {life.unit} at time {time:g}") for time in lost]
    if not isinstance(data, Readings):  # Those that were read beforehand have given their warnings.
        warn(readings.warnings)
    warn(warnings[:3] + [f"So it does at {len(warnings) - 3} more readings."] * (len(warnings) > 3))
    return Filtered(pd.concat(frames, ignore_index=True), value, error)


class ParticleFilter:
    """Follows one running unit. After each `update`, the attributes describe it given all readings so far."""

    def __init__(self, model: Model | Document, *, particles: int = 4000, seed: int = 0) -> None:
        self._model, self._key = _rate_state(model), int(seed_key(seed, 70))
        check_particles(particles)
        web, count = self._model.rate_state_parameters(), len(self._model.names)
        self.rate_state_parameters = web._replace(noise_sd=np.maximum(web.noise_sd, LEAST_NOISE * web.scale))
        self._signs = np.array([part.wear_scale().sign for part in self._model.components.values()])
        self._cloud, self._updates, self._seen = Particles.empty(particles, count), 0, np.zeros(count, bool)
        self._highest = self._wear = self._model.start_levels()
        self.time: float | None = None
        self.levels: dict[str, float] = {name: part.start for name, part in self._model.components.items()}
        self.level_sd: dict[str, float] = dict.fromkeys(self.levels, math.inf)
        self.effective_sample_size, self.log_likelihood = float(particles), 0.0

    def update(
        self, time: float, readings: Mapping[str, float | None], replaced: Iterable[str] = ()
    ) -> dict[str, float]:
        """Take the readings at `time` and return the levels. `replaced` names those renewed just before it."""
        names, replaced = self._model.names, [replaced] if isinstance(replaced, str) else list(replaced)
        for name in (name for name in (*readings.keys(), *replaced) if name not in names):
            raise InputError(f"'{name}' is no component. {suggest(str(name), names)}")
        values = [math.nan if readings.get(name) is None else readings[name] for name in names]
        if not all(isinstance(value, Real) and not math.isinf(value) for value in (time, *values)) or math.isnan(time):
            raise InputError("The time must be a finite number, and each reading too, or else None or NaN.")
        gap = 0.0 if self.time is None else (time - self.time) / self._model.step
        if not 0 <= gap <= MAX_TIME_STEPS or (
            gap == 0 and self.time is not None and set(readings.keys()) - set(replaced)
        ):
            raise InputError(f"Time {time:g} must come after {self.time:g}, by at most {MAX_TIME_STEPS:,} steps.")
        wear, steps = self._signs * np.array(values, float), max(round(gap), int(gap > 0))
        new = np.isin(names, replaced) | ~self._seen
        length = np.array([0.0, *np.full(steps, gap / max(steps, 1)), 0.0])
        reading, renewal = np.full((2, len(length), len(names)), np.nan)
        reading[-2, ~new], renewal[-1, new] = (
            wear[~new],
            np.where(np.isnan(wear), self._model.start_levels(), wear)[new],
        )
        entries = TimeSteps(length, reading, renewal, (length[:, None] > 0) & self._seen)
        goal = np.where(np.isnan(reading[-2]), self._wear, wear)
        expected = self._wear + np.outer(np.cumsum(length) / (gap or 1.0), goal - self._wear)
        self._highest = np.fmax(self._highest, wear)
        caps = (
            self._highest + np.abs(self._highest - self._model.start_levels()) + 5 * self.rate_state_parameters.noise_sd
        )
        guide, trace = (
            make_proposal(self.rate_state_parameters, entries, expected, caps, False),
            FilterOutput.empty(*reading.shape),
        )
        key = seed_key(self._key, self._updates)
        self.log_likelihood += run_particle_filter(
            self.rate_state_parameters, entries, guide, caps, self._cloud, True, key, trace
        )
        self.time, self._updates, self._wear = float(time), self._updates + 1, trace.mean[-1]
        self._seen = ~new | ~np.isnan(wear)
        self.levels = dict(zip(names, (self._signs * self._wear).tolist(), strict=True))
        self.level_sd = dict(zip(names, trace.sd[-1].tolist(), strict=True))
        self.effective_sample_size = float(trace.effective_size.min())
        warn(_lost(name, f"at time {time:g}") for i, name in enumerate(names) if trace.lost[:, i].any())
        return self.levels
