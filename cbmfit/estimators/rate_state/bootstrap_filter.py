"""Algorithm 1 of Do, Assaf, Scarf and Iung, as printed, for reproducing their results.

Each particle draws its parameters once, from uniform priors, and proposes its levels blind. Resampling can only thin
the parameters out, so they soon collapse to one draw from the prior. The paper does not give the noise; unless it has a
prior too, it is that of the model without coupling.
"""

import numpy as np

from cbmfit.core.random import seed_key
from cbmfit.estimators.rate_state.mle import RateStateFitter
from cbmfit.estimators.rate_state.profile_likelihood import Sample

PRIORS = {"shape": (0.0, 0.1), "scale": (0.0, 0.1), "coupling": (0.0, 0.1), "exponent": (0.0, 10.0)}
PARTICLES = 1000


def surviving_particles(fit: RateStateFitter, seed: int) -> list[Sample]:
    random, size = np.random.default_rng(int(seed_key(seed, 60))), fit.tuning.particles or PARTICLES
    count, noise, entries = len(fit.components), fit.web(fit.points).noise_sd, fit.timeline.time_steps

    def drawn(key: str, *more: int) -> np.ndarray:
        ends = [each.priors.get(key, PRIORS.get(key, (noise[each.index],) * 2)) for each in fit.components]
        return np.stack([random.uniform(low, high, (size, *more)) for low, high in ends], axis=1)

    shape, scale, noise_sd = (drawn(key) for key in ("shape", "scale", "noise_sd"))
    coupling, exponent = drawn("coupling", count) * (1 - np.eye(count)), drawn("exponent", count)
    kept, level, caps = (
        np.arange(size),
        np.zeros((size, count)),
        1.1 * (fit.timeline.isotonic_levels.max(axis=0) - fit.origin),
    )
    for length, reading, renewal, wears in zip(*entries, strict=True):
        with np.errstate(over="ignore", invalid="ignore"):
            source = np.clip(level - fit.origin, 0, np.maximum(caps, 0))[:, None, :]
            push = length * np.sum(coupling[kept] * source ** exponent[kept], axis=2)
            level = level + wears * (random.gamma(shape[kept] * length, scale[kept]) + push)
            terms = -0.5 * ((reading - level) / noise_sd[kept]) ** 2 - np.log(noise_sd[kept])
        log_weights = np.fmax(terms[:, ~np.isnan(reading)].sum(axis=1), -1e300)
        if not np.isnan(reading).all():
            below = np.cumsum(np.exp(log_weights - log_weights.max()))
            chosen = np.searchsorted(below, below[-1] * random.random(size))
            kept, level = kept[chosen], level[chosen]
        level = np.where(np.isnan(renewal), level, renewal + noise_sd[kept] * random.standard_normal(level.shape))
    return [
        Sample(
            shape[kept, i],
            scale[kept, i],
            noise_sd[kept, i],
            *(own[kept, i][:, each.sources] for own in (coupling, exponent)),
        )
        for i, each in enumerate(fit.components)
    ]
