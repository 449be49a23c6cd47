"""How often 90 % intervals hold the true remaining life: python benchmarks/forecast_coverage.py [FITS]

Each model is fitted to FITS simulated fleets. Each fit forecasts 40 other units, at ages drawn without regard to their
lives; those that have failed by then are dropped.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import cbmfit

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from helpers import BEARINGS, FAST_GEARS, coupled_model, hazard_model, model, options_for
from thesis import levy_model

GAMMA, WIENER, ONSET = {"shape": 1, "scale": 0.4}, {"drift": 0.4, "diffusion": 0.3}, {"shape": 3, "scale": 14}
PARTS = {
    "gamma": ("gamma", GAMMA),
    "wiener": ("wiener", WIENER),
    "inverse Gaussian, unit variation": ("inverse-gaussian", {"drift": 0.4, "shape": 0.5, "rate_sd": 0.3}),
    "gamma, power, unit variation": ("gamma", {"shape": 0.2, "scale": 0.15, "power": 1.8, "rate_sd": 0.4}),
    "gamma, rare jumps, noise": ("gamma", {"shape": 0.15, "scale": 3, "noise_sd": 0.3}),
    "gamma, noise, unit variation": ("gamma", GAMMA | {"noise_sd": 0.7, "rate_sd": 0.4}),
    "gamma, onset": ("gamma", {"shape": 2, "scale": 0.4, "onset": ONSET}),
    "wiener, noise, power, unit variation": (
        "wiener",
        {"drift": 0.02, "diffusion": 0.02, "power": 2, "rate_sd": 0.4, "noise_sd": 0.4},
    ),
    "wiener, logs, noise, onset": (
        "wiener",
        {
            "drift": 0.2,
            "diffusion": 0.08,
            "noise_sd": 0.1,
            "onset": ONSET | {"diffusion": 0.02},
            "log": True,
            "start": 1,
        },
    ),
}
STATES = {key: BEARINGS["bearing1"][key] for key in ("thresholds", "transition")}
BANDS = {name: part["thresholds"] for name, part in BEARINGS.items()}
CASES = {name: (model(kind, wear=part), 10, options_for(part)) for name, (kind, part) in PARTS.items()} | {
    "rate-state, noise": (coupled_model(FAST_GEARS, noise_sd=0.02), 0.8, {}),
    "levy-gamma": (levy_model(), 200, {"replicates": 0}),
    "copula": (model("copula", a=GAMMA, b=GAMMA) | {"family": "clayton", "theta": 2, "step": 1}, 10, {"replicates": 0}),
    "states": (model("states", wear=STATES) | {"interval": 1}, 136.9, {"bands": STATES["thresholds"]}),
    "hazard": (hazard_model(), None, {"bands": BANDS, "cox": False}),
}


def fleet(truth, level, units, seed):
    """Readings, the options to read them with, and each unit's life."""
    if level is not None:
        frame = cbmfit.simulate(truth, units=units, until=400, step=1, failure_level=level, seed=seed)
        return frame, {"replacements": "none"}, frame.groupby("unit").time.max()
    with TemporaryDirectory() as folder:
        frame = cbmfit.simulate(truth, units=units, until=25, seed=seed, events_output=Path(folder, "events.csv"))
        events = pd.read_csv(Path(folder, "events.csv"))
    lives = events.query("event == 'failure'").groupby("unit").time.min()
    return frame, {"events": events}, lives.reindex(range(1, units + 1), fill_value=np.nan)


def held(name, seed):
    warnings.simplefilter("ignore")
    truth, level, options = CASES[name]
    frame, reading, _ = fleet(truth, level, 15, 2 * seed)
    fitted = cbmfit.fit(truth["kind"], frame, **reading, **options, jobs=1)
    frame, _, lives = fleet(truth, level, 40, 2 * seed + 1)
    ages = pd.Series(np.floor(np.random.default_rng(seed).uniform(0, 0.9 * lives.median(), len(lives))), lives.index)
    running = frame[frame.time.le(frame.unit.map(ages)) & frame.unit.map(~(lives <= ages))]
    found = cbmfit.predict(fitted, running, failure_level=level, replacements="none", jobs=1).summary()
    left = (lives - ages)[found.unit.astype(int)].to_numpy()
    return np.sum((found.remaining_lower <= left + 1e-9) & (left <= found.remaining_upper + 1e-9)), len(left)


def main(fits: int) -> None:
    met = True
    with ProcessPoolExecutor(2) as pool:
        for name in CASES:
            began = time.perf_counter()
            hits, counts = np.transpose(list(pool.map(partial(held, name), range(fits))))
            share, error = 100 * hits.sum() / counts.sum(), 100 * np.std(hits / counts, ddof=1) / fits**0.5
            print(
                f"{name}: {share:.1f} ± {error:.1f} % of {counts.sum()}; {time.perf_counter() - began:.0f} s",
                flush=True,
            )
            met &= 85 <= share <= 95
    print("Met." if met else "MISSED.")
    sys.exit(not met)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
