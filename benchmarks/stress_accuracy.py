"""Coverage of the stress coefficients' 95 % intervals, and their agreement with surpyval's."""

import sys
import warnings
from pathlib import Path

import numpy as np
from surpyval.degradation import GammaProcess, WienerProcess

import cbmfit

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from helpers import options_for
from stress import stressed

SETS = int(sys.argv[1]) if len(sys.argv) > 1 else 100
GAMMA, WIENER = {"shape": 2.0, "scale": 0.25, "stress": 0.03}, {"drift": 0.5, "diffusion": 0.3, "stress": 0.03}
ONSET = {"onset": {"shape": 4.0, "scale": 8.0, "diffusion": 0.02}, "onset_stress": 0.015}
DESIGNS = {
    "gamma": ("gamma", GAMMA, "log-linear", False),
    "gamma, size, Arrhenius, changing": (
        "gamma",
        GAMMA | {"stress": 0.3, "stress_effect": "size"},
        "arrhenius-celsius",
        True,
    ),
    "inverse Gaussian, power law": ("inverse-gaussian", {"drift": 0.5, "shape": 2.0, "stress": 1.5}, "power", False),
    "Wiener, size, unit variation": ("wiener", WIENER | {"stress_effect": "size", "rate_sd": 0.2}, "log-linear", False),
    "Wiener, onset, changing": ("wiener", WIENER | ONSET, "log-linear", True),
}

warnings.simplefilter("ignore")
for name, (kind, part, form, changing) in DESIGNS.items():
    frames = (stressed(kind, part, form, seed=seed, changing=changing) for seed in range(SETS))
    found = [
        cbmfit.fit(kind, each, stress=f"load:{form}", **options_for(part)).fit.intervals["wear"] for each in frames
    ]
    for key in (key for key in part if key.endswith("stress")):
        low, high = np.transpose([each[f"{key}.load"] for each in found])
        print(f"{name}: {key} held in {100 * np.mean((low < part[key]) & (part[key] < high)):.1f} %", flush=True)
for kind, part, peer in (("gamma", GAMMA, GammaProcess), ("wiener", WIENER, WienerProcess)):
    gaps = []
    for seed in range(10):
        frame = stressed(kind, part, seed=seed, changing=bool(seed % 2))
        theirs = peer.fit(
            *(frame[key].to_numpy() for key in ("time", "wear", "unit")), threshold=50, Z=frame[["load"]].to_numpy()
        )
        gaps.append(
            cbmfit.fit(kind, frame, stress="load", noise="none").components["wear"].stress["load"] / theirs.gamma[0] - 1
        )
    print(f"{kind}: differs from surpyval by at most {100 * np.abs(gaps).max():.3f} %")
