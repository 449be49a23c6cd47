"""Simulated readings and small documents for the tests. The simulator shares no code with the package."""

import numpy as np
import pandas as pd

LASER = {"shape": 0.0287836, "scale": 0.070801}
LASER_COSTS = {"inspection": 5, "preventive": 100, "corrective": 400, "downtime": 1}


def model(kind="gamma", **components):
    return {"format": "cbmfit-model", "version": 1, "kind": kind, "components": components or {"wear": LASER}}


def plan(kind="threshold", *, level=10, costs=None, system=None, search=None, **values):
    return {
        "system": {"failure_level": level, **(system or {})},
        "costs": costs or LASER_COSTS,
        "policy": {"kind": kind, **values},
        "search": search or {},
    }


def increments(random, kind, part, stretch, rate=1.0):
    if kind == "gamma":
        return random.gamma(part["shape"] * stretch, part["scale"] * rate)
    if kind == "wiener":
        return random.normal(part["drift"] * rate * stretch, part["diffusion"] * np.sqrt(stretch))
    worn = np.where(stretch > 0, stretch, 1.0)
    return random.wald(part["drift"] * rate * worn, part["shape"] * worn**2) * (stretch > 0)


def simulated(kind, part, units=10, readings=30, seed=0, uneven=False, first=0):
    """Columns unit, time and wear, from the keys of a model file's component. The mean step is 1."""
    random, frames = np.random.default_rng(seed), []
    for unit in range(units):
        steps = random.uniform(0.4, 1.6, readings - 1 + first) if uneven else np.ones(readings - 1 + first)
        time = np.concatenate([[0], np.cumsum(steps)])
        onset = part["onset"]["scale"] * random.weibull(part["onset"]["shape"]) if "onset" in part else 0.0
        stretch = np.diff(np.maximum(time - onset, 0) ** part.get("power", 1))
        rises = increments(random, kind, part, stretch, random.lognormal(0, part.get("rate_sd", 0)))
        rises += random.normal(0, part.get("onset", {}).get("diffusion", 0) * np.sqrt(np.diff(np.minimum(time, onset))))
        wear = np.concatenate([[0], np.cumsum(rises)]) + random.normal(0, part.get("noise_sd", 0), len(time))
        wear = (wear + random.normal(0, part.get("start_sd", 0))) * (-1 if part.get("direction") == "falling" else 1)
        level = part["start"] * np.exp(wear) if part.get("log") else part.get("start", 0) + wear
        frames.append(pd.DataFrame({"unit": unit + 1, "time": time, "wear": level}).iloc[first:])
    return pd.concat(frames, ignore_index=True)


def options_for(part):
    """The keywords of `fit` for the variants that a component uses."""
    return {
        "noise": "estimate" if "noise_sd" in part else "none",
        "trend": "power" if "power" in part else "linear",
        "log": "log" in part,
        "onset": "onset" in part,
        "unit_variation": "rate_sd" in part,
    }


def flat(part):
    """A component's numbers, under the names that `summary` gives them."""
    onset = {f"onset.{name}": value for name, value in part.get("onset", {}).items()}
    return {name: value for name, value in part.items() if type(value) in (int, float)} | onset
