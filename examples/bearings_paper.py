"""The case study of Xu, Jin, Kamarthi and Noor-E-Alam. Time is in periods of 20 days."""

import cbmfit

FIRST = {
    "thresholds": [47.8, 87.6, 136.9],
    "transition": [[0.8231, 0.1231, 0.0538, 0], [0, 0.8478, 0.1231, 0.0291], [0, 0, 0.8185, 0.1815], [0, 0, 0, 1]],
}
SECOND = {
    "thresholds": [44.5, 82.2, 138.5],
    "transition": [[0.8197, 0.1286, 0.0517, 0], [0, 0.8122, 0.1424, 0.0454], [0, 0, 0.7946, 0.2054], [0, 0, 0, 1]],
}


def model(first, second):
    """Each is a shape, a scale and the coefficients of the two states, as in the paper's table 3."""
    components = {
        name: states | {"shape": shape, "scale": scale, "coefficients": {"bearing1": a, "bearing2": b}}
        for name, states, (shape, scale, a, b) in (("bearing1", FIRST, first), ("bearing2", SECOND, second))
    }
    return {"format": "cbmfit-model", "version": 1, "kind": "hazard", "interval": 1, "components": components}


def plan(kind="hazard-limit", replacement=12000, repairs="at-most-one"):
    costs = {"repair": {"bearing1": 600, "bearing2": 800}, "replacement": replacement}
    return {"costs": costs, "policy": {"kind": kind, "repairs": repairs}}


interdependent = model((9.1752, 50.3601, 1.8022, 1.8144), (7.9783, 53.026, 1.8082, 1.5493))
independent = model((4.3172, 41.9384, 0.733, 0), (3.5369, 41.6694, 0, 0.6245))

best = cbmfit.optimize(interdependent, plan())
print(f"4.1 Limit {best.policy['limit']}, cost {best.cost_rate:.3f}, cycle {best.cycle_length:.4f}")
print("    Printed: 1.21, 715.377 and 18.6024")
every = cbmfit.optimize(interdependent, plan(repairs="expected"))
print(f"    Counting every repair: limit {every.policy['limit']}, cost {every.cost_rate:.3f}\n")

vary = ["repair.bearing1=200:2000:600", "repair.bearing2=200:2000:600", "replacement=8000:20000:4000"]
vary += ["bearing1.coefficients.bearing2=0:2:1", "bearing2.coefficients.bearing1=0:2:1"]
print("4.2", cbmfit.sensitivity(interdependent, plan(), vary=vary), "\n")

print("4.3.2 A limit for each bearing, chosen as if they were independent")
for replacement in (6000, 9000, 12000):
    apart = plan("component-hazard-limit", replacement)
    chosen = cbmfit.optimize(independent, apart)
    real = cbmfit.evaluate(interdependent, apart, policy=chosen)
    print(
        f"    At {replacement} a bearing it promises {chosen.cost_rate:.1f}, and costs {real.cost_rate:.1f} +- "
        f"{real.standard_error:.1f}"
    )
