"""Coverage of the repair models' 95 % intervals, and how often the ranking finds the interaction that was simulated."""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import cbmfit

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from repairs import KIJIMA, repair_log, system, system_runs

SETS = int(sys.argv[1]) if len(sys.argv) > 1 else 200
LOGS = {
    "type 1, 10 units": (KIJIMA, 10, 15, np.inf),
    "type 1, factor 0.03": (KIJIMA | {"age_factor": 0.03}, 10, 60, np.inf),
    "type 2, 3 units": (KIJIMA | {"type": 2}, 3, 20, np.inf),
    "type 2, factor 0.95": (KIJIMA | {"type": 2, "age_factor": 0.95}, 10, 20, np.inf),
    "type 2, preventive work": (KIJIMA | {"type": 2, "preventive_age_factor": 0.2}, 20, 20, 4),
}
SYSTEMS = {
    "no interaction": (system(0, 0), 0),
    "damage": (system(1, 0), 0),
    "lethal shocks": (system(0, 0.2), 0),
    "damage and lethal shocks": (system(1, 0.1), 0),
    "damage and lethal shocks, noise": (system(1, 0.1), 0.7),
}


def held(model, truth):
    rows = model.summary().dropna()
    return {
        f"{part[:3]}.{key}": low <= truth[part][key] <= high
        for part, key, low, high in rows[["component", "parameter", "lower", "upper"]].itertuples(index=False)
    }


def shares(results):
    return ", ".join(f"{key} {100 * np.mean([each[key] for each in results]):.0f}" for key in results[0])


warnings.simplefilter("ignore", cbmfit.CbmfitWarning)
for name, (part, units, until, every) in LOGS.items():
    fits = (cbmfit.fit("kijima", repair_log(part, units, until, k, every), type=part["type"]) for k in range(SETS))
    print(f"{name}: {shares([held(each, {'system': part}) for each in fits])}", flush=True)
for name, (truth, noise) in SYSTEMS.items():
    runs = (system_runs(truth, 30, seed, noise=noise) for seed in range(SETS // 2))
    fits = [cbmfit.fit("failure-interaction", readings, events=events) for readings, events in runs]
    known = truth | {"interaction": truth, "degrading": truth["degrading"] | {"noise_sd": noise}}
    print(f"{name}: {shares([held(each, known) for each in fits])}")
    print("  chosen:", dict(Counter(each.fit.ranking[0].model for each in fits)), flush=True)
