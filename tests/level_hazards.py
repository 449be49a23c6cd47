"""A hazard on filtered levels, and a plain simulation of it that shares no code with the package."""

from typing import NamedTuple

import numpy as np
import pandas as pd

WEAR = {"drift": 0.5, "diffusion": 0.7, "noise_sd": 0.6}
HAZARD = {"shape": 1.6, "scale": 9.0, "centre": 6.0, "coefficients": {"x": 0.7}}
PLAIN = {"log": False, "trend": "linear", "onset": False, "unit_variation": False}
"""The options that fix the variants of the process."""


def level_model(wear=WEAR, hazard=HAZARD, **keys):
    document = {"format": "cbmfit-model", "version": 1, "kind": "level-hazard", "process": "wiener", "interval": 1}
    return document | {"components": {"x": wear}, "hazards": {"x": hazard}} | keys


class Lives(NamedTuple):
    """Units that are read at the ages 0, 1, 2 and so on, also after they failed. Arrays go by unit and age."""

    readings: np.ndarray
    filtered: np.ndarray
    exposure: np.ndarray
    """The hazard integrated over the interval that follows each reading."""
    failure: np.ndarray
    """The age of each unit's first failure."""

    def hazard(self):
        ages, shape, scale = np.arange(self.readings.shape[1]), HAZARD["shape"], HAZARD["scale"]
        return shape / scale * (ages / scale) ** (shape - 1) * np.exp(0.7 * (self.filtered - HAZARD["centre"]))

    def tables(self, until):
        """Return the readings and the events up to an age."""
        unit, time = np.nonzero(np.arange(self.readings.shape[1]) <= np.minimum(self.failure, until)[:, None])
        events = {"unit": range(len(self.failure)), "time": np.minimum(self.failure, until)}
        events["event"] = np.where(self.failure < until, "failure", "end")
        return pd.DataFrame({"unit": unit, "time": time, "x": self.readings[unit, time]}), pd.DataFrame(events)


def kalman(readings, drift, diffusion, noise_sd):
    """Filter rows of readings that come at steps of 1."""
    filtered, variance = np.array(readings, float), noise_sd**2
    for k in range(1, filtered.shape[1]):
        gain = (variance + diffusion**2) / (variance + diffusion**2 + noise_sd**2)
        expected = filtered[:, k - 1] + drift
        filtered[:, k], variance = expected + gain * (filtered[:, k] - expected), gain * noise_sd**2
    return filtered


def plain_lives(units, seed, steps=60):
    random, shape, scale = np.random.default_rng(seed), HAZARD["shape"], HAZARD["scale"]
    rises = random.normal(WEAR["drift"], WEAR["diffusion"], (units, steps))
    readings = np.cumsum(rises, axis=1) - rises[:, :1] + random.normal(0, WEAR["noise_sd"], (units, steps))
    filtered = kalman(readings, **WEAR)
    ratio, baseline = np.exp(0.7 * (filtered - HAZARD["centre"])), (np.arange(steps + 1) / scale) ** shape
    exposure = ratio * np.diff(baseline)
    total, outlasts, rows = np.cumsum(exposure, axis=1), random.exponential(size=units), np.arange(units)
    k = np.minimum((total < outlasts[:, None]).sum(axis=1), steps - 1)
    failure = scale * (baseline[k + 1] - (total[rows, k] - outlasts) / ratio[rows, k]) ** (1 / shape)
    return Lives(readings, filtered, exposure, failure)
