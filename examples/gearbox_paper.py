"""Sections 4.3 to 4.5 of Do, Assaf, Scarf and Iung. docs/rate-state.md sets the results beside the printed ones.

The paper's optima are costed as printed. For its figures 8 and 9, two values of each saving are searched on its grid
of levels, at the two intervals that it finds; give `vary` more values for whole curves.
"""

import warnings

import cbmfit

warnings.simplefilter("ignore", cbmfit.CbmfitWarning)


def gears(first, second):
    return {"gear1": first, "gear2": second}


def plan(policy, **costs):
    paper = {"inspection": 10, "preventive": gears(500, 600), "corrective": gears(500, 600), "downtime": 100}
    return {
        "system": {"failure_level": 0.8, "failures": "announced"},
        "costs": paper | {"duration": 1, "joint_cost_saving": 0.05, "joint_duration_saving": 0.5} | costs,
        "policy": policy,
        "search": {"interval": [50, 60, 10], "preventive": [0, 0.8, 0.05], "opportunistic": [0, 0.8, 0.05]},
    }


def rule(kind, interval, preventive, early=None):
    return {"kind": kind, "interval": interval, "preventive": gears(*preventive)} | (
        {"opportunistic": gears(*early)} if early else {}
    )


def show(name, printed, policy, **costs):
    result = cbmfit.evaluate(gearbox, plan(policy, **costs))
    shares = " / ".join(f"{share:.2f}" for share in result.actions.values())
    print(f"  {name}: {result.cost_rate:.3f} (printed {printed:.2f}); gear 1 / gear 2 / both: {shares}")


gearbox = {
    "format": "cbmfit-model",
    "version": 1,
    "kind": "rate-state",
    "step": 1,
    "components": gears(
        {"shape": 0.0233, "scale": 0.0425, "coupling": 0.0995, "exponent": 7.6659},
        {"shape": 0.0125, "scale": 0.0914, "coupling": 0.0493, "exponent": 9.7375},
    ),
}

print("4.3 The printed optimum")
show("V", 2.90, rule("opportunistic", 60, (0.55, 0.5), (0.5, 0.4)))

print("4.4.1, 4.4.2 The least cost on the paper's grid, by the savings of a joint replacement")
for name, kind in (("V", "opportunistic"), ("V1", "threshold"), ("V2", "joint")):
    vary = {"joint_cost_saving": [0.2], "joint_duration_saving": [0]}
    study = cbmfit.sensitivity(gearbox, plan({"kind": kind}), vary=vary)
    changed = ", ".join(f"{row['cost_rate']:.3f} at {row['key']} {row['value']:g}" for row in study.rows)
    print(f"  {name}: {study.cost_rate:.3f}; {changed}")

print("4.4.3 Table 3, with no savings")
none = {"joint_cost_saving": 0, "joint_duration_saving": 0}
show("V", 3.22, rule("opportunistic", 60, (0.6, 0.5), (0.55, 0.45)), **none)
show("V1", 3.26, rule("threshold", 60, (0.6, 0.5)), **none)
show("V2", 3.69, rule("joint", 50, (0.55, 0.65)), **none)

print("4.5 The policy chosen for independent gears, on the real ones")
show("V", 3.75, rule("opportunistic", 120, (0.6, 0.55), (0.45, 0.4)))
table_4 = gears({"shape": 0.1165, "scale": 0.01}, {"shape": 0.0919, "scale": 0.009})
independent = {"format": "cbmfit-model", "version": 1, "kind": "gamma", "components": table_4}
ours = cbmfit.optimize(independent, plan({"kind": "opportunistic"}) | {"search": {"interval": [80, 140, 20]}})
print(f"  Our search under table 4 gives: {ours.instruction}")
print(f"  On the real gears that costs {cbmfit.evaluate(gearbox, plan(ours.policy)).cost_rate:.3f}")
