"""Write the demo's simulated gearbox readings and events: python data/make_gearbox.py [FOLDER]

The wear follows the rate-state model of Do, Assaf, Scarf and Iung, with the parameters of their table 1. Each step a
gear gains a gamma increment of its own, and `coupling * level ** exponent` from the other gear's level. A run ends
when either gear reaches the failure level. The measurement noise is our own addition.
"""

import sys
from pathlib import Path

import numpy as np

SHAPE, SCALE = np.array([0.0233, 0.0125]), np.array([0.0425, 0.0914])
COUPLING, EXPONENT = np.array([0.0995, 0.0493]), np.array([7.6659, 9.7375])
FAILURE_LEVEL, NOISE_SD, RUNS, SEED = 0.8, 0.01, 8, 1


def main(folder: Path) -> None:
    random = np.random.default_rng(SEED)
    readings, events = ["unit,time,gear1,gear2"], ["unit,time,component,event"]
    for run in range(1, RUNS + 1):
        level, time = np.zeros(2), 0
        while True:
            first, second = np.round(level + random.normal(0, NOISE_SD, 2), 5) + 0.0
            readings.append(f"{run},{time},{first:.5f},{second:.5f}")
            if level.max() >= FAILURE_LEVEL:
                break
            level = level + random.gamma(SHAPE, SCALE) + COUPLING * level[::-1] ** EXPONENT
            time += 1
        events += [
            f"{run},{time},gear{i + 1},{'failure' if x >= FAILURE_LEVEL else 'end'}" for i, x in enumerate(level)
        ]
    for name, lines in (("gearbox.csv", readings), ("gearbox-events.csv", events)):
        (folder / name).write_text("\n".join(lines) + "\n", newline="")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
