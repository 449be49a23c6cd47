"""The time-domain indicators of 1,000 text snapshots, beside a plain loop: python benchmarks/features_speed.py

The snapshots are simulated, in the forms of the IMS and the PRONOSTIA files. Memory is measured as Linux tells it.
"""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy import stats

import cbmfit

TARGET, COUNT = 1.5, 1000
FORMS = {"20,480 x 4, tabs": (20_480, 4, "\t"), "2,560 x 2, commas": (2560, 2, ",")}
PEAK = """
import sys, cbmfit
cbmfit.features(sys.argv[1])
print(next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM")) / 1024)
"""


def write(folder, count, samples, channels, separator):
    folder.mkdir()
    for k in range(count):
        if k < 20:
            rows = np.random.default_rng(k).normal(0, 0.1, (samples, channels))
            np.savetxt(folder / f"{k}.txt", rows, "%.3f", separator)
        else:
            (folder / f"{k}.txt").write_bytes((folder / f"{k % 20}.txt").read_bytes())


def by_loop(folder, separator):
    rows = []
    for k in range(COUNT):
        x = pd.read_csv(folder / f"{k}.txt", sep=separator, header=None).to_numpy()
        rms, peak = np.sqrt(np.mean(x**2, axis=0)), np.abs(x).max(axis=0)
        shape = stats.kurtosis(x, fisher=False), stats.skew(x)
        rows.append(np.transpose([rms, peak, peak / rms, *shape, x.std(axis=0)]).ravel())
    return np.array(rows)


def by_us(folder, jobs):
    return cbmfit.features(folder, jobs=jobs).table.drop(columns="time").to_numpy()


def timed(function, *arguments):
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


def main() -> None:
    met = True
    for name, form in FORMS.items():
        with TemporaryDirectory() as scratch:
            few, many = Path(scratch, "few"), Path(scratch, "many")
            write(few, COUNT // 10, *form), write(many, COUNT, *form), by_us(few, 1)
            (wanted, loop), (found, ours), (_, alone) = (
                timed(by_loop, many, form[2]),
                timed(by_us, many, None),
                timed(by_us, many, 1),
            )
            small, large = (float(subprocess.check_output([sys.executable, "-c", PEAK, own])) for own in (few, many))
        print(
            f"{name}: {ours:.1f} s against {loop:.1f} s, ratio {loop / ours:.1f}, or {loop / alone:.1f} on one core; "
            f"{small:.0f} MB for {COUNT // 10} files and {large:.0f} MB for {COUNT}"
        )
        met &= loop / ours >= TARGET and large < 1.1 * small and np.allclose(found, wanted, rtol=1e-9, atol=1e-12)
    print("Met." if met else "MISSED.")
    sys.exit(not met)


if __name__ == "__main__":
    main()
