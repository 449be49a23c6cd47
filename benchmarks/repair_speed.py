"""The Kijima fit beside surpyval's, and the search of age and count beside one simulation as accurate as it."""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from surpyval.recurrent import GeneralizedRenewal

import cbmfit
from cbmfit.policy.evaluate.repair import RepairEvaluator
from cbmfit.policy.optimize import make_problem
from cbmfit.policy.search.repair import OPEN, AgeCountSearch

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from repairs import repair_plan, system


def timed(function, *arguments, repeats=3, **keywords):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*arguments, **keywords)
        times.append(time.perf_counter() - start)
    return min(times), result


def log(units, kind, factor=0.5, shape=2.0, seed=0):
    """Twenty failures of each unit."""
    random, age, runs = np.random.default_rng(seed), np.zeros(units), []
    for _ in range(20):
        runs.append(10 * ((age / 10) ** shape + random.exponential(size=units)) ** (1 / shape) - age)
        age = age + factor * runs[-1] if kind == 1 else factor * (age + runs[-1])
    return pd.DataFrame({"unit": np.repeat(np.arange(units), 20), "time": np.cumsum(runs, 0).T.ravel(), "event": 1})


def both(frame, kind, repeats):
    ours, model = timed(cbmfit.fit, "kijima", frame, type=kind, repeats=repeats)
    times, units = frame.time.to_numpy(), frame.unit.to_numpy()
    theirs, peer = timed(GeneralizedRenewal.fit, times, units, kijima="i" * kind, repeats=repeats)
    return ours, theirs, model.fit.log_likelihood - peer.log_likelihood, peer.q


warnings.simplefilter("ignore")
for units in (50, 5000):
    for kind in (1, 2):
        ours, theirs, lead, _ = both(log(units, kind), kind, 3)
        print(f"{20 * units:,} events, type {kind}: {ours:.3f} s, {theirs / ours:.1f} times as fast; lead {lead:.1e}")

random = np.random.default_rng(0)
draws = [
    (seed % 2 + 1, random.choice([0.001, 0.05, 0.5, 0.9]), random.choice([0.7, 1.3, 3]), seed) for seed in range(80)
]
_, _, leads, factors = np.transpose([both(log(5, *each), each[0], 1) for each in draws])
print(f"80 small logs: higher in {np.sum(leads > 1e-3)}, lower in {np.sum(leads < -1e-6)};", end=" ")
print(f"lower where the peer's age factor is at most 1: {np.sum((leads < -1e-6) & (factors <= 1))}")

for costs in ({"repair": 50, "preventive": 60, "corrective": 80}, {"repair": 3, "preventive": 60, "corrective": 200}):
    problem = make_problem(cbmfit.load_model(system()), cbmfit.read_plan(repair_plan("age-count", costs)))
    searching, best = timed(AgeCountSearch(RepairEvaluator(problem), OPEN, OPEN).best)
    error = max(abs(best.cost / RepairEvaluator(problem).cost(best.age, best.failures, 2e-6) - 1), 1e-4)
    values = {"age": best.age, "count": best.failures}
    simulating, tallies = timed(RepairEvaluator(problem).simulate, values, 1e6, 1e12, np.uint64(1), 1)
    rate, spread = problem.prices.rate(tallies)
    needed = simulating * (spread / rate / error) ** 2
    print(
        f"age {best.age:g}, count {best.failures:g}: the search takes {searching:.3f} s to within {error:.0e};", end=" "
    )
    print(f"one simulation needs {needed:.1f} s, {needed / searching:.0f} times as long")
