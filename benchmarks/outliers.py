"""How often clean data lose a reading, and how often a bad one is found: python benchmarks/outliers.py [SETS]

Each model gives SETS simulated data sets of each size. Each is read clean, and then with one reading between two
others multiplied by 0, 3 and 10. Readings that are left out as those of a stopped machine do not count as lost.
"""

import sys
from pathlib import Path

import numpy as np

from cbmfit.io.readings import read_readings

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
sys.path.insert(0, str(Path(__file__).parents[1] / "tests/io/tables"))
from helpers import simulated
from test_outliers import CLEAN

SIZES = (1, 12), (1, 100), (10, 25)
FACTORS = 0, 3, 10


def lost(frame) -> int:
    return read_readings(frame, keep_outliers=True).count - read_readings(frame).count


def main(sets: int) -> None:
    sizes = [f"lost, {units} x {count}" for units, count in SIZES]
    print("model", *sizes, *(f"found, x {factor}" for factor in FACTORS), sep=" | ")
    for name, (kind, part) in CLEAN.items():
        shares = [
            np.mean([lost(simulated(kind, part, units, count, seed, seed % 2)) > 0 for seed in range(sets)])
            for units, count in SIZES
        ]
        for factor in FACTORS:
            found = []
            for seed in range(sets // 5):
                frame = simulated(kind, part, 10, 25, seed, seed % 2)
                frame.loc[25 * (seed % 10) + 12 + seed % 11, "wear"] *= factor
                found.append(read_readings(frame).count < len(frame))
            shares.append(np.mean(found))
        print(name, *(f"{100 * share:.1f} %" for share in shares), sep=" | ", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
