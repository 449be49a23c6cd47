"""The particle filter over a whole timeline, with its units in threads."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats
from cbmfit.models.rate_state.particle_filter import FilterOutput, Particles, run_particle_filter
from cbmfit.models.rate_state.proposal import make_proposal
from cbmfit.models.rate_state.simulation import RateStateParameters
from cbmfit.models.rate_state.timeline import Timeline
from cbmfit.parallel.threads import in_threads

PARTICLES, ONLINE_PARTICLES, REPLICATES = 200, 1000, 4
WANTED_ERROR, MOST_WORK = 0.5, 1.5e8
"""Particles are added until the log-likelihood has this error, or would take this many component steps."""
LEAST_NOISE = 1e-10
"""Of the range of the levels. The filter reads an exact level as one with this much noise."""


@dataclass(frozen=True, eq=False)
class TimelineFilter:
    timeline: Timeline
    seed: int
    jobs: int | None

    def passes(
        self, web: RateStateParameters, expected: Floats, particles: int, count: int, number: int, online: bool
    ) -> tuple[Floats, FilterOutput]:
        """Log-likelihoods by unit and pass, and the trace of the last pass. `number` picks the random numbers."""
        rough, key = self.timeline.isotonic_levels, int(seed_key(self.seed, 1000 + number))
        low, high = rough.min(axis=0), rough.max(axis=0)
        caps = high + 0.1 * (high - low) + 5 * web.noise_sd  # For a component that is no longer read.
        web = web._replace(noise_sd=np.maximum(web.noise_sd, LEAST_NOISE * np.maximum(high - low, web.scale)))

        def one_unit(rows: slice) -> tuple[list[float], FilterOutput]:
            entries = self.timeline.time_steps.part(rows)
            guide, found = make_proposal(web, entries, expected[rows], caps, look_ahead=not online), []
            trace = FilterOutput.empty(*entries.reading.shape)
            for own in np.random.default_rng([key, rows.start]).integers(2**64, size=count, dtype=np.uint64):
                found.append(
                    run_particle_filter(
                        web, entries, guide, caps, Particles.empty(particles, len(caps)), online, own, trace
                    )
                )
            return found, trace

        values, traces = zip(*in_threads(one_unit, self.timeline.units.values(), self.jobs), strict=True)
        return np.array(values), FilterOutput(*map(np.concatenate, zip(*traces, strict=True)))

    def smoothed(self, web: RateStateParameters, expected: Floats) -> Floats:
        return self.passes(web, expected, PARTICLES, 1, 0, online=False)[1].mean

    def filtered(self, web: RateStateParameters, particles: int = ONLINE_PARTICLES) -> FilterOutput:
        return self.passes(web, self.timeline.isotonic_levels, particles, 1, 1, online=True)[1]

    def log_likelihood(
        self, web: RateStateParameters, expected: Floats, particles: int | None, number: int = 2
    ) -> tuple[float, float, int]:
        """The estimate from several passes, its standard error, and the particles in each pass."""
        size, most = particles or PARTICLES, MOST_WORK / REPLICATES / expected.size
        count = REPLICATES * (2 if len(self.timeline.units) < 4 else 1)
        while True:
            values = self.passes(web, expected, size, count, number, online=False)[0]
            # Averaging shrinks the error as the root of the count only while no single pass outweighs the others.
            variances = values.var(axis=1, ddof=1)
            error = math.sqrt(np.sum(variances / (1 + (count - 1) / (1 + variances / 4))))
            if particles or error <= WANTED_ERROR or 3 * size > most:
                return float(np.sum(logsumexp(values, axis=1) - math.log(count))), error, size
            size = int(min(4 * size, most))
