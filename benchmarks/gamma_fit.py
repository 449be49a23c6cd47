"""The gamma fit of 100,000 uneven increments, beside surpyval's: python benchmarks/gamma_fit.py

Both start from the same table in memory. Our time includes reading and checking it, and the intervals.
"""

import sys
import timeit
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from helpers import simulated
from scipy.stats import gamma
from surpyval.degradation.process_models import GammaProcess

import cbmfit

TARGET = 10


def main() -> None:
    slowest = float("inf")
    for units in (100, 1000):
        frame = simulated("gamma", {"shape": 2.0, "scale": 0.25}, units, 100_000 // units + 1, uneven=True)
        slowest = min(slowest, race(frame, units))
    print(f"Target: {TARGET} times as fast. {'Met' if slowest >= TARGET else 'MISSED'}.")
    sys.exit(slowest < TARGET)


def race(frame, units) -> float:
    def ours():
        part = cbmfit.fit("gamma", frame).components["wear"]
        return part.shape, part.scale

    def theirs():
        found = GammaProcess.fit(frame["time"].to_numpy(), frame["wear"].to_numpy(), frame["unit"].to_numpy(), 1e9)
        return found.alpha, 1 / found.beta

    steps = frame.groupby("unit").diff().dropna()
    seconds, likelihoods = [], []
    for name, fit in (("cbmfit", ours), ("surpyval", theirs)):
        shape, scale = fit()
        likelihoods.append(gamma.logpdf(steps["wear"], shape * steps["time"], scale=scale).sum())
        seconds.append(min(timeit.repeat(fit, number=1, repeat=5)))
        print(f"{units} units, {name}: {seconds[-1]:.3f} s, log-likelihood {likelihoods[-1]:.6f}")
    print(f"{units} units: {seconds[1] / seconds[0]:.1f} times as fast")
    return seconds[1] / seconds[0] if likelihoods[0] >= likelihoods[1] - 1e-6 else 0.0


if __name__ == "__main__":
    main()
