"""The bootstrap particle filter of Do, Assaf, Scarf and Iung (Algorithm 1), as printed, for reproducing their results.

Each particle draws its parameters once, from uniform priors, and proposes its levels without regard to the readings.
Resampling can only thin the parameters out, so they soon collapse to one draw from the prior. The paper does not give
the noise. Unless that has a prior too, it is the noise of the model without coupling.
"""

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.estimators.rate_state.component import ComponentParameters
from cbmfit.estimators.rate_state.mle import RateStateFitter

PRIORS = {"shape": (0.0, 0.1), "scale": (0.0, 0.1), "coupling": (0.0, 0.1), "exponent": (0.0, 10.0)}
PARTICLES = 1000


def surviving_particles(fit: RateStateFitter, random: np.random.Generator) -> list[ComponentParameters]:
    """Return each component's parameters in the particles that are left after the last reading."""
    size, count, noise = fit.settings.particles or PARTICLES, len(fit.components), fit.parameters(fit.points).noise_sd

    def from_prior(key: str, *sources: int) -> Floats:
        priors = [(PRIORS | {"noise_sd": (noise[c.index],) * 2} | dict(c.priors))[key] for c in fit.components]
        return np.stack([random.uniform(low, high, (size, *sources)) for low, high in priors], axis=1)

    shape, scale, noise_sd = (from_prior(key) for key in ("shape", "scale", "noise_sd"))
    coupling, exponent = from_prior("coupling", count) * (1 - np.eye(count)), from_prior("exponent", count)
    caps = np.maximum(1.1 * (fit.timeline.isotonic_levels.max(axis=0) - fit.origin), 0)
    kept, level = np.arange(size), np.zeros((size, count))
    for length, reading, renewal, wears in zip(*fit.timeline.time_steps, strict=True):
        with np.errstate(over="ignore", invalid="ignore"):
            source = np.clip(level - fit.origin, 0, caps)[:, None, :]
            coupled = length * np.sum(coupling[kept] * source ** exponent[kept], axis=2)
            level = level + wears * (random.gamma(shape[kept] * length, scale[kept]) + coupled)
            terms = -0.5 * ((reading - level) / noise_sd[kept]) ** 2 - np.log(noise_sd[kept])
        log_weights = np.fmax(terms[:, ~np.isnan(reading)].sum(axis=1), -1e300)
        if not np.isnan(reading).all():
            cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
            chosen = np.searchsorted(cumulative, cumulative[-1] * random.random(size))
            kept, level = kept[chosen], level[chosen]
        level = np.where(np.isnan(renewal), level, renewal + noise_sd[kept] * random.standard_normal(level.shape))
    particles = []
    for i, component in enumerate(fit.components):
        by_source = (table[kept, i][:, component.sources] for table in (coupling, exponent))
        particles.append(ComponentParameters(shape[kept, i], scale[kept, i], noise_sd[kept, i], *by_source))
    return particles
