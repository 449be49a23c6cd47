"""How often the 95 % intervals hold the true value: python benchmarks/intervals.py [REPEATS]

The readings come from the tests' simulator, which shares no code with the package.
"""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import pandas as pd
from helpers import flat, options_for, simulated

import cbmfit

GAMMA, WIENER = {"shape": 2.0, "scale": 0.25}, {"drift": 0.5, "diffusion": 0.3}
ONSET = {"onset": {"shape": 3.0, "scale": 15.0, "diffusion": 0.02}}
DESIGNS = [
    ("gamma", GAMMA, 3, 10),
    ("wiener", WIENER, 3, 10),
    ("inverse-gaussian", {"drift": 0.5, "shape": 1.2}, 3, 10),
    ("gamma", {"shape": 1.0, "scale": 0.1, "noise_sd": 0.2}, 20, 100),
    ("wiener", WIENER | {"noise_sd": 0.3}, 3, 10),
    ("wiener", WIENER | {"noise_sd": 0.3}, 10, 30),
    ("gamma", GAMMA | {"power": 1.3}, 5, 20),
    ("gamma", GAMMA | {"rate_sd": 0.4}, 5, 20),
    ("wiener", WIENER | {"rate_sd": 0.4, "start": 5.0, "start_sd": 1.0}, 10, 20),
    ("wiener", {"drift": 0.05, "diffusion": 0.03, "log": True, "start": 0.08, "noise_sd": 0.03, **ONSET}, 6, 40),
]


def replicate(job: tuple[int, int]) -> dict[str, float]:
    (kind, truth, units, readings), seed = DESIGNS[job[0]], job[1]
    warnings.simplefilter("ignore", cbmfit.CbmfitWarning)
    frame = simulated(kind, truth, units, readings, seed)
    model = cbmfit.fit(kind, frame, jobs=1, **options_for(truth))
    intervals, part = model.fit.intervals["wear"], model.components["wear"]
    found = {}
    for name, value in flat(truth).items():
        low, high = intervals.get(name, (0, 0))
        found[name] = low <= value <= high
    if kind == "gamma" and part.noise_sd:
        found["rate within 10 %"] = abs(part.shape * part.scale / truth["shape"] / truth["scale"] - 1) < 0.10
        found["noise within 15 %"] = abs(part.noise_sd / truth["noise_sd"] - 1) < 0.15
    return found


def main(repeats: int) -> None:
    print(f"Per cent of {repeats} repeats; the sampling error is {100 * (0.95 * 0.05 / repeats) ** 0.5:.1f} points.")
    with ProcessPoolExecutor() as pool:
        for index, (kind, _, units, readings) in enumerate(DESIGNS):
            shares = pd.DataFrame(pool.map(replicate, [(index, seed) for seed in range(repeats)], chunksize=10)).mean()
            figures = ", ".join(f"{name} {100 * share:.1f}" for name, share in shares.items())
            print(f"{kind}, {units} units of {readings} readings: {figures}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
