"""Steady wear with independent increments, as the simple account of a model that a rule or a grid can reason with."""

import numpy as np

from cbmfit.core.random import seed_key
from cbmfit.models.base import Model
from cbmfit.models.dynamics import Dynamics
from cbmfit.models.process.increments import GAMMA, ProcessParameters
from cbmfit.models.process.model import Component
from cbmfit.models.sampling import sample_lives


def is_steady(part: object) -> bool:
    return isinstance(part, Component) and not (part.onset or part.rate_sd or part.start_sd or part.power != 1)


def approximation(model: Model) -> str | None:
    """How `steady_laws` departs from each component's own wear, if it does."""
    if not all(map(is_steady, model.components.values())):
        return "for steady wear with lives of the same mean and spread"
    return "as if readings had no noise" if any(part.noise_sd for part in model.components.values()) else None


def steady_laws(model: Model, dynamics: Dynamics) -> list[ProcessParameters]:
    laws = []
    for i, (name, part) in enumerate(model.components.items()):
        if is_steady(part):
            laws.append(part.process_parameters()._replace(noise_sd=0.0))
            continue
        level, gap = float(dynamics.scales[i].level(dynamics.limits[i])), dynamics.limits[i] - dynamics.starts[i]
        lives = sample_lives(model.marginal_dynamics(name, level), 4000, seed_key(0, 50))
        lives = np.minimum(lives, 20 * np.median(lives))
        rate, spread = gap / lives.mean(), max(lives.var(), (1e-3 * lives.mean()) ** 2)
        laws.append(ProcessParameters(getattr(part, "family", GAMMA), rate, spread * rate**2 / lives.mean()))
    return laws
