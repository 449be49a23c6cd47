"""The particle filter over a whole timeline, with its units in threads.

Each pass gives an unbiased estimate of a unit's likelihood. The log-likelihood is the sum over the units of the log of
the mean of their passes, and the scatter between passes gives its standard error.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from cbmfit.core.readings import Floats
from cbmfit.core.run import Run
from cbmfit.models.rate_state.particle_filter import FilterOutput, Particles, run_particle_filter
from cbmfit.models.rate_state.proposal import make_proposal
from cbmfit.models.rate_state.simulation import RateStateParameters
from cbmfit.models.rate_state.timeline import Timeline
from cbmfit.parallel.threads import in_threads

PARTICLES, ONLINE_PARTICLES, REPLICATES = 200, 1000, 4
TARGET_ERROR, MAX_PARTICLE_STEPS = 0.5, 1.5e8
"""Particles are added until the log-likelihood has this error, or would take this many component steps."""
MIN_NOISE = 1e-10
"""The noise that the filter gives an exact reading, as a share of the range of the levels."""


@dataclass(frozen=True, eq=False)
class TimelineFilter:
    """The particle filter of all units. Its `expected` arguments are estimates of the levels, for the proposal."""

    timeline: Timeline
    run: Run

    def passes(
        self, params: RateStateParameters, expected: Floats, particles: int, count: int, number: int, online: bool
    ) -> tuple[Floats, FilterOutput]:
        """Return the log-likelihoods by unit and pass, and the output of the last of `count` passes.

        `number` picks the random numbers. An `online` pass uses no later reading.
        """
        key = int(self.run.key(1000 + number))
        low, high = self.timeline.isotonic_levels.min(axis=0), self.timeline.isotonic_levels.max(axis=0)
        caps = high + 0.1 * (high - low) + 5 * params.noise_sd  # The limits for a component that is no longer read.
        params = params._replace(noise_sd=np.maximum(params.noise_sd, MIN_NOISE * np.maximum(high - low, params.scale)))

        def one_unit(rows: slice) -> tuple[list[float], FilterOutput]:
            steps, values = self.timeline.time_steps.part(rows), []
            proposal = make_proposal(params, steps, expected[rows], caps, online)
            for pass_key in np.random.default_rng([key, rows.start]).integers(2**64, size=count, dtype=np.uint64):
                start = Particles.empty(particles, len(caps))
                log_likelihood, output = run_particle_filter(params, steps, proposal, start, pass_key)
                values.append(log_likelihood)
            return values, output

        by_unit, outputs = zip(*in_threads(one_unit, self.timeline.units.values(), self.run.jobs), strict=True)
        return np.array(by_unit), FilterOutput(*map(np.concatenate, zip(*outputs, strict=True)))

    def smoothed(self, params: RateStateParameters, expected: Floats) -> Floats:
        """Return the mean levels under the proposal that looks ahead to later readings."""
        return self.passes(params, expected, PARTICLES, 1, 0, online=False)[1].mean

    def filtered(self, params: RateStateParameters, particles: int = ONLINE_PARTICLES) -> FilterOutput:
        """Return the levels given the readings up to each time step."""
        return self.passes(params, self.timeline.isotonic_levels, particles, 1, 1, online=True)[1]

    def log_likelihood(
        self, params: RateStateParameters, expected: Floats, particles: int | None, number: int = 2
    ) -> tuple[float, float, int]:
        """Return the estimate from several passes, its standard error, and the number of particles in each pass."""
        size, max_size = particles or PARTICLES, MAX_PARTICLE_STEPS / REPLICATES / expected.size
        count = REPLICATES * (2 if len(self.timeline.units) < 4 else 1)
        while True:
            values = self.passes(params, expected, size, count, number, online=False)[0]
            # Averaging shrinks the error as the root of the count only while no single pass outweighs the others.
            variances = values.var(axis=1, ddof=1)
            error = math.sqrt(np.sum(variances / (1 + (count - 1) / (1 + variances / 4))))
            if particles or error <= TARGET_ERROR or 3 * size > max_size:
                return float(np.sum(logsumexp(values, axis=1) - math.log(count))), error, size
            size = int(min(4 * size, max_size))
