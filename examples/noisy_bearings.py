"""Fit RMS that stays low and then climbs, and see the parameters come back. The readings are simulated."""

import cbmfit

rms = {
    "log": True,
    "start": 0.08,
    "noise_sd": 0.03,
    "onset": {"shape": 3, "scale": 100, "diffusion": 0.005},
    "drift": 0.03,
    "diffusion": 0.04,
}
truth = {"format": "cbmfit-model", "version": 1, "kind": "wiener", "components": {"rms": rms}}
table = cbmfit.simulate(truth, units=8, until=400, step=2, failure_level=0.5)

model = cbmfit.fit("wiener", table, log=True, onset=True, ends_in_failure=True)
print(cbmfit.load_model(truth), model, sep="\n\n")
