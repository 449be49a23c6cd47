"""How the time and memory of a fit grow with ten times the data: python benchmarks/scaling.py

Memory is the peak that Python and numpy allocate during the fit. Compiled loops allocate through Python too.
"""

import sys
import timeit
import tracemalloc
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from helpers import options_for, simulated

import cbmfit

ONSET = {"onset": {"shape": 3.0, "scale": 50.0, "diffusion": 0.02}}
CASES = [
    ("gamma", "gamma", {"shape": 2.0, "scale": 0.25}, 100_000),
    ("inverse Gaussian", "inverse-gaussian", {"drift": 0.5, "shape": 1.2}, 100_000),
    ("Wiener, noise", "wiener", {"drift": 0.5, "diffusion": 0.3, "noise_sd": 0.3}, 100_000),
    ("Wiener, noise, onset", "wiener", {"drift": 0.5, "diffusion": 0.3, "noise_sd": 0.3, **ONSET}, 4000),
    ("gamma, noise", "gamma", {"shape": 1.0, "scale": 0.1, "noise_sd": 0.2}, 2000),
]
MOST = 13
"""The largest ratio that counts as about ten."""


def measure(kind, part, units, readings):
    frame = simulated(kind, part, units, readings, uneven=True)

    def fit():
        return cbmfit.fit(kind, frame, jobs=1, **options_for(part))

    first = timeit.timeit(fit, number=1)
    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(first, *timeit.repeat(fit, number=1, repeat=7 if first < 2 else 1)), peak / 1e6


def main() -> None:
    warnings.simplefilter("ignore", cbmfit.CbmfitWarning)
    worst = 0.0
    for name, kind, part, size in CASES:
        units = size // 100
        seconds, memory = measure(kind, part, units, 100)
        print(f"{name}, {size:,} readings: {seconds:.3f} s, {memory:.1f} MB")
        for how, shape in (("units", (10 * units, 100)), ("readings a unit", (units, 1000))):
            longer = {"onset": ONSET["onset"] | {"scale": shape[1] / 2}} if "onset" in part else {}
            more_seconds, more_memory = measure(kind, part | longer, *shape)
            ratios = more_seconds / seconds, more_memory / memory
            print(f"  ten times the {how}: time x {ratios[0]:.1f}, memory x {ratios[1]:.1f}", flush=True)
            worst = max(worst, *ratios)
    print(f"Target: no ratio above {MOST}. {'Met' if worst <= MOST else 'MISSED'}.")
    sys.exit(worst > MOST)


if __name__ == "__main__":
    main()
