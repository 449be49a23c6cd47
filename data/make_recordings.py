"""Simulated recordings for the tutorial: python data/make_recordings.py FOLDER

Each pump is recorded once a week. A damaged bearing rings at 2 kHz each time that a ball passes the damage, and the
log of the whole vibration grows as a gamma process. A pump fails at an RMS of about 2 g.
"""

import datetime
import sys
from pathlib import Path

import numpy as np

RATE, SAMPLES, NEW, FAILED = 10_000, 4096, 0.4, 2.0
WEEKS_IN_SERVICE = {"pump11": 8, "pump12": 16, "pump13": 22}


def snapshot(random, rms):
    time = np.arange(SAMPLES) / RATE
    ringing = np.exp(-900 * (time % (1 / 107))) * np.sin(2 * np.pi * 2000 * time)
    signal = random.normal(0, 0.9 * NEW, SAMPLES) + ringing / ringing.std() * np.sqrt(rms**2 - (0.9 * NEW) ** 2)
    return (signal * rms / np.sqrt(np.mean(signal**2))).astype(np.float32)


def record(folder, random, weeks):
    folder.mkdir(parents=True, exist_ok=True)
    rms = NEW
    for week in range(weeks + 1):
        np.save(folder / f"{datetime.date(2025, 1, 6) + datetime.timedelta(weeks=week)}.npy", snapshot(random, rms))
        if rms >= FAILED:
            break
        rms *= np.exp(random.gamma(1.0, 0.06))


if __name__ == "__main__":
    root, random = Path(sys.argv[1]), np.random.default_rng(3)
    for k in range(1, 9):
        record(root / "history" / f"pump{k}", random, 200)
    for name, weeks in WEEKS_IN_SERVICE.items():
        record(root / "running" / name, random, weeks)
