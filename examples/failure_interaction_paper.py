"""The tables and sensitivity studies of Zhang, Fouladirad and Barros. Their printed figures are in brackets."""

import warnings
from itertools import pairwise

import cbmfit

warnings.simplefilter("ignore", cbmfit.CbmfitWarning)


def system(rate=0.1, shape=2.0, factor=0.6, damage=1.0, lethal=0.0, alpha=4.0, beta=2.0):
    """From the paper's parameters: its lambda is `rate`, and its beta a rate too."""
    return {
        "format": "cbmfit-model",
        "version": 1,
        "kind": "failure-interaction",
        "repairable": {"type": 1, "shape": shape, "scale": rate ** (-1 / shape), "age_factor": factor},
        "degrading": {"shape": alpha, "scale": 1 / beta},
        "damage_mean": damage,
        "lethal_probability": lethal,
    }


def plan(kind, costs=(50, 60, 80), level=20, **values):
    prices = dict(zip(("repair", "preventive", "corrective"), costs, strict=True))
    return {"system": {"failure_level": level}, "costs": prices, "policy": {"kind": kind, **values}}


def at_ten(model, count, **keys):
    return cbmfit.evaluate(model, plan("age-count", (50, 250, 300), age=10, count=count, **keys))


print("Table 1, at age 10")
# With negligible wear, the mean number of repairs before failure k + 1 is P(N >= 1) + ... + P(N >= k).
repairs = [at_ten(system(rate=0.01, damage=0), count, level=1000).repairs_per_life for count in (1, 2, 3, 4)]
at_least = [1, *(more - fewer for fewer, more in pairwise(repairs))]
for k, printed in enumerate((0.3679, 0.4211, 0.1648)):
    print(f"  probability of {k} failures: {at_least[k] - at_least[k + 1]:.4f} ({printed})")
print(f"  probability that the system has failed: {at_ten(system(rate=0.01), 'inf').failure_probability:.4f} (0.5820)")
print(f"  cost with a count of 2: {at_ten(system(rate=0.01), 2).cost_rate:.4f} (34.2762)")

print("Table 2, the best whole age")
for alpha, beta, costs, printed in [
    (4, 2, (50, 60, 80), "32.1556 at 4"),
    (4, 1, (50, 60, 80), "33.6287 at 4"),
    (2, 2, (50, 60, 80), "32.0982 at 4"),
    (4, 2, (30, 60, 80), "24.2826 at 5"),
    (4, 2, (50, 70, 80), "34.4246 at 5"),
    (4, 2, (50, 60, 90), "32.1280 at 4"),
]:
    best = cbmfit.optimize(system(alpha=alpha, beta=beta), plan("age", costs) | {"search": {"age": [1, 12, 1]}})
    print(f"  alpha {alpha}, beta {beta}, costs {costs}: {best.cost_rate:.4f} at {best.policy['age']:g} ({printed})")

print(
    f"Figure 6: {cbmfit.evaluate(system(), plan('age-count', age=6, count=1)).cost_rate:.4f} at N = 1, T = 6 (20.9874)"
)
weibull = {"age_factor": [0.6, 0.8, 1], "repairable.scale": [2.24, 3.16, 4.47], "repairable.shape": [1.5, 2, 2.5]}
shocks = system(damage=0, lethal=0.2)
print("In Figures 5 and 9 the failure that reaches the count is paid for, so they cost more than the paper's.")
for title, model, wanted, vary in [
    ("Figures 1 to 4: damage", system(), plan("age"), weibull | {"damage_mean": [0, 1, 3]}),
    ("Figure 5: damage, and cheap repairs", system(), plan("count", (10, 60, 80)), {"damage_mean": [0, 1, 3]}),
    ("Figures 7 and 8: lethal shocks", shocks, plan("age"), weibull | {"lethal_probability": [0.1, 0.2, 0.4]}),
    ("Figure 9: lethal shocks", shocks, plan("age-count"), {"policy.count": [1, 2, 4, 8]}),
]:
    print(title, cbmfit.sensitivity(model, wanted, vary=vary), sep="\n")
