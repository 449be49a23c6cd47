"""From readings to a policy, one step at a time. Writes model.json and policy.json into the present folder."""

import cbmfit

# Simulated readings stand in for yours: pass the path of your table to read_readings.
pump = {"shape": 0.004, "scale": 0.5, "start": 1.0}
truth = {"format": "cbmfit-model", "version": 1, "kind": "gamma", "time_unit": "hours", "components": {"pump": pump}}
table = cbmfit.simulate(truth, units=12, until=4000, step=250).rename(columns={"time": "hours"})

readings = cbmfit.read_readings(table)
comparison = cbmfit.compare(readings)
print(comparison, comparison.best, sep="\n\n")
comparison.best.save("model.json")

plan = {
    "system": {"failure_level": 11},
    "costs": {"inspection": 2, "preventive": 100, "corrective": 1000, "downtime": 1},
}
result = cbmfit.optimize(cbmfit.load_model("model.json"), cbmfit.read_plan(plan))
print(f"\n{result}")
result.save("policy.json")
