"""Particle steps a second, beside the `particles` package: python benchmarks/particle_filter.py PYTHON

PYTHON is the interpreter of an environment that has `particles`. Both filter the same gearbox runs with the same
proposal, on one thread. The two log-likelihoods should agree within a few units.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np
from helpers import GEARS, coupled_model, coupled_runs

import cbmfit
from cbmfit.core.run import Run
from cbmfit.models.rate_state.filtering import TimelineFilter
from cbmfit.models.rate_state.timeline import make_timeline

TARGET = 3


def main(python: str) -> None:
    document = coupled_model(noise_sd=0.01)
    frame, parameters = coupled_runs(document, units=9)[0], cbmfit.load_model(document).rate_state_parameters()
    timeline = make_timeline(cbmfit.read_readings(frame), [1, 1], 1)
    job = {
        "runs": [run[list(GEARS)].to_numpy().tolist() for _, run in frame.groupby("unit")],
        "parameters": [[part[key] for part in GEARS.values()] for key in ("shape", "scale", "coupling", "exponent")],
        "noise": 0.01,
    }
    ours, ratios = TimelineFilter(timeline, Run(jobs=1)), []
    ours.passes(parameters, timeline.isotonic_levels, 10, 1, 0, online=True)
    for count in (200, 1000, 4000):
        began = time.perf_counter()
        value = ours.passes(parameters, timeline.isotonic_levels, count, 1, 0, online=True)[0].sum()
        seconds, command = time.perf_counter() - began, [python, Path(__file__).with_name("particles_peer.py")]
        done = subprocess.run(
            command, input=json.dumps(job | {"particles": count}), stdout=subprocess.PIPE, text=True, check=True
        )
        peer_seconds, peer_value = json.loads(done.stdout)
        ratios.append(peer_seconds / seconds)
        print(
            f"{count} particles: {count * len(frame) / seconds / 1e6:.1f} million steps a second, {ratios[-1]:.1f} "
            f"times the peer's. Log-likelihoods {value:.1f} and {peer_value:.1f}."
        )
    for count, online in ((4000, True), (200, False)):
        values = ours.passes(parameters, ours.smoothed(parameters, timeline.isotonic_levels), count, 20, 1, online)[
            0
        ].sum(axis=0)
        name = "online" if online else "looking ahead"
        print(
            f"One pass of {count} particles over {len(frame):,} steps, {name}: standard deviation "
            f"{np.std(values, ddof=1):.2f}"
        )
    print(f"Target: {TARGET} times the peer's at 1,000 particles. {'Met' if ratios[1] >= TARGET else 'MISSED'}.")
    sys.exit(ratios[1] < TARGET)


if __name__ == "__main__":
    main(sys.argv[1])
