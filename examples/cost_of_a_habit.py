"""What does the present schedule cost beside the best one? The model is typed in, as from a paper."""

import cbmfit

liner = {"shape": 0.004, "scale": 0.5}
model = {"format": "cbmfit-model", "version": 1, "kind": "gamma", "time_unit": "hours", "components": {"liner": liner}}
plan = {
    "system": {"failure_level": 10},
    "costs": {"inspection": 2, "preventive": 100, "corrective": 1000, "downtime": 1},
}

habit = {"kind": "threshold", "interval": 168, "preventive": 6}
present = cbmfit.evaluate(model, plan, policy=habit)
checked = cbmfit.evaluate(model, plan, policy=habit, method="simulation")
best = cbmfit.optimize(model, plan)

print(f"Now:  {present.instruction}")
print(
    f"      {present.cost_rate:.4f} an hour; simulation gives {checked.cost_rate:.4f} +- {checked.standard_error:.4f}"
)
print(f"Best: {best.instruction}")
print(f"      {best.cost_rate:.4f} an hour, a saving of {1 - best.cost_rate / present.cost_rate:.0%}")
