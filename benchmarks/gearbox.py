"""The published gearbox from end to end: python benchmarks/gearbox.py

It times a fit of 5,000 steps, sets the five-value search beside plain evaluations, and costs the policies that are
found from 20 simulated lives under the true model.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numba
import numpy as np
from helpers import GEARS, coupled_model, coupled_runs, gear_plan

import cbmfit

NOISY = coupled_model(noise_sd=0.01)


@numba.njit
def plain_cycles(random, shape, scale, coupling, exponent, cycles):
    """The cost and length of renewal cycles under the published policy, with a gamma draw per gear and step."""
    costs, lengths = np.zeros(cycles), np.zeros(cycles)
    for cycle in range(cycles):
        a = b = 0.0
        while True:
            for _ in range(60):
                if a >= 0.8 or b >= 0.8:
                    costs[cycle] += 100
                else:
                    a, b = (
                        a + random.gamma(shape[0], scale[0]) + coupling[0] * b ** exponent[0],
                        b + random.gamma(shape[1], scale[1]) + coupling[1] * a ** exponent[1],
                    )
            lengths[cycle] += 60
            due = a >= 0.55 or b >= 0.5
            first, second = due and a >= 0.5, due and b >= 0.4
            costs[cycle] += 10 * (a < 0.8) + 10 * (b < 0.8) + 600 * first + 700 * second - 155 * (first and second)
            a, b = a * (not first), b * (not second)
            if first and second:
                break
    return costs, lengths


def timed(function, *arguments):
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


def fit_cost() -> None:
    with tempfile.TemporaryDirectory() as folder:
        coupled_runs(NOISY, units=12)[0].head(5000).to_csv(path := Path(folder, "gears.csv"), index=False)
        for _ in range(2):  # The first run may compile.
            command = [sys.executable, "-m", "cbmfit", "fit", "rate-state", path]
            began, process = (
                time.perf_counter(),
                subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL),
            )
            _, status, usage = os.wait4(process.pid, 0)
            assert status == 0
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"The fit command on 5,000 steps: {time.perf_counter() - began:.1f} s, {megabytes:.0f} MB")


def search_cost() -> float:
    table = np.array([[part[key] for part in GEARS.values()] for key in ("shape", "scale", "coupling", "exponent")])
    costs, lengths = plain_cycles(np.random.default_rng(0), *table, 5000)
    rate = costs.sum() / lengths.sum()
    cycles = int((np.std(costs - rate * lengths) / costs.mean() / 0.0025) ** 2)
    plain = min(timed(plain_cycles, np.random.default_rng(1), *table, cycles)[1] for _ in range(3))
    cbmfit.optimize(coupled_model(), gear_plan())
    best, seconds = timed(cbmfit.optimize, coupled_model(), gear_plan())
    print(f"A plain evaluation to 0.25 %: {cycles:,} cycles, {plain:.2f} s, cost {rate:.3f}")
    print(
        f"optimize, baselines included: {seconds:.1f} s, or {seconds / plain:.1f} of those (target 15); cost "
        f"{best.cost_rate:.4f}"
    )
    return best.cost_rate


def five_seeds(least: float) -> None:
    for seed in range(1, 6):
        found = cbmfit.compare(coupled_runs(NOISY, units=20, seed=seed)[0], onset=False, unit_variation=False)
        chosen = cbmfit.optimize(found.best, gear_plan())
        cost = cbmfit.evaluate(coupled_model(), gear_plan(), policy=chosen).cost_rate
        null = cbmfit.compare(
            coupled_runs(coupled_model(noise_sd=0.01, coupling=0), 20, seed)[0], onset=False, unit_variation=False
        )
        gains = [each.to_dict()["dependence"]["bic_gain"] for each in (found, null)]
        print(
            f"Seed {seed}: {found.best.kind} wins by {gains[0]:.0f}, and its policy costs {cost:.4f}, "
            f"{100 * (cost / least - 1):.2f} % over the best. Without coupling {null.best.kind} wins by "
            f"{-gains[1]:.0f}.",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", cbmfit.CbmfitWarning)
    fit_cost()
    five_seeds(search_cost())
