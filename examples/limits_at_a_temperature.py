"""From simulated tests at three temperatures to a policy for a fourth, within a limit on failures."""

import pandas as pd

import cbmfit

truth = {
    "format": "cbmfit-model",
    "version": 1,
    "kind": "gamma",
    "conditions": {"celsius": {"form": "arrhenius-celsius", "reference": 80}},
    "components": {"seal": {"shape": 0.02, "scale": 0.5, "stress": {"celsius": 0.4}}},
}
tests = [cbmfit.simulate(truth, units=3, until=800, step=50, conditions={"celsius": t}, seed=t) for t in (60, 80, 100)]
readings = pd.concat(each.assign(unit=each.unit + 3 * k) for k, each in enumerate(tests))
model = cbmfit.fit("gamma", readings, stress="celsius:arrhenius")
plan = {
    "system": {"failure_level": 10},
    "costs": {"inspection": 2, "preventive": 100, "corrective": 300, "downtime": 1},
    "conditions": {"celsius": 70},
    "limits": {"failure_probability": 0.02, "intervals": [168, 336, 720], "lead_time": 72},
}
print(model, cbmfit.optimize(model, plan), sep="\n\n")
