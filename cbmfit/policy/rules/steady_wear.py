"""The stationary process with independent increments that stands for each component, for a rule or grid to reason with.

Where a component's own wear is not such a process, the stand-in is matched to the mean and variance of its life.
"""

import numpy as np

from cbmfit.core.random import seed_key
from cbmfit.models.base import Model, WearProcesses
from cbmfit.models.dynamics import Dynamics
from cbmfit.models.process.increments import GAMMA, ProcessParameters
from cbmfit.models.sampling import sample_lives


def is_steady(wear: WearProcesses, i: int) -> bool:
    """Return whether a component's own process has no power trend, no onset and no random effects."""
    process = wear.processes[i]
    return not (process.onset_scale or process.rate_sd or wear.start_sds[i] or process.power != 1)


def approximation(model: Model) -> str | None:
    """Return in words how `steady_processes` departs from each component's own wear, if it does."""
    wear = model.wear_processes()
    if not wear or wear.coupling or not all(is_steady(wear, i) for i in range(len(model.names))):
        return "for steady wear with lives of the same mean and spread"
    return noise_approximation(wear.processes)


def noise_approximation(processes: list[ProcessParameters]) -> str | None:
    """Return in words what is lost by ignoring the measurement error of these processes, if they have any."""
    return "as if readings had no noise" if any(process.noise_sd for process in processes) else None


def steady_processes(model: Model, dynamics: Dynamics) -> list[ProcessParameters]:
    """Return the stand-in for each component, without measurement error."""
    wear, processes = model.wear_processes(), []
    for i, name in enumerate(model.names):
        if wear and not wear.coupling and is_steady(wear, i):
            processes.append(wear.processes[i].without_noise())
            continue
        level, gap = float(dynamics.scales[i].level(dynamics.limits[i])), dynamics.limits[i] - dynamics.starts[i]
        lives = sample_lives(model.marginal_dynamics(name, level), 4000, seed_key(0, 50))
        lives = np.minimum(lives, 20 * np.median(lives))
        rate, life_variance = gap / lives.mean(), max(lives.var(), (1e-3 * lives.mean()) ** 2)
        family = wear.processes[i].family if wear else GAMMA
        processes.append(ProcessParameters(family, rate, life_variance * rate**2 / lives.mean()))
    return processes
