"""Starting values for the optimiser, by moments."""

import math

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import ProcessParameters
from cbmfit.models.process.paths import Ints, Paths


def _moments(paths: Paths, used: Floats, noisy: bool, trend: bool) -> tuple[float, float, float]:
    """The mean and variance per unit of time, and the noise, of the increments where `used` holds."""
    steps, rises = paths.steps[used > 0], paths.increments[used > 0]
    if len(steps) < 3:
        steps, rises = paths.steps, paths.increments
    mean = rises.sum() / steps.sum() if trend else 0.0
    errors = rises - mean * steps
    square = max(float(np.mean(errors**2)), 1e-20)
    noise = float(np.clip(-np.mean(errors[1:] * errors[:-1]), 0.02 * square, 0.49 * square)) if noisy else 0.0
    lag = max(min(len(steps) // 8, 20), 1) if noisy else 1
    sums = np.add.reduceat(errors, np.arange(0, len(errors), lag))
    variance = max(np.sum(sums**2) - 2 * noise * len(sums), 0.1 * np.sum(sums**2), 1e-20) / steps.sum()
    return float(mean), float(variance), math.sqrt(noise)


def one_phase(paths: Paths, family: int, noisy: bool) -> ProcessParameters:
    mean, variance, noise = _moments(paths, np.ones(paths.observations), noisy, trend=True)
    return ProcessParameters(family, mean, variance, noise_sd=noise)


def two_phases(paths: Paths, family: int, noisy: bool) -> list[ProcessParameters]:
    """One guess for each split of the lives: where they last were near their start, or at a share of their length."""
    guesses = []
    for rule in (0.03, 0.25, -0.4, -0.9):
        splits: Ints = np.array([_split(paths.wear[paths.life(index)], rule) for index in range(paths.lives)])
        splits += paths.bounds[:-1]
        worn = (np.arange(len(paths.age)) > np.repeat(splits, np.diff(paths.bounds)))[paths.later].astype(float)
        mean, variance, _ = _moments(paths, worn, noisy, trend=True)
        _, wander, noise = _moments(paths, 1 - worn, noisy, trend=False)
        onset = max(float(paths.age[splits].mean()), 0.02)
        guesses.append(
            ProcessParameters(family, max(mean, 0.05), variance, 1.0, noise, 0.0, 2.0, onset, math.sqrt(wander))
        )
    return guesses


def _split(wear: Floats, rule: float) -> int:
    if rule < 0:
        return int(-rule * (len(wear) - 1))
    base = np.median(wear[: len(wear) // 10 + 1])
    low = np.flatnonzero(wear <= base + rule * max(wear[-1] - base, 0.0))
    return int(min(low[-1], len(wear) - 2))


def stress(paths: Paths, terms: Floats, pooled: ProcessParameters) -> tuple[float, Floats]:
    """The mean at the reference and the coefficients, by Poisson's quasi-likelihood of the rises."""
    from scipy.optimize import minimize

    sizes, rises = terms.std(axis=0), paths.increments
    design = np.column_stack([np.ones(len(rises)), terms[paths.later] / sizes])
    clocks = paths.steps if pooled.onset_scale else np.diff(paths.age**pooled.power)[paths.later[1:]]
    expected = clocks * (usual := max(rises.sum(), 1e-9) / clocks.sum())

    def loss(point: Floats) -> tuple[float, Floats]:
        logs = design @ point
        means = expected * np.exp(logs)
        return float(np.sum(means - rises * logs)), design.T @ (means - rises)

    found = minimize(loss, np.zeros(design.shape[1]), jac=True, bounds=[(-3, 3)] * design.shape[1]).x
    return (pooled.mean if pooled.onset_scale else usual) * math.exp(found[0]), found[1:] / sizes
