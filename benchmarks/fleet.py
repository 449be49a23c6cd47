"""A fleet on one core, and on two local Dask workers: python benchmarks/fleet.py [GROUPS]

Each group is five simulated units of 20 readings. It gets a ranking of the plain processes, a searched policy and a
report. The workers run in a folder of their own, and the cluster's time includes their first imports.
"""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import pandas as pd
from distributed import LocalCluster
from fleets import files_in
from helpers import simulated
from measuring import PLAIN, run

PLAN = "[system]\nfailure_level = 10\n[costs]\ninspection = 2\npreventive = 100\ncorrective = 600\ndowntime = 50\n"
TARGET = 1.5


def main(groups: int) -> None:
    parts = [{"shape": 1 + k % 7 / 3, "scale": 0.15 + k % 5 / 25} for k in range(groups)]
    frames = [simulated("gamma", part, 5, 20, seed=k).assign(site=f"site{k}") for k, part in enumerate(parts)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pd.concat(frames).to_csv(folder / "fleet.csv", index=False)
        frames[0].to_csv(folder / "first.csv", index=False)
        (folder / "plan.toml").write_text(PLAN)
        job = f"--by site --plan plan.toml --objective estimate {PLAIN}"
        run(f"analyze first.csv {job} --out compiled", folder)
        alone, _, peak = run(f"analyze fleet.csv {job} --out one --jobs 1", folder)
        print(f"{groups} groups on one core: {alone:.0f} s, {peak:.0f} MB", flush=True)
        with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as own:
            shared = run(f"analyze fleet.csv {job} --out two --scheduler {own.scheduler_address}", folder)[0]
        again = run(f"analyze fleet.csv {job} --out one", folder)[0]
        files = files_in(folder / "one")
        same = files == files_in(folder / "two") and pd.read_csv(folder / "one/summary.csv").status.eq("done").all()
    print(f"On two workers: {shared:.0f} s, {alone / shared:.2f} times as fast. Resumed, all done: {again:.0f} s")
    print(f"The {len(files):,} files {'are the same, byte for byte' if same else 'DIFFER'}.")
    print(f"Target: {TARGET} times. {'Met' if same and alone / shared >= TARGET else 'MISSED'}.")
    sys.exit(not same or alone / shared < TARGET)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
