"""Simulated readings under operating conditions. It shares no code with the package."""

import numpy as np
import pandas as pd
from helpers import increments

TERMS = {"log-linear": lambda x: x, "power": np.log, "arrhenius-celsius": lambda x: -11604.518 / (x + 273.15)}


def stressed(kind, part, form="log-linear", values=(40, 60, 80), units=12, readings=21, seed=0, changing=False):
    """Columns unit, time, load and wear. The part's `stress` and `onset_stress` are numbers, from a load of 60."""
    random, frames, time = np.random.default_rng(seed), [], np.arange(float(readings))
    for unit in range(units):
        load = np.array(values)[(unit + changing * np.arange(readings) // 7) % len(values)]
        term = TERMS[form](load * 1.0) - TERMS[form](60.0)
        onset = 0.0
        if "onset" in part:
            clock = np.append(0, np.cumsum(np.exp(part.get("onset_stress", 0) * term[1:])))
            onset = np.interp(part["onset"]["scale"] * random.weibull(part["onset"]["shape"]), clock, time)
        stretch, speed = np.diff(np.maximum(time - onset, 0) ** part.get("power", 1)), np.exp(part["stress"] * term[1:])
        rate = random.lognormal(0, part.get("rate_sd", 0))
        sized = part.get("stress_effect") == "size"
        rises = increments(random, kind, part, stretch * (1 if sized else speed), rate * (speed if sized else 1))
        rises += random.normal(0, part.get("onset", {}).get("diffusion", 0) * np.sqrt(np.diff(np.minimum(time, onset))))
        wear = np.append(0, np.cumsum(rises)) + random.normal(0, part.get("noise_sd", 0), readings)
        wear += part.get("start_stress", 0) * term[0] + random.normal(0, part.get("start_sd", 0))
        frames.append(pd.DataFrame({"unit": unit + 1, "time": time, "load": load, "wear": wear}))
    return pd.concat(frames, ignore_index=True)


def stress_model(kind, part, form="log-linear"):
    own = {key: {"load": value} if key.endswith("stress") else value for key, value in part.items()}
    conditions = {"load": {"form": form, "reference": 60, "low": 40, "high": 80}}
    return {"format": "cbmfit-model", "version": 1, "kind": kind, "components": {"wear": own}, "conditions": conditions}
