"""The true levels behind noisy readings under a rate-state model, by a particle filter with known parameters.

Each level is the posterior mean given the readings up to its time. `filter_readings` takes a whole table, and
`OnlineFilter` one set of readings at a time.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats, Readings
from cbmfit.core.run import Run
from cbmfit.models.rate_state.filtering import MIN_NOISE, ONLINE_PARTICLES, TimelineFilter
from cbmfit.models.rate_state.model import RateStateModel
from cbmfit.models.rate_state.particle_filter import FilterOutput, Particles, run_particle_filter
from cbmfit.models.rate_state.proposal import make_proposal
from cbmfit.models.rate_state.timeline import TimeSteps, make_timeline

LOST = "The reading of '{}' {} is far from every particle, so the filter starts that component anew there."


def filter_readings(
    model: RateStateModel, readings: Readings, particles: int | None, run: Run
) -> tuple[pd.DataFrame, float, float, list[str]]:
    """Return a row for each reading, the log-likelihood of them all with its Monte Carlo error, and warnings."""
    ordered = Readings({name: readings.components[name] for name in model.names})
    signs = [component.wear_scale().sign for component in model.components.values()]
    timeline, parameters = make_timeline(ordered, signs, model.step), model.rate_state_parameters()
    particle_filter = TimelineFilter(timeline, run)
    smoothed = particle_filter.smoothed(parameters, timeline.isotonic_levels)
    log_likelihood, error, _ = particle_filter.log_likelihood(parameters, smoothed, particles)
    output, frames, warnings = particle_filter.filtered(parameters, particles or ONLINE_PARTICLES), [], []
    for i, (name, lives) in enumerate(ordered.components.items()):
        for life, rows in zip(lives, timeline.rows[i], strict=True):
            times = life.origin + life.age
            read = {"unit": life.unit, "time": times, "component": name, "reading": life.level}
            filtered = {"level": signs[i] * output.mean[rows, i], "level_sd": output.sd[rows, i]}
            frames.append(pd.DataFrame(read | filtered | {"effective_sample_size": output.effective_size[rows]}))
            warnings += [
                LOST.format(name, f"of unit {life.unit} at time {t:g}") for t in times[output.lost[rows, i] > 0]
            ]
    if len(warnings) > 3:
        warnings[3:] = [f"The same happens at {len(warnings) - 3} more readings."]
    return pd.concat(frames, ignore_index=True), log_likelihood, error, warnings


class OnlineFilter:
    """The particles of one running unit. Its levels are wear, which is the reading times the component's sign."""

    def __init__(self, model: RateStateModel, particles: int, seed: int) -> None:
        parameters, count = model.rate_state_parameters(), len(model.names)
        self.parameters = parameters._replace(noise_sd=np.maximum(parameters.noise_sd, MIN_NOISE * parameters.scale))
        self.signs = np.array([component.wear_scale().sign for component in model.components.values()])
        self.particles, self.key, self.updates = Particles.empty(particles, count), int(seed_key(seed, 70)), 0
        self.start = self.highest = self.mean = model.start_levels()
        self.started = np.zeros(count, bool)
        """Whether each component has been read in its present life."""

    def update(self, gap: float, wear: Floats, replaced: NDArray[np.bool_]) -> tuple[FilterOutput, float]:
        """Move on by `gap` steps of the model and take readings, of which NaN is none.

        Return the filter's output, whose last row is the present, and the log-likelihood of these readings.
        """
        steps, new = max(round(gap), int(gap > 0)), replaced | ~self.started
        lengths = np.array([0.0, *np.full(steps, gap / max(steps, 1)), 0.0])
        reading, renewal = np.full((2, len(lengths), len(wear)), np.nan)
        reading[-2, ~new] = wear[~new]
        renewal[-1, new] = np.where(np.isnan(wear), self.start, wear)[new]
        time_steps = TimeSteps(lengths, reading, renewal, (lengths[:, None] > 0) & self.started)
        target = np.where(np.isnan(reading[-2]), self.mean, wear)
        expected = self.mean + np.outer(np.cumsum(lengths) / (gap or 1.0), target - self.mean)
        self.highest = np.fmax(self.highest, wear)
        caps = self.highest + np.abs(self.highest - self.start) + 5 * self.parameters.noise_sd
        proposal = make_proposal(self.parameters, time_steps, expected, caps, online=True)
        key = seed_key(self.key, self.updates)
        gain, output = run_particle_filter(self.parameters, time_steps, proposal, self.particles, key)
        self.updates, self.mean, self.started = self.updates + 1, output.mean[-1], ~new | ~np.isnan(wear)
        return output, gain
